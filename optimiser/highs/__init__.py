"""The one wrapper around HiGHS: lay a `Problem` out with arrays, then solve it as a `Model` or `search` it."""

from optimiser.highs.milp import Search, search
from optimiser.highs.model import DUAL_TOLERANCE, InfeasibleError, Model, OutOfTimeError
from optimiser.highs.problem import INF, Problem

__all__ = ["DUAL_TOLERANCE", "INF", "InfeasibleError", "Model", "OutOfTimeError", "Problem", "Search", "search"]
