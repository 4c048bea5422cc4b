"""Solve a town."""

import warnings

from equilibrium import panic
from equilibrium.panic.grid import build_grid
from equilibrium.town import units
from equilibrium.town.scenario import Scenario
from equilibrium.town.solution import Solution
from stockout import StockoutWarning
from stockout.arguments import check_first_argument


def solve(scenario: Scenario) -> Solution:
    """Solve the shoppers' problem at the town's mean price, and the firms' steady state.

    Parameters
    ----------
    scenario : Scenario
        The town.

    Returns
    -------
    Solution
        What the town's agents take as given.
    """
    check_first_argument(scenario, Scenario, "solve")
    industry, price = units.industry(scenario), units.mean_price(scenario)
    limit = panic.solve(scenario.as_panic(price))
    normal, gift = limit.stationary, scenario.gift.units if scenario.gift else 0.0
    top = max(2 * normal.target + gift, limit.path["target"].max()) + 4
    grid = build_grid(limit.scenario, normal, limit.policy.step, top)
    interval = scenario.store.delivery_interval
    if scenario.has_firms and scenario.shelf_target <= interval:
        warnings.warn(
            f"shelves are filled with {scenario.shelf_target:g} weeks of sales and deliveries are "
            f"{interval:g} weeks apart, so they run empty even in normal times; raise "
            "parameters.store_stock or retailers.shelf_target",
            StockoutWarning,
            stacklevel=2,
        )
    return Solution(scenario, price, limit, industry, grid)
