"""The rules on volumes, one function for each family. `x` is an accepted volume and `u` a bid's on-off switch."""

import numpy as np
from numpy.typing import ArrayLike

from optimiser.arrays import Floats, Indices
from optimiser.highs import INF, Problem
from optimiser.mfrr.book import Book, Volumes


class Layout:
    """The welfare problem of a book, without the rules on prices. `netted_mw` is the outcome of step 1 of `prevent`."""

    def __init__(self, book: Book, netted_mw: float, *, integer: bool) -> None:
        self.book = book
        self.problem = problem = Problem()
        self.orders = problem.columns(len(book.mw), upper=book.mw, cost=book.cost)
        self.forward = problem.columns(len(book.borders), upper=book.forward_mw)
        self.backward = problem.columns(len(book.borders), upper=book.backward_mw)
        self.flows = np.append(self.forward, self.backward)
        self.switches = problem.columns(int(book.lumpy.sum()), upper=1.0, integer=integer)
        self.switch_of = np.full(len(book.bids), -1, dtype=np.intp)
        self.switch_of[book.lumpy] = self.switches

        held = (book.guaranteed & book.is_bid).nonzero()[0]
        self._held_part = np.full(len(book.bids), -1, dtype=np.intp)
        self._held_part[book.origin[held]] = held

        balance(self)
        minimum_volumes(self)
        exclusive_groups(self)
        multipart_bids(self)
        inclusive_groups(self)
        counter_activation(self, netted_mw)
        guaranteed_volumes(self)
        self.served = satisfied_needs(self)

    def bid_terms(self, rows: Indices, bids: Indices, coefficients: ArrayLike = 1.0) -> None:
        """Add the whole accepted volume of a bid to each row."""
        factors = np.broadcast_to(coefficients, len(bids))
        split = self._held_part[bids] >= 0
        self.problem.terms(rows, self.orders[bids], factors)
        self.problem.terms(rows[split], self.orders[self._held_part[bids[split]]], factors[split])

    def volumes(self, values: Floats) -> Volumes:
        return Volumes(np.clip(values[self.orders], 0.0, self.book.mw), values[self.forward] - values[self.backward])


def balance(layout: Layout) -> None:
    """In each area: up bids + down needs + imports = down bids + up needs + exports."""
    book, problem = layout.book, layout.problem
    rows = problem.rows(len(book.areas), 0.0, 0.0)
    problem.terms(rows[book.area], layout.orders, book.sign)
    for flows, sign in ((layout.forward, 1.0), (layout.backward, -1.0)):
        problem.terms(rows[book.sink], flows, sign)
        problem.terms(rows[book.source], flows, -sign)


def minimum_volumes(layout: Layout) -> None:
    """min_mw * u <= x <= mw * u."""
    book, problem = layout.book, layout.problem
    bids = book.lumpy.nonzero()[0]
    indivisible = book.min_mw == book.bid_mw
    rows = problem.rows(len(bids), np.where(indivisible[bids], 0.0, -INF), 0.0)
    layout.bid_terms(rows, bids)
    problem.terms(rows, layout.switches, -book.bid_mw[bids])

    bids = ((book.min_mw > 0) & ~indivisible).nonzero()[0]
    rows = problem.rows(len(bids), lower=0.0)
    layout.bid_terms(rows, bids)
    problem.terms(rows, layout.switch_of[bids], -book.min_mw[bids])


def exclusive_groups(layout: Layout) -> None:
    """The sum of u over a group <= 1."""
    bids, group = layout.book.ties.exclusive
    rows = layout.problem.rows(int(group.max(initial=-1)) + 1, upper=1.0)
    layout.problem.terms(rows[group], layout.switch_of[bids])


def multipart_bids(layout: Layout) -> None:
    """x of a part >= its mw * u of each part at the next worse price."""
    better, worse = layout.book.ties.multipart
    rows = layout.problem.rows(len(better), lower=0.0)
    layout.bid_terms(rows, better)
    layout.problem.terms(rows, layout.switch_of[worse], -layout.book.bid_mw[better])


def inclusive_groups(layout: Layout) -> None:
    """x / mw is the same for all bids of a group, and so is u."""
    problem, mw = layout.problem, layout.book.bid_mw
    one, other = layout.book.ties.inclusive
    # Scaled so that the solver's tolerance is one on the MW of the larger bid.
    scale = np.maximum(mw[one], mw[other])
    rows = problem.rows(len(one), 0.0, 0.0)
    layout.bid_terms(rows, one, scale / mw[one])
    layout.bid_terms(rows, other, -scale / mw[other])
    rows = problem.rows(len(one), 0.0, 0.0)
    problem.terms(rows, layout.switch_of[one])
    problem.terms(rows, layout.switch_of[other], -1.0)


def counter_activation(layout: Layout, netted_mw: float) -> None:
    """Up bids = satisfied up needs - netted volume under `prevent`; up bids <= satisfied up needs under `limit`.

    The same for the down direction follows from the balance of the areas.
    """
    book = layout.book
    if book.restriction is not None:
        lower, upper = (-netted_mw, -netted_mw) if book.restriction == "prevent" else (-INF, 0.0)
        layout.problem.terms(layout.problem.rows(1, lower, upper), layout.orders[book.up], book.sign[book.up])


def guaranteed_volumes(layout: Layout) -> None:
    """Guaranteed bids <= the owner's excess need under `shared`, and = what is satisfied of it under `local`."""
    book, problem = layout.book, layout.problem
    for guarantee in book.guarantees:
        own = book.guaranteed & (book.area == book.areas.index(guarantee.volume.area))
        if book.case.guaranteed_volume_rule == "shared":
            problem.terms(problem.rows(1, upper=guarantee.excess_mw), layout.orders[own & book.is_bid])
        else:
            problem.terms(problem.rows(1, 0.0, 0.0), layout.orders[own], book.sign[own])


def satisfied_needs(layout: Layout) -> Indices:
    """A row for each of the book's priorities, free until a floor is known: the sum of x over its needs."""
    rows = layout.problem.rows(len(layout.book.priorities))
    for row, needs in zip(rows, layout.book.priorities, strict=True):
        layout.problem.terms(row, layout.orders[needs])
    return rows
