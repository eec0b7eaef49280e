"""`aofd explain`: why one cycle of a log came out as it did."""

import math
from pathlib import Path

import click

from daemon.cli.log_options import FILE, logs_argument, skip_option, time_of, warn
from daemon.cli.what_if_options import Question, what_if_options
from daemon.terminal import console, printable, table
from optimiser.activation.intake.gates import iso
from optimiser.errors import refuse
from optimiser.files.dialect import Dialect
from optimiser.files.writing import pretty_json, write_atomically
from replay.explaining.finding import find_cycle
from replay.explaining.telling import tell
from replay.logs.log import Log
from replay.reporting.files import target_faults


@click.command()
@logs_argument
@click.option("--at", required=True, metavar="TIME", help="The cycle's gate, or any time before the next one.")
@click.option("--from", "start", metavar="TIME", help="When a store of --add-bids has its first charge, as in replay.")
@click.option("--area", metavar="ID", help="Show only what concerns this LFC area.")
@click.option("--save-case", type=FILE, metavar="FILE", help="Save the cycle's inputs as a case for aofd solve.")
@skip_option
@what_if_options
def command(
    logs: tuple[Path, ...],
    at: str,
    start: str | None,
    timezone: str | None,
    area: str | None,
    question: Question,
    save_case: Path | None,
    skip_bad_lines: bool,
) -> None:
    """Show why a cycle of LOG came out as it did.

    This gives its inputs and their ages, what each step moved, what binds on each congested border, the bid or rule
    that set each price, and why any demand went unsatisfied. It takes the what-ifs of aofd replay, and then
    explains the what-if's cycle.
    """
    dialect = Dialect(timezone=timezone)
    time = time_of("--at", at, dialect).timestamp()
    since = -math.inf if start is None else time_of("--from", start, dialect).timestamp()
    if since > time:
        raise click.UsageError("--from is after --at")
    log = Log(logs, skip_bad_lines=skip_bad_lines, warn=warn)
    refuse(target_faults(log.paths, [save_case] if save_case else [], question.files))
    if question.base_config and log.is_recording:
        warn("--base-config is not used, as a recording brings its own configuration")
    found = find_cycle(log, time, *question.asked_of(log, warn), question.sweep, since)
    sections = tell(found, area)
    if save_case:
        about = f"Cycle {found.cycle.message.cycle} at {iso(found.gate.time)}."
        write_atomically(save_case, pretty_json(found.cycle.inputs.snapshot.to_case(about)))
    out = console()
    for section in sections:
        out.rule(section.title, align="left") if out.is_terminal else out.print(f"== {section.title} ==")
        after_words = False
        for part in section.parts:
            if isinstance(part, str):
                out.print(printable(part), soft_wrap=not out.is_terminal)
            else:
                out.print(*[""] * after_words, table(*part), sep="\n")
            after_words = isinstance(part, str)
        if after_words:
            out.print()
