"""Solve the storage model, and read its equilibrium at any stock."""

import math
import warnings
from dataclasses import dataclass
from typing import Any, get_args

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy.optimize import brentq

from equilibrium.storage import motion
from equilibrium.storage.motion import Motion, Pegged
from equilibrium.storage.scenario import Parameters, Regime, Scenario
from equilibrium.storage.stationary import (
    Stationary,
    log_flux,
    pegged_nodes,
    stationary_law,
    tabulate,
)
from equilibrium.storage.supply import ExcessSupply, Speeds, speeds_of
from equilibrium.storage.trajectory import Arbitrage
from stockout import InputError, NoSolutionError, StockoutWarning
from stockout.arrays import Floats
from stockout.errors import suggest

TOLERANCE = 1e-6


@dataclass(frozen=True)
class Solution:
    """The equilibrium. `summary` holds its headline values; one that does not apply is NaN.

    `residual` is the larger relative error of two identities that the method does not impose:
    the mass in abundance is Pr[A], and the cost of carrying a unit is paid for by stock-outs.
    """

    scenario: Scenario
    summary: pd.Series
    motion: Motion
    law: Stationary
    capacity_binds: bool
    residual: float
    converged: bool

    @property
    def max_stock(self) -> float:
        """The top of the support: S*, a capacity that binds, or infinity under a peg."""
        return self.motion.top

    def table(self, stock: ArrayLike | None = None) -> pd.DataFrame:
        """Prices, speeds, clocks, densities and the distribution function, by stock.

        `drain_time` runs from the stock to zero in a crisis, and `fill_time` from zero to the
        stock in abundance. The default is 201 stocks, closer together near the ends.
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
        """The market price; with nothing to sell or no room to buy, the regime's own price."""
        given, at = self.scenario.parameters, self.motion.at
        selling = np.where(stock > 0, at(motion.CRISIS_PRICE, stock), given.crisis_price)
        room = stock < self.max_stock
        buying = np.where(room, at(motion.ABUNDANCE_PRICE, stock), given.abundance_price)
        return np.where(crisis, selling, buying)

    def check_stock(self, stock: ArrayLike, name: str = "stock") -> Floats:
        """Refuse stocks outside the support, allowing for a top rounded to five digits."""
        stocks = np.asarray(stock, dtype=float)
        valid = np.isfinite(stocks) & (stocks >= 0) & (stocks <= self.max_stock * (1 + 5e-5))
        if not valid.all():
            raise InputError(
                f"{name} must lie between 0 and the maximum stock, {self.max_stock:.6g}, "
                f"but is {stocks[~valid].flat[0]:g}"
            )
        return np.minimum(stocks, self.max_stock)

    def start(self, regime: Regime | None = None, stock: float | None = None) -> tuple[bool, float]:
        """A checked state as (in crisis, stock); by default the scenario's starting state."""
        path = self.scenario.path
        if (regime := regime or path.regime) not in get_args(Regime):
            raise InputError(f"unknown regime '{regime}'; {suggest(str(regime), get_args(Regime))}")
        level, name = (path.stock, "path.stock") if stock is None else (stock, "stock")
        return regime == "crisis", float(self.check_stock(level, name))


@dataclass(frozen=True)
class _Case:
    """What sets an equilibrium under arbitrage, a peg or no storage apart."""

    motion: Motion
    law: Stationary
    capacity_binds: bool
    values: dict[str, float]


def solve(
    scenario: Scenario,
    *,
    crisis_supply: ExcessSupply | None = None,
    abundance_supply: ExcessSupply | None = None,
) -> Solution:
    """The equilibrium and its stationary distribution.

    An increasing function of the price may replace either regime's linear excess supply. It must
    be zero at that regime's price in the scenario.
    """
    given = scenario.parameters
    speeds = speeds_of(given, crisis_supply, abundance_supply)
    if given.price_peg is not None:
        found = _under_peg(given, speeds, given.price_peg)
    elif given.break_even >= given.ceiling * (1 - 1e-12) or given.capacity == 0:
        found = _without_stocks(given)
    else:
        found = _under_arbitrage(Arbitrage(given, speeds))
    summary = _summarise(given, found)
    residual = _residual(given, found.law, summary)
    if not residual < 1e-2:
        raise NoSolutionError(
            f"the stationary distribution misses its identities by {residual:.2g}; "
            "bring the rates, slopes and prices closer in scale"
        )
    if residual > TOLERANCE:
        message = f"the stationary distribution is accurate only to {residual:.2g}"
        warnings.warn(message, StockoutWarning, stacklevel=2)
    converged = residual <= TOLERANCE
    return Solution(
        scenario, summary, found.motion, found.law, found.capacity_binds, residual, converged
    )


def _under_arbitrage(arbitrage: Arbitrage) -> _Case:
    given, trajectory = arbitrage.given, arbitrage.from_saddle()
    top = free = float(trajectory.y[2, -1])
    values = {"unconstrained_stock": free}
    if given.capacity is not None and given.capacity < free * (1 - 1e-9):
        top, trajectory = given.capacity, arbitrage.from_capacity(given.capacity, free)
        values["scarcity_rent"] = given.crisis_rate * trajectory.y[0, 0]
    else:
        saddle = arbitrage.saddle
        values["tail_exponent"] = saddle.tail_exponent
        values["crisis_price_slope"] = -saddle.crisis_slope
        values["abundance_price_slope"] = -saddle.abundance_slope
    crisis, abundance = arbitrage.room, trajectory.y[1, -1]
    values["stockout_carry"] = (
        arbitrage.carry + given.interest_rate * crisis + given.recovery_rate * (crisis - abundance)
    )
    nodes, table = tabulate(arbitrage, trajectory, top)
    return _Case(table, stationary_law(given, nodes), top < free, values)


def _without_stocks(given: Parameters) -> _Case:
    still = Pegged(0.0, given.abundance_price, 1.0, 1.0)  # the speeds never apply
    rent = given.crisis_rate * max(given.ceiling - given.break_even, 0)
    binds = rent > 0 and given.capacity == 0
    values = {"scarcity_rent": rent} if binds else {"unconstrained_stock": 0.0}
    return _Case(still, stationary_law(given, pegged_nodes(given, still)), binds, values)


def _under_peg(given: Parameters, speeds: Speeds, price: float) -> _Case:
    def flows(at: float) -> tuple[float, float]:
        return speeds.outflow(given.crisis_price - at), speeds.inflow(at - given.abundance_price)

    def mean_flow(at: float) -> float:
        outflow, inflow = flows(at)
        return given.recovery_rate * inflow - given.crisis_rate * outflow

    critical = brentq(mean_flow, given.abundance_price, given.crisis_price, xtol=1e-20)
    if given.capacity is None and price >= critical * (1 - 1e-12):
        raise NoSolutionError(
            f"no stationary distribution: at a peg of {price:g} the stock grows without bound; set "
            f"parameters.price_peg below {critical:.6g}, or set parameters.capacity"
        )
    peg = Pegged(math.inf if given.capacity is None else given.capacity, price, *flows(price))
    decay = -float(log_flux(given, 1 / peg.outflow, 1 / peg.inflow))
    law = stationary_law(given, pegged_nodes(given, peg))
    values = {"decay_rate": decay, "critical_peg": critical}
    return _Case(peg, law, given.capacity is not None, values)


def _summarise(given: Parameters, found: _Case) -> pd.Series:
    top, law = found.motion.top, found.law
    optional = (
        "unconstrained_stock tail_exponent crisis_price_slope abundance_price_slope "
        "stockout_carry decay_rate critical_peg"
    )
    rent = found.values.get("scarcity_rent", 0.0)
    values: dict[str, Any] = {
        "max_stock": top,
        "stockout_probability": law.empty,
        "full_probability": law.full * found.capacity_binds,
        **law.means,
        "drain_time": found.motion.at(motion.DRAIN, top),
        "fill_time": found.motion.at(motion.FILL, top),
        "storage_price": given.storage_cost + rent,
        "scarcity_rent": rent,
    }
    values |= dict.fromkeys(optional.split(), math.nan) | found.values
    return pd.Series({name: float(value) for name, value in values.items()}, name="summary")


def _residual(given: Parameters, law: Stationary, summary: pd.Series) -> float:
    share = given.abundance_share
    errors = [abs(law.cumulative[1, -1] + law.full - share) / min(share, 1 - share)]
    if not math.isnan(summary["stockout_carry"]):
        wedge = given.injection_cost * share - given.release_cost * (1 - share)
        cost = given.interest_rate * (summary["mean_price"] + wedge) + given.storage_cost
        cost += summary["scarcity_rent"] * summary["full_probability"]
        errors.append(abs(summary["stockout_carry"] * law.empty / cost - 1))
    return float(np.max(errors))
