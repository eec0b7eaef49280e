"""Rules 4 and 6 to 12, each on an auction worked by hand."""

import pytest

from tests.optimiser.reserve_capacity.auctions import DOWN, accepted, auction, bid, cleared, demand


def backstop(hours=1, **more):
    return bid("dear", 100, [50] * hours, minVolume=0, **more)


def test_an_indivisible_bid_clears_whole():
    # Section 8.1: four bids of 15 MW at 5 for 40 MW.
    assert cleared(auction([bid(name, 5, 15) for name in range(4)], demand(40)))["totalCost"] == 225


def test_an_indivisible_bid_ignores_the_quantity_factor():
    assert accepted(cleared(auction([bid("a", 1, 23, minVolume=23), backstop()], demand(21)))) == {"a": [23]}


@pytest.mark.parametrize(("factor", "need", "volume"), [(5, 11, 15), (1, 11, 11), (0.1, 7.25, 7.3), (5, 2, 10)])
def test_a_divisible_bid_clears_in_steps_from_its_minimum(factor, need, volume):
    document = auction([bid("a", 1, 23, minVolume=7)], demand(need), config={"quantityFactor": factor})
    assert accepted(cleared(document)) == {"a": [volume]}


def test_a_bid_with_no_step_in_its_range_is_named_in_the_log():
    result = cleared(auction([bid("a", 1, 9, minVolume=6), backstop()], demand(5)))
    assert accepted(result) == {"dear": [5]}
    assert any("rules out: bid a" in line for line in result["log"])


def test_a_block_clears_in_all_its_hours_or_none():
    bids = [bid("block", 10, [10, 15], block=True), bid("hourly", 20, [10, 10])]
    assert accepted(cleared(auction(bids, demand([10, 10])))) == {"block": [10, 15]}
    assert accepted(cleared(auction(bids, demand([10, 0])))) == {"hourly": [10, 0]}


def test_a_divisible_block_has_one_volume():
    bids = [bid("block", 10, [30, 20], block=True, minVolume=5), backstop(2)]
    assert accepted(cleared(auction(bids, demand([25, 5])))) == {"block": [20, 20], "dear": [5, 0]}


def test_linked_bids_clear_together_hour_by_hour():
    bids = [bid("up", 1, [10, 10]), bid("down", 150, [10, 10], direction=DOWN), backstop(2)]
    document = auction(bids, demand([10, 10]) + demand([10, 0], direction=DOWN), linkedBids=[["up", "down"]])
    assert accepted(cleared(document)) == {"up": [10, 0], "down": [10, 0], "dear": [0, 10]}


def test_a_linked_bid_with_no_minimum_may_be_selected_at_zero():
    # Figure 4.
    bids = [bid("a", 20, 10, minVolume=5), bid("b", 31, 15, direction=DOWN, minVolume=0)]
    assert accepted(cleared(auction(bids, demand(10), linkedBids=[["a", "b"]]))) == {"a": [10]}
    assert accepted(cleared(auction(bids, demand(10, direction=DOWN), linkedBids=[["a", "b"]]))) == {
        "a": [5],
        "b": [10],
    }


def test_linked_bids_with_no_hour_in_common_clear_as_wholes():
    document = auction([bid("a", 1, [10]), bid("b", 1, [None, 10])], demand([10, 0]), linkedBids=[["a", "b"]])
    assert accepted(cleared(document)) == {"a": [10], "b": [10]}


def test_an_exclusive_group_holds_hour_by_hour():
    bids = [bid("a", 1, [10, 5]), bid("b", 2, [5, 10]), backstop(2)]
    document = auction(bids, demand([15, 15]), exclusiveBids=[["a", "b"]])
    assert accepted(cleared(document)) == {"a": [10, 0], "b": [0, 10], "dear": [5, 5]}


def test_a_linked_set_counts_once_in_an_exclusive_group():
    bids = [bid("a", 1, 10), bid("a2", 1, 10), bid("b", 2, 10), bid("b2", 2, 10), backstop()]
    links = [["a", "a2"], ["b", "b2"]]
    # The halves of 3.1 would admit both pairs under the first group.
    for group in (["a", "b"], ["a", "a2", "b"]):
        document = auction(bids, demand(40), linkedBids=links, exclusiveBids=[group])
        assert accepted(cleared(document)) == {"a": [10], "a2": [10], "dear": [20]}


@pytest.mark.parametrize(
    ("limits", "volumes"),
    [
        ({"duration": 0, "restingTime": None}, [20, 15, 5, 10, 15]),
        ({"duration": 2}, [20, 15, 0, 10, 15]),
        ({"duration": 2, "restingTime": 2}, [20, 15, 0, 0, 15]),
        ({"duration": 1, "restingTime": 4}, [20, 0, 0, 0, 0]),
    ],
)
def test_duration_and_resting_time(limits, volumes):
    document = auction([bid("a", 1, [20] * 5, minVolume=0, **limits), backstop(5)], demand([20, 15, 5, 10, 15]))
    assert accepted(cleared(document))["a"] == volumes


def test_an_hour_at_zero_volume_starts_the_rest():
    document = auction([bid("a", 1, [10] * 3, minVolume=0, restingTime=2), backstop(3)], demand([10, 0, 10]))
    assert accepted(cleared(document)) == {"a": [10, 5, 10]}


def test_a_block_longer_than_its_duration_is_rejected():
    document = auction([bid("a", 1, [5] * 3, block=True, duration=2), backstop(3)], demand([5] * 3))
    assert accepted(cleared(document)) == {"dear": [5] * 3}


def test_technically_linked_bids_share_their_limits():
    limits = {"duration": 2, "restingTime": 1}
    bids = [bid("a", 1, [10, 10], **limits), bid("b", 2, [None, None, 10], **limits), backstop(3)]
    assert "b" in accepted(cleared(auction(bids, demand([10] * 3))))
    linked = auction(bids, demand([10] * 3), technicalLinkedBids=[["a", "b"]])
    assert accepted(cleared(linked)) == {"a": [10, 10], "dear": [0, 0, 10]}


def test_a_bottleneck_group_limits_the_sum_of_its_bids():
    bids = [bid("a", 1, [10, 10], minVolume=0), bid("b", 2, [10, 10], minVolume=0), backstop(2)]
    group = {"id": "g", "bids": ["a", "b"], "points": [{"hour": 1, "maxVolume": 15}]}
    document = auction(bids, demand([20, 20]), bottleneckGroups=[group])
    assert accepted(cleared(document)) == {"a": [10, 10], "b": [5, 10], "dear": [5, 0]}


def test_the_seed_breaks_ties_and_the_order_of_the_file_does_not():
    bids = [bid(name, 5, 10) for name in "abc"]

    def winner(listed, seed):
        return next(iter(accepted(cleared(auction(listed, demand(10), config={"randomSeed": seed})))))

    seeds = [-(2**31), *range(9)]
    winners = [winner(bids, seed) for seed in seeds]
    assert set(winners) == set("abc")
    assert winners == [winner(bids[::-1], seed) for seed in seeds]
