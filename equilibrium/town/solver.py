"""Solve a town."""

import warnings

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
    solution = Solution(scenario, units.mean_price(scenario), industry=units.industry(scenario))
    interval = scenario.store.delivery_interval
    if scenario.has_firms and scenario.shelf_target <= interval:
        warnings.warn(
            f"shelves are filled with {scenario.shelf_target:g} weeks of sales and deliveries are "
            f"{interval:g} weeks apart, so they run empty even in normal times; raise "
            "parameters.store_stock or retailers.shelf_target",
            StockoutWarning,
            stacklevel=2,
        )
    return solution
