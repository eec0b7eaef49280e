"""Prices: of all the duals that support the volumes, those nearest to the mid-points by least squares.

A zone's price is the balance dual less the PTDF-weighted shadow prices of the branches at their limits. Prices support
the volumes if no unit would gain by a move that it is free to make, and no accepted block makes a loss. Mostly that
leaves one answer. Where it leaves shadow prices open, as on twin circuits, they take the least sum of squares.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from optimiser.arrays import Floats, Indices, Mask
from optimiser.control import Control
from optimiser.day_ahead.book import PRICE_TOLERANCE, VOLUME_TOLERANCE, Book
from optimiser.day_ahead.network import Domain
from optimiser.day_ahead.projection import Constraint, nearest, null_space, row_space, spanned, stretches
from optimiser.day_ahead.welfare import Optimum

# Gives curvature to moves of shadow prices that leave prices as they are, and is too small to show in those.
_SHADOW_WEIGHT = 1e-5
_BROKEN = 1e-6


class Prices(NamedTuple):
    """By zone and period, and by row of the domain and period."""

    zonal: Floats
    shadow: Floats
    binding: Mask


class _Spans(NamedTuple):
    """`sign * sum(prices[zone, first : last + 1]) <= limit`."""

    zone: Indices
    first: Indices
    last: Indices
    sign: Indices
    limit: Floats


class _Conditions(NamedTuple):
    """`profile[i] @ prices[zone[i]] <= limit[i]`, where the profile is zero outside `first[i]` to `last[i]`."""

    zone: Indices
    first: Indices
    last: Indices
    profile: Floats
    limit: Floats

    def room(self, prices: Floats) -> Floats:
        room: Floats = self.limit - np.einsum("it,it->i", self.profile, prices[self.zone])
        return room


def set_prices(book: Book, domain: Domain, optimum: Optimum, accepted: Mask, control: Control) -> Prices | None:
    """The prices for these volumes and accepted blocks, or None if a block would lose money at any that fit."""
    near, excess = domain.excess(optimum.net_positions)
    binding = optimum.shadow_prices > PRICE_TOLERANCE
    binding[near] |= excess >= -10 * VOLUME_TOLERANCE
    floor, ceiling, spans = _price_limits(book, optimum.supply)
    control.give_way()
    pinned = _pinned(spans)
    parts = _no_gainful_move(spans, optimum.prices), _no_block_at_a_loss(book, accepted)
    conditions = _Conditions._make(map(np.concatenate, zip(*parts, strict=True)))
    target = _mid_points(book, floor, ceiling, binding)
    face = _Face(domain, optimum, binding, pinned, conditions, target)

    # Each stretch of periods is priced by itself. Two are joined when that breaks a condition which spans them.
    prices = Prices(optimum.prices.copy(), optimum.shadow_prices * binding, binding)
    joined = spanned(pinned.first, pinned.last, book.shape[1])
    solved: set[tuple[int, int]] = set()
    while True:
        for start, end in set(stretches(joined)) - solved:
            if not face.settle(prices, start, end, control):
                return None
            solved.add((start, end))
        broken = conditions.room(prices.zonal) < -2 * _BROKEN
        if not broken.any():
            return prices
        wanted = spanned(conditions.first[broken], conditions.last[broken], book.shape[1])
        if joined[wanted].all():
            return None
        joined |= wanted


def _price_limits(book: Book, supply: Floats) -> tuple[Floats, Floats, _Spans]:
    """What the orders ask of the prices: a floor and a ceiling for each zone and period, and all limits as spans.

    An order that could supply more caps the price at its own, and one that could supply less puts a floor under it.
    A unit at its gradient can only move several periods together, so it limits the sum of their prices.
    """
    rows = book.gradients.rows
    at_up, at_down = (np.pad(room <= VOLUME_TOLERANCE, ((0, 0), (1, 1))) for room in book.gradients.room(supply))
    ends: list[Floats] = []
    parts: list[_Spans] = []
    for sign, can_move, no_start, no_end in (
        (-1, supply > VOLUME_TOLERANCE, at_down, at_up),
        (1, supply < book.quantity - VOLUME_TOLERANCE, at_up, at_down),
    ):
        may_start, may_end = ~no_start[:, :-1], ~no_end[:, 1:]
        parts += _joint_moves(book, sign, can_move[rows], may_start, may_end, (at_up | at_down)[:, 1:])
        can_move[rows] &= may_start & may_end
        limit = book.by_zone(np.where(can_move, sign * book.price, np.inf), np.minimum, np.inf)
        zone, period = np.isfinite(limit).nonzero()
        parts.append(_Spans(zone, period, period, np.full(len(zone), sign), limit[zone, period]))
        ends.append(sign * limit)
    spans = _Spans._make(map(np.concatenate, zip(*parts, strict=True)))
    order = np.lexsort(spans[::-1])
    strictest = order[np.diff(np.stack(spans[:4])[:, order], prepend=-2).any(axis=0)]
    return ends[0], ends[1], _Spans._make(part[strictest] for part in spans)


def _joint_moves(
    book: Book, sign: int, can_move: Mask, may_start: Mask, may_end: Mask, tight: Mask
) -> Iterator[_Spans]:
    """Each run of two periods or more, chained by gradients at their limits, that a unit could move as a whole."""
    goes_on = tight & can_move & np.roll(can_move, -1, axis=1)
    unit, first = (may_start & goes_on).nonzero()
    row = book.gradients.rows[unit]
    last, cost = first, book.price[row, first]
    while len(unit):
        last = last + 1
        cost = cost + book.price[row, last]
        ends = may_end[unit, last]
        yield _Spans(book.zone[row[ends]], first[ends], last[ends], np.full(ends.sum(), sign), sign * cost[ends])
        longer = goes_on[unit, last]
        unit, row, first, last, cost = unit[longer], row[longer], first[longer], last[longer], cost[longer]


def _pinned(spans: _Spans) -> _Spans:
    """The spans whose floor meets their ceiling. Sorting has put the two side by side."""
    same = ~np.diff(np.stack(spans[:3])).any(axis=0)
    closed = (same & (spans.limit[:-1] + spans.limit[1:] <= PRICE_TOLERANCE)).nonzero()[0]
    return _Spans._make(part[closed] for part in spans)


def _no_gainful_move(spans: _Spans, duals: Floats) -> _Conditions:
    periods = np.arange(duals.shape[1])
    profile = ((spans.first[:, None] <= periods) & (periods <= spans.last[:, None])) * spans.sign[:, None].astype(float)
    conditions = _Conditions(spans.zone, spans.first, spans.last, profile, spans.limit)
    # The duals meet these to within the solver's tolerance, which must not read as a contradiction.
    return conditions._replace(limit=spans.limit - conditions.room(duals).clip(-10 * _BROKEN, 0))


def _no_block_at_a_loss(book: Book, accepted: Mask) -> _Conditions:
    """injection @ prices >= cost, for each unit of an accepted block's volume."""
    injection = book.blocks.injection[accepted]
    volume, used = np.abs(injection).sum(axis=1), injection != 0
    first, last = used.argmax(axis=1), book.shape[1] - 1 - used[:, ::-1].argmax(axis=1)
    profile, limit = -injection / volume[:, None], -book.blocks.cost[accepted] / volume
    return _Conditions(book.blocks.zone[accepted], first, last, profile, limit)


def _mid_points(book: Book, floor: Floats, ceiling: Floats, binding: Mask) -> Floats:
    """Halfway between a zone's floor and ceiling, or the whole market's in a period with no branch at its limit.

    The period's lowest or highest bid stands in for a missing end.
    """
    bid, congested = book.quantity > 0, binding.any(axis=0)
    lowest = np.where(bid.any(axis=0), book.price.min(axis=0, where=bid, initial=np.inf), 0)
    highest = np.where(bid.any(axis=0), book.price.max(axis=0, where=bid, initial=-np.inf), 0)
    floor = np.maximum(np.where(congested, floor, floor.max(axis=0)), lowest)
    ceiling = np.minimum(np.where(congested, ceiling, ceiling.min(axis=0)), highest)
    middle: Floats = (floor + ceiling) / 2
    return middle


def _spread_evenly(shadow: Floats, weights: Floats, control: Control) -> Floats:
    """The shadow prices of least sum of squares that give a period the same prices."""

    def negative(change: Floats) -> Constraint | None:
        worst = int((shadow + change).argmin())
        if shadow[worst] + change[worst] >= -_BROKEN / 10:
            return None
        return -1.0 * (np.arange(len(shadow)) == worst), shadow[worst]

    change = nearest(-shadow, row_space(weights.T), negative, control)
    return shadow if change is None else (shadow + change).clip(min=0)


class _Face(NamedTuple):
    """All the duals that support the volumes, as changes from those of the linear programme."""

    domain: Domain
    optimum: Optimum
    binding: Mask
    pinned: _Spans
    conditions: _Conditions
    target: Floats

    def settle(self, prices: Prices, start: int, end: int, control: Control) -> bool:
        """Write the prices of a stretch of periods. False if its conditions contradict each other."""
        control.give_way()
        price_moves, shadow_moves = self._freedom(start, end)
        if not (freedom := shadow_moves.shape[1]):
            return True
        periods, limits = self.binding[:, start:end].T.nonzero()
        duals, shadow = self.optimum.prices[:, start:end], self.optimum.shadow_prices[limits, periods + start]
        # In these coordinates the sum of squares is a plain distance.
        axes, skew = np.linalg.qr(np.vstack([price_moves.reshape(-1, freedom), _SHADOW_WEIGHT * shadow_moves]))
        wish = np.append(self.target[:, start:end] - duals, -_SHADOW_WEIGHT * shadow) @ axes
        unskew = np.linalg.inv(skew)
        price_moves, shadow_moves = price_moves @ unskew, shadow_moves @ unskew

        inside = (start <= self.conditions.first) & (self.conditions.last < end)
        zone, profile = self.conditions.zone[inside], self.conditions.profile[inside, start:end]
        room = np.append(self.conditions.limit[inside] - (profile * duals[zone]).sum(axis=1), shadow.clip(min=0))

        def broken(point: Floats) -> Constraint | None:
            excess = np.append((profile * (price_moves @ point)[zone]).sum(axis=1), -shadow_moves @ point) - room
            if excess.max(initial=0) <= _BROKEN / 10:
                return None
            worst = int(excess.argmax())
            if worst < len(zone):
                return profile[worst] @ price_moves[zone[worst]], room[worst]
            return -shadow_moves[worst - len(zone)], room[worst]

        point = nearest(wish, np.empty((0, freedom)), broken, control)
        if point is None:
            return False
        prices.zonal[:, start:end] = duals + price_moves @ point
        prices.shadow[limits, periods + start] = (shadow + shadow_moves @ point).clip(min=0)
        for period in np.flatnonzero(np.bincount(periods) > 1):
            cells = limits[periods == period], period + start
            prices.shadow[cells] = _spread_evenly(prices.shadow[cells], self.domain.weights[cells[0]], control)
        return True

    def _freedom(self, start: int, end: int) -> tuple[Floats, Floats]:
        """The ways (last axis) in which prices and shadow prices can move and leave each pinned sum as it is."""
        alone = [self._freedom_in(period) for period in range(start, end)]
        price_moves = np.zeros((len(self.target), end - start, sum(moves.shape[1] for moves, _ in alone)))
        shadow_moves = np.zeros((sum(len(moves) for _, moves in alone), price_moves.shape[2]))
        row = column = 0
        for period, (of_prices, of_shadows) in enumerate(alone):
            rows, columns = of_shadows.shape
            price_moves[:, period, column : column + columns] = of_prices
            shadow_moves[row : row + rows, column : column + columns] = of_shadows
            row, column = row + rows, column + columns
        zone, first, last, *_ = self.pinned
        longer = (start <= first) & (first < last) & (last < end)
        if not (column and longer.any()):
            return price_moves, shadow_moves
        sums = np.pad(price_moves.cumsum(axis=1), ((0, 0), (1, 0), (0, 0)))
        free = null_space(sums[zone[longer], last[longer] + 1 - start] - sums[zone[longer], first[longer] - start])
        return price_moves @ free, shadow_moves @ free

    def _freedom_in(self, period: int) -> tuple[Floats, Floats]:
        """The same for one period, whose unknowns are the balance dual and the binding limits' shadow prices."""
        effect = np.hstack([np.ones((len(self.target), 1)), -self.domain.weights[self.binding[:, period]].T])
        free = null_space(effect[self.pinned.zone[(self.pinned.first == period) & (self.pinned.last == period)]])
        return effect @ free, free[1:]
