"""The valid inequalities of 3.3, each where it cuts off no optimum."""

from typing import NamedTuple

import numpy as np

from optimiser.arrays import Floats, Indices
from optimiser.highs import Problem
from optimiser.reserve_capacity.book import Book
from optimiser.reserve_capacity.grid import Grid

_KW_PER_MW = 1000


class Requirement(NamedTuple):
    """The rows of the reserve requirement cut, by direction and hour. Its bids come in multiples of `grain_mw`."""

    soft_rows: Indices
    hard_rows: Indices
    grain_mw: Floats


def grain_mw(volumes_mw: Floats) -> float:
    """The largest volume of which all these are multiples, or 0 if they are not all whole kilowatts."""
    kilowatts = np.round(volumes_mw * _KW_PER_MW)
    if np.abs(volumes_mw * _KW_PER_MW - kilowatts).max(initial=0) > 1e-6:
        return 0.0
    return float(np.gcd.reduce(kilowatts.astype(np.int64))) / _KW_PER_MW


def rounded_up(volume_mw: Floats, grain: Floats) -> Floats:
    """To the next multiple of the grain, where there is one."""
    return np.where(grain > 0, grain * np.ceil(volume_mw / np.where(grain > 0, grain, 1) - 1e-4), volume_mw)


def reserve_requirement(problem: Problem, grid: Grid, book: Book, steps: Indices, penalty: Indices) -> Requirement:
    """All bids of a direction and hour >= all its demand, rounded up to the grain of those bids.

    While demand may still be relaxed, giving up the remainder above the last full grain saves a whole grain:
    bids + grain / remainder * penalties >= demand rounded up. The hard rows wait for the penalties to be fixed.
    """
    demand_mw = grid.demand_mw.sum(axis=0)
    product = book.points.cell % demand_mw.size
    grain = np.array([grain_mw(book.points.step_mw[product == each]) for each in range(demand_mw.size)])
    grain = grain.reshape(demand_mw.shape)
    needed_mw = rounded_up(demand_mw, grain)
    weight = np.divide(grain, grain + demand_mw - needed_mw, out=np.ones(grain.shape), where=grain > 0).clip(min=1)
    soft, hard = problem.rows(grain.shape, needed_mw), problem.rows(grain.shape)
    for rows in (soft, hard):
        problem.terms(rows.ravel()[product], steps, book.points.step_mw)
    problem.terms(soft, penalty, weight)
    return Requirement(soft, hard, grain)


def cheapest_first(problem: Problem, book: Book, selected: Indices, steps: Indices) -> None:
    """Of two twins, the cheaper is full before the dearer is selected: steps[cheap] >= max_steps * selected[dear].

    That holds only if volume can move between them a step at a time. Twins of 10 to 15 MW must share 20 MW evenly,
    so with a higher minimum the cut is steps[cheap] >= steps[dear].
    """
    cheap, dear = book.twins.T
    fluid = book.offers.min_steps[dear] <= 1
    rows = problem.rows(len(cheap), 0)
    problem.terms(rows, steps[cheap])
    problem.terms(rows[fluid], selected[book.offers.unit[dear[fluid]]], -book.offers.max_steps[dear[fluid]])
    problem.terms(rows[~fluid], steps[dear[~fluid]], -1)
