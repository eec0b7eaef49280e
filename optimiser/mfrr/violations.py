"""Where no prices meet every rule, the prices that break the rules least."""

from enum import IntEnum
from typing import NamedTuple

import numpy as np

from optimiser.arrays import Floats, Indices, Mask
from optimiser.highs import INF, Model, Problem
from optimiser.mfrr.support import Ranges, own_ranges, reach, spread


class Rank(IntEnum):
    """The rules that may give way. Each is kept as well as it can be without harm to those before it."""

    PARTLY_ACCEPTED = 0
    FLOW = 1
    ACTIVE = 2
    """Unfilled orders of a direction that has been activated."""
    IDLE = 3


class Bounds(NamedTuple):
    """Bounds on prices that may give way, at a cost of `mw` for each EUR/MWh. `sign` is 1 for a cap, -1 for a floor."""

    node: Indices
    price: Floats
    sign: Floats
    mw: Floats
    rank: Indices


def least_violation(ranges: Ranges, bounds: Bounds, pairs: Indices, firm: Mask) -> tuple[Ranges, Indices]:
    """The prices within `ranges` that least violate the bounds and the pairs not `firm`, as new ranges and pairs.

    The first node of a pair is no dearer than the second.
    """
    everything = _narrowed(ranges, bounds, np.ones(len(bounds.node), dtype=bool))
    floor, cap = spread(everything, reach(len(ranges.floor), *pairs))
    if (floor <= cap).all():
        return everything, pairs

    # Only the bounds between the lowest cap and the highest floor are in dispute.
    disputed = np.where(bounds.sign > 0, bounds.price < floor.max(), bounds.price > cap.min())
    ranges = _narrowed(ranges, bounds, ~disputed)
    bounds = Bounds._make(column[disputed] for column in bounds)
    known = np.concatenate([*ranges, bounds.price])
    lowest, highest = known[np.isfinite(known)].min() - 1, known[np.isfinite(known)].max() + 1

    problem = Problem()
    prices = problem.columns(len(floor), np.maximum(ranges.floor, lowest), np.minimum(ranges.cap, highest))
    misses, bound_rows = (
        problem.columns(len(bounds.node)),
        problem.rows(len(bounds.node), upper=bounds.sign * bounds.price),
    )
    problem.terms(bound_rows, prices[bounds.node], bounds.sign)
    problem.terms(bound_rows, misses, -1.0)
    steps, pair_rows = problem.columns(len(firm), upper=np.where(firm, 0.0, INF)), problem.rows(len(firm), upper=0.0)
    problem.terms(pair_rows, prices[pairs], [[1.0], [-1.0]])
    problem.terms(pair_rows, steps, -1.0)

    model = Model(problem)
    for rank in Rank:
        if rank == Rank.FLOW:
            model.set_objective(steps)
        else:
            model.set_objective(misses, bounds.mw * (bounds.rank == rank))
        model.solve()
        model.hold_optimum()

    # These prices form a lattice, so one solve finds the lowest of every node, and one the highest.
    floor, cap = (_extreme(model, prices, sign) for sign in (1.0, -1.0))
    kept, turned = model.upper[steps] == 0, model.row_lower[pair_rows] == 0
    ranges = Ranges(np.where(floor < lowest + 0.5, -INF, floor), np.where(cap > highest - 0.5, INF, cap))
    return ranges, np.hstack([pairs[:, kept], pairs[::-1, turned]])


def _narrowed(ranges: Ranges, bounds: Bounds, chosen: Mask) -> Ranges:
    floors, caps = chosen & (bounds.sign < 0), chosen & (bounds.sign > 0)
    floor, cap = own_ranges(len(ranges.floor), bounds.node, bounds.price, floors, caps)
    return Ranges(np.maximum(ranges.floor, floor), np.minimum(ranges.cap, cap))


def _extreme(model: Model, prices: Indices, sign: float) -> Floats:
    model.set_objective(prices, sign)
    model.solve()
    return model.values()[prices].round(8)
