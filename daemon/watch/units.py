"""Noticing a sender that gives kW for MW. A demand has `max_demand_mw`; limits and bids have only this."""

from collections.abc import Iterator

from optimiser.activation.snapshot import Snapshot

_MOST_MW = 10_000
"""More than any European border carries, or any area bids."""
_NO_LIMIT_MW = (99_999, 999_999)


def unit_suspects(snapshot: Snapshot) -> dict[str, str]:
    """A sentence for each border, profile or area with a value that is too large to be meant in MW."""
    return {
        name: f"{what} {name} is {mw:,.0f} MW, and counts. Was it sent in kW?"
        for what, name, values_mw in _values(snapshot)
        for mw in values_mw
        if mw > _MOST_MW and mw not in _NO_LIMIT_MW
    }


def _values(snapshot: Snapshot) -> Iterator[tuple[str, str, tuple[float, float]]]:
    for name, atc in snapshot.atcs.items():
        yield "The ATC of", name, (atc.forward_mw, atc.backward_mw)
    for name, limit in snapshot.profiles.items():
        yield "The limit of", name, (limit.import_mw, limit.export_mw)
    for name, order in snapshot.merit_orders.items():
        yield "The volume bid by", name, (order.up.total_mw, order.down.total_mw)
