"""The final check catches a result that breaks a rule."""

import msgspec
import pytest

from optimiser.control import Control
from optimiser.errors import SolveError
from optimiser.reserve_capacity import Result
from optimiser.reserve_capacity.book import lay_out_book
from optimiser.reserve_capacity.checks import check_result
from optimiser.reserve_capacity.grid import lay_out_grid
from tests.optimiser.reserve_capacity.auctions import auction, bid, case_of, cleared, demand, line


def document(a=None, capacity=10, need=20, limits=None, **more):
    """As it stands, `a` sells 10, 0, 10 and 10 MW across a full line, and `b` as much at home."""
    bids = [bid("a", 5, [20] * 4, minVolume=0) | (a or {}), bid("b", 9, [20] * 4, zone=2, minVolume=5), bid("c", 99, 5)]
    lines = [line(1, 2, capacity, hour=hour) for hour in (1, 3, 4)]
    return auction(bids, demand([need, 0, 20, 20], zone=2, **limits or {}), lines, zones=2, **more)


def check(against, result):
    case, control = case_of(against), Control()
    grid, book = lay_out_grid(case, control), lay_out_book(case, control)
    check_result(case, grid, book, msgspec.convert(result, Result), control)


@pytest.mark.parametrize(
    ("rule", "stricter"),
    [
        ("volumes of bid 'a'", {"a": {"minVolume": 15}}),
        ("volumes of bid 'a'", {"a": {"minVolume": None}}),
        ("volumes of bid 'a'", {"a": {"block": True}}),
        ("volumes of bid 'a'", {"config": {"quantityFactor": 4}}),
        ("a link", {"linkedBids": [["a", "c"]]}),
        ("an exclusive group", {"exclusiveBids": [["a", "b"]]}),
        ("a maximum duration", {"a": {"duration": 1}}),
        ("a resting time", {"a": {"restingTime": 2}}),
        ("a bottleneck", {"bottleneckGroups": [{"id": 1, "bids": ["a"], "points": [{"hour": 3, "maxVolume": 5}]}]}),
        ("the CZC limits", {"capacity": 5}),
        ("the CZC step", {"config": {"czcStep": 4}}),
        ("the status", {"need": 25}),
        ("the limits of a zone", {"limits": {"prodMax": 5}, "config": {"keepAreaLimits": True}}),
        ("the total cost", {"a": {"price": 4}}),
    ],
)
def test_a_result_fails_under_stricter_rules(rule, stricter):
    with pytest.raises(SolveError, match=rule):
        check(document(**stricter), cleared(document()))


@pytest.mark.parametrize(
    ("rule", "entry", "change"),
    [
        ("the demand", 2, {"demandRelaxed": 21}),
        ("the price floor", 1, {"clearingPrice": -1}),
        ("out of the money", 0, {"clearingPrice": 4.9}),
        ("the order of prices", 0, {"clearingPrice": 10}),
    ],
)
def test_a_tampered_zone_result_fails(rule, entry, change):
    result = cleared(document())
    result["biddingZoneResults"][entry].update(change)
    with pytest.raises(SolveError, match=rule):
        check(document(), result)
