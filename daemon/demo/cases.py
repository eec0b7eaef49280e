"""Made-up inputs for the demo's coupled jobs. Each follows from the seed, the areas and the delivery alone."""

import math
from collections.abc import Sequence

from optimiser.activation.network import Border
from optimiser.files.writing import csv_bytes, pretty_json
from replay.simulation.made_up import dice

_RESERVE_MW, _CROSSING_MW = 100, 60
_SUPPLY_STEPS, _STEP_MW = 8, 500


def reserve_case(seed: int, areas: Sequence[str], borders: Sequence[Border], day: str, hours: int) -> bytes:
    """Each area wants the same reserve both ways, and may buy some of it from a cheaper neighbour."""
    draw, every_hour = dice(seed, "reserve auction", day), range(1, hours + 1)
    points = [{"hour": hour, "volume": 3 * _RESERVE_MW} for hour in every_hour]
    offers = [(area, direction) for area in areas for direction in (1, 2)]
    pairs = sorted({ends for border in borders for ends in ((border.from_, border.to), (border.to, border.from_))})
    case = {
        "id": day,
        "config": {"numberOfHours": hours, "numberOfBiddingZones": len(areas), "maxProcessingTime": 20},
        "biddingZones": [{"id": area} for area in areas],
        "bids": [
            {
                "id": f"{area}-{direction}",
                "biddingZone": area,
                "direction": direction,
                "price": round(5 + 4 * areas.index(area) + draw.uniform(0, 2), 2),
                "minVolume": 0,
                "points": points,
            }
            for area, direction in offers
        ],
        "biddingZoneDemands": [
            {"hour": hour, "biddingZone": area, "direction": direction, "demand": _RESERVE_MW}
            for hour in every_hour
            for area, direction in offers
        ],
        "transferCapacities": [
            {"hour": hour, "biddingZoneOut": start, "biddingZoneIn": end, "capacity": _CROSSING_MW, "cost": 0.5}
            for hour in every_hour
            for start, end in pairs
        ],
    }
    return pretty_json(case)


def orders(seed: int, areas: Sequence[str], day: str, hours: int) -> bytes:
    """The areas' loads peak at different hours, so that the flows turn during the day."""
    draw, rows = dice(seed, "orders", day), []
    for place, area in enumerate(areas):
        level = draw.uniform(30, 50)
        for hour in range(1, hours + 1):
            load_mw = 2000 + 1100 * math.sin(2 * math.pi * (hour / hours + place / len(areas))) + draw.uniform(0, 200)
            rows.append((hour, area, "buy", 3000.0, round(load_mw)))
            rows += ((hour, area, "sell", round(level + 15 * step, 2), _STEP_MW) for step in range(_SUPPLY_STEPS))
    return csv_bytes(("period", "zone", "side", "price", "mw"), rows)


def mfrr_case(seed: int, areas: Sequence[str], quarter: int) -> bytes:
    """Needs of alternating direction, which net as far as the borders allow."""
    draw, directions = dice(seed, "mfrr", quarter), ("up", "down")
    needs = [
        {"id": area, "area": area, "direction": directions[(place + quarter) % 2], "mw": draw.randrange(60, 200, 10)}
        for place, area in enumerate(areas)
    ]
    bids = [
        {"id": f"{area}-{direction}", "area": area, "direction": direction, "mw": 400, "price": draw.randrange(*prices)}
        for area in areas
        for direction, prices in zip(directions, ((90, 160), (0, 50)), strict=True)
    ]
    return pretty_json({"areas": areas, "needs": needs, "bids": bids})
