"""Seeded auctions: small ones full of corner cases, and ones of the real market's size."""

import random

from optimiser.capacity_auction.case import Case, Location, Offer, Point, Reach, Unit

PARENTS = {"Ireland": None, "Dublin": "Ireland", "North": None, "Cork": "Ireland", "Belfast": "North", "Isle": None}


def small_auction(seed, units=5, most_offers=3, most_n=2):
    """Coarse numbers make ties, level stretches, vertical drops and exact fits common."""
    rng = random.Random(seed)
    names = list(PARENTS)[: rng.choice([0, 1, 2, 3, 3, 3, 4, 6])]
    price_step, mw_step = rng.choice([1, 1, 10, 20]), rng.choice([1, 10])
    inflexible, multi_year = rng.choice([0.3, 0.5, 0.8]), rng.choice([0, 0, 0.15, 0.4])

    def offer(price):
        years = 10 if rng.random() < multi_year else 1
        return Offer(rng.randrange(10, 70, mw_step), price, rng.random() > inflexible, years, rng.random() < 0.7)

    listed = []
    for number in range(units):
        prices = sorted(rng.randrange(0, 110, price_step) for _ in range(rng.randint(1, most_offers)))
        listed.append(
            Unit(f"U{number}", tuple(map(offer, prices)), rng.choice([None, *names, *names]), rng.random() < 0.3)
        )

    def offered(name):
        inside = [unit for unit in listed if name in (None, unit.location, PARENTS.get(unit.location))]
        return sum(offer.mw for unit in inside for offer in unit.offers)

    locations = tuple(Location(name, round(offered(name) * rng.uniform(0.1, 1.05)), PARENTS[name]) for name in names)
    knee = round(offered(None) * rng.uniform(0.1, 0.9), -1)
    corners = rng.choice(
        [
            [(0, 100), (knee, 100), (knee + 80, 0)],
            [(0, 100), (knee, 100)],
            [(0, 120), (knee, 80), (knee, 40), (knee + 50, 40), (knee + 90, 20)],
            [(0, 90), (2 * knee + 10, 0)],
        ]
    )
    n = Reach(*(rng.randint(0, most_n) for _ in range(6)))
    ratio = rng.choice([0, 0, 0, 0.5, 1])
    return Case(tuple(Point(*corner) for corner in corners), tuple(listed), locations, "exact", n, ratio, seed)


def market_auction(seed, units=150, tightness=(0.85, 1.25), n=4):
    """Units with up to five offers, half of them inflexible, under the three constraints of section 3.3.

    Each location's minimum is drawn from the range `tightness`, as a share of what is in merit there.
    """
    rng = random.Random(seed)
    listed = []
    for number in range(units):
        prices = sorted(round(rng.uniform(5_000, 120_000), 2) for _ in range(rng.randint(1, 5)))
        offers = [Offer(round(rng.uniform(2, 60), 3), price, rng.random() < 0.5) for price in prices]
        if rng.random() < 0.1:
            last = offers[-1]
            offers[-1] = Offer(last.mw, last.price, last.flexible, 10, rng.random() < 0.5)
        location = rng.choices(["Ireland", "Dublin", "North"], [0.5, 0.25, 0.25])[0]
        listed.append(Unit(f"U{number}", tuple(offers), location, rng.random() < 0.2))

    def in_merit(name):
        inside = [unit for unit in listed if name in (None, unit.location, PARENTS[unit.location])]
        return sum(offer.mw for unit in inside for offer in unit.offers if offer.price <= 70_000)

    names = list(PARENTS)[:3]
    shares = [rng.uniform(*tightness) for _ in names]
    locations = [
        Location(name, round(in_merit(name) * share), PARENTS[name]) for name, share in zip(names, shares, strict=True)
    ]
    target = round(in_merit(None) / 1.035)
    curve = (Point(0, 138_450), Point(target, 138_450), Point(target, 92_300), Point(round(1.15 * target), 0))
    return Case(curve, tuple(listed), tuple(locations), "exact", Reach(*[n] * 6), 0, seed)


def auction(*units, curve=((0, 100), (100, 100)), **settings):
    """A case for a test to spell out. By default it buys 100 MW at up to 100."""
    return Case(tuple(Point(*corner) for corner in curve), units, **settings)


def unit(name, mw, price, *, location=None, clean=False, **terms):
    """A unit with one offer."""
    return Unit(name, (Offer(mw, price, **terms),), location, clean)


def cleared(result):
    """The volume of each unit that cleared any."""
    totals = {name: sum(award.cleared_mw for award in awards) for name, awards in result.units.items()}
    return {name: mw for name, mw in totals.items() if mw}
