"""An auction's result as rows and sentences, which the terminal, the CSV files and the page share."""

from collections.abc import Iterator
from typing import NamedTuple

from msgspec.structs import astuple

from optimiser.capacity_auction import Case, Result
from optimiser.capacity_auction.result import REASONS, Comparison, LocationTotal, Reason
from replay.reporting.pages import Cell, Table

Row = tuple[Cell, ...]

LOCATION_COLUMNS = ("location", *LocationTotal.__struct_fields__)
_NOTHING_LISTED = "In each solution that the interim method lists, an exempt offer clears that no location needs"


class OfferRow(NamedTuple):
    unit: str
    offer: int
    location: str | None
    clean: bool
    mw: float
    price: float
    flexible: bool
    years: int
    exempt: bool
    cleared_mw: float
    price_paid: float | None
    reason: Reason


def offer_rows(case: Case, result: Result) -> list[OfferRow]:
    return [
        OfferRow(unit.id, number, unit.location, unit.clean, *astuple(offer), *astuple(award))
        for unit in case.units
        for number, (offer, award) in enumerate(zip(unit.offers, result.units[unit.id], strict=True), 1)
    ]


def location_rows(result: Result) -> list[Row]:
    return [(name, *astuple(total)) for name, total in result.locations.items()]


def listings(case: Case, result: Result) -> Iterator[Table]:
    """The tables for people: offers by price, those that the price does not explain, locations, and the methods."""
    offers = sorted(offer_rows(case, result), key=lambda row: row.price)
    header: tuple[str, ...] = ("Unit", "Offer", "Location", "MW", "Price", "Cleared", "Paid", "Why")
    rows: list[Row] = [
        (row.unit, row.offer, row.location, row.mw, row.price, row.cleared_mw, row.price_paid, REASONS[row.reason])
        for row in offers
    ]
    yield Table("Offers", header, rows)
    if rows := list(_paid_their_own_price(offers, result)):
        yield Table("Paid above the clearing price", ("Unit", "Offer", "Cleared", "Paid", "Why"), rows)
    if rows := list(_rejected_in_the_money(offers, result)):
        yield Table("Rejected in the money", ("Unit", "Offer", "Not cleared", "Price", "Why"), rows)
    if result.locations:
        header = ("Location", "Level", "Minimum", "Offered", "Cleared", "Shortfall", "Payments")
        yield Table("Locations (MW)", header, location_rows(result))
    if (comparison := result.comparison) is not None:
        rows = [("exact", *astuple(comparison.exact)), ("interim", *astuple(comparison.interim))]
        yield Table("Methods", ("Method", "Status", "Net social welfare", "Cleared MW", "Payments"), rows)
        if rows := [astuple(difference) for difference in comparison.differences]:
            yield Table("Where the methods differ (MW)", ("Unit", "Offer", "Exact", "Interim"), rows)


def _paid_their_own_price(offers: list[OfferRow], result: Result) -> Iterator[Row]:
    for row in offers:
        why = result.price_reasons and result.price_reasons.units[row.unit][row.offer - 1]
        if why and why.rule != "clearing_price":
            yield row.unit, row.offer, row.cleared_mw, row.price_paid, why.text


def _rejected_in_the_money(offers: list[OfferRow], result: Result) -> Iterator[Row]:
    """What is left of the offers under the price, and those at the price that do not clear at all."""
    price = -1.0 if result.clearing_price is None else result.clearing_price
    for row in offers:
        left_mw, asked = round(row.mw - row.cleared_mw, 3), round(row.price, 2)
        if left_mw > 0 and (asked < price or (asked == price and not row.cleared_mw)):
            why = "offers cleared for a location, or inflexible ones, took the rest of its room"
            yield row.unit, row.offer, left_mw, row.price, why if row.cleared_mw else REASONS[row.reason]


def findings(result: Result) -> Iterator[str]:
    if result.price_reasons is not None:
        yield result.price_reasons.clearing_price.text
    yield (
        f"{result.cleared_mw:,.2f} MW cleared for {result.payments:,.2f}; net social welfare "
        f"{result.net_social_welfare:,.2f} ({result.method} method, gap {result.gap:.4%})."
    )
    if result.comparison is not None:
        yield _left_behind(result.comparison)


def cautions(result: Result) -> Iterator[str]:
    if result.status in ("time_limit", "stopped"):
        ending = "reached its time limit" if result.status == "time_limit" else "was stopped"
        yield f"The run {ending}: this is the best solution found, not the method's final one."
    if (result.method, result.status) == ("interim", "optimal"):
        yield f"{_NOTHING_LISTED}: this is the exact method's solution."
    for name, total in result.locations.items():
        if total.shortfall_mw > 0:
            yield f"{name} is {total.shortfall_mw:,.3f} MW short: all that may clear there has cleared."


def _left_behind(comparison: Comparison) -> str:
    if comparison.interim.status == "optimal":
        return f"{_NOTHING_LISTED}, so there is nothing to compare."
    if (comparison.exact.status, comparison.interim.status) != ("optimal", "complete"):
        return f"The comparison was cut short, with exact less interim at {comparison.welfare_left_behind:,.2f}."
    return f"The interim method leaves {comparison.welfare_left_behind:,.2f} of welfare behind."
