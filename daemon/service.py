"""The daemon: a few services under one task group. It installs no signal handlers and sets up no log."""

import asyncio
import contextlib
import threading
from collections.abc import AsyncIterator, Callable, Iterable
from types import TracebackType
from typing import Self

from aiohttp import web

from daemon.clock import Clock
from daemon.config import Config
from daemon.cycle.threads import CycleSolver, Solving
from daemon.jobs import scheduler
from daemon.jobs.showing import JobRow
from daemon.metrics import Metrics
from daemon.mqtt.credentials import Credentials
from daemon.parts import Parts, Service
from daemon.standby.shadow import shadowed
from daemon.storage.changes import restart_faults, swapped_borders
from daemon.storage.disk import Disk
from daemon.web import server
from daemon.web.access import read_token
from daemon.web.job_routes import Api
from optimiser.activation.intake.messages import CycleMessage, GateInputs
from optimiser.activation.solver import Solver
from optimiser.errors import refuse


class Daemon:
    """Runs for as long as its `async with` lasts. Leaving it finishes the cycle and says `offline`.

    Entering raises `InputError` if the credentials, the saved state or the HTTP port cannot be used. A broker that
    is away is no error. A border whose ends are swapped against the saved state is one, unless
    `accept_swapped_borders` is given, which holds for the start and for no reload.

    A `shadow` publishes only under `shadow/`, takes no part in the election and runs no jobs.
    """

    def __init__(
        self,
        config: Config,
        *,
        clock: Clock | None = None,
        make_solver: Callable[[], CycleSolver] = Solver,
        accept_swapped_borders: bool = False,
        shadow: bool = False,
    ) -> None:
        self.config, self.shadow = shadowed(config) if shadow else config, shadow
        self._accept_swapped_borders = accept_swapped_borders
        self.metrics, self.app = Metrics(), web.Application()
        self._system_clock = self.clock = clock or Clock()
        self.on_cycle: list[Callable[[GateInputs, CycleMessage], None]] = []
        """Called after every cycle, whether or not it was sent."""
        self.cycle_idle = threading.Event()
        """Clear from just before a gate until the corrections are out."""
        self.cycle_idle.set()
        self._solving = Solving(make_solver, self.clock)
        self._tasks: set[asyncio.Task[None]] = set()
        self._connected = asyncio.Event()

    @property
    def active(self) -> bool:
        """Whether this is the instance that controllers follow. Losing the broker does not change it."""
        return self._parts.election.active and not self.shadow

    @property
    def term(self) -> int:
        return self._parts.election.term

    async def ready(self) -> None:
        """Wait until the daemon is subscribed to its inputs."""
        await self._connected.wait()

    def retain(self, topic: str, payload: bytes) -> None:
        """Keep a message on the broker under the prefix, until another instance takes over."""
        self._parts.link.retain(topic, payload)

    def send(self, topic: str, payload: bytes) -> None:
        """Publish a message under the prefix once, if the broker is there."""
        self._parts.link.send([(topic, payload)])

    def show_jobs(self, rows: Iterable[JobRow]) -> None:
        self.page.show_jobs(rows)

    def spawn(self, service: Service) -> None:
        """Run a service until the daemon stops. If it fails, so does the daemon."""
        self._tasks.add(task := self._group.create_task(service))
        task.add_done_callback(self._tasks.discard)

    async def reload(self, config: Config) -> None:
        """Change the configuration between two cycles. Raises `InputError` and changes nothing if it cannot be."""
        config = shadowed(config) if self.shadow else config
        refuse([*restart_faults(self.config, config), *swapped_borders(self._parts.ends, config.network).values()])
        self._api.token = await asyncio.to_thread(read_token, config.http)
        async with self._parts.cycles.running:
            self.config = config
            self._parts.reconfigure(config)

    async def __aenter__(self) -> Self:
        self._life = self._live()
        await self._life.__aenter__()
        return self

    async def __aexit__(
        self, kind: type[BaseException] | None, error: BaseException | None, traceback: TracebackType | None
    ) -> bool | None:
        return await self._life.__aexit__(kind, error, traceback)

    @contextlib.asynccontextmanager
    async def _live(self) -> AsyncIterator[None]:
        Credentials(self.config.mqtt)
        token = read_token(self.config.http)
        async with contextlib.AsyncExitStack() as stack:
            disk = Disk(self.config, self.metrics, self.cycle_idle, lambda: self.jobs.announce())
            stack.push_async_callback(asyncio.to_thread, disk.store.close)
            self.instance, self.state_directory = disk.store.instance, disk.store.folder
            self._parts = parts = await self._assemble(disk)
            self.clock, self.page = parts.clock, parts.page
            if parts.recorder is not None:
                stack.push_async_callback(asyncio.to_thread, parts.recorder.close)
            stack.callback(self._solving.retire)
            self.jobs = scheduler.Scheduler(self, self.clock, parts.desk)
            stack.push_async_callback(self.jobs.close)
            await self.jobs.open(self.config.jobs)
            self._api = Api(self.config.http, token, self.jobs, self.cycle_idle)
            self.app.add_routes([*parts.routes(), *self._api.routes()])
            self.http_port = await stack.enter_async_context(server.serving(self.app, self.config.http))
            stack.push_async_callback(self._api.close)
            body_error = None
            async with asyncio.TaskGroup() as self._group:
                self._start()
                try:
                    yield
                except Exception as error:
                    # The caller's own error should reach it as it is, not inside an exception group.
                    body_error = error
                finally:
                    await self._stop()
            if body_error is not None:
                raise body_error

    async def _assemble(self, disk: Disk) -> Parts:
        saved = await disk.load(self._system_clock.now(), accept_swapped_borders=self._accept_swapped_borders)
        return Parts(
            self.config,
            saved,
            disk,
            self._system_clock,
            self._solving,
            self.metrics,
            self.cycle_idle,
            shadow=self.shadow,
            jobs=lambda: self.jobs,
            on_cycle=self._cycle_ended,
            connected=self._connected,
        )

    def _cycle_ended(self, inputs: GateInputs, message: CycleMessage) -> None:
        for observe in self.on_cycle:
            observe(inputs, message)

    def _start(self) -> None:
        self._connection = self._group.create_task(self._parts.connection())
        for service in self._parts.services():
            self.spawn(service)
        self._parts.save()

    async def _stop(self) -> None:
        try:
            async with self._parts.cycles.running:
                for task in self._tasks:
                    task.cancel()
        finally:
            self.jobs.stop()
            await self._parts.say_offline()
            for task in (*self._tasks, self._connection):
                task.cancel()
            self._parts.inbox.drain()
            self._parts.save()
