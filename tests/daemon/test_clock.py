"""The gates, in virtual time."""

from daemon.clock import Clock, Gates


class VirtualClock(Clock):
    def __init__(self, time):
        self.time = time

    def now(self):
        return self.time

    async def sleep(self, seconds):
        self.time += seconds


async def run(start, steps, last_gate=0.0):
    """The cycles closed and the gates missed, when the clock moves by each step before a gate."""
    clock, cycles, missed = VirtualClock(start), [], []
    gates = Gates(clock, 4, last_gate, lambda first, count: missed.extend(range(first, first + count)))
    for step in steps:
        clock.time += step
        await gates.approach()
        cycles.append(gates.close())
        assert 0 <= clock.time - 4 * cycles[-1] <= 2
    return cycles, missed


async def test_a_gate_is_missed_when_it_is_over_half_a_period_past():
    assert await run(401, [0, 6, 4.5, 13]) == ([101, 102, 104, 107], [103, 105, 106])


async def test_no_gate_comes_twice_when_the_clock_is_set_back():
    assert await run(401, [0, -1000, 0]) == ([101, 102, 103], [])


async def test_a_restart_waits_for_the_gate_after_the_last():
    assert await run(301, [0], last_gate=400) == ([101], [])
