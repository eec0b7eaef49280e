"""Opening the daemon's connections to the broker, and naming topics on them."""

import contextlib
import secrets
from collections.abc import AsyncIterator, Callable

import aiomqtt

from daemon.config import MqttSettings
from daemon.mqtt.client import Client, new_client
from daemon.mqtt.credentials import Credentials

Receiver = Callable[[str, bytes, bool], None]
"""Takes a topic without the prefix, a payload, and whether the broker had it stored."""

PING_EVERY_S = 1.0


class Connections:
    def __init__(self, settings: MqttSettings, instance: str) -> None:
        self.settings = settings
        # Any client may end another's connection by using its identifier, so ours cannot be guessed.
        self._identifier = f"aofd-{instance}-{secrets.token_hex(8)}"
        self.ping_topic = self.full("ping")

    def full(self, topic: str) -> str:
        return f"{self.settings.prefix}/{topic}"

    @contextlib.asynccontextmanager
    async def open(
        self, role: str, receive: Receiver, credentials: Credentials, will: aiomqtt.Will | None = None
    ) -> AsyncIterator[Client]:
        """The identifier is the same each time, so that the broker ends a connection that we have given up."""
        skipped = len(self.full(""))

        def on_message(message: aiomqtt.Message) -> None:
            receive(message.topic.value[skipped:], message.payload, bool(message.retain))

        identifier = f"{self._identifier}-{role}"
        client = new_client(self.settings, identifier, will=will, on_message=on_message, credentials=credentials)
        await client.__aenter__()
        try:
            yield client
        finally:
            client.abort()

    async def subscribe(self, client: Client, *topics: str) -> list[str]:
        """Give the whole topics that the broker refuses."""
        return await client.refused(map(self.full, topics))
