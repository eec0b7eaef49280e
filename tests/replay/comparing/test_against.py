"""A replay against tables, documents, other logs and its own references.

Area A is alone. Its bids are 10 MW each, upward at 10, 20, ... and downward at -10, -20, ..., so the price of any
demand is known without a solver: the demand rounded away from zero to a multiple of ten.
"""

import json
import random
import re
import shlex
import tracemalloc
from datetime import UTC, datetime, timedelta
from html import unescape

import numpy as np
import pytest

import replay
from optimiser.errors import InputError
from optimiser.files.dialect import Dialect
from optimiser.files.iec62325.publishing import price_document
from replay.comparing import comparison, result_tables
from replay.running.blocks import Block, Layout, Row
from tests.replay.test_commands import EXAMPLE, aofd  # noqa: F401
from tests.replay.traffic import NOON, Studio, at, bids, configuration, traffic, write_config, write_log
from tests.support import CONFIG, published

# ruff: noqa: F811 (the fixture `aofd`)

EIC = "10YDE-VE-------2"
ALONE = {"areas": [{"id": "A", "eic": EIC}]}
BIDS = bids("A", *((sign * 10, sign * 10 * step) for sign in (1, -1) for step in range(1, 10)))
PRICES = random.Random(1).choices(range(10, 100, 10), k=40)


def messages(prices=PRICES):
    demands = [
        (4 * cycle, "in/A/demand", {"mw": price - 5 * np.sign(price).item()}) for cycle, price in enumerate(prices)
    ]
    return [(0, "in/A/bids", BIDS), *demands]


def table(path, rows, header="time,area,price"):
    lines = [",".join([at(seconds).isoformat(), *map(str, cells)]) for seconds, *cells in rows]
    path.write_text("\n".join([header, *lines]) + "\n")
    return path


def rows(prices=PRICES, late_s=0):
    return [(4 * cycle + late_s, "A", price) for cycle, price in enumerate(prices)]


@pytest.fixture
def compare(tmp_path):
    def run(*against, log=None, **options):
        path = write_log(tmp_path / "log.jsonl", log or messages())
        return replay.run(path, configuration(ALONE), against=against, **options)

    return run


def counts(one):
    return one.compared, one.within_cent, one.only_ours, one.only_theirs


def episodes(area):
    return [(each.kind, each.start, each.cycles) for each in area.episodes]


def test_errors_are_ours_less_theirs_and_no_price_is_not_zero(compare, tmp_path):
    theirs = [(0, "A", 10.01, ""), (4, "A", 26, "up"), (8, "A", 28, ""), (12, "A", "", ""), (16, "A", 0, "")]
    theirs += [(20, "A", 60, "down"), (24, "A", 5, "")]
    path = table(tmp_path / "t.csv", theirs, "time,area,price,direction")
    area = compare(path, log=messages([10, 20, 30, 40, 50, 60])).against["A"]
    assert (*counts(area), area.other_direction) == (4, 1, 1, 1, 1)
    assert (area.bias, area.mean_error, area.largest_error) == (11.4975, 14.5025, 50)
    assert (*counts(area.corrections), area.corrections.bias) == (0, 0, 0, 0, None)


def test_a_changed_bid_is_an_episode_and_no_shift(compare, tmp_path):
    area = compare(table(tmp_path / "t.csv", rows([p + 7 * (10 <= c < 15) for c, p in enumerate(PRICES)]))).against["A"]
    assert (counts(area), area.better_shift_s) == ((40, 35, 0, 0), None)
    assert episodes(area) == [("differs", at(40), 5)]


def test_a_gap_is_an_episode_and_no_error(compare, tmp_path):
    area = compare(table(tmp_path / "t.csv", rows()[:10] + rows()[16:])).against["A"]
    assert (counts(area), area.largest_error, area.better_shift_s) == ((34, 34, 6, 0), 0, None)
    assert episodes(area) == [("only_ours", at(40), 6)]


@pytest.mark.parametrize("late_s", [4, -12, 40])
def test_a_shifted_clock_is_found_and_applied_only_when_asked(compare, tmp_path, late_s):
    path = table(tmp_path / "t.csv", rows(late_s=late_s))
    area = compare(path).against["A"]
    assert (area.shift_s, area.better_shift_s) == (0, -late_s)
    assert area.within_cent < area.compared / 2
    area = compare(path, shift_s=-late_s).against["A"]
    assert (counts(area), area.better_shift_s, area.episodes) == ((40, 40, 0, 0), None, [])


def test_no_overlap_gives_both_spans_and_the_hour_that_would_mend_it(compare, tmp_path):
    spans = "2025-05-01T12:00:00Z to 2025-05-01T12:02:40Z.*2025-05-01T13:00:00Z to 2025-05-01T13:02:36Z"
    with pytest.raises(InputError, match=f"{spans}.*--shift -1h"):
        compare(table(tmp_path / "t.csv", rows(late_s=3600)), report=tmp_path / "report.html")
    assert not (tmp_path / "report.html").exists()


def test_a_flat_series_that_fits_an_hour_later_is_no_shift(compare, tmp_path):
    path = table(tmp_path / "t.csv", rows([60] * 20) + rows([50] * 20, late_s=3600))
    assert compare(path, log=messages([50] * 20)).against["A"].better_shift_s is None


def test_files_are_joined_in_any_order_and_what_is_left_out_is_told(compare, tmp_path):
    first, second = table(tmp_path / "1.csv", rows()[:25]), table(tmp_path / "2.csv", [*rows()[20:], (0, "X", 1)])
    wrong, apart = table(tmp_path / "0.csv", [(8, "A", 999)]), table(tmp_path / "3.csv", [(90_000, "A", 1)])
    summary = compare(wrong, second, first, apart)
    assert counts(summary.against["A"]) == (40, 40, 0, 1)
    for words in ("'X'", "differing values in 1 cycle, the first at 2025-05-01T12:00:08Z", f"no overlap with {apart}"):
        assert words in " ".join(summary.notes)


def test_a_folder_gives_its_text_tables_unless_it_holds_a_log(compare, tmp_path):
    (folder := tmp_path / "theirs").mkdir()
    table(folder / "prices.txt", rows()[:5])
    assert counts(compare(folder).against["A"])[:2] == (5, 5)
    write_log(folder / "log.jsonl", messages())
    assert counts(compare(folder).against["A"])[:2] == (40, 40)


def test_only_the_window_is_compared(compare, tmp_path):
    area = compare(table(tmp_path / "t.csv", rows()), start=at(18), end=at(60)).against["A"]
    assert counts(area) == (10, 10, 0, 0)


def test_a_local_table_passes_through_the_repeated_hour(tmp_path):
    change = datetime(2025, 10, 26, 1, tzinfo=UTC).timestamp() - NOON
    log = [(change - 8 + seconds, *rest) for seconds, *rest in messages([10, 20, 30, 40])]
    clocks = {"02:59:52": 10, "02:59:56": 20, "02:00:00": 30, "02:00:04": 40}
    lines = [f"26.10.2025;{clock};{EIC};{way};{p},00" for clock, p in clocks.items() for way in ("up", "down")]
    (path := tmp_path / "t.csv").write_text("\n".join(["Date;Time;Area;Direction;CBMP (EUR/MWh)", *lines]))
    dialect = Dialect(timezone="Europe/Berlin")
    summary = replay.run(write_log(tmp_path / "log", log), configuration(ALONE), against=path, dialect=dialect)
    assert counts(summary.against["A"]) == (4, 4, 0, 0)


def test_a_long_table_is_read_in_pieces_and_its_fault_has_its_own_row(compare, tmp_path, monkeypatch):
    monkeypatch.setattr(result_tables, "PIECE_BYTES", 200)
    assert counts(compare(table(tmp_path / "t.csv", rows())).against["A"]) == (40, 40, 0, 0)
    with pytest.raises(InputError, match="row 42, column 'price'"):
        compare(table(tmp_path / "t.csv", [*rows(), (160, "A", "dear")]))


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ("time,area,demand\n2025-05-01T12:00Z,A,1\n", "neither a column 'price' nor 'correction_mw'"),
        ("time,area,price\n2025-05-01T12:00Z,Z,1\n", "no area of the network has the id or EIC code 'Z'"),
        ("time,area,price\n", "has no rows"),
        ('{"network": {}}', "is the case of one aFRR cycle"),
        (price_document(EIC, at(0), at(900), 900, [(1, 5)], [(1, 5)]).decode(), "is a price for 15 min"),
        (price_document(EIC, at(0), at(60), 4, [(1, 5)], [(1, 5)]).decode().replace("A96", "A97"), "only of A97"),
    ],
    ids=range(6),
)
def test_what_cannot_be_compared_is_refused(compare, tmp_path, content, cause):
    (path := tmp_path / "theirs").write_text(content)
    with pytest.raises(InputError, match=f"{path}.*{cause}"):
        compare(path)


def test_no_output_replaces_what_is_compared(compare, tmp_path):
    with pytest.raises(InputError, match="is one of the inputs"):
        compare(path := table(tmp_path / "t.csv", rows()), out=path)


def blocks(start, count, direction):
    """A's cycles at a price of 1, as a replay would hand them on."""
    layout = Layout(("A",), (), (), 4, (EIC,))
    row = Row(layout, np.array([0, 0, 0, 1, 0, 1, 0, 0, 1, 0, 0, 0, 0, direction], float))
    for first in range(0, count, 225):
        yield Block(layout, start + 4.0 * np.arange(first, first + 225), [row] * 225)


def test_the_published_day_has_the_prices_that_it_is_known_to_have():
    """5,257 cycles have only an up price, 7,111 only a down price, and 9,232 both."""
    compared = comparison.Comparison(-np.inf, np.inf)
    compared.read([published("entsoe/cbmp-50hertz-2023-11-09.xml")], configuration(ALONE), Dialect(), False)
    for block in blocks(datetime(2023, 11, 8, 23, tzinfo=UTC).timestamp(), 21_600, direction=1):
        compared.enter(block)
    area = compared.finish()["A"]
    compared.close()
    assert (area.compared, area.other_direction, area.only_ours, area.only_theirs) == (5257 + 9232, 7111, 0, 0)
    assert (compared.notes, area.better_shift_s) == ([], None)


def test_memory_does_not_grow_with_the_days_and_an_episode_spans_them(tmp_path):
    peaks = []
    for days in (3, 9):
        (path := tmp_path / "a.xml").write_bytes(price_document(EIC, at(0), at(days * 86_400), 4, [(1, 3)], [(1, 3)]))
        compared = comparison.Comparison(-np.inf, np.inf)
        compared.read([path], configuration(ALONE), Dialect(), False)
        [block] = blocks(NOON, 225, direction=1)
        tracemalloc.start()
        for _ in range(days * 96):
            compared.enter(block)
            block.times = block.times + 900
        area = compared.finish()["A"]
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
        compared.close()
        assert episodes(area) == [("differs", at(0), days * 21_600)]
        assert area.episodes[0].end - at(0) == timedelta(days=days)
    assert peaks[1] < 1.2 * peaks[0]


def test_another_recording_counts_as_recorded_and_a_gap_in_ours_is_explained_before_it(tmp_path):
    Studio(tmp_path / "ours").play(traffic(12), active=lambda seconds: not 40 <= seconds < 44).close()
    Studio(tmp_path / "theirs").play(traffic(12), fallback={44: "hung"}).close()
    area = replay.run(tmp_path / "ours", against=tmp_path / "theirs").against["A"]
    assert (counts(area), counts(area.corrections)) == ((10, 10, 1, 1), (11, 10, 0, 1))
    assert {(each.start, each.at) for each in area.episodes if each.kind == "only_theirs"} == {(at(40), at(36))}


def test_a_log_with_no_results_is_run(compare, tmp_path):
    other = write_log(tmp_path / "other.jsonl", messages([*PRICES[:-1], PRICES[-1] % 90 + 10]))
    assert counts(compare(other).against["A"]) == (40, 39, 0, 0)


@pytest.mark.parametrize("name", ["out.csv", "out.jsonl"])
def test_what_a_replay_writes_can_be_compared_with(compare, tmp_path, name):
    compare(out=tmp_path / name)
    area = compare(tmp_path / name).against["A"]
    assert counts(area) == counts(area.corrections) == (40, 40, 0, 0)


def test_files_that_overlap_but_hold_no_price_are_no_error(compare, tmp_path):
    summary = compare(table(tmp_path / "t.csv", rows([""] * 40)))
    assert (counts(summary.against["A"]), summary.notes[0][:20]) == ((0, 0, 40, 0), "Nothing was compared")


def with_references(late_s):
    payloads = [{"time": at(seconds).isoformat(), "price": price + (seconds == 20)} for seconds, _, price in rows()]
    references = [(4 * cycle + late_s, "in/A/reference", payload) for cycle, payload in enumerate(payloads)]
    return sorted(messages() + references, key=lambda message: message[0])


def test_late_references_need_no_flag_and_change_no_result(compare):
    summary, plain = compare(log=with_references(late_s=30)), compare()
    assert (counts(summary.against["A"]), summary.against["A"].bias) == ((40, 39, 0, 0), -0.025)
    assert (summary.total, plain.against) == (plain.total, {})


def test_references_that_come_after_the_window_count_for_it(compare):
    assert counts(compare(log=with_references(late_s=30), end=at(60)).against["A"]) == (15, 14, 0, 0)


def test_workers_bring_the_references_back(compare):
    assert compare(log=with_references(9), workers=2).against == compare(log=with_references(9)).against


def test_the_report_gives_commands_that_explain_the_what_if(aofd, tmp_path):
    flags = "--against", CONFIG / "example-platform.csv", "--atc=NORTH-SOUTH=+20", "--to", "2025-05-01T17:42:32Z"
    code, printed, errors = aofd("replay", *EXAMPLE, *flags, "--shift", "-8s", "--report", "r.html", "--json")
    assert (code, errors) == (0, "")
    assert json.loads(printed)["against"]["SOUTH"]["largest_error"] == 4000 - 900
    page = (tmp_path / "r.html").read_text()
    assert "ours less theirs" in page
    command = shlex.split(unescape(re.search("<code>(.*?)</code>", page)[1]))
    code, printed, _ = aofd(*command[1:])
    assert (code, "900.00" in printed) == (0, True)


def test_the_flag_that_is_offered_names_the_area_whose_clock_is_off(aofd, tmp_path):
    log = messages() + [(seconds, topic.replace("/A/", "/B/"), payload) for seconds, topic, payload in messages()]
    inputs = write_log(tmp_path / "log", sorted(log, key=lambda message: message[0]))
    config = write_config(tmp_path / "net.toml", {"areas": [{"id": "A"}, {"id": "B"}]})
    path = table(tmp_path / "t.csv", rows() + [(seconds, "B", price) for seconds, _, price in rows(late_s=8)])
    command = "replay", inputs, "--config", config, "--against", path, "--json"
    assert "use --shift B=-8s\n" in aofd(*command)[2]
    _, printed, errors = aofd(*command, "--shift", "B=-8s")
    assert ([area["within_cent"] for area in json.loads(printed)["against"].values()], errors) == ([40, 40], "")
    assert "is not a length of time" in aofd(*command, "--shift", "2")[2]
    assert "has no area 'C'" in aofd(*command, "--shift", "C=4s")[2]
