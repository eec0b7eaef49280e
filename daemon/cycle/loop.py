"""The cycle: close the gate, solve, send. A correction leaves within its own period or not at all."""

import asyncio
import itertools
import threading
from collections.abc import Callable
from dataclasses import dataclass, field

import msgspec
import structlog

from daemon.allowance import Allowance
from daemon.clock import Gates
from daemon.cycle.threads import Solved, Solving
from daemon.metrics import Metrics
from daemon.mqtt.link import Link
from daemon.standby.election import Election
from daemon.standby.hearing import Hearing
from daemon.standby.peers import Peers
from daemon.storage.state import Store
from daemon.watch.clock import GuardedClock
from optimiser.activation.intake.core import Intake
from optimiser.activation.intake.messages import CycleMessage, GateInputs
from optimiser.activation.intake.outputs import cycle_message, fallback_message, last_flows, outputs
from replay.recording.writer import Recorder

log = structlog.get_logger()

# Parts of the time that is left of the period when the gate closes.
_SOLVING, _SENDING = 0.75, 0.95

_CASES_PER_S, _CASE_BURST = 0.3, 3

_LEAD_S = 0.02
"""How long before a gate other threads are asked to leave the interpreter alone."""

_REHEARSALS_S = (0.1, 0.025)
"""How long before a gate the solver tries the inputs so far. The first leaves time for a new quarter-hour's bids."""
_LEAST_REHEARSED_PERIOD_S = 1.0


@dataclass
class Cycles:
    """`idle` is clear from just before a gate until the corrections are out, and `running` is held meanwhile."""

    clock: GuardedClock
    gates: Gates
    intake: Intake
    solving: Solving
    election: Election
    peers: Peers
    hearing: Hearing
    link: Link
    metrics: Metrics
    store: Store
    recorder: Recorder | None
    idle: threading.Event
    on_cycle: Callable[[GateInputs, CycleMessage], None]
    running: asyncio.Lock = field(default_factory=asyncio.Lock)

    def __post_init__(self) -> None:
        # With short periods, the work of saving every failed cycle would make the next ones fail too.
        self._cases = Allowance(_CASES_PER_S, _CASE_BURST, self.clock.monotonic())

    async def run(self) -> None:
        while True:
            if self.gates.period_s >= _LEAST_REHEARSED_PERIOD_S:
                for lead_s in _REHEARSALS_S:
                    await self._rehearse(lead_s)
            await self.gates.approach(min(_LEAD_S, self.gates.period_s / 10))
            self.idle.clear()
            try:
                # A clock set back at this moment must not leave the other threads parked.
                async with asyncio.timeout(2 * self.gates.period_s):
                    await self.gates.approach()
            except TimeoutError:
                continue
            else:
                async with self.running:
                    await self._cycle(self.gates.close())
            finally:
                self.idle.set()
            # However late the cycles are, the other services get their turn.
            await self.clock.sleep(0)

    async def time_for(self, work_s: float) -> None:
        """Wait until work that blocks the event loop for this long would not delay a gate, as far as can be."""
        if 0 < (until_s := self.gates.until_next_s) < min(work_s, self.gates.period_s / 4):
            await self.clock.sleep(until_s + 0.002)
        async with self.running:
            pass

    async def _rehearse(self, lead_s: float) -> None:
        await self.gates.approach(lead_s)
        self.idle.clear()
        try:
            gate = self.gates.next_gate
            snapshot = self.intake.snapshot(gate, self.peers.flows.at(gate)).snapshot
            await self.solving.rehearse(snapshot, min(self.gates.until_next_s, lead_s))
        finally:
            self.idle.set()

    async def _cycle(self, cycle: int) -> None:
        self.link.areas.catch_up()
        gate, began = self.gates.last_gate, self.clock.monotonic()
        left_s = min(gate + self.gates.period_s - self.clock.now(), self.gates.period_s)
        active, term, current = self.election.active, self.election.term, self.link.current
        active = active and not self.clock.doubted
        flows = self.peers.flows.at(gate)
        inputs = self.intake.snapshot(gate, flows)
        if self.recorder is not None and active:
            self.recorder.gate(cycle, term, flows)

        solved = await self.solving.solve(inputs.snapshot, _SOLVING * left_s)
        self.metrics.cycle_duration.observe(self.clock.monotonic() - began)
        if solved.result is None:
            message = fallback_message(inputs, solved.errors[0][:300], self.election.instance, term)
        else:
            message = cycle_message(inputs, solved.result, self.election.instance, term)

        if active and current and await self._send(inputs, message, began + _SENDING * left_s):
            outcome: str = "unheard" if self.hearing.nothing_arrives else message.status
        elif self.election.active or not self.link.connected:
            outcome = "unsent"
            log.warning("cycle_unsent", cycle=cycle, connected=self.link.connected)
        else:
            outcome = "standby"
        self.metrics.cycles.labels(outcome).inc()
        self.hearing.cycle_ended()
        if self.recorder is not None:
            self.recorder.cycle_ended()
        self._report(inputs, message, solved)
        self.on_cycle(inputs, message)

    async def _send(self, inputs: GateInputs, message: CycleMessage, deadline: float) -> bool:
        """Send if the broker is awake, nobody has taken over, and the period has not ended by either clock."""
        network, next_gate = inputs.snapshot.network, inputs.gate + self.gates.period_s
        if not await self.link.confirm(deadline - self.clock.monotonic()):
            return False
        if not self.election.active or self.election.term != message.term:
            return False
        encoded = ((topic, msgspec.json.encode(payload)) for topic, payload in outputs(message, network))
        urgent = list(itertools.islice(encoded, len(network.areas) + len(inputs.snapshot.hvdc)))

        def in_time() -> bool:
            return self.clock.monotonic() <= deadline and self.clock.now() < next_gate and not self.clock.doubted

        if not self.link.send(urgent, in_time):
            return False
        self.metrics.publish_delay.observe(max(0.0, self.clock.now() - inputs.gate))
        self.peers.flows = last_flows(message, network)
        self.link.send(rest := list(encoded))
        self.hearing.expect(topic for topic, _ in (*urgent, *rest) if topic != "cycle")
        if message.status == "ok" and not self.hearing.nothing_arrives:
            self.metrics.last_good_cycle.set(inputs.gate)
        if self.recorder is not None:
            self.recorder.result(message.cycle, rest[-1][1])
        return True

    def _report(self, inputs: GateInputs, message: CycleMessage, solved: Solved) -> None:
        self.metrics.last_cycle.show(inputs, message)
        for step, seconds in solved.durations_s.items():
            self.metrics.step_duration.labels(step).observe(seconds)
        self.metrics.failed_tie_breaks.inc(message.failed_tie_breaks)
        self.metrics.retries.inc(bool(solved.errors))
        self.metrics.pricing_failures.inc(message.pricing_error is not None)
        if solved.result is None or message.pricing_error is not None:
            errors = solved.errors if solved.result is None else (f"pricing: {message.pricing_error}",)
            case = None
            if self._cases.take(self.clock.monotonic()):
                case = self.store.save_case(
                    message.cycle, inputs.snapshot, f"Cycle {message.cycle}: {'; '.join(errors)}"
                )
            event = "fallback" if solved.result is None else "pricing_failed"
            log.error(event, cycle=message.cycle, errors=errors, case=case and str(case))
        elif solved.errors:
            log.warning("solved_from_cold", cycle=message.cycle, errors=solved.errors)
        log.debug("cycle", cycle=message.cycle, status=message.status, netted_mw=message.netted_mw)


def log_changes(before: CycleMessage | None, after: CycleMessage) -> None:
    """Say who has dropped out and who is back, once each."""
    for section, gone, back in (
        ("excluded", "area_excluded", "area_rejoined"),
        ("without_bids", "area_without_bids", None),
        ("closed", "border_closed", "border_opened"),
        ("closed_profiles", "profile_closed", "profile_opened"),
    ):
        was, now = getattr(before, section, {}), getattr(after, section)
        for name, reason in now.items():
            if was.get(name) != reason:
                log.warning(gone, id=name, reason=reason, cycle=after.cycle)
        for name in was.keys() - now.keys() if back else ():
            log.info(back, id=name, cycle=after.cycle)
