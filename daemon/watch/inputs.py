"""What an operator should know of the senders: caps, clocks that are off, and values that cannot be trusted."""

from collections.abc import Iterator

from prometheus_client.core import GaugeMetricFamily
from prometheus_client.registry import Collector

from daemon.conditions import Conditions
from daemon.watch.units import unit_suspects
from optimiser.activation.intake.core import Intake
from optimiser.activation.intake.demands import INVALID
from optimiser.activation.intake.messages import GateInputs

_LEAST_OFFSET_S = 1.0
"""Less than this may be a message's time on its way. The alert AofdAreaClockOffset has the same bound."""

_SPIKE_SHOWN_S = 60.0
"""A single spike stays on the page for long enough to be read, and to be scraped."""


class InputWatch(Collector):
    def __init__(self, intake: Intake, conditions: Conditions) -> None:
        self._intake, self._conditions = intake, conditions
        self._offsets_s: dict[str, float] = {}

    def review(self, inputs: GateInputs) -> None:
        """Call this after each cycle."""
        self._offsets_s = dict(self._clock_offsets(inputs.gate))
        report = self._conditions.report
        report("clock_offset", dict(self._clocks_off()))
        report("lasting_cap", dict(_caps(inputs)))
        report("implausible_demand", dict(self._spikes(inputs.gate)))
        report("unit_suspect", unit_suspects(inputs.snapshot))
        disowned = (area for area, reason in inputs.excluded.items() if reason == INVALID)
        report(
            "invalid_demand",
            {area: f"{area} is excluded: its controller says that its demand is not valid." for area in disowned},
        )

    def collect(self) -> Iterator[GaugeMetricFamily]:
        text = "The date of an area's last live message less the time of its receipt. Positive is ahead."
        family = GaugeMetricFamily("aofd_area_clock_offset_seconds", text, labels=["area"])
        for area, offset_s in self._offsets_s.items():
            family.add_metric([area], offset_s)
        yield family

    def _clock_offsets(self, gate: float) -> Iterator[tuple[str, float]]:
        """By an area's demands if it dates them, since they are the most frequent, and otherwise by its limits."""
        observed, settings = self._intake.observed, self._intake.settings
        sources = (
            (observed.demand_clocks, settings.demand_stale_after_s),
            (observed.limit_clocks, settings.limit_stale_after_s),
        )
        for area in self._intake.network.areas:
            for readings, life_s in sources:
                if (reading := readings.get(area.id)) and abs(gate - reading.received) <= life_s:
                    yield area.id, round(reading.ahead_s, 3) + 0.0
                    break

    def _clocks_off(self) -> Iterator[tuple[str, str]]:
        for area, offset_s in self._offsets_s.items():
            if abs(offset_s) > max(self._intake.settings.period_s / 2, _LEAST_OFFSET_S):
                side = "ahead of" if offset_s > 0 else "behind"
                yield area, f"The clock of {area} is {abs(offset_s):,.1f} s {side} this daemon's."

    def _spikes(self, gate: float) -> Iterator[tuple[str, str]]:
        for area in self._intake.network.areas:
            spike = self._intake.observed.spikes.get(area.id)
            if spike and area.max_demand_mw and abs(gate - spike.received) <= _SPIKE_SHOWN_S:
                cause = f"its max_demand_mw is {area.max_demand_mw:,.10g}"
                yield (
                    area.id,
                    f"{area.id} sent a demand of {spike.mw:,.10g} MW, which was rejected as implausible: {cause}.",
                )


def _caps(inputs: GateInputs) -> Iterator[tuple[str, str]]:
    for topic, reason in inputs.capped.items():
        _, area, subject = topic.split("/", 2)
        yield f"{area}/{subject}", f"On {topic}, {reason} until {area} sends a new value."
