"""The 4-second aFRR cycle: CMO, imbalance netting, pricing and HVDC setpoints."""

from optimiser.activation.case import Case
from optimiser.activation.network import Network
from optimiser.activation.reading import read_case
from optimiser.activation.result import CycleResult
from optimiser.activation.snapshot import Snapshot
from optimiser.activation.solver import Solver, solve

__all__ = ["Case", "CycleResult", "Network", "Snapshot", "Solver", "read_case", "solve"]
