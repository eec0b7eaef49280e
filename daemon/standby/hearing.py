"""Listening for our own outputs. A broker whose access list denies a topic drops its messages and says nothing."""

import asyncio
from collections.abc import Iterable

import msgspec

from daemon.conditions import Conditions
from daemon.mqtt.link import CORRECTIONS, PRICES, Link
from daemon.standby.election import Election
from optimiser.wording import listed

UNHEARD_CYCLES = 3
_TOPICS_NAMED = 4


class Hearing:
    """Counts, for each topic, the cycles in a row in which the broker answered but did not bring our message back."""

    def __init__(self, election: Election, link: Link, conditions: Conditions, period_s: float) -> None:
        self._election, self._link, self._conditions, self._period_s = election, link, conditions, period_s
        self._status = f"status/{election.instance}"
        self._ours = b'"instance":' + msgspec.json.encode(election.instance)
        self._sent: list[str] = []
        self._heard: set[str] = set()
        self._unheard: dict[str, int] = {}
        self._cycle_ended = asyncio.Event()
        self.nothing_arrives = False
        """Whether every area's correction is going unheard."""

    def receive(self, topic: str, payload: bytes) -> None:
        if self._ours in payload:
            self._heard.add(topic)

    def expect(self, topics: Iterable[str]) -> None:
        """These corrections, setpoints and prices have been sent in this cycle."""
        self._sent = [*topics, "cycle", "term"] if self._election.contested else [*topics]

    def cycle_ended(self) -> None:
        self._cycle_ended.set()

    async def run(self) -> None:
        while await self._cycle_ended.wait():
            self._cycle_ended.clear()
            sent, self._sent = self._sent, []
            if self._election.active and not sent:
                continue
            if self._election.contested:
                sent.insert(0, self._status)
                # These two are sent only on a change. Asking the broker for its copy troubles no other client.
                for topic in (self._status, "term"):
                    self._link.subscribe_again(topic)
            if await self._link.confirm(self._period_s):
                self._review(sent)

    def _review(self, expected: list[str]) -> None:
        self._unheard = {topic: self._unheard.get(topic, 0) + 1 for topic in expected if topic not in self._heard}
        self._heard.clear()
        if retained := self._unheard.keys() & {self._status, "term"}:
            self._link.repeat_retained(*retained)

        lost = [topic for topic, cycles in self._unheard.items() if cycles >= UNHEARD_CYCLES]
        outputs = [topic for topic in lost if topic.startswith(("correction/", "hvdc/"))]
        prices = [topic for topic in lost if topic.startswith("cbmp/")]
        election = [topic for topic in lost if topic not in (*outputs, *prices)]
        self.nothing_arrives = bool(outputs) and {one for one in expected if one.startswith("correction/")} <= {*lost}
        for unheard, topics in ((outputs, CORRECTIONS), (prices, PRICES)):
            if unheard:
                self._link.subscribe_again(topics)
        self._conditions.set("corrections_unheard", _sentence(outputs, "controllers may be getting nothing"))
        self._conditions.set("prices_unheard", _sentence(prices, "the areas may be getting no prices"))
        self._conditions.set("election_unheard", _sentence(election, "two instances may be active"))


def _sentence(topics: list[str], consequence: str) -> str | None:
    if not topics:
        return None
    named = listed(topics, _TOPICS_NAMED)
    return f"This instance does not hear what it sends on {named}, so {consequence}. Check the broker's access list."
