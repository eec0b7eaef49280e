"""Starts and stops the parts of the demo."""

import asyncio
import contextlib
import math
import os
import shlex
import signal
import socket
import time
from collections.abc import Coroutine, Iterator
from pathlib import Path
from typing import Any

from msgspec import Struct, structs
from rich.console import Console

from daemon.config import PASSWORD_VARIABLE, TOKEN_VARIABLE, Config, HttpSettings, MqttSettings
from daemon.demo.controllers import controllers
from daemon.demo.display import Display
from daemon.demo.jobs import DemoJobs, demo_jobs, states
from daemon.demo.scenario import Scenario
from daemon.logs import configure_logging
from daemon.mqtt.client import mqtt_runner
from daemon.mqtt.embedded import HOST, embedded_broker
from daemon.process import tune
from daemon.service import Daemon
from daemon.terminal import printable
from optimiser.activation.intake.messages import CycleMessage, GateInputs
from optimiser.errors import Fault, InputError
from replay.recording.writer import RecordingSettings

_WARM_UP_S = 10.0
_BRIEF_S = 60.0
"""A demo that is shorter than this books no delivery but the present one."""


class Plan(Struct, frozen=True):
    """A port of None is the usual one if that is free, and 0 is any free port."""

    cycles: int | None
    mqtt_port: int | None
    http_port: int | None
    record: Path | None
    jobs: bool
    seed: int = 0


def run_demo(config: Config, scenario: Scenario, plan: Plan, console: Console) -> None:
    """Only the network, the `[cycle]` table and the prefix are taken from the configuration."""
    for secret in (PASSWORD_VARIABLE, TOKEN_VARIABLE):
        os.environ.pop(secret, None)  # They are meant for a real deployment.
    http = HttpSettings(HOST, _port(plan.http_port, HttpSettings().port, "--http-port"))
    recording = None
    if plan.record is not None:
        plan.record.mkdir(parents=True, exist_ok=True)
        recording = RecordingSettings(str(plan.record.absolute()))
    with (
        _broker(_port(plan.mqtt_port, MqttSettings().port, "--mqtt-port")) as port,
        demo_jobs(config.network, plan.seed) if plan.jobs else contextlib.nullcontext() as jobs,
    ):
        mqtt = MqttSettings(HOST, port, config.mqtt.prefix, instance="demo")
        own = Config(config.network, mqtt=mqtt, cycle=config.cycle, http=http, state=None, recording=recording)
        if jobs is not None:
            jobs.write_inputs()
            own = structs.replace(own, network=jobs.network, jobs=jobs.settings)
            for area in scenario.areas:
                area.coupled_borders = {border.id for border in jobs.borders}
        _run(_whole_loop(own, scenario, jobs, plan, console), "error")


def run_controllers(config: Config, scenario: Scenario, cycles: int | None, console: Console) -> None:
    """Play the areas against the broker of the configuration, where someone else runs the daemon."""

    async def play() -> None:
        async with controllers(scenario.areas, config):
            address = f"{config.mqtt.host}:{config.mqtt.port}"
            _say(console, *scenario.notes, f"{len(scenario.areas)} controllers are sending to the broker at {address}")
            await asyncio.sleep(cycles * config.cycle.period_s if cycles else math.inf)

    _run(play(), "warning")


async def _whole_loop(config: Config, scenario: Scenario, jobs: DemoJobs | None, plan: Plan, console: Console) -> None:
    ended: asyncio.Queue[tuple[GateInputs, CycleMessage]] = asyncio.Queue()
    async with Daemon(config) as daemon:
        daemon.on_cycle.append(lambda inputs, message: ended.put_nowait((inputs, message)))
        _say(console, *scenario.notes, *_addresses(config, daemon.http_port))
        await daemon.ready()
        async with controllers(scenario.areas, config):
            with Display(console, lambda: states(daemon.jobs)) as display:
                display.show(*await _first_full_cycle(ended))
                async with asyncio.TaskGroup() as group:
                    if jobs is not None:
                        brief = (plan.cycles or math.inf) * config.cycle.period_s < _BRIEF_S
                        group.create_task(jobs.run_each_once(daemon.jobs, catch_up=not brief))
                        daemon.spawn(jobs.keep_inputs())
                    while display.tally.cycles != plan.cycles:
                        display.show(*await ended.get())
                if jobs is not None and jobs.borders:
                    # The jobs may have outlasted the cycles that were asked for, and one more shows their bookings.
                    ended = asyncio.Queue()
                    display.show_bookings((await ended.get())[0])


async def _first_full_cycle(ended: asyncio.Queue[tuple[GateInputs, CycleMessage]]) -> tuple[GateInputs, CycleMessage]:
    """A gate may close while the controllers are still connecting. Such a cycle is sent, but not counted."""
    deadline = time.monotonic() + _WARM_UP_S
    while True:
        inputs, message = await ended.get()
        lacking = message.excluded or message.without_bids or message.closed or message.closed_profiles
        if not lacking or time.monotonic() > deadline:
            return inputs, message


def _addresses(config: Config, http_port: int) -> Iterator[str]:
    if config.recording is not None:
        yield f"Recording  {config.recording.directory}"
    topics = shlex.quote(f"{config.mqtt.prefix}/correction/#")
    yield f"Broker     {HOST}:{config.mqtt.port}  (mosquitto_sub -p {config.mqtt.port} -t {topics})"
    yield f"Live page  http://{HOST}:{http_port}/"


def _say(console: Console, *lines: str) -> None:
    console.print("\n".join(map(printable, lines)), soft_wrap=True)


def _port(wanted: int | None, usual: int, flag: str) -> int:
    """The port if it is free. When only the usual one is taken, 0 stands for any other."""
    try:
        with socket.create_server((HOST, port := usual if wanted is None else wanted)):
            return port
    except OSError as error:
        if wanted is None:
            return 0
        cause = f"cannot listen on {HOST}:{wanted}: {os.strerror(error.errno or 0)}"
        raise InputError(Fault(flag, cause, "choose another port, or 0 for any free one")) from None


@contextlib.contextmanager
def _broker(port: int) -> Iterator[int]:
    """Ctrl-C reaches the broker's process too. Started while that is ignored, it outlives the daemon's farewell."""
    previous = signal.signal(signal.SIGINT, signal.SIG_IGN)
    with embedded_broker(port) as bound:
        signal.signal(signal.SIGINT, previous)
        yield bound


def _run(work: Coroutine[Any, Any, None], log_level: str) -> None:
    """Until the work ends, or Ctrl-C, SIGTERM or the closing of the terminal ends it in good order."""
    tune()
    with configure_logging(log_level), mqtt_runner() as runner:
        loop = runner.get_loop()
        task = loop.create_task(work)
        for number in (signal.SIGINT, signal.SIGTERM, getattr(signal, "SIGHUP", signal.SIGTERM)):
            if signal.getsignal(number) is not signal.SIG_IGN:  # As under nohup.
                signal.signal(number, lambda *_: task.done() or loop.call_soon_threadsafe(task.cancel))
        with contextlib.suppress(asyncio.CancelledError):
            loop.run_until_complete(task)
