"""The initial clearing of section 2.2, which binds both methods."""

from collections.abc import Mapping, Sequence

import numpy as np

from optimiser.arrays import Floats, Mask
from optimiser.capacity_auction.offers import Pair, above_price_for_years
from optimiser.capacity_auction.pricing import Pricing


def barred(pairs: Sequence[Pair], clearing_price: float | None) -> Mask:
    """Multi-year offers above the price that are not exempt clear at zero, and so do their units' later offers."""
    mask = np.zeros(len(pairs), dtype=bool)
    for at, (_, step, offer, _) in enumerate(pairs):
        mask[at] = (above_price_for_years(offer, clearing_price) and not offer.exempt) or (step > 0 and mask[at - 1])
    return mask


def cleared_at_start(pairs: Sequence[Pair], pricing: Pricing, clearance_ratio: float) -> Floats:
    """Offers with price < clearance ratio x clearing price clear in full."""
    # Rounded, as 0.07 x 100 is a little over 7 in binary.
    threshold = round(clearance_ratio * (pricing.price or 0.0), 9)
    return np.array([offer.mw if offer.price < threshold else 0.0 for _, _, offer, _ in pairs], dtype=float)


def exempt_waits(
    pairs: Sequence[Pair], lineages: Mapping[str | None, Sequence[str]], clearing_price: float | None
) -> dict[int, Mask]:
    """For each exempt offer above the price, the one-year offers of its location that must clear in full first.

    `pairs` holds no barred offer. An offer that itself waits for the exempt one is left out, or neither could
    ever clear: its own unit's later offers, and those behind another exempt offer that waits for them.
    """
    exempt = np.flatnonzero([above_price_for_years(pair.offer, clearing_price) for pair in pairs])
    one_year = np.array([pair.offer.years == 1 for pair in pairs], dtype=bool)
    homes = [pairs[at].unit.location for at in exempt.tolist()]
    inside = {home: [home is None or home in lineages[pair.unit.location] for pair in pairs] for home in set(homes)}
    waits = np.array([inside[home] for home in homes], dtype=bool).reshape(len(exempt), len(pairs)) & one_year
    unit = np.cumsum([pair.step == 0 for pair in pairs])
    behind = (unit[:, None] == unit[exempt]) & (np.arange(len(pairs))[:, None] >= exempt)
    waits_for_exempt = _through(waits, behind) | behind[exempt]
    for via in range(len(exempt)):
        waits_for_exempt[waits_for_exempt[:, via]] |= waits_for_exempt[via]
    return dict(zip(exempt.tolist(), waits & ~_through(behind, waits_for_exempt).T, strict=True))


def _through(first: Mask, second: Mask) -> Mask:
    """One relation followed by another. NumPy multiplies floats far faster than booleans."""
    return first.astype(np.float32) @ second.astype(np.float32) > 0
