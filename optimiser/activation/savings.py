"""What a cycle saves against each area activating its own bids alone."""

from optimiser.activation.case import Demand
from optimiser.activation.merit_order import NO_BIDS, MeritOrder
from optimiser.activation.result import CycleResult
from optimiser.activation.snapshot import Snapshot


def savings_eur_per_h(snapshot: Snapshot, result: CycleResult) -> float:
    """The cost, as bid, of the priced areas' demands, less that of their demands after correction.

    Unserved elastic demand counts at its threshold and a shortage at the worst bid of any of these areas, so
    serving more demand is not shown as a loss. Netting-only areas have no bids, so their own gain is left out.
    """
    orders = {
        name: snapshot.merit_orders.get(name, NO_BIDS) for name, area in result.areas.items() if area.cbmp is not None
    }
    worst_up = max((float(order.up.prices[-1]) for order in orders.values() if order.up.total_mw), default=0.0)
    worst_down = min((float(order.down.prices[-1]) for order in orders.values() if order.down.total_mw), default=0.0)
    saved = 0.0
    for name, order in orders.items():
        demand = snapshot.demands[name]
        for sign, mw in ((1, demand.mw), (-1, demand.mw + result.areas[name].correction_mw)):
            saved += sign * _cost(order, demand, mw, worst_up if mw >= 0 else worst_down)
    return saved


def _cost(order: MeritOrder, demand: Demand, mw: float, shortage_price: float) -> float:
    curve, volume, value = order.curve(mw), abs(mw), 0.0
    if demand.elastic is not None and mw * demand.mw > 0:
        unserved = min(demand.elastic.mw, max(0.0, volume - curve.volume_within(demand.elastic.price)))
        volume, value = volume - unserved, unserved * demand.elastic.price
    value += curve.value_eur_per_h(volume) + max(0.0, volume - curve.total_mw) * shortage_price
    return value if mw >= 0 else -value
