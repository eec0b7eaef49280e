"""The input errors of appendix B."""

import copy
import json

import pytest
from msgspec.structs import replace

from optimiser.errors import InputError, SolveError
from optimiser.reserve_capacity import clear, failed, parse_case, read_case
from tests.optimiser.reserve_capacity.auctions import accepted, auction, bid, case_of, cleared, demand
from tests.support import CONFIG

EXAMPLE_PATH = CONFIG / "jobs" / "reserve-capacity.json"
EXAMPLE = json.loads(EXAMPLE_PATH.read_text()) | {"directions": [{"id": 1, "name": "Up"}, {"id": 2, "name": "DOWN"}]}

# Each is a place and a value that is wrong there, whatever else is wrong.
SLIPS = {
    "config.randomSeed": 2**31,
    "config.quantityFactor": "five",
    "config.penaltyRelaxDemandBiddingZone": 0,
    "config.penaltyRelaxProdMinBiddingZone": "high",
    "config.optimalityGap": 1.5,
    "directions[0].name": "Down",
    "directions[1].id": 3,
    "biddingZonesMacroAreas[0].biddingZone": 4,
    "biddingZonesMacroAreas[1].macroArea": 2,
    "bids[0].direction": 0,
    "bids[0].minVolume": "some",
    "bids[1].minVolume": 61,
    "bids[1].biddingZone": 9,
    "bids[2].price": [],
    "bids[2].points[0].volume": -5,
    "bids[2].points[1].hour": 5,
    "bids[2].points[2].hour": 2.5,
    "bids[3].points": [],
    "bids[3].duration": -1,
    "biddingZoneDemands[0].biddingZone": 0,
    "biddingZoneDemands[1].hour": 0,
    "biddingZoneDemands[2].demand": "much",
    "biddingZoneDemands[3].direction": 3,
    "biddingZoneDemands[4].prodMax": -1,
    "macroAreaDemands[0].macroArea": 7,
    "macroAreaDemands[0].hour": "noon",
    "macroAreaDemands[0].prodMin": 121,
    "transferCapacities[0].biddingZoneIn": 4,
    "transferCapacities[1].biddingZoneOut": "NO1",
    "transferCapacities[2].hour": 99,
    "transferCapacities[3].cost": "free",
    "transferCapacities[4].capacity": None,
    "transferCapacities[5].capacity": 71,
    "linkedBids[0][1]": "chp-dwn",
    "exclusiveBids[0][0]": 12,
    "technicalLinkedBids[0][1]": "battery-a",
    "bottleneckGroups[0].bids[0]": "sea",
    "bottleneckGroups[0].points[0].hour": 0,
}


def changed(changes):
    document = copy.deepcopy(EXAMPLE)
    for place, value in changes.items():
        *path, last = (
            int(key) if key.isdigit() else key for key in place.replace("]", "").replace("[", ".").split(".")
        )
        owner = document
        for key in path:
            owner = owner[key]
        owner[last] = value
    return document


def refusal(document):
    with pytest.raises(InputError) as caught:
        case_of(document)
    return caught.value


@pytest.mark.parametrize("place", SLIPS)
def test_each_fault_is_named_by_its_place(place):
    assert [fault.place for fault in refusal(changed({place: SLIPS[place]})).faults] == [place]


def test_all_faults_are_reported_at_once_in_a_fail_result():
    result = failed(refusal(changed(SLIPS)))
    assert (result.id, result.status) == ("afrr-example", "FAIL")
    assert sorted(line.split(": ")[1] for line in result.log) == sorted(SLIPS)
    assert "InputError: linkedBids[0][1]: no bid has the id 'chp-dwn'; did you mean 'chp-down'?" in result.log


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"config.numberOfHours": 23.5}, "config.numberOfHours: expected a whole number"),
        ({"config": None}, "config: expected an object"),
        ({"bids[0].id": 1, "bids[1].id": "1"}, "bids[1]: repeats id '1' of bids[0]"),
        ({"bids[0].points[1].hour": 1}, "bids[0].points[1]: repeats hour 1"),
        ({"biddingZoneDemands[1].direction": 1}, "biddingZoneDemands[1]: repeats hour 1, biddingZone 1, direction 1"),
        ({"transferCapacities[4].hour": 1}, "transferCapacities[4]: repeats hour 1"),
        ({"transferCapacities[0].biddingZoneIn": 2}, "transferCapacities[0]: runs from zone 2 to itself"),
        ({"bids[6].duration": 3}, "technicalLinkedBids[0]: its bids differ in duration"),
    ],
)
def test_faults_of_logic(changes, message):
    (fault,) = refusal(changed(changes)).faults
    assert str(fault).startswith(message)


@pytest.mark.parametrize(
    "body", [b"", b"null", b"[]", b"{}", b'{"config": ', b"\xff\x00\x01", b'{"id": {}, "bids": 3}']
)
def test_what_is_no_auction_at_all_fails(body):
    with pytest.raises(InputError) as caught:
        parse_case(body)
    assert (failed(caught.value).id, failed(caught.value).status) == ("", "FAIL")


@pytest.mark.parametrize("hours", [2, "2", 2.0])
def test_a_bad_price_hides_no_hour_however_the_numbers_are_written(hours):
    document = auction([bid("a", "x", [None, None, 10])], demand(10), config={"numberOfHours": hours})
    document["biddingZoneDemands"][0]["hour"] = "7"
    places = ["bids[0].price", "bids[0].points[0].hour", "biddingZoneDemands[0].hour"]
    assert [fault.place for fault in refusal(document).faults] == places


def test_a_nan_hides_no_wrong_type():
    document = auction([bid("a", float("nan"), "x", bsp="ours")], demand(10))
    assert [fault.place for fault in refusal(document).faults] == ["bids[0].price", "bids[0].points[0].volume"]


def test_null_is_absent_for_an_optional_key():
    nulls = auction(
        [bid("a", 5, 10, block=None)], demand(10), config={"quantityFactor": None}, id=None, linkedBids=None
    )
    assert case_of(nulls) == case_of(auction([bid("a", 5, 10)], demand(10)))


def test_an_unknown_key_is_warned_of_once():
    bids = [bid(name, 5, 10, minVolum=0) for name in "abc"]
    result = cleared(auction(bids, demand(10), warnings=["not ours"]))
    first, second = result["log"][2:]
    assert result["status"] == "OPT"
    assert first == "Warning: bids[0].minVolum and 2 others like it: unknown key, ignored; did you mean 'minVolume'?"
    assert second.startswith("Warning: warnings: unknown key")


def test_the_values_that_clients_send_are_accepted():
    config = {"gapInterval": 0, "gapIncrement": 0.1, "randomseed": 4}
    zones = [{"id": 1, "name": None}]
    document = auction([bid("a", 5, 10)], demand(10, prodMax=9999999), config=config, biddingZones=zones)
    result = cleared(document)
    assert case_of(document).config.random_seed == 4
    assert (result["status"], accepted(result), result["log"][2:]) == ("OPT", {"a": [10]}, ())


def test_a_limit_that_appendix_b_warns_of_is_dropped():
    result = cleared(
        auction(
            [bid("a", 5, 50, minVolume=0)],
            demand(10, prodMin="some", prodMax={}),
            config={"numberOfMacroAreas": 1, "keepAreaLimits": True},
            biddingZonesMacroAreas=[{"biddingZone": 1, "macroArea": 1}],
            macroAreaDemands=[{"hour": hour, "macroArea": 1, "direction": 1, "prodMin": 30} for hour in (0, 2)],
        )
    )
    assert (result["status"], accepted(result)) == ("OPT", {"a": [10]})
    assert result["log"][2:] == (
        "Warning: biddingZoneDemands[0].prodMin: 'some' is not a number, so 0 is used",
        "Warning: biddingZoneDemands[0].prodMax: {} is not a number, so there is no limit",
        "Warning: Limits for an hour outside the auction are ignored: macroAreaDemands[0]; macroAreaDemands[1].",
    )


def test_a_limit_in_quotes_is_never_dropped():
    assert case_of(auction([], demand(10, prodMin="7,5"))).bidding_zone_demands[0].prod_min == 7.5
    (fault,) = refusal(auction([], demand(10, prodMin="1,000"))).faults
    assert "could be 1 or 1000" in fault.cause


def test_a_case_built_in_python_is_validated_too():
    case = read_case(EXAMPLE_PATH)
    bids = (replace(case.bids[0], price=float("nan"), bidding_zone=4), *case.bids[1:])
    with pytest.raises(InputError) as caught:
        clear(replace(case, bids=bids))
    assert [fault.place for fault in caught.value.faults] == ["bids[0].price", "bids[0].biddingZone"]


def test_a_solver_failure_is_an_implementation_error():
    assert failed(SolveError("no flows"), "run").log == ("ImplementationError: no flows",)
