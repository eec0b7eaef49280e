"""The one wrapper around HiGHS: lay a `Problem` out with arrays, then solve it as a `Model` or `search` it.

It is for the project's own use, so it has no `__all__`. It takes care of these traps:

- For an LP or QP, `time_limit` counts all runs of an instance.
- The QP solver needs a regularisation of 1e-12, finite bounds, a row, and values well above its tolerances. A new
  instance does not rescue it; another unit does.
- Unless it is given a feasible point and its basis (`qp_allow_hot_start`), the QP solver builds a second instance to
  find one.
- After a bad status from an LP, only a new instance is a cold start.
- Each calling thread has one scheduler, and a run that asks for another number of workers fails. It is reset around
  each of our runs, so the calling program may use HiGHS with any number.
- `run()` releases the GIL, and instances in separate threads are safe with `threads=1`. Callbacks take the GIL, so the
  cycle's models have none.
- A MILP's interrupt flag keeps its value between calls, and any edit of the model drops a start.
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
