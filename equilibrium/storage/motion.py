"""Prices and the motion of the stock within one regime, under arbitrage or under a peg.

Two clocks move the stock without a time step: `drain` is the time from a stock down to zero in
a crisis, and `fill` the time from zero up to it in abundance.
"""

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.interpolate import CubicSpline

from stockout.arrays import Floats

COLUMNS = ("crisis_price", "abundance_price", "outflow", "inflow", "drain_time", "fill_time")
CRISIS_PRICE, ABUNDANCE_PRICE, OUTFLOW, INFLOW, DRAIN, FILL = range(len(COLUMNS))


class Motion(ABC):
    """Functions of stocks from 0 to `top`. Prices are those of the market outside the store."""

    top: float

    @abstractmethod
    def at(self, column: int, stock: Any) -> Floats:
        """One of `COLUMNS`; at either end, its limit from within."""

    @abstractmethod
    def stock_at(self, clock: int, time: Any) -> Floats:
        """The inverse of the clock `DRAIN` or `FILL`, held between 0 and the top."""

    def advance(self, crisis: bool, stock: Any, duration: Any) -> Floats:
        """The stock after `duration` in an unchanged regime."""
        clock, sign = (DRAIN, -1) if crisis else (FILL, 1)
        return self.stock_at(clock, self.at(clock, stock) + sign * duration)


@dataclass(frozen=True)
class Pegged(Motion):
    """A constant price, hence constant speeds. With a top of 0, an economy without stocks."""

    top: float
    price: float
    outflow: float
    inflow: float

    def at(self, column: int, stock: Any) -> Floats:
        values = (self.price, self.price, self.outflow, self.inflow)
        if column in (DRAIN, FILL):
            return np.asarray(stock, dtype=float) / values[column - 2]
        return np.full(np.shape(stock), values[column])

    def stock_at(self, clock: int, time: Any) -> Floats:
        return np.clip(time * (self.outflow if clock == DRAIN else self.inflow), 0, self.top)


def position(stock: Any, depth: Any) -> Floats:
    """A coordinate from -1 (empty) to 1 (full) in which square-root ends are smooth."""
    return (np.sqrt(stock) - np.sqrt(depth)) / np.sqrt(stock + depth)


def share_at(place: Any) -> Floats:
    """The stock as a share of the top, at a `position`."""
    return ((place + np.sqrt(2 - place**2)) / 2) ** 2


class Tabulated(Motion):
    """Splines through nodes of a trajectory, which run from a stock of 0 upwards.

    Without a capacity the last node lies just below the top. Above it every column is linear in
    the depth, but for the fill clock, which grows like minus its logarithm.
    """

    def __init__(self, depth: Floats, columns: Floats, at_top: Floats) -> None:
        self.top, self._gap, self._at_top = float(depth[0]), float(depth[-1]), at_top
        self._last = columns[:, -1]
        places = position(self.top - depth, depth)
        self._splines = [_spline(places, column) for column in columns]
        self._inverses = {clock: _spline(columns[clock], places) for clock in (DRAIN, FILL)}
        self._e_fold = self._gap / self._last[INFLOW] if self._gap else 0.0

    def at(self, column: int, stock: Any) -> Floats:
        depth = self.top - np.asarray(stock, dtype=float)
        value = self._splines[column](position(stock, np.maximum(depth, self._gap)))
        if not self._gap or depth.min(initial=math.inf) >= self._gap:
            return value
        left = np.minimum(depth / self._gap, 1)
        if column == FILL:
            with np.errstate(divide="ignore"):
                return value - self._e_fold * np.log(left)
        return np.where(left < 1, left * value + (1 - left) * self._at_top[column], value)

    def stock_at(self, clock: int, time: Any) -> Floats:
        last = self._last[clock]
        stock = self.top * share_at(np.clip(self._inverses[clock](np.clip(time, 0, last)), -1, 1))
        beyond, depth = np.maximum(time - last, 0), 0.0
        if self._gap and clock == FILL:
            depth = self._gap * np.exp(-beyond / self._e_fold)
        elif self._gap:
            depth = np.maximum(self._gap - beyond * self._last[OUTFLOW], 0)
        return np.where(time <= 0, 0.0, np.where(time >= last, self.top - depth, stock))


def _spline(x: Floats, y: Floats) -> CubicSpline:
    """Leave out the nodes that rounding has merged."""
    rising = np.append(True, x[1:] > np.maximum.accumulate(x)[:-1])
    return CubicSpline(x[rising], y[rising])
