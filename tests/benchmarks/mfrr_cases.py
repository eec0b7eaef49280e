"""Seeded mFRR cases of European size."""

import random

from optimiser.mfrr.case import Bid, Border, Case, GuaranteedVolume, Need


def large_case(seed, *, areas=30, bids=10_000, lumpy_share=0.2, mode="scheduled", need_mw=400):
    """A meshed network whose areas differ in price level, so that merit orders cross and many borders congest."""
    rng = random.Random(seed)
    names = [f"Z{number:02}" for number in range(areas)]
    level = {name: rng.uniform(50, 110) for name in names}
    pairs = [(names[at], names[(at + step) % areas]) for step in (1, 5) for at in range(areas)]
    borders = [Border(f"{a}-{b}", a, b, rng.randrange(0, 300, 10), rng.randrange(0, 300, 10)) for a, b in pairs]

    listed = []
    while len(listed) < lumpy_share * bids:
        listed += _lumpy_bids(rng, len(listed), *_place(rng, level))
    while len(listed) < bids:
        area, direction, price = _place(rng, level)
        listed.append(Bid(f"b{len(listed)}", area, direction, rng.randint(1, 50), price, direct=rng.random() < 0.7))

    if mode == "direct":
        needs = [Need(f"n-{name}", name, "up", rng.randint(need_mw // 4, 4 * need_mw)) for name in names[::3]]
        held = [GuaranteedVolume(name, "up", rng.randint(500, 2500)) for name in names[::2]]
        return Case(tuple(names), tuple(borders), tuple(listed), tuple(needs), mode, guaranteed_volumes=tuple(held))
    needs = [Need(f"n-{name}", name, rng.choice(["up", "down"]), rng.randint(10, need_mw)) for name in names]
    needs += [
        Need(f"e-{name}", name, rng.choice(["up", "down"]), rng.randint(10, 100), round(rng.gauss(level[name], 30), 2))
        for name in names[::3]
    ]
    return Case(tuple(names), tuple(borders), tuple(listed), tuple(needs))


def _place(rng, level):
    area, direction = rng.choice(list(level)), rng.choice(["up", "down"])
    margin = rng.expovariate(1 / 80) - 5
    return area, direction, round(level[area] + (margin if direction == "up" else -margin), 2)


def _lumpy_bids(rng, first, area, direction, price):
    """One bid that is not fully divisible, or one group."""
    kind = rng.choices(["indivisible", "minimum", "exclusive", "multipart", "inclusive"], [6, 2, 1, 1, 1])[0]
    grouped = kind not in ("indivisible", "minimum")
    group = {f"{kind}_group": f"g{first}"} if grouped else {}
    direct = rng.random() < 0.7
    for part in range(rng.randint(2, 4) if grouped else 1):
        mw = rng.randint(5, 100)
        min_mw = {"indivisible": mw, "minimum": mw // 2}.get(kind, rng.choice([0, mw // 2, mw]))
        yield Bid(f"b{first + part}", area, direction, mw, round(price, 2), min_mw, direct, **group)
        if kind != "inclusive":
            price += rng.uniform(0.5, 10) * (1 if direction == "up" else -1)
