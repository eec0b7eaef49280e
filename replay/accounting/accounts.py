"""Energy and money by quarter-hour.

A cycle lasts one period and belongs to the quarter-hour of its gate. Each end of a border settles the flow at its
own CBMP, and the difference is the border's congestion income. Each end's amount is rounded to the cent once in a
quarter-hour, and everything else is a sum of those, so settlements and congestion income add up to exactly zero.
"""

from collections import defaultdict
from collections.abc import Iterable
from datetime import datetime
from typing import Any, Self, TypeVar

import numpy as np
from msgspec import Struct

from optimiser.activation.intake.gates import utc
from optimiser.arrays import Floats, Indices
from optimiser.precision import round_eur
from replay.accounting.earnings import BidAccount, Earnings, StorageAccount
from replay.running.blocks import Block

QUARTER_HOUR_S = 900

Key = TypeVar("Key")


class AreaAccount(Struct, frozen=True):
    """Exchanges are net in each cycle."""

    export_mwh: float
    import_mwh: float
    unpriced_export_mwh: float
    """Over borders with no CBMP at one end, as with an area that only nets. It is not settled."""
    unpriced_import_mwh: float
    selected_up_mwh: float
    selected_down_mwh: float
    shortage_mwh: float
    """Inelastic demand that the last CMO left unsatisfied."""
    cbmp: float | None
    """Weighted by the demand that was satisfied. The next two are weighted by the volume selected."""
    cbmp_up: float | None
    cbmp_down: float | None
    settlement_eur: float
    """What the TSO receives: its priced net export times its own CBMP, cycle by cycle."""
    cost_eur: float = 0.0
    """The selected bids at their own prices. What providers pay for downward energy counts as negative."""
    shortage_avoided_mwh: float = 0.0
    """How much more it would have been short alone. Negative if it gave up bids that it needed itself."""
    unserved_elastic_mwh: float = 0.0
    """Elastic demand that found no bid within its price."""
    without_bids_s: float = 0.0
    """The time for which it had no bid in either direction."""
    excluded_s: float = 0.0
    """The time for which it took no part."""


class BorderAccount(Struct, frozen=True):
    forward_mwh: float
    backward_mwh: float
    unpriced_forward_mwh: float
    unpriced_backward_mwh: float
    congested_s: float
    congestion_income_eur: float
    """Flow times the CBMP at `to` less that at `from`. A ramping link can make it negative."""


class Account(Struct, frozen=True):
    """A quarter-hour, or a whole run. `exchanged_mwh` sums the areas' net exports, with a CBMP or without."""

    start: datetime
    end: datetime
    cycles: int
    fallbacks: int
    exchanged_mwh: float
    netted_mwh: float
    """Upward demand that downward demand cancelled."""
    savings_eur: float
    """The cost, as bid, of each priced area serving its own demand, less the cost after corrections."""
    settlement_eur: float
    congestion_income_eur: float
    areas: dict[str, AreaAccount]
    borders: dict[str, BorderAccount]
    cost_eur: float = 0.0
    shortage_mwh: float = 0.0
    shortage_avoided_mwh: float = 0.0
    unserved_elastic_mwh: float = 0.0
    added_bids: dict[str, BidAccount] = {}
    storage: dict[str, StorageAccount] = {}


class RunningSums:
    """The sums behind an account. Those of the quarter-hours add up to those of the run."""

    def __init__(self) -> None:
        self._own = np.zeros(4)
        self._areas: dict[str, Floats] = {}
        self._borders: dict[str, Floats] = {}
        self._savings_eur = 0.0
        # What each border's flow is worth at each of its two ends.
        self._worth_eur: dict[tuple[str, str, str], Floats] = {}
        self._savings_cents = 0
        self._settlement_cents: defaultdict[str, int] = defaultdict(int)
        self._income_cents: defaultdict[str, int] = defaultdict(int)
        self._cost_eur: dict[str, Floats] = {}
        self._cost_cents: defaultdict[str, int] = defaultdict(int)
        self._earnings = Earnings()

    def enter(self, block: Block) -> None:
        layout = block.layout
        hours = layout.period_s / 3600
        ends = np.array(layout.ends, np.intp).reshape(-1, 2)
        prices = block.cbmp[:, ends]
        priced = ~np.isnan(prices).any(axis=2)
        priced_mw, unpriced_mw = block.flow_mw * priced, block.flow_mw * ~priced

        exchanged_mwh = block.correction_mw.clip(0).sum() * hours
        self._own += (len(block.times), block.fallback.sum(), exchanged_mwh, block.netted_mw.sum() * hours)
        self._savings_eur += float(block.savings_eur_per_h.sum()) * hours
        flows = (*_both_ways(priced_mw), *_both_ways(unpriced_mw), block.congested * 3600)
        _add(self._borders, layout.borders, np.sum(flows, axis=1).T * hours)
        exports = (part for mw in (priced_mw, unpriced_mw) for part in _both_ways(_net_exports(mw, ends, block)))
        _add(self._areas, layout.areas, np.sum([*exports, *_volumes_and_values(block)], axis=1).T * hours)
        _add(self._cost_eur, layout.areas, block.cost_eur_per_h.sum(axis=0) * hours)
        self._earnings.enter(block.added, layout.period_s)
        names = [
            (name, layout.areas[a], layout.areas[b]) for name, (a, b) in zip(layout.borders, layout.ends, strict=True)
        ]
        _add(self._worth_eur, names, (priced_mw[:, :, None] * np.nan_to_num(prices)).sum(axis=0) * hours)

    def settle(self) -> Self:
        """Turn what was entered into cents: the exporter is paid at its CBMP, and the importer pays at its own."""
        for (border, source, sink), worth in self._worth_eur.items():
            received, paid = (round(eur * 100) for eur in worth.tolist())
            self._settlement_cents[source] += received
            self._settlement_cents[sink] -= paid
            self._income_cents[border] += paid - received
        self._savings_cents += round(self._savings_eur * 100)
        for name, eur in self._cost_eur.items():
            self._cost_cents[name] += round(float(eur) * 100)
        self._worth_eur, self._cost_eur, self._savings_eur = {}, {}, 0.0
        return self

    def absorb(self, settled: "RunningSums") -> None:
        self._own += settled._own
        self._savings_cents += settled._savings_cents
        for mine, theirs in ((self._areas, settled._areas), (self._borders, settled._borders)):
            _add(mine, theirs, theirs.values())
        for name, cents in settled._settlement_cents.items():
            self._settlement_cents[name] += cents
        for name, cents in settled._income_cents.items():
            self._income_cents[name] += cents
        for name, cents in settled._cost_cents.items():
            self._cost_cents[name] += cents
        self._earnings.absorb(settled._earnings)

    def account(self, start: float, end: float) -> Account:
        cycles, fallbacks, exchanged_mwh, netted_mwh = _energies(self._own)
        areas = {
            name: _area_account(sums, self._settlement_cents[name], self._cost_cents[name])
            for name, sums in self._areas.items()
        }
        return Account(
            utc(start),
            utc(end),
            int(cycles),
            int(fallbacks),
            exchanged_mwh,
            netted_mwh,
            self._savings_cents / 100,
            sum(self._settlement_cents.values()) / 100,
            sum(self._income_cents.values()) / 100,
            areas,
            {name: _border_account(sums, self._income_cents[name]) for name, sums in self._borders.items()},
            sum(self._cost_cents.values()) / 100,
            round(sum(area.shortage_mwh for area in areas.values()), 6),
            round(sum(area.shortage_avoided_mwh for area in areas.values()), 6) + 0.0,
            round(sum(area.unserved_elastic_mwh for area in areas.values()), 6),
            self._earnings.bids(),
            self._earnings.storage(),
        )


def _both_ways(mw: Floats) -> tuple[Floats, Floats]:
    return mw.clip(0), (-mw).clip(0)


def _net_exports(flow_mw: Floats, ends: Indices, block: Block) -> Floats:
    exports = np.zeros((len(block.layout.areas), len(block.times)))
    np.add.at(exports, ends[:, 0], flow_mw.T)
    np.subtract.at(exports, ends[:, 1], flow_mw.T)
    return exports.T


def _volumes_and_values(block: Block) -> list[Floats]:
    """The area's other figures in the order of its account, and for each mean price its weight and weighted price."""
    selected = _both_ways(block.selected_mw)
    priced = ~np.isnan(block.cbmp)
    figures = [*selected, priced * (abs(block.unsatisfied_mw) - abs(block.elastic_mw)).clip(0)]
    figures += (block.shortage_avoided_mw, abs(block.elastic_mw), block.without_bids * 3600, block.excluded * 3600)
    for mw in (abs(block.demand_mw - block.unsatisfied_mw), *selected):
        figures += (mw * priced, mw * np.nan_to_num(block.cbmp))
    return figures


def _area_account(sums: Floats, settlement_cents: int, cost_cents: int) -> AreaAccount:
    means = [round_eur(value / mwh) if mwh > 0 else None for mwh, value in sums[11:].reshape(3, 2).tolist()]
    figures: list[Any] = [
        *_energies(sums[:7]),
        *means,
        settlement_cents / 100,
        cost_cents / 100,
        *_energies(sums[7:11]),
    ]
    return AreaAccount(*figures)


def _border_account(sums: Floats, income_cents: int) -> BorderAccount:
    return BorderAccount(*[*_energies(sums), income_cents / 100])


def _energies(sums: Floats) -> list[float]:
    return [round(value, 6) + 0.0 for value in sums.tolist()]


def _add(sums: dict[Key, Floats], names: Iterable[Key], rows: Iterable[Floats]) -> None:
    for name, row in zip(names, rows, strict=True):
        sums[name] = sums.get(name, 0.0) + row
