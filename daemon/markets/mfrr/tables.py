"""An mFRR result as rows, which the terminal and the page share."""

from collections import Counter, defaultdict
from collections.abc import Callable, Iterator

from optimiser.mfrr import Bid, Case, Result
from replay.reporting.pages import Cell, Table

RULES = {"allow": "allowed", "prevent": "prevented", "limit": "limited"}
MEASURES: dict[str, Callable[[Result], Cell]] = {
    "Welfare (EUR/h)": lambda result: result.welfare,
    "  TSO surplus": lambda result: result.tso_surplus,
    "  BSP surplus": lambda result: result.bsp_surplus,
    "  Congestion rent": lambda result: result.congestion_rent,
    "Inelastic needs unsatisfied (MW)": lambda result: result.unsatisfied_mw,
    "Activated up (MW)": lambda result: result.activated_mw["up"],
    "Activated down (MW)": lambda result: result.activated_mw["down"],
    "Unforeseeably rejected (bids)": lambda result: len(result.unforeseeably_rejected),
    "Unforeseeably rejected (MW)": lambda result: result.unforeseeably_rejected_mw,
    "Left for direct activation, up (MW)": lambda result: result.left_for_direct_mw["up"],
    "Left for direct activation, down (MW)": lambda result: result.left_for_direct_mw["down"],
    "Gap": lambda result: f"{result.gap:.4%}",
    "Status": lambda result: result.status,
}
_BID_HEADER = ("Bid", "Area", "Direction", "Price", "Offered MW", "Accepted MW")


def areas(case: Case, result: Result) -> Table:
    mw: dict[tuple[str, str], float] = defaultdict(float)
    for need in case.needs:
        mw[need.area, f"Need {need.direction}"] += need.mw
        mw[need.area, "Unsatisfied"] += need.mw - result.needs[need.id]
    for bid in case.bids:
        mw[bid.area, f"Activated {bid.direction}"] += result.bids[bid.id]
    for border in case.borders:
        mw[border.source, "Export"] += result.flows[border.id]
        mw[border.sink, "Export"] -= result.flows[border.id]
    columns = ("Need up", "Need down", "Unsatisfied", "Activated up", "Activated down", "Export")
    rows = [(area, price(result, area), *(mw[area, column] for column in columns)) for area in case.areas]
    return Table("Areas (EUR/MWh and MW)", ("Area", "Price", *columns), rows)


def price(result: Result, area: str) -> Cell:
    if area not in result.directional_prices:
        return result.prices[area]
    prices = result.directional_prices[area].items()
    return ", ".join(f"{direction} {'-' if each is None else f'{each:,.2f}'}" for direction, each in prices)


def price_reasons(result: Result) -> Table:
    def rows() -> Iterator[tuple[Cell, ...]]:
        for area, reason in result.price_reasons.items():
            yield area, result.prices[area], reason.text
            for direction, own in result.directional_price_reasons.get(area, {}).items():
                yield f"{area} {direction}", result.price(area, direction), own.text

    return Table("Why each price is what it is", ("Area", "Price", "Why"), list(rows()))


def needs(case: Case, result: Result) -> Table:
    rows: list[tuple[Cell, ...]] = [
        (need.id, need.area, need.direction, need.price, need.mw, result.needs[need.id]) for need in case.needs
    ]
    return Table("Needs; one with no price is inelastic", ("Need", *_BID_HEADER[1:4], "MW", "Satisfied MW"), rows)


def flows(case: Case, result: Result) -> Table:
    rows: list[tuple[Cell, ...]] = [
        (border.id, border.source, border.sink, mw, border.forward_mw)
        if mw > 0
        else (border.id, border.sink, border.source, -mw, border.backward_mw)
        for border in case.borders
        if (mw := result.flows[border.id])
    ]
    return Table("Flows (MW)", ("Border", "From", "To", "Flow", "ATC"), rows)


def activated(case: Case, result: Result) -> Table:
    rows = [(*_bid_cells(bid, result), _kind(bid, result)) for bid in case.bids if result.bids[bid.id]]
    return Table("Activated bids", (*_BID_HEADER, "Kind"), rows)


def rejected(case: Case, result: Result) -> Table:
    why = result.rejection_reasons
    rows = [(*_bid_cells(bid, result), why[bid.id]) for bid in case.bids if bid.id in why]
    return Table("Unforeseeably rejected bids", (*_BID_HEADER, "Why"), rows)


def unavailable(result: Result) -> Table:
    return Table("Unavailable bids", ("Reason", "Bids"), [*Counter(result.unavailable.values()).most_common()])


def guarantees(case: Case, result: Result) -> Table:
    volumes = result.guaranteed_volumes if case.mode == "direct" else []
    rows: list[tuple[Cell, ...]] = [(volume.area, volume.direction, volume.mw) for volume in volumes]
    return Table("Guarantees for next run", ("Area", "Direction", "MW"), rows)


def totals(case: Case, result: Result) -> Table:
    title = "Direct activation" if case.mode == "direct" else f"Counter-activation {RULES[case.counter_activation]}"
    return Table(title, ("", result.start or ""), [(name, measure(result)) for name, measure in MEASURES.items()])


def _bid_cells(bid: Bid, result: Result) -> tuple[Cell, ...]:
    return bid.id, bid.area, bid.direction, bid.price, bid.mw, result.bids[bid.id]


def _kind(bid: Bid, result: Result) -> str:
    kinds = {
        "divisible": bid.min_mw == 0,
        f"from {bid.min_mw:g} MW": 0 < bid.min_mw < bid.mw,
        "indivisible": bid.min_mw == bid.mw,
        "exclusive": bid.exclusive_group,
        "multipart": bid.multipart_group,
        "inclusive": bid.inclusive_group,
        f"{result.paid_as_bid.get(bid.id, 0):g} MW paid as bid": bid.id in result.paid_as_bid,
    }
    return ", ".join(kind for kind, applies in kinds.items() if applies)
