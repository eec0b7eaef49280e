"""The seeded workloads of the cycle's benchmarks."""

from collections.abc import Iterator
from itertools import count

import numpy as np

from optimiser.activation.case import Atc, Bid, Demand, Elastic, HvdcState, ProfileLimit
from optimiser.activation.merit_order import MeritOrder
from optimiser.activation.network import Area, Border, Hvdc, Network, Profile, Region, SharedReserve
from optimiser.activation.snapshot import Snapshot

CYCLES_IN_A_QUARTER = 225
DEMAND_SPREAD_MW = 120
DEMAND_STEP_MW = 8


class Workload:
    """At `scale` 1: 30 areas (6 netting-only), 60 borders (5 HVDC), 2 profiles, 4 regions and 20,000 bids.

    Demands follow a mean-reverting random walk. Bids and ATCs are replaced every 225 cycles. In the `scarce` variant
    the bids are an eighth of the size and the demands lean upwards, so that every cycle has a shortage.
    """

    def __init__(self, scale=1, *, scarce=False, seed=1):
        self.scale, self.scarce, self.seed = scale, scarce, seed
        self.network = _network(scale, np.random.default_rng(seed))
        self.profiles = {profile.id: ProfileLimit(250, 250) for profile in self.network.profiles}

    def bids(self, quarter) -> dict[str, tuple[Bid, ...]]:
        rng = np.random.default_rng([self.seed, 1, quarter])
        bidders = [area.id for area in self.network.areas if area.afrr]
        lists = {}
        for name, numbers in zip(bidders, np.array_split(range(20_000 * self.scale), len(bidders)), strict=True):
            volumes = rng.integers(1, 11, len(numbers)) / (8 if self.scarce else 1)
            margins = rng.uniform(0, 30) + rng.lognormal(5, 1.2, len(numbers))
            prices = np.clip(80 + np.where(numbers % 2, margins, -margins), -15_000, 15_000).round(2)
            lists[name] = tuple(
                Bid(f"b{number}", "up" if number % 2 else "down", mw, price)
                for number, mw, price in zip(numbers.tolist(), volumes.tolist(), prices.tolist(), strict=True)
            )
        return lists

    def atcs(self, quarter) -> dict[str, Atc]:
        rng = np.random.default_rng([self.seed, 2, quarter])
        limits = rng.choice([10.0, 25.0, 50.0, 100.0, 200.0, 400.0], (len(self.network.borders), 2)).tolist()
        return {border.id: Atc(*pair) for border, pair in zip(self.network.borders, limits, strict=True)}

    def demands(self) -> Iterator[dict[str, Demand]]:
        """Every tenth area's demand is a fifth elastic. Setpoints trail the demands."""
        rng = np.random.default_rng([self.seed, 3])
        names = [area.id for area in self.network.areas]
        memory = np.sqrt(1 - (DEMAND_STEP_MW / DEMAND_SPREAD_MW) ** 2)
        walk = rng.normal(0, DEMAND_SPREAD_MW, len(names))
        lean = 320 if self.scarce else 0
        setpoints = walk + lean
        while True:
            walk = memory * walk + rng.normal(0, DEMAND_STEP_MW, len(names))
            setpoints += 0.2 * (walk + lean - setpoints)
            values = zip(names, (walk + lean).round(1).tolist(), setpoints.round(1).tolist(), strict=True)
            yield {
                name: Demand(mw, setpoint, None if index % 10 else Elastic(abs(mw) / 5, 130.0 if mw > 0 else 30.0))
                for index, (name, mw, setpoint) in enumerate(values)
            }

    def snapshots(self) -> Iterator[Snapshot]:
        """An endless run. Pass each result to `follow`, or the HVDC links stay at rest."""
        self._hvdc = {border.id: HvdcState(0.0, 300.0) for border in self.network.borders if border.hvdc}
        for cycle, demands in zip(count(), self.demands()):
            quarter, within = divmod(cycle, CYCLES_IN_A_QUARTER)
            if within == 0:
                orders = {name: MeritOrder(bids) for name, bids in self.bids(quarter).items()}
                atcs = self.atcs(quarter)
            yield Snapshot(self.network, demands, orders, atcs, self.profiles, self._hvdc)

    def follow(self, result):
        self._hvdc = {name: HvdcState(result.borders[name].flow_mw, 300.0) for name in self._hvdc}


def _network(scale, rng):
    """Areas scattered on a plane and joined to their nearest neighbours, much as countries are."""
    size = 30 * scale
    places = rng.random((size, 2))
    places = places[np.lexsort((places[:, 1], (places[:, 0] * np.sqrt(scale) * 2).astype(int)))]
    distance = np.linalg.norm(places[:, None] - places, axis=2)
    pairs = {(int(distance[area, :area].argmin()), area) for area in range(1, size)}
    for flat in distance.argsort(axis=None):
        one, other = divmod(int(flat), size)
        if one < other and len(pairs) < 2 * size:
            pairs.add((one, other))
    names = [f"A{area:03}" for area in range(size)]
    hvdc = set(rng.choice(len(pairs), 5 * scale, replace=False).tolist())
    borders = [
        Border(f"{names[one]}-{names[other]}", names[one], names[other], hvdc=Hvdc(5) if index in hvdc else None)
        for index, (one, other) in enumerate(sorted(pairs))
    ]
    areas, regions, profiles = [], [], []
    for part in range(scale):
        own = names[30 * part : 30 * part + 30]
        region_of = dict.fromkeys(own[:4], f"X{part}") | dict.fromkeys(own[5:8], f"Y{part}")
        region_of |= dict.fromkeys(own[20:23], f"Z{part}")
        areas += [Area(name, afrr=index % 5 != 4, region=region_of.get(name)) for index, name in enumerate(own)]
        regions += [
            Region(f"S{part}", priority=False, shared=(SharedReserve(own[0], "up", 40),)),
            Region(f"X{part}", f"S{part}"),
            Region(f"Y{part}", f"S{part}"),
            Region(f"Z{part}"),
        ]
        profiles += [Profile(f"N{part}", "net", tuple(own[10:12])), Profile(f"T{part}", "technical", (own[25],))]
    return Network(tuple(areas), tuple(regions), borders=tuple(borders), profiles=tuple(profiles))
