"""The SEM capacity auction, by its Interim Auction Solution Methodology (IASM2223T-4) or exactly."""

from optimiser.capacity_auction.case import Case
from optimiser.capacity_auction.clearing import clear
from optimiser.capacity_auction.reading import read_case
from optimiser.capacity_auction.result import Result

__all__ = ["Case", "Result", "clear", "read_case"]
