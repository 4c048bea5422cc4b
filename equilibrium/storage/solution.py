"""The storage model's equilibrium, to be read at any stock."""

import math
from dataclasses import dataclass
from typing import Any, get_args

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from equilibrium.storage import motion
from equilibrium.storage.motion import Motion
from equilibrium.storage.scenario import Regime, Scenario
from equilibrium.storage.stationary import (
    Stationary,
    log_flux,
)
from stockout import InputError
from stockout.arrays import Floats
from stockout.display import Displayed
from stockout.errors import suggest


@dataclass(frozen=True)
class Solution(Displayed):
    """The equilibrium, as `solve` returns it.

    Parameters
    ----------
    scenario : Scenario
        The economy.
    summary : Series
        The headline values; one that does not apply is NaN.
    motion : Motion
        Prices, and how the stock moves within a regime.
    law : Stationary
        The stationary distribution.
    capacity_binds : bool
        Whether storers would hold more if they could.
    residual : float
        The larger relative error of two identities that the method does not impose: the mass in
        abundance is Pr[A], and the cost of carrying a unit is paid for by stock-outs.
    converged : bool
        Whether the tolerance was met.
    """

    scenario: Scenario
    summary: pd.Series
    motion: Motion
    law: Stationary
    capacity_binds: bool
    residual: float
    converged: bool

    def results(self) -> dict[str, Any]:
        """What `stockout solve` prints.

        Returns
        -------
        dict
            `summary`, and the accuracy.
        """
        return self.summary.to_dict() | {"residual": self.residual, "converged": self.converged}

    @property
    def max_stock(self) -> float:
        """The top of the support: S*, a capacity that binds, or infinity under a peg."""
        return self.motion.top

    def table(self, stock: ArrayLike | None = None) -> pd.DataFrame:
        """Prices, speeds, clocks, densities and the distribution function, by stock.

        Parameters
        ----------
        stock : array_like, optional
            Units of the good; by default 201 levels, closer together near the ends.

        Returns
        -------
        DataFrame
            `drain_time` runs from the stock to zero in a crisis, and `fill_time` from zero to the
            stock in abundance.
        """
        if stock is None:
            last = self.max_stock if self.max_stock < math.inf else self.law.stock[-1] / 5
            stock = np.unique(last * np.minimum(motion.share_at(np.linspace(-1, 1, 201)), 1))
        stocks = self.check_stock(stock).ravel()
        columns = {name: self.motion.at(n, stocks) for n, name in enumerate(motion.COLUMNS)}
        columns["crisis_price"] = self.price(True, stocks)
        columns["abundance_price"] = self.price(False, stocks)
        law, stores = self.law, self.max_stock > 0
        logs = log_flux(self.scenario.parameters, columns["drain_time"], columns["fill_time"])
        flux = np.exp(law.log_flux_at_zero + logs) * stores
        for regime, speed in (("crisis", "outflow"), ("abundance", "inflow")):
            with np.errstate(divide="ignore", invalid="ignore"):
                density = flux / np.maximum(columns[speed], 0)
            at_top = 0.0 if self.summary["tail_exponent"] > 1 else math.inf
            columns[f"{regime}_density"] = np.where(np.isnan(density), at_top, density)
            columns[speed] = columns[speed] * stores
        below = law.empty + np.interp(stocks, law.stock, law.cumulative.sum(axis=0))
        columns["distribution"] = np.where(stocks < self.max_stock, np.minimum(below, 1), 1.0)
        return pd.DataFrame({"stock": stocks, **columns})

    def price(self, crisis: Any, stock: Floats) -> Floats:
        """The market price; with nothing to sell or no room to buy, the regime's own price.

        Parameters
        ----------
        crisis : bool or array of bool
            True in a crisis, False in abundance.
        stock : ndarray
            Units of the good.

        Returns
        -------
        ndarray
            The price in each state.
        """
        given, at = self.scenario.parameters, self.motion.at
        selling = np.where(stock > 0, at(motion.CRISIS_PRICE, stock), given.crisis_price)
        room = stock < self.max_stock
        buying = np.where(room, at(motion.ABUNDANCE_PRICE, stock), given.abundance_price)
        return np.where(crisis, selling, buying)

    def check_stock(self, stock: ArrayLike, name: str = "stock") -> Floats:
        """Refuse stocks outside the support, allowing for a top rounded to five digits.

        Parameters
        ----------
        stock : array_like
            Units of the good.
        name : str, default "stock"
            What an error calls them.

        Returns
        -------
        ndarray
            The stocks, none above `max_stock`.
        """
        stocks = np.asarray(stock, dtype=float)
        valid = np.isfinite(stocks) & (stocks >= 0) & (stocks <= self.max_stock * (1 + 5e-5))
        if not valid.all():
            raise InputError(
                f"{name} must lie between 0 and the maximum stock, {self.max_stock:.6g}, "
                f"but is {stocks[~valid].flat[0]:g}"
            )
        return np.minimum(stocks, self.max_stock)

    def start(self, regime: Regime | None = None, stock: float | None = None) -> tuple[bool, float]:
        """Check a starting state.

        Parameters
        ----------
        regime : {"abundance", "crisis"}, optional
            At time 0; by default the scenario's `path.regime`.
        stock : float, optional
            Units in store at time 0; by default the scenario's `path.stock`.

        Returns
        -------
        (bool, float)
            Whether it is a crisis, and the stock.
        """
        path = self.scenario.path
        if (regime := regime or path.regime) not in get_args(Regime):
            raise InputError(f"unknown regime '{regime}'; {suggest(str(regime), get_args(Regime))}")
        level, name = (path.stock, "path.stock") if stock is None else (stock, "stock")
        return regime == "crisis", float(self.check_stock(level, name))
