"""Seeded random cases. Round figures make ties and full borders common; `wild` ones span many magnitudes."""

import random

import msgspec

from optimiser.activation import Case

SEQUENCES = [
    *[["cmo-both", "netting", "cmo"]] * 6,
    ["cmo"],
    ["netting", "cmo"],
    ["cmo", "netting"],
    ["cmo", "cmo-both"],
    ["cmo", "netting", "cmo", "cmo"],
]


def random_network(rng, *, size=(1, 8), reserves=True, ramps=True, extras=True):
    names = [chr(ord("A") + index) for index in range(rng.randint(*size))]
    regions = []
    for index in range(rng.choice([0, 0, 1, 2, 4])):
        parent = rng.choice([None, *(region["id"] for region in regions)])
        regions.append({"id": f"R{index}", "parent": parent, "priority": rng.random() < 0.6, "shared": []})
    areas = [
        {
            "id": name,
            "afrr": rng.random() < 0.8,
            "netting": rng.random() < 0.85,
            "region": rng.choice([None, *(region["id"] for region in regions)]),
        }
        for name in names
    ]
    network = {"areas": areas, "regions": regions, "borders": [], "exchanges": [], "profiles": [], "corridors": []}
    for index in range(rng.randint(len(names) - 1, 2 * len(names)) if len(names) > 1 else 0):
        start, end = rng.sample(names, 2)
        border = {"id": f"{start}{end}{index}", "from": start, "to": end, "weight": rng.choice([1, 1, 1, 1, 2, 0.5, 0])}
        if rng.random() < 0.15:
            border["hvdc"] = {"ramp_mw_per_s": rng.choice([None, 1, 5, 20]) if ramps else None}
        network["borders"].append(border)
    if reserves:
        _add_reserves(rng, network)
    for index in range(rng.choice([0, 0, 1, 2])):
        inside = rng.sample(names, rng.randint(1, min(3, len(names))))
        crossing = [b["id"] for b in network["borders"] if (b["from"] in inside) != (b["to"] in inside)]
        narrowed = rng.sample(crossing, rng.randint(0, len(crossing))) or None if rng.random() < 0.3 else None
        kind = rng.choice(["net", "technical"])
        network["profiles"].append({"id": f"P{index}", "kind": kind, "areas": inside, "borders": narrowed})
    if extras and rng.random() < 0.3:
        _add_corridors(rng, network)
    network["sequence"] = rng.choice(SEQUENCES) if extras else SEQUENCES[0]
    return network


def _add_reserves(rng, network):
    for region in network["regions"]:
        for area in network["areas"]:
            if area["region"] == region["id"] and rng.random() < 0.3:
                region["shared"].append({"area": area["id"], "direction": rng.choice(["up", "down"]), "mw": 30})
    for _ in range(rng.choice([0, 0, 1, 3]) if len(network["areas"]) > 1 else 0):
        holder, owner = (area["id"] for area in rng.sample(network["areas"], 2))
        direction = rng.choice(["up", "down"])
        network["exchanges"].append({"from": holder, "to": owner, "direction": direction, "mw": rng.choice([10, 60])})


def _add_corridors(rng, network):
    for index in range(rng.randint(1, 2)):
        network["corridors"].append(
            {
                "id": f"K{index}",
                "ptdf": {area["id"]: rng.choice([0, 0.1, 0.25, -0.3, 0.5]) for area in network["areas"]},
                "forward_mw": rng.choice([None, 5, 20]),
                "backward_mw": rng.choice([None, 0, 20]),
                "weight": rng.choice([1, 2]),
                "target_mw": rng.choice([None, -5, 10]),
            }
        )
    for border in network["borders"]:
        border["target_mw"] = rng.choice([None, None, -20, 15])
    switches = ("corridor_limits", "least_corridor_flows", "border_targets", "corridor_targets")
    network["options"] = {switch: rng.random() < 0.5 for switch in switches}


def random_inputs(rng, network, *, wild=False, exponents=(-4, 4)):
    """A case on this network, as plain JSON values."""

    def mw(*round_figures):
        if wild and rng.random() < 0.5:
            return round(10 ** rng.uniform(*exponents), rng.choice([3, 4, 7]))
        return rng.choice(round_figures)

    def price():
        if wild and rng.random() < 0.3:
            return round(rng.uniform(-99_999, 99_999), 2)
        return rng.choice([rng.randrange(-20, 100, 10), rng.randrange(-50, 300)])

    lean, depth = rng.choice([0.1, 0.5, 0.5, 0.9]), rng.choice([2, 6, 6, 60])
    case = {"network": network, "demands": {}, "bids": {}, "atcs": {}, "profiles": {}, "hvdc": {}}
    for name in (area["id"] for area in network["areas"]):
        case["bids"][name] = [
            {"id": f"b{n}", "direction": rng.choice(["up", "down"]), "mw": mw(0, 1, 5, 10, 20, 50), "price": price()}
            for n in range(rng.randint(0, depth))
        ]
        if rng.random() < 0.95:
            volume = mw(0, 10, 30, 50, 100, 200, round(rng.uniform(0, 150), 1))
            demand = case["demands"][name] = {"mw": volume if rng.random() < lean else -volume}
            if rng.random() < 0.25:
                demand["elastic"] = {"mw": volume * rng.choice([0.2, 0.5, 1]), "price": price()}
            if rng.random() < 0.4:
                demand["setpoint_mw"] = mw(0, 5, 20, 100) * rng.choice([1, -1])
    for border in network["borders"]:
        if rng.random() < 0.95:
            limits = {key: mw(0, 10, 25, 50, 1000, 10_000) for key in ("forward_mw", "backward_mw")}
            case["atcs"][border["id"]] = limits
        if "hvdc" in border:
            case["hvdc"][border["id"]] = {"previous_mw": mw(0, 10, 60) * rng.choice([1, -1]), "schedule_mw": 100}
    for profile in network["profiles"]:
        if rng.random() < 0.95:
            case["profiles"][profile["id"]] = {key: mw(0, 20, 50, 500) for key in ("import_mw", "export_mw")}
    return case


def random_case(seed, *, wild=False, **features):
    rng = random.Random(seed)
    return msgspec.convert(random_inputs(rng, random_network(rng, **features), wild=wild), Case)


def shuffled(value, rng):
    """Plain JSON values with every list and mapping in another order, but for the sequence of steps."""
    if isinstance(value, dict):
        keys = rng.sample(list(value), len(value))
        return {key: value[key] if key == "sequence" else shuffled(value[key], rng) for key in keys}
    if isinstance(value, list):
        return [shuffled(item, rng) for item in rng.sample(value, len(value))]
    return value
