"""The pricing algorithm of 2.5 and chapter 4. Prices have the shape (zone, direction, hour)."""

from typing import NamedTuple

import numpy as np

from optimiser.arrays import Floats, Indices, Mask
from optimiser.errors import SolveError
from optimiser.highs import INF, Model, Problem
from optimiser.reserve_capacity.book import Book
from optimiser.reserve_capacity.grid import TOLERANCE_MW, Grid


class Trade(NamedTuple):
    """What is priced: volumes by point, flows by direction and line, and each line's limit."""

    accepted_mw: Floats
    flow_mw: Floats
    limit_mw: Floats


def price_floor(book: Book) -> float:
    return float(book.points.price.min(initial=0.0))


def find_prices(grid: Grid, book: Book, trade: Trade, congested: Mask) -> Floats:
    """The least payout, then prices nearest to the accepted bids, then the least sum, then the least sum of squares.

    They are rounded up to the cent, which keeps every bid in the money and every order between two prices.
    """
    problem = Problem()
    price, rules = _lay_out_rules(problem, grid, book, trade, congested)
    segments, slopes, rows = _distance_to_bids(problem, book, trade.accepted_mw, price)
    model = Model(problem)
    procured_mw = grid.by_zone(book.points.cell, trade.accepted_mw).ravel()
    for columns, costs in ((price, procured_mw), (segments, slopes), (price, np.ones(len(price)))):
        model.set_objective(columns, costs)
        model.solve()
        model.hold_optimum()
    least_sum = model.values()[price]

    # The segments only repeat the prices, and a QP is safer without them: keep just the range that they leave.
    floor = price_floor(book)
    lower = np.maximum(model.lower[price], floor + np.bincount(rows, model.lower[segments], len(price)))
    upper = np.minimum(model.upper[price], floor + np.bincount(rows, model.upper[segments], len(price)))
    face = Problem()
    _lay_out_rules(face, grid, book, trade, congested)
    squares = Model(face)
    squares.set_row_bounds(rules, model.row_lower[rules], model.row_upper[rules])
    squares.set_bounds(price, lower, np.clip(upper, lower, floor + (least_sum - floor).sum() + 1))
    prices = _least_squares(squares, price, least_sum) if len(rules) else least_sum
    return np.reshape(np.ceil(prices * 100 - 1e-3) / 100 + 0.0, grid.demand_mw.shape)


def _lay_out_rules(problem: Problem, grid: Grid, book: Book, trade: Trade, congested: Mask) -> tuple[Indices, Indices]:
    price = problem.columns(grid.demand_mw.size, price_floor(book))
    _across_lines(problem, grid, trade, congested, price)
    _in_the_money(problem, book, trade.accepted_mw, price)
    return price, np.arange(problem.row_count)


def spread_limits(trade: Trade, congested: Mask) -> tuple[Floats, Floats]:
    """The least and the most for P(importer) - P(exporter): >= 0 with a flow, and <= 0 without congestion.

    A line with no capacity ties no prices.
    """
    is_open = trade.limit_mw > TOLERANCE_MW
    return np.where(trade.flow_mw > TOLERANCE_MW, 0.0, -INF), np.where(is_open & ~congested, 0.0, INF)


def _across_lines(problem: Problem, grid: Grid, trade: Trade, congested: Mask, price: Indices) -> None:
    least, most = spread_limits(trade, congested)
    tied = (least > -INF) | (most < INF)
    rows = problem.rows(int(tied.sum()), least[tied], most[tied])
    problem.terms(rows, price[grid.lines.importer[tied]])
    problem.terms(rows, price[grid.lines.exporter[tied]], -1)


def _in_the_money(problem: Problem, book: Book, accepted_mw: Floats, price: Indices) -> None:
    """The sum of volume * (price - bid price) >= 0, over all hours of a block and all bids of a linked set."""
    points = (accepted_mw > 0).nonzero()[0]
    units, unit = np.unique(book.offers.unit[book.points.offer[points]], return_inverse=True)
    weight = accepted_mw[points] / np.bincount(unit, accepted_mw[points])[unit]
    rows = problem.rows(len(units), np.bincount(unit, weight * book.points.price[points]))
    problem.terms(rows[unit], price[book.points.cell[points]], weight)


def _distance_to_bids(
    problem: Problem, book: Book, accepted_mw: Floats, price: Indices
) -> tuple[Indices, Floats, Indices]:
    """The sum of |price - bid price| over accepted points, as the segments between those bids with their slopes.

    Returns the columns of the segments, the slopes and the cell of each. A price is the floor plus its segments.
    """
    floor, accepted = price_floor(book), accepted_mw > 0
    # Each cell's last segment has no end.
    cell = np.concatenate([book.points.cell[accepted], np.arange(len(price))])
    end = np.concatenate([book.points.price[accepted], np.full(len(price), INF)])
    order = np.lexsort((end, cell))
    cell, end = cell[order], end[order]
    passed = np.arange(len(cell)) - np.searchsorted(cell, cell)
    begin = np.where(passed == 0, floor, np.roll(end, 1))
    segments = problem.columns(len(cell), upper=end - begin)
    rows = problem.rows(len(price), floor, floor)
    problem.terms(rows, price)
    problem.terms(rows[cell], segments, -1)
    return segments, 2.0 * passed - (np.bincount(cell)[cell] - 1), cell


def _least_squares(model: Model, price: Indices, least_sum: Floats) -> Floats:
    model.set_hessian(price, price, 1.0)
    try:
        model.solve()
    except SolveError:
        # These prices meet every rule of the market already; only a last tie stays as the LP broke it.
        return least_sum
    return model.values()
