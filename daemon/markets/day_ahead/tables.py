"""The tables of a day-ahead result, which the terminal and the report both show.

Quantities are sums over the day, each period's times its length in hours.
"""

from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from optimiser.arrays import Floats
from optimiser.day_ahead import Case, Result
from optimiser.day_ahead.case import Generator, Load
from optimiser.day_ahead.result import BindingBranch, BindingGradient, CongestedLink, PriceReason, ReserveResult, Series
from optimiser.wording import spans
from replay.reporting.pages import Cell, Table


def headline(result: Result) -> list[tuple[str, float]]:
    figures = {"Welfare": result.welfare, "Bid cost": result.bid_cost, "Congestion income": result.congestion_income}
    figures |= {f"{name.capitalize()} cost": reserve.cost for name, reserve in result.reserves.items()}
    return [(label, money) for label, money in figures.items() if money is not None]


def zones(case: Case, result: Result) -> Table:
    sold, bought = result.generation, result.consumption
    if case.order_book is None:
        sold = by_zone(case, case.generators, sold, block_volumes(case, result, "sell"))
        bought = by_zone(case, case.loads, bought, block_volumes(case, result, "buy"))
    rows: list[list[Cell]] = []
    for zone, row in result.prices.items():
        volumes = (_total(result, series[zone]) for series in (sold, bought, result.net_positions))
        rows.append([zone, min(row), sum(row) / len(row), max(row), *volumes])
    title = "Energy, in EUR/MWh and MWh" if case.order_book else "Energy"
    return Table(title, ["Zone", "Lowest price", "Mean price", "Highest price", "Sold", "Bought", "Net position"], rows)


def reasons(result: Result, most: int | None = None) -> Table:
    """Of more than `most` rows, the highest and lowest price are kept, and then those that no bid sets."""
    rows = _reason_rows(result.prices, result.price_reasons)
    title = "Why each price is what it is"
    if most is not None and len(rows) > most:
        ranked = sorted(range(len(rows)), key=lambda at: rows[at].price)
        ranked = [
            ranked[0],
            ranked[-1],
            *sorted(ranked[1:-1], key=lambda at: (rows[at].rule == "bid", -rows[at].price)),
        ]
        title += f": {most} of {len(rows):,} reasons, the unusual ones for choice; --json and --out give all"
        rows = [rows[at] for at in sorted(ranked[:most])]
    return Table(title, ["Periods", "Zones", "Price", "Reason"], [row[:4] for row in rows])


def reserve_reasons(name: str, reserve: ReserveResult) -> Table:
    rows = [row[:4] for row in _reason_rows(reserve.prices, reserve.price_reasons)]
    return Table(f"Why each price of {name} reserve is what it is", ["Periods", "Zones", "Price", "Reason"], rows)


class _ReasonRow(NamedTuple):
    periods: str
    zones: str
    price: float
    text: str
    rule: str


def _reason_rows(
    prices: Mapping[str, Sequence[float | None]], why: Mapping[str, Sequence[PriceReason | None]]
) -> list[_ReasonRow]:
    """Zones and periods with one price for one reason share a row."""
    periods_of = defaultdict(list)
    for period, in_period in enumerate(zip(*why.values(), strict=True)):
        zones_of = defaultdict(list)
        for zone, reason in zip(why, in_period, strict=True):
            if reason and (price := prices[zone][period]) is not None:
                zones_of[price, reason.text, reason.rule].append(zone)
        for cause, zones in zones_of.items():
            periods_of["all" if len(zones) == len(why) > 1 else ", ".join(zones), cause].append(period + 1)
    return [_ReasonRow(spans(periods), zones, *cause) for (zones, cause), periods in periods_of.items()]


def _total(result: Result, values: Iterable[float]) -> float:
    return sum(values) * result.period_minutes / 60


def prices(result: Result) -> Table:
    rows = [[period, *row] for period, row in enumerate(zip(*result.prices.values(), strict=True), 1)]
    return Table("Prices by period", ["Period", *(f"Zone {zone}" for zone in result.prices)], rows)


def units(case: Case, result: Result) -> Table:
    zone = {bus.id: bus.zone for bus in case.buses}
    rows: list[list[Cell]] = []
    for unit in case.generators:
        sold = result.generation[unit.id]
        income = np.multiply(sold, result.prices[zone[unit.bus]]).tolist()
        rows.append([unit.id, zone[unit.bus], _total(result, sold), _total(result, income)])
    return Table("Sales by unit", ["Unit", "Zone", "Sold", "Income"], rows)


def removals(result: Result) -> Table:
    rows: list[list[Cell]] = [[row.unit, row.income, row.minimum_income] for row in result.removals]
    return Table("Units removed, in order", ["Unit", "Income", "Minimum income"], rows)


def blocks(case: Case, result: Result) -> Table:
    rows: list[list[Cell]] = []
    for order in case.blocks:
        block = result.blocks[order.id]
        if block.accepted:
            state = "accepted" if block.ratio == 1 else f"accepted at {100 * block.ratio:.3g}%"
            state += ", its loss covered by its descendants" if block.surplus < -0.01 else ""
        elif block.paradoxically_rejected:
            state = "paradoxically rejected"
        else:
            state = "rejected, as its parent or group leaves no room" if block.surplus > 0 else "rejected"
        quantity = _total(result, order.quantities)
        rows.append([order.id, order.zone, order.side, order.price, quantity, block.surplus, state])
    return Table("Block orders", ["Block", "Zone", "Side", "Price", "Quantity", "Surplus", "Outcome"], rows)


def branches(result: Result) -> Table:
    if not any(row.outage for row in result.binding_branches):
        intact = (((row.branch, row.direction, row.ram), row) for row in result.binding_branches)
        return _limits("Binding branches", ["Branch", "Direction", "RAM"], intact)
    rows = (((row.branch, row.direction, row.outage, row.ram), row) for row in result.binding_branches)
    return _limits("Binding branches", ["Branch", "Direction", "Under outage", "RAM"], rows)


def links(result: Result) -> Table:
    rows = (
        ((row.link, row.direction if row.capacity >= 0 else f"{row.direction}, forced the other way"), row)
        for row in result.congested_links
    )
    return _limits("Congested links", ["Link", "Direction"], rows)


def gradients(result: Result) -> Table:
    rows = (((row.unit, row.direction, row.limit), row) for row in result.binding_gradients)
    return _limits("Binding load gradients", ["Unit", "Direction", "Limit"], rows)


def _limits(
    title: str,
    header: Sequence[str],
    binding: Iterable[tuple[tuple[Cell, ...], BindingBranch | CongestedLink | BindingGradient]],
) -> Table:
    """A row for each limit that ever binds, the costliest first."""
    shadow_prices = defaultdict(list)
    for limit, row in binding:
        shadow_prices[limit].append(row.shadow_price)
    ranked = sorted(shadow_prices.items(), key=lambda item: -sum(item[1]))
    rows: list[list[Cell]] = [[*limit, len(row), sum(row) / len(row), max(row)] for limit, row in ranked]
    return Table(title, [*header, "Periods", "Mean shadow price", "Highest"], rows)


def flows(result: Result) -> Table:
    rows = [[period, *row] for period, row in enumerate(zip(*result.flows.values(), strict=True), 1)]
    return Table("Flows by period, in MW", ["Period", *result.flows], rows)


def reserve(case: Case, result: Result, name: str) -> Table:
    reserve = result.reserves[name]
    rows: list[list[Cell]] = []
    for zone, bought in by_zone(case, case.generators, reserve.accepted).items():
        highest = max((price for price in reserve.prices[zone] if price is not None), default=None)
        rows.append([zone, _total(result, bought), _total(result, reserve.shortfall[zone]), highest])
    return Table(f"{name.capitalize()} reserve", ["Zone", "Bought", "Shortfall", "Highest price"], rows)


def by_zone(case: Case, units: Sequence[Generator | Load], series: Series, start: Floats | None = None) -> Series:
    zone, names = {bus.id: bus.zone for bus in case.buses}, case.zones
    sums = dict(zip(names, np.zeros((len(names), case.periods)) if start is None else start.copy(), strict=True))
    for unit in units:
        sums[zone[unit.bus]] += series[unit.id]
    return {name: row.tolist() for name, row in sums.items()}


def block_volumes(case: Case, result: Result, side: str) -> Floats:
    """The accepted blocks of one side, by zone and period."""
    names = case.zones
    volumes = np.zeros((len(names), case.periods))
    for block in case.blocks:
        if block.side == side:
            volumes[names.index(block.zone)] += np.multiply(block.quantities, result.blocks[block.id].ratio)
    return volumes
