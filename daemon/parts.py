"""The parts of a running daemon: how they are put together, and what each tells the others."""

import asyncio
import threading
from collections.abc import Callable, Coroutine
from typing import Any

import msgspec
import structlog
from aiohttp import web

from daemon.clock import Clock, Gates
from daemon.config import Config
from daemon.cycle.health import Health
from daemon.cycle.loop import Cycles, log_changes
from daemon.cycle.threads import Solving
from daemon.jobs import scheduler
from daemon.jobs.settings import awaited
from daemon.ledger.desk import Desk
from daemon.ledger.watch import LedgerWatch
from daemon.metrics import Metrics
from daemon.mqtt.inbox import Inbox
from daemon.mqtt.link import Link, Listener
from daemon.standby import peers
from daemon.standby.digest import config_digest
from daemon.standby.election import Election
from daemon.standby.hearing import Hearing
from daemon.standby.shadow import UNDER, NoElection
from daemon.storage.changes import with_ends
from daemon.storage.database import Saved
from daemon.storage.disk import Disk
from daemon.watch.clock import GuardedClock
from daemon.watch.inputs import InputWatch
from daemon.watch.references import References
from daemon.watch.senders import Senders
from daemon.web import server
from daemon.web.live import LivePage
from optimiser.activation.intake.capacities import BOOKINGS
from optimiser.activation.intake.core import Intake
from optimiser.activation.intake.messages import CycleMessage, GateInputs, RejectedMessage
from optimiser.activation.intake.rules import Verdict
from replay.recording.writer import Recorder

log = structlog.get_logger()

Service = Coroutine[Any, Any, None]


class Parts:
    """Everything between the broker and the disk. `jobs` gives the scheduler, which is made later."""

    def __init__(
        self,
        config: Config,
        saved: Saved,
        disk: Disk,
        system_clock: Clock,
        solving: Solving,
        metrics: Metrics,
        cycle_idle: threading.Event,
        *,
        shadow: bool,
        jobs: Callable[[], scheduler.Scheduler],
        on_cycle: Callable[[GateInputs, CycleMessage], None],
        connected: asyncio.Event,
    ) -> None:
        self._prefix, self._store, self._metrics, self._shadow = config.mqtt.prefix, disk.store, metrics, shadow
        self._jobs, self._on_cycle, self._connected = jobs, on_cycle, connected
        self.ends, self._origin = saved.ends, saved.origin
        self._last: CycleMessage | None = None
        instance, conditions, period_s = disk.store.instance, metrics.conditions, config.cycle.period_s

        self.clock = clock = GuardedClock(system_clock, config, conditions, self._clock_disowned)
        self._gates = Gates(clock, period_s, saved.last_gate, self._gates_missed)
        self.intake = intake = Intake(config.network, config.cycle, saved.intake)
        self.recorder = None
        if config.recording is not None:
            self.recorder = Recorder(
                config.recording, instance, intake, clock.now(), disk.recording_failed, cycle_idle.wait
            )

        self.link = link = Link(config.mqtt, instance, period_s, clock, metrics, UNDER if shadow else "")
        self.election = Election(instance, saved.term, self._role_changed, config_digest(config))
        if shadow:
            self.election = NoElection(instance, config_digest(config))
            metrics.become_shadow()
        self._peers = peers.Peers(self.election, link, clock, period_s, saved.flows, conditions)
        self._hearing = Hearing(self.election, link, conditions, period_s)

        self._inputs, self._references = InputWatch(intake, conditions), References(period_s, conditions)
        self._senders = Senders(config, intake, link, clock, conditions)
        self._health = Health(clock, self._gates, link, solving, self._senders, conditions)
        self._ledger_watch = LedgerWatch(intake, conditions, config.jobs)
        for collector in (self._inputs, self._references, self._ledger_watch):
            metrics.registry.register(collector)
        metrics.period.set(period_s)

        self.inbox = Inbox(
            intake,
            link.areas,
            clock,
            metrics,
            self.recorder,
            messages_per_s=config.mqtt.max_messages_per_s,
            reply=self._reply,
            on_lasting_change=self.save,
            on_demand=self._senders.observe,
            on_reference=self._references.enter,
        )
        self.cycles = Cycles(
            clock,
            self._gates,
            intake,
            solving,
            self.election,
            self._peers,
            self._hearing,
            link,
            metrics,
            disk.store,
            self.recorder,
            cycle_idle,
            self._cycle_ended,
        )
        self.desk = Desk(
            intake,
            link,
            # For the bookings, a shadow is a standby that never takes over.
            Election(instance, 0, lambda: None) if shadow else self.election,
            clock,
            conditions,
            self._enter,
            disk.store.flush,
            self._health.able,
            awaited(config.jobs, config.network),
        )
        self.page = LivePage(
            config.network,
            period_s,
            instance,
            conditions=conditions.current,
            references=self._references.rows,
            shadow=shadow,
        )

    def routes(self) -> list[web.RouteDef]:
        own = server.routes(self._metrics.registry, self._health.unhealthy, self._health.unready)
        return [*own, *self.page.routes(), *self._ledger_watch.routes()]

    def connection(self) -> Service:
        """The one service that outlasts the others, so that the daemon can say `offline`."""
        topics = (f"{UNDER}hvdc/+", BOOKINGS) if self._shadow else (*peers.TOPICS, scheduler.TOPIC)
        return self.link.run(Listener(self.inbox, topics, self._hear, self._link_changed, self._peers.offline))

    def services(self) -> list[Service]:
        return [
            self.cycles.run(),
            self._peers.run(self._health.able),
            self._hearing.run(),
            self._health.run(),
            self.inbox.run(self.cycles.time_for),
            self.inbox.unmute(),
            self._jobs().run(),
            self._ledger_watch.run(self.cycles.time_for),
        ]

    def reconfigure(self, config: Config) -> None:
        """Call this between two cycles."""
        self.ends = with_ends(self.ends, config.network)
        self.clock.reconfigure(config)
        self._senders.reconfigure(config)
        self.intake.reconfigure(config.network, config.cycle)
        if self.recorder is not None:
            self.recorder.reconfigured(self.clock.now())
        self.inbox.reconfigure()
        self.page.reconfigure(config.network, config.cycle.period_s)
        self.desk.awaited, self._ledger_watch.jobs = awaited(config.jobs, config.network), config.jobs
        self.desk.announce()
        self._jobs().reconfigure(config.jobs)
        self.election.digest = config_digest(config)
        self._peers.announce()
        self.save()

    async def say_offline(self) -> None:
        await self.link.say_offline(self._peers.offline(self.election.term))

    def save(self) -> None:
        last_gate = self._gates.last_gate
        if (disputed_s := self.clock.disputed_s) < 0:
            # If the senders are right, a restart with the clock mended would have to wait for this gate.
            last_gate = min(last_gate, self.clock.now() + disputed_s)
        term, flows = self.election.highest_term, self._peers.flows
        self._store.save(Saved(term, last_gate, flows, self.intake.state(), self.ends, self._origin))

    def _enter(self, topic: str, payload: bytes) -> None:
        self.inbox.enter(topic, payload)
        self.save()

    def _hear(self, topic: str, payload: bytes, retained: bool) -> None:
        self._hearing.receive(topic, payload)
        if topic == BOOKINGS:
            self.desk.hear(payload)
        elif topic.startswith("jobs/"):
            self._jobs().hear(topic, payload)
        elif not self._shadow:
            self._peers.receive(topic, payload, retained)

    def _link_changed(self) -> None:
        self._metrics.connected.set(self.link.connected)
        self.page.show_state(standby=not self.election.active, connected=self.link.connected)
        if not self.link.connected:
            self._connected.clear()
            return
        term = self.election.term
        if self._health.able():
            self._peers.consider()
        if self.election.term == term:
            self._peers.announce()
        self._connected.set()

    def _role_changed(self) -> None:
        active, term = self.election.active, self.election.term
        log.info("online" if active else "yielded", instance=self.election.instance, term=term)
        self._metrics.active.set(active)
        self._metrics.term.set(term)
        self.page.show_state(standby=not active, connected=self.link.connected)
        if not active:
            self.link.release()
        self._peers.announce()
        self.desk.announce()
        self._jobs().announce()
        self.save()

    def _reply(self, area: str, topic: str, verdict: Verdict) -> None:
        """A standby leaves this to the other, but retained messages are read before the roles are known."""
        if self.election.active or not self.link.connected:
            whole = f"{self._prefix}/{topic}"[:1000]
            reply = RejectedMessage(
                whole, verdict.errors, verdict.reason or "", self.election.instance, self.election.term
            )
            self.link.send([(f"rejected/{area}", msgspec.json.encode(reply))])

    def _cycle_ended(self, inputs: GateInputs, message: CycleMessage) -> None:
        log_changes(self._last, message)
        self._inputs.review(inputs)
        self._references.review(message)
        self.desk.cycle_ended()
        self._ledger_watch.review(inputs)
        self.page.has_ledger = self._ledger_watch.in_use
        self._last = message
        self.save()
        self.page.show_cycle(message)
        self._on_cycle(inputs, message)

    def _gates_missed(self, first_cycle: int, count: int) -> None:
        log.warning("gates_missed", first_cycle=first_cycle, count=count)
        self._metrics.missed_gates.inc(count)
        if self.recorder is not None and self.election.active:
            self.recorder.missed(first_cycle, count)

    def _clock_disowned(self) -> None:
        self._gates.forget_future()
        if not self.clock.doubted:
            # By the wrong time, retained inputs may have been taken for expired or for future ones.
            self.link.areas.read_again()
