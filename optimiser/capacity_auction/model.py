"""The market's rules as rows of a MILP. Each offer has a column for the share of it that clears."""

from itertools import compress

import numpy as np

from optimiser.arrays import Indices, Mask
from optimiser.capacity_auction.book import Book
from optimiser.highs import Model, Problem

# At the default of 1e-6, an offer of 500 MW could pass for whole with half a kilowatt missing.
_FEASIBILITY = 1e-9
# These heuristics solve MILPs of their own, in which HiGHS does not look for the stop signal.
_NO_INNER_SEARCHES = {f"mip_heuristic_run_{name}": False for name in ("rins", "rens", "root_reduced_cost")}


def build(problem: Problem) -> Model:
    return Model(
        problem, mip_feasibility_tolerance=_FEASIBILITY, primal_feasibility_tolerance=_FEASIBILITY, **_NO_INNER_SEARCHES
    )


def require_locations(problem: Problem, book: Book, shares: Indices) -> None:
    """sum of mw x share over a location >= its required quantity"""
    for constraint in book.constraints:
        row = problem.rows(1, lower=constraint.required_mw)
        problem.terms(row, shares[constraint.members], book.mw[constraint.members])


def require_order(problem: Problem, book: Book, shares: Indices, live: Mask, gated: Mask) -> None:
    """share <= gate <= the share of each offer that must be full first

    A `gated` offer has a binary gate, and any other is its own. That is exact for an inflexible offer. For a flexible
    one behind an offer of its own unit it is enough when welfare is maximised, as the earlier offer costs no more.
    An offer that is not `live` is held at zero by its bounds, and needs no rows.
    """
    gates = shares.copy()
    gates[gated] = problem.columns(int(gated.sum()), upper=1, integer=True)
    _at_most(problem, shares[gated], gates[gated])
    afters = list(compress(book.after, live))
    counts = np.array([len(after) for after in afters], dtype=np.intp)
    _at_most(problem, np.repeat(gates[live], counts), shares[np.concatenate([np.empty(0, np.intp), *afters])])


def _at_most(problem: Problem, smaller: Indices, larger: Indices) -> None:
    rows = problem.rows(len(smaller), upper=0)
    problem.terms(rows, smaller)
    problem.terms(rows, larger, -1)
