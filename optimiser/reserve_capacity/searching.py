"""Solving one step's MILP: each independent part by itself, to a gap that widens with time."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from optimiser.arrays import Floats, Indices
from optimiser.control import Control
from optimiser.highs import search
from optimiser.highs.milp import relative_gap
from optimiser.reserve_capacity.programme import Programme

TOLERANCE_EUR = 1e-4


@dataclass(frozen=True)
class Goal:
    """A search ends within `allowed_gap()` of its bound, or with any objective under `good_enough`."""

    stage: str
    seed: int
    allowed_gap: Callable[[], float] = lambda: 0.0
    good_enough: float = -math.inf


class Outcome(NamedTuple):
    """`values` is None if time ran out before there was a solution."""

    values: Floats | None
    bound: float
    reached: bool


@dataclass
class _Part:
    columns: Indices
    programme: Programme
    values: Floats | None
    bound: float = -math.inf

    @property
    def objective(self) -> float:
        return math.inf if self.values is None else float(self.programme.cost @ self.values)


def minimise(
    programme: Programme, goal: Goal, control: Control, start: Floats | None = None, around: Indices | None = None
) -> Outcome:
    """Improve on a feasible `start`. With `around`, only the parts that hold any of those columns are searched."""
    values = programme.lower.copy() if start is None else start.copy()
    free = (programme.lower < programme.upper).nonzero()[0]
    whole = programme.restricted(free, values)
    part_of = whole.part_of_each_column()
    wanted = np.ones(len(free), dtype=bool) if around is None else np.isin(part_of, part_of[np.isin(free, around)])
    small = np.bincount(part_of, whole.integer)[part_of] == 0
    part_of = np.where(small, -1, part_of)
    parts = []
    for label in np.unique(part_of[wanted]):
        members = ((part_of == label) & wanted).nonzero()[0]
        parts.append(
            _Part(
                free[members], whole.restricted(members, values[free]), None if start is None else start[free[members]]
            )
        )
    values[free[wanted]] = 0
    constant = float(programme.cost @ values)
    parts.sort(key=lambda part: part.programme.size)
    for index, part in enumerate(parts):
        share = part.programme.size / sum(other.programme.size for other in parts[index:])
        found = search(
            part.programme.model(random_seed=goal.seed % 2**31),
            control.within(control.remaining_s * share),
            stage=goal.stage,
            start=part.values,
            enough=lambda objective, bound: relative_gap(objective, bound) <= goal.allowed_gap(),
        )
        part.bound = found.bound
        if found.values is not None and found.objective < part.objective - TOLERANCE_EUR:
            part.values = part.programme.tidy(found.values)
    if any(part.values is None for part in parts):
        return Outcome(None, -math.inf, False)
    for part in parts:
        values[part.columns] = part.values
    bound = constant + sum(part.bound for part in parts)
    return Outcome(values, bound, relative_gap(float(programme.cost @ values) - 1e-3, bound) <= goal.allowed_gap())
