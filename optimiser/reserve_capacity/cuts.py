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
    return float(_grains(np.zeros(len(volumes_mw), dtype=np.intp), volumes_mw, 1)[0])


def _grains(group: Indices, volumes_mw: Floats, count: int) -> Floats:
    kilowatts, grains = np.round(volumes_mw * _KW_PER_MW), np.zeros(count, dtype=np.int64)
    np.gcd.at(grains, group, kilowatts.astype(np.int64))
    grains[group[np.abs(volumes_mw * _KW_PER_MW - kilowatts) > 1e-6]] = 0
    return grains / _KW_PER_MW


def rounded_up(volume_mw: Floats, grain: Floats) -> Floats:
    """To the next multiple of the grain, where there is one."""
    return np.where(grain > 0, grain * np.ceil(volume_mw / np.where(grain > 0, grain, 1) - 1e-4), volume_mw)


def reserve_requirement(problem: Problem, grid: Grid, book: Book, steps: Indices, penalty: Indices) -> Requirement:
    """All bids of a direction and hour >= all its demand, rounded up to the grain of those bids.

    The soft rows allow for penalties. The hard rows get their bounds once the penalties are fixed.
    """
    demand_mw = grid.demand_mw.sum(axis=0)
    product = book.points.cell % demand_mw.size
    grain = _grains(product, book.points.step_mw, demand_mw.size).reshape(demand_mw.shape)
    needed_mw, weight = rounding(demand_mw, grain)
    soft, hard = problem.rows(grain.shape, needed_mw), problem.rows(grain.shape)
    for rows in (soft, hard):
        problem.terms(rows.ravel()[product], steps, book.points.step_mw)
    problem.terms(soft, penalty, weight)
    return Requirement(soft, hard, grain)


def zone_grains(grid: Grid, book: Book, czc_step: float) -> Floats:
    """The grain of each zone's bids and flows, where flows come in steps."""
    cells = np.arange(grid.demand_mw.size)
    volumes_mw = np.concatenate([book.points.step_mw, np.full(len(cells), czc_step)])
    return _grains(np.concatenate([book.points.cell, cells]), volumes_mw, len(cells))


def rounding(demand_mw: Floats, grain: Floats) -> tuple[Floats, Floats]:
    """The right side and the weight of: supply + weight * penalty >= demand rounded up to the supply's grain.

    Giving up the remainder above the last full grain saves a whole grain, so the weight is grain / remainder.
    """
    needed_mw = rounded_up(demand_mw, grain)
    weight = np.divide(grain, grain + demand_mw - needed_mw, out=np.ones(grain.shape), where=grain > 0)
    return needed_mw, np.maximum(weight, 1)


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
