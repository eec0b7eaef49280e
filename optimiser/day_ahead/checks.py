"""A result against the market's rules, before anyone sees it."""

import numpy as np

from optimiser.arrays import Floats, Mask
from optimiser.day_ahead.blocks import Outcome
from optimiser.day_ahead.book import Book
from optimiser.day_ahead.income import IncomeConditions
from optimiser.day_ahead.network import Domain
from optimiser.day_ahead.reserves import Purchase
from optimiser.errors import SolveError


def check_energy(book: Book, domain: Domain, conditions: IncomeConditions, outcome: Outcome) -> None:
    volume = 1e-5 + 1e-10 * book.quantity.sum(axis=0).max()
    price = 1e-4 + 1e-9 * np.abs(outcome.prices.zonal).max()
    _check_volumes(book, domain, outcome, volume)
    _check_prices(book, domain, outcome, volume, price)
    loss = -book.blocks.surplus(outcome.prices.zonal) / np.abs(book.blocks.injection).sum(axis=1)
    _never(loss[outcome.accepted] > price, "a block is accepted at a loss")
    if violator := conditions.worst_violator(outcome):
        raise SolveError(f"the result breaks a rule: unit {violator[1].unit} misses its minimum income")


def check_reserve(purchase: Purchase) -> None:
    offers, accepted = purchase.offers, purchase.accepted
    volume = 1e-6 + 1e-10 * purchase.required.max(initial=0)
    bought = np.zeros(purchase.required.shape)
    np.add.at(bought, offers.zone, accepted)
    left = offers.quantity - accepted
    _never((accepted < 0) | (left < -volume), "reserve is bought beyond an offer")
    _never(np.abs(bought + purchase.shortfall - purchase.required) > volume, "reserve does not match its requirement")
    wanted = (offers.price < purchase.price[offers.zone]) | (purchase.shortfall[offers.zone] > volume)
    _never(wanted & (left > volume), "a reserve offer is passed over")


def _check_volumes(book: Book, domain: Domain, outcome: Outcome, volume: float) -> None:
    supply, net_positions = outcome.supply, outcome.net_positions
    _never(~((supply >= 0) & (supply <= book.quantity)), "an order is accepted beyond its quantity")
    injected = book.by_zone(supply - book.quantity * ~book.sells[:, None])
    np.add.at(injected, book.blocks.zone[outcome.accepted], book.blocks.injection[outcome.accepted])
    _never(np.abs(injected - net_positions) > volume, "a net position is not what its zone sells less what it buys")
    _never(np.abs(net_positions.sum(axis=0)) > volume, "a period is out of balance")
    _never(np.minimum(*book.gradients.room(supply)) < -volume, "a load gradient is exceeded")
    _never(domain.weights @ net_positions - domain.room[:, None] > volume, "a branch is loaded beyond its RAM")


def _check_prices(book: Book, domain: Domain, outcome: Outcome, volume: float, price: float) -> None:
    zonal, shadow, _ = outcome.prices
    _never(~np.isfinite(zonal), "a price is not a number")
    balance_dual = zonal + domain.weights.T @ shadow
    _never(np.ptp(balance_dual, axis=0) > price, "prices differ by more than congestion explains")
    spare = domain.room[:, None] - domain.weights @ outcome.net_positions
    _never((shadow > price) & (spare > volume), "a branch with room has a shadow price")

    margin = (zonal[book.zone] - book.price) * ~_at_a_gradient(book, outcome.supply, volume)
    _never((margin > price) & (outcome.supply < book.quantity - volume), "an order is on the wrong side of its price")
    _never((margin < -price) & (outcome.supply > volume), "an order is on the wrong side of its price")


def _at_a_gradient(book: Book, supply: Floats, volume: float) -> Mask:
    tight = np.pad(np.minimum(*book.gradients.room(supply)) <= volume, ((0, 0), (1, 1)))
    held = np.zeros(supply.shape, dtype=bool)
    held[book.gradients.rows] = tight[:, 1:] | tight[:, :-1]
    return held


def _never(broken: Mask, rule: str) -> None:
    if broken.any():
        raise SolveError(f"the result breaks a rule: {rule}")
