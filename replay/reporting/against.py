"""A comparison in words, tables and charts."""

import math
import shlex
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from itertools import chain, zip_longest
from typing import Any, NamedTuple, get_args

import numpy as np

from optimiser.activation.intake.references import Quantity
from optimiser.arrays import Floats
from optimiser.files.values.times import format_time
from optimiser.wording import counted
from replay.comparing.agreement import Agreement, AreaAgreement, Episode, Kind
from replay.comparing.comparison import Comparison
from replay.comparing.pairing import Pair
from replay.comparing.shifts import shift_text
from replay.reporting.pages import COLOURS, MUTED, Cell, Page, Table
from replay.reporting.tables import duration
from replay.reporting.timeline import BINS, Series

Found = Mapping[str, AreaAgreement]

ABOUT = (
    "Ours is this replay, and theirs is what it is compared with. An error is our value less theirs, and the bias is "
    "the mean error with its sign. Cycles in which only one side has a value, or in which the two have prices in "
    "opposite directions, are counted apart and are in no error."
)

_UNITS: dict[Quantity, str] = {"price": "EUR/MWh", "correction": "MW"}
_MOST_EPISODES = 20
_MOST_AREAS_DRAWN = 12


class Listed(NamedTuple):
    area: str
    episode: Episode
    what: str

    def command(self, arguments: Sequence[str]) -> str:
        """`arguments` name the log, and its configuration and what-if."""
        return shlex.join(["aofd", "explain", *arguments, "--at", format_time(self.episode.at), "--area", self.area])


def agreements(found: Found) -> Iterator[Table]:
    header = ["Area", "Compared", "Within 0.01", "Bias", "Mean error", "Largest error", "Only ours", "Only theirs"]
    shifts = ", ".join(sorted({shift_text(area.shift_s) for area in found.values() if area.shift_s}))
    theirs = f"theirs shifted by {shifts}" if shifts else "theirs"
    prices = [[name, *_cells(area), area.other_direction] for name, area in found.items() if _has_any(area, "price")]
    yield Table(f"Prices against {theirs} (cycles, EUR/MWh)", [*header, "Other direction"], prices)
    corrections = [[name, *_cells(area.corrections)] for name, area in found.items() if _has_any(area, "correction")]
    yield Table(f"Corrections against {theirs} (cycles, MW)", header, corrections)


def worst_episodes(found: Found, most: int = _MOST_EPISODES) -> list[Listed]:
    """The kinds take turns, so that many differing prices cannot hide a gap."""
    kinds: defaultdict[tuple[Kind, Quantity], list[Listed]] = defaultdict(list)
    for name, area in found.items():
        gaps = {(e.kind, e.start, e.end) for e in area.episodes if e.quantity == "price" and e.kind != "differs"}
        for episode in area.episodes:
            if episode.quantity == "price" or (episode.kind, episode.start, episode.end) not in gaps:
                kinds[episode.kind, episode.quantity].append(Listed(name, episode, _what(episode)))
    ranked = [
        sorted(kinds[kind, quantity], key=lambda listed: -listed.episode.weight)
        for kind in get_args(Kind)
        for quantity in _UNITS
    ]
    return list(filter(None, chain.from_iterable(zip_longest(*ranked))))[:most]


def episode_line(listed: Listed) -> str:
    episode = listed.episode
    span = f"from {format_time(episode.start)} to {format_time(episode.end)}"
    return f"{listed.area}, {counted(episode.cycles, 'cycle')} {span}: {listed.what}"


class Charts:
    """Both series and their difference, for each area, in a fixed number of bins."""

    def __init__(self, comparison: Comparison) -> None:
        self._comparison = comparison
        self._series: defaultdict[tuple[str, Quantity], Series] = defaultdict(Series)
        comparison.on_pair.append(self._enter)

    def section(self, page: Page, found: Found, explain_arguments: Sequence[str]) -> None:
        page.heading("Comparison")
        page.figures(_headlines(found))
        page.text(ABOUT)
        for table in agreements(found):
            page.show(table)
        page.heading("Worst episodes")
        if episodes := worst_episodes(found):
            page.text("An episode is a run of cycles that disagree in one way. Its command explains our side of it.")
            page.commands((episode_line(listed), listed.command(explain_arguments)) for listed in episodes)
        else:
            page.text("There is none: the two sides agree in every cycle of the replay.")
        page.heading("Both sides, area by area")
        names = sorted(found, key=lambda name: -_disagreeing(found[name]))[:_MOST_AREAS_DRAWN]
        which = f"These are the {len(names)} areas of {len(found)} that disagree most." * (len(names) < len(found))
        page.text(
            f"Each point is the mean over {duration(self._width_s)}, and the band around a difference spans its "
            f"cycles. A line is broken where there is no value. {which}"
        )
        for name in names:
            for quantity in _UNITS:
                if _has_any(found[name], quantity) and (name, quantity) in self._series:
                    self._draw(page, name, quantity)

    @property
    def _width_s(self) -> float:
        run = self._comparison
        return run.period_s * math.ceil((round((run.last_gate - run.first_gate) / run.period_s) + 1) / BINS)

    def _bins(self, gates: Any) -> Any:
        return ((gates - self._comparison.first_gate + 1e-5) // self._width_s).clip(0, BINS - 1).astype(np.intp)

    def _enter(self, area: str, quantity: Quantity, gates: Floats, pair: Pair) -> None:
        values = np.column_stack([pair.ours, pair.theirs, pair.errors])
        self._series[area, quantity].add(("ours", "theirs", "error"), self._bins(gates), values)

    def _draw(self, page: Page, area: str, quantity: Quantity) -> None:
        series, used = self._series[area, quantity], int(self._bins(np.array(self._comparison.last_gate))) + 1
        edges = self._comparison.first_gate + self._width_s * np.arange(used + 1.0)
        # Each bin is drawn from edge to edge, or one between two gaps would not show.
        dates = (edges * 1000).round().astype("datetime64[ms]").repeat(2)[1:-1]
        means, lowest, highest = (
            part(used).repeat(2, axis=0) for part in (series.means, series.lowest, series.highest)
        )
        with page.drawing(f"{area}: {quantity}s", height_in=3.4) as figure:
            both, difference = figure.subplots(2, sharex=True, height_ratios=(2, 1))
            both.plot(dates, means[:, 1], color=COLOURS[1], linewidth=4.5, alpha=0.45, label="theirs")
            both.plot(dates, means[:, 0], color=COLOURS[0], linewidth=1.1, label="ours")
            both.set_ylabel(_UNITS[quantity])
            difference.axhline(0, color=MUTED, linewidth=0.6)
            difference.fill_between(dates, lowest[:, 2], highest[:, 2], color=COLOURS[3], alpha=0.25, linewidth=0)
            difference.plot(dates, means[:, 2], color=COLOURS[3], label="ours less theirs")
            difference.set(xlabel="Time (UTC)", ylabel="Difference")
            figure.legend(loc="outside upper right", ncols=3)


def _cells(one: Agreement) -> list[Cell]:
    return [one.compared, one.within_cent, one.bias, one.mean_error, one.largest_error, one.only_ours, one.only_theirs]


def _has_any(area: AreaAgreement, quantity: Quantity) -> bool:
    one, opposed = (area, area.other_direction) if quantity == "price" else (area.corrections, 0)
    return bool(one.compared or one.only_ours or one.only_theirs or opposed)


def _disagreeing(area: AreaAgreement) -> int:
    return area.other_direction + sum(one.compared - one.within_cent for one in (area, area.corrections))


def _headlines(found: Found) -> Iterator[tuple[str, object, str]]:
    sides: dict[Quantity, list[Agreement]] = {
        "price": list(found.values()),
        "correction": [area.corrections for area in found.values()],
    }
    for quantity, areas in sides.items():
        if compared := sum(area.compared for area in areas):
            within = "a cent" if quantity == "price" else "0.01 MW"
            yield f"{quantity.title()}s within {within}", sum(a.within_cent for a in areas), f"of {compared:,}"
            largest = max(area.largest_error or 0.0 for area in areas)
            yield f"Largest {quantity} error", f"{largest:,.2f}", _UNITS[quantity]


def _what(episode: Episode) -> str:
    quantity, unit, ours, theirs = episode.quantity, _UNITS[episode.quantity], episode.ours, episode.theirs
    match episode.kind:
        case "differs":
            return f"the {quantity}s differ; at worst ours is {ours:,.2f} and theirs {theirs:,.2f} {unit}."
        case "other_direction":
            return (
                f"their price is in the other direction; at first ours is {ours:,.2f} and theirs {theirs:,.2f} {unit}."
            )
        case "only_ours":
            return f"a gap on their side, where they have no {quantity}."
    if episode.at < episode.start:
        return f"a gap in our log, where they have a {quantity}. The command is for the cycle before it."
    return f"a gap on our side, where they have a {quantity}."
