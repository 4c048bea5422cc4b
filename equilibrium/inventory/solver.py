"""Solve the inventory model: steady state, linear rule, then the global rule."""

import warnings

import numpy as np

from equilibrium.inventory.collocation import TOLERANCE, solve_policy
from equilibrium.inventory.markets import Market, RetailMarket, VarietyMarket
from equilibrium.inventory.scenario import Scenario
from equilibrium.inventory.solution import Solution, quarter_table
from equilibrium.inventory.steady import linearise, steady_controls
from stockout import StockoutWarning
from stockout.arguments import check_first_argument


def solve(scenario: Scenario, *, frozen_search: bool = False) -> Solution:
    """Find the steady state and the global decision rules.

    Parameters
    ----------
    scenario : Scenario
        The economy.
    frozen_search : bool, default False
        Hold search (or retailers' entry) at its steady state, as a control.

    Returns
    -------
    Solution
        Its methods give paths and impulse responses.

    Examples
    --------
    >>> from equilibrium.inventory import Scenario, solve
    >>> solve(Scenario()).results()["converged"]
    True
    """
    check_first_argument(scenario, Scenario, "solve")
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
    row = quarter_table(quarter, quarter["inventory"], np.zeros(1)).iloc[0]
    steady = row.drop(["log_productivity", "inventory_investment"]).rename("steady_state")
    return Solution(scenario, steady, policy, linear, residual, residual <= TOLERANCE)
