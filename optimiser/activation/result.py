"""The result of one cycle, rounded to 0.001 MW and 0.01 EUR/MWh."""

from typing import Literal

from msgspec import Struct

from optimiser.activation.network import StepKind
from optimiser.activation.units import Direction

PriceReason = Literal["selected_bid", "setpoint", "mid_point", "best_bid", "no_bids", "flow_direction", "neighbours"]

PRICE_REASONS: dict[PriceReason, str] = {
    "selected_bid": "the last bid selected",
    "setpoint": "the bid at the controller's setpoint",
    "mid_point": "midway between the best up and down bids",
    "best_bid": "the best bid, as the coupled region has bids in one direction only",
    "no_bids": "zero, as the coupled region has no bids",
    "flow_direction": "moved so that power does not flow to a lower price",
    "neighbours": "no target of its own, so between its neighbours' prices",
}


class AreaResult(Struct, frozen=True, gc=False):
    """demand + correction = selected + unsatisfied, all signed. The correction is the area's net export.

    The fields from `cbmp` on are None outside the last CMO.
    """

    demand_mw: float
    correction_mw: float
    selected_mw: float
    unsatisfied_mw: float
    unserved_elastic_mw: float = 0.0
    """The part of `unsatisfied_mw` that was elastic and too dear to serve."""
    cbmp: float | None = None
    direction: Direction | None = None
    """The direction in which the uncongested area selects, if it does."""
    uncongested_area: str | None = None
    """Named after its first member, in the order of the ids."""
    price_reason: PriceReason | None = None
    price_set_by: str | None = None
    """The area whose bid at the CBMP sets it, where one does."""


class BorderResult(Struct, frozen=True, gc=False):
    flow_mw: float
    congested: bool
    limit: str | None = None
    """What binds on a congested border: `closed`, `atc`, `ramp`, `profile:<id>` or `corridor:<id>`."""
    hvdc_setpoint_mw: float | None = None


class CorridorResult(Struct, frozen=True, gc=False):
    flow_mw: float


class ProfileResult(Struct, frozen=True, gc=False):
    import_mw: float
    export_mw: float
    excess_mw: float = 0.0
    """How far a ramping HVDC link holds the profile over its limit."""


class StepResult(Struct, frozen=True):
    """One step's own part of the corrections and flows."""

    kind: StepKind
    corrections: dict[str, float]
    flows: dict[str, float]
    skipped: bool = False


class CycleResult(Struct, frozen=True):
    areas: dict[str, AreaResult]
    borders: dict[str, BorderResult]
    corridors: dict[str, CorridorResult] = {}
    profiles: dict[str, ProfileResult] = {}
    steps: tuple[StepResult, ...] = ()
    netted_mw: float = 0.0
    """The upward demand that downward demand cancelled, over all steps."""
    pricing_error: str | None = None
    """Why every CBMP is None although the corrections stand."""
    failed_tie_breaks: int = 0
    """Steps whose flows are optimal but not spread evenly, because the last QP failed."""
