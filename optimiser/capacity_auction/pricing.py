"""The auction clearing price, from the unconstrained run of section 2.1."""

from collections.abc import Sequence
from itertools import groupby
from typing import NamedTuple

import numpy as np

from optimiser.arrays import Floats
from optimiser.capacity_auction.demand import Demand
from optimiser.capacity_auction.offers import TOLERANCE_MW, Pair


class Pricing(NamedTuple):
    """`setter` is a position in the list of pairs, and `scheduled_mw` follows that list."""

    price: float | None
    setter: int | None
    scheduled_mw: Floats


def set_price(pairs: Sequence[Pair], demand: Demand) -> Pricing:
    """Schedule all offers as if flexible, cheapest first. The last with volume under the curve sets the price."""
    scheduled_mw = np.zeros(len(pairs))
    prices = [pair.offer.price for pair in pairs]
    fits_until_mw, gains_until_mw = demand.mw_at(prices).tolist(), demand.mw_above(prices).tolist()
    price, setter, total_mw = None, None, 0.0
    for level, members in groupby(sorted(range(len(pairs)), key=prices.__getitem__), key=prices.__getitem__):
        tied = set(members)
        limit_mw, gainful_mw = fits_until_mw[min(tied)], gains_until_mw[min(tied)]
        if limit_mw - total_mw <= TOLERANCE_MW:
            break
        ready = {at for at in tied if pairs[at].step == 0 or at - 1 not in tied}
        while ready and (room_mw := limit_mw - total_mw) > TOLERANCE_MW:
            price, setter = level, _first_of_tied(pairs, ready, gainful_mw - total_mw)
            scheduled_mw[setter] = min(pairs[setter].offer.mw, room_mw)
            total_mw += scheduled_mw[setter]
            ready.remove(setter)
            if setter + 1 in tied and pairs[setter + 1].step > 0:
                ready.add(setter + 1)
    return Pricing(price, setter, scheduled_mw)


def _first_of_tied(pairs: Sequence[Pair], tied: set[int], gainful_mw: float) -> int:
    """Clean, then higher net social welfare, then shorter duration, then by lot.

    At one price, the offer that adds more welfare is the one that fills more of the room that still gains any.
    """

    def priority(at: int) -> tuple[bool, float, int, bytes]:
        unit, _, offer, lot = pairs[at]
        return not unit.clean, -min(offer.mw, gainful_mw), offer.years, lot

    return min(tied, key=priority)
