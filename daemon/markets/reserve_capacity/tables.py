"""A reserve capacity result as rows and sentences, which the terminal and the page share."""

from collections import Counter, defaultdict

from optimiser.reserve_capacity import Case, Result
from optimiser.reserve_capacity.case import zone_names
from optimiser.wording import spans
from replay.reporting.pages import Cell, Table

DIRECTIONS = {1: "up", 2: "down"}

Row = tuple[Cell, ...]


def labels(case: Case) -> dict[str, str]:
    """The zones' names for a column that says "zone" already."""
    return zone_names(case, unnamed="{}")


def prices(case: Case, result: Result, direction: int) -> Table:
    by_hour: dict[int, list[float]] = defaultdict(list)
    for zone in result.bidding_zone_results:
        if zone.direction == direction:
            by_hour[zone.hour].append(zone.clearing_price)
    rows: list[Row] = [(hour, *listed) for hour, listed in by_hour.items()]
    return Table(f"Prices, {DIRECTIONS[direction]} (EUR/MW)", ("Hour", *labels(case).values()), rows)


def price_reasons(case: Case, result: Result) -> Table:
    """The hours in which a zone has the same price for the same reason share a row."""
    names = labels(case)
    hours: dict[tuple[int, str], dict[tuple[float, str], list[int]]] = {
        (code, zone): defaultdict(list) for code in DIRECTIONS for zone in names
    }
    for zone, reason in zip(result.bidding_zone_results, result.price_reasons, strict=False):
        hours[zone.direction, str(zone.bidding_zone)][zone.clearing_price, reason.text].append(zone.hour)
    rows: list[Row] = [
        (names[zone], DIRECTIONS[code], spans(listed), price, text)
        for (code, zone), by_reason in hours.items()
        for (price, text), listed in by_reason.items()
    ]
    return Table("Why these prices", ("Zone", "Direction", "Hours", "Price", "Why"), rows)


def rejections(case: Case, result: Result) -> Table:
    names, bids = labels(case), {bid.id: bid for bid in case.bids}
    rows: list[Row] = []
    for each in result.rejected_in_the_money:
        bid = bids[each.id]
        zone, direction = names[str(bid.bidding_zone)], DIRECTIONS[bid.direction]
        rows.append((str(bid.id), zone, direction, spans(each.hours), bid.price, each.text))
    return Table("Rejected in the money", ("Bid", "Zone", "Direction", "Hours", "Asks", "Why"), rows)


def volumes(case: Case, result: Result) -> Table:
    demand: dict[tuple[str, int], float] = defaultdict(float)
    met, procured, names = demand.copy(), demand.copy(), labels(case)
    for entry in case.bidding_zone_demands:
        demand[str(entry.bidding_zone), entry.direction] += entry.demand
    for zone in result.bidding_zone_results:
        met[str(zone.bidding_zone), zone.direction] += zone.demand_relaxed
    for bid, accepted in zip(case.bids, result.bids, strict=True):
        procured[str(bid.bidding_zone), bid.direction] += sum(point.accepted_volume for point in accepted.points)
    rows: list[Row] = [
        (names[key[0]], DIRECTIONS[key[1]], demand[key], procured[key], demand[key] - met[key]) for key in list(met)
    ]
    return Table("Volumes (MW, summed over the hours)", ("Zone", "Direction", "Demand", "Procured", "Short"), rows, 1)


def exchanges(case: Case, result: Result) -> Table:
    names = labels(case)
    congested = Counter(
        (str(line.bidding_zone_out), str(line.bidding_zone_in), line.direction) for line in result.congestions
    )
    sent: dict[tuple[str, str, int], list[float]] = defaultdict(list)
    for line in result.transfer_capacities:
        sent[str(line.bidding_zone_out), str(line.bidding_zone_in), line.direction].append(line.reserved_capacity)
    rows: list[Row] = sorted(
        (names[out], names[into], DIRECTIONS[code], len(mw), max(mw), congested[out, into, code])
        for (out, into, code), mw in sent.items()
    )
    return Table("Exchanges", ("From", "To", "Direction", "Hours", "Peak MW", "Congested hours"), rows, 1)


def gap(result: Result) -> str:
    return "unknown" if result.optimality_gap is None else f"{result.optimality_gap:.4%}"
