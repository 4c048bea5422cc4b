"""The map from the availability that households expect to the one that their orders produce."""

import numpy as np

from equilibrium.panic.fixed_point import FixedPoint
from equilibrium.panic.grid import Grid, empty_decisions
from equilibrium.panic.household import optimise
from equilibrium.panic.population import advance, empty_flows
from stockout.arrays import Floats


class Market:
    """The map on one grid. It keeps the decisions and flows of its last evaluation."""

    def __init__(self, grid: Grid) -> None:
        self.grid, self.decisions, self.flows = grid, empty_decisions(grid), empty_flows(grid)
        self.smooths_threshold = False  # at the temperature by which targets mix

    def respond(self, availability: Floats, temperature: float) -> tuple[Floats, float]:
        """Realised availability, and households' mean value."""
        timing = temperature if self.smooths_threshold else 0.0
        value = optimise(self.grid, availability, self.decisions, timing)
        advance(self.grid, self.decisions, temperature, self.flows)
        return self.flows.availability, value


def warm_start(grids: list[Grid], steps: int, step: float) -> Floats:
    """A guess for a grid of `steps` steps, from solutions on coarser `grids`, coarsest first."""
    weeks, guess = np.zeros(1), np.ones(1)
    for number, grid in enumerate(grids):
        search = FixedPoint(Market(grid).respond, grid.step)
        middles = grid.step * (np.arange(len(grid.price)) + 0.5)
        guess, weeks = np.interp(middles, weeks, guess), middles
        if number == 0:
            guess = search.damp(guess, 0.0, 20, 0.25).belief
        guess = search.settle(guess, 0.0).belief
    return np.interp(step * (np.arange(steps) + 0.5), weeks, guess)
