"""Time and memory of `aofd clear day-ahead` on a generated folder of 3,000 buses, 12 zones, 2,000 units and 96 periods.

    python -m tests.benchmarks.day_ahead_scale

The command runs in a process of its own, from reading the CSV files to writing the results and the report.
"""

import argparse
import json
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

from msgspec.structs import astuple

from optimiser.day_ahead.case import Branch, Bus, Generator, Load
from optimiser.files.writing import csv_bytes, write_atomically
from tests.optimiser.day_ahead.generated import lifelike_case
from tests.support import AOFD

LIMIT_S, LIMIT_MB = 30, 1000


def write_folder(case, folder):
    periods, energy = range(1, case.periods + 1), case.energy
    files = {
        f"network/{name}": csv_bytes(kind.__struct_fields__, map(astuple, rows))
        for name, kind, rows in (
            ("buses", Bus, case.buses),
            ("branches", Branch, case.branches),
            ("generators", Generator, case.generators),
            ("loads_info", Load, case.loads),
        )
    }
    for kind, bids in (("gen", energy.offers), ("load", energy.demands)):
        files[f"energy/{kind}_bid_prices"] = csv_bytes(["id", *periods], ([bid.id, *bid.prices] for bid in bids))
        files[f"energy/{kind}_bid_qnt"] = csv_bytes(["id", *periods], ([bid.id, *bid.quantities] for bid in bids))
    blocks = ([*astuple(block)[:-1], *block.quantities] for block in energy.blocks)
    files["energy/block_orders"] = csv_bytes(["id", "zone", "side", "price", *periods], blocks)
    for name, market in case.reserves.items():
        needs = ([need.zone, *need.quantities] for need in market.requirements)
        files[f"{name}/{name[:3]}_req"] = csv_bytes(["zone", *periods], needs)
    for name, content in files.items():
        write_atomically(folder / f"{name}.csv", content)


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--blocks", type=int, default=0)
    parser.add_argument("--mic-share", type=float, default=0.3, help="of thermal units with a minimum income")
    parser.add_argument("--price-step", type=float, default=0.01, help="a coarser step gives more ties")
    parser.add_argument("--seed", type=int, default=0)
    case = lifelike_case(**vars(parser.parse_args()))
    with tempfile.TemporaryDirectory() as scratch:
        inputs, out = Path(scratch, "inputs"), Path(scratch, "out")
        write_folder(case, inputs)
        start = time.perf_counter()
        with subprocess.Popen(
            [*AOFD, "clear", "day-ahead", inputs, "--out", out], stdout=subprocess.DEVNULL
        ) as process:
            _, status, usage = os.wait4(process.pid, 0)
        seconds = time.perf_counter() - start
        if status:
            sys.exit("The clearing failed.")
        result = json.loads((out / "result.json").read_bytes())
    megabytes = usage.ru_maxrss / (1e6 if sys.platform == "darwin" else 1e6 / 1024)
    print(f"{len(case.branches):,} branches, {len(case.loads):,} loads, {len(case.energy.blocks)} blocks")
    print(
        f"{len(result['binding_branches'])} binding limits, {len(result['removed'])} removals, gap {result['gap']:.1e}"
    )
    print(f"{seconds:.1f} s, {usage.ru_utime + usage.ru_stime:.1f} s of CPU, {megabytes:.0f} MB at the peak")
    sys.exit(0 if seconds < LIMIT_S and megabytes < LIMIT_MB else 1)


if __name__ == "__main__":
    main()
