from itertools import pairwise

import pytest

from optimiser.errors import InputError
from optimiser.mfrr import clear, compare
from tests.optimiser.mfrr.books import QUESTION_1, accepted, border, case, down, need, up


def sweep(rule):
    """The price of question 1's book, by upward need."""
    return {mw: clear(case(*QUESTION_1, need(mw), counter_activation=rule)).prices["A"] for mw in range(1, 51)}


def test_with_counter_activation_the_price_only_rises_with_the_upward_need():
    prices = sweep("allow")
    assert all(before <= then for before, then in pairwise(prices.values()))
    assert [prices[mw] for mw in (1, 15, 25, 35, 45)] == [10, 12, 14, 16, 18]


def test_without_counter_activation_the_price_drops_where_the_needs_cross():
    prices = sweep("prevent")
    assert [prices[mw] for mw in (1, 10, 24, 26, 40, 49)] == [14, 16, 18, 10, 12, 14]
    assert [mw for mw in range(2, 51) if prices[mw] < prices[mw - 1]] == [25, 26]


def test_the_idle_curve_is_rejected_in_the_money():
    assert clear(case(*QUESTION_1, need(1), counter_activation="prevent")).unforeseeably_rejected == ["u1", "u2"]


def test_needs_that_cannot_be_netted_are_met_in_both_directions():
    entries = up("a", 20, 50), down("b", 20, 10, "B"), need(10), need(-10, "B"), border("AB", 4)
    result = clear(case(*entries, counter_activation="prevent"))
    assert (result.netted_mw, accepted(result), result.prices) == (4, {"a": 6, "b": 6}, {"A": 50, "B": 10})


def test_the_flow_rule_gives_way_to_partly_accepted_bids():
    entries = up("a", 20, 10), down("b", 20, 50, "B"), need(10), need(-10, "B"), border("AB", 4)
    result = clear(case(*entries, counter_activation="prevent"))
    assert (result.flows, result.prices) == ({"AB": -4}, {"A": 10, "B": 50})


def test_elastic_needs_are_netted_where_their_prices_agree():
    entries = up("u", 20, 5), need(10, price=30), need(-10, price=30)
    result = clear(case(*entries, counter_activation="prevent"))
    assert (result.netted_mw, accepted(result), result.prices) == (10, {}, {"A": 30})


def test_an_area_apart_keeps_its_single_price():
    entries = up("u", 30, 10), down("d", 30, 20), need(25, price=14), need(-25, price=16), up("b", 9, 7, "B")
    result = clear(case(*entries, need(5, "B"), counter_activation="prevent"))
    assert (result.prices, result.directional_prices) == ({"A": None, "B": 7}, {"A": {"up": 10, "down": 20}})
    assert "each direction" in result.notes[0]


def test_a_limit_allows_bids_up_to_the_needs_of_their_direction():
    entries = up("u", 50, 10), down("d", 50, 30), need(12), need(-5)
    assert {rule: accepted(result) for rule, result in compare(case(*entries)).items()} == {
        "allow": {"u": 50, "d": 43},
        "prevent": {"u": 7},
        "limit": {"u": 12, "d": 5},
    }


def test_preventing_moves_surplus_to_the_tso_and_keeps_bids_for_direct_activation():
    allowed, prevented, _ = compare(case(up("u1", 20, 10), up("u2", 50, 20), down("d", 30, 30), need(10))).values()
    assert allowed.welfare - prevented.welfare == 30 * 30 - 10 * 10 - 20 * 20
    assert prevented.tso_surplus - allowed.tso_surplus == 10 * (20 - 10)
    assert (allowed.left_for_direct_mw, prevented.left_for_direct_mw) == ({"up": 30, "down": 0}, {"up": 60, "down": 30})


def test_direct_activation_has_nothing_to_compare():
    with pytest.raises(InputError, match="no counter-activation"):
        compare(case(need(10), mode="direct"))
