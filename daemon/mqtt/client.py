"""Clients for the MQTT broker, with the configured credentials. Make a new one for each connection.

This is the only module that uses private parts of aiomqtt and paho-mqtt, which is why pyproject.toml bounds both.
"""

import asyncio
import contextlib
import math
import socket
import ssl
import struct
import sys
from collections.abc import Awaitable, Callable, Iterable
from typing import Any, Self, TypeVar

import aiomqtt
from paho.mqtt.client import MQTTMessageInfo

from daemon.config import MqttSettings
from daemon.mqtt.credentials import Credentials

Answer = TypeVar("Answer")

_PUBLISH = 0x30
_TOPIC_BYTES = 2 + 0xFFFF
"""The most that stands before a payload at QoS 0."""
_READ_BYTES = 1 << 16
_ASK_AGAIN_S = 0.2
_PAUSE_S = 0.01
_NO_LINGER = struct.pack("HH" if sys.platform == "win32" else "ii", 1, 0)


class Discarded(bytes):
    """Stands for a payload that was too large to keep. It has that payload's length, and no content."""

    _size: int

    def __new__(cls, size: int) -> Self:
        payload = super().__new__(cls)
        payload._size = size
        return payload

    def __len__(self) -> int:
        return self._size


class Client(aiomqtt.Client):
    """aiomqtt's client, with what a real-time sender needs of the paho client inside it."""

    _receiving = _connecting = _aborted = _discarding = _paused = _drained = False
    _heard_at = 0.0

    def send(self, topic: str, payload: bytes, *, retain: bool = False) -> None:
        """Queue a message at QoS 0, which is never sent again on a later connection."""
        self._client.publish(topic, payload, 0, retain)

    def send_together(self, messages: Iterable[tuple[str, bytes]]) -> None:
        """Queue messages as one write, so that a crash or a freeze cannot fall between them."""
        packets = b"".join(publish_packet(topic.encode(), payload) for topic, payload in messages)
        self._client._packet_queue(_PUBLISH, packets, 0, 0, MQTTMessageInfo(0))

    def flush(self) -> bool:
        """Write what is queued now, as far as the socket takes it. Says whether the connection stands."""
        # Inside a callback paho holds a lock that writing needs. The event loop's next turn writes then.
        return self._receiving or self._client.loop_write() == 0

    def ping(self, topic: str) -> asyncio.Future[Any]:
        """A future that is done once the broker has answered, and so once all it sent before has been read.

        The question is a subscription to a topic that nobody uses, since MQTT's own ping has no identifier.
        """
        answer = self._loop.create_future()
        if (identifier := self._client.subscribe(topic)[1]) is not None:
            self._pending_subscribes[identifier] = answer
            self.flush()
        return answer

    async def caught_up(self, topic: str, within_s: float = math.inf) -> bool:
        """Ping until the broker answers, and say whether it answered the first. Raises `MqttError` if it falls silent.

        The answer queues behind all that the broker has for us, and is dropped like the rest if the queue is full.
        """
        answers: list[asyncio.Future[Any]] = []
        self._heard_at = began = self._loop.time()
        while not any(answer.done() for answer in answers):
            await self.lost(0)
            if self._loop.time() > min(self._heard_at + self.timeout, began + within_s):
                raise aiomqtt.MqttError("the broker does not answer")
            answers.append(self.ping(topic))
            await asyncio.wait(answers, timeout=_ASK_AGAIN_S, return_when=asyncio.FIRST_COMPLETED)
        return answers[0].done()

    async def refused(self, topics: Iterable[str]) -> list[str]:
        """Subscribe at QoS 0, and give the topics that the broker does not grant."""
        wanted = list(topics)
        codes = await self.subscribe([(topic, 0) for topic in wanted])
        return [topic for topic, code in zip(wanted, codes, strict=False) if getattr(code, "is_failure", False)]

    def pause_while(self, busy: Callable[[], bool]) -> None:
        """Leave what has not been read with the broker for as long as this holds."""
        if self._paused or not busy() or (connection := self._client.socket()) is None:
            return

        def look() -> None:
            self._heard_at = self._loop.time()
            if self._client.socket() is not connection:
                return
            if busy():
                self._loop.call_later(_PAUSE_S, look)
            else:
                self._paused = False
                self._loop.add_reader(connection.fileno(), self._read)

        self._paused = True
        self._loop.remove_reader(connection.fileno())
        self._loop.call_later(_PAUSE_S, look)

    def limit_delay(self, seconds: float) -> None:
        """Where the kernel can, have it end the connection rather than deliver anything later than this."""
        if isinstance(connection := self._client.socket(), socket.socket) and hasattr(socket, "TCP_USER_TIMEOUT"):
            with contextlib.suppress(OSError):
                connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_USER_TIMEOUT, round(seconds * 1000))

    def limit_size(self, max_bytes: Callable[[], int]) -> None:
        """Drop a payload that is far over this size while it arrives, and hand over a `Discarded` in its place.

        MQTT 3.1.1 cannot ask that of the broker, and a payload may have 256 MB. For subscriptions at QoS 0 only.
        """
        paho: Any = self._client
        receive = paho._sock_recv

        def receive_some(size: int) -> bytes:
            packet = paho._in_packet
            if packet["packet"] and packet["remaining_length"] > max_bytes() + _TOPIC_BYTES:
                del packet["packet"][_TOPIC_BYTES:]
                self._discarding = True
            # Paho reads a hundred times before the event loop gets a turn. If nothing waits, this raises.
            self._drained = True
            received: bytes = receive(min(size, _READ_BYTES))
            self._drained = not received
            return received

        paho._sock_recv = receive_some

    def read_one(self) -> bool:
        """Read a message now if one is waiting, and say whether more may be. Only after `limit_size`."""
        self._drained = True
        if not self._paused:
            self._read()
        return not self._drained

    def abort(self) -> None:
        """Drop the connection and all that is unsent, in the kernel too. The broker publishes the will."""
        self._aborted = True
        if self._connecting:
            return
        if isinstance(connection := self._client.socket(), socket.socket):
            with contextlib.suppress(OSError):
                connection.setsockopt(socket.SOL_SOCKET, socket.SO_LINGER, _NO_LINGER)
        self._client._sock_close()
        if not self._disconnected.done():
            self._disconnected.set_result(None)
        for outcome in (self._connected, self._disconnected):
            if outcome.done() and not outcome.cancelled():
                outcome.exception()  # Or asyncio reports it as never retrieved.

    async def lost(self, within_s: float | None = None) -> None:
        """Raise `MqttError` when the connection ends, or return if it outlasts this time."""
        await asyncio.wait([self._disconnected], timeout=within_s)
        if self._disconnected.done():
            raise aiomqtt.MqttError("the connection was lost")

    async def until(self, event: asyncio.Event) -> None:
        """Wait for the event or the end of the connection, which sets it."""
        self._disconnected.add_done_callback(lambda _: event.set())
        await event.wait()

    async def __aenter__(self) -> "Client":
        try:
            return await super().__aenter__()
        except BaseException:
            # aiomqtt leaves the socket open when the broker never answers.
            self.abort()
            raise

    async def _wait_for(self, fut: Awaitable[Answer], timeout: float | None) -> Answer:  # noqa: ASYNC109
        # aiomqtt uses `asyncio.wait_for`, which before Python 3.12 can swallow a cancellation.
        try:
            async with asyncio.timeout(timeout or self.timeout):
                return await fut
        except TimeoutError:
            raise aiomqtt.MqttError("the broker does not answer") from None

    async def answered(self, topic: str) -> None:
        """Ping, and raise `MqttError` if no answer comes in time."""
        await self._wait_for(self.ping(topic), None)

    def _client_connect(self) -> None:
        # This runs in a thread, which goes on after the task that waits for it has been cancelled.
        self._connecting = True
        try:
            if not self._aborted:
                super()._client_connect()
        finally:
            self._loop.call_soon_threadsafe(self._end_connecting)

    def _read(self) -> None:
        """In place of aiomqtt's reader, which cannot be had back once it is removed."""
        try:
            self._client.loop_read()
            # What TLS has decrypted already does not make the socket readable.
            while isinstance(connection := self._client.socket(), ssl.SSLSocket) and connection.pending():
                self._client.loop_read()
        except Exception as error:
            if not self._disconnected.done():
                self._disconnected.set_exception(error)

    def _end_connecting(self) -> None:
        self._connecting = False
        if self._aborted:
            self.abort()

    def _on_message(self, client: Any, userdata: Any, message: Any) -> None:
        if self._discarding:
            self._discarding = False
            message.payload = Discarded(client._in_packet["remaining_length"] - 2 - len(message._topic))
        self._receiving, self._heard_at = True, self._loop.time()
        try:
            super()._on_message(client, userdata, message)
        finally:
            self._receiving = False

    def _on_socket_register_write(self, client: Any, userdata: Any, sock: Any) -> None:
        # aiomqtt adds its writer a turn of the loop later, when `flush` or `abort` may have made it needless.
        def add_writer() -> None:
            if client.socket() is sock and client.want_write():
                self._loop.add_writer(sock.fileno(), self.flush)

        self._loop.call_soon_threadsafe(add_writer)


def publish_packet(topic: bytes, payload: bytes) -> bytes:
    """MQTT 3.1.1, section 3.3: PUBLISH at QoS 0, not retained. Its length is written seven bits to a byte."""
    header, length = bytearray([_PUBLISH]), 2 + len(topic) + len(payload)
    while length >= 0x80:
        header.append(length & 0x7F | 0x80)
        length >>= 7
    return b"".join((header, bytes([length]), len(topic).to_bytes(2), topic, payload))


def mqtt_runner() -> asyncio.Runner:
    """The client needs a selector loop, which is not the default on Windows."""
    return asyncio.Runner(loop_factory=asyncio.SelectorEventLoop)


def new_client(
    settings: MqttSettings,
    identifier: str | None = None,
    *,
    will: aiomqtt.Will | None = None,
    on_message: Callable[[aiomqtt.Message], None] | None = None,
    credentials: Credentials | None = None,
) -> Client:
    """An unconnected client, for `async with`. With `on_message`, messages go there and not to `client.messages`."""

    class Handover(asyncio.Queue[aiomqtt.Message]):
        def put_nowait(self, item: aiomqtt.Message) -> None:
            (on_message or super().put_nowait)(item)

    credentials = credentials or Credentials(settings)
    result = Client(
        settings.host,
        settings.port,
        identifier=identifier,
        username=settings.username,
        password=credentials.password,
        tls_context=credentials.tls_context,
        will=will,
        queue_type=Handover,
        timeout=settings.timeout_s,
        keepalive=max(5, round(2 * settings.timeout_s)),
        # Nagle's algorithm would hold a correction back for 40 ms.
        socket_options=[(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)],
    )
    result.pending_calls_threshold = sys.maxsize
    return result
