"""What a town's agents take as given."""

from dataclasses import dataclass, field

import equilibrium.panic
from equilibrium.panic.grid import Grid
from equilibrium.town.scenario import Scenario
from equilibrium.town.units import Industry
from stockout.display import Displayed


@dataclass(frozen=True, eq=False)
class Solution(Displayed):
    """A solved town.

    Parameters
    ----------
    scenario : Scenario
        The town.
    mean_price : float
        The mean price of a unit sold while all stores have stock.
    panic : equilibrium.panic.Solution
        The panic model's equilibrium at that price.
    industry : Industry
        The firms' steady state, in the town's units.
    grid : Grid
        The time steps and stocks on which best responses are found.
    """

    scenario: Scenario
    mean_price: float
    panic: equilibrium.panic.Solution = field(repr=False)
    industry: Industry = field(repr=False)
    grid: Grid = field(repr=False)

    @property
    def review_interval(self) -> float:
        """Weeks between a retailer's orders: at least one time step."""
        return max(self.scenario.store.delivery_interval, self.grid.step)

    def results(self) -> dict[str, float | bool]:
        """The headline values.

        Returns
        -------
        dict
            What `stockout solve` prints.
        """
        return self.panic.results() | {"mean_price": self.mean_price}


def solve(scenario: Scenario) -> Solution:
    """`solver.solve`, for modules that still import it from here."""
    from equilibrium.town import solver

    return solver.solve(scenario)
