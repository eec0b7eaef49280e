"""The last priorities of every step, which choose among flows that serve the demands equally well."""

import numpy as np

from optimiser.activation.layout import Face, Layout
from optimiser.activation.stage import Stage
from optimiser.activation.units import NONE_MW
from optimiser.arrays import Floats
from optimiser.errors import SolveError
from optimiser.highs import LeastSquares, Model, OutOfTimeError
from optimiser.highs.squares import Region

_NO_MOVE = 1e-9
_FARTHEST_MW = 1e7


class FlowChoice:
    def __init__(self, layout: Layout) -> None:
        self._layout = layout
        weights = np.array([border.weight for border in layout.topology.borders], float)
        self._priorities = [(Stage(layout), *costs) for costs in [(layout.flows, weights), *layout.deviations]]
        self._squares = LeastSquares()
        self.tie_break_failed = False

    def choose(self, face: Face) -> Floats:
        """The step's flows: least weighted sum of |flow|, then priorities 7 to 9 if on, then least sum of squares."""
        for stage, columns, weights in self._priorities:
            point = stage.minimise(face, columns, weights)
        self.tie_break_failed = False
        try:
            point = self._spread_evenly(face, stage.model, point)
        except OutOfTimeError:
            raise
        except SolveError:
            # The LP's flows meet every priority but this last, so they are no reason to give the cycle up.
            self.tie_break_failed = True
        flows: Floats = point[self._layout.forward] - point[self._layout.backward]
        flows[np.abs(flows) < NONE_MW] = 0.0
        return flows

    def _spread_evenly(self, face: Face, model: Model, point: Floats) -> Floats:
        """Least sum of squared flows, which is unique.

        The last LP's tableau spans the face: each non-basic column that is still free is one way to move from
        `point`. There are few of them, so the QP is posed in these.
        """
        basis = model.basis()
        is_column = basis >= 0
        loose = face.lower < face.upper
        loose[basis[is_column]] = False
        ways = loose.nonzero()[0]
        if not len(ways):
            return point

        # One line for each column, then one for each row, whose slack may be basic but must stay at zero.
        moves = np.zeros((len(point) + len(basis), len(ways)))
        lines = np.where(is_column, basis, len(point) - 1 - basis)
        moves[lines] = -np.array([model.tableau_column(way) for way in ways.tolist()]).T
        moves[np.abs(moves) < _NO_MOVE] = 0.0
        followers = moves.any(axis=1).nonzero()[0]
        moves[ways, np.arange(len(ways))] = 1.0
        flows = self._layout.flows.ravel()
        if not moves[flows].any():
            return point

        below, above = np.zeros((2, len(moves)))
        below[: len(point)] = np.minimum(np.maximum(face.lower - point, -_FARTHEST_MW), 0.0)
        above[: len(point)] = np.maximum(np.minimum(face.upper - point, _FARTHEST_MW), 0.0)
        region = Region(below[ways], above[ways], moves[followers], below[followers], above[followers])
        steps = self._squares.solve(moves[flows], -point[flows], region, face.control.remaining_s)
        return point + moves[: len(point)] @ steps
