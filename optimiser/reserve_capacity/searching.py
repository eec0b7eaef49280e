"""Solving one step's MILP: its independent parts apart (3.3), to a gap that may widen as the search runs (8.2)."""

import math
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from optimiser.arrays import Floats, Indices
from optimiser.control import Control
from optimiser.highs import OutOfTimeError
from optimiser.highs.milp import relative_gap
from optimiser.reserve_capacity.parts import TOLERANCE_EUR, Part
from optimiser.reserve_capacity.programme import Programme

_FIRST_WIDTH = 4
_WIDER = (8, 12, 6, 16, 10, 24, 48)
# Sweeps go on while the last one closed this share of the gap.
_WORTHWHILE = 0.02
_SWEEPS_SHARE = 0.6


@dataclass(frozen=True)
class Goal:
    """A search ends within `allowed_gap()` of its bound, or with any objective under `good_enough`.

    With `prove_small`, a small part is solved to the end whatever the gap.
    """

    stage: str
    seed: int
    allowed_gap: Callable[[], float] = lambda: 0.0
    good_enough: float = -math.inf
    prove_small: bool = False


class Outcome(NamedTuple):
    """`values` is None if the time ran out before there was a solution. `proved` is a gap of nothing."""

    values: Floats | None
    bound: float
    reached: bool
    proved: bool = False


def minimise(
    programme: Programme,
    goal: Goal,
    control: Control,
    start: Floats | None = None,
    *,
    share: float = 1.0,
    bound: float = -math.inf,
    only: Indices | None = None,
) -> Outcome:
    """Improve on a feasible `start` and a known `bound`.

    With `only`, all other columns are held, and their cost counts in neither the bound nor the gap.
    The search takes a `share` of the time left, and more only if it has no bound or no solution by then.
    """
    own_time = control.within(share * control.remaining_s)
    values = programme.lower.copy() if start is None else start.copy()
    parts = []
    for columns, part in _split(programme, values, only, control):
        parts.append(Part(columns, part, None if start is None else start[columns], goal.seed))
        values[columns] = 0
    rest = float(programme.cost @ values)
    held_cost = rest if only is None else 0.0
    state = _Search(parts, held_cost, bound, goal, own_time, rest - held_cost)
    with suppress(OutOfTimeError):
        _begin(parts, control)
        state.run()
    for each in parts:
        if each.values is None:
            return Outcome(None, state.bound, False)
        values[each.columns] = each.values
    proved = state.objective - state.bound <= TOLERANCE_EUR
    return Outcome(values, state.bound, state.reached(state.objective, state.bound), proved)


def _split(
    programme: Programme, values: Floats, only: Indices | None, control: Control
) -> list[tuple[Indices, Programme]]:
    """The columns of each part, and its programme. Small parts come first, and those with no integers as one."""
    free = (programme.lower < programme.upper).nonzero()[0] if only is None else only
    whole = programme.restricted(free, values)
    label = whole.part_of_each_column()
    label[np.bincount(label, whole.integer)[label] == 0] = -1
    parts = []
    for each in np.unique(label):
        control.give_way()
        members = (label == each).nonzero()[0]
        parts.append((free[members], whole.restricted(members, values[free])))
    return sorted(parts, key=lambda part: len(part[0]))


def _begin(parts: list[Part], control: Control) -> None:
    """Give each part a bound and a solution."""
    for part in parts:
        _check_time(control)
        part.relax(control)
        if part.values is None:
            part.round(control)
        if part.values is None:
            _check_time(control)
            part.branch(control, lambda *_: True)


def _check_time(control: Control) -> None:
    if control.over():
        raise OutOfTimeError("the search was cut short")


@dataclass(frozen=True)
class _Search:
    parts: list[Part]
    held_cost: float
    known_bound: float
    goal: Goal
    control: Control
    untouched_cost: float
    """Counts in the objective that is reported, but not in the gap."""

    @property
    def objective(self) -> float:
        return self.held_cost + sum(part.objective for part in self.parts)

    @property
    def bound(self) -> float:
        return max(self.known_bound, self.held_cost + sum(part.bound for part in self.parts))

    def reached(self, objective: float, bound: float) -> bool:
        gap = self._report(objective, bound)
        return objective < self.goal.good_enough or gap <= self.goal.allowed_gap()

    def _report(self, objective: float, bound: float) -> float:
        gap = relative_gap(objective - TOLERANCE_EUR, bound)
        self.control.report(self.goal.stage, *((gap, objective + self.untouched_cost) if math.isfinite(gap) else ()))
        return gap

    def run(self) -> None:
        # Rounding and the first sweep are quick and solve a small part outright, so they run whatever the gap.
        for part in self.parts:
            if not part.solved and not self._good_enough():
                part.round(self.control)
        for part in self.parts:
            self._sweep(part, _FIRST_WIDTH, self.control, self._good_enough)
            if self.goal.prove_small:
                part.prove_if_small(self.control)
        sweeps = self.control.within(_SWEEPS_SHARE * self.control.remaining_s)
        for part in self.parts:
            self._sweep_wider(part, sweeps)
        # A part that ran out of its share gets a second turn, with the time that the others left.
        for _ in range(2):
            waiting = [part for part in self.parts if not part.solved]
            while waiting and not self._done():
                _check_time(self.control)
                self._branch(waiting.pop(0), waiting)

    def _good_enough(self) -> bool:
        self._report(self.objective, self.bound)
        return self.objective < self.goal.good_enough

    def _done(self) -> bool:
        return self.reached(self.objective, self.bound)

    def _sweep(self, part: Part, width: int, control: Control, done: Callable[[], bool]) -> None:
        for window in part.windows(width):
            if part.solved or done() or control.over():
                return
            part.improve(window, control)

    def _sweep_wider(self, part: Part, control: Control) -> None:
        gaps = [math.inf, part.gap_eur]
        for width in _WIDER:
            if width < 2 * part.hours and gaps[-1] < (1 - _WORTHWHILE) * gaps[-2]:
                self._sweep(part, width, control, self._done)
                gaps.append(part.gap_eur)

    def _branch(self, part: Part, waiting: list[Part]) -> None:
        """The part shares the time, and the gap still allowed, with those that wait, in proportion to their gaps."""
        waiting_gap = sum(other.gap_eur for other in waiting)
        share = part.gap_eur / (part.gap_eur + waiting_gap)
        others = [other for other in self.parts if other is not part]
        other_cost = self.held_cost + sum(other.objective for other in others)
        other_gap = sum(other.gap_eur for other in others)

        def enough(objective: float, bound: float) -> bool:
            total = other_cost + objective
            if self.reached(total, max(self.known_bound, other_cost - other_gap + bound)):
                return True
            return objective - bound <= share * (self.goal.allowed_gap() * abs(total) - (other_gap - waiting_gap))

        part.branch(self.control.within(share * self.control.remaining_s), enough)
