"""`aofd replay`: run a log through the cycle."""

import sys
from pathlib import Path
from typing import Any

import click

from daemon.cli.against_options import RememberingCommand, explain_flags, shift_option
from daemon.cli.log_options import FILE, logs_argument, skip_option, time_of, warning
from daemon.cli.progress import progress_shown
from daemon.cli.stopping import unwinding_on_sigterm
from daemon.cli.what_if_options import Question, what_if_options
from daemon.terminal import console, printable, table
from optimiser.errors import refuse
from optimiser.files.dialect import Dialect
from optimiser.files.writing import pretty_json
from replay import Summary, run
from replay.logs.log import Log
from replay.reporting import against, tables
from replay.reporting.files import target_faults

_EPISODES_SHOWN = 5
_TABLE = "a .jsonl, .csv or .parquet file"


@click.command(cls=RememberingCommand)
@logs_argument
@click.option("--verify", is_flag=True, help="Compare with the recorded results, and exit with 1 if any differs.")
@click.option("--from", "start", metavar="TIME", help="Start with the first gate at or after this time.")
@click.option("--to", "end", metavar="TIME", help="Stop before the first gate at or after this time.")
@click.option("--out", type=FILE, metavar="FILE", multiple=True, help=f"Write each cycle to {_TABLE}.")
@click.option("--quarter-hours", type=FILE, metavar="FILE", multiple=True, help=f"Write energy and money to {_TABLE}.")
@click.option("--report", type=FILE, metavar="FILE", help="Write an HTML report.")
@click.option(
    "--against",
    type=FILE,
    metavar="FILE",
    multiple=True,
    help="Compare with these results: ENTSO-E's A84 documents, a table of time, area, and price or correction_mw, "
    "or another recording. Repeat it, or name a folder, for several.",
)
@shift_option
@click.option("--entsoe", type=FILE, metavar="FOLDER", help="Write CBMPs and netted volumes as ENTSO-E's documents.")
@click.option("--json", "as_json", is_flag=True, help="Print the summary as JSON.")
@click.option("--workers", type=click.IntRange(1, 256), default=1, metavar="N", help="Replay in this many processes.")
@click.option("--scheduler", metavar="ADDRESS", help="Replay on the workers of this Dask scheduler.")
@skip_option
@what_if_options
def command(
    logs: tuple[Path, ...],
    question: Question,
    start: str | None,
    end: str | None,
    timezone: str | None,
    as_json: bool,
    skip_bad_lines: bool,
    **options: Any,
) -> None:
    """Run a log through the cycle.

    Each LOG is a file or a folder: the daemon's recording, JSON Lines of time, topic and payload, or the output of
    mosquitto_sub -F %j or -F %J. With a what-if, the outputs are the what-if's and the summary compares the two runs.
    The flags from --encoding on say how to read the tables of --add-bids and --against, and --timezone also holds for
    --from and --to.
    """
    if options["scheduler"] is not None and options["workers"] > 1:
        raise click.UsageError("--scheduler uses all of its workers, so leave out --workers")
    window: dict[str, Any] = {
        name: time_of(flag, text, Dialect(timezone=timezone))
        for name, flag, text in (("start", "--from", start), ("end", "--to", end))
        if text is not None
    }
    errors = console(stderr=True)

    def warn(text: str) -> None:
        errors.print(warning(text), soft_wrap=True)

    log = Log(logs, skip_bad_lines=skip_bad_lines, warn=warn)
    targets = [*options["out"], *options["quarter_hours"], *filter(None, [options["report"]])]
    refuse(target_faults(log.paths, targets, question.files))
    options |= {"dialect": question.dialect, "explain_flags": explain_flags(), "skip_bad_lines": skip_bad_lines}
    configuration, what_if = question.asked_of(log, warn)
    with unwinding_on_sigterm(), progress_shown(errors) as show:
        options["progress"] = lambda share, cycles: show(f"{cycles:,} cycles", share)
        summary = run(log, configuration, what_if=what_if, sweep=question.sweep, **window, **options)
    if as_json:
        sys.stdout.buffer.write(pretty_json(summary))
        for remark in tables.remarks(summary):
            warn(remark)
    else:
        _show(summary, [*map(str, logs), *options["explain_flags"]])
    if summary.verification and summary.verification.differing_cycles:
        sys.exit(1)


def _show(summary: Summary, explain_arguments: list[str]) -> None:
    out, checked = console(), summary.verification
    shown = [tables.areas(summary), tables.borders(summary), tables.totals(summary)]
    shown += (tables.added_bids(summary), tables.storage(summary), *map(tables.sweep, tables.sweeps(summary)))
    shown += against.agreements(summary.against)
    if checked:
        shown.append(tables.differences(checked))
    out.print(f"Replayed {tables.span(summary.total)}.\n")
    for each in shown:
        if each.rows:
            out.print(table(*each))
    for about, part in ((tables.ABOUT_REVENUE, summary.added_bids), (tables.ABOUT_STORAGE, summary.storage)):
        if part:
            out.print(about, soft_wrap=not out.is_terminal)
    if episodes := against.worst_episodes(summary.against, _EPISODES_SHOWN):
        out.print("Worst episodes")
        for listed in episodes:
            out.print(printable(against.episode_line(listed)), soft_wrap=True)
            out.print(printable(f"    {listed.command(explain_arguments)}"), soft_wrap=True)
    for remark in tables.remarks(summary):
        out.print(warning(remark), soft_wrap=True)
    if checked:
        out.print(tables.verdict(checked), soft_wrap=True)
