"""The daemon on the standard workload, as a process of its own behind Mosquitto, with the recording on.

python -m tests.benchmarks.daemon                                   both figures, in about seven minutes
python -m tests.benchmarks.daemon --only memory --cycles 100000     about an hour

For the latency, each demand is sent at a random moment of the period, unless --send-at names one for all.
"""

import argparse
import itertools
import math
import re
import statistics
import sys
import tempfile
import time
from collections import Counter
from pathlib import Path
from typing import NamedTuple

import msgspec
import numpy as np
import psutil

from optimiser.activation.gates import cycle_at, gate_of, iso
from tests.benchmarks.workload import CYCLES_IN_A_QUARTER, Workload
from tests.daemon.harness import Broker, DaemonProcess, Probe

LATENCY_TARGET_MS = 50
MEMORY_TARGET_MB = 250
FLAT_MB = 5
"""The most by which the last quarter of a run may lie above the second."""


def sleep_until(due):
    if (seconds := due - time.time()) > 0:
        time.sleep(seconds)


class Senders:
    """All areas' inputs. Each quarter-hour's bids are sent during the one before, an area a cycle."""

    def __init__(self, probe, workload, period_s):
        self._probe, self._workload, self._period_s = probe, workload, period_s
        self._demands, self._rng = workload.demands(), np.random.default_rng(1)
        self._bids = [
            {area: msgspec.Raw(msgspec.json.encode(bids)) for area, bids in workload.bids(n).items()} for n in range(6)
        ]
        self._quarter, self._due = None, iter(())

    def send(self, cycle, send_at):
        """Send at this part of the period before the gate, or with None each demand at a random moment of it."""
        areas = len(self._workload.network.areas)
        parts = np.sort(self._rng.random(areas)) if send_at is None else np.full(areas, send_at)
        times = gate_of(cycle - 1, self._period_s) + parts * self._period_s
        sleep_until(times[0])
        self._send_bids_and_limits(cycle)
        for due, (area, demand) in zip(times, next(self._demands).items(), strict=True):
            sleep_until(due)
            self._publish([(f"in/{area}/demand", demand)])

    def _send_bids_and_limits(self, cycle):
        quarter = cycle // CYCLES_IN_A_QUARTER
        if self._quarter is None:
            # The run may begin too late in a quarter-hour for the next one's lists to go one by one.
            self._due = itertools.chain(self._bid_lists(quarter), self._bid_lists(quarter + 1))
        if quarter != self._quarter:
            self._publish(self._due)
            self._publish(self._limits(quarter))
            self._quarter, self._due = quarter, self._bid_lists(quarter + 1)
        self._publish(itertools.islice(self._due, 1))

    def _bid_lists(self, quarter):
        start, end = (iso(gate_of(n * CYCLES_IN_A_QUARTER, self._period_s)) for n in (quarter, quarter + 1))
        for area, bids in self._bids[quarter % len(self._bids)].items():
            yield f"in/{area}/bids", {"start": start, "end": end, "bids": bids}

    def _limits(self, quarter):
        network, atcs = self._workload.network, self._workload.atcs(quarter % 1000)
        for border in network.borders:
            yield f"in/{border.from_}/atc/{border.id}", atcs[border.id]
            if border.hvdc:
                yield f"in/{border.from_}/hvdc/{border.id}", {"schedule_mw": 300}
        for profile in network.profiles:
            yield f"in/{profile.areas[0]}/profile/{profile.id}", self._workload.profiles[profile.id]

    def _publish(self, messages):
        for topic, payload in messages:
            self._probe.send(topic, msgspec.json.encode(payload), wait=False)


class Arrivals:
    """When each cycle had given every area an `ok` correction, and what was wrong with the other corrections."""

    def __init__(self, areas):
        self._areas, self._good = areas, Counter()
        self.whole_at, self.flaws = {}, {}

    def note(self, seen):
        cycle = seen.payload["cycle"]
        if flaw := seen.payload.get("reason") or seen.payload.get("warning"):
            self.flaws[cycle] = flaw
            return
        self._good[cycle] += 1
        if self._good[cycle] == self._areas:
            self.whole_at[cycle] = seen.time

    def delays_ms(self, cycles, period_s):
        """From each gate to its last correction, and infinite unless all were `ok`."""
        return [1000 * (self.whole_at.get(cycle, math.inf) - gate_of(cycle, period_s)) for cycle in cycles]


class Run(NamedTuple):
    """`flaws` counts the gates that were not `ok`, by reason."""

    delays_ms: list[float]
    flaws: dict[str, int]
    solving_ms: float
    memory_mb: list[float]


def run(gates, period_s, send_at, enough_ok=math.inf):
    workload, memory_mb = Workload(), []
    arrivals = Arrivals(len(workload.network.areas))
    config = {"network": msgspec.to_builtins(workload.network), "cycle": {"period_s": period_s}, "recording": {}}
    with (
        tempfile.TemporaryDirectory() as folder,
        Broker(Path(folder)).start() as broker,
        DaemonProcess(Path(folder), broker.port, config) as daemon,
        Probe(broker.port, ["correction/+"], on_message=arrivals.note) as probe,
    ):
        if not broker.is_mosquitto:
            sys.exit("this benchmark needs Mosquitto")
        senders, process = Senders(probe, workload, period_s), psutil.Process(daemon.start().wait_ready().process.pid)
        first = cycle_at(time.time() + 3, period_s)
        while (cycle := cycle_at(time.time(), period_s)) < first + gates and len(arrivals.whole_at) < enough_ok:
            senders.send(cycle + 1, send_at)
            if cycle % 25 == 0:
                memory_mb.append(process.memory_info().rss / 1e6)
            if cycle % 500 == 0:
                daemon.get("/metrics")
            sleep_until(gate_of(cycle + 1, period_s))
        assert daemon.metric("aofd_messages_rejected_total") == 0, daemon.events("message_rejected")[:1]
        solving_ms = (
            1000 * daemon.metric("aofd_cycle_duration_seconds_sum") / daemon.metric("aofd_cycle_duration_seconds_count")
        )
    cycles = range(first, min(cycle, first + gates))
    delays_ms = arrivals.delays_ms(cycles, period_s)
    flaws = Counter(
        re.sub(r"[\d.]+ s", "time", arrivals.flaws.get(one, "not sent"))
        for one in cycles
        if one not in arrivals.whole_at
    )
    return Run(delays_ms, dict(flaws), solving_ms, memory_mb)


def growth_mb(memory_mb):
    """The median of the last quarter of the samples, less that of the second. The first is for warming up."""
    quarters = np.array_split(memory_mb, 4)
    return statistics.median(quarters[3]) - statistics.median(quarters[1])


def latency(cycles, period_s, send_at):
    before = psutil.cpu_times()
    delays_ms, flaws, solving_ms, _ = run(cycles, period_s, send_at)
    user_s, system_s, stolen_s = (
        getattr(psutil.cpu_times(), part, 0) - getattr(before, part, 0) for part in ("user", "system", "steal")
    )
    median, p99, worst = np.quantile(delays_ms, [0.5, 0.99, 1], method="higher")
    print(f"Gate to last correction received, {cycles:,} cycles of {period_s} s; not ok: {flaws or 'none'}")
    print(f"  median {median:.1f} ms, p99 {p99:.1f} ms (target {LATENCY_TARGET_MS}), worst {worst:.1f} ms")
    print(f"  mean time solving {solving_ms:.1f} ms")
    print(f"  the host withheld {stolen_s / (user_s + system_s + stolen_s):.0%} of the processor time asked for")
    return p99 <= LATENCY_TARGET_MS


def memory(cycles, period_s, send_at):
    """Only cycles that are `ok` count. The run is given up after twice as many gates."""
    delays_ms, flaws, _, memory_mb = run(2 * cycles, period_s, send_at, enough_ok=cycles + 4 / period_s)
    solved = sum(map(math.isfinite, delays_ms))
    print(f"Resident memory, {solved:,} cycles of {period_s} s; gates besides: {flaws or 'none'}")
    print(f"  peak {max(memory_mb):.1f} MB (target {MEMORY_TARGET_MB}), growth {growth_mb(memory_mb):+.1f} MB")
    print("  median of each tenth:", *(f"{statistics.median(part):.1f}" for part in np.array_split(memory_mb, 10)))
    return max(memory_mb) < MEMORY_TARGET_MB and growth_mb(memory_mb) < FLAT_MB and solved >= cycles


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--only", choices=["latency", "memory"])
    parser.add_argument("--cycles", type=int)
    parser.add_argument("--period", type=float, help="seconds; a busy machine needs a longer one")
    parser.add_argument("--send-at", type=float, help="the part of the period at which all areas send together")
    options = parser.parse_args()
    figures = {"latency": (latency, 300, 1.0, None), "memory": (memory, 2500, 0.03, 0.6)}
    met = [
        measure(options.cycles or cycles, options.period or period_s, options.send_at or send_at)
        for name, (measure, cycles, period_s, send_at) in figures.items()
        if options.only in (None, name)
    ]
    print("Every target is met." if all(met) else "A target is missed.")


if __name__ == "__main__":
    main()
