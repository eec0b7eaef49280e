"""Small auctions of two zones, and their steps by enumeration. Nothing here comes from the clearing or a solver."""

import math
import random
import re
from functools import cache
from itertools import combinations, product

from tests.optimiser.reserve_capacity.auctions import DOWN, UP, auction, bid, line

ZONES = (1, 2)
PENALTY_KEYS = ("penaltyRelaxDemandBiddingZone", "penaltyRelaxProdMinBiddingZone", "penaltyRelaxProdMinMacroArea")


def random_auction(seed):
    """Prices have many digits, so that no two selections tie and each step has one answer."""
    rng = random.Random(seed)
    hours = rng.randint(1, 4)
    directions = rng.choice([[UP], [UP, DOWN]])
    bids = []
    while len(bids) < 8:
        new = _random_bid(rng, len(bids), hours, directions)
        if bids and rng.random() < 0.25:
            new = rng.choice(bids) | {"id": new["id"], "price": new["price"]}
        if len(bids) >= 2 and math.prod(len(_schedules(each)) for each in [*bids, new]) > 3000:
            break
        bids.append(new)

    def some(chance, most):
        count = sum(rng.random() < chance for _ in range(2))
        return [rng.sample(range(len(bids)), min(rng.randint(2, most), len(bids))) for _ in range(count)]

    technical = some(0.2, 3)[:1]
    for group in technical:
        limits = {"duration": rng.randint(0, 2), "restingTime": rng.randint(0, 3)}
        for member in group:
            bids[member] |= limits
    products = list(product(range(1, hours + 1), directions))
    config = {"numberOfHours": hours, "numberOfMacroAreas": 1, "randomSeed": seed}
    config |= {"keepAreaLimits": rng.random() < 0.3, "czcStep": rng.choice([None, None, 1, 5])}
    config |= dict(zip(PENALTY_KEYS, (rng.choice([45.678, 1009.1]), 2003.3, 3001.7), strict=True))
    limited = rng.choice([0, 0.3])
    return auction(
        bids,
        [
            {"hour": hour, "biddingZone": zone, "direction": direction, "demand": rng.choice([0, 0, 3, 5, 5, 8, 10])}
            | _random_limits(rng, limited)
            for hour, direction in products
            for zone in ZONES
        ],
        [
            line(out, 3 - out, mw := rng.choice([0, 3, 5, 10]), round(rng.uniform(0.2, 3), 4), hour)
            | {"maxCapacity": mw + rng.choice([0, 5]) * (seed % 2)}
            for hour in range(1, hours + 1)
            for out in ZONES
        ],
        zones=2,
        config=config,
        biddingZonesMacroAreas=[{"biddingZone": zone, "macroArea": 1} for zone in ZONES],
        macroAreaDemands=[
            {"hour": hour, "macroArea": 1, "direction": direction} | _random_limits(rng, limited)
            for hour, direction in products
        ],
        linkedBids=some(0.3, 3),
        exclusiveBids=some(0.3, 4),
        technicalLinkedBids=technical,
        bottleneckGroups=[
            {"id": index, "bids": group, "points": [{"hour": rng.randint(1, hours), "maxVolume": rng.choice([5, 10])}]}
            for index, group in enumerate(some(0.15, 3))
        ],
    )


def _random_bid(rng, name, hours, directions):
    first = rng.randint(1, hours)
    volume = rng.choice([5, 7, 10, 10, 15])
    volumes = [None] * (first - 1) + [volume] * rng.randint(1, hours - first + 1)
    more = {"block": rng.random() < 0.45, "minVolume": rng.choice([None, None, volume, 0, 5, min(volume, 10)])}
    if rng.random() < 0.25:
        volumes = [volume] * hours
        more |= {"duration": rng.randint(0, 2), "restingTime": rng.randint(0, 3)}
    if rng.random() < 0.2:
        volumes[-1] += 5
    return bid(name, round(rng.uniform(-2, 30), 4), volumes, rng.choice(ZONES), rng.choice(directions), **more)


def _random_limits(rng, chance):
    return {key: mw for key, mw in (("prodMin", 5), ("prodMax", rng.choice([5, 10]))) if rng.random() < chance}


def _schedules(offer):
    """Every way to accept a bid, as {hour: volume} over the hours in which it is selected, even at 0 MW."""

    def levels(points):
        least = offer["minVolume"]
        if least is None or all(point["volume"] == least for point in points):
            return [{}, {point["hour"]: point["volume"] for point in points}]
        most = min(point["volume"] for point in points)
        return [{}] + [{point["hour"]: mw for point in points} for mw in range(0, most + 1, 5) if mw >= least]

    parts = [offer["points"]] if offer["block"] else [[point] for point in offer["points"]]
    return [{hour: mw for part in choice for hour, mw in part.items()} for choice in product(*map(levels, parts))]


class Enumeration:
    """All selections that the bids allow, and all flows that each could use."""

    def __init__(self, document):
        self.document, self.bids, self.config = document, document["bids"], document["config"]
        self.hours = range(1, self.config["numberOfHours"] + 1)
        self.demands = {(d["hour"], d["direction"], d["biddingZone"]): d for d in document["biddingZoneDemands"]}
        self.macro = {(d["hour"], d["direction"]): d for d in document["macroAreaDemands"]}
        self.lines = {(each["hour"], each["biddingZoneOut"]): each for each in document["transferCapacities"]}
        self.selections = [each for each in product(*map(_schedules, self.bids)) if self._allowed(each)]
        self.routings = cache(self._routings)

    def steps(self):
        """Step 0's relaxed MW of each kind, step 1's raise and costs, step 2's cost, and step 4's congested lines."""
        best = min(filter(None, map(self._step_0, self.selections)), key=lambda found: found[0])
        _, first, totals = best
        grouped = {name for group in self.document["bottleneckGroups"] for name in group["bids"]}
        selections = [
            each
            for each in self.selections
            if all(mw <= first[name].get(hour, 0) for name in grouped for hour, mw in each[name].items())
        ]
        raised, cost, reserved = min(filter(None, (self._step_1(each, totals) for each in selections)))
        czc_cost = sum(self.lines[hour, out]["cost"] * reserved[hour - 1][out - 1] for hour, out in self.lines)
        bid_cost = min(self._bid_cost(each) for each in selections if self._fits_step_2(each, totals, reserved))
        relaxed = [sum(kind) for kind in zip(*totals.values(), strict=True)]
        congested = {
            out
            for out in ZONES
            if any(self._step_4(each, totals, reserved, out) < bid_cost - 1e-6 for each in selections)
        }
        return {
            "congested": congested,
            "relaxed": relaxed,
            "raised": raised,
            "step_1": cost,
            "czc": czc_cost,
            "bids": bid_cost,
        }

    def _allowed(self, selection):
        ties = list(self._ties())
        if any((s in selection[a]) != (t in selection[b]) for (a, s), (b, t) in ties):
            return False
        for group, hour in product(self.document["exclusiveBids"], self.hours):
            chosen = [
                (name, min(selection[name]) if self.bids[name]["block"] else hour)
                for name in group
                if (selection[name] if self.bids[name]["block"] else hour in selection[name])
            ]
            if len(chosen) > 1 and not set(chosen) <= self._tied_to(chosen[0], ties):
                return False
        technical = self.document["technicalLinkedBids"]
        for group in technical + [[name] for name in range(len(self.bids)) if not any(name in g for g in technical)]:
            pattern = "".join("x" if any(selection[name].get(hour) for name in group) else "." for hour in self.hours)
            duration, rest = self.bids[group[0]].get("duration"), self.bids[group[0]].get("restingTime") or 0
            if (duration and "x" * (duration + 1) in pattern) or (
                rest > 1 and re.search(rf"x\.{{1,{rest - 1}}}x", pattern)
            ):
                return False
        return True

    def _ties(self):
        for group in self.document["linkedBids"]:
            for a, b in combinations(group, 2):
                ours, theirs = ([point["hour"] for point in self.bids[name]["points"]] for name in (a, b))
                pairs = [(hour, hour) for hour in ours if hour in theirs] or product(ours, theirs)
                yield from (((a, s), (b, t)) for s, t in pairs)

    def _tied_to(self, start, ties):
        found, size = {start}, 0
        while size < len(found):
            size = len(found)
            found |= {(name, hour) for name, _ in found if self.bids[name]["block"] for hour in self.hours}
            found |= {end for tie in ties if found & set(tie) for end in tie}
        return found

    def _bid_cost(self, selection):
        return sum(each["price"] * sum(hourly.values()) for each, hourly in zip(self.bids, selection, strict=True))

    def _penalty(self, *volumes):
        return sum(self.config[key] * mw for key, mw in zip(PENALTY_KEYS, volumes, strict=True))

    def _procured(self, selection, hour):
        table = {UP: [0, 0], DOWN: [0, 0]}
        for each, hourly in zip(self.bids, selection, strict=True):
            table[each["direction"]][each["biddingZone"] - 1] += hourly.get(hour, 0)
        return tuple(table[UP]), tuple(table[DOWN])

    def _minima_missed(self, selection):
        """By hour and direction, what the zones and the macro area lack; None if any is over its maximum."""
        missed = {}
        for hour in self.hours:
            for direction, volumes in zip((UP, DOWN), self._procured(selection, hour), strict=True):
                areas = [(self.demands.get((hour, direction, zone), {}), volumes[zone - 1]) for zone in ZONES]
                areas.append((self.macro.get((hour, direction), {}), sum(volumes)))
                if any(mw > limits.get("prodMax", math.inf) for limits, mw in areas):
                    return None
                one, two, macro = (max(0, limits.get("prodMin", 0) - mw) for limits, mw in areas)
                missed[hour, direction] = one + two, macro
        return missed

    def _routings(self, hour, procured, opened):
        """Each way to send reserve in an hour: shortfalls by direction, reservations, their cost and their raise."""
        step = self.config["czcStep"] or 1
        forth, back = (self.lines[hour, out] | ({"maxCapacity": 999} if out == opened else {}) for out in ZONES)

        def options(direction, most_sent, most_received):
            one, two = procured[direction - 1]
            needs = [self.demands.get((hour, direction, zone), {}).get("demand", 0) for zone in ZONES]
            for sent in range(-min(two, most_received), min(one, most_sent) + 1):
                if sent % step == 0:
                    yield sent, max(0, needs[0] - one + sent) + max(0, needs[1] - two - sent)

        found = []
        for (up, up_short), (down, down_short) in product(
            options(UP, forth["maxCapacity"], back["maxCapacity"]),
            options(DOWN, back["maxCapacity"], forth["maxCapacity"]),
        ):
            reserved = max(0, up, -down), max(0, -up, down)
            cost = forth["cost"] * reserved[0] + back["cost"] * reserved[1]
            raised = max(0, reserved[0] - forth["capacity"]) + max(0, reserved[1] - back["capacity"])
            found.append(((up_short, down_short), reserved, cost, raised))
        return found

    def _step_0(self, selection):
        for group in self.document["bottleneckGroups"]:
            for point in group["points"]:
                if sum(selection[name].get(point["hour"], 0) for name in group["bids"]) > point["maxVolume"]:
                    return None
        if (missed := self._minima_missed(selection)) is None:
            return None
        objective, totals = self._bid_cost(selection), {}
        for hour in self.hours:
            routings = self.routings(hour, self._procured(selection, hour), None)
            short, _, cost, _ = min(routings, key=lambda each: self._penalty(sum(each[0]), 0, 0) + each[2])
            totals |= {(hour, direction): (short[direction - 1], *missed[hour, direction]) for direction in (UP, DOWN)}
            objective += cost
        return objective + sum(self._penalty(*each) for each in totals.values()), selection, totals

    def _within_minima(self, selection, totals):
        missed = self._minima_missed(selection)
        return missed and all(zones <= totals[k][1] and macro <= totals[k][2] for k, (zones, macro) in missed.items())

    def _within_shortfall(self, selection, totals, hour, opened=None):
        routings = self.routings(hour, self._procured(selection, hour), opened)
        return [each for each in routings if each[0][0] <= totals[hour, UP][0] and each[0][1] <= totals[hour, DOWN][0]]

    def _step_1(self, selection, totals):
        by_hour = [self._within_shortfall(selection, totals, hour) for hour in self.hours]
        if not (all(by_hour) and self._within_minima(selection, totals)):
            return None
        _, reserved, costs, raised = zip(*(min(each, key=lambda r: (r[3], r[2])) for each in by_hour), strict=True)
        return sum(raised), self._bid_cost(selection) + sum(costs), reserved

    def _fits_step_2(self, selection, totals, reserved):
        return (not self.config["keepAreaLimits"] or self._within_minima(selection, totals)) and all(
            any(
                forth <= reserved[hour - 1][0] and back <= reserved[hour - 1][1]
                for _, (forth, back), _, _ in self._within_shortfall(selection, totals, hour)
            )
            for hour in self.hours
        )

    def _step_4(self, selection, totals, reserved, out):
        """The objective with no limit on the line from zone `out`, in the hours in which it has any capacity."""
        if self.config["keepAreaLimits"] and not self._within_minima(selection, totals):
            return math.inf
        objective = self._bid_cost(selection)
        for hour, held in zip(self.hours, reserved, strict=True):
            opened = out if self.lines[hour, out]["capacity"] or held[out - 1] else None
            needs = [each[1] for each in self._within_shortfall(selection, totals, hour, opened)]
            fitting = [need for need in needs if all(need[z - 1] <= held[z - 1] for z in ZONES if z != opened)]
            objective += 0.1 * min((max(0, need[out - 1] - held[out - 1]) for need in fitting), default=math.inf)
        return objective
