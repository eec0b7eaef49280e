"""An independent model of one step: a column for each bid, each optimum held by a constraint, solved by SciPy.

It is slow and literal, and shares no code with the product.
"""

from collections import defaultdict

import numpy as np
from scipy.optimize import linprog

SIDES = {"up": 1, "down": -1}
HELD = 1e-9


class Lp:
    """Expressions are dictionaries from a column's name to its coefficient."""

    def __init__(self):
        self.bounds, self.at_most, self.equal = {}, [], []

    def column(self, name, lower=0.0, upper=None):
        self.bounds[name] = (lower, upper)
        return name

    def least(self, objective, extra=(), bounds=None):
        names = {name: index for index, name in enumerate(self.bounds)}

        def dense(rows):
            matrix = np.zeros((len(rows), len(names)))
            for index, (terms, _) in enumerate(rows):
                for name, coefficient in terms.items():
                    matrix[index, names[name]] = coefficient
            return matrix, np.array([limit for _, limit in rows], float)

        found = linprog(
            dense([(objective, 0)])[0][0],
            *dense([*self.at_most, *extra]),
            *dense(self.equal),
            list((self.bounds | (bounds or {})).values()),
            options={"presolve": False},
        )
        assert found.status == 0, found.message
        return found.fun

    def hold(self, objective):
        value = self.least(objective)
        self.at_most.append((objective, value + HELD))
        return value

    def level(self, claims):
        """Least largest ratio, then the next. A claim (terms, constant, target) binds if it cannot do better."""
        self.column("ratio", None, None)
        while claims:
            rows = [(terms | {"ratio": -target}, -constant) for terms, constant, target in claims]
            ratio = self.least({"ratio": 1}, rows)
            self.at_most += [(terms, ratio * target - constant + HELD) for terms, constant, target in claims]
            open_claims = [c for c in claims if self.least(c[0]) + c[1] < ratio * c[2] - 1e-4]
            assert len(open_claims) < len(claims)
            claims = open_claims


class PlainStep:
    """One step of a case, after the flows `before`."""

    def __init__(self, case, kind, before):
        self.case, self.network, self.before, self.lp = case, case.network, before, Lp()
        wanted = {"cmo-both": ("afrr", "netting"), "netting": ("netting",), "cmo": ("afrr",)}[kind]
        self.members = [a.id for a in self.network.areas if a.id in case.demands and all(getattr(a, p) for p in wanted)]
        self.demand = {name: case.demands[name].mw + net_export(case, before, name) for name in self.members}
        self.lp.column("nothing", 0, 0)
        self._limit_flows()
        (self._net if kind == "netting" else self._select)()
        self._prefer_flows()

    def assert_optimal(self, flows):
        """The flows meet every priority, and no move within those lowers their sum of squares."""
        near = {("flow", name): (mw - 2e-6, mw + 2e-6) for name, mw in flows.items()}
        self.lp.least({}, bounds=near)
        gradient = {("flow", name): mw for name, mw in flows.items()}
        squares = sum(mw * mw for mw in flows.values())
        assert self.lp.least(gradient) >= squares - 1e-3 * (1 + squares**0.5)

    def _export(self, name):
        return {("flow", b.id): (b.from_ == name) - (b.to == name) for b in self.network.borders}

    def _total(self, factors):
        """The terms and the constant of a weighted sum of the flows over all steps."""
        return {("flow", b): f for b, f in factors.items()}, sum(f * self.before[b] for b, f in factors.items())

    def _magnitude(self, name, terms, constant, signs=(1, -1)):
        self.lp.column(name)
        for sign in signs:
            self.lp.at_most.append(({key: sign * c for key, c in terms.items()} | {name: -1}, -sign * constant))
        return name

    def _limit_flows(self):
        lp, case = self.lp, self.case
        for border in self.network.borders:
            lowest, highest = flow_range(case, border)
            done = self.before[border.id]
            inside = border.from_ in self.members and border.to in self.members
            lp.column(("flow", border.id), *((min(0, lowest - done), max(0, highest - done)) if inside else (0, 0)))
        for profile in self.network.profiles:
            limit = case.profiles.get(profile.id)
            for sign, mw in ((1, limit.export_mw if limit else 0), (-1, limit.import_mw if limit else 0)):
                factors = {name: sign * out for name, out in outward(case, profile).items()}
                allowed = max(mw, profile_use(case, profile, sign, self.before))
                if profile.kind == "net":
                    terms, constant = self._total(factors)
                    lp.at_most.append((terms, allowed - constant))
                else:
                    parts = [
                        self._magnitude((profile.id, sign, b), *self._total({b: f}), [1]) for b, f in factors.items()
                    ]
                    lp.at_most.append((dict.fromkeys(parts, 1), allowed))
        for corridor in self.network.corridors if self.network.options.corridor_limits else ():
            for sign, mw in ((1, corridor.forward_mw), (-1, corridor.backward_mw)):
                if mw is not None:
                    terms, constant = self._total({b: sign * f for b, f in loading(case, corridor).items()})
                    lp.at_most.append((terms, max(0, mw - constant)))

    def _select(self):
        lp, case = self.lp, self.case
        side = {name: 1 if mw >= 0 else -1 for name, mw in self.demand.items()}
        elastic = {}
        for name in self.members:
            demand = case.demands[name]
            if demand.elastic and min(demand.elastic.mw, self.demand[name] * np.sign(demand.mw)) > 1e-6:
                elastic[name] = min(demand.elastic.mw, abs(self.demand[name]))
        self.inelastic = {name: self.demand[name] - side[name] * elastic.get(name, 0) for name in self.members}

        offers = [
            (name, SIDES[bid.direction], bid.price, False, bid.mw)
            for name in self.members
            for bid in case.bids.get(name, ())
            if bid.mw > 0
        ]
        offers += [(name, side[name], case.demands[name].elastic.price, True, mw) for name, mw in elastic.items()]
        balance = {name: {key: -c for key, c in self._export(name).items()} for name in self.members}
        rank_cost = {}
        for sign in (1, -1):
            order = sorted({(sign * price, is_demand) for _, of, price, is_demand, _ in offers if of == sign})
            for index, (name, of, price, is_demand, mw) in enumerate(offers):
                if of == sign:
                    rank_cost[lp.column(("offer", index), 0, mw)] = order.index((sign * price, is_demand)) + 1
                    balance[name]["offer", index] = sign
        for name in self.members:
            own = min(self._offered(name, side[name]), self._available(name, side[name]))
            balance[name][lp.column(("short", name), 0, max(0, abs(self.inelastic[name]) - own))] = side[name]
            lp.equal.append((balance[name], self.demand[name]))

        lp.hold({("short", name): 1 for name in self.members if self._prioritised(name, side[name])})
        shortage = lp.hold({("short", name): 1 for name in self.members})
        self.rank_cost = lp.hold(rank_cost)
        nodes = [a for a in self.network.areas if a.id in self.members] + list(self.network.regions)
        for depth in range(len(self.network.regions) + 1 if shortage > 1e-6 else 0):
            claims = [
                ({("short", a): 1 for a in self._areas_in(node) if side[a] == sign}, 0, self._target(node, sign))
                for node in nodes
                for sign in (1, -1)
                if len(self._above(node)) == depth
            ]
            lp.hold({name: 1 for terms, _, target in claims if target < 1e-6 for name in terms})
            lp.level([claim for claim in claims if claim[0] and claim[2] >= 1e-6])

    def _offered(self, name, sign):
        return sum(bid.mw for bid in self.case.bids.get(name, ()) if SIDES[bid.direction] == sign)

    def _shared(self, region, sign):
        return [s for s in region.shared if SIDES[s.direction] == sign and s.area in self.members]

    def _available(self, name, sign):
        volume = self._offered(name, sign)
        volume -= sum(s.mw for region in self.network.regions for s in self._shared(region, sign) if s.area == name)
        for exchange in self.network.exchanges:
            if SIDES[exchange.direction] == sign and {exchange.from_, exchange.to} <= set(self.members):
                volume += exchange.mw * ((exchange.to == name) - (exchange.from_ == name))
        return max(0, volume)

    def _above(self, node):
        parent = node.parent if node in self.network.regions else node.region
        region = next((region for region in self.network.regions if region.id == parent), None)
        return [region, *self._above(region)] if region else []

    def _areas_in(self, node):
        return [a.id for a in self.network.areas if a.id in self.members and (a == node or node in self._above(a))]

    def _target(self, node, sign):
        lacking = sum(sign * self.inelastic[name] - self._available(name, sign) for name in self._areas_in(node))
        if node not in self.network.regions:
            return max(0, lacking)
        if node.priority:
            below = [region for region in self.network.regions if region == node or node in self._above(region)]
            return max(0, lacking - sum(s.mw for region in below for s in self._shared(region, sign)))
        children = [n for n in (*self.network.areas, *self.network.regions) if self._above(n)[:1] == [node]]
        largest = max((self._target(child, sign) for child in children), default=0)
        return max(0, largest - sum(s.mw for s in self._shared(node, sign)))

    def _prioritised(self, name, sign):
        area = next(area for area in self.network.areas if area.id == name)
        return any(self._target(n, sign) < 1e-6 for n in (area, *(r for r in self._above(area) if r.priority)))

    def _net(self):
        lp, totals = self.lp, defaultdict(float)
        for mw in self.demand.values():
            totals[np.sign(mw)] += abs(mw)
        deviation, volume, claims = {}, {}, []
        for name, mw in self.demand.items():
            sign = np.sign(mw)
            target = abs(mw) * min(1, totals[-sign] / totals[sign]) if mw else 0
            netted = lp.column(("netted", name), 0, abs(mw))
            lp.equal.append((self._export(name) | {netted: sign}, 0))
            deviation[self._magnitude(("deviation", name), {netted: 1}, -target)] = 1
            volume[netted] = -1
            if target >= 0.01:
                claims.append(({netted: -1}, 0, target))
        lp.hold(deviation)
        lp.hold(volume)
        lp.level(claims)

    def _prefer_flows(self):
        lp, network, case = self.lp, self.network, self.case
        lp.hold({self._magnitude(("size", b.id), {("flow", b.id): 1}, 0): b.weight for b in network.borders})
        corridors = [(k, *self._total(loading(case, k))) for k in network.corridors]
        borders = [(b, *self._total({b.id: 1})) for b in network.borders]
        if network.options.least_corridor_flows:
            lp.hold({self._magnitude(("load", k.id), terms, done): k.weight for k, terms, done in corridors})
        for on, items in ((network.options.border_targets, borders), (network.options.corridor_targets, corridors)):
            aimed = [(item, terms, done) for item, terms, done in items if on and item.target_mw is not None]
            lp.hold({self._magnitude(("miss", i.id), terms, done - i.target_mw): 1 for i, terms, done in aimed})


def net_export(case, flows, name):
    return sum(flows[b.id] * ((b.from_ == name) - (b.to == name)) for b in case.network.borders)


def atc_range(case, border):
    ends = [area for area in case.network.areas if area.id in (border.from_, border.to)]
    atc = case.atcs.get(border.id)
    if atc is None or not all(area.id in case.demands and (area.afrr or area.netting) for area in ends):
        return 0, 0
    return -atc.backward_mw, atc.forward_mw


def flow_range(case, border):
    lowest, highest = atc_range(case, border)
    if border.hvdc is None or border.hvdc.ramp_mw_per_s is None:
        return lowest, highest
    last = case.hvdc[border.id].previous_mw if border.id in case.hvdc else 0
    reach = border.hvdc.ramp_mw_per_s * case.period_s
    return tuple(np.clip([last - reach, last + reach], lowest, highest))


def fixed_flows(case):
    return {border.id: float(np.clip(0, *flow_range(case, border))) for border in case.network.borders}


def outward(case, profile):
    listed = [b for b in case.network.borders if profile.borders is None or b.id in profile.borders]
    return {b.id: out for b in listed if (out := (b.from_ in profile.areas) - (b.to in profile.areas))}


def profile_use(case, profile, sign, flows):
    """What counts against the export (1) or import (-1) limit."""
    parts = [sign * out * flows[name] for name, out in outward(case, profile).items()]
    return sum(parts if profile.kind == "net" else (max(0, part) for part in parts))


def loading(case, corridor):
    return {b.id: corridor.ptdf.get(b.from_, 0) - corridor.ptdf.get(b.to, 0) for b in case.network.borders}
