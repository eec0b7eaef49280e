"""From volumes and prices to the published result."""

import math
from collections.abc import Iterator

import numpy as np
from msgspec.structs import replace

from optimiser.arrays import Floats, Mask
from optimiser.control import Control
from optimiser.files.times import format_time, parse_time
from optimiser.mfrr.availability import unavailable
from optimiser.mfrr.book import TOLERANCE_MW, Book
from optimiser.mfrr.case import DIRECTIONS, Activation, Case, Direction, GuaranteedVolume
from optimiser.mfrr.guarantees import deliverable_mw
from optimiser.mfrr.pricing import Prices
from optimiser.mfrr.result import Result
from optimiser.mfrr.selection import Selection
from optimiser.mfrr.succession import remaining_bids

_HALF_CENT = 0.00501
"""How far rounding can move a price."""


def settle(
    book: Book, selection: Selection, prices: Prices, netted_mw: float, left_out: dict[str, str], control: Control
) -> Result:
    case, (orders, flows) = book.case, selection.volumes
    start = None if case.start is None else format_time(parse_time(case.start))
    totals = (book.totals(orders).round(3) + 0.0).tolist()
    bids = dict.fromkeys((bid.id for bid in case.bids), 0.0) | dict(
        zip((bid.id for bid in book.bids), totals, strict=False)
    )
    needs = dict(zip((need.id for need in book.needs), totals[len(book.bids) :], strict=True))
    border_flows = dict(zip((border.id for border in book.borders), map(_mw, flows), strict=True))
    single_prices = dict(zip(book.areas, map(_price, np.where(prices.split, np.nan, prices.up)), strict=True))
    welfare, tso_surplus, bsp_surplus = _surpluses(book, orders, prices)
    rejected_mw = _rejected_in_the_money(book, orders, prices)
    return Result(
        status=selection.status,
        mode=case.mode,
        counter_activation=case.counter_activation,
        start=start,
        prices={area: single_prices[area] for area in case.areas},
        directional_prices={
            book.areas[area]: {"up": _price(prices.up[area]), "down": _price(prices.down[area])}
            for area in prices.split.nonzero()[0]
        },
        bids=bids,
        needs={need.id: needs[need.id] for need in case.needs},
        flows={border.id: border_flows[border.id] for border in case.borders},
        welfare=_eur(welfare),
        tso_surplus=_eur(tso_surplus),
        bsp_surplus=_eur(bsp_surplus),
        congestion_rent=_eur(welfare - tso_surplus - bsp_surplus),
        gap=float(f"{_eur(selection.gap_eur) / max(abs(welfare), 1.0):.3g}"),
        gap_eur=_eur(selection.gap_eur),
        unforeseeably_rejected=list(_by_bid(book, rejected_mw)),
        unforeseeably_rejected_mw=_mw(rejected_mw.sum()),
        unavailable=left_out,
        paid_as_bid=_by_bid(book, book.bid_totals(orders * book.local)),
        unsatisfied_mw=_mw((book.mw - orders)[book.inelastic].sum()),
        netted_mw=_mw(netted_mw) if book.restriction == "prevent" else None,
        activated_mw={way: _mw(orders[book.is_bid & (book.up == (way == "up"))].sum()) for way in DIRECTIONS},
        left_for_direct_mw=_left_for_direct(case, bids, control),
        guaranteed_volumes=_updated_guarantees(book, orders),
        activations=[
            Activation(bid.id, case.mode, bid.technical_link, start, bid.group_names)
            for bid in case.bids
            if bids[bid.id]
        ],
        notes=list(_notes(book, selection, prices)),
    )


def _surpluses(book: Book, orders: Floats, prices: Prices) -> tuple[float, float, float]:
    """Welfare, and the shares of the TSOs and of the providers. Where there is no price, nothing is paid."""
    value = np.where(book.inelastic, book.case.price_limit, -book.cost) * orders
    surplus = value + book.sign * np.nan_to_num(prices.of_orders(book)) * orders * ~book.local
    # A bid paid as bid earns nothing, and its cost falls on its TSO.
    providers: Mask = book.is_bid & ~book.local
    return float(value.sum()), float(surplus[~providers].sum()), float(surplus[providers].sum())


def _rejected_in_the_money(book: Book, orders: Floats, prices: Prices) -> Floats:
    in_the_money = book.sign * (prices.of_orders(book) - book.price) > _HALF_CENT
    return book.bid_totals((book.mw - orders) * in_the_money).round(3)


def _left_for_direct(case: Case, accepted_mw: dict[str, float], control: Control) -> dict[Direction, float]:
    control.give_way()
    rest = remaining_bids(case.bids, accepted_mw)
    left_mw = {}
    for way in DIRECTIONS:
        control.give_way()
        # An inclusive group may hold both directions, which a direct activation cannot take.
        bids = [bid for bid in rest if bid.direction == way or bid.inclusive_group is not None]
        barred = unavailable(case, bids, "direct", (way,))
        left_mw[way] = _mw(deliverable_mw([bid for bid in bids if bid.id not in barred]))
    return left_mw


def _updated_guarantees(book: Book, orders: Floats) -> list[GuaranteedVolume]:
    """Each guarantee less its owner's excess need under `shared`, and less what it supplied under `local`."""
    updated = {}
    for guarantee in book.guarantees:
        volume, spent_mw = guarantee.volume, guarantee.excess_mw
        if book.case.guaranteed_volume_rule == "local":
            spent_mw = orders[book.local & book.is_bid & (book.area == book.areas.index(volume.area))].sum()
        updated[volume] = replace(volume, mw=_mw(max(0.0, volume.mw - spent_mw)))
    return [updated.get(volume, volume) for volume in book.case.guaranteed_volumes]


def _notes(book: Book, selection: Selection, prices: Prices) -> Iterator[str]:
    case = book.case
    if prices.split.any():
        areas = ", ".join(book.areas[area] for area in prices.split.nonzero()[0])
        yield f"No single price pays every accepted bid and need, so each direction has its own in {areas}."
    if selection.needs_gave_way:
        remedy = "" if case.reject_divisible else " Setting reject_divisible may help."
        yield f"No valid prices support the selections that satisfy more of the inelastic needs.{remedy}"
    if case.mode == "scheduled" and case.guaranteed_volumes:
        yield "Guaranteed volumes act only in direct activation."
    if case.ignored_elements:
        yield f"Cleared without regard to these elements of the bids: {', '.join(case.ignored_elements)}."


def _by_bid(book: Book, mw: Floats) -> dict[str, float]:
    return {book.bids[bid].id: _mw(mw[bid]) for bid in (mw > TOLERANCE_MW).nonzero()[0]}


def _mw(value: float) -> float:
    return round(float(value), 3) + 0.0


def _eur(value: float) -> float:
    return round(float(value), 2) + 0.0


def _price(value: float) -> float | None:
    return None if math.isnan(value) else _eur(value)
