"""The core: balancing mathematics with no sockets and no event loop."""

from optimiser.errors import Fault, InputError, SolveError

__all__ = ["Fault", "InputError", "SolveError"]
