"""An independent model of pricing: a price for each LFC area, from a published result, solved by SciPy."""

import numpy as np
from scipy.optimize import LinearConstraint, minimize

from tests.optimiser.activation.plain_model import SIDES, atc_range, flow_range, loading, outward, profile_use

TOLERANCE = 0.5 + 1e-6


def saturated(case, flows, border, sign):
    """Whether a border can carry no more forwards (1) or backwards (-1)."""
    network, flow = case.network, flows[border.id]
    if sign * (flow_range(case, border)[sign > 0] - flow) <= TOLERANCE:
        return True
    for profile in network.profiles:
        if way := sign * outward(case, profile).get(border.id, 0):
            limit = case.profiles.get(profile.id)
            mw = 0 if limit is None else limit.export_mw if way > 0 else limit.import_mw
            full = profile_use(case, profile, way, flows) >= mw - TOLERANCE
            if full and (profile.kind == "net" or sign * flow >= -TOLERANCE):
                return True
    for corridor in network.corridors if network.options.corridor_limits else ():
        factors = loading(case, corridor)
        way = np.sign(sign * factors[border.id])
        mw = corridor.forward_mw if way > 0 else corridor.backward_mw
        if way and mw is not None and way * sum(f * flows[b] for b, f in factors.items()) >= mw - TOLERANCE:
            return True
    return False


def reach(start, arcs):
    found = {start}
    while more := {end for begin, end in arcs if begin in found} - found:
        found |= more
    return found


def plain_prices(case, names, flows, selected):
    """The CBMPs of the areas `names`, or None if an uncongested area selects both ways."""
    borders = [b for b in case.network.borders if {b.from_, b.to} <= set(names) and atc_range(case, b) != (0, 0)]
    coupled = [arc for b in borders for arc in ((b.from_, b.to), (b.to, b.from_))]
    passable = [(b.from_, b.to)[::sign] for b in borders for sign in (1, -1) if not saturated(case, flows, b, sign)]
    clear = [b for b in borders if not saturated(case, flows, b, 1) and not saturated(case, flows, b, -1)]
    zone = {name: reach(name, [arc for b in clear for arc in ((b.from_, b.to), (b.to, b.from_))]) for name in names}
    sides = {name: {np.sign(selected[other]) for other in zone[name]} - {0} for name in names}
    if any(len(found) > 1 for found in sides.values()):
        return None

    def beyond(name, sign, mw):
        """The prices of the bids that end past this volume, best first."""
        bids = sorted((sign * b.price, b.mw) for b in case.bids.get(name, ()) if SIDES[b.direction] == sign and b.mw)
        return [
            sign * merit for (merit, _), end in zip(bids, np.cumsum([mw for _, mw in bids]), strict=True) if end > mw
        ]

    from_bids = {}
    for name in names:
        sign, setpoint = np.sign(selected[name]), case.demands[name].setpoint_mw
        volume = abs(selected[name]) if setpoint is None else min(abs(selected[name]), sign * setpoint)
        if volume > 0:
            from_bids[name] = beyond(name, sign, volume - 1e-6)[0]
    targets = dict(from_bids)
    for name in (name for name in names if not zone[name] & set(from_bids)):
        sources = reach(name, [arc[::-1] for arc in passable])
        up = [price for a in sources for price in beyond(a, 1, max(selected[a], 0) + 1e-6)]
        down = [price for a in reach(name, passable) for price in beyond(a, -1, max(-selected[a], 0) + 1e-6)]
        if up and down:
            targets[name] = (min(up) + max(down)) / 2
    for name in [name for name in names if not reach(name, coupled) & set(targets)]:
        up, down = ([price for a in reach(name, coupled) for price in beyond(a, sign, 0)] for sign in (1, -1))
        best = [pick(prices) for pick, prices in ((min, up), (max, down)) if prices]
        targets[name] = np.mean(best) if best else 0

    # One unknown for each uncongested area makes prices converge.
    leaders = sorted({min(members) for members in zone.values()})
    price = {name: np.eye(len(leaders))[leaders.index(min(zone[name]))] for name in names}
    rules = [(np.sign(selected[a]) * price[a], np.sign(selected[a]) * target) for a, target in from_bids.items()]
    for b in borders:
        if flows[b.id] and sides[b.from_] and sides[b.from_] == sides[b.to] and zone[b.from_] != zone[b.to]:
            rules.append((np.sign(flows[b.id]) * (price[b.to] - price[b.from_]), 0))
    first = _least_squares([(price[a], target) for a, target in targets.items()], rules, np.eye(len(leaders)), 0)
    targeted = sum(price[a] for a in targets) > 0
    if not targeted.all():
        rest, settled = np.eye(len(leaders))[:, ~targeted], first * targeted
        first = _least_squares([(price[b.from_] - price[b.to], 0) for b in borders], rules, rest, settled)
    return {name: price[name] @ first for name in names}


def _least_squares(terms, rules, span, origin):
    """The point of origin + span @ x with the least sum of (row @ point - value)^2, and each rule's row >= value."""
    origin = origin + np.zeros(len(span))
    rows, values = np.array([row @ span for row, _ in terms]), np.array([v - row @ origin for row, v in terms])
    limits = [LinearConstraint(row @ span, (v - row @ origin) / 100) for row, v in rules if (row @ span).any()]
    found = minimize(
        lambda x: ((rows @ x - values / 100) ** 2).sum(),
        np.zeros(span.shape[1]),
        jac=lambda x: 2 * (rows @ x - values / 100) @ rows,
        constraints=limits,
        method="SLSQP",
        options={"ftol": 1e-13, "maxiter": 500},
    )
    return origin + span @ found.x * 100
