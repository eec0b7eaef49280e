"""`aofd clear day-ahead`."""

from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

import click
from rich.console import RenderableType
from rich.text import Text

from daemon.cli.clear.common import clearing_options, deliver, watch
from daemon.cli.dialect import dialect_options
from daemon.markets.day_ahead import MARKET, nodal_ptdf_file, tables
from daemon.terminal import printable, table
from optimiser.day_ahead import Case, Result, clear, read_case
from optimiser.day_ahead.case import MARKETS, MAX_PRICE, MIN_PRICE
from optimiser.day_ahead.folder import Folder
from optimiser.errors import Fault, InputError
from optimiser.files.dialect import Dialect
from optimiser.wording import counted

_MOST_ROWS = 20
_MOST_REASONS = 100


def _listed(_context: click.Context, _option: click.Parameter, text: str | None) -> list[str] | None:
    return None if text is None else [name.strip() for name in text.split(",") if name.strip()]


@click.command()
@click.argument("folder", type=click.Path(path_type=Path))
@click.option(
    "--markets",
    metavar="LIST",
    callback=_listed,
    help="Any of energy,secondary,tertiary. Default: each that has a folder.",
)
@click.option(
    "--critical-branches",
    metavar="LIST",
    callback=_listed,
    help="Branch ids, cross-zonal or all. Default: the column `critical` of branches.csv, or else all.",
)
@click.option("--nodal-ptdf", is_flag=True, help="Also write network/nodal_ptdf.csv to the --out folder.")
@click.option(
    "--period-minutes",
    type=float,
    metavar="N",
    help="The length of a period. Default: for an order book, what makes its periods a day; else 60.",
)
@click.option(
    "--min-price", type=float, metavar="P", help=f"An order book's lower price limit. Default: {MIN_PRICE:g}."
)
@click.option(
    "--max-price", type=float, metavar="P", help=f"An order book's upper price limit. Default: {MAX_PRICE:g}."
)
@clearing_options
@dialect_options
def command(
    folder: Path,
    markets: list[str] | None,
    critical_branches: list[str] | None,
    nodal_ptdf: bool,
    period_minutes: float | None,
    min_price: float | None,
    max_price: float | None,
    as_json: bool,
    out: Path | None,
    time_limit: float | None,
    dialect: Dialect,
) -> None:
    """Clear day-ahead energy from an order book, or energy and then reserves from a grid model.

    FOLDER holds an order book: orders.csv, and perhaps blocks.csv, capacities.csv and exchanges.csv. Or it is an input
    folder of the ATTEST market simulator, with network/, energy/, secondary/ and tertiary/.
    """
    chosen = None if markets is None else [name.lower() for name in markets]
    case = read_case(
        folder,
        chosen,
        critical_branches=critical_branches,
        dialect=dialect,
        period_minutes=period_minutes,
        min_price=min_price,
        max_price=max_price,
    )
    to_folder = out is not None and out.suffix.lower() != ".json"
    if out is not None:
        _spare_inputs(Folder(folder, dialect), out)
    market = MARKET
    if nodal_ptdf:
        if case.order_book is not None:
            raise InputError(Fault("--nodal-ptdf", "an order book has no grid", "leave the flag out"))
        if case.energy is None or not to_folder:
            raise InputError(Fault("--nodal-ptdf", "needs the energy market and --out FOLDER"))
        extra = {"network/nodal_ptdf.csv": nodal_ptdf_file(case)}
        market = replace(MARKET, files=lambda case, result: MARKET.files(case, result) | extra)
    result = watch(lambda control: clear(case, control), time_limit)
    deliver(market, case, result, _summary, as_json=as_json, out=out)


def _spare_inputs(inputs: Folder, out: Path) -> None:
    """Results go to folders named like those of the inputs, and a write follows links, so look at all it can reach."""
    parts = [out / name for name in ("network", *MARKETS)]
    earlier = [entry for folder in (out, *parts) if folder.is_dir() for entry in folder.iterdir() if entry.is_file()]
    if any(map(inputs.holds, (out, *parts, *earlier))):
        raise InputError(Fault("--out", "leads into the input folders, which are never written to", "name another"))


def _summary(case: Case, result: Result) -> Iterator[RenderableType]:
    labels, figures = zip(*tables.headline(result), strict=True)
    periods = f"{counted(result.periods, 'period')} of {result.period_minutes:g} minutes"
    yield table(f"Day-ahead market, {periods}", labels, [figures])
    shown = []
    if result.welfare is not None:
        yield table(*tables.zones(case, result))
        yield table(*tables.reasons(result, _MOST_REASONS))
        shown += [tables.links(result), tables.branches(result), tables.removals(result), tables.blocks(case, result)]
    for name, reserve in result.reserves.items():
        shown += [tables.reserve(case, result, name), tables.reserve_reasons(name, reserve)]
    for title, header, rows, _ in shown:
        if len(rows) > (most := max(_MOST_ROWS, len(case.zones))):
            yield table(f"{title}: the first {most} of {len(rows)}", header, rows[:most])
        elif rows:
            yield table(title, header, rows)
    for warning in result.warnings[:_MOST_ROWS]:
        yield Text(f"warning: {printable(warning)}")
    if len(result.warnings) > _MOST_ROWS:
        yield Text(f"warning: {len(result.warnings) - _MOST_ROWS} more are in the output of --json and --out")
