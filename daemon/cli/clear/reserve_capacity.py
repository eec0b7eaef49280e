"""`aofd clear reserve-capacity`."""

import sys
from collections.abc import Iterator
from pathlib import Path

import click
from rich.console import RenderableType
from rich.text import Text

from daemon.cli.clear.common import clearing_options, deliver, watch
from daemon.cli.dialect import dialect_options
from daemon.markets.reserve_capacity import MARKET, SOLUTION_FILES, tables
from daemon.markets.reserve_capacity.errors import ERROR_FILE, report_timeout
from daemon.terminal import console, printable, table
from optimiser.files.dialect import Dialect
from optimiser.files.writing import pretty_json, write_atomically
from optimiser.reserve_capacity import Case, Result, read_case


@click.command()
@click.argument("path", metavar="CASE", type=click.Path(path_type=Path))
@clearing_options
@dialect_options
def command(path: Path, as_json: bool, out: Path | None, time_limit: float | None, dialect: Dialect) -> None:
    """Clear a Nordic reserve capacity auction from a JSON file.

    The gap shows as it closes, and Ctrl-C returns the best result so far. --time-limit takes the place of the
    case's maxProcessingTime.
    """
    case = None
    try:
        case = auction = read_case(path, dialect=dialect)
        result = watch(lambda control: MARKET.clear(auction, control), time_limit)
    except Exception as error:
        files = MARKET.error_files(error, case)
        if out is not None:
            _write_failure(out, files, path)
        if as_json:
            sys.stdout.buffer.write(files["result.json"])
        raise
    if out is not None and result.status == "TIMEOUT":
        write_atomically(_error_path(out), pretty_json(report_timeout(result)))
    deliver(MARKET, case, result, _tables, as_json=as_json, out=out)
    if out is not None:
        _error_path(out).unlink(missing_ok=True)


def _is_one_file(out: Path) -> bool:
    return out.suffix.lower() == ".json"


def _error_path(out: Path) -> Path:
    return out.with_suffix(f".{ERROR_FILE}") if _is_one_file(out) else out / ERROR_FILE


def _write_failure(out: Path, files: dict[str, bytes], source: Path) -> None:
    """An earlier run's tables must not pass for this one's. Trouble in writing must not hide the first error."""
    result_path = out if _is_one_file(out) else out / "result.json"
    try:
        write_atomically(_error_path(out), files[ERROR_FILE])
        if result_path.resolve() != source.resolve():
            write_atomically(result_path, files["result.json"])
        for name in () if _is_one_file(out) else SOLUTION_FILES:
            (out / name).unlink(missing_ok=True)
    except OSError as error:
        console(stderr=True).print(printable(f"warning: the failure could not be written to {out}: {error}"))


def _tables(case: Case, result: Result) -> Iterator[RenderableType]:
    if result.total_cost is None:
        yield Text(result.status)
        return
    listings = [tables.prices(case, result, direction) for direction in tables.DIRECTIONS]
    for listing in (tables.price_reasons, tables.rejections, tables.volumes, tables.exchanges):
        listings.append(listing(case, result))
    yield from (table(*listing) for listing in listings if listing.rows)
    seconds = result.optimization_duration / 1000
    yield Text(f"{result.status}: total cost {result.total_cost:,.2f} EUR, gap {tables.gap(result)}, {seconds:.1f} s")
    yield from (Text(printable(line)) for line in result.log)
