"""What a day-ahead clearing returns, in the units of its case. Periods count from 1."""

from typing import Literal

from msgspec import Struct, field

Direction = Literal["forward", "backward"]
Series = dict[str, list[float]]
"""A list over the periods for each id."""


class BindingBranch(Struct, frozen=True):
    """A critical branch at its RAM. `shadow_price` is the welfare that one more unit of RAM would bring."""

    period: int
    branch: str
    direction: Direction
    flow: float
    ram: float
    shadow_price: float


class Removal(Struct, frozen=True):
    """A unit's income and minimum income in the clearing that it was removed from."""

    unit: str
    income: float
    minimum_income: float


class BlockResult(Struct, frozen=True):
    """`surplus` is what the block gains at the published prices, or would have gained."""

    accepted: bool
    surplus: float
    paradoxically_rejected: bool


class ReserveResult(Struct, frozen=True):
    """Volumes by unit, and by zone the dearest accepted offer and the requirement left unmet. `cost` is as bid."""

    cost: float
    accepted: Series
    prices: dict[str, list[float | None]]
    shortfall: Series


class Result(Struct, frozen=True, kw_only=True):
    """With no energy market, `welfare` and `bid_cost` are None and the other energy fields are empty.

    `gap` is the share of welfare that another choice of blocks might still add: 0 when the choice is proven best.
    """

    periods: int
    welfare: float | None = None
    bid_cost: float | None = None
    congestion_income: float | None = None
    gap: float = 0.0
    prices: Series = field(default_factory=dict)
    net_positions: Series = field(default_factory=dict)
    generation: Series = field(default_factory=dict)
    consumption: Series = field(default_factory=dict)
    removed: list[str] = field(default_factory=list)
    removals: list[Removal] = field(default_factory=list)
    blocks: dict[str, BlockResult] = field(default_factory=dict)
    binding_branches: list[BindingBranch] = field(default_factory=list)
    secondary: ReserveResult | None = None
    tertiary: ReserveResult | None = None
    warnings: list[str] = field(default_factory=list)

    @property
    def reserves(self) -> dict[str, ReserveResult]:
        named = {"secondary": self.secondary, "tertiary": self.tertiary}
        return {name: result for name, result in named.items() if result is not None}
