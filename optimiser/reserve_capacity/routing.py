"""The least reservation for a selection of bids (2.2.1)."""

import numpy as np

from optimiser.arrays import Floats, Indices
from optimiser.control import Control
from optimiser.errors import SolveError
from optimiser.highs import search
from optimiser.reserve_capacity.formulation import Formulation
from optimiser.reserve_capacity.programme import Programme

_LIMIT_S = 10.0


def route(form: Formulation, programme: Programme, values: Floats, control: Control) -> Floats:
    """With the bids fixed: the least cost, then the least reservation, then the least flow.

    A line that costs nothing would otherwise carry loops and detours, and a line reserved for one direction would
    carry more of the other than anybody needs.
    """
    programme = programme.with_bounds(form.bids, values[form.bids], values[form.bids])
    values = _least(programme, values, control)
    # Capacity costs the same below and above a line's limit, so the LP may have raised a line that had room.
    spare_mw = np.minimum(values[form.raised], programme.upper[form.reserved] - values[form.reserved])
    values[form.reserved] += spare_mw
    values[form.raised] -= spare_mw
    costed = np.concatenate([form.penalties, form.raised, form.reserved[form.grid.lines.cost > 0]])
    programme = _capped(programme, costed, values)
    values = _least(programme.with_objective(form.czc), values, control)
    return least_flow(form, _capped(programme, form.czc, values), values, control)


def least_flow(form: Formulation, programme: Programme, values: Floats, control: Control) -> Floats:
    fixed = programme.with_bounds(form.bids, values[form.bids], values[form.bids])
    return _least(fixed.with_objective(form.flow), values, control)


def _capped(programme: Programme, columns: Indices, values: Floats) -> Programme:
    return programme.with_bounds(columns, programme.lower[columns], values[columns])


def _least(programme: Programme, values: Floats, control: Control) -> Floats:
    """A network flow takes milliseconds, and a result needs it even after a stop, so it has a clock of its own."""
    free = (programme.lower < programme.upper).nonzero()[0]
    values = np.clip(values, programme.lower, programme.upper)
    part = programme.restricted(free, values)
    start = values[free] if part.integer.any() else None
    found = search(part.model(), Control(_LIMIT_S, give_way=control.give_way), start=start)
    if found.values is None:
        raise SolveError("no flows were found for the selected bids")
    values[free] = part.tidy(found.values)
    return values
