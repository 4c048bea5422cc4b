"""What a town's agents take as given. The town has no limit of its own."""

import warnings
from dataclasses import dataclass, field

from equilibrium.panic import Solution as PanicSolution
from equilibrium.panic import solve as solve_panic
from equilibrium.panic.grid import Grid, build_grid
from equilibrium.town import units
from equilibrium.town.scenario import Scenario
from stockout import InputError, StockoutWarning


@dataclass(frozen=True, eq=False)
class Solution:
    """`panic` is the panic model's equilibrium at `mean_price`; rational shoppers follow it."""

    scenario: Scenario
    mean_price: float
    panic: PanicSolution = field(repr=False)
    industry: units.Industry = field(repr=False)
    grid: Grid = field(repr=False)  # for best responses, with room to hoard more than in the limit

    @property
    def review_interval(self) -> float:
        """Weeks between a retailer's orders: at least one time step."""
        return max(self.scenario.store.delivery_interval, self.grid.step)

    def results(self) -> dict[str, float | bool]:
        """The panic model's headline values, and the mean price."""
        return self.panic.results() | {"mean_price": self.mean_price}


def solve(scenario: Scenario) -> Solution:
    """Solve the shoppers' problem at the town's mean price, and the firms' steady state."""
    if not isinstance(scenario, Scenario):
        raise InputError(f"solve needs a town Scenario, not {type(scenario).__name__}")
    industry, price = units.industry(scenario), units.mean_price(scenario)
    limit = solve_panic(scenario.as_panic(price))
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
