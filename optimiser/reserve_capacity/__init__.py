"""The Nordic reserve capacity market, after "NMMS clearing algorithm", documentation v1.0."""

from optimiser.reserve_capacity.case import Case
from optimiser.reserve_capacity.clearing import clear
from optimiser.reserve_capacity.reading import parse_case, read_case
from optimiser.reserve_capacity.result import Result, failed

__all__ = ["Case", "Result", "clear", "failed", "parse_case", "read_case"]
