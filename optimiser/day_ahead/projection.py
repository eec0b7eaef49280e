"""The point of a polyhedron nearest to a target, which is what both tie-breaks come down to.

This is the dual method of Goldfarb and Idnani. It asks for one broken constraint at a time, so the thousands that
never matter are never written down, and it is exact on the degenerate faces that tie-breaks live on.
"""

from collections.abc import Callable, Iterator
from itertools import pairwise

import numpy as np

from optimiser.arrays import Floats, Indices, Mask
from optimiser.control import Control
from optimiser.errors import SolveError

Constraint = tuple[Floats, float]
"""`normal @ point <= bound`."""

RANK_TOLERANCE = 1e-9


def nearest(
    target: Floats, level: Floats, broken: Callable[[Floats], Constraint | None], control: Control
) -> Floats | None:
    """The point nearest to `target` with `level @ point = 0` for which `broken` finds nothing; None if none exists.

    The rows of `level` are orthonormal.
    """
    point = target - (level @ target) @ level
    active = _ActiveSet(level)
    for _ in range(100 * (len(target) + 10)):
        control.give_way()
        if (constraint := broken(point)) is None:
            return point
        if not active.enforce(point, *constraint):
            return None
    raise SolveError("a tie-break did not converge")


def row_space(matrix: Floats) -> Floats:
    """Orthonormal rows that span those of the matrix."""
    if 0 < len(matrix) <= matrix.shape[1]:
        # Several times faster than the SVD, and enough if the rows are plainly independent.
        columns, triangle = np.linalg.qr(matrix.T)
        if np.abs(triangle.diagonal()).min() > 1e4 * RANK_TOLERANCE:
            return np.ascontiguousarray(columns.T)
    _, sizes, directions = np.linalg.svd(matrix, full_matrices=False)
    return directions[sizes > RANK_TOLERANCE]


def null_space(matrix: Floats) -> Floats:
    """Orthonormal columns that span what the matrix maps to zero."""
    _, sizes, directions = np.linalg.svd(matrix, full_matrices=len(matrix) < matrix.shape[1])
    return directions[np.count_nonzero(sizes > RANK_TOLERANCE) :].T


def spanned(first: Indices, last: Indices, periods: int) -> Mask:
    """Whether each period but the last shares one of these ranges with the next."""
    return np.cumsum(np.bincount(first, minlength=periods) - np.bincount(last, minlength=periods))[:-1] > 0


def stretches(joined: Mask) -> Iterator[tuple[int, int]]:
    """The ranges of periods that hang together, where `joined[t]` ties period `t` to the next."""
    return pairwise([0, *((~joined).nonzero()[0] + 1).tolist(), len(joined) + 1])


class _ActiveSet:
    """The constraints that the point lies on. `basis = mix @ normals` is orthonormal, and orthogonal to `level`."""

    def __init__(self, level: Floats) -> None:
        self.level = level
        self.basis = np.empty((0, level.shape[1]))
        self.mix = np.empty((0, 0))
        self.multipliers = np.empty(0)

    def enforce(self, point: Floats, normal: Floats, bound: float) -> bool:
        """Move the point onto a constraint, letting go of any that stop pushing. False if it cannot get there."""
        size = float(np.linalg.norm(normal))
        if size < RANK_TOLERANCE:
            return False
        normal, bound, multiplier = normal / size, bound / size, 0.0
        while True:
            direction, along = self._split(normal)
            length = float(np.linalg.norm(direction))
            relief = along @ self.mix
            easing = (relief > RANK_TOLERANCE).nonzero()[0]
            releases = self.multipliers[easing] / relief[easing]
            to_reach = float(normal @ point - bound) / length**2 if length > RANK_TOLERANCE else np.inf
            step = min(to_reach, float(releases.min(initial=np.inf)))
            if step == np.inf:
                return False
            if to_reach < np.inf:
                point -= step * direction
            self.multipliers -= step * relief
            multiplier += step
            if step == to_reach:
                self.basis = np.vstack([self.basis, direction / length])
                self.mix = np.block([[self.mix, np.zeros((len(relief), 1))], [-relief / length, 1 / length]])
                self.multipliers = np.append(self.multipliers, multiplier)
                return True
            self._release(int(easing[releases.argmin()]))

    def _split(self, normal: Floats) -> tuple[Floats, Floats]:
        """The part of a normal that the point is free to move along, and the rest in terms of `basis`."""
        direction, along = normal, np.zeros(len(self.basis))
        # The second pass removes the rounding error of the first.
        for _ in range(2):
            part = self.basis @ direction
            direction = direction - part @ self.basis - (self.level @ direction) @ self.level
            along += part
        return direction, along

    def _release(self, index: int) -> None:
        """Reflect the basis so that only its last row depends on this constraint, and drop that row."""
        mirror = self.mix[:, index].copy()
        mirror[-1] += np.copysign(np.linalg.norm(mirror), mirror[-1])
        mirror *= np.sqrt(2) / np.linalg.norm(mirror)
        self.basis = self.basis[:-1] - np.outer(mirror[:-1], mirror @ self.basis)
        self.mix = np.delete(self.mix[:-1] - np.outer(mirror[:-1], mirror @ self.mix), index, axis=1)
        self.multipliers = np.delete(self.multipliers, index)
