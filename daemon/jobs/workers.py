"""Threads for work that must stay off the event loop and out of the cycle's way."""

import asyncio
import threading
from collections.abc import Callable
from concurrent.futures import Future
from typing import TypeVar

from optimiser.control import Control, Progress

Answer = TypeVar("Answer")

_LONGEST_WAIT_S = 1.0


class Worker:
    """Steers one clearing from the event loop. `cycle_idle` is clear while a cycle needs the interpreter."""

    def __init__(self, cycle_idle: threading.Event) -> None:
        self._cycle_idle = cycle_idle
        self.stop = threading.Event()
        self.progress = Progress("waiting")

    def give_way(self) -> None:
        if not self._cycle_idle.is_set():
            self._cycle_idle.wait(_LONGEST_WAIT_S)

    def control(self, time_limit_s: float | None = None) -> Control:
        return Control(time_limit_s, self.stop, self._note, self.give_way)

    def start(self, work: Callable[[], Answer]) -> asyncio.Future[Answer]:
        """In a thread of its own, since one of a pool would keep the process from ending if it hung."""
        answer = Future[Answer]()
        answer.set_running_or_notify_cancel()

        def run() -> None:
            try:
                self.give_way()
                answer.set_result(work())
            except BaseException as error:
                answer.set_exception(error if isinstance(error, Exception) else RuntimeError(repr(error)))

        threading.Thread(target=run, name="clearing", daemon=True).start()
        return asyncio.wrap_future(answer)

    def _note(self, progress: Progress) -> None:
        self.progress = progress
