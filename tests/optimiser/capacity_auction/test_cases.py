import msgspec
import pytest
from msgspec.structs import replace

from optimiser.capacity_auction import clear, read_case
from optimiser.capacity_auction.case import Location, Unit
from tests.optimiser.capacity_auction.auctions import auction, cleared, unit
from tests.support import assert_expected, each_case


@each_case("capacity-auction")
def test_worked_case(folder):
    assert_expected(msgspec.to_builtins(clear(read_case(folder / "case.json"))), folder)


@each_case("capacity-auction")
def test_worked_case_by_the_interim_method(folder):
    case = replace(read_case(folder / "case.json"), method="interim")
    assert_expected(msgspec.to_builtins(clear(case)), folder)


@pytest.mark.parametrize("method", ["exact", "interim"])
def test_an_auction_without_offers_leaves_every_location_short(method):
    result = clear(auction(Unit("idle"), locations=(Location("North", 30),), method=method))
    assert (result.clearing_price, result.net_social_welfare, result.units) == (None, 0, {"idle": ()})
    assert result.locations["North"].shortfall_mw == 30


def test_the_exact_method_takes_a_third_level():
    locations = (Location("a", 30), Location("b", 20, "a"), Location("c", 10, "b"))
    units = [unit(name, 50, price, location=name, flexible=True) for name, price in (("a", 50), ("b", 60), ("c", 70))]
    result = clear(auction(unit("cheap", 100, 1, flexible=True), *units, locations=locations))
    assert cleared(result) == {"cheap": 70, "a": 10, "b": 10, "c": 10}
