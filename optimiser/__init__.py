"""The core: balancing mathematics with no sockets and no event loop."""

from optimiser.control import Control, Progress
from optimiser.errors import Fault, InputError, SolveError

__all__ = ["Control", "Fault", "InputError", "Progress", "SolveError"]
