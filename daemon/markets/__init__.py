"""The four clearings behind one small interface, which the command line, the jobs and the HTTP routes share."""

import importlib
from collections.abc import Callable
from dataclasses import dataclass
from datetime import datetime
from pathlib import Path
from typing import Any, Concatenate, Generic, TypeVar

from optimiser.control import Control
from optimiser.files.writing import pretty_json

Case = TypeVar("Case")
Result = TypeVar("Result")

Summary = dict[str, float | int | str | None]

MARKET_NAMES = ("reserve-capacity", "day-ahead", "capacity-auction", "mfrr")


@dataclass(frozen=True)
class Market(Generic[Case, Result]):
    """One clearing, from the user's files to the files of its result."""

    read: Callable[Concatenate[Path, ...], Case]
    """Read and validate a case, with any options of the market's own as keywords; raises `InputError`."""
    clear: Callable[[Case, Control], Result]
    """Raises `SolveError` if there is nothing to show."""
    summarise: Callable[[Result], Summary]
    """A few headline figures."""
    files: Callable[[Case, Result], dict[str, bytes]]
    """What a result folder holds beside `result.json`, by relative path."""
    failure: Callable[[Result], str | None] = lambda _: None
    """Why a result holds no solution, for a market whose format reports that in the result."""
    inputs: Callable[[Path], list[Path]] = lambda path: [path]
    """The files or folders that `read` opens for this path."""
    error_files: Callable[[Exception, Case | None], dict[str, bytes]] = lambda _error, _case: {}
    """What the folder holds if `read` or `clear` raises, for a market whose format describes errors."""
    for_delivery: Callable[[Case, datetime], Case] = lambda case, _start: case
    """The case as a job clears it for the quarter-hour that starts then."""

    def result_files(self, case: Case, result: Result) -> dict[str, bytes]:
        return {"result.json": pretty_json(result)} | self.files(case, result)


def load_market(name: str) -> Market[Any, Any]:
    """Import the market of one of `MARKET_NAMES`."""
    market: Market[Any, Any] = importlib.import_module(f"{__name__}.{name.replace('-', '_')}").MARKET
    return market
