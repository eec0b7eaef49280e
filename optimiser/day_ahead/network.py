"""From the grid to the flow-based domain: PTDFs, shift keys and remaining available margins."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from optimiser.arrays import Floats, Indices, Mask
from optimiser.day_ahead.case import Branch, Case
from optimiser.day_ahead.validation import Flaw
from optimiser.errors import Fault, InputError

_NO_SENSITIVITY = 1e-9
_NEAR = 1e-3
_MOST_SENSITIVITY = 1e6
"""With positive reactances no PTDF is above 1. One this large is a rounding error divided by another."""


class Domain(NamedTuple):
    """Equation 9 as `weights @ net_positions <= room`, a row for each direction of each critical branch.

    Net positions sum to zero, so a row's PTDFs may be shifted by a constant. Here they are centred, which removes
    the slack bus from the problem, and divided by `scale` so that the largest is 1.
    """

    weights: Floats
    room: Floats
    scale: Floats
    branches: list[str]
    forward: Mask

    def excess(self, net_positions: Floats) -> tuple[Indices, Floats]:
        """The rows that come near their limit in any period, and by how much they pass it in each."""
        least, most = net_positions.min(axis=1), net_positions.max(axis=1)
        reach = self.weights @ ((most + least) / 2) + np.abs(self.weights) @ ((most - least) / 2)
        near = (reach > self.room - _NEAR).nonzero()[0]
        return near, self.weights[near] @ net_positions - self.room[near, None]


def nodal_ptdf(case: Case) -> Floats:
    """The flow on each branch (row) for one unit put in at each bus (column) and taken out at the slack bus."""
    return _dc_flows(case, np.eye(len(case.buses)))


def zonal_ptdf(case: Case) -> Floats:
    """Equation 12, A[f, z] = sum of A[f, i] * GSK[i, z], with a column for each of `case.zones`.

    The shift keys go in as injections, so the nodal matrix is never formed.
    """
    return _dc_flows(case, shift_keys(case))


def shift_keys(case: Case) -> Floats:
    """Each bus's (row) share of its zone's (column) net position."""
    column = {zone: index for index, zone in enumerate(case.zones)}
    keys = np.zeros((len(case.buses), len(column)))
    keys[np.arange(len(keys)), [column[bus.zone] for bus in case.buses]] = [bus.gsk for bus in case.buses]
    shares: Floats = keys / keys.sum(axis=0)
    return shares


def margins(branches: Sequence[Branch]) -> Floats:
    """Equation 11, RAM = s_nom - fav - frm -+ f_ref: a row for each branch, forwards and backwards."""
    capacity = np.array([branch.s_nom - branch.fav - branch.frm for branch in branches])
    reference = np.array([branch.f_ref for branch in branches])
    return np.stack([capacity - reference, capacity + reference], axis=1)


def raised_margins(case: Case) -> Iterator[str]:
    """A warning for each negative RAM, which `flow_based_domain` takes as zero."""
    ram = margins(case.branches)
    for index, side in np.argwhere(ram < -1e-9):
        if (branch := case.branches[index]).critical:
            direction = "backward" if side else "forward"
            yield f"branch {branch.id}: its {direction} RAM of {ram[index, side]:g} is raised to zero"


def cancelling_reactances(case: Case) -> Flaw | None:
    """The first negative reactance of a valid case, if its grid has no DC power flow."""
    if negative := [row for row, branch in enumerate(case.branches) if branch.x < 0]:
        try:
            zonal_ptdf(case)
        except InputError as error:
            return Flaw("branches", negative[0], "x", error.faults[0].cause, error.faults[0].remedy)
    return None


def flow_based_domain(case: Case) -> Domain:
    """The limits that trade between zones can load."""
    ptdf = zonal_ptdf(case)
    ptdf -= ptdf.mean(axis=1, keepdims=True)
    scale = np.abs(ptdf).max(axis=1)
    critical = np.array([branch.critical for branch in case.branches], dtype=bool)
    kept = (critical & (scale > _NO_SENSITIVITY)).nonzero()[0].repeat(2)
    side = np.arange(len(kept)) % 2
    weights = ptdf[kept] / (scale[kept] * (1 - 2 * side))[:, None]
    weights[np.abs(weights) < _NO_SENSITIVITY] = 0
    room = margins(case.branches).clip(min=0)[kept, side] / scale[kept]
    return Domain(weights, room, scale[kept], [case.branches[index].id for index in kept], side == 0)


def _dc_flows(case: Case, injections: Floats) -> Floats:
    """Solve B angles = injections with the slack bus's angle at zero; a flow is its angle difference over x."""
    position = {bus.id: index for index, bus in enumerate(case.buses)}
    start = np.array([position[branch.bus0] for branch in case.branches], dtype=np.intp)
    end = np.array([position[branch.bus1] for branch in case.branches], dtype=np.intp)
    susceptance = 1 / np.array([branch.x for branch in case.branches])
    matrix = _susceptance_matrix(len(position), start, end, susceptance)
    slack = next(index for index, bus in enumerate(case.buses) if bus.slack)
    matrix[slack, :] = matrix[:, slack] = injections[slack] = 0
    matrix[slack, slack] = 1
    try:
        angles = np.linalg.solve(matrix, injections)
    except np.linalg.LinAlgError:
        angles = np.full(injections.shape, np.nan)
    flows: Floats = (angles[start] - angles[end]) * susceptance[:, None]
    if not np.abs(flows).max(initial=0) < _MOST_SENSITIVITY:
        cause = "negative and positive reactances cancel, so the grid has no DC power flow"
        raise InputError(Fault("branches, column x", cause, "check the negative ones"))
    return flows


def _susceptance_matrix(size: int, start: Indices, end: Indices, susceptance: Floats) -> Floats:
    matrix = np.zeros((size, size))
    for here, there in ((start, end), (end, start)):
        # Unlike `+=`, `add.at` adds up parallel branches.
        np.add.at(matrix, (here, here), susceptance)
        np.add.at(matrix, (here, there), -susceptance)
    return matrix
