"""The flags that settle how a table of demands is laid out. Each may be given for one area, or for all."""

import functools
import re
from collections.abc import Callable, Collection
from typing import Any

import click

from daemon.cli.named_values import by_name, refuse_other_areas
from optimiser.files.faults import quoted, refusal
from optimiser.files.series.time_columns import Timing
from optimiser.files.values.dates import parse_date
from optimiser.files.values.units import factor
from replay.importing.merging.limits import EVERY
from replay.importing.tables.demands import SeriesLayout

_LENGTH = re.compile(r"(?:PT)?([1-9]\d{0,4}) ?(s|m|min|h)", re.I | re.A)
_SECONDS = {"s": 1, "m": 60, "min": 60, "h": 3600}


def _one_of(*words: str) -> Callable[[str], str]:
    def chosen(text: str) -> str:
        if text.lower() not in words:
            raise refusal(f"{quoted(text)} is unknown", f"write {' or '.join(words)}")
        return text.lower()

    return chosen


def _length_s(text: str) -> float:
    if (match := _LENGTH.fullmatch(text)) is None:
        raise refusal(f"{quoted(text)} is not a length of time", "write one such as 4s, 15m or 1h")
    return int(match[1]) * _SECONDS[match[2].lower()]


def _unit(text: str) -> str:
    if not (factor(text, "MW") or factor(text, "MWh")):
        raise refusal(f"{quoted(text)} is neither power nor energy", "write one such as kW, MW or MWh")
    return text


def _day(text: str) -> str:
    return parse_date(text).isoformat()


# Each flag's field in a `Timing` or a `SeriesLayout`, the form of its value, how to read that, and its help.
_FLAGS: dict[str, tuple[str, str, Callable[[str], object], str]] = {
    "--time-column": ("time_column", "NAME", str, "A series' column of times, or of hour or quarter-hour numbers."),
    "--date-column": ("date_column", "NAME", str, "The column of dates, where those stand apart."),
    "--date": ("date", "DATE", _day, "The day of a series that has only times of day."),
    "--time-marks": ("marks", "start|end", _one_of("start", "end"), "Which end of its interval a row's time is."),
    "--time-tail": ("tail", "range|offset", _one_of("range", "offset"), "What the -01:00 in 00:00-01:00 is."),
    "--interval": ("interval_s", "LENGTH", _length_s, "How long each row lasts, such as 15m."),
    "--area-column": ("area_column", "NAME", str, "The column that gives each row's area."),
    "--unit": ("unit", "UNIT", _unit, "The unit of a series that states none, such as kW or MWh."),
    "--positive": ("positive", "up|down", _one_of("up", "down"), "The activation that a positive value needs."),
}


class Layouts:
    """The values of the flags, each by its area."""

    def __init__(self, given: dict[str, Collection[str]]) -> None:
        self._values = {flag: by_name(flag, texts, _FLAGS[flag][2]) for flag, texts in given.items()}

    def of(self, areas: Collection[str]) -> dict[str, SeriesLayout]:
        """The layout for each of the areas that have a series."""
        refuse_other_areas(self._values, areas)
        return {area: self._layout(area) for area in areas}

    def _layout(self, area: str) -> SeriesLayout:
        fields: dict[str, Any] = {
            _FLAGS[flag][0]: values.get(area, values.get(EVERY)) for flag, values in self._values.items()
        }
        timing = Timing(**{name: fields.pop(name) for name in Timing.__struct_fields__})
        return SeriesLayout(timing=timing, area_names=(area,), **fields)


def series_options(command: Callable[..., Any]) -> Callable[..., Any]:
    """Add the flags. The command gets them together, as the argument `layouts`."""

    @functools.wraps(command)
    def with_layouts(*arguments: Any, **options: Any) -> Any:
        given = {flag: options.pop(flag[2:].replace("-", "_")) for flag in _FLAGS}
        return command(*arguments, layouts=Layouts(given), **options)

    for flag, (_, form, _, words) in reversed(_FLAGS.items()):
        with_layouts = click.option(flag, multiple=True, metavar=f"[AREA=]{form}", help=words)(with_layouts)
    return with_layouts
