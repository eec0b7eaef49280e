"""Scheduled and direct mFRR activation, after "MARI: Algorithm Design Principles, Clarifying Questions" (2018)."""

from optimiser.mfrr.case import Activation, Bid, Border, Case, GuaranteedVolume, Link, Need
from optimiser.mfrr.clearing import clear, compare
from optimiser.mfrr.reading import read_case
from optimiser.mfrr.result import Result
from optimiser.mfrr.succession import after

__all__ = [
    "Activation",
    "Bid",
    "Border",
    "Case",
    "GuaranteedVolume",
    "Link",
    "Need",
    "Result",
    "after",
    "clear",
    "compare",
    "read_case",
]
