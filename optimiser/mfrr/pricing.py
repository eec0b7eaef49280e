"""The published prices: first the range that each may take, then one point within those ranges."""

from typing import NamedTuple

import numpy as np

from optimiser.arrays import Floats, Indices, Mask
from optimiser.errors import SolveError
from optimiser.highs import Model, Problem
from optimiser.mfrr.book import TOLERANCE_MW, Book, Volumes
from optimiser.mfrr.support import Ranges, Support, flow_rule, own_ranges, reach, spread
from optimiser.mfrr.violations import Bounds, Rank, least_violation


class Prices(NamedTuple):
    """Each area's price for each direction, or NaN. The two differ only where `split`."""

    up: Floats
    down: Floats
    split: Mask

    def of_orders(self, book: Book) -> Floats:
        return np.where(book.up, self.up[book.area], self.down[book.area])


def set_prices(support: Support, volumes: Volumes) -> Prices:
    book, count = support.book, len(support.book.areas)
    accepted = book.priced & (volumes.orders > TOLERANCE_MW)
    no_loss = accepted & (book.sign > 0), accepted & (book.sign < 0)
    split = without_single_price(book, *no_loss)
    node = book.area + count * (split[book.area] & ~book.up)
    pairs = flow_rule(book, volumes.flows)
    pairs = np.hstack([pairs, count + pairs[:, split[pairs[0]]]])

    # Where the nodes are those on which the volumes were found to be supported, all that was shown there holds.
    firm = split | (book.restriction is None)
    floors, caps = (
        paid | (bounding & firm[book.area]) for paid, bounding in zip(no_loss, support.bounding(volumes), strict=True)
    )
    ranges = own_ranges(2 * count, node, book.price, floors, caps)
    ranges, pairs = least_violation(ranges, unfilled_bounds(support, volumes, node), pairs, firm[pairs[0] % count])
    up, down = nearest_valid(ranges, pairs).reshape(2, count)
    return Prices(up, np.where(split, down, up), split)


def without_single_price(book: Book, floors: Mask, caps: Mask) -> Mask:
    """The areas where any one price would leave an accepted order at a loss, and all that are coupled to them."""
    floor, cap = own_ranges(len(book.areas), book.area, book.price, floors, caps)
    ends = np.stack([book.source, book.sink])[:, book.forward_mw + book.backward_mw > 0]
    return np.asarray(reach(len(book.areas), *np.hstack([ends, ends[::-1]]))[floor > cap].any(axis=0))


def unfilled_bounds(support: Support, volumes: Volumes, node: Indices) -> Bounds:
    """Unfilled supply caps the price, and unfilled demand is a floor: elastic needs, and divisible bids outside groups.

    Once it is accepted, a bid with a minimum is divisible too.
    """
    book, left_mw = support.book, support.book.mw - volumes.orders
    started = (book.totals(volumes.orders) > TOLERANCE_MW)[book.origin]
    divisible = ~book.of_bids(book.grouped) & (started | ~book.of_bids(book.lumpy))
    orders = (book.priced & divisible & (left_mw > TOLERANCE_MW)).nonzero()[0]

    # A bound that the selection was free to pass over moves to the nearest price that supports the selection.
    floor, cap = (end[support.node] for end in support.ranges(volumes))
    price = np.where(book.sign > 0, np.maximum(book.price, floor), np.minimum(book.price, cap))
    rank = np.select([started, _on_active_curve(book, volumes)], [Rank.PARTLY_ACCEPTED, Rank.ACTIVE], Rank.IDLE)
    return Bounds(node[orders], price[orders], book.sign[orders], left_mw[orders], rank[orders])


def _on_active_curve(book: Book, volumes: Volumes) -> Mask:
    """The orders of a direction in which their uncongested area has activated a bid."""
    ordered = reach(len(book.areas), *flow_rule(book, volumes.flows))
    together = ordered & ordered.T
    activated = book.is_bid & (volumes.orders > TOLERANCE_MW)
    up, down = (np.asarray(together[book.area[activated & side]].any(axis=0)) for side in (book.up, ~book.up))
    return np.where(book.up, up[book.area], down[book.area])


def nearest_valid(ranges: Ranges, pairs: Indices) -> Floats:
    """The valid prices nearest by least squares to the mid-point of each range, or its one finite end."""
    ordered = reach(len(ranges.floor), *pairs)
    floor, cap = spread(ranges, ordered)
    ends = np.stack([floor, cap])
    count = np.isfinite(ends).sum(axis=0)
    bounded = count > 0
    target = np.where(np.isfinite(ends), ends, 0.0).sum(axis=0) / np.maximum(count, 1)
    if (ordered & np.outer(bounded, bounded) & (target[:, None] > target)).any():
        target = _least_squares(target, bounded, Ranges(floor, cap), pairs)
    # Putting the prices in order once more, after rounding, keeps noise from parting two that must be equal.
    rounded = np.where(bounded, np.floor(np.clip(target, floor, cap) * 100 + 0.500001) / 100, -np.inf)
    return np.where(bounded, spread(Ranges(rounded, cap), ordered).floor, np.nan)


def _least_squares(target: Floats, bounded: Mask, ranges: Ranges, pairs: Indices) -> Floats:
    # No price gains by going beyond all the targets, and the QP solver wants finite bounds.
    lower, upper = np.clip(np.stack(ranges), target[bounded].min(), target[bounded].max())
    problem = Problem()
    prices = problem.columns(len(target), lower, upper, cost=-target * bounded)
    rows = problem.rows(pairs.shape[1], upper=0.0)
    problem.terms(rows, prices[pairs], [[1.0], [-1.0]])
    model = Model(problem)
    model.set_hessian(prices[bounded], prices[bounded], 1.0)
    try:
        model.solve()
    except SolveError:
        # The caller raises the targets into order, which is valid though not the nearest.
        return target
    return model.values()
