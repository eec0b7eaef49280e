"""The input of an auction. Prices are for one MW and one year, in any one currency."""

from typing import Literal

from msgspec import Struct

Method = Literal["exact", "interim"]

DEFAULT_GAP = 1e-9


class Point(Struct, frozen=True, forbid_unknown_fields=True):
    """A corner of the demand curve."""

    mw: float
    price: float


class Location(Struct, frozen=True, forbid_unknown_fields=True):
    """A locational capacity constraint. It is of level 1 without a parent, and of level 2 inside one of level 1."""

    id: str
    min_mw: float = 0.0
    parent: str | None = None


class Offer(Struct, frozen=True, forbid_unknown_fields=True):
    """A price-quantity pair: an increment that can clear only when its unit's offer before it clears in full."""

    mw: float
    price: float
    flexible: bool = False
    years: int = 1
    exempt: bool = False


class Unit(Struct, frozen=True, forbid_unknown_fields=True):
    """A capacity market unit. It counts towards its location and every location around that."""

    id: str
    offers: tuple[Offer, ...] = ()
    location: str | None = None
    clean: bool = False


class Reach(Struct, frozen=True, forbid_unknown_fields=True):
    """The six N: how many inflexible offers the interim method varies on each side of a base solution."""

    l0_up: int = 4
    l0_down: int = 4
    l1_up: int = 4
    l1_down: int = 4
    l2_up: int = 4
    l2_down: int = 4

    def at(self, level: int) -> tuple[int, int]:
        """N_Down and N_Up of a level. Level 0 is the whole auction."""
        return ((self.l0_down, self.l0_up), (self.l1_down, self.l1_up), (self.l2_down, self.l2_up))[level]


class Case(Struct, frozen=True, forbid_unknown_fields=True):
    """One auction. `method` gives the result; with `compare` the other method runs too.

    The exact method ends at the relative `gap`.
    """

    demand_curve: tuple[Point, ...]
    units: tuple[Unit, ...] = ()
    locations: tuple[Location, ...] = ()
    method: Method = "exact"
    n: Reach = Reach()
    clearance_ratio: float = 0.0
    seed: int = 0
    compare: bool = False
    gap: float = DEFAULT_GAP

    def lineages(self) -> dict[str | None, tuple[str, ...]]:
        """Each location followed by those around it, so that the length is its level. A loop is followed once."""
        parents = {location.id: location.parent for location in self.locations}
        lineages: dict[str | None, tuple[str, ...]] = {None: ()}
        for name in parents:
            line = {name: None}
            parent = parents[name]
            while parent in parents and parent not in line:
                line[parent] = None
                parent = parents[parent]
            lineages[name] = tuple(line)
        return lineages
