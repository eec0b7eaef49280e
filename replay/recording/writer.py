"""Recording what the daemon receives and decides, so that every cycle can be run again exactly."""

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import Annotated

from msgspec import Meta, Raw, Struct, structs

from optimiser.activation.intake.core import Intake
from optimiser.activation.intake.gates import gate_of
from optimiser.activation.intake.state import IntakeState, encode_state
from optimiser.release import RELEASE
from replay.recording.format import FORMAT, VERSION, Cause, Closed, End, Header, HeldBids, Missed, Received, Solved
from replay.recording.segments import SegmentWriter, prune

_IDLE_PERIODS = 1.5
"""With no gate for this long, as on a standby, records are flushed and segments turned without waiting for one."""


class RecordingSettings(Struct, frozen=True, forbid_unknown_fields=True):
    """The `[recording]` table. Nothing is deleted unless `keep_days` or `keep_gb` is set."""

    directory: Annotated[str, Meta(min_length=1)] = "var/log"
    segment_s: Annotated[float, Meta(ge=0.1, le=7 * 86_400)] = 3600.0
    keep_days: Annotated[float, Meta(gt=0)] | None = None
    keep_gb: Annotated[float, Meta(gt=0)] | None = None


class Recorder:
    """Tell it of every call on the intake, in the order of the calls and from one thread.

    Its methods only queue, and never fail. `on_failure` is called from the writing thread when records are lost;
    a new segment is then tried after each cycle. That thread calls `give_way` between the bid lists of a header,
    which are its only long work, so that it can be parked during a cycle.
    """

    def __init__(
        self,
        settings: RecordingSettings,
        instance: str,
        intake: Intake,
        now: float,
        on_failure: Callable[[OSError], None] = lambda _: None,
        give_way: Callable[[], object] = lambda: None,
    ) -> None:
        self._give_way = give_way
        self._settings, self._instance, self._intake = settings, instance, intake
        self._software = f"aofd {RELEASE}"
        self._now, self._last_gate = now, -math.inf
        self._latest_gate, self._solving = 0.0, False
        self._writer = SegmentWriter(
            Path(settings.directory),
            lambda path: prune(path, settings.keep_days, settings.keep_gb),
            on_failure,
            _IDLE_PERIODS * intake.settings.period_s,
        )
        self._open("start")

    def message(
        self, topic: str, payload: bytes, received: float, retained: bool = False, errors: Sequence[str] = ()
    ) -> None:
        """Call this after `Intake.accept`, whatever its verdict."""
        try:
            record = Received(received, topic, payload.decode(), b"", retained, tuple(errors))
        except UnicodeDecodeError:
            record = Received(received, topic, "", payload, retained, tuple(errors))
        self._writer.put(record, len(topic) + len(record.payload) + len(record.payload_base64))
        self._now = received
        idle = min(abs(received - self._last_gate), abs(received - self._opened)) > self._writer.idle_s
        # A slow cycle's result belongs in the segment of its gate.
        if idle and not self._solving:
            self._turn_if_due()

    def gate(self, cycle: int, term: int, previous_flows: Mapping[str, float]) -> None:
        """Call this with `Intake.snapshot`, with no message between the two."""
        self._last_gate = gate_of(cycle, self._intake.settings.period_s)
        self._now, self._solving = max(self._now, self._last_gate), True
        self._latest_gate = max(self._latest_gate, self._last_gate)
        self._writer.put(Closed(self._last_gate, cycle, term, dict(previous_flows)))

    def result(self, cycle: int, output: bytes) -> None:
        """Call this once the corrections are out. The work of writing starts here, furthest from the next gate."""
        self._writer.put(Solved(cycle, Raw(output)), len(output))
        self._solving = False
        self._turn_if_due()
        self._writer.flush()

    def cycle_ended(self) -> None:
        """Call this after every cycle. One that was not sent, as by a standby, has no result to wait for."""
        self._solving = False
        self._turn_if_due()

    def missed(self, first_cycle: int, count: int) -> None:
        self._writer.put(Missed(gate_of(first_cycle, self._intake.settings.period_s), first_cycle, count))

    def reconfigured(self, now: float) -> None:
        """Call this after `Intake.reconfigure` or `Intake.restore`."""
        self._now = now
        self._writer.idle_s = _IDLE_PERIODS * self._intake.settings.period_s
        self._open("reload")

    def close(self) -> None:
        """Wait a few seconds at most for everything to be written."""
        self._writer.put(End(self._now))
        self._writer.close()

    def _turn_if_due(self) -> None:
        length_s = self._settings.segment_s
        if self._writer.broken or self._now // length_s != self._opened // length_s:
            self._writer.put(End(self._now))
            self._open("failure" if self._writer.broken else "rotation")

    def _open(self, cause: Cause) -> None:
        intake, state = self._intake, self._intake.state()
        without_bids = Raw(encode_state(structs.replace(state, bids={})))
        header = Header(
            FORMAT,
            VERSION,
            self._now,
            self._instance,
            self._software,
            cause,
            self._latest_gate,
            intake.network,
            intake.settings,
            without_bids,
        )
        self._writer.open(header, _held_bids(state, self._give_way))
        if cause != "reload":
            self._opened = self._now
            self._writer.flush()


def _held_bids(state: IntakeState, give_way: Callable[[], object]) -> Iterator[HeldBids]:
    """Lazy, so that it is the writing thread that encodes them."""
    for area, lists in state.bids.items():
        for held in lists:
            give_way()
            yield HeldBids(area, Raw(encode_state(held)))
