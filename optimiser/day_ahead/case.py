"""What a day-ahead clearing is given. Fields are named after the columns of the ATTEST market simulator's files.

All quantities are in one unit of the user's choice, such as MW or per unit, and a price is for one such unit over
one period. A tuple of numbers runs over the periods.
"""

from typing import Literal

from msgspec import Struct

MARKETS = ("energy", "secondary", "tertiary")


class Bus(Struct, frozen=True):
    """`gsk` is the bus's weight in a change of its zone's net position. Only its ratio to the others counts."""

    id: str
    zone: str
    slack: bool = False
    gsk: float = 1.0


class Branch(Struct, frozen=True):
    """A line or transformer. Flows, `f_ref` among them, are positive from `bus0` to `bus1`."""

    id: str
    bus0: str
    bus1: str
    x: float
    s_nom: float
    f_ref: float = 0.0
    fav: float = 0.0
    frm: float = 0.0
    critical: bool = True


class Generator(Struct, frozen=True):
    """`lgc` turns on the load gradients `r_up` and `r_down`; `mic` turns on the minimum income of the two costs."""

    id: str
    bus: str
    fixed_cost: float = 0.0
    variable_cost: float = 0.0
    r_up: float = 0.0
    r_down: float = 0.0
    lgc: bool = False
    mic: bool = False


class Load(Struct, frozen=True):
    id: str
    bus: str


class Bid(Struct, frozen=True):
    """The orders of the generator or load `id`, one for each period. Any part of each may be accepted."""

    id: str
    prices: tuple[float, ...]
    quantities: tuple[float, ...]


class Block(Struct, frozen=True):
    """An order that is accepted in full in all its periods, or not at all."""

    id: str
    zone: str
    side: Literal["sell", "buy"]
    price: float
    quantities: tuple[float, ...]


class Requirement(Struct, frozen=True):
    zone: str
    quantities: tuple[float, ...]


class EnergyMarket(Struct, frozen=True):
    offers: tuple[Bid, ...]
    demands: tuple[Bid, ...]
    blocks: tuple[Block, ...] = ()


class ReserveMarket(Struct, frozen=True):
    """`offers` count only in a case with no energy market."""

    requirements: tuple[Requirement, ...]
    offers: tuple[Bid, ...] = ()


class Case(Struct, frozen=True, kw_only=True):
    """One day. The markets that are not None are cleared."""

    periods: int
    buses: tuple[Bus, ...]
    branches: tuple[Branch, ...] = ()
    generators: tuple[Generator, ...]
    loads: tuple[Load, ...] = ()
    energy: EnergyMarket | None = None
    secondary: ReserveMarket | None = None
    tertiary: ReserveMarket | None = None

    @property
    def zones(self) -> list[str]:
        """The zones, with 2 before 10."""
        return sorted(
            {bus.zone for bus in self.buses}, key=lambda zone: (zone.zfill(12) if zone.isdigit() else zone, zone)
        )

    @property
    def reserves(self) -> dict[str, ReserveMarket]:
        named = {"secondary": self.secondary, "tertiary": self.tertiary}
        return {name: market for name, market in named.items() if market is not None}
