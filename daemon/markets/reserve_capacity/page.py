"""A reserve capacity result as one page: prices and their reasons, bids against the need, and the reservations."""

from collections import defaultdict
from dataclasses import dataclass, field

from daemon.markets.charts import Bar, Use, bid_bars, bids_against_need, draw_steps, use_against_limits
from daemon.markets.reserve_capacity import tables
from daemon.markets.reserve_capacity.tables import DIRECTIONS
from optimiser.reserve_capacity import Case, Result
from optimiser.reserve_capacity.case import zone_names
from replay.reporting.pages import COLOURS, MUTED, Page

_MOST_MERIT_ORDERS = 24
_ROUTINE_REMARKS = ("has been cleared.", "Optimal solution has been found.")


@dataclass
class _Cell:
    """One zone, direction and hour."""

    price: float = 0.0
    why: str = ""
    demand_mw: float = 0.0
    net_export_mw: float = 0.0
    accepted_mw: float = 0.0
    bars: list[Bar] = field(default_factory=list)


_Day = dict[tuple[str, int], list[_Cell]]
"""The hours of each zone and direction."""


def render_page(case: Case, result: Result) -> bytes:
    page = Page("Reserve capacity", f"Auction {case.id}" if case.id != "" else "")
    if result.total_cost is None:
        page.text(f"{result.status}: {' '.join(result.log)}", warning=True)
        return page.render()
    accepted = sum(any(point.accepted_volume for point in bid.points) for bid in result.bids)
    figures = [("Status", result.status), ("Total cost", result.total_cost, "EUR"), ("Gap", tables.gap(result))]
    page.figures([*figures, ("Accepted bids", accepted, f"of {len(result.bids):,}")], decimals=2)
    for remark in result.log:
        if not remark.endswith(_ROUTINE_REMARKS):
            page.text(remark, warning=True)

    day = _lay_out(case, result)
    in_use = [code for code in DIRECTIONS if any(_is_active(day[zone, code]) for zone in zone_names(case))]
    page.heading("Prices")
    for code in in_use:
        _draw_prices(page, case, day, code)
        page.show(tables.prices(case, result, code), folded=True)
    page.show(tables.price_reasons(case, result))

    page.heading("Bids against the need")
    for code in in_use:
        _draw_volumes(page, case, day, code)
    page.show(tables.volumes(case, result))
    _draw_merit_orders(page, case, day)

    if uses := _reservations(case, result):
        page.heading("Reservations against their limits")
        use_against_limits(page, "Each line in its fullest hour", uses, used="Reserved", limit="Capacity")
        page.show(tables.exchanges(case, result))

    rejections = tables.rejections(case, result)
    page.heading(rejections.title)
    if rejections.rows:
        page.text("These bids ask less than their zone's price, and were not accepted in full.")
        page.table(rejections.header, rejections.rows)
    else:
        page.text("Every bid that asks less than its zone's price was accepted in full.")
    return page.render()


def _lay_out(case: Case, result: Result) -> _Day:
    hours = range(case.config.number_of_hours)
    day = {(str(zone), code): [_Cell() for _ in hours] for code in DIRECTIONS for zone in case.zone_ids}
    for zone in result.bidding_zone_results:
        day[str(zone.bidding_zone), zone.direction][zone.hour - 1].price = zone.clearing_price
    for reason in result.price_reasons:
        day[str(reason.bidding_zone), reason.direction][reason.hour - 1].why = reason.text
    for entry in case.bidding_zone_demands:
        day[str(entry.bidding_zone), entry.direction][entry.hour - 1].demand_mw = entry.demand
    for line in result.transfer_capacities:
        day[str(line.bidding_zone_out), line.direction][line.hour - 1].net_export_mw += line.reserved_capacity
        day[str(line.bidding_zone_in), line.direction][line.hour - 1].net_export_mw -= line.reserved_capacity
    passed_over = {(each.id, hour) for each in result.rejected_in_the_money for hour in each.hours}
    for bid, accepted in zip(case.bids, result.bids, strict=True):
        for point, taken in zip(bid.points, accepted.points, strict=True):
            cell = day[str(bid.bidding_zone), bid.direction][point.hour - 1]
            in_the_money = (bid.id, point.hour) in passed_over
            cell.bars += bid_bars(point.volume, bid.price, taken.accepted_volume, in_the_money=in_the_money)
            cell.accepted_mw += taken.accepted_volume
    return day


def _is_active(cells: list[_Cell]) -> bool:
    return any(cell.bars or cell.demand_mw or cell.price for cell in cells)


def _hour_edges(case: Case) -> list[float]:
    return [hour + 0.5 for hour in range(case.config.number_of_hours + 1)]


def _draw_prices(page: Page, case: Case, day: _Day, direction: int) -> None:
    prices = [(name, [cell.price for cell in day[zone, direction]]) for zone, name in zone_names(case).items()]
    with page.chart(f"Clearing price, {DIRECTIONS[direction]}", x_label="Hour", y_label="EUR/MW") as axes:
        draw_steps(axes, prices)
        axes.update_datalim([(1, 0)])
        axes.autoscale_view()


def _draw_volumes(page: Page, case: Case, day: _Day, direction: int) -> None:
    by_hour = list(zip(*(day[zone, direction] for zone in zone_names(case)), strict=True))
    offered_mw = [sum(bar.mw for cell in cells for bar in cell.bars) for cells in by_hour]
    accepted_mw = [sum(cell.accepted_mw for cell in cells) for cells in by_hour]
    demand_mw = [sum(cell.demand_mw for cell in cells) for cells in by_hour]
    with page.chart(f"All zones, {DIRECTIONS[direction]}", x_label="Hour", y_label="MW", height_in=2.6) as axes:
        axes.stairs(offered_mw, _hour_edges(case), fill=True, color=MUTED, alpha=0.4, label="Offered")
        axes.stairs(accepted_mw, _hour_edges(case), fill=True, color=COLOURS[0], label="Accepted")
        axes.stairs(demand_mw, _hour_edges(case), baseline=None, color="black", linewidth=1.5, label="Demand")
        axes.locator_params(axis="x", integer=True, min_n_ticks=1)


def _draw_merit_orders(page: Page, case: Case, day: _Day) -> None:
    """A day has hundreds of merit orders, so each zone and direction shows that of its dearest hour."""
    dearest = []
    for (zone, code), cells in day.items():
        if hours := [hour for hour, cell in enumerate(cells) if cell.bars]:
            hour = max(hours, key=[cell.price for cell in cells].__getitem__)
            dearest.append((zone, code, hour + 1, cells[hour]))
    if len(dearest) > _MOST_MERIT_ORDERS:
        page.text(f"The dearest {_MOST_MERIT_ORDERS} of {len(dearest):,} zones and directions are drawn.")
        dearest = sorted(dearest, key=lambda entry: -entry[-1].price)[:_MOST_MERIT_ORDERS]
    if any(bid.block for bid in case.bids):
        page.text("A block counts as in the money only if it is so over all its hours together.")
    names = zone_names(case)
    for zone, code, hour, cell in dearest:
        needs_mw = {"Demand": cell.demand_mw}
        if abs(cell.net_export_mw) > 5e-4:
            label = "Demand and exports" if cell.net_export_mw > 0 else "Demand less imports"
            needs_mw[label] = cell.demand_mw + cell.net_export_mw
        title = f"Bids of {names[zone]}, {DIRECTIONS[code]}, in hour {hour}, its dearest"
        prices = {"Clearing price": cell.price}
        bids_against_need(page, title, cell.bars, needs_mw=needs_mw, prices=prices, price_unit="EUR/MW")
        page.text(cell.why)


def _reservations(case: Case, result: Result) -> list[Use]:
    """Up reserve along a line and down reserve against it share one reservation."""
    reserved_mw: dict[tuple[str, str, int], float] = defaultdict(float)
    for sent in result.transfer_capacities:
        provider, receiver = str(sent.bidding_zone_out), str(sent.bidding_zone_in)
        key = (provider, receiver, sent.hour) if sent.direction == 1 else (receiver, provider, sent.hour)
        reserved_mw[key] = max(reserved_mw[key], sent.reserved_capacity)
    names = zone_names(case)
    by_line: dict[tuple[str, str], list[Use]] = defaultdict(list)
    for line in case.transfer_capacities:
        out, into = str(line.bidding_zone_out), str(line.bidding_zone_in)
        if (mw := reserved_mw[out, into, line.hour]) or line.capacity:
            by_line[out, into].append(Use(f"{names[out]} to {names[into]}, hour {line.hour}", mw, line.capacity))
    return [max(uses, key=lambda use: use.mw / max(use.limit_mw, 5e-4)) for uses in by_line.values()]
