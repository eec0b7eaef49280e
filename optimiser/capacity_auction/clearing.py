"""One auction from case to result: price, initial clearing, either method, ties, checks and settlement."""

from msgspec.structs import replace

from optimiser.capacity_auction.book import Book, cut_short
from optimiser.capacity_auction.case import Case, Method
from optimiser.capacity_auction.checks import check
from optimiser.capacity_auction.exact import solve_exact
from optimiser.capacity_auction.interim import solve_interim
from optimiser.capacity_auction.result import Result
from optimiser.capacity_auction.settlement import cleared_volumes, compare, settle
from optimiser.capacity_auction.ties import settle_ties
from optimiser.capacity_auction.validation import validate
from optimiser.control import Control

ALLOWED_TIMEFRAME_S = 24 * 3600
"""Section 3.1."""


def clear(case: Case, control: Control | None = None) -> Result:
    """Clear an auction, or raise `InputError`.

    When `control` ends the run early, the result is the best solution so far and its `status` says so. It still
    keeps every rule of the market.
    """
    validate(case)
    control = (control or Control()).or_limit(ALLOWED_TIMEFRAME_S)
    control.report("clearing price")
    book = Book(case, control.give_way)
    if not case.compare:
        return _run(case, book, case.method, control)
    exact = _run(case, book, "exact", control.within(control.remaining_s / 2))
    interim = _run(case, book, "interim", control)
    return replace(exact if case.method == "exact" else interim, comparison=compare(exact, interim))


def _run(case: Case, book: Book, method: Method, control: Control) -> Result:
    solution = solve_exact(book, control, case.gap) if method == "exact" else solve_interim(book, case.n, control)
    schedule, settled = settle_ties(book, solution.schedule, control)
    status = solution.status if settled else cut_short(control)
    check(case, book.pricing, cleared_volumes(book, schedule))
    control.report("settlement")
    return settle(case, book, method, solution._replace(schedule=schedule, status=status))
