"""Finding the cycle that was in force at a time, and running it again."""

from collections import deque

from msgspec import Struct

from optimiser.activation.gates import iso
from optimiser.files.faults import refusal
from replay.logs.batches import Configuration, Gate
from replay.logs.log import Log
from replay.runner import LEAD_IN_S, Cycle, Intakes, Runner
from replay.verification import Difference, differences

RECENT_S = 60.0

_LONGEST_PERIOD_S = 3600.0
_MOST_REJECTIONS = 10


class Found(Struct, frozen=True):
    """`rejections` are the last of the minute before the gate. `differences` is None if no result is on record."""

    gate: Gate
    cycle: Cycle
    rejections: list[str]
    differences: list[Difference] | None


def find_cycle(log: Log, time: float, configuration: Configuration | None = None) -> Found:
    """The cycle whose gate is at this time, or less than a period before it."""
    intakes = Intakes()
    runner, found, before, after = Runner(intakes), None, None, None
    rejections: dict[int, deque[str]] = {}
    for batch in log.batches(configuration, time - _LONGEST_PERIOD_S, time + _LONGEST_PERIOD_S):
        if found and batch.time > time:
            break
        rejected = intakes.feed(batch)
        if batch.time > time - RECENT_S:
            rejections.setdefault(batch.source, deque(maxlen=_MOST_REJECTIONS)).extend(rejected)
        if (gate := batch.gate) is None or gate.role == "superseded":
            continue
        if gate.time > time:
            after = gate.time
            break
        age_s = time - gate.time + 5e-7
        if age_s >= intakes.open[batch.source][0].settings.period_s:
            before = gate.time
            if gate.role == "counted" and age_s <= LEAD_IN_S:
                gate.role = "lead_in"
                runner.solve(batch.source, gate)
        elif found is None or gate.role == "counted":
            [cycle] = runner.solve(batch.source, gate)
            compared = None if gate.output is None else differences(cycle.message, gate.output)
            found = Found(gate, cycle, list(rejections.get(batch.source, ())), compared)
    if found is None:
        nearest = " and ".join(iso(gate) for gate in (before, after) if gate is not None)
        hint = (
            f"the nearest: {nearest}"
            if nearest
            else f"nor has it within an hour; it begins at {iso(log.files[0].start)}"
        )
        raise refusal(f"the log has no cycle at {iso(time)}", hint)
    return found
