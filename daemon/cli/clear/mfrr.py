"""`aofd clear mfrr`."""

from collections.abc import Iterator
from pathlib import Path
from typing import get_args

import click
from msgspec.structs import replace
from rich.console import RenderableType
from rich.text import Text

from daemon.cli.clear.common import clearing_options, deliver, watch
from daemon.cli.dialect import dialect_options
from daemon.markets.mfrr import COMPARISON, MARKET, Comparison, tables
from daemon.markets.mfrr.tables import MEASURES, RULES
from daemon.terminal import console, printable, table
from optimiser.files.dialect import Dialect
from optimiser.mfrr import Case, Result, read_case
from optimiser.mfrr.case import CounterActivation
from replay.reporting.pages import Cell, Table

_MOST_ROWS = 40
_PATH = click.Path(path_type=Path)


@click.command()
@click.argument("path", metavar="CASE", type=_PATH)
@click.option(
    "--bids", type=_PATH, multiple=True, help="Add bids and needs from XML: a file, folder or zip. Repeatable."
)
@click.option("--start", metavar="TIME", help="The quarter-hour to clear, in place of the case's.")
@click.option("--after", type=_PATH, multiple=True, help="The result of an earlier run. Repeatable, oldest first.")
@click.option("--counter-activation", type=click.Choice(get_args(CounterActivation)), help="In place of the case's.")
@click.option("--compare", is_flag=True, help="Clear with counter-activation allowed, prevented and limited.")
@clearing_options
@dialect_options
def command(
    path: Path,
    bids: tuple[Path, ...],
    start: str | None,
    after: tuple[Path, ...],
    counter_activation: CounterActivation | None,
    compare: bool,
    as_json: bool,
    out: Path | None,
    time_limit: float | None,
    dialect: Dialect,
) -> None:
    """Clear a scheduled or direct mFRR activation from a JSON file.

    The time limit is 60 s for a scheduled activation and 20 s for a direct one. At that limit, or on Ctrl-C, the
    result is the best found that has valid prices.
    """
    if compare and counter_activation:
        raise click.UsageError("--compare clears under every rule, so leave out --counter-activation")
    case = read_case(path, bids, start=start, earlier=after, dialect=dialect)
    if counter_activation:
        case = replace(case, counter_activation=counter_activation)
    if compare:
        results = watch(lambda control: COMPARISON.clear(case, control), time_limit)
        deliver(COMPARISON, case, results, _comparison, as_json=as_json, out=out)
        warnings = [f"{RULES[rule]}: {warning}" for rule, each in results.items() for warning in each.warnings]
    else:
        result = watch(lambda control: MARKET.clear(case, control), time_limit)
        deliver(MARKET, case, result, _tables, as_json=as_json, out=out)
        warnings = result.warnings
    for warning in warnings:
        console(stderr=as_json).print(Text(f"warning: {printable(warning)}", style="yellow"), soft_wrap=True)


def _comparison(case: Case, results: Comparison) -> Iterator[RenderableType]:
    rules = [RULES[rule].capitalize() for rule in results]
    measures = ([name, *map(measure, results.values())] for name, measure in MEASURES.items())
    yield table("Counter-activation", ["", *rules], measures)
    prices = ([area, *(tables.price(result, area) for result in results.values())] for area in case.areas)
    yield table("Prices (EUR/MWh)", ["Area", *rules], prices)
    for rule, result in results.items():
        reasons = tables.price_reasons(result)
        yield table(f"Why, with counter-activation {RULES[rule]}", reasons.header, reasons.rows)
    rejected = [set(result.unforeseeably_rejected) for result in results.values()]
    rows: list[tuple[Cell, ...]] = [
        (bid.id, bid.area, bid.direction, bid.price, *(bid.id in ids for ids in rejected))
        for bid in case.bids
        if any(bid.id in ids for ids in rejected)
    ]
    yield from _shortened(Table("Unforeseeably rejected bids", ("Bid", "Area", "Direction", "Price", *rules), rows))
    for rule, result in results.items():
        yield from (Text(printable(f"{RULES[rule].capitalize()}: {note}")) for note in result.notes)


def _tables(case: Case, result: Result) -> Iterator[RenderableType]:
    yield table(*tables.areas(case, result))
    yield table(*tables.price_reasons(result))
    for listing in (
        tables.flows(case, result),
        tables.activated(case, result),
        tables.rejected(case, result),
        tables.unavailable(result),
        tables.guarantees(case, result),
    ):
        yield from _shortened(listing)
    yield table(*tables.totals(case, result))
    yield from (Text(printable(note)) for note in result.notes)


def _shortened(listing: Table) -> Iterator[RenderableType]:
    title, header, rows, _ = listing
    if rows:
        yield table(title, header, rows[:_MOST_ROWS])
    if len(rows) > _MOST_ROWS:
        yield Text(f"  and {len(rows) - _MOST_ROWS:,} more; --json and --out list them all\n")
