"""Values that hold for a stretch of time, and moving, repeating and cutting them. Times are Unix seconds."""

import math
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from itertools import pairwise
from typing import Generic, Self, TypeVar

from msgspec import Struct, structs

from optimiser.files.times import format_time

T = TypeVar("T")


class Window(Struct, frozen=True):
    """From `start` until just before `end`."""

    start: float
    end: float

    def __str__(self) -> str:
        return f"{format_time(self.start)} to {format_time(self.end)}"

    @property
    def length_s(self) -> float:
        return self.end - self.start

    def overlaps(self, other: "Window") -> bool:
        return self.start < other.end and other.start < self.end

    def moved(self, by_s: float) -> Self:
        return structs.replace(self, start=self.start + by_s, end=self.end + by_s)


class Span(Window, Generic[T], frozen=True):
    value: T


def hull(windows: Iterable[Window]) -> Window:
    listed = list(windows)
    return Window(min(window.start for window in listed), max(window.end for window in listed))


def layers(spans: Sequence[Span[T]]) -> Iterator[Span[list[T]]]:
    """Cut time at every start and end, and give the values that hold in each piece, in their given order."""
    starting = defaultdict(list)
    for index, span in enumerate(spans):
        starting[span.start].append(index)
    holding: list[int] = []
    for start, end in pairwise(sorted({*starting, *(span.end for span in spans)})):
        holding = sorted(index for index in (*holding, *starting[start]) if spans[index].end > start)
        yield Span(start, end, [spans[index].value for index in holding])


def within(spans: Sequence[Span[T]], window: Window, repeat: Window | None = None) -> list[Span[T]]:
    """The spans that reach into the window. With `repeat`, that stretch is first laid end to end across it."""
    shifts_s = [0.0]
    if repeat is not None:
        first, last = ((edge - repeat.start) / repeat.length_s for edge in (window.start, window.end))
        shifts_s = [turn * repeat.length_s for turn in range(math.floor(first), math.ceil(last))]
    return [moved for by_s in shifts_s for span in spans if (moved := span.moved(by_s)).overlaps(window)]


def uncovered_s(spans: Iterable[Window], window: Window) -> float:
    """How much of the window is left by spans that reach into it and do not overlap each other."""
    return window.length_s - sum(min(span.end, window.end) - max(span.start, window.start) for span in spans)
