"""The demand curve: straight lines between its corners, and worth nothing past its end."""

from collections.abc import Sequence
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike

from optimiser.arrays import Floats
from optimiser.capacity_auction.case import Point


class Demand:
    """`mw` and `price` are the corners, closed by a drop to zero. All methods work on whole arrays."""

    def __init__(self, points: Sequence[Point]) -> None:
        self.mw = np.array([point.mw for point in points] + [points[-1].mw], dtype=float)
        self.price = np.array([point.price for point in points] + [0.0], dtype=float)
        widths = np.diff(self.mw)
        slopes = np.divide(np.diff(self.price), widths, out=np.zeros_like(widths), where=widths > 0)
        self._slope = np.append(slopes, 0.0)
        self._area = np.append(0.0, np.cumsum(widths * (self.price[:-1] + self.price[1:]) / 2))

    def worth(self, mw: ArrayLike) -> Floats:
        """The area under the curve up to `mw`."""
        corner = np.maximum(np.searchsorted(self.mw, mw, side="right") - 1, 0)
        beyond = np.subtract(mw, self.mw[corner])
        return np.asarray(self._area[corner] + beyond * (self.price[corner] + self._slope[corner] * beyond / 2))

    def price_at(self, mw: ArrayLike) -> Floats:
        """The height of the curve, which is the lower end of a vertical drop."""
        corner = np.maximum(np.searchsorted(self.mw, mw, side="right") - 1, 0)
        return np.asarray(self.price[corner] + self._slope[corner] * np.subtract(mw, self.mw[corner]))

    def mw_at(self, price: ArrayLike) -> Floats:
        """How far the curve stays at or above `price`."""
        return self._crossing(price, "right")

    def mw_above(self, price: ArrayLike) -> Floats:
        """How far the curve stays strictly above `price`: the volume up to which buying at it adds welfare."""
        return self._crossing(price, "left")

    def _crossing(self, price: ArrayLike, side: Literal["left", "right"]) -> Floats:
        corners_above = np.searchsorted(-self.price, np.negative(price), side=side)
        corner = np.maximum(corners_above - 1, 0)
        slope = self._slope[corner]
        beyond = np.subtract(price, self.price[corner]) / np.where(slope < 0, slope, np.inf)
        return np.where(corners_above > 0, self.mw[corner] + beyond, 0.0)
