"""The cuts of 3.3 bite where they are valid, and only there."""

import pytest

from optimiser.control import Control
from optimiser.highs import search
from tests.optimiser.reserve_capacity.auctions import accepted, auction, bid, cleared, demand, formulation_of, line


def lp_bound(document):
    model = formulation_of(document).programme.model(relaxed=True)
    model.solve()
    return model.objective()


def test_the_requirement_rounds_up_to_the_grain_of_the_bids():
    assert lp_bound(auction([bid("a", 1, 400, minVolume=0)], demand(301))) == pytest.approx(305)


def test_a_bid_off_the_quantity_factor_makes_the_grain_finer():
    assert cleared(auction([bid("a", 1, 400, minVolume=0), bid("b", 1, 6)], demand(301)))["totalCost"] == 301


def test_a_zones_demand_rounds_up_where_flows_come_in_steps():
    bids, demands = [bid("a", 1, 50, minVolume=0)], demand(2) + demand(3, zone=2)
    assert lp_bound(auction(bids, demands, [line(1, 2, 9)], zones=2)) == pytest.approx(5)
    assert lp_bound(auction(bids, demands, [line(1, 2, 9)], zones=2, config={"czcStep": 5})) == pytest.approx(10)


@pytest.mark.parametrize(("min_volume", "cheap_mw"), [(None, 15), (0, 15), (5, 15), (10, 10)])
def test_the_dearer_twin_needs_the_cheaper_one(min_volume, cheap_mw):
    bids = [bid("dear", 2, 15, minVolume=min_volume), bid("cheap", 1, 15, minVolume=min_volume)]
    form = formulation_of(auction(bids, demand(0)))
    dear = form.steps[:1]
    forced = form.programme.with_bounds(dear, 1, form.programme.upper[dear])
    assert form.accepted_mw(search(forced.model(), Control()).values)[1] == pytest.approx(cheap_mw)


def test_twins_with_a_high_minimum_may_share_a_volume():
    bids = [bid("a", 1, 15, minVolume=10), bid("b", 2, 15, minVolume=10)]
    assert accepted(cleared(auction(bids, demand(20)))) == {"a": [10], "b": [10]}


def test_a_twin_in_a_group_does_not_hold_the_other_back():
    bids = [bid("a", 1, 10), bid("b", 2, 10), bid("large", 1, 20), bid("dear", 100, 50, minVolume=0)]
    document = auction(bids, demand(30), exclusiveBids=[["a", "large"]])
    assert accepted(cleared(document)) == {"b": [10], "large": [20]}
