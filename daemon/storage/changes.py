"""Which changes of the configuration are refused, at a reload or at a start from saved state."""

from collections.abc import Collection, Iterator, Mapping

from msgspec import structs

from daemon.config import Config
from daemon.storage.database import Saved
from optimiser.activation.case import Atc
from optimiser.activation.intake.gates import LastFlows
from optimiser.activation.intake.state import Held
from optimiser.activation.network import Network
from optimiser.errors import Fault

Ends = Mapping[str, tuple[str, str]]
"""The `from` and `to` of each border, by its id."""


def restart_faults(old: Config, new: Config) -> Iterator[Fault]:
    """A new period would renumber the cycles, and the rest is bound to sockets and files."""
    changed = [table for table in ("mqtt", "http", "state", "recording") if getattr(old, table) != getattr(new, table)]
    for place in changed + ["cycle.period_s"] * (old.cycle.period_s != new.cycle.period_s):
        yield Fault(place, "cannot change while the daemon runs", "undo the change, or restart")


def with_ends(known: Ends, network: Network) -> dict[str, tuple[str, str]]:
    """A border that is removed stays known, or it could come back swapped."""
    return {**known, **{border.id: (border.from_, border.to) for border in network.borders}}


def swapped_borders(known: Ends, network: Network) -> dict[str, Fault]:
    """The borders on which an area has changed sides, so that its `forward_mw` would mean the opposite."""
    faults = {}
    for position, border in enumerate(network.borders):
        start, end = known.get(border.id, (None, None))
        if border.to == start or border.from_ == end:
            faults[border.id] = Fault(
                f"network.borders[{position}]",
                f"{border.id!r} ran from {start} to {end}; with its ends swapped, forward_mw would mean the opposite",
                "give the border a new id, or tell its senders and start with aofd run --accept-swapped-borders",
            )
    return faults


def without_directions(saved: Saved, borders: Collection[str], now: float) -> Saved:
    """For swapped borders, each saved ATC becomes a cap of its lower value both ways, until its sender sends anew.

    It is dated now, so that no retained message from before the swap lifts it.
    """
    caps, misdated = dict(saved.intake.atc_caps), dict(saved.intake.misdated_atcs)
    for topic in caps.keys() | misdated.keys():
        if topic.rpartition("/")[2] in borders:
            atcs = [held.value for held in (caps.pop(topic, None), misdated.pop(topic, None)) if held is not None]
            mw = min(min(atc.forward_mw, atc.backward_mw) for atc in atcs)
            caps[topic] = Held(Atc(mw, mw), now, dated=True)
    flows = {name: -mw if name in borders else mw for name, mw in saved.flows.flows_mw.items()}
    intake = structs.replace(saved.intake, atc_caps=caps, misdated_atcs=misdated)
    return structs.replace(saved, flows=LastFlows(flows, saved.flows.valid_until), intake=intake)
