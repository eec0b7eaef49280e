import pytest

from optimiser.errors import InputError
from optimiser.mfrr import Activation, Link, after, clear
from tests.optimiser.mfrr.books import accepted, case, need, up

# Whether a bid is available when the linked one was not activated, was scheduled, or was direct:
# first for scheduled activation, then for direct.
AVAILABLE = {
    ("A65", "A55"): "ynn ynn",
    ("A65", "A56"): "nyy nyy",
    ("A65", "A57"): "yyy yyn",
    ("A65", "A58"): "yyy yny",
    ("A65", "A59"): "yny yny",
    ("A65", "A60"): "yyn yyn",
    ("A66", "A67"): "nyy nyy",
    ("A66", "A68"): "ynn ynn",
    ("A66", "A69"): "nyn nyn",
    ("A66", "A70"): "nny nny",
    ("A66", "A71"): "nnn nny",
    ("A66", "A72"): "nnn nyn",
}


def clears(bid, *activations, **settings):
    return bool(accepted(clear(case(bid, need(5), activations=activations, **settings))))


@pytest.mark.parametrize(("status", "condition"), AVAILABLE)
def test_conditional_links(status, condition):
    bid = up("u", 10, 20, status=status, links=(Link("old", condition),))
    pasts = (), (Activation("old", "scheduled"),), (Activation("old", "direct"),)
    found = ("".join("ny"[clears(bid, *past, mode=mode)] for past in pasts) for mode in ("scheduled", "direct"))
    assert " ".join(found) == AVAILABLE[status, condition]


def test_any_one_link_blocks_or_frees():
    assert not clears(up("u", 10, 20, status="A65", links=(Link("a", "A55"), Link("b", "A55"))), Activation("b"))
    assert clears(up("u", 10, 20, status="A66", links=(Link("a", "A67"), Link("b", "A67"))), Activation("b"))


@pytest.mark.parametrize(
    ("mode", "start", "expected"),
    [("direct", "09:45", False), ("scheduled", "09:45", True), ("direct", "09:30", True)],
)
def test_a_technical_link_blocks_the_quarter_hour_after_a_direct_activation(mode, start, expected):
    earlier = clear(case(up("old", 10, 20, technical_link="t"), need(5), mode=mode, start=f"2025-03-01T{start}Z"))
    now = after(case(up("new", 10, 20, technical_link="t"), need(5), start="2025-03-01T11:00+01:00"), earlier)
    assert bool(accepted(clear(now))) == expected


def test_a_link_may_name_a_group():
    earlier = clear(case(up("old", 10, 20, inclusive_group="pool"), need(5), start="2025-03-01T09:45Z"))
    now = case(up("new", 10, 20, status="A65", links=(Link("pool", "A55"),)), need(5), start="2025-03-01T10:00Z")
    assert clear(after(now, earlier)).unavailable == {"new": "pool was activated (A55)"}


def test_a_later_result_is_refused():
    later = clear(case(need(5), start="2025-03-01T10:15Z"))
    with pytest.raises(InputError, match="is after the case's"):
        after(case(need(5), start="2025-03-01T10:00Z"), later)


def test_an_unavailable_bid_takes_with_it_the_bids_that_need_it():
    parts = (
        up(f"m{price}", 5, price, multipart_group="m", status="A11" if price == 2 else "A06") for price in (1, 2, 3)
    )
    pool = up("i1", 5, 1, inclusive_group="i"), up("i2", 5, 1, inclusive_group="i", status="A11")
    result = clear(case(*parts, *pool, need(50)))
    assert (accepted(result), set(result.unavailable)) == ({"m1": 5}, {"m2", "m3", "i1", "i2"})
