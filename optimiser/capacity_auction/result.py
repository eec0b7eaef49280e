"""The outcome of an auction. Volumes are rounded to 0.001 MW and money to 0.01."""

from typing import Literal

from msgspec import Struct

from optimiser.capacity_auction.case import Method

Status = Literal["optimal", "complete", "time_limit", "stopped"]
"""`optimal` is proven by the exact method; `complete` is the interim method run to its end."""

Reason = Literal[
    "initial_clearing",
    "in_merit",
    "location",
    "welfare",
    "out_of_merit",
    "multi_year",
    "exempt",
    "inflexible",
    "earlier_offer",
    "displaced",
    "tie",
    "no_gain",
    "no_volume",
]

REASONS: dict[Reason, str] = {
    "initial_clearing": "cleared at the start, below the clearance ratio",
    "in_merit": "in merit",
    "location": "cleared for a location",
    "welfare": "above the price, but adds welfare",
    "out_of_merit": "out of merit",
    "multi_year": "multi-year, above the price",
    "exempt": "exempt multi-year, behind one-year offers",
    "inflexible": "in merit, but inflexible",
    "earlier_offer": "its unit's earlier offer did not clear in full",
    "displaced": "in merit, but displaced by other offers",
    "tie": "in merit, but lost a tie",
    "no_gain": "in merit, but adds no welfare",
    "no_volume": "offers 0 MW",
}


class Award(Struct, frozen=True):
    """What became of one offer. `price` is what it is paid, and None if nothing of it cleared."""

    cleared_mw: float
    price: float | None
    reason: Reason


class PriceSetter(Struct, frozen=True):
    """The price-setting offer. `offer` counts its unit's offers from 1; `scheduled_mw` is its volume in 2.1."""

    unit: str
    offer: int
    scheduled_mw: float


class OfferName(Struct, frozen=True):
    """`offer` counts its unit's offers from 1."""

    unit: str
    offer: int


class PriceReason(Struct, frozen=True):
    """Why one price is what it is: the offer whose price it is, and the locations for which that offer clears."""

    rule: Literal["offer", "no_offer", "clearing_price", "location", "welfare"]
    offers: tuple[OfferName, ...]
    locations: tuple[str, ...]
    text: str


class PriceReasons(Struct, frozen=True):
    """`units` follows the awards, with None for an offer that is paid nothing."""

    clearing_price: PriceReason
    units: dict[str, tuple[PriceReason | None, ...]]


class LocationTotal(Struct, frozen=True):
    """The totals of a location, with the locations inside it."""

    level: int
    min_mw: float
    offered_mw: float
    cleared_mw: float
    shortfall_mw: float
    payments: float


class Run(Struct, frozen=True):
    """What one method reached."""

    status: Status
    net_social_welfare: float
    cleared_mw: float
    payments: float


class Difference(Struct, frozen=True):
    """An offer on which the methods differ. `offer` counts from 1."""

    unit: str
    offer: int
    exact_mw: float
    interim_mw: float


class Comparison(Struct, frozen=True):
    """Both methods on one case. `welfare_left_behind` is the exact method's welfare less the interim method's."""

    exact: Run
    interim: Run
    welfare_left_behind: float
    differences: tuple[Difference, ...]


class Result(Struct, frozen=True):
    """`units` lists each unit's awards in the order of its offers.

    No solution is better than this one by more than `gap`, as a share of its welfare. That holds for the interim
    method too.
    """

    method: Method
    status: Status
    """`optimal` (exact), `complete` (interim), `time_limit` or `stopped`. A result cut short is still feasible."""
    clearing_price: float | None
    """From the unconstrained run; None if no offer is under the curve."""
    price_setting_offer: PriceSetter | None
    net_social_welfare: float
    """For one year, as `payments` are."""
    gap: float
    cleared_mw: float
    payments: float
    locations: dict[str, LocationTotal]
    units: dict[str, tuple[Award, ...]]
    comparison: Comparison | None = None
    """With `compare`, under which the exact method gets at most half of the time."""
    price_reasons: PriceReasons | None = None
