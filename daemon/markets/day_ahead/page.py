"""A day-ahead result as one HTML page: prices and their reasons, curves or dispatch, congestion and reserves."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from daemon.markets.charts import draw_steps
from daemon.markets.day_ahead import tables
from daemon.markets.day_ahead.curves import add_curves
from optimiser.arrays import Floats
from optimiser.day_ahead import Case, Result
from optimiser.wording import counted
from replay.reporting.pages import COLOURS, MUTED, Page, Table

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MOST_LAYERS = 2 * len(COLOURS)
_MOST_LIMITS = 25
_MOST_UNFOLDED = 100
_MOST_WARNINGS = 3


def report(case: Case, result: Result) -> bytes:
    sizes = (
        f"{counted(case.periods, 'period')} of {result.period_minutes:g} minutes, {counted(len(case.zones), 'zone')}"
    )
    if book := case.order_book:
        sizes += f", {counted(len(book.orders), 'order')}, {counted(len(book.blocks), 'block')}. Money is in EUR."
    else:
        sizes += f", {counted(len(case.generators), 'generator')}. All is in the units of the input files."
    page = Page("Day-ahead market", sizes)
    page.figures((_short(*figure) for figure in tables.headline(result)), decimals=2)
    warnings = [warning[0].upper() + warning[1:] for warning in result.warnings]
    for warning in warnings[:_MOST_WARNINGS]:
        page.text(warning, warning=True)
    more = [[warning] for warning in warnings[_MOST_WARNINGS:]]
    page.show(Table(f"More warnings: {len(more)}", ["Warning"], more), folded=True)
    if book:
        _prices(page, case, result)
        add_curves(page, case, book, result)
        page.show(tables.blocks(case, result), folded=len(result.blocks) > 20)
        _congested_links(page, result)
    elif case.energy is not None:
        _prices(page, case, result)
        _dispatch(page, case, result)
        _binding_branches(page, result)
    for name in result.reserves:
        _reserve(page, case, result, name)
    return page.render()


def _short(label: str, money: float) -> tuple[str, float, str]:
    size, unit = (1e9, "billion") if abs(money) >= 1e9 else (1e6, "million") if abs(money) >= 1e6 else (1, "")
    return label, money / size, unit


def _prices(page: Page, case: Case, result: Result) -> None:
    page.heading("Prices")
    with page.chart("Price by zone", x_label="Period", y_label="EUR/MWh" if case.order_book else "Price") as axes:
        draw_steps(axes, _named(result.prices, "Zone "))
    page.show(tables.zones(case, result))
    page.show(tables.prices(result), folded=True)
    reasons = tables.reasons(result)
    page.show(reasons, folded=len(reasons.rows) > _MOST_UNFOLDED)


def _dispatch(page: Page, case: Case, result: Result) -> None:
    page.heading("Dispatch")
    by_unit = sum(map(any, result.generation.values())) <= _MOST_LAYERS
    layers = result.generation if by_unit else tables.by_zone(case, case.generators, result.generation)
    with page.chart(f"Energy sold by {'unit' if by_unit else 'zone'}", x_label="Period", y_label="Quantity") as axes:
        sold_blocks = tables.block_volumes(case, result, "sell").sum(axis=0).tolist()
        _stack(axes, [*_named(layers, "" if by_unit else "Zone "), ("Block orders", sold_blocks)])
    page.show(tables.removals(result))
    page.show(tables.blocks(case, result), folded=len(result.blocks) > 20)
    page.show(tables.gradients(result), folded=True)
    page.show(tables.units(case, result), folded=True)


def _binding_branches(page: Page, result: Result) -> None:
    _net_positions(page, result, "Quantity")
    shadow_prices = [
        (
            f"{row.branch[:30]} {row.direction}" + (f", {row.outage[:30]} out" if row.outage else ""),
            row.period,
            row.shadow_price,
        )
        for row in result.binding_branches
    ]
    _shadow_prices(
        page, result, shadow_prices, tables.branches(result), "No critical branch reaches its RAM in any period."
    )


def _congested_links(page: Page, result: Result) -> None:
    _net_positions(page, result, "MW")
    shadow_prices = [
        (f"{row.link[:40]} {row.direction}", row.period, row.shadow_price) for row in result.congested_links
    ]
    _shadow_prices(page, result, shadow_prices, tables.links(result), "No link is congested in any period.")
    page.show(tables.flows(result), folded=True)


def _net_positions(page: Page, result: Result, unit: str) -> None:
    page.heading("Congestion")
    with page.chart("Net position by zone; exports are positive", x_label="Period", y_label=unit) as axes:
        draw_steps(axes, _named(result.net_positions, "Zone "))


def _shadow_prices(
    page: Page, result: Result, binding: Sequence[tuple[str, int, float]], summary: Table, otherwise: str
) -> None:
    """A row of cells for each of the costliest limits. `binding` holds labels, periods and shadow prices."""
    if not binding:
        page.text(otherwise)
        return
    by_limit: dict[str, Floats] = defaultdict(lambda: np.full(result.periods, np.nan))
    for label, period, shadow_price in binding:
        by_limit[label][period - 1] = shadow_price
    rows = sorted(by_limit, key=lambda label: -np.nansum(by_limit[label]))[:_MOST_LIMITS]
    shadow_prices = np.array([by_limit[label] for label in rows])
    title = "Shadow prices" + (f" of the {len(rows)} costliest limits" if len(rows) < len(by_limit) else "")
    title += ": what one more unit of a limit would be worth"
    with page.drawing(title, height_in=1.3 + 0.2 * len(rows)) as figure:
        axes = figure.add_subplot(xlabel="Period")
        edges = np.arange(result.periods + 1) + 0.5
        cells = axes.pcolor(
            edges, np.arange(len(rows) + 1), np.ma.masked_invalid(shadow_prices), cmap="plasma_r", vmin=0
        )
        axes.set_yticks(np.arange(len(rows)) + 0.5, rows)
        axes.set(xlim=edges[[0, -1]], ylim=(len(rows), 0))
        axes.locator_params(axis="x", integer=True)
        axes.grid(visible=False)
        figure.colorbar(cells, aspect=4 + len(rows))
    page.show(summary, folded=len(summary.rows) > _MOST_LIMITS)


def _reserve(page: Page, case: Case, result: Result, name: str) -> None:
    reserve = result.reserves[name]
    page.heading(f"{name.capitalize()} reserve")
    with page.chart("Reserve bought by zone", x_label="Period", y_label="Quantity", height_in=2.6) as axes:
        layers = _named(tables.by_zone(case, case.generators, reserve.accepted), "Zone ")
        bought, shortfall = _stack(axes, layers), np.sum(list(reserve.shortfall.values()), axis=0)
        if shortfall.any():
            edges = np.arange(case.periods + 1) + 0.5
            axes.stairs(bought + shortfall, edges, baseline=bought, hatch="////", color=MUTED, label="Shortfall")
            axes.set_ylim(0, 1.05 * (bought + shortfall).max())
    page.show(tables.reserve(case, result, name))
    page.show(tables.reserve_reasons(name, reserve), folded=True)


def _named(series: Mapping[str, Sequence[float]], prefix: str) -> list[tuple[str, Sequence[float]]]:
    return [(prefix + name, values) for name, values in series.items()]


def _stack(axes: "Axes", layers: Sequence[tuple[str, Sequence[float]]]) -> Floats:
    """Stack the layers that are not empty, the steadiest at the bottom, and return their sum."""
    top = np.zeros(len(layers[0][1]))
    used = [(index, label, values) for index, (label, values) in enumerate(layers) if any(values)]
    for place, (index, label, values) in enumerate(
        sorted(used, key=lambda layer: np.std(layer[2]) / np.mean(layer[2]))
    ):
        # A zone keeps its colour from chart to chart.
        turn, colour = divmod(index if len(layers) <= _MOST_LAYERS else place, len(COLOURS))
        style: dict[str, Any] = {"color": COLOURS[colour], "alpha": 0.5 if turn % 2 else 0.9, "linewidth": 0}
        axes.stairs(top + values, np.arange(len(top) + 1) + 0.5, baseline=top, fill=True, label=label, **style)
        top = top + values
    axes.locator_params(axis="x", integer=True)
    return top
