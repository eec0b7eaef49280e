"""An mFRR result as one page: prices and their reasons, bids against the need, flows, and what was rejected."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from daemon.markets.charts import Use, bid_bars, bids_against_need, use_against_limits
from daemon.markets.mfrr import tables
from optimiser.graphs import connected
from optimiser.mfrr import Bid, Case, Result
from optimiser.mfrr.case import DIRECTIONS, Direction
from optimiser.wording import counted
from replay.reporting.pages import Page, Table

_MOST_CHARTS = 12
_MOST_WARNINGS = 3
_MOST_OPEN_ROWS = 30
_ROUNDING_MW = 0.001


class _Curve(NamedTuple):
    """One direction of a set of areas that share a price."""

    areas: list[str]
    direction: Direction
    bids: list[Bid]
    """The available ones, best first."""
    need_mw: float
    activated_mw: float


def report(case: Case, result: Result) -> bytes:
    totals = tables.totals(case, result)
    sizes = ", ".join(map(counted, map(len, (case.areas, case.bids, case.needs)), ("area", "bid", "need")))
    start = f" Quarter-hour from {result.start}." if result.start else ""
    page = Page(f"mFRR {case.mode} activation", f"{sizes}.{start}" + f" {totals.title}." * (case.mode == "scheduled"))
    page.figures(
        [
            *((f"Activated {direction}", result.activated_mw[direction], "MW") for direction in DIRECTIONS),
            ("Inelastic needs unsatisfied", result.unsatisfied_mw, "MW"),
            ("Rejected in the money", result.unforeseeably_rejected_mw, "MW"),
        ],
        decimals=1,
    )
    _cautions(page, result)

    page.heading("Prices")
    _show(page, tables.price_reasons(result))
    _show(page, tables.areas(case, result))
    page.heading("Bids against the need")
    _merit_orders(page, case, result)
    _show(page, tables.needs(case, result))
    _show(page, tables.activated(case, result))
    if case.borders:
        page.heading("Flows")
        use_against_limits(page, "Flows against the ATCs", list(_uses(case, result)), limit="ATC")
        _show(page, tables.flows(case, result))
    page.heading("Rejected in the money")
    if not result.unforeseeably_rejected:
        page.text("Every available bid that is in the money is accepted in full.")
    _show(page, tables.rejected(case, result))
    _show(page, tables.unavailable(result))
    page.heading("Totals")
    _show(page, totals)
    _show(page, tables.guarantees(case, result))
    return page.render()


def _cautions(page: Page, result: Result) -> None:
    if result.status != "optimal":
        early = f"The search ended with the status {result.status}: welfare may be {result.gap:.4%} below the best."
        page.text(early, warning=True)
    for warning in result.warnings[:_MOST_WARNINGS]:
        page.text(warning, warning=True)
    more = result.warnings[_MOST_WARNINGS:]
    _show(page, Table("More warnings", ("Warning",), [(warning,) for warning in more]))
    for note in result.notes:
        page.text(note)


def _merit_orders(page: Page, case: Case, result: Result) -> None:
    curves = list(_curves(case, result))
    if not curves:
        page.text("No area has both bids and a use for them.")
        return
    page.text(
        "Areas that are joined by uncongested borders share a chart. What they activate differs from their own need "
        "by netting, by flows to and from other areas, by counter-activation and by any need that is not satisfied."
    )
    if len(curves) > _MOST_CHARTS:
        page.text(f"These are the {_MOST_CHARTS} merit orders with the most activation, of {len(curves)}.")
        curves = sorted(curves, key=lambda curve: -curve.activated_mw)[:_MOST_CHARTS]
    for curve in curves:
        bids, rejected = _near_the_margin(curve, result), result.rejection_reasons
        title = f"{curve.direction.capitalize()} bids in {', '.join(curve.areas)}"
        if len(bids) < len(curve.bids):
            title += f": the best {len(bids):,} of {len(curve.bids):,}"
        needs_mw = {"Need": curve.need_mw}
        if abs(curve.activated_mw - curve.need_mw) > _ROUNDING_MW * len(curve.bids):
            needs_mw["Activated"] = curve.activated_mw
        bids_against_need(
            page,
            title,
            (bar for b in bids for bar in bid_bars(b.mw, b.price, result.bids[b.id], in_the_money=b.id in rejected)),
            needs_mw=needs_mw,
            prices={"Price": result.price(curve.areas[0], curve.direction)},
            price_unit="EUR/MWh",
            highest_first=curve.direction == "down",
        )


def _curves(case: Case, result: Result) -> Iterator[_Curve]:
    """The merit orders that were needed, activated or passed over."""
    available = [bid for bid in case.bids if bid.mw > 0 and bid.id not in result.unavailable]
    available.sort(key=lambda bid: bid.merit)
    for areas in _uncongested_areas(case, result):
        for direction in DIRECTIONS:
            bids = [bid for bid in available if bid.direction == direction and bid.area in areas]
            need_mw = sum(need.mw for need in case.needs if need.direction == direction and need.area in areas)
            activated_mw = sum(result.bids[bid.id] for bid in bids)
            if bids and (need_mw or activated_mw or any(bid.id in result.rejection_reasons for bid in bids)):
                yield _Curve(areas, direction, bids, need_mw, activated_mw)


def _uncongested_areas(case: Case, result: Result) -> list[list[str]]:
    number = {area: position for position, area in enumerate(case.areas)}
    links = [
        (number[border.source], number[border.sink])
        for border in case.borders
        if -border.backward_mw + _ROUNDING_MW < result.flows[border.id] < border.forward_mw - _ROUNDING_MW
        and all(result.price(border.source, way) == result.price(border.sink, way) for way in DIRECTIONS)
    ]
    labels = connected(len(case.areas), *np.array(links, dtype=np.intp).reshape(-1, 2).T)
    return [[area for area in case.areas if labels[number[area]] == label] for label in sorted(set(labels))]


def _near_the_margin(curve: _Curve, result: Result) -> list[Bid]:
    """The merit order up to a little beyond the need and the price. Its long dear tail would flatten the rest."""
    offered_mw = np.cumsum([bid.mw for bid in curve.bids])
    touched = [bool(result.bids[bid.id]) or bid.id in result.rejection_reasons for bid in curve.bids]
    reach_mw = offered_mw[touched].max(initial=curve.need_mw)
    return curve.bids[: int(np.searchsorted(offered_mw, 1.5 * reach_mw)) + 5]


def _uses(case: Case, result: Result) -> Iterator[Use]:
    """Each border in the direction of its flow, or in both if it has none."""
    for border in case.borders:
        mw = result.flows[border.id]
        if mw >= 0:
            yield Use(f"{border.source} \u2192 {border.sink}", mw, border.forward_mw)
        if mw <= 0:
            yield Use(f"{border.sink} \u2192 {border.source}", -mw, border.backward_mw)


def _show(page: Page, table: Table) -> None:
    folded = len(table.rows) > _MOST_OPEN_ROWS
    page.show(table._replace(title=f"{table.title}: {len(table.rows):,}") if folded else table, folded=folded)
