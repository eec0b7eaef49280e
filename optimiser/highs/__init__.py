"""The one wrapper around HiGHS: lay a `Problem` out with arrays, then solve it as a `Model` or `search` it.

It is for the project's own use, so it has no `__all__`.
"""

from optimiser.highs.instance import InfeasibleError as InfeasibleError
from optimiser.highs.instance import OutOfTimeError as OutOfTimeError
from optimiser.highs.milp import Search as Search
from optimiser.highs.milp import search as search
from optimiser.highs.model import DUAL_TOLERANCE as DUAL_TOLERANCE
from optimiser.highs.model import Model as Model
from optimiser.highs.problem import INF as INF
from optimiser.highs.problem import Problem as Problem
from optimiser.highs.squares import LeastSquares as LeastSquares
