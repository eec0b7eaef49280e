"""Playing the inputs of a log into a broker, with their times moved to the present."""

import asyncio
import contextlib
import itertools
import logging
import math
import time
from collections.abc import Callable, Iterable, Iterator

import aiomqtt
import msgspec
from msgspec import Raw, Struct

from daemon.broker import client
from daemon.config import MqttSettings
from optimiser.activation.gates import iso
from optimiser.activation.intake_rules import seconds
from optimiser.activation.settings import CycleSettings
from optimiser.errors import Fault, InputError
from optimiser.files.faults import quoted, refusal
from replay.logs.batches import Message

_TIME_KEYS = ("time", "start", "end")
_FIELDS = msgspec.json.Decoder(dict[str, Raw])

_log = logging.getLogger(__name__)


class Pace(Struct, frozen=True):
    """The log's time `origin` falls on `now`, and the log runs `speed` times as fast as the clock."""

    origin: float
    now: float
    speed: float

    def present(self, log_time: float) -> float:
        return self.now + (log_time - self.origin) / self.speed


class Progress(Struct):
    """`latest` is the log's time of the last message sent, and `lag_s` the longest that any was late."""

    sent: int = 0
    latest: float = 0.0
    lag_s: float = 0.0


async def feed(
    messages: Iterable[Message], mqtt: MqttSettings, speed: float, report: Callable[[Progress], None] = lambda _: None
) -> Progress:
    """Publish each message when it is due, and wait for the broker to take it. Nothing is retained."""
    rest = iter(messages)
    if (first := next(rest, None)) is None:
        raise refusal("the log has no input to send", "check --log-prefix, --from and --to")
    progress = Progress()
    try:
        async with client(mqtt) as connection:
            pace, began = Pace(first.time, time.time(), speed), time.monotonic()
            for message in itertools.chain([first], rest):
                early_s = pace.present(message.time) - pace.now - (time.monotonic() - began)
                await asyncio.sleep(early_s)
                try:
                    await connection.publish(f"{mqtt.prefix}/{message.topic}", moved(message.payload, pace), qos=1)
                except ValueError as error:
                    _log.warning("%s cannot be published and is left out: %s", quoted(message.topic), error)
                    continue
                progress.sent, progress.latest = progress.sent + 1, message.time
                progress.lag_s = max(progress.lag_s, -early_s)
                report(progress)
    except aiomqtt.MqttError as error:
        place, remedy = f"the broker at {mqtt.host}:{mqtt.port}", "check that it runs, and [mqtt] in the configuration"
        if progress.sent:
            remedy = f"go on with --from {iso(progress.latest)}"
        raise InputError(Fault(place, f"{error}, after {progress.sent:,} messages", remedy)) from None
    return progress


def moved(payload: bytes, pace: Pace) -> bytes:
    """The payload with its `time`, `start` and `end` in the present. What cannot be read goes out as it came."""
    if not (times := _times(payload)):
        return payload
    fields: dict[str, Raw | str] = dict(_FIELDS.decode(payload))
    for key, log_time in times.items():
        with contextlib.suppress(ValueError, OverflowError, OSError):
            fields[key] = iso(pace.present(log_time))
    return msgspec.json.encode(fields)


def between(messages: Iterable[Message], start: float, end: float, settings: CycleSettings) -> Iterator[Message]:
    """The messages from `start` until just before `end`, after the earlier ones that still count at `start`."""
    held: dict[tuple[object, ...], Message] = {}
    for message in itertools.takewhile(lambda message: message.time < end, messages):
        if message.time >= start:
            yield from held.values()
            held.clear()
            yield message
        elif message.payload:
            times = _times(message.payload)
            if _expiry(message, times, settings) > start:
                key = (message.topic, times.get("start"), times.get("end"))
                held.pop(key, None)
                held[key] = msgspec.structs.replace(message, time=start)


def _expiry(message: Message, times: dict[str, float], settings: CycleSettings) -> float:
    match message.topic.split("/")[2:3]:
        case ["bids" | "participation"]:
            return times.get("end", math.inf)
        case ["demand"]:
            return times.get("time", message.time) + settings.demand_stale_after_s
    return times.get("time", message.time) + settings.limit_stale_after_s


def _times(payload: bytes) -> dict[str, float]:
    try:
        fields = _FIELDS.decode(payload)
        texts = {key: msgspec.json.decode(fields[key]) for key in _TIME_KEYS if key in fields}
    except (ValueError, RecursionError):
        return {}
    times = {key: seconds(text) for key, text in texts.items() if isinstance(text, str)}
    return {key: value for key, value in times.items() if value is not None}
