"""The sequence of section 2.1: energy, then secondary reserve, then tertiary reserve."""

from collections.abc import Iterable, Iterator, Sequence
from operator import attrgetter
from typing import TypeVar

import numpy as np
from msgspec.structs import replace

from optimiser.arrays import Floats
from optimiser.control import Control
from optimiser.day_ahead.blocks import Outcome
from optimiser.day_ahead.book import Book, order_book
from optimiser.day_ahead.case import Case, EnergyMarket
from optimiser.day_ahead.checks import check_energy, check_reserve
from optimiser.day_ahead.income import income_conditions, remove_violators
from optimiser.day_ahead.network import Domain, flow_based_domain, raised_margins
from optimiser.day_ahead.reserves import Offers, Purchase, buy_reserve, offers_left_by_energy, own_offers
from optimiser.day_ahead.result import BindingBranch, BlockResult, Direction, ReserveResult, Result, Series
from optimiser.day_ahead.validation import validate
from optimiser.day_ahead.welfare import WelfareModel
from optimiser.files.faults import counted

TIME_LIMIT_S = 600.0

_DECIMALS = 6
_MONEY_DECIMALS = 4

T = TypeVar("T")


def clear(case: Case, control: Control | None = None) -> Result:
    """Clear the markets that the case holds. Raises `InputError` for a bad case, `SolveError` if time runs out."""
    control = (control or Control()).or_limit(TIME_LIMIT_S)
    validate(case, give_way=control.give_way)
    ordered = _in_order_of_ids(case)
    if ordered.energy is not None:
        result, offers = _clear_energy(case, ordered, ordered.energy, control)
    else:
        result = Result(periods=case.periods)
        offers = {name: own_offers(ordered, market, control) for name, market in ordered.reserves.items()}
    for name, market in ordered.reserves.items():
        control.report(f"clearing {name} reserve")
        purchase = buy_reserve(ordered, market, offers[name], control)
        check_reserve(purchase)
        reserve = _reserve_result(case, purchase, control)
        result = replace(result, **{name: reserve}, warnings=[*result.warnings, *_shortfalls(name, reserve)])
    return result


def _in_order_of_ids(case: Case) -> Case:
    """The case with every table sorted, so that not even a rounding error depends on the order of its rows."""

    def ordered(rows: Iterable[T]) -> tuple[T, ...]:
        return tuple(sorted(rows, key=attrgetter("id")))

    energy = case.energy
    return replace(
        case,
        buses=ordered(case.buses),
        branches=ordered(case.branches),
        generators=ordered(case.generators),
        energy=energy and EnergyMarket(ordered(energy.offers), ordered(energy.demands), ordered(energy.blocks)),
        **{name: replace(market, offers=ordered(market.offers)) for name, market in case.reserves.items()},
    )


def _clear_energy(given: Case, case: Case, market: EnergyMarket, control: Control) -> tuple[Result, dict[str, Offers]]:
    """The result, listed in the order of the case as `given`, and what is left for each reserve market."""
    control.report("computing PTDFs")
    domain = flow_based_domain(case)
    book = order_book(case, market, control)
    offered = book.quantity.copy()
    conditions = income_conditions(case, book)
    search, removals = remove_violators(WelfareModel(book, domain, control), conditions)
    outcome = search.best
    check_energy(book, domain, conditions, outcome)

    traded = book.traded(outcome.supply)
    sold_blocks = outcome.accepted & (book.blocks.injection.sum(axis=1) > 0)
    ids = np.array(book.ids, dtype=object)
    result = Result(
        periods=case.periods,
        welfare=_money(outcome.welfare),
        bid_cost=_money((book.price * traded)[book.sells].sum() + book.blocks.cost[sold_blocks].sum()),
        congestion_income=_money(-(outcome.prices.zonal * outcome.net_positions).sum()),
        gap=search.gap,
        prices=_series(case.zones, case.zones, outcome.prices.zonal, control),
        net_positions=_series(case.zones, case.zones, outcome.net_positions, control),
        generation=_series([unit.id for unit in given.generators], ids[book.sells], traded[book.sells], control),
        consumption=_series([load.id for load in given.loads], ids[~book.sells], traded[~book.sells], control),
        removed=[removal.unit for removal in removals],
        removals=removals,
        blocks=dict(_block_results(market, book, outcome)),
        binding_branches=list(_binding_branches(domain, outcome)),
        warnings=[*raised_margins(case), *_without_a_bid(case, market), *_shortcuts(search.gap, outcome)],
    )
    return result, {name: offers_left_by_energy(name, book, offered, outcome.supply) for name in case.reserves}


def _block_results(market: EnergyMarket, book: Book, outcome: Outcome) -> Iterator[tuple[str, BlockResult]]:
    surpluses = map(_money, book.blocks.surplus(outcome.prices.zonal))
    for block, accepted, surplus in zip(market.blocks, outcome.accepted.tolist(), surpluses, strict=True):
        yield block.id, BlockResult(accepted, surplus, paradoxically_rejected=not accepted and surplus > 0)


def _binding_branches(domain: Domain, outcome: Outcome) -> Iterator[BindingBranch]:
    periods, limits = outcome.prices.binding.T.nonzero()
    scale, forward = domain.scale[limits], domain.forward[limits]
    ram = domain.room[limits] * scale
    figures = _rounded(np.stack([np.where(forward, ram, -ram), ram, outcome.prices.shadow[limits, periods] / scale]))
    for period, limit, (flow, margin, shadow_price) in zip(periods.tolist(), limits, figures.T.tolist(), strict=True):
        direction: Direction = "forward" if domain.forward[limit] else "backward"
        yield BindingBranch(period + 1, domain.branches[limit], direction, flow, margin, shadow_price)


def _reserve_result(case: Case, purchase: Purchase, control: Control) -> ReserveResult:
    prices = _series(case.zones, case.zones, purchase.price, control)
    return ReserveResult(
        cost=_money((purchase.accepted * purchase.offers.price).sum()),
        accepted=_series([unit.id for unit in case.generators], purchase.offers.ids, purchase.accepted, control),
        prices={zone: [None if np.isnan(price) else price for price in row] for zone, row in prices.items()},
        shortfall=_series(case.zones, case.zones, purchase.shortfall, control),
    )


def _shortfalls(name: str, reserve: ReserveResult) -> Iterator[str]:
    for zone, shortfall in reserve.shortfall.items():
        if count := np.count_nonzero(shortfall):
            when = f"in {count} of {len(shortfall)} periods"
            yield f"zone {zone}: {name} reserve falls short {when}, by up to {max(shortfall):g}"


def _without_a_bid(case: Case, market: EnergyMarket) -> Iterator[str]:
    """Bid files that were cut short clear well enough, so say who is missing from them."""
    for kind, units, bids in (("generator", case.generators, market.offers), ("load", case.loads, market.demands)):
        if idle := sorted({unit.id for unit in units} - {bid.id for bid in bids}):
            names = ", ".join(idle[:8]) + (", ..." if len(idle) > 8 else "")
            yield f"no energy bid, and so no trade, for {counted(len(idle), kind)}: {names}"


def _shortcuts(gap: float, outcome: Outcome) -> Iterator[str]:
    if not outcome.pro_rata:
        yield "a tie could not be settled: only units of one zone that have no gradient share pro rata"
    if gap > 0:
        yield f"the search for blocks ended early; another choice might add up to {100 * gap:.2g}% of welfare"


def _series(wanted: Sequence[str], ids: Iterable[str], values: Floats, control: Control) -> Series:
    """The rows of `values`, which belong to `ids`, for each id that is wanted. One with no row gets zeros."""
    rows, zeros = dict(zip(ids, _rounded(values), strict=True)), np.zeros(values.shape[1])
    series = {}
    for name in wanted:
        control.give_way()
        series[name] = rows.get(name, zeros).tolist()
    return series


def _rounded(values: Floats) -> Floats:
    # Adding zero turns -0.0 into 0.0.
    return values.round(_DECIMALS) + 0.0


def _money(value: float) -> float:
    return round(float(value), _MONEY_DECIMALS) + 0.0
