"""How a caller steers a clearing: a time limit, a stop signal and a progress callback."""

import math
import threading
import time
from collections.abc import Callable
from dataclasses import dataclass, field, replace

from msgspec import Struct


class Progress(Struct, frozen=True):
    """Where a clearing stands. `gap` is relative: 0.01 is one per cent. `objective` is the best so far."""

    stage: str
    gap: float | None = None
    objective: float | None = None


@dataclass(frozen=True)
class Control:
    """The limits of one run. Its time counts from when it is made.

    With `time_limit_s` at None the market's own limit holds. `give_way` may block: the daemon uses it to park
    a clearing while an activation cycle needs the interpreter.
    """

    time_limit_s: float | None = None
    stop: threading.Event = field(default_factory=threading.Event)
    progress: Callable[[Progress], None] = lambda _: None
    give_way: Callable[[], None] = lambda: None
    started: float = field(default_factory=time.monotonic)

    @property
    def elapsed_s(self) -> float:
        return time.monotonic() - self.started

    @property
    def remaining_s(self) -> float:
        return math.inf if self.time_limit_s is None else max(0.0, self.time_limit_s - self.elapsed_s)

    def over(self) -> bool:
        """Give way, then say whether the run must end. Long loops ask this every few milliseconds."""
        self.give_way()
        return self.stop.is_set() or self.remaining_s == 0

    def report(self, stage: str, gap: float | None = None, objective: float | None = None) -> None:
        self.give_way()
        self.progress(Progress(stage, gap, objective))

    def or_limit(self, seconds: float) -> "Control":
        """This run, with the market's own time limit where the caller set none."""
        return replace(self, time_limit_s=seconds) if self.time_limit_s is None else self

    def within(self, seconds: float) -> "Control":
        """A part of this run that starts now and takes at most `seconds`."""
        return replace(self, time_limit_s=min(seconds, self.remaining_s), started=time.monotonic())
