"""The energy orders as arrays, with a row for each unit and a column for each period.

To the balance of a zone, buying less is the same as selling more. So a load is taken as a fixed demand for its whole
quantity, plus an offer to give that up at its price. Every order is then an offer, and its accepted part is called
its *supply*: what a generator sells, or what a load goes without.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from optimiser.arrays import Floats, Indices, Mask
from optimiser.control import Control
from optimiser.day_ahead.case import Case, EnergyMarket

VOLUME_TOLERANCE = 1e-7
"""Quantities closer than this are equal."""

PRICE_TOLERANCE = 1e-7
"""Prices closer than this are equal."""


@dataclass(frozen=True)
class Gradients:
    """The rows of the units whose load gradient can bind, and their limits as columns."""

    rows: Indices
    up: Floats
    down: Floats

    def room(self, supply: Floats) -> tuple[Floats, Floats]:
        """How much more each unit could rise and fall from each period to the next."""
        change = np.diff(supply[self.rows], axis=1)
        return self.up - change, self.down + change


@dataclass(frozen=True)
class Blocks:
    """`injection` is positive for a sale, and `cost` is the price times its sum."""

    zone: Indices
    injection: Floats
    cost: Floats

    def surplus(self, prices: Floats) -> Floats:
        gain: Floats = (self.injection * prices[self.zone]).sum(axis=1) - self.cost
        return gain


@dataclass(frozen=True)
class Book:
    """The rows of zone `z` run from `starts[z]` to `starts[z + 1]`. Removing a unit zeroes its `quantity` in place."""

    ids: list[str]
    sells: Mask
    zone: Indices
    starts: Indices
    price: Floats
    quantity: Floats
    gradients: Gradients
    blocks: Blocks

    @property
    def shape(self) -> tuple[int, int]:
        """The numbers of zones and of periods."""
        return len(self.starts) - 1, self.price.shape[1]

    def by_zone(self, values: Floats, reduce: np.ufunc = np.add, empty: float = 0.0) -> Floats:
        """The sum, or another reduction, of each zone's rows."""
        parts = np.split(values, self.starts[1:-1])
        return np.stack([reduce.reduce(part, axis=0, initial=empty) for part in parts])

    def traded(self, supply: Floats) -> Floats:
        """What each generator sells and each load buys."""
        return np.where(self.sells[:, None], supply, self.quantity - supply)


def order_book(case: Case, market: EnergyMarket, control: Control) -> Book:
    zone_index = {zone: index for index, zone in enumerate(case.zones)}
    zone_of_bus = {bus.id: zone_index[bus.zone] for bus in case.buses}
    generators = {unit.id: unit for unit in case.generators}
    load_bus = {load.id: load.bus for load in case.loads}
    rows = [(zone_of_bus[generators[bid.id].bus], True, bid) for bid in market.offers]
    rows += [(zone_of_bus[load_bus[bid.id]], False, bid) for bid in market.demands]
    rows.sort(key=lambda row: row[0])
    zone = np.array([zone for zone, _, _ in rows], dtype=np.intp)
    quantity = stack([bid.quantities for _, _, bid in rows], case.periods, control)

    limits = np.full((len(rows), 2), np.inf)
    for row, (_, sells, bid) in enumerate(rows):
        if sells and (unit := generators[bid.id]).lgc:
            limits[row] = unit.r_up, unit.r_down
    limited = (limits.min(axis=1) < quantity.max(axis=1)).nonzero()[0]

    injection = stack([block.quantities for block in market.blocks], case.periods, control)
    injection[np.array([block.side == "buy" for block in market.blocks], dtype=bool)] *= -1
    return Book(
        ids=[bid.id for _, _, bid in rows],
        sells=np.array([sells for _, sells, _ in rows], dtype=bool),
        zone=zone,
        starts=np.searchsorted(zone, np.arange(len(zone_index) + 1)),
        price=stack([bid.prices for _, _, bid in rows], case.periods, control),
        quantity=quantity,
        gradients=Gradients(limited, limits[limited, :1], limits[limited, 1:]),
        blocks=Blocks(
            zone=np.array([zone_index[block.zone] for block in market.blocks], dtype=np.intp),
            injection=injection,
            cost=injection.sum(axis=1) * [block.price for block in market.blocks],
        ),
    )


def stack(rows: Sequence[Sequence[float]], periods: int, control: Control) -> Floats:
    """The rows as one array, copied a few at a time so that other threads get their turn."""
    table = np.empty((len(rows), periods))
    for first in range(0, len(rows), 256):
        control.give_way()
        table[first : first + 256] = rows[first : first + 256]
    return table
