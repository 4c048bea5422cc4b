"""Solve the inventory model, and follow its continuum along paths of productivity."""

import warnings
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from equilibrium.inventory.collocation import TOLERANCE, Policy, solve_policy
from equilibrium.inventory.markets import Market, RetailMarket, VarietyMarket
from equilibrium.inventory.scenario import Scenario
from equilibrium.inventory.steady import LinearRule, linearise, steady_controls
from stockout import InputError, StockoutWarning
from stockout.arrays import Floats


@dataclass(frozen=True)
class Solution:
    """The steady state and the decision rules.

    `residual` is the largest relative error of the two equilibrium conditions over the whole
    range of the approximation, between the collocation points.
    """

    scenario: Scenario
    steady_state: pd.Series
    policy: Policy
    linear: LinearRule
    residual: float
    converged: bool

    def decisions(self, inventory: ArrayLike, log_productivity: ArrayLike = 0.0) -> pd.DataFrame:
        """The quarter that follows from each state; its `inventory` is the closing one."""
        states = _finite(inventory, "inventory"), _finite(log_productivity, "log_productivity")
        opening, shock = (state.ravel() for state in np.broadcast_arrays(*states))
        self.warn_outside(opening, shock)
        return _table(self.policy.quarter(opening, shock), opening, shock)

    def path(
        self, log_productivity: ArrayLike, start: float | None = None, *, linear: bool = False
    ) -> pd.DataFrame:
        """One row a quarter, from opening inventories `start` (default: the steady state).

        With `linear`, the accounts of the log-linearised model.
        """
        shocks = _finite(log_productivity, "log_productivity").ravel()
        inventory, sales = self.accounts(shocks, start, linear=linear)
        quarter = {"sales": sales, "inventory": inventory[1:]}
        if not linear:
            quarter = self.policy.quarter(inventory[:-1], shocks)
        return _table(quarter, inventory[:-1], shocks).rename_axis("quarter").reset_index()

    def accounts(
        self, log_productivity: Floats, start: float | None = None, *, linear: bool = False
    ) -> tuple[Floats, Floats]:
        """Inventories (opening, then each quarter's closing) and sales; a column is a path."""
        steady = self.steady_state
        inventory = np.empty((len(log_productivity) + 1, *log_productivity.shape[1:]))
        inventory[0] = steady["inventory"] if start is None else _finite(start, "start")
        if linear:
            gaps, (own, outside) = np.empty_like(inventory), self.linear.inventory
            if not (inventory[0] > 0).all():
                raise InputError("start must be above 0 in the log-linearised model")
            gaps[0] = np.log(inventory[0] / steady["inventory"])
            for now, shock in enumerate(log_productivity):
                gaps[now + 1] = own * gaps[now] + outside * shock
            sold = self.linear.sales[0] * gaps[:-1] + self.linear.sales[1] * log_productivity
            return steady["inventory"] * np.exp(gaps), steady["sales"] * np.exp(sold)
        sales = np.empty_like(inventory[1:])
        for now, shock in enumerate(log_productivity):
            quarter = self.policy.quarter(inventory[now], shock)
            inventory[now + 1], sales[now] = quarter["inventory"], quarter["sales"]
        self.warn_outside(inventory[:-1], log_productivity)
        return inventory, sales

    def impulse_response(
        self, size: float = 0.01, quarters: int = 40, *, linear: bool = False
    ) -> pd.DataFrame:
        """Relative deviations after log productivity jumps by `size` in the steady state.

        Inventory investment is a share of GDP. The baseline is the path without the jump.
        """
        if not (isinstance(quarters, int) and 1 <= quarters <= 100_000):
            raise InputError(f"quarters must be a whole number from 1 to 100,000, not {quarters!r}")
        shocks = size * self.scenario.parameters.persistence ** np.arange(quarters)
        moved, calm = self.path(shocks, linear=linear), self.path(0 * shocks, linear=linear)
        response = moved / calm - 1
        investment = moved["inventory_investment"] - calm["inventory_investment"]
        return response.assign(
            quarter=moved["quarter"],
            log_productivity=shocks,
            inventory_investment=investment / calm["gdp"],
        )

    def warn_outside(self, inventory: Floats, log_productivity: Floats) -> None:
        """Warn if any of these states leaves the range of the approximation."""
        if not self.policy.covers(inventory, log_productivity).all():
            low, high = self.policy.inventory_range
            warnings.warn(
                f"a path left the solved range (inventories {low:.3g} to {high:.3g}, log "
                f"productivity within {self.policy.productivity_reach:.3g}), and there follows the "
                "rule at the range's edge; use more agents or raise numerics.inventory_range",
                StockoutWarning,
                stacklevel=3,
            )


def _finite(values: ArrayLike, name: str) -> Floats:
    array = np.asarray(values, dtype=float)
    if not np.isfinite(array).all():
        raise InputError(f"{name} must hold finite numbers only")
    return array


def _table(quarter: dict[str, Any], opening: Floats, log_productivity: Floats) -> pd.DataFrame:
    """A quarter's values with the national accounts, which are in physical units."""
    columns = {name: value for name, value in quarter.items() if name != "unit_value"}
    investment = quarter["inventory"] - opening
    if "stock" in quarter:
        columns["orders"] = quarter["stock"] - opening
    columns |= {
        "inventory_investment": investment,
        "gdp": quarter["sales"] + investment,
        "inventory_to_sales": quarter["inventory"] / quarter["sales"],
    }
    return pd.DataFrame({"log_productivity": log_productivity, **columns})


def solve(scenario: Scenario, *, frozen_search: bool = False) -> Solution:
    """The global solution. `frozen_search` holds search (or entry) at its steady state."""
    market: Market = VarietyMarket(scenario.parameters)
    if scenario.retailers is not None:
        market = RetailMarket(scenario.parameters, scenario.retailers)
    with np.errstate(all="ignore"):  # trial points may overflow; every result is checked
        controls = steady_controls(market)
        if frozen_search:
            market, controls[0] = market.frozen(*controls)
        linear = linearise(market, controls)
        policy, residual = solve_policy(market, controls, linear, scenario.numerics)
    if residual > TOLERANCE:
        warnings.warn(
            f"the equilibrium conditions keep a relative error of {residual:.2g}, above "
            f"{TOLERANCE:g}; raise numerics.inventory_terms and numerics.productivity_terms",
            StockoutWarning,
            stacklevel=2,
        )
    quarter = market.quarter(*controls)
    row = _table(quarter, quarter["inventory"], np.zeros(1)).iloc[0]
    steady = row.drop(["log_productivity", "inventory_investment"]).rename("steady_state")
    return Solution(scenario, steady, policy, linear, residual, residual <= TOLERANCE)
