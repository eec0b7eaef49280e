"""The steps of section 2.3, on offers that fit what it says of its figure 1."""

import numpy as np
import pytest

from optimiser.capacity_auction import enumeration
from optimiser.capacity_auction.book import Book
from optimiser.capacity_auction.case import Location, Offer, Reach, Unit
from tests.optimiser.capacity_auction.auctions import auction, unit

FIGURE_1 = [
    unit(name, 15 if name in "KM" else 10, price, location="L", flexible=name in "FHJLN")
    for price, name in enumerate("EFGHIJKLMNO", 10)
]
SIXTEEN = ["G", "I", "K", "M", "GI", "GK", "GM", "IK", "IM", "KM", "GIK", "GIM", "GKM", "IKM", "GIKM", ""]


def solutions(units, min_mw, down=2, up=2):
    """Each feasible solution's volumes by unit, under the names of its inflexible offers."""
    book = Book(auction(*units, locations=(Location("L", min_mw),)))
    batches = enumeration.feasible_solutions(book, book.start, book.constraints[0], Reach(l1_down=down, l1_up=up))
    names = np.array([book.pairs[at].unit.id + "'" * book.pairs[at].step for at in book.source])
    listed = [
        (
            "".join(names[(schedule > 0) & ~book.flexible]),
            dict(zip(names[schedule > 0], schedule[schedule > 0], strict=True)),
        )
        for schedule in np.hstack(list(batches)).T
    ]
    assert len(dict(listed)) == len(listed)
    return dict(listed)


def test_the_sixteen_combinations_come_out_with_e_and_without_o():
    assert sorted(solutions(FIGURE_1, 55)) == sorted("E" + combination for combination in SIXTEEN)


def test_flexible_offers_cover_the_remaining_shortfall():
    found = solutions(FIGURE_1, 55)
    assert found["EGIKM"] == {"E": 10, "G": 10, "I": 10, "K": 15, "M": 15}
    assert found["E"] == {"E": 10, "F": 10, "H": 10, "J": 10, "L": 10, "N": 5}


def test_small_batches_hold_the_same_solutions(monkeypatch):
    whole = solutions(FIGURE_1, 55)
    monkeypatch.setattr(enumeration, "_BATCH_VOLUMES", 3 * len(FIGURE_1))
    assert solutions(FIGURE_1, 55) == whole


@pytest.mark.parametrize(
    ("down", "up", "expected"),
    [
        (1, 1, ["EG", "EGI"]),
        (0, 0, ["EG", "EGI"]),
        (2, 1, ["E", "EG", "EGI", "EI"]),
        (1, 2, ["EG", "EGI", "EGIK", "EGK"]),
    ],
)
def test_an_inflexible_base_counts_on_both_sides(down, up, expected):
    assert sorted(solutions(FIGURE_1, 45, down, up)) == expected


def test_offers_of_a_unit_are_scheduled_in_order():
    chain = Unit("A", (Offer(10, 1), Offer(10, 2, flexible=True), Offer(10, 3)), "L")
    found = solutions([chain, unit("B", 50, 9, location="L", flexible=True)], 25)
    assert found == {"": {"B": 25}, "A": {"A": 10, "A'": 10, "B": 5}, "AA''": {"A": 10, "A'": 10, "A''": 10}}


def test_a_solution_must_meet_the_quantity_and_not_exceed_it_by_an_entire_offer():
    units = [unit(name, mw, mw, location="L") for name, mw in (("A", 10), ("B", 30), ("C", 40))]
    assert sorted(solutions(units, 30)) == ["AB", "B", "C"]


def test_a_location_that_cannot_be_met_takes_everything():
    assert list(solutions(FIGURE_1, 999).values()) == [{each.id: each.offers[0].mw for each in FIGURE_1}]
