"""The one wrapper around HiGHS: lay a `Problem` out with arrays, then solve it as a `Model` or `search` it."""

from optimiser.highs.instance import InfeasibleError, OutOfTimeError
from optimiser.highs.milp import Search, search
from optimiser.highs.model import DUAL_TOLERANCE, Model
from optimiser.highs.problem import INF, Problem
from optimiser.highs.squares import LeastSquares

__all__ = [
    "DUAL_TOLERANCE",
    "INF",
    "InfeasibleError",
    "LeastSquares",
    "Model",
    "OutOfTimeError",
    "Problem",
    "Search",
    "search",
]
