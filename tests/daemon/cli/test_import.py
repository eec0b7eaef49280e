"""`aofd import`, judged by what the daemon's intake makes of its log."""

import itertools
import json
from pathlib import Path
from types import SimpleNamespace

import pytest
from click.testing import CliRunner

from daemon.cli import main
from daemon.cli.import_ import command
from daemon.config import read_config
from optimiser.activation.case import Atc, ProfileLimit
from optimiser.activation.intake.core import Intake
from optimiser.errors import InputError
from replay.logs.batches import Configuration, Message
from replay.logs.log import Log
from tests.daemon.harness import iso, toml, unix
from tests.optimiser.files.samples import balancing, bid, capacity, document, imbalance, zipped
from tests.support import CONFIG, published

TEN = unix("2025-05-01T10:00Z")
NETWORK = {
    "areas": [{"id": "A", "eic": "10YA"}, {"id": "B", "eic": "10YB"}],
    "borders": [{"id": "A-B", "from": "A", "to": "B"}],
    "profiles": [{"id": "P", "kind": "net", "areas": ["B"]}],
}
BOTH = ("--demand", "A=hour.csv", "--demand", "B=hour.csv")


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    write("aofd.toml", toml({"network": NETWORK}))
    write("hour.csv", "time,mw\n" + "".join(f"{iso(TEN + 900 * n)},{10 * n}\n" for n in range(4)))
    write("bids.xml", document("ReserveBid", bid()))


def write(name, text):
    Path(name).write_text(text)
    return name


def run(*arguments):
    result = CliRunner().invoke(command, list(map(str, arguments)), catch_exceptions=False)
    assert result.exit_code == 0, result.output
    return result


def snapshots(*arguments, config="aofd.toml", out="log.jsonl", origin=TEN):
    """Import, and give the snapshot of each gate by its seconds after the origin. Every message must be accepted."""
    run(*arguments, "--config", config, "--out", out)
    settings = read_config(Path(config))
    intake, found = Intake(settings.network, settings.cycle), {}
    for batch in Log([Path(out)]).batches(Configuration(settings.network, settings.cycle)):
        for change in batch.changes:
            if isinstance(change, Message):
                assert intake.accept(change.topic, change.payload, change.time).outcome == "accepted"
        if batch.gate:
            found[batch.gate.time - origin] = intake.snapshot(batch.gate.time, {}).snapshot
    return found


def offered(snapshot, area="A"):
    order = snapshot.merit_orders.get(area)
    return order and {bid.id: bid.mw for bid in order.bids()}


@pytest.mark.parametrize("out", ["log.jsonl", "log.jsonl.gz", "log.jsonl.zst"])
def test_a_coarse_series_gives_a_fresh_demand_at_every_gate(out):
    found = snapshots("--demand", "A=hour.csv", out=out)
    assert {at: s.demands["A"].mw for at, s in found.items()} == {at: at // 900 * 10 for at in range(0, 3600, 4)}


def test_lists_of_overlapping_periods_are_joined_and_sent_ahead():
    later = bid("b2", 7, start="2025-05-01T10:10Z", end="2025-05-01T10:25Z")
    last = bid("b3", 3, start="2025-05-01T10:45Z", end="2025-05-01T11:00Z")
    found = snapshots("bids.xml", write("more.xml", document("ReserveBid", later, last)), *BOTH)
    expected = {0: {"b1": 10}, 600: {"b1": 10, "b2": 7}, 900: {"b2": 7}, 1500: None, 2700: {"b3": 3}}
    assert {at: offered(found[at]) for at in expected} == expected
    lines = map(json.loads, Path("log.jsonl").read_text().splitlines())
    assert [unix(line["time"]) - TEN for line in lines if line["topic"].endswith("bids")] == [0, 0, 300, 2100]


def test_a_newer_document_changes_or_cancels_a_bid_whatever_the_order_of_files():
    old = write("old.xml", document("ReserveBid", bid("kept"), bid("changed"), bid("cancelled"), bid("withdrawn")))
    withdrawn = bid("withdrawn", extra="<status><value>A11</value></status>")
    changes = document("ReserveBid", bid("changed", 4), bid("cancelled", 0), withdrawn, created="2025-05-01T09:30Z")
    assert offered(snapshots(write("new.xml", changes), old, *BOTH)[0]) == {"kept": 10, "changed": 4}


def test_a_newer_merit_order_replaces_the_whole_list():
    new = write("new.xml", document("MeritOrderList", bid("b9"), created="2025-05-01T09:30Z"))
    assert offered(snapshots(new, "bids.xml", *BOTH)[0]) == {"b9": 10}


def test_atcs_flow_from_the_out_domain_never_go_stale_and_end_with_the_file(caplog):
    end = "2025-05-01T10:45Z"
    series = [
        capacity({1: 100, 3: 50}, curve="A03", end=end),
        capacity({1: 20, 2: -5, 3: 20}, "10YB", "10YA", end=end),
        capacity({1: 999}, business="A27"),
    ]
    found = snapshots(write("atc.xml", document("Capacity", *series)), *BOTH, "--profile", "30/40")
    quarters = [Atc(100, 20), Atc(100, 0), Atc(50, 20), Atc(0, 0)]
    assert all(snapshot.atcs["A-B"] == quarters[int(at // 900)] for at, snapshot in found.items())
    assert all(snapshot.profiles["P"] == ProfileLimit(30, 40) for snapshot in found.values())
    assert "1 negative ATCs" in caplog.text
    assert "A-B has 0 MW" in caplog.text


def sent_by(sender, content):
    return content.replace(
        "</mRID>", f"</mRID><sender_MarketParticipant.mRID>{sender}</sender_MarketParticipant.mRID>", 1
    )


OLD_ATC, LATER = document("Capacity", capacity({1: 100})), {"name": "d2", "created": "2025-05-01T09:30Z"}


@pytest.mark.parametrize(
    ("contents", "mw"),
    [
        ([OLD_ATC, document("Capacity", capacity({1: 700}), **LATER)], 700),
        ([OLD_ATC, document("Capacity", capacity({1: 700}), name="d2")], 100),
        ([sent_by("A", OLD_ATC), sent_by("B", document("Capacity", capacity({1: 700}), **LATER))], 100),
        ([OLD_ATC, document("Publication", capacity({1: 700}, business="A27"), **LATER)], 100),
        ([OLD_ATC, document("Publication", capacity({1: 70}, business="A27"), **LATER)], 70),
        ([document("Capacity", capacity({2: 100}), capacity({1: 700, 2: 700}, business="A27"))], 0),
        ([document("Capacity", capacity({1: 100}), capacity({1: 70}, business="A27"))], 100),
    ],
    ids=["newer", "as new", "other sender", "higher NTC", "lower NTC", "NTC in a gap", "ATC above its own NTC"],
)
def test_of_two_limits_the_lower_counts_unless_its_sender_has_revised_it(contents, mw, caplog):
    for order in (contents, contents[::-1]):
        files = [write(f"{number}.xml", content) for number, content in enumerate(order)]
        assert snapshots(*files, *BOTH, "--to", "2025-05-01T10:00:08Z")[0].atcs["A-B"].forward_mw == mw
    assert "revises" in caplog.text or "the lower is taken" in caplog.text or "as the ATC is given" in caplog.text


@pytest.mark.parametrize("business", ["A27", "A31"])
def test_a_published_capacity_is_a_limit_that_only_bounds_what_is_left(business, caplog):
    atc = write("ntc.xml", document("Publication", capacity({1: 900}, business=business, curve="A03")))
    assert json.loads(run(atc, "--config", "aofd.toml").stdout.splitlines()[-1])["payload"]["forward_mw"] == 900
    assert "only bounds what is left for balancing" in caplog.text


def test_imbalances_are_demands_and_the_newest_counts(caplog):
    first = balancing(imbalance({1: 5}, "A01", "MWH"), imbalance({2: 10}, "A02", "MWH"))
    final = balancing(imbalance({2: 2}, "A02", "MWH"), **LATER)
    Path("answer.zip").write_bytes(zipped({"1.xml": final, "2.xml": first}))
    found = snapshots("--demand", "B=answer.zip")
    assert {at: s.demands["B"].mw for at, s in found.items()} == {
        at: 8 if at >= 900 else -20 for at in range(0, 1800, 4)
    }
    assert "the imbalance of 'A', and is taken for B" in caplog.text


def test_a_table_of_bids_joins_what_the_documents_leave_standing():
    old = write("old.xml", document("ReserveBid", bid("gone"), revision=1))
    new = write("new.xml", document("MeritOrderList", bid("b9"), **LATER))
    rows = "A,always,up,1,9,,\nA,b9,up,2,9,2025-05-01T10:05Z,2025-05-01T10:20Z\n"
    mine = write("mine.csv", "area,id,direction,mw,price,start,end\n" + rows)
    found = snapshots(mine, new, old, *BOTH)
    assert [offered(found[at]) for at in (0, 300, 900, 3596)] == [
        {"b9": 10, "always": 1},
        {"b9": 10, "always": 1, "mine:b9": 2},
        {"always": 1, "b9": 2},
        {"always": 1},
    ]


def test_a_list_that_is_given_twice_counts_once(caplog):
    files = [write(name, "area,id,direction,mw,price\nA,x,up,1,9\n") for name in ("a.csv", "a (1).csv")]
    assert offered(snapshots(*files, *BOTH, "--to", "2025-05-01T10:00:08Z")[0]) == {"x": 1}
    assert "each copy is left out" in caplog.text


def test_folders_of_files_in_any_order_give_the_log_of_one_file_each():
    def content(quarters):
        periods = [{"start": iso(TEN + 900 * n), "end": iso(TEN + 900 * (n + 1))} for n in quarters]
        # Each series ends with the row that the next begins with.
        times = range(900 * quarters[0], min(2700, 900 * quarters[-1] + 901), 60)
        return {
            "published/{}-bids.xml": document("ReserveBid", *(bid(**period) for period in periods)),
            "published/{}-atc.xml": document(
                "Capacity", *(capacity({1: n}, **p) for n, p in zip(quarters, periods, strict=True))
            ),
            "demands/{}.csv": "time,mw\n" + "".join(f"{iso(TEN + at)},{at}\n" for at in times),
        }

    def log(folder, parts):
        for name, quarters in parts.items():
            for pattern, text in content(quarters).items():
                Path(folder, pattern).parent.mkdir(parents=True, exist_ok=True)
                write(f"{folder}/{pattern.format(name)}", text)
        flags = ("--demand", f"A={folder}/demands", "--config", "aofd.toml", "--start", "2025-06-01T00:00Z")
        return run(f"{folder}/published", *flags)

    whole, split = log("whole", {"all": [0, 1, 2]}), log("split", {"a": [2], "b": [0], "c": [1]})
    assert split.stdout == whole.stdout
    assert len(whole.stdout.splitlines()) == 2700 / 4 + 3 + 9
    assert "published (6 files)" in split.stderr
    assert "3 bids, 3 ATCs" in split.stderr


def test_bids_outside_the_log_are_warned_of_and_not_counted(caplog):
    late = bid("late", start="2025-05-01T11:00Z", end="2025-05-01T11:15Z")
    assert " 1 bid (" in run(write("two.xml", document("ReserveBid", bid(), late)), "--demand", "A=hour.csv").stderr
    assert "is left out: 1 bid" in caplog.text


def test_an_unsupported_element_can_be_ignored():
    ranked = write("ranked.xml", document("ReserveBid", bid(extra="<priority>1</priority>")))
    assert len(json.loads(run(ranked, "--ignore-element", "priority").stdout)["payload"]["bids"]) == 1


def test_progress_is_shown(monkeypatch):
    clock = itertools.count(step=10)
    monkeypatch.setattr("daemon.cli.progress.time", SimpleNamespace(monotonic=lambda: next(clock)))
    shown = run("bids.xml", "--demand", "A=hour.csv").stderr
    assert all(words in shown for words in ("reading: 50%", "checking the bids of 10YA", "writing: 0%"))


def test_a_constant_atc_fills_what_the_files_leave():
    found = snapshots(write("atc.xml", document("Capacity", capacity({1: 100}))), *BOTH, "--atc", "A-B=7/8")
    assert (found[0].atcs["A-B"], found[3596].atcs["A-B"]) == (Atc(100, 8), Atc(7, 8))


def test_of_parallel_borders_the_file_is_for_the_one_with_no_constant():
    cable = {"id": "cable", "from": "B", "to": "A"}
    write("aofd.toml", toml({"network": NETWORK | {"borders": [*NETWORK["borders"], cable]}}))
    atc = write("atc.xml", document("Capacity", capacity({1: 100})))
    with pytest.raises(InputError, match="any of the borders A-B, cable"):
        snapshots(atc, *BOTH)
    assert snapshots(atc, *BOTH, "--atc", "A-B=5")[0].atcs == {"A-B": Atc(5, 5), "cable": Atc(0, 100)}


@pytest.mark.parametrize(
    ("flags", "covered"),
    [
        (["--shift", "old.xml=+1d15m"], [900]),
        (["--start", "2025-05-01T12:00+02:00"], [0]),
        (["--start", "2025-05-01T10:00Z", "--shift", "old.xml=24h30m"], [1800]),
        (["--repeat"], [0, 900, 1800, 2700]),
    ],
)
def test_files_of_different_days_combine(flags, covered):
    old = write("old.xml", document("ReserveBid", bid(start="2025-04-30T10:00Z", end="2025-04-30T10:15Z")))
    with pytest.raises(InputError, match=r"old\.xml: covers 2025-04-30.*--shift"):
        snapshots(old, *BOTH)
    found = snapshots(old, *BOTH, *flags)
    assert [at for at in range(0, 3600, 900) if offered(found[at])] == covered


def test_a_window_cuts_the_log():
    found = snapshots("bids.xml", *BOTH, "--atc", "5", "--from", "2025-05-01T10:10:01Z", "--to", "2025-05-01T10:10:12Z")
    assert {at: (offered(s), s.atcs["A-B"]) for at, s in found.items()} == dict.fromkeys(
        (604, 608), ({"b1": 10}, Atc(5, 5))
    )


def test_with_no_configuration_codes_are_ids_and_the_log_goes_to_standard_output():
    assert json.loads(run("bids.xml").stdout)["topic"] == "aof/v1/in/10YA/bids"
    assert json.loads(run("bids.xml", "--area", "10YA=North").stdout)["topic"] == "aof/v1/in/North/bids"


def test_what_would_idle_in_the_replay_is_named(caplog):
    snapshots(write("two.xml", document("ReserveBid", bid(), bid(area="10YZ"))), *BOTH)
    for words in ("no area for '10YZ'", "A has no bids for 0.75 of", "--atc for A-B", "--profile for P"):
        assert words in caplog.text


@pytest.mark.parametrize(
    ("content", "flags", "cause"),
    [
        (document("ReserveBid", bid(area="10YZ")), [], "no area for '10YZ'.*--area"),
        (document("ReserveBid", bid(price=20_000)), [], "price"),
        (document("ReserveBid", bid(), bid()), [], "b1"),
        (document("ReserveBid", bid(), process="A47"), [], "mFRR"),
        (document("Capacity", capacity({1: 1}, business="A29")), [], "holds no ATC"),
        ("time,mw\n2025-05-01T10:00Z,1\n", [], "--demand AREA=FILE"),
        (None, ["--demand", "C=hour.csv"], "no area 'C'"),
        (None, ["--demand", "hour.csv"], "AREA=FILE"),
        (None, ["--demand", "A=hour.csv", "--demand", "A=hour.csv"], "given for both"),
        (None, ["--atc", "B-A=5"], "no 'B-A'"),
        (None, ["--atc", "-5"], "at least 0"),
        (None, ["--atc", "1,500"], "has a comma"),
        (None, ["--shift", "other.xml=1d"], "not among the files"),
        (None, ["--shift", "5"], "not a duration"),
        (None, ["--shift", "-99999d"], "outside the years"),
        (None, ["--start", "2025-05-01"], "--start: .*--timezone"),
        (None, ["--from", "2026-01-01T00:00Z"], "no gate is left"),
        (None, ["--out", "bids.xml"], "would overwrite"),
    ],
    ids=lambda value: value[-20:] if isinstance(value, str) else "",
)
def test_bad_input_leaves_no_log(content, flags, cause):
    with pytest.raises(InputError, match=cause):
        run(write("file", content) if content else "bids.xml", "--config", "aofd.toml", "--out", "log.jsonl", *flags)
    assert not Path("log.jsonl").exists()


def test_the_published_german_day_has_a_demand_and_both_curves_at_each_of_its_gates():
    bids = published("germany/afrr-energy-bids-2024-09-01.xlsx")
    series = published("germany/afrr-setpoint-1s-2025-05-01.csv")
    midnight = "2025-05-01T00:00+02:00"
    flags = ("--demand", f"DE={series}", "--start", midnight)
    found = snapshots(bids, *flags, config=CONFIG / "germany.toml", origin=unix(midnight))
    assert list(found) == list(range(0, 86_400, 4))
    setpoints = [float(line.split(",")[1]) for line in series.read_text().splitlines()[1::4]]
    assert [snapshot.demands["DE"].mw for snapshot in found.values()] == setpoints
    assert sum(len(offered(found[at], "DE")) for at in range(0, 86_400, 900)) == 112_344
    assert all(min(s.merit_orders["DE"].up.total_mw, s.merit_orders["DE"].down.total_mw) > 0 for s in found.values())


def test_the_published_baltic_atcs():
    areas = [{"id": "LT", "eic": "10YLT-1001A0008Q"}, {"id": "LV", "eic": "10YLV-1001A00074"}]
    write("aofd.toml", toml({"network": {"areas": areas, "borders": [{"id": "LV-LT", "from": "LV", "to": "LT"}]}}))
    first = json.loads(
        run(published("baltic/atc-LT-LV-2025-05-01.xml"), "--config", "aofd.toml").stdout.splitlines()[0]
    )
    assert (first["time"], *first["payload"].values()) == ("2025-04-30T22:00:00Z", 1220.7, 300.3)


def test_the_published_transfer_capacity_and_area_control_error():
    areas = [{"id": "GB", "eic": "10YGB----------A"}, {"id": "BE", "eic": "10YBE----------2"}]
    write("aofd.toml", toml({"network": {"areas": areas, "borders": [{"id": "GB-BE", "from": "GB", "to": "BE"}]}}))
    lines = run(published("entsoe/transfer-capacity-GB-BE.xml"), "--config", "aofd.toml").stdout.splitlines()
    assert {tuple(json.loads(line)["payload"].values()) for line in lines} == {(1012, 0)}
    error = published("entsoe/area-control-error-hungary.xml")
    lines = run("--demand", f"HU={error}", "--to", "2024-05-29T22:03Z").stdout.splitlines()
    assert [json.loads(line)["payload"]["mw"] for line in lines[::15]] == [4.07, -17.7, -19.35]


def test_tables_of_a_folder_that_overlap_count_once_if_they_agree(caplog):
    rows = "time,mw\n" + "".join(f"{iso(TEN + 900 * n)},{10 * n}\n" for n in range(2, 6))
    Path("days").mkdir()
    Path("hour.csv").rename("days/hour.csv")
    write("days/later.csv", rows)
    found = snapshots("--demand", "A=days")
    assert [found[900 * n].demands["A"].mw for n in range(6)] == [0, 10, 20, 30, 40, 50]
    assert "later.csv: repeats the demand of days/hour.csv" in caplog.text
    write("days/later.csv", rows.replace(",30", ",31"))
    with pytest.raises(InputError, match="is given for both"):
        run("--demand", "A=days")


def test_what_the_selection_of_afrr_has_no_use_for_is_named_and_passed_over(caplog):
    extra = (
        "<priority>2</priority><activation_ConstraintDuration.duration>PT5M</activation_ConstraintDuration.duration>"
    )
    assert offered(snapshots(write("more.xml", document("ReserveBid", bid(extra=extra))), *BOTH)[0]) == {"b1": 10}
    assert "activation_ConstraintDuration.duration, priority" in caplog.text


def test_a_warning_for_every_file_of_a_folder_is_summed_up(monkeypatch, capsys):
    Path("days").mkdir()
    for n in range(6):
        write(f"days/{n}.csv", f"time,mw,note\n{iso(TEN + 8 * n)},1,x\n{iso(TEN + 8 * n + 4)},2,x\n")
    monkeypatch.setattr("sys.argv", ["aofd", "import", "--demand", "A=days", "--out", "log.jsonl"])
    monkeypatch.setattr("logging.lastResort", None)
    monkeypatch.setattr("logging.root.handlers", [])
    with pytest.raises(SystemExit):
        main()
    places = ["days/0.csv", "days/1.csv", "4 more files in days ('2.csv', '3.csv', '4.csv' and 1 more)"]
    warnings = [line for line in capsys.readouterr().err.splitlines() if line.startswith("warning")]
    assert warnings == [f"warning: {place}: this column is not read: 'note'" for place in places]
