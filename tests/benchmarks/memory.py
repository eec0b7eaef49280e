"""The daemon's resident memory on the standard workload, behind Mosquitto and with the recording on.

python -m tests.benchmarks.memory [--cycles N]

The period is the real 4 s, but the daemon's clock jumps to the next gate once a cycle's inputs are sent. So no cycle is
cut short however slow the machine is, and 100,000 of them, which are 111 hours, take about an hour.
"""

import argparse
import signal
import statistics
import sys
from collections import Counter

import numpy as np
import psutil

from tests.benchmarks import hurried
from tests.benchmarks.daemon import standard_daemon
from tests.daemon.harness import PATIENCE_S

PERIOD_S = 4.0
TARGET_MB = 250
FLAT_MB = 5
"""The most by which the last quarter of a run may lie above the second."""


def growth_mb(memory_mb):
    """The median of the last quarter of the samples, less that of the second. The first is for warming up."""
    quarters = np.array_split(memory_mb, 4)
    return statistics.median(quarters[3]) - statistics.median(quarters[1])


def sampled(cycles):
    """Samples of memory over this many cycles that are `ok`, and the other cycles by reason."""
    memory_mb = []
    with standard_daemon(PERIOD_S, command=hurried.COMMAND) as (daemon, senders, arrivals):
        process = psutil.Process(daemon.process.pid)
        while len(arrivals.whole_at) < cycles and len(arrivals.flaws) < cycles:
            cycle = arrivals.ended.get(timeout=PATIENCE_S)
            senders.send_now(cycle + 1)
            daemon.signal(signal.SIGUSR1)
            if cycle % 25 == 0:
                memory_mb.append(process.memory_info().rss / 1e6)
            if cycle % 500 == 0:
                daemon.get("/metrics")
                print(f"{len(arrivals.whole_at):,} cycles, {memory_mb[-1]:.1f} MB", file=sys.stderr)
    return memory_mb, len(arrivals.whole_at), Counter(arrivals.flaws.values())


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--cycles", type=int, default=100_000)
    cycles = parser.parse_args().cycles
    memory_mb, good, others = sampled(cycles)
    print(f"Resident memory over {good:,} cycles that were ok; not ok: {dict(others) or 'none'}")
    print(f"  peak {max(memory_mb):.1f} MB (target {TARGET_MB}), growth {growth_mb(memory_mb):+.1f} MB")
    print("  median of each tenth:", *(f"{statistics.median(part):.1f}" for part in np.array_split(memory_mb, 10)))
    met = good >= cycles and max(memory_mb) < TARGET_MB and growth_mb(memory_mb) < FLAT_MB
    print("The target is met." if met else "The target is missed.")


if __name__ == "__main__":
    main()
