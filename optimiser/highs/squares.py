"""Small constrained least-squares problems, on one HiGHS instance that stays in memory."""

from functools import lru_cache
from typing import NamedTuple

import numpy as np
from highspy import HessianFormat, HighsBasis, HighsBasisStatus, HighsModelStatus, HighsSolution, MatrixFormat, ObjSense

from optimiser.arrays import Floats
from optimiser.highs.instance import accepted, failure, new_instance, run
from optimiser.highs.problem import INF, Packed

_ATTEMPTS = ((1024.0, True), (1024.0, False), (1.0, False), (1 / 1024, False))
"""A scale, and whether the first point is given. Near its tolerances the QP solver fails or stops short, and a new
instance fares no better. Another unit does.
"""


class Region(NamedTuple):
    """lower <= x <= upper, which should be finite, and row_lower <= rows @ x <= row_upper"""

    lower: Floats
    upper: Floats
    rows: Floats
    row_lower: Floats
    row_upper: Floats


class LeastSquares:
    """The QP solver slows sharply with size, so callers hand it only what is still open."""

    def __init__(self) -> None:
        self._highs = new_instance({"qp_iteration_limit": 10_000, "qp_allow_hot_start": True})

    def solve(
        self, factors: Floats, wanted: Floats, region: Region, budget_s: float = INF, *, from_zero: bool = False
    ) -> Floats:
        """The x in the region that brings `factors @ x` nearest to `wanted`.

        `from_zero` says that the lower bounds are zero and that this corner is in the region. It spares the solver
        the LP in which it looks for a first point, which is two thirds of its time.
        """
        lower, upper, rows, row_lower, row_upper = region
        if not len(rows):
            # Without a row the solver takes another path, which is not reliable.
            rows, row_lower, row_upper = np.ones((1, len(lower))), np.array([-INF]), np.array([INF])
        position = np.arange(len(lower))
        triangle = (factors.T @ factors) * (position >= position[:, None])
        matrix, hessian, cost = _packed(rows.T), _packed(triangle), -wanted @ factors
        for scale, started in _ATTEMPTS[0 if from_zero else 1 :]:
            accepted(
                self._highs.passModel(
                    *(len(lower), len(rows), len(matrix.values), len(hessian.values)),
                    *(MatrixFormat.kColwise, HessianFormat.kTriangular, ObjSense.kMinimize, 0.0),
                    *(cost * scale, lower * scale, upper * scale, row_lower * scale, row_upper * scale),
                    *matrix,
                    *hessian,
                    np.zeros(len(lower), np.int32),
                )
            )
            if started:
                point, basis = _corner(len(lower), len(rows))
                accepted(self._highs.setSolution(point))
                accepted(self._highs.setBasis(basis))
            status = run(self._highs, budget_s)
            if status == HighsModelStatus.kOptimal:
                return np.array(self._highs.getSolution().col_value, np.float64) / np.float64(scale)
            if status == HighsModelStatus.kTimeLimit:
                break
        raise failure(self._highs, status)


@lru_cache(maxsize=256)
def _corner(columns: int, rows: int) -> tuple[HighsSolution, HighsBasis]:
    """Every column at a lower bound of zero, and no row active."""
    point, basis = HighsSolution(), HighsBasis()
    point.col_value = [0.0] * columns
    basis.col_status, basis.row_status = [HighsBasisStatus.kLower] * columns, [HighsBasisStatus.kBasic] * rows
    basis.valid, basis.alien = True, False
    return point, basis


def _packed(lines: Floats) -> Packed:
    line, index = lines.nonzero()
    return Packed(line.searchsorted(np.arange(len(lines))), index, lines[line, index])
