"""What the four clearing commands share: their flags, the progress line, Ctrl-C, and where the result goes."""

import signal
import sys
from collections.abc import Callable, Iterable
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack
from pathlib import Path
from typing import Any, TypeVar

import click
from rich.console import RenderableType
from rich.text import Text

from daemon.markets import Case, Market, Result
from daemon.terminal import console
from optimiser.control import Control, Progress
from optimiser.errors import SolveError
from optimiser.files.writing import pretty_json, replacing, write_atomically

Command = TypeVar("Command", bound=Callable[..., Any])

_LINE_EVERY_S = 1.0


def clearing_options(command: Command) -> Command:
    """Add `--json`, `--out` and `--time-limit`, as the arguments `as_json`, `out` and `time_limit`."""
    for option in (
        click.option(
            "--time-limit", type=click.FloatRange(0, min_open=True), metavar="S", help="Stop after this many seconds."
        ),
        click.option(
            "--out",
            type=click.Path(path_type=Path),
            help="Write the result's files to this folder, or the result alone to this .json file.",
        ),
        click.option("--json", "as_json", is_flag=True, help="Print the result as JSON."),
    ):
        command = option(command)
    return command


def watch(clear: Callable[[Control], Result], time_limit_s: float | None) -> Result:
    """Run a clearing with its progress on standard error. Ctrl-C takes the best result so far; a second one kills."""
    errors = console(stderr=True)
    shown_at = 0.0

    def show(progress: Progress) -> None:
        nonlocal shown_at
        line = progress.stage if progress.gap is None else f"{progress.stage}: gap {progress.gap:.4%}"
        if errors.is_terminal:
            spinner.update(Text(line))
        elif control.elapsed_s - shown_at >= _LINE_EVERY_S:
            shown_at = control.elapsed_s
            errors.print(f"{shown_at:6.1f} s  {line}")

    def interrupt(*_: object) -> None:
        signal.signal(signal.SIGINT, signal.SIG_DFL)
        control.stop.set()

    control = Control(time_limit_s, progress=show)
    previous = signal.signal(signal.SIGINT, interrupt)
    try:
        # Python runs signal handlers in the main thread only, so that one must stay out of HiGHS.
        with errors.status("starting") as spinner, ThreadPoolExecutor(1) as pool:
            return pool.submit(clear, control).result()
    finally:
        signal.signal(signal.SIGINT, previous)


def deliver(
    market: Market[Case, Result],
    case: Case,
    result: Result,
    tables: Callable[[Case, Result], Iterable[RenderableType]],
    *,
    as_json: bool,
    out: Path | None,
) -> None:
    """Write and show a result as the flags ask."""
    if out is not None and out.suffix.lower() == ".json":
        write_atomically(out, pretty_json(result))
    elif out is not None:
        # No file takes its name until all are written, so a failure leaves no partial result.
        with ExitStack() as drafts:
            for name, content in market.result_files(case, result).items():
                drafts.enter_context(replacing(out / name)).write(content)
    if as_json:
        sys.stdout.buffer.write(pretty_json(result))
    else:
        console().print(*tables(case, result), sep="\n")
    if reason := market.failure(result):
        raise SolveError(reason)
