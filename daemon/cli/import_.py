"""`aofd import`: published files to a log."""

import re
import sys
from collections.abc import Iterable
from contextlib import nullcontext
from datetime import timedelta
from pathlib import Path
from typing import Any, TypeVar

import click
from msgspec import structs

from daemon.cli.dialect import dialect_options
from daemon.cli.log_options import FILE, time_of
from daemon.cli.named_values import by_name, refuse_other_areas
from daemon.cli.progress import progress_shown
from daemon.cli.series_options import Layouts, series_options
from daemon.cli.stopping import unwinding_on_sigterm
from daemon.config import MqttSettings, read_config
from daemon.terminal import console, printable, table
from optimiser.activation.case import Atc, ProfileLimit
from optimiser.errors import Fault, InputError, refuse, suggest
from optimiser.files.dialect import Dialect
from optimiser.files.faults import quoted, refusal
from optimiser.files.json_and_toml import convert
from optimiser.files.values.times import format_time
from optimiser.wording import counted
from replay.importing.gathering.store import Source
from replay.importing.log import log_lines
from replay.importing.merging.limits import EVERY
from replay.importing.recipe import DemandFile, Recipe
from replay.importing.timeline import Timeline, assembled
from replay.reporting.files import written

Limit = TypeVar("Limit", Atc, ProfileLimit)

_DURATION = re.compile(r"([+-]?)(?=\d)(?:(\d{1,6})d)?(?:(\d{1,7})h)?(?:(\d{1,9})m)?(?:(\d{1,10})s)?", re.A)


@click.command()
@click.argument("files", nargs=-1, type=FILE)
@click.option("--config", type=FILE, help="The network and cycle that the log is for.")
@click.option("--out", type=FILE, help="The log: .jsonl, .jsonl.gz or .jsonl.zst. By default, standard output.")
@click.option("--demand", multiple=True, metavar="AREA=FILE", help="An area's series of demands.")
@click.option("--column", multiple=True, metavar="[AREA=]NAME", help="A series' column, or its pair for up and down.")
@click.option("--down-column", multiple=True, metavar="[AREA=]NAME", help="The column to subtract from --column.")
@click.option("--area", multiple=True, metavar="CODE=AREA", help="The area for a country or an EIC in the files.")
@click.option("--atc", multiple=True, metavar="[BORDER=]MW[/MW]", help="A constant ATC, forward and backward.")
@click.option("--profile", multiple=True, metavar="[ID=]MW[/MW]", help="A constant profile limit, import and export.")
@click.option("--start", metavar="TIME", help="Move each file so that it begins at this time.")
@click.option(
    "--shift", multiple=True, metavar="[FILE=]DURATION", help="Move a file, or all, by such as 242d or -1h30m."
)
@click.option("--repeat", is_flag=True, help="Repeat the bids and ATCs for as long as the demands last.")
@click.option("--from", "from_", metavar="TIME", help="Leave out what comes before this time, after any move.")
@click.option("--to", metavar="TIME", help="Leave out this time and what follows.")
@click.option("--ignore-element", multiple=True, metavar="NAME", help="Take bids without this unsupported XML element.")
@series_options
@dialect_options
def command(files: tuple[Path, ...], config: Path | None, out: Path | None, dialect: Dialect, **flags: Any) -> None:
    """Turn published FILES and series of demands into a log for `aofd replay` and `aofd feed`.

    FILES are merit-order, reserve-bid and capacity documents in XML, regelleistung.net's bid lists, and tables of
    bids or of capacities. A demand is a table, or ENTSO-E's imbalance or area control error in XML. Any file may be a
    folder or a zip of such files. Flags with an = may be given several times.
    """
    recipe, prefix = _recipe(files, dialect, flags), MqttSettings().prefix
    if config is not None:
        settings = read_config(config)
        recipe, prefix = (
            structs.replace(recipe, network=settings.network, settings=settings.cycle),
            settings.mqtt.prefix,
        )
    inputs = [*files, *(file.path for file in recipe.demands), *filter(None, [config])]
    if out is not None and out.resolve() in [path.resolve() for path in inputs]:
        raise InputError(Fault("--out", f"would overwrite the input {out}"))
    with (
        unwinding_on_sigterm(),
        progress_shown(console(stderr=True)) as progress,
        assembled(recipe, progress) as timeline,
    ):
        messages = _write(log_lines(timeline, prefix, progress), out)
    _show(timeline, messages, out)


def _recipe(files: tuple[Path, ...], dialect: Dialect, flags: dict[str, Any]) -> Recipe:
    def instant(text: str | None, flag: str) -> float | None:
        return None if text is None else time_of(flag, text, dialect).timestamp()

    demands = _demand_files(flags["demand"], flags["column"], flags["down_column"], flags["layouts"])
    paths = [*files, *(file.path for file in demands)]
    if not paths:
        raise click.UsageError("Give at least one file, or --demand AREA=FILE.")
    shifts = by_name("--shift", flags["shift"], _seconds, split=str.rpartition)
    if EVERY in shifts and flags["start"]:
        raise click.UsageError("Give either --start or a --shift for all files.")
    return Recipe(
        files=files,
        demands=demands,
        renamed=dict(_pairs("--area", flags["area"], "CODE=AREA")),
        atcs=by_name("--atc", flags["atc"], lambda text: _limit(text, Atc)),
        profiles=by_name("--profile", flags["profile"], lambda text: _limit(text, ProfileLimit)),
        shifts_s={path: by_s for name, by_s in shifts.items() if name != EVERY for path in _named_files(name, paths)},
        start=instant(flags["start"], "--start"),
        shift_s=shifts.get(EVERY, 0.0),
        repeat=flags["repeat"],
        from_s=instant(flags["from_"], "--from"),
        to_s=instant(flags["to"], "--to"),
        dialect=dialect,
        ignored_elements=flags["ignore_element"],
    )


def _demand_files(
    demands: Iterable[str], ups: Iterable[str], downs: Iterable[str], layouts: Layouts
) -> tuple[DemandFile, ...]:
    pairs = _pairs("--demand", demands, "AREA=FILE")
    areas = [area for area, _ in pairs]
    columns = {"--column": by_name("--column", ups, str), "--down-column": by_name("--down-column", downs, str)}
    refuse_other_areas(columns, areas)
    up, down = ({area: names.get(area, names.get(EVERY)) for area in areas} for names in columns.values())
    layout = layouts.of(areas)
    return tuple(DemandFile(area, Path(file).expanduser(), up[area], down[area], layout[area]) for area, file in pairs)


def _pairs(flag: str, texts: Iterable[str], form: str) -> list[tuple[str, str]]:
    pairs = [text.partition("=") for text in texts]
    refuse(Fault(flag, f"{quoted(''.join(pair))} is not of the form {form}") for pair in pairs if not all(pair))
    return [(name, value) for name, _, value in pairs]


def _limit(text: str, kind: type[Limit]) -> Limit:
    first, _, second = text.partition("/")
    if "," in text:
        raise refusal(f"{quoted(text)} has a comma", "write two directions as 300/200, and decimals with a point")
    return convert(dict(zip(kind.__struct_fields__, (first, second or first), strict=True)), kind)


def _seconds(text: str) -> float:
    if (match := _DURATION.fullmatch(text)) is None:
        raise refusal(f"{quoted(text)} is not a duration", "write one such as 242d, -2h or 1h30m")
    days, hours, minutes, seconds = (int(part or 0) for part in match.groups()[1:])
    return int(match[1] + "1") * timedelta(days=days, hours=hours, minutes=minutes, seconds=seconds).total_seconds()


def _named_files(name: str, paths: list[Path]) -> list[Path]:
    """The files that have this path or this name."""
    if named := [path for path in paths if name == path.name or Path(name).resolve() == path.resolve()]:
        return named
    raise InputError(Fault("--shift", f"{quoted(name)} is not among the files", suggest(name, [p.name for p in paths])))


def _write(lines: Iterable[bytes], out: Path | None) -> int:
    count = 0
    with written(out) if out else nullcontext(sys.stdout.buffer) as stream:
        for line in lines:
            stream.write(line)
            count += 1
    return count


def _show(timeline: Timeline, messages: int, out: Path | None) -> None:
    rows = [
        [
            (source.path.name or str(source.path)) + (f" ({source.files:,} files)" if source.files > 1 else ""),
            source.content,
            *_period(source),
            _moved(source.shift_s),
        ]
        for source in timeline.sources
    ]
    cycles = f", {counted(len(timeline.cycles), 'cycle')}" if timeline.demands else ""
    shown = console(stderr=out is None)
    shown.print(table(None, ["File", "Content", "From", "To", "Moved by"], rows))
    shown.print(
        printable(f"{out or 'The log'}: {counted(messages, 'message')}{cycles}, {timeline.window}"), soft_wrap=True
    )


def _period(source: Source) -> list[str | None]:
    window = None if source.is_open_ended else source.window
    return [None, None] if window is None else [format_time(window.start), format_time(window.end)]


def _moved(shift_s: float) -> str | None:
    return (
        f"{'-' if shift_s < 0 else '+'}{timedelta(seconds=abs(shift_s))}".removesuffix(", 0:00:00") if shift_s else None
    )
