"""Solve the storage model: under arbitrage, under a peg, or where storing does not pay."""

import math
import warnings
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy.optimize import brentq

from equilibrium.storage import motion
from equilibrium.storage.motion import Motion, Pegged
from equilibrium.storage.scenario import Parameters, Scenario
from equilibrium.storage.solution import Solution
from equilibrium.storage.stationary import (
    Stationary,
    log_flux,
    pegged_nodes,
    stationary_law,
    tabulate,
)
from equilibrium.storage.supply import ExcessSupply, Speeds, speeds_of
from equilibrium.storage.trajectory import Arbitrage
from stockout import NoSolutionError, StockoutWarning
from stockout.arguments import check_first_argument

TOLERANCE = 1e-6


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
    """Find the equilibrium prices and the stationary distribution of stocks.

    Parameters
    ----------
    scenario : Scenario
        The economy.
    crisis_supply, abundance_supply : callable, optional
        An increasing function of the price, in place of that regime's linear excess supply. It must
        be zero at the regime's price in the scenario.

    Returns
    -------
    Solution
        Its `table` gives prices and densities by stock.

    Examples
    --------
    >>> from equilibrium.storage import Scenario, solve
    >>> round(solve(Scenario()).results()["max_stock"], 2)
    7.8
    """
    check_first_argument(scenario, Scenario, "solve")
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
