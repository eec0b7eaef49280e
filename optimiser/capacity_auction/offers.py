"""The offers of all units as one list, and the order in which sections 2.3 and 2.4 take them."""

import hashlib
import heapq
from collections.abc import Callable, Sequence
from typing import NamedTuple

from optimiser.capacity_auction.case import Case, Offer, Unit

TOLERANCE_MW = 1e-6
"""Volumes closer than this are equal."""


class Pair(NamedTuple):
    """An offer with its unit. `step` counts the unit's pairs from 0, and `lot` settles what is left to chance."""

    unit: Unit
    step: int
    offer: Offer
    lot: bytes

    @property
    def number(self) -> int:
        """Its place among the unit's offers as they were given, from 1."""
        return [number for number, offer in enumerate(self.unit.offers, 1) if offer.mw > 0][self.step]


def list_pairs(case: Case) -> list[Pair]:
    """The offers that have any volume, unit by unit.

    A lot depends on the seed and the offer alone, so the order of a file is no factor.
    """
    return [
        Pair(unit, step, offer, hashlib.blake2b(repr((case.seed, unit.id, step)).encode(), digest_size=8).digest())
        for unit in case.units
        for step, offer in enumerate(offer for offer in unit.offers if offer.mw > 0)
    ]


def above_price_for_years(offer: Offer, clearing_price: float | None) -> bool:
    """Whether section 2.2 holds an offer back. With no clearing price, every offer is above the demand curve."""
    return offer.years > 1 and (clearing_price is None or offer.price > clearing_price)


def merit_order(pairs: Sequence[Pair], waits: Callable[[Offer], bool]) -> list[int]:
    """Positions in `pairs` by price, then clean, flexible, smaller, shorter and by lot (2.3 step 2).

    An exempt offer that `waits` is never tied with other offers (2.2), and a unit's offers keep their order.
    """

    def entry(at: int) -> tuple[float, bool, bool, bool, float, int, bytes, int]:
        unit, _, offer, lot = pairs[at]
        return offer.price, waits(offer), not unit.clean, not offer.flexible, offer.mw, offer.years, lot, at

    ready = sorted(entry(at) for at, pair in enumerate(pairs) if pair.step == 0)
    order = []
    while ready:
        order.append(at := heapq.heappop(ready)[-1])
        if at + 1 < len(pairs) and pairs[at + 1].step > 0:
            heapq.heappush(ready, entry(at + 1))
    return order
