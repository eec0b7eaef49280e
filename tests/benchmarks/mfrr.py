"""mFRR at European size: 30 areas and 10,000 bids, a fifth of them indivisible or grouped.

Each run reads its case from a file, clears it and checks the result. The targets are a gap of 0.01% in 10 s for
scheduled activation and in 2 s for direct activation, in under 1 GB.
"""

import argparse
import resource
import statistics
import sys
import tempfile
import time
from pathlib import Path

import msgspec
from msgspec.structs import replace

from optimiser.mfrr import clear, read_case
from tests.benchmarks.mfrr_cases import large_case

RUNS = {
    "scheduled, allow": ("scheduled", {"counter_activation": "allow"}, 10),
    "scheduled, prevent": ("scheduled", {"counter_activation": "prevent"}, 10),
    "scheduled, limit": ("scheduled", {"counter_activation": "limit"}, 10),
    "direct, shared": ("direct", {"guaranteed_volume_rule": "shared"}, 2),
    "direct, local": ("direct", {"guaranteed_volume_rule": "local"}, 2),
}


def measure(case):
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "case.json"
        path.write_bytes(msgspec.json.encode(case))
        wall, cpu = time.perf_counter(), time.process_time()
        result = clear(read_case(path))
        return time.perf_counter() - wall, time.process_time() - cpu, result.gap, result.gap_eur


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=10, help="how many cases of each kind")
    parser.add_argument("--bids", type=int, default=10_000)
    options = parser.parse_args()
    print(f"{'':20}{'median s':>10}{'worst s':>10}{'worst CPU s':>13}{'worst gap':>12}{'worst EUR/h':>13}  target")
    for name, (mode, settings, target_s) in RUNS.items():
        cases = (replace(large_case(seed, bids=options.bids, mode=mode), **settings) for seed in range(options.seeds))
        walls, cpus, gaps, euros = zip(*map(measure, cases), strict=True)
        verdict = "met" if max(walls) <= target_s and max(gaps) <= 1e-4 else "MISSED"
        print(
            f"{name:20}{statistics.median(walls):10.2f}{max(walls):10.2f}{max(cpus):13.2f}"
            f"{max(gaps):12.5%}{max(euros):13.0f}  {verdict}",
            flush=True,
        )
    peak_mb = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / (2**20 if sys.platform == "darwin" else 2**10)
    print(f"peak memory {peak_mb:.0f} MB: target {'met' if peak_mb < 1000 else 'MISSED'}")


if __name__ == "__main__":
    main()
