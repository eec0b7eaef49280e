"""The HTML report of a replay. Its size does not depend on the length of the run."""

from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from optimiser.activation.intake.gates import iso
from optimiser.arrays import Floats
from optimiser.wording import counted
from replay.accounting.accounts import Account
from replay.accounting.summary import Books, Summary
from replay.comparing.comparison import Comparison
from replay.reporting import against, answers, tables
from replay.reporting.pages import COLOURS, MUTED, Page, Table
from replay.reporting.timeline import Series, Timeline

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MOST_LINES = 6
_MOST_ROWS = 60
_MOST_QUARTER_HOURS = 200
_TIME = "Time (UTC)"


class Report:
    """Listens to the books of the base run and of any what-if. The charts are of the last of them."""

    def __init__(self, books: Sequence[Books], comparison: Comparison, explain_arguments: Sequence[str]) -> None:
        self._compared, self._explain_arguments = against.Charts(comparison), explain_arguments
        self._timelines = [Timeline() for _ in books]
        self._timeline = self._timelines[-1]
        self._quarter_hours: list[Sequence[object]] = []
        for run_books, timeline in zip(books, self._timelines, strict=True):
            run_books.on_block.append(timeline.enter)
        self._added = answers.BidsByQuarterHour()
        books[-1].on_quarter_hour += (self._list, self._added.enter)

    def render(self, summary: Summary, files: Sequence[Path]) -> bytes:
        source = files[0].name + (f" and {counted(len(files) - 1, 'more file')}" if files[1:] else "")
        page = Page("What-if replay" if summary.base else "Replay", f"{tables.span(summary.total)}, from {source}")
        for remark in tables.remarks(summary):
            page.text(remark, warning=True)
        self._answers(page, summary)
        page.figures(tables.headlines(summary.total), decimals=0 if summary.total.cost_eur > 100_000 else 2)
        if summary.base:
            _add_table(page, tables.totals(summary))
        if checked := summary.verification:
            page.text(tables.verdict(checked), warning=bool(checked.differences))
            _add_table(page, tables.differences(checked))
        for section in (self._prices, self._corrections, self._congestion, self._savings):
            section(page)
        self._money(page, summary)
        return page.render()

    def _answers(self, page: Page, summary: Summary) -> None:
        """What was asked comes before the run as a whole."""
        if summary.against:
            self._compared.section(page, summary.against, self._explain_arguments)
        for points in tables.sweeps(summary):
            answers.sweep(page, points, summary.what_if)
        if summary.added_bids:
            answers.added_bids(page, summary, self._timeline, self._added)
        if summary.storage:
            answers.storage(page, summary, self._timeline)
        if summary.sweep or summary.added_bids or summary.against:
            page.heading("The what-if as a whole" if summary.base else "The base run" if summary.sweep else "The run")

    def _list(self, account: Account) -> None:
        if len(self._quarter_hours) <= _MOST_QUARTER_HOURS:
            self._quarter_hours.append([account.start, account.cycles, *(row[1] for row in tables.headlines(account))])

    def _prices(self, page: Page) -> None:
        timeline, series = self._timeline, self._timeline.cbmp
        page.heading("Prices")
        if not timeline.highest:
            page.text("No area had a CBMP.")
            return
        names, means = _shown(series, series.means(timeline.used))
        lines = (names, means) if len(names) <= _MOST_LINES else (["median area"], _medians(means)[:, None])
        lowest = np.fmin.reduce(series.lowest(timeline.used), axis=1)
        highest = np.fmax.reduce(series.highest(timeline.used), axis=1)
        # Spikes to the price limit would flatten the means into one line.
        apart = np.nanmax(highest) - np.nanmin(lowest) > 5 * (np.nanmax(lines[1]) - np.nanmin(lines[1]))
        page.text(
            f"Each point is the mean over {tables.duration(timeline.width_s)}. The band spans every area and cycle."
        )
        with page.chart("Cross-border marginal prices", x_label=_TIME, y_label="EUR/MWh") as axes:
            self._lines(axes, *lines)
            if not apart:
                self._band(axes, lowest, highest)
        if apart:
            with page.chart("The range of prices", x_label=_TIME, y_label="EUR/MWh", height_in=2.4) as axes:
                self._band(axes, lowest, highest)
        if len(names) > _MOST_LINES:
            self._heat_map(page, "CBMP by area", names, means, "EUR/MWh", "viridis", np.nanpercentile(means, [2, 98]))
        rows = [
            (name, high, iso(high_at), timeline.lowest[name][0], iso(timeline.lowest[name][1]))
            for name, (high, high_at) in timeline.highest.items()
        ]
        caption = "Extreme prices (EUR/MWh): for the cause of one, run aofd explain LOG --at TIME"
        page.table(["Area", "Highest", "At", "Lowest", "At"], rows, caption=caption, folded=len(rows) > _MOST_LINES)

    def _corrections(self, page: Page) -> None:
        series = self._timeline.correction_mw
        names, means = _shown(series, series.means(self._timeline.used))
        page.heading("Corrections")
        if not np.nan_to_num(means).any():
            page.text("No area exchanged any power.")
            return
        page.text("A correction is an area's net export of balancing power.")
        if len(names) <= _MOST_LINES:
            with page.chart("Corrections", x_label=_TIME, y_label="MW") as axes:
                self._lines(axes, names, means)
        else:
            most = max(1.0, float(np.nanpercentile(abs(means), 99)))
            self._heat_map(page, "Corrections by area", names, means, "MW", "RdBu_r", (-most, most))

    def _congestion(self, page: Page) -> None:
        series = self._timeline.congested
        page.heading("Congestion")
        if not series.sums(self._timeline.used).any():
            page.text("No open border was congested.")
            return
        names, shares = _shown(series, 100 * series.means(self._timeline.used))
        page.text(
            "The share of cycles in which an ATC, ramp, profile or corridor bound. A closed border is not counted."
        )
        self._heat_map(page, "Congestion by border", names, shares, "% of cycles", "Oranges", (0, 100))

    def _savings(self, page: Page) -> None:
        if not any(timeline.savings_eur.sums(timeline.used).any() for timeline in self._timelines):
            return
        page.heading("Savings")
        page.text(
            "The cost, as bid, of each area serving its own demand alone, less the cost after corrections. "
            "Power that ends or causes a shortage has no price on one side, so it is left out and counted as "
            "shortage avoided. Netting-only areas have no bids, so their own gain is left out too."
        )
        sums = [np.append(0.0, timeline.savings_eur.sums(timeline.used).cumsum()) for timeline in self._timelines]
        dates = self._timeline.dates
        with page.chart("Saved against acting alone, running total", x_label=_TIME, y_label="EUR") as axes:
            for label, total in zip(("base run", "what-if") if sums[1:] else (None,), sums, strict=True):
                axes.plot(dates, total, label=label)
        if sums[1:]:
            with page.chart("What the change saves, running total", x_label=_TIME, y_label="EUR") as axes:
                axes.plot(dates, sums[1] - sums[0], color=COLOURS[2])

    def _money(self, page: Page, summary: Summary) -> None:
        total = summary.total
        page.heading("Energy and money")
        page.text(
            f"Each TSO settles its exchanges at its own CBMP. Together they receive {total.settlement_eur:z,.2f} EUR, "
            f"and the borders earn {total.congestion_income_eur:z,.2f} EUR. Energy that crosses a border with no CBMP "
            "at one end is unpriced, and is not settled here."
        )
        _add_table(page, tables.areas(summary))
        _add_table(page, tables.borders(summary))
        if len(self._quarter_hours) <= _MOST_QUARTER_HOURS:
            header = ["Start", "Cycles", *(f"{name} ({unit})" for name, _, unit in tables.headlines(total))]
            page.table(header, self._quarter_hours, caption="Quarter-hours", folded=True)

    def _lines(self, axes: "Axes", names: Sequence[str], values: Floats) -> None:
        for name, column in zip(names, values.T, strict=True):
            axes.step(self._timeline.dates, _closed(column), where="post", label=name)

    def _band(self, axes: "Axes", lowest: Floats, highest: Floats) -> None:
        edges = self._timeline.dates, _closed(lowest), _closed(highest)
        axes.fill_between(*edges, step="post", color=MUTED, alpha=0.35, linewidth=0.5, label="lowest to highest")

    def _heat_map(
        self, page: Page, title: str, names: list[str], values: Floats, unit: str, colours: str, scale: Any
    ) -> None:
        """A row for each name, as an image: as shapes, the cells would make the page too heavy to scroll."""
        from matplotlib.dates import date2num

        if len(names) > _MOST_ROWS:
            title = f"{title}: the {_MOST_ROWS} largest of {len(names):,}"
            kept = np.sort(np.argsort(-np.nanmean(abs(values), axis=0), kind="stable")[:_MOST_ROWS])
            names, values = [names[index] for index in kept], values[:, kept]
        left, right = date2num(self._timeline.dates[[0, -1]])  # type: ignore[no-untyped-call]
        with page.drawing(title, height_in=1.3 + 0.16 * len(names)) as figure:
            axes = figure.add_subplot(xlabel=_TIME)
            extent = (left, right, len(names) - 0.5, -0.5)
            image = axes.imshow(values.T, colours, aspect="auto", interpolation="none", extent=extent)
            image.set_clim(*scale)
            axes.set_yticks(range(len(names)), [name[:30] for name in names])
            axes.xaxis_date()
            axes.grid(False)
            beyond = "both" if np.nanmin(values) < scale[0] or np.nanmax(values) > scale[1] else "neither"
            figure.colorbar(image, label=unit, extend=beyond, fraction=0.03, pad=0.01, aspect=min(40, 8 + len(names)))


def _add_table(page: Page, table: Table) -> None:
    page.show(table, folded=len(table.rows) > 2 * _MOST_ROWS)


def _shown(series: Series, values: Floats) -> tuple[list[str], Floats]:
    """The names that ever had a value, and their columns."""
    kept = np.isfinite(values).sum(axis=0) > 0
    return [name for name, column in series.names.items() if kept[column]], values[:, kept]


def _medians(values: Floats) -> Floats:
    return np.array([np.nanmedian(row) if np.isfinite(row).any() else np.nan for row in values])


def _closed(values: Floats) -> Floats:
    """With the last value again, for the right edge of its bin."""
    return np.append(values, values[-1])
