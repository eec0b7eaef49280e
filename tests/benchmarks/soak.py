"""Two daemons and a broker through many short cycles and random faults, with every correction checked.

    python -m tests.benchmarks.soak                     4,000 cycles, in about six minutes
    python -m tests.benchmarks.soak --cycles 20000      about half an hour

The network is two pairs of areas, whose corrections have a closed form. One daemon is never killed, so that its memory
can be watched; its recording is verified at the end. The exit code is 1 if anything is wrong.
"""

import argparse
import contextlib
import random
import signal
import sys
import tempfile
import threading
import time
from collections import Counter, deque
from pathlib import Path

import psutil

from tests.benchmarks.memory import FLAT_MB, growth_mb
from tests.daemon import faulty, scenario
from tests.daemon.harness import Broker, DaemonProcess, Probe, iso, unix
from tests.support import aofd

STALE_S = 0.5
PAIRS = {"A-B": ("A", "B"), "C-D": ("C", "D")}


class Senders(threading.Thread):
    """Sends dated demands and ATCs every period, and notes them. It also notes when it was itself held up."""

    def __init__(self, probe, period_s, seed):
        super().__init__(daemon=True)
        self._probe, self._period_s, self._rng = probe, period_s, random.Random(seed)
        self.sent, self.stalls = deque(maxlen=round(10 / period_s)), []
        self.done = threading.Event()

    def run(self):
        rng, atcs, last = self._rng, dict.fromkeys(PAIRS, 50), time.time()
        while not self.done.wait(self._period_s / 2):
            now = time.time()
            if now - last > self._period_s:
                self.stalls.append((last, now))
            if now // self._period_s != last // self._period_s:
                if rng.random() < self._period_s / 2:
                    atcs = atcs | {rng.choice(list(PAIRS)): rng.randrange(120)}
                self._send(now, atcs)
            last = now

    def _send(self, now, atcs):
        rng, send = self._rng, self._probe.send
        demands = {area: round(rng.uniform(1, 100), 3) * (-1 if area == "D" else 1) for area in "ABCD"}
        self.sent.append((now, demands, atcs))
        for area, mw in demands.items():
            send(f"in/{area}/demand", {"mw": mw, "time": iso(now)}, wait=False)
        for border, mw in atcs.items():
            send(f"in/{PAIRS[border][0]}/atc/{border}", scenario.atc(mw, time=iso(now)), retain=True, wait=False)
        if rng.random() < 0.1:
            send("in/B/bids", scenario.bids(rng.randrange(1, 50), time=iso(now)), retain=True, wait=False)


class Auditor:
    """Checks each correction against what the senders sent, with no code of the product's."""

    def __init__(self):
        self.senders = None
        self.counts, self.wrong, self.late = Counter(), [], []
        self._last_cycle, self._pending = {}, {}

    def receive(self, seen):
        sent = seen.payload
        if seen.topic == "cycle":
            self._check(sent, self._pending.pop((sent["instance"], sent["cycle"]), {}))
            return
        area = seen.topic.removeprefix("correction/")
        if seen.time > unix(sent["valid_until"]):
            self.late.append((unix(sent["time"]), unix(sent["valid_until"]), seen.time))
        if sent["cycle"] <= self._last_cycle.get((sent["instance"], area), 0):
            self.wrong.append(f"the cycle number went back: {sent}")
        self._last_cycle[sent["instance"], area] = sent["cycle"]
        self._pending.setdefault((sent["instance"], sent["cycle"]), {})[area] = sent

    @property
    def unchecked(self):
        """Cycles whose corrections came, but whose `cycle` message was lost to a kill."""
        return len(self._pending)

    def _check(self, cycle, corrections):
        self.counts[cycle["status"]] += 1
        fresh = [sent for sent in list(self.senders.sent) if sent[0] >= unix(cycle["time"]) - STALE_S - 1e-5]
        for border, (importer, exporter) in PAIRS.items():
            if not corrections.keys() >= {importer, exporter}:
                continue
            pair = corrections[importer], corrections[exporter]
            allowed = [0]
            if all(one["status"] == "ok" for one in pair) and border not in cycle["closed"]:
                need, offer = (cycle["areas"][area]["demand_mw"] for area in (importer, exporter))
                known = all(
                    any(demands[area] == mw for _, demands, _ in fresh)
                    for area, mw in ((importer, need), (exporter, offer))
                )
                # B's cheaper bids cover both demands, whereas D offers only what it has too much of.
                wanted = need if border == "A-B" else min(need, -offer)
                allowed = [min(wanted, atcs[border]) for _, _, atcs in fresh] if known else []
                self.counts["flows checked"] += 1
            if not any(abs(pair[1]["mw"] - mw) < 1e-3 for mw in allowed) or pair[0]["mw"] != -pair[1]["mw"]:
                self.wrong.append(f"{pair} is none of {set(allowed)}")


class Faults:
    """Each method is one fault, and ends when it is over."""

    def __init__(self, broker, steady, mortal, probe, seed):
        self._broker, self._steady, self._mortal, self._probe = broker, steady, mortal, probe
        self._rng = random.Random(seed)
        self.broker_freezes, self.counts = [], Counter()

    def one(self):
        name = self._rng.choice([name for name in dir(self) if name.startswith("fault_")])
        self.counts[name.removeprefix("fault_")] += 1
        getattr(self, name)()
        time.sleep(self._rng.uniform(0.5, 2))

    def fault_broker_restart(self):
        self._broker.kill()
        self._a_while()
        self._broker.start()

    def fault_broker_freeze(self):
        self.broker_freezes.append(self._freeze(self._broker))

    def fault_daemon_freeze(self):
        self._freeze(self._rng.choice([self._steady, self._mortal]))

    def fault_sigkill(self):
        self._mortal.kill()
        self._mortal.start()

    def fault_sigterm(self):
        assert self._mortal.stop() == 0, self._mortal.log()
        self._mortal.start()

    def fault_sighup(self):
        self._steady.signal(signal.SIGHUP)

    def fault_solver(self):
        self._inject(solver=self._rng.choice(["error", "warm", "bug", "wrong", "hang", "slow", "pricing"]))

    def fault_clock(self):
        self._inject(clock_s=self._rng.uniform(0.01, 0.8))

    def fault_junk(self):
        for _ in range(200):
            topic = f"in/{self._rng.choice('ABCDZ')}/{self._rng.choice(['demand', 'bids', 'atc/A-B', 'x'])}"
            self._probe.send(topic, self._rng.randbytes(self._rng.randrange(3, 200)), wait=False)

    def fault_flood(self):
        with scenario.flood(self._probe, "in/C/demand", b'{"mw": "flood"}'):
            self._a_while()

    def _inject(self, **fault):
        for now in (fault, {}):
            for daemon in (self._steady, self._mortal):
                faulty.inject(daemon, **now)
            self._a_while()

    def _freeze(self, process):
        process.freeze()
        began = time.time()
        self._a_while()
        process.thaw()
        return began, time.time()

    def _a_while(self):
        time.sleep(self._rng.uniform(0.05, 0.8))


def soak(folder, cycles, period_s, seed):
    config = scenario.with_cycle(period_s=period_s, demand_stale_after_s=STALE_S, limit_stale_after_s=STALE_S)
    config |= {"mqtt": {"timeout_s": 0.6}, "recording": {"segment_s": 20}}
    auditor, memory_mb = Auditor(), []
    with contextlib.ExitStack() as stack:
        broker = stack.enter_context(Broker(folder)).start()
        probe = stack.enter_context(Probe(broker.port, ["correction/+", "cycle"], on_message=auditor.receive))
        probe.send("in/A/bids", scenario.bids(50), retain=True)
        probe.send("in/B/bids", scenario.bids(20, time=iso(time.time())), retain=True)
        auditor.senders = senders = Senders(probe, period_s, seed)
        senders.start()
        stack.callback(senders.done.set)
        steady, mortal = (
            stack.enter_context(DaemonProcess(folder / name, broker.port, config, command=faulty.COMMAND)).start()
            for name in ("steady", "mortal")
        )
        faults, process = Faults(broker, steady, mortal, probe, seed), psutil.Process(steady.process.pid)
        while steady.metric("aofd_cycles_total") < cycles:
            faults.one()
            memory_mb.append(process.memory_info().rss / 1e6)
        solved, missed = steady.metric("aofd_cycles_total"), steady.metric("aofd_missed_gates_total")
        assert (steady.stop(), mortal.stop()) == (0, 0)

    def during(spells):
        return {late for late in auditor.late if any(start < late[2] and late[0] < end for start, end in spells)}

    # A correction that had left in time can be held up in a broker that freezes just then, or in this process.
    in_broker = {late for late in auditor.late if any(late[0] < start < late[1] for start, _ in faults.broker_freezes)}
    in_probe = during(senders.stalls) - during(faults.broker_freezes)
    written_late = {float(line) for path in folder.glob("*/late-writes.txt") for line in path.read_text().split()}
    expired = set(auditor.late) - in_broker - in_probe
    verified = aofd("replay", steady.folder / "var/log", "--verify")
    print(f"{solved:,.0f} cycles of {period_s:g} s and {missed:,.0f} missed gates, seed {seed}")
    print(f"faults: {dict(sorted(faults.counts.items()))}")
    print(f"received: {dict(auditor.counts)}; {auditor.unchecked} cycles could not be checked")
    print(f"wrong corrections: {len(auditor.wrong)}", *auditor.wrong[:5], sep="\n  ")
    print(f"expired corrections: {len(expired)}", *sorted(expired)[:5], sep="\n  ")
    print(f"cycles written after their expiry: {len(written_late)}")
    print(f"held up on the way: {len(in_broker)} in a broker that froze, {len(in_probe)} while this process stalled")
    print(f"memory: peak {max(memory_mb):.1f} MB, growth {growth_mb(memory_mb):+.1f} MB")
    print("recording:", "verified" if verified.returncode == 0 else verified.stdout + verified.stderr)
    enough = auditor.counts["flows checked"] > cycles / 2
    return enough and not auditor.wrong and not expired and growth_mb(memory_mb) < FLAT_MB and verified.returncode == 0


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--cycles", type=int, default=4000)
    parser.add_argument("--period", type=float, default=0.08)
    parser.add_argument("--seed", type=int, default=1)
    options = parser.parse_args()
    with tempfile.TemporaryDirectory() as folder:
        passed = soak(Path(folder), options.cycles, options.period, options.seed)
    print("The soak passed." if passed else "The soak FAILED.")
    sys.exit(not passed)


if __name__ == "__main__":
    main()
