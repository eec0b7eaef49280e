"""`aofd solve`: one cycle from a case file."""

import sys
from collections import deque
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path

import click
import msgspec
from rich.console import RenderableType

from daemon.cli.dialect import dialect_options
from daemon.terminal import console, printable, table
from optimiser.activation import Case, CycleResult, Snapshot, Solver, read_case
from optimiser.activation.elastic import served_past_threshold
from optimiser.activation.reading import read_bids, read_cases
from optimiser.activation.result import PRICE_REASONS, AreaResult
from optimiser.files.dialect import Dialect
from optimiser.files.writing import pretty_json


@click.command()
@click.argument("case", type=click.Path(path_type=Path))
@click.option(
    "--bids",
    type=click.Path(path_type=Path),
    metavar="PATH",
    multiple=True,
    help="IEC 62325 merit-order or reserve-bid XML, or a folder or zip of it. It replaces the case's bids in the "
    "areas that it names by EIC. Repeatable.",
)
@click.option(
    "--ignore-element",
    multiple=True,
    metavar="NAME",
    help="Take the bids without this unsupported element. Repeatable.",
)
@click.option("--json", "as_json", is_flag=True, help="Print the result as JSON.")
@dialect_options
def command(
    case: Path, bids: tuple[Path, ...], ignore_element: tuple[str, ...], as_json: bool, dialect: Dialect
) -> None:
    """Solve one cycle from CASE.

    A .jsonl file holds a case a line. They are solved in order on the same warm models, and --json prints a result
    a line.
    """
    many = case.suffix.lower() in (".jsonl", ".ndjson")
    if many and case.is_file():
        # A first pass, so that a fault in any line is reported before any result.
        deque(read_cases(case, dialect), maxlen=0)
    cases = read_cases(case, dialect) if many else [read_case(case, dialect=dialect)]
    solver = Solver()
    for number, each in enumerate(_with_bids(cases, bids, dialect, ignore_element) if bids else cases, start=1):
        result = solver.solve(snapshot := Snapshot.from_case(each))
        if as_json:
            sys.stdout.buffer.write(msgspec.json.encode(result) + b"\n" if many else pretty_json(result))
        else:
            console().print(*([f"Case {number}"] if many else []), *_tables(result), sep="\n")
            for _, why in served_past_threshold(snapshot, result):
                click.echo(printable(why))


def _with_bids(
    cases: Iterable[Case], paths: Sequence[Path], dialect: Dialect, ignored: Sequence[str]
) -> Iterator[Case]:
    last = None
    for case in cases:
        if last is None or case.network.areas != last.network.areas:
            bids = read_bids(paths, case.network, dialect, ignored)
        yield (last := msgspec.structs.replace(case, bids=case.bids | bids))


def _tables(result: CycleResult) -> Iterator[RenderableType]:
    yield table(
        "LFC areas (MW, EUR/MWh)",
        ["Area", "Demand", "Correction", "Selected", "Unsatisfied", "CBMP", "Price from"],
        (
            [name, area.demand_mw, area.correction_mw, area.selected_mw, area.unsatisfied_mw, area.cbmp, _why(area)]
            for name, area in result.areas.items()
        ),
    )
    if result.borders:
        yield table(
            "Borders (MW)",
            ["Border", "Flow", "Congested by", "HVDC setpoint"],
            ([name, border.flow_mw, border.limit, border.hvdc_setpoint_mw] for name, border in result.borders.items()),
        )
    if result.corridors:
        yield table("Corridors (MW)", ["Corridor", "Flow"], ([name, c.flow_mw] for name, c in result.corridors.items()))
    for name, profile in result.profiles.items():
        if profile.excess_mw:
            yield f"A ramping HVDC link holds profile {printable(name)} {profile.excess_mw:g} MW over its limit."
    if result.pricing_error:
        yield f"There are no prices: {printable(result.pricing_error)}"


def _why(area: AreaResult) -> str | None:
    if area.price_reason is None:
        return None
    return PRICE_REASONS[area.price_reason] + (f", in {area.price_set_by}" if area.price_set_by else "")
