"""What the daemon doubts. Each condition is a line on the live page, an event in the log and a metric.

To add one, name it in `KINDS`, report it where it is found, and give it an alert and a section in the runbook.
"""

import asyncio
from collections.abc import Iterator, Mapping
from typing import Literal

import structlog
from msgspec import Struct
from prometheus_client.core import GaugeMetricFamily
from prometheus_client.registry import Collector

log = structlog.get_logger()

Effect = Literal["unready", "warning"]

KINDS: dict[str, Effect] = {
    "clock_jumped": "unready",
    "clock_behind": "unready",
    "config_differs": "unready",
    "corrections_unheard": "unready",
    "election_unheard": "unready",
    "prices_unheard": "warning",
    "subscription_refused": "warning",
    "retained_backlog": "warning",
    "lasting_cap": "warning",
    "clock_offset": "warning",
    "implausible_demand": "warning",
    "invalid_demand": "warning",
    "instance_name_in_use": "warning",
    "no_demands": "warning",
    "two_senders": "warning",
    "unit_suspect": "warning",
    "removed_by_reload": "warning",
    "old_config_running": "warning",
    "state_failing": "warning",
    "state_moved": "warning",
    "recording_failing": "warning",
    "job_input_unchanged": "warning",
    "reference_differs": "warning",
    "overbooked": "warning",
    "hvdc_past_ntc": "warning",
    "day_ahead_missing": "warning",
    "bookings_unheard": "warning",
}
"""Each name is the event in the log and the `condition` label of `aofd_condition`."""

NOTICE_S = 300.0
"""How long a condition stands that tells of something which has happened."""


class Condition(Struct, frozen=True):
    """`subject` is the configured id that it is about, or empty if it is about the whole daemon."""

    kind: str
    subject: str
    effect: Effect
    sentence: str


class Conditions(Collector):
    """The conditions that hold now. Call every method from the event loop."""

    def __init__(self) -> None:
        self._sentences: dict[str, dict[str, str]] = {kind: {} for kind in KINDS}
        self._endings: dict[tuple[str, str], asyncio.TimerHandle] = {}

    def report(self, kind: str, sentences: Mapping[str, str]) -> None:
        """The condition holds for these subjects and no others. Only its start and its end are logged."""
        before, self._sentences[kind] = self._sentences[kind], dict(sentences)
        say = log.error if KINDS[kind] == "unready" else log.warning
        for subject, sentence in sentences.items():
            if subject not in before:
                say(kind, id=subject or None, detail=sentence)
        for subject in before.keys() - sentences.keys():
            log.info(f"{kind}_ended", id=subject or None)

    def set(self, kind: str, sentence: str | None, subject: str = "", for_s: float | None = None) -> None:
        """Start the condition for one subject, or end it with None. With `for_s` it ends by itself."""
        if ending := self._endings.pop((kind, subject), None):
            ending.cancel()
        if for_s is not None:
            self._endings[kind, subject] = asyncio.get_running_loop().call_later(for_s, self.set, kind, None, subject)
        others = {other: said for other, said in self._sentences[kind].items() if other != subject}
        self.report(kind, others if sentence is None else others | {subject: sentence})

    def current(self) -> list[Condition]:
        """Those that make the daemon not ready come first."""
        found = [
            Condition(kind, subject, KINDS[kind], sentence)
            for kind, sentences in self._sentences.items()
            for subject, sentence in sorted(sentences.items())
        ]
        return sorted(found, key=lambda condition: condition.effect != "unready")

    def unready(self) -> str | None:
        return " ".join(one.sentence for one in self.current() if one.effect == "unready") or None

    def collect(self) -> Iterator[GaugeMetricFamily]:
        text = "1 while the condition holds for this subject."
        family = GaugeMetricFamily("aofd_condition", text, labels=["condition", "subject"])
        for kind, sentences in self._sentences.items():
            for subject in sentences or [""]:
                family.add_metric([kind, subject], float(subject in sentences))
        yield family
