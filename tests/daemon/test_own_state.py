"""The daemon's own state goes wrong, under the first release's access list. It must never look well meanwhile."""

import json
import shutil
import signal
import subprocess
import sys
import time

import pytest

from daemon.mqtt.embedded import HOST
from tests.daemon import faulty, scenario
from tests.daemon.brokers import ListedBroker, RefusingBroker
from tests.daemon.harness import Probe, iso, unix, wait_until
from tests.daemon.scenario import CORRECTIONS, NETWORK, atc, bids, corrections
from tests.support import CONFIG as SHIPPED
from tests.support import aofd

CONFIG = scenario.CONFIG | {"mqtt": {"username": "aofd"}}
SWAPPED = CONFIG | {"network": NETWORK | {"borders": [{"id": "A-B", "from": "B", "to": "A"}, NETWORK["borders"][1]]}}


@pytest.fixture
def broker(tmp_path, request):
    with getattr(request, "param", ListedBroker)(tmp_path) as running:
        yield running.start()


@pytest.fixture
def probe(broker):
    with Probe(broker.port, ["correction/+", "cycle", "rejected/+", "status/+"]) as client:
        wait_until(client.subscribed.is_set, "the probe to subscribe")
        yield client


def shown(daemon, kind, subject=""):
    """Wait for a condition, see that it is in the log and on the page too, and give its sentence."""
    wait_until(lambda: daemon.metric("aofd_condition", condition=kind, subject=subject), kind)
    wait_until(lambda: daemon.events(kind), f"{kind} in the log")
    listed = json.loads(daemon.get("/live.json")[1])["conditions"]
    (sentence,) = (one["sentence"] for one in listed if (one["kind"], one["subject"]) == (kind, subject))
    return sentence


def ended(daemon, kind):
    wait_until(lambda: daemon.metric("aofd_condition", condition=kind) == 0, f"the end of {kind}")


def pass_cycles(daemon, count):
    before = daemon.metric("aofd_cycles_total")
    wait_until(lambda: daemon.metric("aofd_cycles_total") >= before + count, f"{count} cycles")


def reload(daemon, config):
    daemon.configure(config)
    daemon.signal(signal.SIGHUP)


def test_a_clock_that_jumps_against_the_demands_stops_the_daemon_until_they_agree(settle, probe, demands):
    demands.ahead_s = 0
    daemon = settle(CONFIG, command=faulty.COMMAND)
    probe.send("in/B/bids", bids(20, start=iso(time.time() - 5), end=iso(time.time() + 300)))
    for step_s in (600, -600):
        faulty.inject(daemon, clock_s=step_s)
        assert f"jumped by {step_s:+.1f} s" in shown(daemon, "clock_jumped")
        assert (daemon.get("/readyz")[0], daemon.get("/healthz")[0]) == (503, 200)
        noticed = time.time()
        # By the wrong time, this would push out B's list as expired.
        probe.send("in/B/bids/later", bids(99, start=iso(noticed + 900), end=iso(noticed + 1800)))
        pass_cycles(daemon, 3)
        assert not [one for one in probe.payloads("cycle") if unix(one["time"]) > noticed]
        faulty.inject(daemon)
        assert scenario.settled(probe)["areas"]["B"]["cbmp"] == 20
        daemon.wait_ready()
    scenario.assert_orderly(probe)

    demands.ahead_s = 600
    probe.wait("correction/A", status="excluded")
    daemon.wait_ready()
    assert len(daemon.events("clock_jumped")) == 2


def test_a_daemon_that_started_ahead_goes_on_as_soon_as_its_clock_is_mended(run_daemon, probe, demands, tmp_path):
    demands.ahead_s = 0
    (tmp_path / "daemon").mkdir()
    (tmp_path / "daemon/faults.json").write_text('{"clock_s": 600}')
    probe.send("in/A/bids", bids(50, start=iso(time.time() - 5), end=iso(time.time() + 300)), retain=True)
    daemon = run_daemon(CONFIG, command=faulty.COMMAND).wait_ready()
    pass_cycles(daemon, 5)
    assert unix(probe.wait("cycle")["time"]) > time.time() + 500
    faulty.inject(daemon)
    probe.wait("cycle", lambda cycle: cycle["areas"]["A"]["cbmp"] == 50 and unix(cycle["time"]) <= time.time())


def test_an_instance_with_another_configuration_does_not_take_over_until_it_is_equal(settle, run_daemon, probe):
    first = settle(CONFIG)
    fewer = CONFIG | {"network": NETWORK | {"borders": NETWORK["borders"][:1]}}
    quicker = run_daemon(CONFIG | {"cycle": CONFIG["cycle"] | {"period_s": 0.05}}, "quicker")
    second = run_daemon(fewer, "second")
    for daemon in (quicker, second):
        assert first.instance in shown(daemon, "config_differs")
        assert daemon.get("/readyz")[0] == 503
    digests = {probe.wait(f"status/{one.instance}", since=0)["digest"] for one in (first, second, quicker)}
    assert len(digests) == 3

    first.kill()
    pass_cycles(second, 4)
    assert {cycle["instance"] for cycle in probe.payloads("cycle")} == {first.instance}
    reload(second, CONFIG)
    probe.wait("cycle", instance=second.instance, term=2)

    shown(quicker, "config_differs")
    first.configure(fewer)
    shown(first.start(), "config_differs")
    reload(second, fewer)
    ended(first, "config_differs")

    assert first.stop() == second.stop() == quicker.stop() == 0
    probe.wait("cycle", instance=quicker.start().instance)


def test_a_peer_without_a_digest_counts_as_equal(run_daemon, probe):
    probe.send("status/old", {"state": "online", "instance": "old", "term": 7}, retain=True)
    daemon = run_daemon(CONFIG)
    probe.wait("cycle", since=0, instance=daemon.instance, term=8)


def test_swapped_ends_are_refused_at_a_reload_and_at_a_restart_without_the_flag(settle, probe):
    daemon = settle(CONFIG)
    probe.send("in/A/atc/A-B", {"forward_mw": 7, "backward_mw": 30, "time": iso(time.time())}, retain=True)
    reload(daemon, SWAPPED)
    assert "'A-B' ran from A to B" in shown(daemon, "old_config_running")
    assert "'A-B' ran from A to B" in aofd("check", daemon.path).stderr
    scenario.settled(probe)
    assert daemon.stop() == 0

    refused = aofd("run", daemon.path, timeout=30)
    assert refused.returncode == 2
    assert "--accept-swapped-borders" in refused.stderr
    daemon.start("--accept-swapped-borders")
    # The retained ATC now reads as 30 MW from A to B, where its sender allowed 7.
    assert probe.wait("cycle", lambda cycle: "A-B" not in cycle["closed"], term=2)["areas"]["A"]["correction_mw"] == -7
    probe.send("in/A/atc/A-B", {"forward_mw": 30, "backward_mw": 7})
    probe.wait("correction/A", mw=-30)

    reload(daemon, CONFIG | {"network": {"areas": NETWORK["areas"][:3]}})
    assert "still sends" in wait_until(lambda: "still" in (one := shown(daemon, "removed_by_reload", "D")) and one)
    reload(daemon, CONFIG)
    assert "'A-B' ran from B to A" in shown(daemon, "old_config_running")


def test_outputs_that_the_access_list_denies_make_the_daemon_not_ready(settle, broker, probe):
    daemon = settle(CONFIG)
    broker.deny("correction/+")
    assert "correction/A" in shown(daemon, "corrections_unheard")
    pass_cycles(daemon, 1)
    good = daemon.metric("aofd_cycles_total", outcome="ok"), daemon.metric("aofd_last_good_cycle_timestamp_seconds")
    pass_cycles(daemon, 2)
    assert daemon.metric("aofd_cycles_total", outcome="ok") == good[0]
    assert daemon.metric("aofd_last_good_cycle_timestamp_seconds") == good[1]

    for denied, kind, named in [
        ("correction/C", "corrections_unheard", "correction/C"),
        ("status/+", "election_unheard", f"status/{daemon.instance}"),
        ("term", "election_unheard", "term"),
        ("cycle", "election_unheard", "cycle"),
    ]:
        broker.deny()
        daemon.wait_ready()
        broker.deny(denied)
        assert f"on {named}," in shown(daemon, kind)
        assert daemon.get("/readyz")[0] == 503


def test_prices_that_the_access_list_denies_are_a_warning(settle, broker):
    daemon = settle(CONFIG)
    broker.deny("cbmp/+")
    assert "on cbmp/A, " in shown(daemon, "prices_unheard")
    assert daemon.get("/readyz")[0] == 200
    broker.deny()
    ended(daemon, "prices_unheard")


@pytest.mark.parametrize("broker", [RefusingBroker], indirect=True)
def test_a_refused_subscription_excludes_only_its_area(broker, run_daemon, probe, demands):
    broker.refuse("in/C/#")
    daemon = run_daemon(scenario.CONFIG | {"recording": {}}).wait_ready()
    scenario.send_bids(probe)
    scenario.send_limits(probe)
    probe.wait("correction/A", status="ok", mw=-30)
    probe.wait("correction/C", status="excluded", reason="the broker refuses the subscription to its inputs")
    assert "aof/v1/in/C/#" in shown(daemon, "subscription_refused", "C")

    broker.refuse()
    probe.wait("cycle", excluded={})
    ended(daemon, "subscription_refused")
    broker.refuse("status/+")
    assert "refuses a subscription to aof/v1/status/+" in shown(daemon, "election_unheard")
    assert daemon.stop() == 0
    assert aofd("replay", daemon.folder / "var/log", "--verify").returncode == 0


@pytest.mark.parametrize("broker", [RefusingBroker], indirect=True)
def test_the_example_controller_reports_a_refused_subscription_and_stays_out(broker):
    broker.refuse("correction/A")
    command = [sys.executable, SHIPPED / "controller.py", "A", HOST, str(broker.port)]
    with Probe(broker.port, ["in/#"]) as probe, subprocess.Popen(command, stderr=subprocess.PIPE, text=True) as client:
        try:
            probe.wait("in/A/demand", valid=False)
            assert client.stderr.readline() == "the broker refuses the subscription to aof/v1/correction/A\n"
        finally:
            client.kill()


def test_one_areas_retained_backlog_costs_only_that_area_and_not_for_long(run_daemon, probe, demands):
    """The lists take 70 MB. The opt-out and the cut come last, where the broker has begun to drop."""
    for number in range(1400):
        expired = json.dumps(bids(1, start=iso(900 * number), end=iso(900 * number + 900))).encode()
        probe.send(f"in/C/bids/{number}", expired.ljust(70_000 if number < 1000 else 0), retain=True, wait=False)
    now = iso(time.time())
    for topic, payload in {
        "A/bids": bids(50),
        "B/bids": bids(20),
        "A/atc/A-B": atc(30),
        "D/atc/C-D": atc(20),
        "C/atc/C-D": atc(5),
    }.items():
        probe.send(f"in/{topic}", payload | {"time": now}, retain=True)

    daemon = run_daemon(CONFIG | {"cycle": {"period_s": 1}})
    first = probe.wait("correction/A", since=0, status="ok", mw=-30)
    assert unix(first["time"]) - unix(daemon.events("broker_connected")[0]["timestamp"]) <= 3
    probe.wait("cycle", lambda cycle: corrections(cycle) == CORRECTIONS | {"C": -5, "D": 5}, since=0)
    assert {correction["mw"] for correction in probe.payloads("correction/D")} <= {0, 5}
    assert "should clear its old bid topics" in shown(daemon, "retained_backlog", "C")
    assert not daemon.events("area_muted") + daemon.events("broker_unreachable")

    for number in range(1400):
        probe.send(f"in/C/bids/{number}", b"", retain=True, wait=False)
    ended(daemon, "retained_backlog")


def test_deleted_folders_are_noticed_counted_and_made_again(settle, probe):
    job = {"name": "J", "market": "mfrr", "input": "case.json", "output": "results"}
    daemon = settle(CONFIG | {"recording": {}, "jobs": [job]})
    folders = daemon.folder / "var"
    shutil.rmtree(folders.rename(daemon.folder / "gone"))
    pass_cycles(daemon, 5)
    assert daemon.metric("aofd_state_failures_total") >= 1
    assert daemon.metric("aofd_recording_failures_total") >= 1
    assert "was deleted" in shown(daemon, "state_failing")
    assert "was deleted" in shown(daemon, "recording_failing")
    wait_until(lambda: list(folders.glob("state/*/*/jobs.json")) and list(folders.glob("log/*")), "new files")
    scenario.settled(probe)
    assert daemon.stop() == 0
    assert aofd("replay", folders / "log", "--verify").returncode == 0

    daemon.start()
    assert probe.wait("cycle", excluded={}, term=2)["areas"]["A"]["cbmp"] == 50


def test_two_daemons_that_are_active_under_one_name_and_term_settle_it(settle, probe):
    daemon = settle(CONFIG | {"mqtt": {"username": "aofd", "instance": "twin"}})
    status = probe.wait("status/twin", since=0, state="online")
    probe.send("status/twin", status | {"run": "z"})
    probe.wait("cycle", term=2)
    assert "also named twin" in shown(daemon, "instance_name_in_use")
    probe.send("status/twin", status | {"run": "z", "state": "offline", "term": 0})
    ended(daemon, "instance_name_in_use")


def test_a_wrong_prefix_and_two_senders_for_one_area_are_shown(run_daemon, probe):
    daemon = run_daemon(CONFIG).wait_ready()
    assert "aof/v1/in/<area>/demand" in shown(daemon, "no_demands")
    for _ in range(5):
        probe.send("in/A/demand", {"mw": 100})
        probe.send("in/A/demand", {"mw": -40})
    assert "between about -40 and 100 MW" in shown(daemon, "two_senders", "A")
    assert daemon.events("no_demands_ended")
