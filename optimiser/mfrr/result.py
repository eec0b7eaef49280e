"""The result of one mFRR activation. Volumes are rounded to 0.001 MW, and prices and money to 0.01 EUR."""

from typing import Literal

from msgspec import Struct

from optimiser.mfrr.case import Activation, CounterActivation, Direction, GuaranteedVolume, Mode

Status = Literal["optimal", "feasible", "time_limit", "stopped"]
"""`optimal` is within the target gap. `feasible` is a gap that the solver's tolerances kept from closing."""
PriceRule = Literal[
    "marginal", "midpoint", "one_bound", "no_loss", "least_violation", "flow_order", "directional", "unbounded"
]


class PriceReason(Struct, frozen=True):
    """Why a price is what it is: the rule, one sentence, and the ids behind it."""

    rule: PriceRule
    text: str
    bids: tuple[str, ...] = ()
    needs: tuple[str, ...] = ()
    borders: tuple[str, ...] = ()
    """Those at their limit that part the area from other prices."""


class Result(Struct, frozen=True, kw_only=True):
    """Welfare and its three shares are MW times EUR/MWh: a quarter-hour earns a quarter of them."""

    status: Status
    """`optimal` within the target gap, `time_limit`, `stopped`, or `feasible` if the gap could not be closed."""
    mode: Mode
    counter_activation: CounterActivation
    start: str | None
    prices: dict[str, float | None]
    """None where nothing bounds the price, or where the area is in `directional_prices`."""
    directional_prices: dict[str, dict[Direction, float | None]]
    """The areas in which each direction has a price of its own."""
    bids: dict[str, float]
    """The MW accepted of each. `needs` has the MW satisfied."""
    needs: dict[str, float]
    flows: dict[str, float]
    """In MW, positive from `from` to `to`."""
    welfare: float
    """The sum of the next three."""
    tso_surplus: float
    bsp_surplus: float
    congestion_rent: float
    """With what is left between the prices of the two directions."""
    gap: float
    """How far welfare may be below the optimum, as a share of it. `gap_eur` is the same in EUR/h."""
    gap_eur: float
    unforeseeably_rejected: list[str]
    """The available bids that are in the money, and not accepted in full."""
    unforeseeably_rejected_mw: float
    unavailable: dict[str, str]
    """Why each of these bids took no part."""
    paid_as_bid: dict[str, float]
    """The MW of each bid that was activated from a `local` guaranteed volume."""
    unsatisfied_mw: float
    """Of the inelastic needs."""
    netted_mw: float | None
    """The outcome of step 1, under `prevent`."""
    activated_mw: dict[Direction, float]
    left_for_direct_mw: dict[Direction, float]
    guaranteed_volumes: list[GuaranteedVolume]
    """For the next run of this quarter-hour."""
    activations: list[Activation]
    """For the links of the next quarter-hours."""
    notes: list[str]
    """Anything unusual about the run."""
    price_reasons: dict[str, PriceReason] = {}
    directional_price_reasons: dict[str, dict[Direction, PriceReason]] = {}
    rejection_reasons: dict[str, str] = {}
    """A sentence for each of `unforeseeably_rejected`."""
    divisible_rule_waived: list[str] = []
    """The areas in which a divisible bid could be rejected in the money, to satisfy an inelastic need."""
    warnings: list[str] = []
    """Each inelastic need that goes short, and anything doubtful in the input."""
    earlier_runs: int = 0
    """The case's, by which a later run knows if it has been given them all."""

    def price(self, area: str, direction: Direction) -> float | None:
        """The price at which bids and needs of one direction settle in an area."""
        return self.directional_prices[area][direction] if area in self.directional_prices else self.prices[area]
