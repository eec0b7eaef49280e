"""Cuts that remove volumes which no prices support.

To forbid one selection at a time would take for ever among thousands of bids. A cut here takes a threshold between
two conflicting prices, gives every node a binary `h` for "the price is above the threshold", and states the rules on
prices in terms of `h`. That removes every selection with a conflict across the threshold, and no valid one.
"""

import numpy as np

from optimiser.arrays import Floats, Indices, Mask
from optimiser.highs import INF
from optimiser.mfrr.constraints import Layout
from optimiser.mfrr.support import Conflict, Support

_NEIGHBOURS = 4
"""Further orders from a threshold seldom matter, and join its cut when they do."""


class Cuts:
    """The thresholds found so far, each with the orders that its cut covers."""

    def __init__(self, support: Support) -> None:
        self._support = support
        self._levels = np.unique(support.book.price[support.book.priced])
        self._orders: dict[float, Mask] = {}

    def __len__(self) -> int:
        return len(self._orders)

    def learn(self, conflicts: list[Conflict]) -> bool:
        """Cut these conflicts off, and say whether any of them was new."""
        book, learnt = self._support.book, False
        for floor, cap in conflicts:
            # Next to the bid that is not divisible, the cut holds against every order that could leave it at a loss.
            above = np.searchsorted(self._levels, book.price[cap], "right")
            if not book.divisible[floor]:
                above = np.searchsorted(self._levels, book.price[floor])
            threshold = float(self._levels[above - 1 : above + 1].mean())
            if threshold not in self._orders:
                self._orders[threshold], learnt = self._nearest(threshold), True
            covered = self._orders[threshold]
            learnt |= not (covered[floor] and covered[cap])
            covered[[floor, cap]] = True
        return learnt

    def lay_out(self, layout: Layout) -> None:
        support = self._support
        for threshold, covered in self._orders.items():
            high = layout.problem.columns(support.nodes.size, upper=1.0, integer=True)
            above = support.book.price > threshold
            _orders_follow_price(layout, high[support.node], (covered & above).nonzero()[0], above=True)
            _orders_follow_price(layout, high[support.node], (covered & ~above).nonzero()[0], above=False)
            for side in support.nodes:
                _price_steps_need_congestion(layout, high[side])
            _prices_keep_order(layout, *high[support.always_ordered])

    def _nearest(self, threshold: float) -> Mask:
        """At each node, the nearest orders that could hold the price above the threshold, and below it."""
        support, price = self._support, self._support.book.price
        chosen = np.zeros(len(price), dtype=bool)
        for side in (support.may_floor & (price > threshold), support.may_cap & (price < threshold)):
            orders = side.nonzero()[0]
            orders = orders[np.lexsort((np.abs(price[orders] - threshold), support.node[orders]))]
            nodes = support.node[orders]
            chosen[orders[np.arange(len(orders)) - np.searchsorted(nodes, nodes) < _NEIGHBOURS]] = True
        return chosen


def _orders_follow_price(layout: Layout, high: Indices, orders: Indices, *, above: bool) -> None:
    """y <= mw * h for an order above the threshold, and y >= mw * h for one below.

    y is the volume accepted of supply, or left unfilled of demand.
    """
    book, problem = layout.book, layout.problem
    limit: Floats = np.where(book.sign[orders] > 0, 0.0, -book.mw[orders])
    rows = problem.rows(len(orders), -INF if above else limit, limit if above else INF)
    problem.terms(rows, layout.orders[orders], book.sign[orders])
    problem.terms(rows, high[orders], -book.mw[orders])


def _price_steps_need_congestion(layout: Layout, high: Indices) -> None:
    """Flow >= -backward + (forward + backward) * (h of the sink - h of the source), and the same the other way."""
    book, problem = layout.book, layout.problem
    span_mw = book.forward_mw + book.backward_mw
    for sign, reverse_mw in ((1.0, book.backward_mw), (-1.0, book.forward_mw)):
        rows = problem.rows(len(span_mw), lower=-reverse_mw)
        problem.terms(rows, layout.forward, sign)
        problem.terms(rows, layout.backward, -sign)
        problem.terms(rows, high[book.sink], -sign * span_mw)
        problem.terms(rows, high[book.source], sign * span_mw)


def _prices_keep_order(layout: Layout, lower: Indices, higher: Indices) -> None:
    """h of a node <= h of one that is never cheaper."""
    rows = layout.problem.rows(len(lower), upper=0.0)
    layout.problem.terms(rows, lower)
    layout.problem.terms(rows, higher, -1.0)
