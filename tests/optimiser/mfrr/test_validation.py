import json
import math

import pytest
from msgspec.structs import replace

from optimiser.control import Control
from optimiser.errors import InputError, SolveError
from optimiser.mfrr import Activation, GuaranteedVolume, Link, clear, read_case
from optimiser.mfrr.checks import check
from tests.optimiser.mfrr.books import border, case, down, need, up

BAD = {
    "bid 'b'.*a group cannot span areas": case(
        up("a", 5, 1, exclusive_group="g"), up("b", 5, 1, "B", exclusive_group="g")
    ),
    "bid 'b'.*have one direction": case(up("a", 5, 1, multipart_group="g"), down("b", 5, 1, multipart_group="g")),
    "bid 'a'.*inclusive_group is empty": case(up("a", 5, 1, inclusive_group="")),
    "bid 'a'.*minimum of 6 MW is above its volume of 5": case(up("a", 5, 1, min_mw=6)),
    "bid 'a'.*'Nort' is unknown; did you mean 'North'": case(up("a", 5, 1, "Nort"), areas=("North",)),
    "bid 'a'.*repeated": case(up("a", 5, 1), down("a", 5, 1)),
    "bid 'a'.*never negative": case(up("a", -5, 1)),
    "bid 'a'.*price is nan": case(up("a", 5, math.nan)),
    "bid 'a'.*A55 needs status A65": case(up("a", 5, 1, links=(Link("old", "A55"),))),
    "border 'AB'.*forward_mw is -1": case(border("AB", -1, 0)),
    "border 'AA'.*to itself": case(border("AA", 1)),
    "need 'A-up'.*only inelastic": case(need(5, price=9), mode="direct"),
    "need 'A-down'.*one direction": case(need(5), need(-5), mode="direct"),
    "start.*not the start of a quarter-hour": case(need(5), start="2025-03-01T10:05Z"),
    "start.*no time zone": case(need(5), start="2025-03-01T10:00"),
    "guaranteed volume up of 'A'.*2 times": case(need(5), guaranteed_volumes=(GuaranteedVolume("A", "up", 1),) * 2),
    "activation of 'old'.*only activations before": case(
        need(5), start="2025-03-01T10:00Z", activations=(Activation("old", start="2025-03-01T10:00Z"),)
    ),
    "areas: is empty": case(),
}


@pytest.mark.parametrize("message", BAD)
def test_a_fault_names_its_place(message):
    with pytest.raises(InputError, match=message) as raised:
        clear(BAD[message])
    assert len(raised.value.faults) == 1


def test_all_faults_come_at_once():
    with pytest.raises(InputError) as raised:
        clear(case(up("a", 5, 1, min_mw=6), up("a", 5, 1, "X"), need(5, "Y"), areas=("A",)))
    assert len(raised.value.faults) == 4


def faulty_places(path, **sections):
    path.write_text(json.dumps(sections))
    with pytest.raises(InputError) as raised:
        read_case(str(path))
    return sorted(fault.place.removeprefix(f"{path}: ") for fault in raised.value.faults)


def test_a_wrong_type_hides_no_other_fault_and_invents_none(tmp_path):
    bid = {"area": "A", "direction": "down", "mw": 5, "price": 1, "multipart_group": "m"}
    changes = [{"price": "dear"}, {"min_mw": 6}, {"direction": "sideways"}, {"area": "X", "multipart_group": None}]
    bids = [{"id": f"b{at}"} | bid | change for at, change in enumerate(changes)]
    sections = {"bids": bids, "needs": [7], "price_limit": "high", "eic_codes": {"A": [], "B": []}}
    assert faulty_places(tmp_path / "case.json", areas=["A", "B"], **sections) == [
        *("bid 'b1'", "bid 'b3'", "bids[0].price", "bids[2].direction"),
        *("eic_codes.A", "eic_codes.B", "needs[0]", "price_limit"),
    ]
    assert faulty_places(tmp_path / "case.json", areas=[[]], bids=[{"id": "b"} | bid]) == ["areas[0]"]


SOUND = case(
    *(up("x1", 10, 5, min_mw=4, exclusive_group="x"), up("x2", 10, 6, exclusive_group="x")),
    *(up("m1", 10, 70, multipart_group="m"), up("m2", 10, 80, multipart_group="m")),
    *(up("i1", 10, 70, inclusive_group="i"), up("i2", 10, 70, inclusive_group="i")),
    *(up("free", 50, 20), need(30, "B"), border("AB", 40)),
)


@pytest.mark.parametrize(
    ("field", "change", "message"),
    [
        ("bids", {"x1": 3}, "outside its limits"),
        ("bids", {"x2": 1}, "more than one bid"),
        ("bids", {"m2": 1}, "before m1 is full"),
        ("bids", {"i2": 1}, "more than one ratio"),
        ("bids", {"free": 21}, "out of balance"),
        ("flows", {"AB": 41}, "exceeds its ATC"),
        ("prices", {"A": 19, "B": 19}, "at a loss"),
        ("prices", {"A": 21, "B": 21}, "rejected in the money"),
        ("prices", {"B": 21}, "not congested"),
    ],
)
def test_the_check_catches_a_wrong_result(field, change, message):
    result = clear(SOUND)
    with pytest.raises(SolveError, match=message):
        check(SOUND, replace(result, **{field: getattr(result, field) | change}), Control())


def test_the_check_catches_counter_activation_and_a_raided_guarantee():
    crossing = case(up("u", 10, 20), down("d", 10, 30))
    with pytest.raises(SolveError, match="counter-activation"):
        check(replace(crossing, counter_activation="limit"), clear(crossing), Control())
    unguarded = case(up("u", 10, 20), need(10, "B"), border("AB", 10), mode="direct")
    with pytest.raises(SolveError, match="guaranteed volume"):
        check(replace(unguarded, guaranteed_volumes=(GuaranteedVolume("A", "up", 5),)), clear(unguarded), Control())
