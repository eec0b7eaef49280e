"""Short ways to write an auction and to read its result."""

import json

import msgspec

from optimiser.control import Control
from optimiser.reserve_capacity import clear, parse_case
from optimiser.reserve_capacity.book import lay_out_book
from optimiser.reserve_capacity.formulation import formulate
from optimiser.reserve_capacity.grid import lay_out_grid

UP, DOWN = 1, 2


def bid(name, price, volumes, zone=1, direction=UP, **more):
    """`volumes` runs from hour 1, with None for an hour that is not offered."""
    points = [{"hour": hour, "volume": mw} for hour, mw in enumerate(_hourly(volumes), 1) if mw is not None]
    return {"id": name, "biddingZone": zone, "direction": direction, "price": price, "points": points} | more


def demand(volumes, zone=1, direction=UP, **more):
    return [
        {"hour": hour, "biddingZone": zone, "direction": direction, "demand": mw} | more
        for hour, mw in enumerate(_hourly(volumes), 1)
    ]


def line(out, into, capacity, cost=0, hour=1, **more):
    return {"hour": hour, "biddingZoneOut": out, "biddingZoneIn": into, "capacity": capacity, "cost": cost} | more


def auction(bids, demands, lines=(), *, zones=1, config=None, **more):
    hours = max(entry["hour"] for entry in [*demands, *(point for each in bids for point in each["points"])])
    settings = {"numberOfHours": hours, "numberOfBiddingZones": zones, "optimalityGap": 0} | (config or {})
    return {"config": settings, "bids": bids, "biddingZoneDemands": demands, "transferCapacities": list(lines)} | more


def case_of(document):
    return parse_case(json.dumps(document).encode())


def formulation_of(document):
    case, control = case_of(document), Control()
    return formulate(case.config, lay_out_grid(case, control), lay_out_book(case, control), control)


def cleared(document, control=None):
    return msgspec.to_builtins(clear(case_of(document), control))


def accepted(result):
    """The volumes of each bid that has any."""
    volumes = {each["id"]: [point["acceptedVolume"] for point in each["points"]] for each in result["bids"]}
    return {name: hourly for name, hourly in volumes.items() if any(hourly)}


def flows(result):
    return {
        (each["biddingZoneOut"], each["biddingZoneIn"], each["direction"]): each["reservedCapacity"]
        for each in result["transferCapacities"]
    }


def by_zone(result, key="clearingPrice", direction=UP):
    """By hour, then by zone."""
    return [each[key] for each in result["biddingZoneResults"] if each["direction"] == direction]


def _hourly(volumes):
    return volumes if isinstance(volumes, list) else [volumes]
