"""Generated days for the six cases of appendix A: 11 zones, 24 hours and 4,000 bids, half of them blocks.

`python -m tests.benchmarks.reserve_capacity_days [--case N] [--seed N] > day.json` writes one.
"""

import argparse
import json
import math
import random
import sys

# Each zone's share of the demand, its share of the bids and its typical price. Hydro is cheap and far from the load.
ZONES = {
    "NO1": (7, 4, 16),
    "NO2": (12, 15, 9),
    "NO3": (6, 7, 11),
    "NO4": (6, 8, 9),
    "NO5": (6, 11, 9),
    "SE1": (7, 13, 11),
    "SE2": (9, 15, 11),
    "SE3": (16, 8, 20),
    "SE4": (9, 4, 27),
    "FI": (14, 10, 19),
    "DK2": (8, 5, 30),
}
# About a tenth of each border's net transfer capacity, in MW.
BORDERS = {
    ("NO1", "NO2"): 220,
    ("NO1", "NO3"): 50,
    ("NO1", "NO5"): 60,
    ("NO1", "SE3"): 200,
    ("NO2", "NO5"): 50,
    ("NO3", "NO4"): 40,
    ("NO3", "NO5"): 50,
    ("NO3", "SE2"): 60,
    ("NO4", "SE1"): 60,
    ("NO4", "SE2"): 25,
    ("SE1", "SE2"): 330,
    ("SE1", "FI"): 110,
    ("SE2", "SE3"): 730,
    ("SE3", "SE4"): 280,
    ("SE4", "DK2"): 130,
}
# Demand step, total demand, share of indivisible bids, volume step, quantity factor and CZC step.
CASES = {
    1: (5, 330, 1.0, 5, 5, 1),
    2: (1, 330, 1.0, 5, 5, 1),
    3: (1, 331, 1.0, 5, 5, 1),
    4: (1, 330, 1.0, 5, 5, 5),
    5: (1, 70, 1.0, 1, 1, 1),
    6: (1, 330, 0.9, 5, 1, 1),
}


def generate_day(case=2, seed=0, *, bids=4000, hours=24, **config):
    """A day as the JSON document of chapter 5. A seed gives the same bids and lines in every case."""
    demand_step, total_mw, indivisible, volume_step, quantity_factor, czc_step = CASES[case]
    rng = random.Random(seed)
    settings = {
        "numberOfHours": hours,
        "numberOfBiddingZones": len(ZONES),
        "maxProcessingTime": 600,
        "optimalityGap": 0,
        "randomSeed": seed,
        "quantityFactor": quantity_factor,
        "czcStep": czc_step,
    }
    every = round(1 / (1 - indivisible)) if indivisible < 1 else None
    return {
        "id": f"case-{case}-day-{seed}",
        "config": settings | config,
        "biddingZones": [{"id": number, "name": name} for number, name in enumerate(ZONES, 1)],
        "bids": [_bid(rng, index, hours, volume_step, bool(every) and index % every == 0) for index in range(bids)],
        "transferCapacities": _lines(rng, hours),
        "biddingZoneDemands": [
            {"hour": hour, "biddingZone": zone, "direction": direction, "demand": demand}
            for hour in range(1, hours + 1)
            for direction in (1, 2)
            for zone, demand in enumerate(_split(rng, total_mw, demand_step), 1)
        ],
    }


def with_every_rule(day, seed=0):
    """The day with links, groups, limited bids, area limits and room for the fallback, which appendix A lacks."""
    rng = random.Random(seed)
    hours = range(1, day["config"]["numberOfHours"] + 1)
    bids = day["bids"]
    blocks = sorted(
        (bid for bid in bids if bid["block"]), key=lambda bid: (bid["biddingZone"], bid["points"][0]["hour"])
    )
    neighbours = [[bid["id"] for bid in blocks[first : first + 3]] for first in range(0, len(blocks) - 2, 6)]
    limited = [bid for bid in bids if not bid["block"]][::50]
    for bid in limited:
        bid |= {"minVolume": 0, "duration": 3, "restingTime": 2}
        bid["points"] = [bid["points"][0] | {"hour": hour} for hour in hours]
    for line in day["transferCapacities"]:
        line["maxCapacity"] = 2 * line["capacity"]
    for demand in rng.sample(day["biddingZoneDemands"], len(hours)):
        demand["prodMin"] = demand["demand"] // 2
    return day | {
        "config": day["config"] | {"numberOfMacroAreas": 1},
        "biddingZonesMacroAreas": [{"biddingZone": zone, "macroArea": 1} for zone in range(1, 6)],
        "macroAreaDemands": [{"hour": hour, "macroArea": 1, "direction": 1, "prodMax": 200} for hour in hours],
        "linkedBids": [group[:2] for group in neighbours[::2]],
        "exclusiveBids": neighbours[1::2],
        "technicalLinkedBids": [[bid["id"] for bid in limited[:2]]],
    }


def _bid(rng, index, hours, volume_step, divisible):
    name = rng.choices(list(ZONES), [share for _, share, _ in ZONES.values()])[0]
    block = rng.random() < 0.5
    length = min(rng.randint(2, 8), hours) if block else 1
    # Blocks that would overhang the day are cut, so that its first and last hours have as many bids as the others.
    first = rng.randint(2 - length, hours)
    volume = volume_step * rng.choices((1, 2, 3, 4, 5, 6, 8, 10), (25, 25, 15, 12, 8, 7, 4, 4))[0]
    return {
        "id": f"B{index}",
        "biddingZone": list(ZONES).index(name) + 1,
        "direction": rng.randint(1, 2),
        "price": round(ZONES[name][2] * rng.lognormvariate(0, 0.35), 2),
        "block": block,
        "minVolume": volume - volume_step if divisible else volume,
        "points": [{"hour": hour, "volume": volume} for hour in range(max(first, 1), min(first + length, hours + 1))],
    }


def _lines(rng, hours):
    """A line costs the markup alone against the day-ahead flow, and the price difference as well along it."""
    number = {name: index for index, name in enumerate(ZONES, 1)}
    lines = []
    for (one, other), capacity in BORDERS.items():
        for hour in range(1, hours + 1):
            spread = max(0.0, rng.gauss(0.5 + 1.5 * math.sin(math.pi * hour / hours), 2))
            for out, into in ((one, other), (other, one)):
                lines.append(
                    {
                        "hour": hour,
                        "biddingZoneOut": number[out],
                        "biddingZoneIn": number[into],
                        "capacity": 5 * round(capacity * rng.uniform(0.6, 1) / 5),
                        "cost": round(0.1 + spread * (ZONES[out][2] < ZONES[into][2]), 2),
                    }
                )
    return lines


def _split(rng, total_mw, step_mw):
    weights = [share * rng.uniform(0.85, 1.15) for share, _, _ in ZONES.values()]
    demands = [step_mw * round(total_mw * weight / sum(weights) / step_mw) for weight in weights]
    demands[demands.index(max(demands))] += total_mw - sum(demands)
    return demands


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description="Write a generated reserve capacity auction to standard output.")
    parser.add_argument("--case", type=int, choices=CASES, default=2)
    parser.add_argument("--seed", type=int, default=0)
    arguments = parser.parse_args()
    json.dump(generate_day(arguments.case, arguments.seed), sys.stdout)
