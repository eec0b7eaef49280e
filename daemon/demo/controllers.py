"""Each simulated area as a real MQTT client."""

import asyncio
import contextlib
import time
from collections.abc import AsyncIterator, Iterable

import aiomqtt
import msgspec
import structlog

from daemon.config import Config
from daemon.mqtt.client import Client, new_client
from daemon.mqtt.credentials import Credentials
from optimiser.activation.intake.gates import cycle_at, gate_of
from optimiser.activation.intake.messages import CorrectionMessage
from replay.simulation.area import SimulatedArea

_RETRY_S = 1.0

_log = structlog.get_logger()


@contextlib.asynccontextmanager
async def controllers(areas: Iterable[SimulatedArea], config: Config) -> AsyncIterator[None]:
    """Keep every area connected and sending for as long as the block runs."""
    credentials = Credentials(config.mqtt)
    async with asyncio.TaskGroup() as group:
        tasks = [group.create_task(_stay_connected(area, config, credentials)) for area in areas]
        yield
        for task in tasks:
            task.cancel()


async def _stay_connected(area: SimulatedArea, config: Config, credentials: Credentials) -> None:
    def receive(message: aiomqtt.Message) -> None:
        with contextlib.suppress(msgspec.DecodeError):
            area.receive(msgspec.json.decode(message.payload, type=CorrectionMessage), time.time(), time.monotonic())

    reported = False
    while True:
        client = new_client(config.mqtt, on_message=receive, credentials=credentials)
        try:
            async with client:
                if refused := await client.refused([f"{config.mqtt.prefix}/correction/{area.id}"]):
                    raise aiomqtt.MqttError(f"the broker refuses the subscription to {refused[0]}")
                reported = False
                area.start_over()
                await _send_each_period(area, client, config)
        except aiomqtt.MqttError as error:
            if not reported:
                _log.warning("controller_disconnected", area=area.id, error=str(error))
            reported = True
        # On its way out, aiomqtt may raise an error of its own in place of a cancellation.
        if (task := asyncio.current_task()) and task.cancelling():
            return
        await asyncio.sleep(_RETRY_S)


async def _send_each_period(area: SimulatedArea, client: Client, config: Config) -> None:
    """Send midway between gates: the last correction has come by then, and the demand is in time for the next."""
    period_s = config.cycle.period_s
    while True:
        now = time.time()
        for topic, payload, retain in area.step(now, time.monotonic()):
            client.send(f"{config.mqtt.prefix}/{topic}", msgspec.json.encode(payload), retain=retain)
        due = gate_of(cycle_at(now + 0.51 * period_s, period_s), period_s) + period_s / 2
        with contextlib.suppress(TimeoutError):
            async with asyncio.timeout(due - time.time()):
                await client.lost()
