"""Solve a town, and say what needs care."""

import warnings
from collections.abc import Iterator

import numpy as np

from equilibrium.town import expectations, layout, units
from equilibrium.town.firms import ship
from equilibrium.town.limit import SHORTAGE_BELOW, why_no_limit
from equilibrium.town.scenario import Scenario
from equilibrium.town.solution import Solution
from stockout import StockoutWarning
from stockout.arguments import check_first_argument


def solve(scenario: Scenario) -> Solution:
    """Find the town's mean-field limit: its stores, with a continuum of shoppers and of firms.

    Warns if the town cannot be supplied, is still short in its last week, or has no such limit.

    Parameters
    ----------
    scenario : Scenario
        The town.

    Returns
    -------
    Solution
        The limit, and the rule that simulated shoppers follow.

    Examples
    --------
    >>> from equilibrium.town import Scenario, Shock, solve
    >>> round(solve(Scenario(shock=Shock())).results()["consumer_surplus"], 1)
    -20.5
    """
    check_first_argument(scenario, Scenario, "solve")
    solution = Solution(scenario, units.mean_price(scenario), industry=units.industry(scenario))
    cautions = [why_no_limit(scenario), *_supply_cautions(solution), *_rule_cautions(solution)]
    for message in filter(None, cautions):
        warnings.warn(message, StockoutWarning, stacklevel=2)
    return solution


def _supply_cautions(solution: Solution) -> Iterator[str]:
    scenario, industry = solution.scenario, solution.industry
    interval, target = layout.delivery_interval(scenario), scenario.shelf_target
    if scenario.has_firms and target <= scenario.store.delivery_interval:
        yield (
            f"shelves are filled with {target:g} weeks of sales and deliveries are "
            f"{interval:g} weeks apart, so they run empty even in normal times; raise "
            "parameters.store_stock or retailers.shelf_target"
        )
    elif scenario.has_firms:
        # A retailer whose shelf is just empty at each delivery orders this, over normal sales.
        unfilled = industry.unfilled_share
        order = max(target / (interval * solution.normal.supply), 1) + unfilled / (1 - unfilled)
        curve = layout.supply_curves(industry._replace(cost_factor=1.0), np.zeros(1), interval)
        if (shipped := order * ship(curve, 0, order)[0]) < 0.999:
            yield (
                f"this town cannot be supplied: with no shock at all, firms ship {shipped:.1%} of "
                "normal sales to stores that run empty, so the loss grows with the horizon; raise "
                "firms.capacity or retailers.shelf_target"
            )
    fill_rate, stockless = solution.limit.ending(max(interval, 1.0))
    if fill_rate < SHORTAGE_BELOW or stockless > solution.normal.stockless_share + 0.01:
        yield (
            f"the town is still short in its last week, where shoppers get {fill_rate:.0%} of what "
            f"they order and {stockless:.1%} have none. Welfare assumes normal times from then on, "
            "and so understates the loss; lengthen numerics.horizon"
        )


def _rule_cautions(solution: Solution) -> Iterator[str]:
    if solution.scenario.shoppers.expectations != "town" or not solution.scenario.rational_share:
        return
    results = solution.town_results()
    calm, fearful = results["consumer_surplus"], results["fearful_start_surplus"]
    if not solution.converged:
        yield (
            f"expectations did not converge: the residual is {solution.residual:.2g} weeks of "
            "availability. The results are not an equilibrium's, and their error is unknown; "
            "another numerics.step may help"
        )
    elif (error := max(results["surplus_drift"], results["grid_drift"])) > 0.05 * max(abs(calm), 1):
        yield (
            f"consumer surplus ({calm:.4g}) is uncertain: it moved by {error:.2g} between the last "
            "two time steps or temperatures; a smaller numerics.step may help"
        )
    if abs(calm - fearful) > 0.01 * abs(calm) + results["surplus_drift"]:
        yield (
            f"the start matters: consumer surplus is {calm:,.1f} from calm beliefs, which is what "
            f"is reported and simulated, but {fearful:,.1f} from fearful ones"
        )
    if not expectations.knows_quotas(solution.limit.town):
        yield (
            "rational shoppers plan for one quota that holds at every store, so their rule leaves "
            "out retailers.quota, although the stores apply it"
        )
