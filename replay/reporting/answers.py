"""The parts of a report that answer a question: what added bids and stores earn, and what a sweep shows."""

from collections.abc import Sequence

import numpy as np

from replay.accounting.accounts import Account
from replay.accounting.summary import Summary, SweepPoint
from replay.reporting import tables
from replay.reporting.pages import COLOURS, DOWN, UP, Page
from replay.reporting.timeline import Timeline

_TIME = "Time (UTC)"
_MOST_STORES = 6
_MOST_ROWS = 1000


class BidsByQuarterHour:
    """The rows of the bids that were selected, for as long as they fit a page."""

    def __init__(self) -> None:
        self.rows: list[Sequence[object]] = []

    def enter(self, account: Account) -> None:
        for name, bid in account.added_bids.items():
            if bid.active_cycles and len(self.rows) <= _MOST_ROWS:
                self.rows.append((account.start, name, bid.mwh, bid.revenue_eur, bid.active_cycles))


def added_bids(page: Page, summary: Summary, timeline: Timeline, quarter_hours: BidsByQuarterHour) -> None:
    bids = summary.added_bids.values()
    page.heading("Added bids")
    revenue_eur, mwh = sum(bid.revenue_eur for bid in bids), sum(bid.mwh for bid in bids)
    page.figures([("Revenue", revenue_eur, "EUR"), ("Energy selected", mwh, "MWh")], decimals=2)
    page.text(tables.ABOUT_REVENUE)
    page.show(tables.added_bids(summary))
    earned = np.vstack([np.zeros(2), timeline.revenue_eur.sums(timeline.used).cumsum(axis=0)])
    with page.chart("Revenue, running total", x_label=_TIME, y_label="EUR") as axes:
        for name, column, colour in zip(timeline.revenue_eur.names, earned.T, (UP, DOWN), strict=True):
            if earned.any(axis=0).all():
                axes.plot(timeline.dates, column, label=name, color=colour)
        axes.plot(timeline.dates, earned.sum(axis=1), label="all added bids", color=COLOURS[2], linewidth=2)
    if len(quarter_hours.rows) > _MOST_ROWS:
        page.text("The revenue by quarter-hour is too long for this page. Write it with --quarter-hours.")
    elif quarter_hours.rows:
        header = ["Start", "Bid", "Energy (MWh)", "Revenue (EUR)", "Active cycles"]
        page.table(header, quarter_hours.rows, caption="Added bids by quarter-hour", folded=len(quarter_hours.rows) > 8)


def storage(page: Page, summary: Summary, timeline: Timeline) -> None:
    page.heading("Storage")
    page.show(tables.storage(summary))
    series = timeline.charge_mwh
    # A point stands at the end of its cycles, after the first state of charge.
    first = [summary.storage[name].initial_mwh for name in series.names]
    means, lowest, highest = (
        np.vstack([first, part(timeline.used)]) for part in (series.means, series.lowest, series.highest)
    )
    with page.chart("State of charge", x_label=_TIME, y_label="MWh") as axes:
        for name, column in list(series.names.items())[:_MOST_STORES]:
            [line] = axes.plot(timeline.dates, means[:, column], label=name)
            edges = lowest[:, column], highest[:, column]
            axes.fill_between(timeline.dates, *edges, color=line.get_color(), alpha=0.25, linewidth=0)
        axes.axhline(0, color=COLOURS[-1], linewidth=0.8, zorder=1)
    page.text(tables.ABOUT_STORAGE)


def sweep(page: Page, points: list[SweepPoint], what_if: list[str]) -> None:
    """The points are those of one border or one bid. Each has the changes of the `what_if` too."""
    name, of_border = points[0].id, points[0].kind == "atc"
    page.heading(f"What capacity on {name} is worth" if of_border else f"What {name} earns at each price")
    if what_if:
        page.text(f"Each value is run by itself, on top of the what-if: {'; '.join(what_if)}.")
    curves = {"EUR": [point.savings_eur if of_border else point.revenue_eur for point in points]}
    titles = {"EUR": "Savings over the base run" if of_border else "Revenue"}
    if of_border and any(point.shortage_avoided_mwh for point in points):
        curves["MWh"] = [point.shortage_avoided_mwh for point in points]
        titles["MWh"] = "Shortage avoided over the base run, which the savings leave out"
    places = np.array([point.value for point in points])
    relative = {point.label.lstrip("/").startswith(("+", "-")) for point in points if point.value}
    if of_border and (len(relative) > 1 or len(set(places)) < len(points)):
        # Additions and whole capacities share no scale.
        places = np.arange(len(points))
    labels = [point.label for point in points]
    if of_border and not what_if and relative == {True} and places.all():
        # The base run is the curve's origin.
        places, labels = np.append(places, 0), [*labels, "base run"]
        curves = {unit: [*values, 0.0] for unit, values in curves.items()}
    order = np.argsort(places)
    x_label = "ATC (MW)" if of_border else "Price of the bid (EUR/MWh)"
    for unit, values in curves.items():
        with page.chart(titles[unit], x_label=x_label, y_label=unit) as axes:
            axes.plot(places[order], np.array(values)[order], marker="o")
            axes.axhline(0, color=COLOURS[-1], linewidth=0.8)
            axes.margins(x=0.03)
            if len(points) <= 20:
                axes.set_xticks(places, labels)
    page.show(tables.sweep(points))
