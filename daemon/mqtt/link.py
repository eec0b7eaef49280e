"""The daemon's link to the broker, made anew after every failure.

Outputs have a connection of their own, and so have each area's inputs. A connection is a queue, and only thus can
one area's flood be kept from delaying a correction or another area's demand.
"""

import asyncio
import contextlib
import random
from collections.abc import Callable, Iterable
from dataclasses import dataclass

import aiomqtt
import structlog

from daemon.clock import Clock
from daemon.config import MqttSettings
from daemon.metrics import Metrics
from daemon.mqtt.areas import AreaReaders, Inputs
from daemon.mqtt.client import Client
from daemon.mqtt.connections import PING_EVERY_S, Connections, Receiver
from daemon.mqtt.credentials import Credentials
from optimiser.errors import InputError

log = structlog.get_logger()

CORRECTIONS, PRICES = "correction/+", "cbmp/+"

_FIRST_RETRY_S, _LAST_RETRY_S = 0.1, 4.0


@dataclass(frozen=True)
class Listener:
    """Whom the link serves."""

    inputs: Inputs
    peer_topics: Iterable[str]
    on_output: Receiver
    """Gets what any daemon, this one too, sends on the `peer_topics` and as corrections and prices."""
    on_connection: Callable[[], None]
    """Called when `connected` changes."""
    will: Callable[[], tuple[str, bytes]]


class Link:
    """Nothing here waits for the broker on a caller's behalf without a time limit.

    All that it publishes goes `under` these levels of the prefix, and what it hears from there comes without them.
    """

    def __init__(
        self, settings: MqttSettings, instance: str, period_s: float, clock: Clock, metrics: Metrics, under: str = ""
    ) -> None:
        self._settings, self._period_s, self._clock, self._metrics = settings, period_s, clock, metrics
        self._connections = Connections(settings, instance)
        self._under, self._ping_topic = under, self._connections.ping_topic
        self.areas = AreaReaders(self._connections, period_s, clock, metrics.conditions)
        self._output: Client | None = None
        self._retained: dict[str, bytes] = {}
        self._leaving = False
        self.connected = False

    @property
    def current(self) -> bool:
        """Connected, and reading the inputs as they come."""
        return self.connected and self.areas.current and not self.areas.deaf

    def send(self, messages: Iterable[tuple[str, bytes]], in_time: Callable[[], bool] = lambda: True) -> bool:
        """Write all of these now or none, and say which. Nothing is kept for a later connection."""
        if (output := self._output) is None:
            return False
        packed = [(self._full(topic), payload) for topic, payload in messages]
        if not in_time():
            return False
        output.send_together(packed)
        # Asked again as late as can be, since the process may be frozen at any instruction.
        if not in_time():
            output.abort()
        return output.flush()

    def retain(self, topic: str, payload: bytes) -> None:
        """Keep a message on the broker, also after it has restarted."""
        self._retained[topic] = payload
        if self.connected:
            self._send_retained([(topic, payload)])

    def announce(self, messages: dict[str, bytes]) -> None:
        """Retain these, and send them with all the other retained messages."""
        self._retained |= messages
        self.repeat_retained()

    def release(self) -> None:
        """Stop repeating the retained messages, as they are now another instance's to send."""
        self._retained.clear()

    def repeat_retained(self, *topics: str) -> None:
        """Send the retained messages again: those on these topics, or else all."""
        if self.connected:
            self._send_retained(item for item in self._retained.items() if not topics or item[0] in topics)

    def subscribe_again(self, topic: str) -> None:
        """The broker then sends what it retains there once more, if we may read it."""
        if self._output is not None:
            self._output.ping(self._full(topic))

    async def confirm(self, within_s: float) -> bool:
        """Whether the broker answers in time. If so, all that other daemons had said before has been heard.

        A frozen broker's socket still takes data, and the broker would deliver it on waking, however late.
        """
        if (output := self._output) is None or not self.connected:
            return False
        await asyncio.wait([answer := output.ping(self._ping_topic)], timeout=max(0.0, within_s))
        return answer.done() and self._output is output

    async def say_offline(self, status: tuple[str, bytes]) -> None:
        """Leave for good, and in good order if the broker is there. If not, the will says the same."""
        self._leaving, self.connected = True, False
        if (output := self._output) is not None:
            self._send_retained([status])
            with contextlib.suppress(aiomqtt.MqttError, TimeoutError):
                async with asyncio.timeout(1):
                    await output.answered(self._ping_topic)
                    await output.__aexit__(None, None, None)

    async def run(self, listener: Listener) -> None:
        retry_s = _FIRST_RETRY_S
        while True:
            began = self._clock.monotonic()
            try:
                await self._session(listener)
            except* (aiomqtt.MqttError, InputError, UnicodeError) as failures:
                error = str(failures.exceptions[0])
            # Cancelling is not enough: a task group that is failing at that moment swallows the cancellation.
            if self._leaving:
                return
            self._metrics.connection_failures.inc()
            log.warning("broker_unreachable", broker=f"{self._settings.host}:{self._settings.port}", error=error)
            if self._clock.monotonic() - began > 2 * self._settings.timeout_s:
                retry_s = _FIRST_RETRY_S
            await self._clock.sleep(retry_s * random.uniform(0.5, 1))
            retry_s = min(2 * retry_s, _LAST_RETRY_S, max(self._period_s, 0.5))

    def _full(self, topic: str) -> str:
        """The whole name of a topic of our own."""
        return self._connections.full(self._under + topic)

    async def _session(self, listener: Listener) -> None:
        # Read for each session, so that a renewed password or certificate needs no restart.
        credentials = await asyncio.to_thread(Credentials, self._settings)
        topic, payload = listener.will()
        will = aiomqtt.Will(self._full(topic), payload, qos=1, retain=True)

        def hear(topic: str, payload: bytes, retained: bool) -> None:
            listener.on_output(topic.removeprefix(self._under), payload, retained)

        opening = self._connections.open("out", hear, credentials, will)
        async with opening as output, asyncio.TaskGroup() as tasks:
            try:
                output.limit_delay(max(self._period_s, 0.5))
                self._output, settled = output, asyncio.Event()
                tasks.create_task(output.lost())
                tasks.create_task(self._keep_asking(output))
                tasks.create_task(self.areas.run(listener.inputs, credentials, settled.set))
                await settled.wait()
                await self._subscribe(output, listener.peer_topics)
                self._set_connected(True, listener)
                await asyncio.Future()
            finally:
                self._output = None
                self._set_connected(False, listener)

    def _set_connected(self, connected: bool, listener: Listener) -> None:
        if connected != self.connected and not self._leaving:
            self.connected = connected
            if connected:
                log.info("broker_connected", broker=f"{self._settings.host}:{self._settings.port}")
            listener.on_connection()

    async def _keep_asking(self, output: Client) -> None:
        """Raise `MqttError` when the broker stops answering."""
        while True:
            asked = self._clock.monotonic()
            await output.answered(self._ping_topic)
            await output.lost(asked + PING_EVERY_S - self._clock.monotonic())

    async def _subscribe(self, output: Client, peer_topics: Iterable[str]) -> None:
        """Subscribe, and wait for the retained messages. Results can be sent though we may not hear them."""
        refused = await self._connections.subscribe(
            output, *peer_topics, self._under + CORRECTIONS, self._under + PRICES
        )
        if needed := [topic for topic in refused if topic not in (self._full(CORRECTIONS), self._full(PRICES))]:
            cause = f"the broker refuses a subscription to {', '.join(needed)}"
            self._metrics.conditions.set("election_unheard", f"This instance cannot hear the others: {cause}.")
            raise aiomqtt.MqttError(cause)
        await output.answered(self._ping_topic)

    def _send_retained(self, messages: Iterable[tuple[str, bytes]]) -> None:
        if self._output is not None:
            for topic, payload in messages:
                self._output.send(self._full(topic), payload, retain=True)
            self._output.flush()
