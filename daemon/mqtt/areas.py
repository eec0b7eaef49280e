"""Reading the inputs. Each area has a connection of its own, so that whatever befalls it costs only that area.

That leaves messages from unknown areas, which one more connection looks out for when it can.
"""

import asyncio
import contextlib
import math
import random
import time
from collections.abc import Callable, Collection
from dataclasses import dataclass, field
from typing import Protocol

import aiomqtt
import structlog

from daemon.allowance import BYTES_PER_MESSAGE, Allowance
from daemon.clock import Clock
from daemon.conditions import Conditions
from daemon.mqtt.client import Client
from daemon.mqtt.connections import PING_EVERY_S, Connections
from daemon.mqtt.credentials import Credentials

log = structlog.get_logger()

REFUSED = "the broker refuses the subscription to its inputs"
UNREACHABLE = "the connection for its inputs fails"
BEHIND = "its retained messages are still being read"
LAGGING = "its inputs are being read too late"

_ALL_BUT_BID_PERIODS = ("+", "atc/+", "profile/+", "hvdc/+", "ntc/#")
_LEAST_QUEUE, _USUAL_QUEUE = 100, 1000
"""How many messages Mosquitto queues for a client by default, before and since its version 2."""
_LEAST_LAG_S = 2.0
_LEAST_GRACE_S = 0.25
_CATCHING_UP_PERIODS, _LEAST_CATCHING_UP_S = 1 / 40, 0.005
"""The processor time that a gate may spend on messages that have arrived but are not yet read."""
_CATCHING_UP_MESSAGES = 100
"""How many of one area's it reads then, so that a flood does not use all that time."""
_STRAY_PAUSE_S = 30.0
_STRAY_STORED_BYTES = 4 << 20


class Inputs(Protocol):
    """Whom the readers serve."""

    def receive(self, topic: str, payload: bytes, retained: bool) -> None: ...

    def receive_stray(self, topic: str, payload: bytes, retained: bool) -> None:
        """Gets inputs a second time, and should pick out those of unknown areas."""

    def max_bytes(self) -> int:
        """An input larger than this will be refused, whatever it holds."""

    def crowded(self, area: str) -> bool:
        """Whether enough of an area's lists wait to be read that the rest had better stay with the broker."""

    async def digested(self, area: str) -> None:
        """Wait until what the area has sent so far has been taken in."""

    def exclude(self, area: str, reason: str | None) -> None: ...


@dataclass
class _Area:
    """How the reading of one area stands. `trouble` is why it is excluded."""

    id: str
    read_up_to: float
    settled: asyncio.Event = field(default_factory=asyncio.Event)
    trouble: str | None = None
    client: Client | None = None
    stored: int = 0
    backlog: bool = False
    read_again: bool = False


class AreaReaders:
    """An area whose retained messages cannot be read in time is excluded, as a cut or an opt-out may be among them."""

    def __init__(self, connections: Connections, period_s: float, clock: Clock, conditions: Conditions) -> None:
        self._connections, self._period_s, self._clock, self._conditions = connections, period_s, clock, conditions
        self._wanted: frozenset[str] = frozenset()
        self._changed = asyncio.Event()
        self._areas: dict[str, _Area] = {}
        self._inputs: Inputs | None = None

    def lags(self, name: str) -> bool:
        """Whether what is now read from an area may have waited long, as after a freeze here or of the broker."""
        read_up_to = self._areas[name].read_up_to if name in self._areas else math.inf
        return self._clock.monotonic() - read_up_to > max(self._period_s, _LEAST_LAG_S) + PING_EVERY_S

    @property
    def current(self) -> bool:
        """Not behind with most of the areas that take part. One area's backlog is its own affair."""
        heard = [name for name, area in self._areas.items() if area.trouble is None]
        return 2 * sum(map(self.lags, heard)) <= len(heard)

    @property
    def deaf(self) -> bool:
        return bool(self._areas) and all(area.trouble in (REFUSED, UNREACHABLE) for area in self._areas.values())

    def listen_to(self, areas: Collection[str]) -> None:
        self._wanted = frozenset(areas)
        self._changed.set()

    def catch_up(self) -> None:
        """Call this at a gate: a cut that has arrived must count, or the old flow holds for over two periods.

        The event loop reads one message a turn from each connection, so after a stall the gate would overtake the
        rest. An area that has fallen far behind the others is excluded until it has been read to the end.
        """
        until = time.thread_time() + max(_CATCHING_UP_PERIODS * self._period_s, _LEAST_CATCHING_UP_S)
        clients = [area.client for area in self._areas.values() if area.client is not None]
        for _ in range(_CATCHING_UP_MESSAGES):
            clients = [client for client in clients if client.read_one()]
            if not clients or time.thread_time() >= until:
                break
        if self._inputs is not None and self.current:
            for area in self._areas.values():
                if area.trouble is None and area.settled.is_set() and self.lags(area.id):
                    self._settle(area, self._inputs, LAGGING)

    def read_again(self) -> None:
        """Have the broker send all that it retains once more."""
        for area in self._areas.values():
            area.read_again = True

    async def run(self, inputs: Inputs, credentials: Credentials, on_settled: Callable[[], None]) -> None:
        """Keep a reader for each area that is listened to. Ending one also discards its backlog in the broker.

        `on_settled` is called once every area has been either read or excluded.
        """
        readers: dict[str, asyncio.Task[None]] = {}
        self._inputs = inputs

        async def settle(*events: asyncio.Event) -> None:
            for event in events:
                await event.wait()
            on_settled()

        try:
            async with asyncio.TaskGroup() as tasks:
                tasks.create_task(self._watch_strays(inputs, credentials, looking := asyncio.Event()))
                settling = None
                while True:
                    self._changed.clear()
                    for name in readers.keys() - self._wanted:
                        readers.pop(name).cancel()
                        self._forget(name)
                    for name in sorted(self._wanted - readers.keys()):
                        self._areas[name] = area = _Area(name, self._clock.monotonic())
                        readers[name] = tasks.create_task(self._read(area, inputs, credentials))
                    events = [area.settled for area in self._areas.values()]
                    settling = settling or tasks.create_task(settle(looking, *events))
                    await self._changed.wait()
        finally:
            for name in readers:
                self._forget(name)

    def _forget(self, name: str) -> None:
        self._areas.pop(name).settled.set()
        for kind in ("subscription_refused", "retained_backlog"):
            self._conditions.set(kind, None, name)

    async def _read(self, area: _Area, inputs: Inputs, credentials: Credentials) -> None:
        def receive(topic: str, payload: bytes, retained: bool) -> None:
            inputs.receive(topic, payload, retained)
            area.stored += retained
            # Its sender is clearing topics, so what the broker left out may now get through.
            area.read_again |= area.backlog and not payload
            if retained and area.client is not None:
                area.client.pause_while(lambda: inputs.crowded(area.id))

        while True:
            area.client = None
            try:
                async with self._connections.open(f"in-{area.id}", receive, credentials) as area.client:
                    area.client.limit_size(inputs.max_bytes)
                    await self._follow(area, area.client, inputs)
            except aiomqtt.MqttError as error:
                # A connection that has worked gets one more try before the area is given up.
                if area.client is None or not area.settled.is_set() or area.trouble is not None:
                    self._settle(area, inputs, UNREACHABLE)
                await self._clock.sleep(0.1 + min(self._period_s, 1.0) * random.random())
                log.warning("area_connection_lost", area=area.id, error=str(error))

    async def _follow(self, area: _Area, client: Client, inputs: Inputs) -> None:
        """Raise `MqttError` when the broker stops answering. An answer shows how far the area's inputs are read."""
        area.read_again = True
        while True:
            asked = self._clock.monotonic()
            if area.read_again or area.trouble is not None:
                area.read_again, area.read_up_to = False, asked
                await self._subscribe(area, client, inputs)
            else:
                # Live messages that cannot be read in time are given up with their connection.
                await client.caught_up(self._connections.ping_topic, self._connections.settings.timeout_s)
                area.read_up_to = asked
            await client.lost(asked + PING_EVERY_S - self._clock.monotonic())

    async def _subscribe(self, area: _Area, client: Client, inputs: Inputs) -> None:
        """Subscribe and read what is retained. The other areas wait only briefly for that."""
        connections, area.stored = self._connections, 0
        grace_s = max(self._period_s / 2, _LEAST_GRACE_S)
        overdue = asyncio.get_running_loop().call_later(grace_s, self._settle, area, inputs, BEHIND)
        try:
            if await connections.subscribe(client, f"in/{area.id}/#"):
                self._settle(area, inputs, REFUSED)
                return
            whole = await client.caught_up(connections.ping_topic)
            area.backlog = not whole or area.stored > _USUAL_QUEUE
            self._conditions.set("retained_backlog", _backlog_sentence(area, whole) if area.backlog else None, area.id)
            if not whole or area.stored >= _LEAST_QUEUE:
                # A broker drops what exceeds its queue and says nothing. Limits must not be lost among old bids.
                topics = [f"in/{area.id}/{levels}" for levels in _ALL_BUT_BID_PERIODS]
                await connections.subscribe(client, *topics)
                await client.caught_up(connections.ping_topic)
                await client.unsubscribe(list(map(connections.full, topics)))
            area.read_up_to = self._clock.monotonic()
            await inputs.digested(area.id)
            self._settle(area, inputs, None)
        finally:
            overdue.cancel()

    def _settle(self, area: _Area, inputs: Inputs, trouble: str | None) -> None:
        area.trouble = trouble
        inputs.exclude(area.id, trouble)
        sentence = f"Area {area.id} is excluded, as {trouble} ({self._connections.full(f'in/{area.id}/#')})."
        self._conditions.set("subscription_refused", sentence if trouble in (REFUSED, UNREACHABLE) else None, area.id)
        area.settled.set()

    async def _watch_strays(self, inputs: Inputs, credentials: Credentials, looking: asyncio.Event) -> None:
        """This connection gets every flood in full, so it is dropped for a while when one comes.

        It would also get every area's retained lists a second time. Where they are many, it does without bid periods.
        """
        rate, ended = self._connections.settings.max_messages_per_s, asyncio.Event()
        allowance = Allowance(rate + len(self._wanted) * 4 / self._period_s, 5 * rate, self._clock.monotonic())
        stored_bytes, narrowed = 0, False

        def on_stray(topic: str, payload: bytes, retained: bool) -> None:
            nonlocal stored_bytes
            if retained:
                stored_bytes += len(payload) + _STRAY_STORED_BYTES // _USUAL_QUEUE
                if stored_bytes > _STRAY_STORED_BYTES and not narrowed:
                    ended.set()
            elif allowance.take(self._clock.monotonic()):
                allowance.charge(len(payload) / BYTES_PER_MESSAGE)
            else:
                ended.set()
                return
            inputs.receive_stray(topic, payload, retained)

        while True:
            stored_bytes, ended = 0, asyncio.Event()
            with contextlib.suppress(aiomqtt.MqttError):
                async with self._connections.open("strays", on_stray, credentials) as client:
                    client.limit_size(inputs.max_bytes)
                    topics = [f"in/+/{levels}" for levels in _ALL_BUT_BID_PERIODS] if narrowed else ["in/#"]
                    await self._connections.subscribe(client, *topics)
                    looking.set()
                    await client.until(ended)
            looking.set()
            if stored_bytes > _STRAY_STORED_BYTES and not narrowed:
                narrowed = True
            else:
                await self._clock.sleep(_STRAY_PAUSE_S)


def _backlog_sentence(area: _Area, whole: bool) -> str:
    risk = "which a broker may not deliver whole" if whole else "and the broker dropped more, so bids may be missing"
    return f"Area {area.id} has {area.stored:,} retained messages, {risk}. Its sender should clear its old bid topics."
