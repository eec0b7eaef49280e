"""Which exchanges are congested, by direction and line: approximately (2.3) and in full (2.4)."""

from dataclasses import replace

import numpy as np

from optimiser.arrays import Floats, Indices, Mask
from optimiser.highs import INF, OutOfTimeError
from optimiser.reserve_capacity.formulation import Formulation
from optimiser.reserve_capacity.grid import TOLERANCE_MW
from optimiser.reserve_capacity.parts import TOLERANCE_EUR
from optimiser.reserve_capacity.programme import Programme
from optimiser.reserve_capacity.routing import least_flow
from optimiser.reserve_capacity.searching import minimise
from optimiser.reserve_capacity.steps import Run, Solved

MARKUP_EUR_PER_MW = 0.1
RESOLVE_LIMIT_S = 60.0


def capacity_mw(form: Formulation, allocation: Floats) -> Floats:
    """Each line's limit, after any fallback."""
    return form.grid.lines.capacity_mw + allocation[form.raised]


def approximate_congestion(form: Formulation, flow_mw: Floats, limit_mw: Floats) -> Mask:
    """Uncongested only if 0 < flow < CZC."""
    return ((flow_mw < TOLERANCE_MW) & (limit_mw > TOLERANCE_MW)) | full_exchanges(form, flow_mw, limit_mw)


def full_exchanges(form: Formulation, flow_mw: Floats, limit_mw: Floats) -> Mask:
    """The exchanges on open lines that have no room for more, or for another `czcStep`."""
    room_mw = form.config.czc_step - TOLERANCE_MW if form.config.czc_step else TOLERANCE_MW
    return (limit_mw - flow_mw < room_mw) & (limit_mw > TOLERANCE_MW)


def full_in_transit(form: Formulation, flow_mw: Floats, limit_mw: Floats) -> Mask:
    """The full exchanges that another could carry on from, or feed. The way back does not count."""
    lines, size = form.grid.lines, form.grid.demand_mw.size
    is_open = np.broadcast_to(limit_mw > TOLERANCE_MW, flow_mw.shape)
    exporters, importers = lines.exporter[is_open], lines.importer[is_open]
    onward = np.bincount(exporters, minlength=size)[lines.importer]
    feeding = np.bincount(importers, minlength=size)[lines.exporter]
    has_way_back = np.isin(lines.importer * size + lines.exporter, exporters * size + importers)
    return full_exchanges(form, flow_mw, limit_mw) & (np.maximum(onward, feeding) > has_way_back)


def full_congestion(run: Run, selection: Solved, limit_mw: Floats) -> tuple[Mask, list[int]]:
    """Solve step 2 again for each connection in turn. Raises `OutOfTimeError` if one of them does not finish.

    Each search covers only the parts that its connection touches, and its gap is a share of their cost alone.
    Also gives one line of each connection whose search ended within the gap but short of a proof.
    """
    lines = run.form.grid.lines
    connection = np.where(limit_mw > TOLERANCE_MW, lines.zone_out * len(run.form.grid.zones.ids) + lines.zone_in, -1)
    connections = np.unique(connection[connection >= 0])
    congested = np.zeros(run.form.flow.shape, dtype=bool)
    undecided = []
    for number, each in enumerate(connections, 1):
        opened = (connection == each).nonzero()[0]
        stage = f"step 4, congestion {number} of {len(connections)}"
        congested[:, opened], proved = _wants_more(run, selection, opened, np.empty(0, np.intp), stage)
        if not proved:
            undecided.append(int(opened[0]))
    return congested, undecided


def transit_congestion(run: Run, selection: Solved, suspects: Mask) -> tuple[Mask, list[int]]:
    """Which of some full exchanges are congested once reserve may travel on, and the lines left without a proof.

    They are all freed at once, as two full lines in a row each make the other useless, and every other line may be
    reserved up to its capacity. Those found congested are closed again, so that a parallel way gets its turn.
    """
    lines = run.form.grid.lines
    congested, proved = np.zeros(suspects.shape, dtype=bool), True
    while len(opened := np.flatnonzero((suspects & ~congested).any(axis=0))):
        others = np.setdiff1d(np.isin(lines.hour, lines.hour[opened]).nonzero()[0], opened)
        outgrown, proved = _wants_more(run, selection, opened, others, "step 4, congestion in transit")
        found = outgrown & (suspects & ~congested)[:, opened]
        if not found.any():
            break
        congested[:, opened] |= found
    _, firsts = np.unique(np.stack([lines.zone_out[opened], lines.zone_in[opened]]), axis=1, return_index=True)
    return congested, [] if proved else opened[firsts].tolist()


def _touched(form: Formulation, programme: Programme, values: Floats, columns: Indices) -> Indices:
    """The free columns that the rules tie to these. The requirement cut is no rule, and spans unconnected zones."""
    _, cut_rows, _ = form.requirement
    free = (programme.lower < programme.upper).nonzero()[0]
    label = programme.with_row_bounds(cut_rows, -INF, INF).restricted(free, values).part_of_each_column()
    return free[np.isin(label, label[np.isin(free, columns)])]


def _wants_more(run: Run, selection: Solved, opened: Indices, onward: Indices, stage: str) -> tuple[Mask, bool]:
    """Where the flow outgrows the reservation, if more CZC at the markup lowers the objective; and if that is sure.

    The `onward` lines may be reserved further as well, but within their capacity and at their own cost.
    """
    form, before = run.form, selection.values
    if run.control.over():
        raise OutOfTimeError(stage)
    extra, spare = form.raised[opened], form.reserved[onward]
    programme = selection.programme.with_bounds(extra, before[extra], INF).with_costs(extra, MARKUP_EUR_PER_MW)
    programme = programme.with_bounds(spare, before[spare], form.programme.upper[spare])
    programme = programme.with_costs(spare, form.programme.cost[spare])
    touched = _touched(form, programme, before, extra)
    goal = replace(run.goal(stage), prove_small=True)
    outcome = minimise(programme, goal, run.control.within(RESOLVE_LIMIT_S), before, only=touched)
    if outcome.values is None or not outcome.reached:
        raise OutOfTimeError(stage)
    after = outcome.values
    if programme.cost @ (before - after) < TOLERANCE_EUR or (after - before)[extra].max() < TOLERANCE_MW:
        return np.zeros((2, len(opened)), dtype=bool), outcome.proved
    after = least_flow(form, programme.with_bounds(form.czc, after[form.czc], after[form.czc]), after, run.control)
    reserved_mw = before[form.reserved[opened]] + before[extra]
    return form.flow_mw(after)[:, opened] > reserved_mw + TOLERANCE_MW, outcome.proved
