import contextlib
import json
import sqlite3
import threading

import pytest

from daemon.config import Config, MqttSettings, StateSettings
from daemon.storage.database import Saved
from daemon.storage.state import Store
from optimiser.activation.intake.core import Intake
from optimiser.activation.intake.gates import LastFlows, iso
from optimiser.activation.intake.settings import CycleSettings
from optimiser.activation.network import Area, Network
from optimiser.errors import InputError
from tests.daemon.harness import wait_until
from tests.daemon.scenario import bids

NETWORK = Network((Area("A"),))

# As the first release wrote it. Every later release must open this.
FORMAT_1 = """
PRAGMA user_version = 1;
CREATE TABLE state (key TEXT PRIMARY KEY, value BLOB NOT NULL);
INSERT INTO state VALUES
    ('daemon', CAST('{"term": 3, "last_gate": 96.0, "flows": {"flows_mw": {"L": 5.0}, "valid_until": 104.0},
        "intake": {"format": 1, "demands": {}, "atcs": {}, "profiles": {}, "schedules": {}, "bids": {},
        "participation": {"in/A/participation":
        {"value": {"netting": false}, "time": 1.0, "dated": false}}}}' AS BLOB)),
    ('bids/A', CAST('["d"]' AS BLOB)),
    ('bids/A/d', CAST('{"value": [{"id": "a", "direction": "up", "mw": 1.0, "price": 2.0}], "time": 1.0,
        "dated": true, "start": 0.0, "end": 900.0, "digest": "d"}' AS BLOB));
"""


@pytest.fixture
def failures():
    return []


@pytest.fixture
def store(tmp_path, failures):
    def make(**mqtt):
        (idle := threading.Event()).set()
        config = Config(NETWORK, mqtt=MqttSettings(**mqtt), state=StateSettings(str(tmp_path)))
        return contextlib.closing(Store(config, idle, failures.append))

    return make


def prepare(store, script):
    with store() as empty, contextlib.closing(sqlite3.connect(path := empty.folder / "state.sqlite")) as database:
        database.executescript(script)
    return path


def test_each_restart_finds_the_lists_held_last_and_no_demand(store, failures):
    for round_, (start, price) in enumerate([(0, 1), (900, 2), (0, 3)]):
        with store() as running:
            intake = Intake(NETWORK, CycleSettings(), running.load().intake)
            intake.accept("in/A/bids", json.dumps(bids(price, start=iso(start), end=iso(start + 900))).encode(), round_)
            intake.accept("in/A/demand", b'{"mw": 1}', round_)
            running.save(Saved(round_, intake=intake.state()))
    with store() as running:
        saved = running.load()
    assert [held.value.up.prices[0] for held in saved.intake.bids["A"]] == [2, 3]
    assert (saved.term, saved.intake.demands, failures) == (2, {}, [])
    with contextlib.closing(sqlite3.connect(running.folder / "state.sqlite")) as database:
        assert database.execute("SELECT count(*) FROM state").fetchone() == (4,)


def test_format_1_opens(store, failures):
    prepare(store, FORMAT_1)
    with store() as running:
        saved = running.load()
    assert (saved.term, saved.last_gate, saved.flows, failures) == (3, 96, LastFlows({"L": 5}, 104), [])
    snapshot = Intake(NETWORK, CycleSettings(), saved.intake).snapshot(100, {}).snapshot
    assert (snapshot.merit_orders["A"].up.prices[0], snapshot.participation["A"].netting) == (2, False)


def test_a_later_format_is_refused_and_left_as_it_is(store):
    path = prepare(store, "PRAGMA user_version = 2; CREATE TABLE new (thing)")
    before = path.read_bytes()
    with store() as running, pytest.raises(InputError, match="has format 2"):
        running.load()
    assert path.read_bytes() == before


@pytest.mark.parametrize(
    "damage", ["bytes", "DELETE FROM state WHERE key = 'bids/A/d'", "UPDATE state SET value = 'x'"]
)
def test_a_damaged_state_is_reported_and_set_aside(store, failures, damage):
    path = prepare(store, FORMAT_1 + damage * (damage != "bytes"))
    if damage == "bytes":
        path.write_bytes(b"not a database" * 100)
    with store() as running:
        assert running.load() == Saved()
        running.save(Saved(9))
    with store() as running:
        assert running.load().term == 9
    assert len(failures) == 1
    assert path.with_name("damaged.sqlite").exists()


def test_daemons_that_share_a_directory_get_names_and_folders_of_their_own(store):
    with store(instance="..") as first, store(instance="..") as second, store(instance="..", prefix="test") as third:
        assert [one.instance for one in (first, second, third)] == ["..", "..-2", ".."]
        assert len({one.folder.resolve() for one in (first, second, third)}) == 3
    with store(instance="..") as again:
        assert again.folder == first.folder


def test_a_long_failure_keeps_its_first_and_its_last_cases(store, monkeypatch):
    monkeypatch.setattr("daemon.storage.state.KEPT_CASES", 4)
    snapshot = Intake(NETWORK, CycleSettings()).snapshot(0, {}).snapshot
    with store() as running:
        running.load()
        for cycle in range(1, 9):
            wait_until(running.save_case(cycle, snapshot, "why").exists)
    assert sorted(path.stem for path in (running.folder / "cases").iterdir()) == [f"cycle-{n}" for n in (1, 2, 7, 8)]
