"""Showing on standard error how far a long command has come."""

import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, nullcontext

from rich.console import Console
from rich.progress import BarColumn, Progress, TaskProgressColumn, TextColumn, TimeRemainingColumn

from daemon.terminal import printable

_REDRAW_S, _FIRST_LINE_S, _LINE_EVERY_S = 0.1, 2.0, 10.0


@contextmanager
def progress_shown(errors: Console) -> Iterator[Callable[[str, float], None]]:
    """Gives a function that takes a few words and the share done: a bar on a terminal, else a line now and then."""
    columns = TextColumn("{task.description}", markup=False), BarColumn(), TaskProgressColumn(), TimeRemainingColumn()
    # A log on standard output must not pass through the display.
    bar = Progress(*columns, console=errors, transient=True, refresh_per_second=4, redirect_stdout=False)
    task = bar.add_task("", total=1.0)
    due = time.monotonic() + (0 if errors.is_terminal else _FIRST_LINE_S)

    def show(words: str, share: float) -> None:
        nonlocal due
        if (now := time.monotonic()) < due:
            return
        words, share = printable(words), min(1.0, max(0.0, share))
        if errors.is_terminal:
            due = now + _REDRAW_S
            bar.update(task, completed=share, description=words)
        else:
            due = now + _LINE_EVERY_S
            errors.print(f"{words}: {share:.0%}")

    with bar if errors.is_terminal else nullcontext():
        yield show
