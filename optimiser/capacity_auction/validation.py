"""Everything that can be wrong with a case, found in one pass."""

from collections.abc import Iterator, Sequence
from itertools import pairwise

from msgspec.structs import asdict

from optimiser.capacity_auction.case import Case, Location, Offer, Point, Unit
from optimiser.errors import Fault, refuse, suggest
from optimiser.files.faults import quoted

MIN_OFFER_MW = 0.001
MAX_MW = 1e6
MAX_PRICE = 1e9
MAX_YEARS = 100
MAX_LOCATIONS = 1000


def validate(case: Case) -> None:
    refuse(faults(case))


def faults(case: Case) -> Iterator[Fault]:
    yield from _curve_faults(case.demand_curve)
    yield from _id_faults("locations", case.locations)
    yield from _location_faults(case)
    yield from _id_faults("units", case.units)
    known = {location.id for location in case.locations}
    for index, unit in enumerate(case.units):
        yield from _naming("unit", unit.id, _unit_faults(f"units[{index}]", unit, known))
    yield from _setting_faults(case)


def _naming(kind: str, name: str, found: Iterator[Fault]) -> Iterator[Fault]:
    """People know an entry by its id, not by its place in a list."""
    return (Fault(fault.place, f"in {kind} {quoted(name)}, {fault.cause}", fault.remedy) for fault in found)


def _outside(place: str, value: float, lowest: float, highest: float) -> Iterator[Fault]:
    if not lowest <= value <= highest:
        yield Fault(place, f"{value} is out of range", f"give a value from {lowest:,.15g} to {highest:,.15g}")


def _curve_faults(curve: Sequence[Point]) -> Iterator[Fault]:
    if len(curve) < 2:
        yield Fault("demand_curve", "has fewer than two points", "give its corners from 0 MW to its end")
    if curve and curve[0].mw > 0:
        yield Fault("demand_curve[0].mw", f"the curve starts at {curve[0].mw:.15g} MW", "add a first point at 0 MW")
    for index, point in enumerate(curve):
        yield from _outside(f"demand_curve[{index}].mw", point.mw, 0, MAX_MW)
        yield from _outside(f"demand_curve[{index}].price", point.price, 0, MAX_PRICE)
    for index, (before, point) in enumerate(pairwise(curve), 1):
        if point.mw < before.mw:
            cause = f"the curve goes back from {before.mw:.15g} to {point.mw:.15g} MW"
            yield Fault(f"demand_curve[{index}].mw", cause, "list the points from left to right")
        elif point.price > before.price:
            cause = f"the curve rises from {before.price:.15g} to {point.price:.15g}"
            yield Fault(f"demand_curve[{index}].price", cause, "a demand curve may only fall or stay level")


def _id_faults(section: str, entries: Sequence[Unit | Location]) -> Iterator[Fault]:
    first: dict[str, int] = {}
    for index, entry in enumerate(entries):
        if not entry.id.strip():
            yield Fault(f"{section}[{index}].id", "is empty")
        elif first.setdefault(entry.id, index) != index:
            cause = f"{entry.id!r} is repeated from {section}[{first[entry.id]}]"
            yield Fault(f"{section}[{index}].id", cause, "give each its own id")


def _location_faults(case: Case) -> Iterator[Fault]:
    if len(case.locations) > MAX_LOCATIONS:
        yield Fault("locations", f"there are {len(case.locations):,}, and the limit is {MAX_LOCATIONS:,}")
        return
    lineages = case.lineages()
    parents = {location.id: location.parent for location in case.locations}

    def of_one(place: str, location: Location) -> Iterator[Fault]:
        line = lineages[location.id]
        yield from _outside(f"{place}.min_mw", location.min_mw, 0, MAX_MW)
        if location.parent is not None and location.parent not in parents:
            yield Fault(f"{place}.parent", f"{location.parent!r} is not a location", suggest(location.parent, parents))
        elif parents[line[-1]] == location.id:
            loop = " -> ".join((*line, location.id))
            yield Fault(f"{place}.parent", f"the parents form a loop, {loop}", "leave the outermost without a parent")
        elif len(line) > 2 and parents[line[-1]] is None and (case.method == "interim" or case.compare):
            cause = f"it is of level {len(line)}, and the interim method has levels 1 and 2 only"
            yield Fault(f"{place}.parent", cause, "use the exact method alone")

    for index, location in enumerate(case.locations):
        yield from _naming("location", location.id, of_one(f"locations[{index}]", location))


def _unit_faults(place: str, unit: Unit, locations: set[str]) -> Iterator[Fault]:
    if unit.location is not None and unit.location not in locations:
        yield Fault(f"{place}.location", f"{unit.location!r} is not a location", suggest(unit.location, locations))
    yield from _offer_faults(place, unit.offers)


def _offer_faults(unit_place: str, offers: Sequence[Offer]) -> Iterator[Fault]:
    before = None
    for index, offer in enumerate(offers):
        place = f"{unit_place}.offers[{index}]"
        if offer.mw != 0:
            yield from _outside(f"{place}.mw", offer.mw, MIN_OFFER_MW, MAX_MW)
        yield from _outside(f"{place}.price", offer.price, 0, MAX_PRICE)
        yield from _outside(f"{place}.years", offer.years, 1, MAX_YEARS)
        if offer.mw == 0:
            continue
        if before is not None and offer.price < before.price:
            cause = f"the price falls from {before.price:.15g} to {offer.price:.15g}"
            yield Fault(f"{place}.price", cause, "list a unit's offers from cheapest to dearest")
        before = offer


def _setting_faults(case: Case) -> Iterator[Fault]:
    if case.method not in ("exact", "interim"):
        yield Fault("method", f"{case.method!r} is unknown", suggest(case.method, ("exact", "interim")))
    yield from _outside("clearance_ratio", case.clearance_ratio, 0, 1)
    yield from _outside("gap", case.gap, 0, 1)
    for name, count in asdict(case.n).items():
        if count < 0:
            yield Fault(f"n.{name}", f"{count} is negative", "give a number of offers")
