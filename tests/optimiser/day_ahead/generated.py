"""Seeded cases: small awkward ones for the properties, and large lifelike ones for the benchmarks."""

import numpy as np
from msgspec.structs import replace

from optimiser.day_ahead.case import (
    Bid,
    Block,
    Branch,
    Bus,
    Case,
    EnergyMarket,
    Generator,
    Load,
    Requirement,
    ReserveMarket,
)


def series(values):
    return tuple(np.asarray(values, dtype=float).tolist())


def awkward_case(seed, *, blocks=0, mic=False, units=8):
    """Few distinct prices and round quantities, so that ties, open prices and binding limits are the rule."""
    rng = np.random.default_rng(seed)
    periods, zones = int(rng.integers(1, 7)), int(rng.integers(1, 5))
    size = zones + int(rng.integers(0, 4))
    buses = [Bus(f"b{i}", f"z{i % zones}", i == 0, float(rng.integers(1, 3))) for i in range(size)]
    ends = [(int(rng.integers(i)), i) for i in range(1, size)]
    ends += [tuple(rng.choice(size, 2, replace=False)) for _ in range(3 * (size > 1))]
    branches = [
        Branch(
            f"l{i}",
            f"b{a}",
            f"b{b}",
            *series([rng.integers(1, 3), rng.choice([5, 10, 20, 500]), rng.choice([0, 0, 5, -15])]),
        )
        for i, (a, b) in enumerate(ends)
    ]

    def bid(name, prices):
        steady = rng.random() < 0.5
        return Bid(
            name,
            series(np.resize(rng.choice(prices, 1 if steady else periods), periods)),
            series(rng.choice([0, 10, 20, 20, 40], periods)),
        )

    generators = [
        Generator(
            f"G{i}",
            f"b{rng.integers(size)}",
            *series([rng.choice([0, 200, 900]), rng.choice([0, 15]), *rng.choice([0, 5, 10, 10], 2)]),
            lgc=bool(rng.random() < 0.5),
            mic=mic and bool(rng.random() < 0.5),
        )
        for i in range(rng.integers(1, units + 1))
    ]
    loads = [Load(f"L{i}", f"b{rng.integers(size)}") for i in range(rng.integers(1, units * 3 // 4))]
    orders = [
        Block(
            f"B{i}",
            f"z{rng.integers(zones)}",
            "sell" if rng.random() < 0.7 else "buy",
            float(rng.integers(5, 45)),
            series(rng.integers(5, 30) * ((rng.random(periods) < 0.5) | (np.arange(periods) == rng.integers(periods)))),
        )
        for i in range(blocks)
    ]
    needs = ReserveMarket(tuple(Requirement(f"z{i}", series(rng.choice([0, 5, 30], periods))) for i in range(zones)))
    return Case(
        periods=periods,
        buses=tuple(buses),
        branches=tuple(branches),
        generators=tuple(generators),
        loads=tuple(loads),
        energy=EnergyMarket(
            tuple(bid(unit.id, [-10, 10, 20, 20, 30, 50]) for unit in generators),
            tuple(bid(load.id, [20, 30, 60, 100, 100]) for load in loads),
            tuple(orders),
        ),
        secondary=needs,
        tertiary=needs,
    )


def shuffled(case, seed):
    rng = np.random.default_rng(seed)

    def mixed(owner, *names):
        tables = {name: getattr(owner, name) for name in names}
        return replace(
            owner, **{name: tuple(rows[i] for i in rng.permutation(len(rows))) for name, rows in tables.items()}
        )

    case = mixed(case, "buses", "branches", "generators", "loads")
    reserves = {name: mixed(market, "requirements", "offers") for name, market in case.reserves.items()}
    return replace(case, energy=mixed(case.energy, "offers", "demands", "blocks"), **reserves)


def lifelike_case(buses=3000, zones=12, units=2000, periods=96, *, blocks=0, mic_share=0.3, price_step=0.01, seed=0):
    """A meshed grid with a load on two buses in three, wind and sun, and thermal units with gradients.

    Fuel costs differ between zones, so that branches bind. `price_step` is what offers are rounded to.
    """
    rng = np.random.default_rng(seed)
    width = int(np.ceil(np.sqrt(buses)))
    across = max(divisor for divisor in range(1, int(np.sqrt(zones)) + 1) if zones % divisor == 0)
    index = np.arange(buses)
    zone = index * (zones // across) // buses * across + index % width * across // width
    ends = [(i, i + 1) for i in range(buses - 1) if (i + 1) % width]
    ends += [(i, i + width) for i in range(buses - width) if i % width == 0 or rng.random() < 0.5]
    rating = 120 * (units / 2000) ** 0.5
    branches = [
        Branch(f"l{i}", str(a), str(b), rng.uniform(0.01, 0.1), round(rating * rng.uniform(1, 3)), frm=0.1 * rating)
        for i, (a, b) in enumerate(ends)
    ]

    hour = np.arange(periods) * 24 / periods
    fuel = rng.uniform(0.8, 1.2, zones)
    generators, offers = [], []
    for i in range(units):
        bus, size = int(rng.integers(buses)), round(rng.uniform(20, 300))
        if rng.random() < 0.25:
            sun, wind = np.sin((hour - 6) * np.pi / 12).clip(min=0), 0.5 + 0.4 * np.sin(hour / 5 + zone[bus])
            price, quantity = np.full(periods, rng.uniform(-20, 5)), size * (sun if rng.random() < 0.5 else wind)
            generators.append(Generator(f"G{i}", str(bus)))
        else:
            cost = rng.uniform(15, 130) * fuel[zone[bus]]
            price, quantity = np.full(periods, cost), np.full(periods, size)
            ramp = round(size * rng.uniform(0.3, 1.5) * 24 / periods, 1)
            fixed_cost = round(size * periods * rng.uniform(0.2, 2))
            flags = bool(rng.random() < 0.6), bool(rng.random() < mic_share)
            generators.append(Generator(f"G{i}", str(bus), fixed_cost, round(0.95 * cost, 2), ramp, ramp, *flags))
        offers.append(
            Bid(f"G{i}", series(((price / price_step).round() * price_step).round(2)), series(quantity.round(1)))
        )

    shape = 0.7 + 0.2 * np.exp(-(((hour - 9) / 3) ** 2)) + 0.3 * np.exp(-(((hour - 19) / 2.5) ** 2))
    loads = [Load(f"L{bus}", str(bus)) for bus in range(buses) if bus % 3]
    peak = 0.65 * 160 * units / len(loads)
    demands = [
        Bid(
            load.id,
            series(np.full(periods, 3000 if rng.random() < 0.85 else round(rng.uniform(20, 200), 2))),
            series((peak * rng.uniform(0.3, 1.7) * shape * rng.normal(1, 0.03, periods)).round(2)),
        )
        for load in loads
    ]
    orders = []
    for i in range(blocks):
        start = rng.uniform(0, 20)
        quantities = rng.integers(20, 400) * ((start <= hour) & (hour < start + rng.uniform(2, 10)))
        orders.append(
            Block(f"B{i}", str(rng.integers(zones) + 1), "sell", round(rng.uniform(50, 100), 2), series(quantities))
        )
    needs = ReserveMarket(
        tuple(Requirement(str(i + 1), series((units / zones * shape).round(1))) for i in range(zones))
    )
    return Case(
        periods=periods,
        buses=tuple(Bus(str(i), str(zone[i] + 1), i == 0) for i in range(buses)),
        branches=tuple(branches),
        generators=tuple(generators),
        loads=tuple(loads),
        energy=EnergyMarket(tuple(offers), tuple(demands), tuple(orders)),
        secondary=needs,
        tertiary=needs,
    )
