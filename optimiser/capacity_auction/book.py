"""The offers that may clear, as arrays in merit order, with the constraints on them.

A schedule gives each offer of the book a volume in MW. A batch of schedules has a column for each.
"""

from collections.abc import Callable
from graphlib import TopologicalSorter
from typing import NamedTuple

import numpy as np

from optimiser.arrays import Floats, Indices, Mask
from optimiser.capacity_auction import initial
from optimiser.capacity_auction.case import Case
from optimiser.capacity_auction.demand import Demand
from optimiser.capacity_auction.offers import TOLERANCE_MW, above_price_for_years, list_pairs, merit_order
from optimiser.capacity_auction.pricing import set_price
from optimiser.capacity_auction.result import Status
from optimiser.control import Control


class Constraint(NamedTuple):
    """A location. `required_mw` is its minimum, or all that can clear there if that is less."""

    id: str
    level: int
    outermost: str
    members: Mask
    required_mw: float


class Solution(NamedTuple):
    """What a method returns. No schedule has more welfare than `bound`."""

    schedule: Floats
    bound: float
    status: Status


def cut_short(control: Control) -> Status:
    return "stopped" if control.stop.is_set() else "time_limit"


class Book:
    """An auction after sections 2.1 and 2.2. `source` maps each offer to its position in `pairs`.

    `after[i]` lists the offers that must be full before offer `i` has any volume, and `needs[i]` adds what those
    need in turn. `deferred` lists the exempt offers that wait, and their units' later ones, each after its needs.
    """

    def __init__(self, case: Case, give_way: Callable[[], None] = lambda: None) -> None:
        self.demand = Demand(case.demand_curve)
        self.pairs = list_pairs(case)
        self.pricing = set_price(self.pairs, self.demand)
        give_way()
        eligible = np.flatnonzero(~initial.barred(self.pairs, self.pricing.price))
        pairs = [self.pairs[at] for at in eligible]
        order = np.array(merit_order(pairs, lambda offer: above_price_for_years(offer, self.pricing.price)), np.intp)
        self.source = eligible[order]
        self.mw = np.array([pairs[at].offer.mw for at in order], dtype=float)
        self.price = np.array([pairs[at].offer.price for at in order], dtype=float)
        self.flexible = np.array([pairs[at].offer.flexible for at in order], dtype=bool)
        self.start = initial.cleared_at_start(pairs, self.pricing, case.clearance_ratio)[order]
        self.fits_until_mw = self.demand.mw_at(self.price)
        self.gains_until_mw = self.demand.mw_above(self.price)

        give_way()
        rank = np.argsort(order)
        self.before = np.array([rank[at - 1] if pairs[at].step else -1 for at in order], dtype=np.intp)
        lineages = case.lineages()
        waits = initial.exempt_waits(pairs, lineages, self.pricing.price)
        give_way()
        self._link({int(rank[at]): mask[order] for at, mask in waits.items()}, give_way)

        self.constraints = []
        for location in sorted(case.locations, key=lambda location: -len(lineages[location.id])):
            line = lineages[location.id]
            members = np.array([location.id in lineages[pairs[at].unit.location] for at in order], dtype=bool)
            # Clearing everything breaks no rule, so the least shortfalls of all locations can be had at once.
            required_mw = min(location.min_mw, float(self.mw[members].sum()))
            self.constraints.append(Constraint(location.id, len(line), line[-1], members, required_mw))

    def __len__(self) -> int:
        return len(self.mw)

    def welfare(self, schedules: Floats) -> Floats:
        """Net social welfare: the area under the demand curve less the offered cost."""
        return np.asarray(self.demand.worth(schedules.sum(axis=0)) - self.price @ schedules)

    @property
    def welfare_tolerance(self) -> float:
        """Welfares closer than this are equal."""
        return 1e-9 + 1e-12 * float(self.demand.worth(self.demand.mw[-1]))

    def unfilled(self, schedule: Floats) -> Mask:
        return np.asarray(schedule < self.mw - TOLERANCE_MW)

    def needed_by(self, offers: Indices) -> Mask:
        """All that must be full before these offers have any volume."""
        mask = np.zeros(len(self), dtype=bool)
        if len(offers):
            mask[np.concatenate([self.needs[offer] for offer in offers.tolist()])] = True
        return mask

    def with_needs(self, offers: Indices) -> Mask:
        """These offers and all that they need."""
        mask = self.needed_by(offers)
        mask[offers] = True
        return mask

    def meets_locations(self, schedule: Floats) -> bool:
        return all(schedule[each.members].sum() >= each.required_mw - TOLERANCE_MW for each in self.constraints)

    def _link(self, waits: dict[int, Mask], give_way: Callable[[], None]) -> None:
        self.after = [np.array([before] if before >= 0 else [], dtype=np.intp) for before in self.before]
        for offer, mask in waits.items():
            mask[self.after[offer]] = True
            # A unit's last offer in the list stands for its earlier ones.
            mask[self.before[mask & (self.before >= 0)]] = False
            self.after[offer] = np.flatnonzero(mask)
        self.needs = list(self.after)
        deferred: dict[int, None] = {}
        for offer in TopologicalSorter(dict(enumerate(after.tolist() for after in self.after))).static_order():
            give_way()
            if len(after := self.after[offer]):
                self.needs[offer] = np.flatnonzero(self.with_needs(after))
            if offer in waits or self.before[offer] in deferred:
                deferred[offer] = None
        self.deferred = np.array(list(deferred), dtype=np.intp)
