"""All that can be wrong with a case. A fault is placed by table, row and column, so a reader can name its file's."""

import math
from collections import Counter, defaultdict
from collections.abc import Callable, Collection, Iterator, Sequence
from typing import NamedTuple

from optimiser.day_ahead.case import Bid, Case, EnergyMarket
from optimiser.errors import InputError, suggest
from optimiser.files.faults import Faults, quoted

LARGEST = 1e9
"""Beyond this, the solver's tolerances no longer tell prices or quantities apart."""

_LEAST_REACTANCE = 1e-12


class Flaw(NamedTuple):
    """`table` is a path in the case, such as `energy.offers.prices`. A column that is a number is a period."""

    table: str
    row: int | None
    column: str | int | None
    cause: str
    remedy: str = ""

    def place(self) -> str:
        row = "" if self.row is None else f"[{self.row}]"
        column = f", period {self.column}" if isinstance(self.column, int) else f".{self.column}" if self.column else ""
        return self.table + row + column


def validate(case: Case, give_way: Callable[[], None]) -> None:
    faults = Faults()
    for flaw in flaws(case, give_way):
        faults.add(flaw.place(), flaw.cause, flaw.remedy)
    if faults:
        raise InputError(faults)


def flaws(case: Case, give_way: Callable[[], None] = lambda: None) -> Iterator[Flaw]:
    if case.energy is None and not case.reserves:
        yield Flaw("energy", None, None, "there is no market to clear", "give energy, secondary or tertiary")
    if case.periods < 1:
        yield Flaw("periods", None, None, "there is no period to clear")
        return
    if not case.buses:
        yield Flaw("buses", None, None, "there is no bus")
        return
    buses = {bus.id for bus in case.buses}
    yield from _repeated("buses", "id", [bus.id for bus in case.buses])
    for table, units in (("generators", case.generators), ("loads", case.loads)):
        yield from _repeated(table, "id", [unit.id for unit in units])
        yield from _unknown(table, "bus", "bus", [unit.bus for unit in units], buses)

    if case.energy is not None:
        for family in (_slack, _shift_keys, _branches, _islands, _complex_conditions):
            give_way()
            yield from family(case)
        yield from _energy(case, case.energy, give_way)
    for name, market in case.reserves.items():
        table, zones = f"{name}.requirements", [requirement.zone for requirement in market.requirements]
        yield from _repeated(table, "zone", zones)
        yield from _unknown(table, "zone", "zone", zones, case.zones)
        yield from _series(table, [item.quantities for item in market.requirements], case.periods, 0, give_way)
        if case.energy is None:
            yield from _bids(case, f"{name}.offers", "generator", market.offers, give_way)


def _slack(case: Case) -> Iterator[Flaw]:
    rows = [row for row, bus in enumerate(case.buses) if bus.slack]
    if not rows:
        yield Flaw("buses", None, "slack", "no bus is the slack bus", "mark one with 1")
    for row in rows[1:]:
        yield Flaw("buses", row, "slack", f"bus {quoted(case.buses[rows[0]].id)} is the slack bus already", "keep one")


def _shift_keys(case: Case) -> Iterator[Flaw]:
    weighted = {bus.zone for bus in case.buses if bus.gsk != 0}
    for row, bus in enumerate(case.buses):
        yield from _number("buses", row, "gsk", bus.gsk, 0)
        if bus.zone not in weighted:
            weighted.add(bus.zone)
            yield Flaw("buses", row, "gsk", f"every shift key of zone {quoted(bus.zone)} is zero", "give one a weight")


def _branches(case: Case) -> Iterator[Flaw]:
    buses = {bus.id for bus in case.buses}
    yield from _repeated("branches", "id", [branch.id for branch in case.branches])
    yield from _unknown("branches", "bus0", "bus", [branch.bus0 for branch in case.branches], buses)
    yield from _unknown("branches", "bus1", "bus", [branch.bus1 for branch in case.branches], buses)
    for row, branch in enumerate(case.branches):
        if branch.bus0 == branch.bus1:
            yield Flaw("branches", row, "bus1", f"the branch starts and ends at bus {quoted(branch.bus1)}")
        if abs(branch.x) < _LEAST_REACTANCE:
            remedy = "give it a small one, or merge its two buses"
            yield Flaw("branches", row, "x", f"branch {quoted(branch.id)} has zero reactance", remedy)
        for column, least in (("x", -1e15), ("s_nom", 0), ("f_ref", -1e15), ("fav", -1e15), ("frm", 0)):
            if not least <= (value := getattr(branch, column)) <= 1e15:
                yield from _number("branches", row, column, value, least, 1e15)


def _islands(case: Case) -> Iterator[Flaw]:
    """Each part of the grid but the largest."""
    neighbours = defaultdict(list)
    for branch in case.branches:
        neighbours[branch.bus0].append(branch.bus1)
        neighbours[branch.bus1].append(branch.bus0)
    row_of = {bus.id: row for row, bus in enumerate(case.buses)}
    if not neighbours.keys() <= row_of.keys():
        # A misspelt bus is a fault already, and would show as an island too.
        return
    parts, seen = [], set()
    for bus in row_of:
        if bus not in seen:
            seen.add(bus)
            parts.append(part := [bus])
            for member in part:
                part += (fresh := [other for other in dict.fromkeys(neighbours[member]) if other not in seen])
                seen.update(fresh)
    parts.remove(max(parts, key=lambda part: (len(part), any(case.buses[row_of[bus]].slack for bus in part))))
    for part in parts:
        names = ", ".join(map(quoted, part[:8])) + (f" and {len(part) - 8} more" if len(part) > 8 else "")
        cause = f"bus {names} is an island" if len(part) == 1 else f"buses {names} form an island"
        yield Flaw("buses", row_of[part[0]], "id", cause, "add a branch to the rest of the grid")


def _complex_conditions(case: Case) -> Iterator[Flaw]:
    for row, unit in enumerate(case.generators):
        if unit.lgc:
            yield from _number("generators", row, "r_up", unit.r_up, 0, 1e15)
            yield from _number("generators", row, "r_down", unit.r_down, 0, 1e15)
        if unit.mic:
            yield from _number("generators", row, "fixed_cost", unit.fixed_cost, -1e15, 1e15)
            yield from _number("generators", row, "variable_cost", unit.variable_cost, -LARGEST)


def _energy(case: Case, market: EnergyMarket, give_way: Callable[[], None]) -> Iterator[Flaw]:
    if not market.offers and not market.demands:
        yield Flaw("energy.offers.quantities", None, None, "no generator or load has a bid")
    yield from _bids(case, "energy.offers", "generator", market.offers, give_way)
    yield from _bids(case, "energy.demands", "load", market.demands, give_way)
    table, blocks = "energy.blocks", market.blocks
    yield from _repeated(table, "id", [block.id for block in blocks])
    yield from _unknown(table, "zone", "zone", [block.zone for block in blocks], case.zones)
    yield from _series(table, [block.quantities for block in blocks], case.periods, 0, give_way)
    for row, block in enumerate(blocks):
        yield from _number(table, row, "price", block.price, -LARGEST)
        if block.side not in ("sell", "buy"):
            yield Flaw(table, row, "side", f"{quoted(block.side)} is neither sell nor buy")
        if not any(block.quantities):
            yield Flaw(table, row, "id", f"block {quoted(block.id)} has no quantity in any period")


def _bids(case: Case, table: str, kind: str, bids: Sequence[Bid], give_way: Callable[[], None]) -> Iterator[Flaw]:
    ids, units = [bid.id for bid in bids], case.loads if kind == "load" else case.generators
    yield from _repeated(f"{table}.quantities", "id", ids)
    yield from _unknown(f"{table}.quantities", "id", kind, ids, {unit.id for unit in units})
    yield from _series(f"{table}.prices", [bid.prices for bid in bids], case.periods, -LARGEST, give_way)
    yield from _series(f"{table}.quantities", [bid.quantities for bid in bids], case.periods, 0, give_way)


def _series(
    table: str, rows: Sequence[Sequence[float]], periods: int, least: float, give_way: Callable[[], None]
) -> Iterator[Flaw]:
    for row, values in enumerate(rows):
        give_way()
        if len(values) != periods:
            yield Flaw(table, row, None, f"has {len(values)} periods, but the case has {periods}")
        elif not (math.isfinite(sum(values)) and least <= min(values) and max(values) <= LARGEST):
            for period, value in enumerate(values, 1):
                yield from _number(table, row, period, value, least)


def _number(
    table: str, row: int, column: str | int, value: float, least: float, most: float = LARGEST
) -> Iterator[Flaw]:
    if math.isnan(value):
        yield Flaw(table, row, column, "needs a number")
    elif value < least:
        yield Flaw(table, row, column, f"{value:g} is negative" if least == 0 else f"{value:g} is below {least:g}")
    elif value > most:
        yield Flaw(table, row, column, f"{value:g} is above {most:g}")


def _repeated(table: str, column: str, ids: Sequence[str]) -> Iterator[Flaw]:
    seen: Counter[str] = Counter()
    for row, name in enumerate(ids):
        seen[name] += 1
        if seen[name] > 1:
            yield Flaw(table, row, column, f"{quoted(name)} is listed more than once", "keep one row for it")


def _unknown(table: str, column: str, kind: str, names: Sequence[str], known: Collection[str]) -> Iterator[Flaw]:
    for row, name in enumerate(names):
        if name not in known:
            yield Flaw(table, row, column, f"unknown {kind} {quoted(name)}", suggest(name, known))
