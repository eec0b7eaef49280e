"""Step 1 as 3.1 of the specification writes it, handed to HiGHS whole. It knows the generated days' bids only."""

import numpy as np

from optimiser.highs import Model, Problem


def plain_model(day):
    config = day["config"]
    step_mw, czc_step = config["quantityFactor"], config["czcStep"]
    problem = Problem()
    demand = np.zeros((config["numberOfBiddingZones"], 2, config["numberOfHours"]))
    for entry in day["biddingZoneDemands"]:
        demand[entry["biddingZone"] - 1, entry["direction"] - 1, entry["hour"] - 1] = entry["demand"]
    balance, total = problem.rows(demand.shape, demand), problem.rows(demand.shape[1:], demand.sum(axis=0))

    for bid in day["bids"]:
        hours, most = [point["hour"] - 1 for point in bid["points"]], bid["points"][0]["volume"]
        mw = most if bid["minVolume"] == most else step_mw
        volume = problem.columns(1, 0, most // mw, mw * bid["price"] * len(hours), integer=True)
        if bid["minVolume"] < most:
            selected = problem.columns(1, 0, 1, integer=True)
            rows = problem.rows(2, [0, -np.inf], [np.inf, 0])
            problem.terms(rows, volume, mw)
            problem.terms(rows, selected, [-bid["minVolume"], -most])
        problem.terms(balance[bid["biddingZone"] - 1, bid["direction"] - 1, hours], volume, mw)
        problem.terms(total[bid["direction"] - 1, hours], volume, mw)

    for line in day["transferCapacities"]:
        ends, hour = [line["biddingZoneOut"] - 1, line["biddingZoneIn"] - 1], line["hour"] - 1
        up, down = flows = problem.columns(2, integer=True)
        rows = problem.rows(2, 0)
        problem.terms(rows, problem.columns(1, 0, line["capacity"], line["cost"]))
        problem.terms(rows, flows, -czc_step)
        problem.terms(balance[ends, 0, hour], up, [-czc_step, czc_step])
        problem.terms(balance[ends, 1, hour], down, [czc_step, -czc_step])
    return Model(problem)
