"""Ending a long command in good order."""

import multiprocessing
import signal
import sys
from collections.abc import Iterator
from contextlib import contextmanager


@contextmanager
def unwinding_on_sigterm() -> Iterator[None]:
    """SIGTERM ends the block as Ctrl-C does, so that no half-written file stays behind."""

    def unwind(number: int, _frame: object) -> None:
        # Ctrl-C reaches the workers by itself. Left running, they would be waited for.
        for worker in multiprocessing.active_children():
            worker.terminate()
        sys.exit(128 + number)

    before = signal.signal(signal.SIGTERM, unwind)
    try:
        yield
    finally:
        signal.signal(signal.SIGTERM, before)
