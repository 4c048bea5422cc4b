"""The rule that rational shoppers follow, given the shortage that they expect."""

import functools
import math
import warnings

import numpy as np

from equilibrium import panic
from equilibrium.panic.grid import Grid, build_grid, empty_decisions
from equilibrium.panic.household import optimise
from equilibrium.panic.policy import make_policy, policy_value
from equilibrium.town.limit import Town
from stockout import StockoutWarning
from stockout.arrays import Floats

_COARSEST_STEP = 0.1
_MOST_CELLS = 4000
_FEARED_AVAILABILITY = 0.05
_SAME_BELIEF = 0.02  # weeks: the integral of the gap between two


@functools.lru_cache(maxsize=4)
def _solve_quietly(scenario: panic.Scenario) -> tuple[panic.Solution, list[str]]:
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", StockoutWarning)
        return panic.solve(scenario), [str(warning.message) for warning in caught]


def solve_panic(scenario: panic.Scenario) -> panic.Solution:
    """The panic model's equilibrium, remembered: a search over the town's own keys leaves it be."""
    solution, messages = _solve_quietly(scenario)
    for message in messages:
        warnings.warn(f"in the town's panic model, {message}", StockoutWarning, stacklevel=2)
    return solution


def household_grid(town: Town, step: float, top: float) -> Grid:
    """The panic model's grid, cut off at the storage."""
    grid, storage = build_grid(town.as_panic, town.normal, step, top), town.storage
    if storage >= top:
        return grid
    cells = math.ceil(storage / step - 1e-9) + 1
    return grid._replace(
        flow=grid.flow[:cells],
        final_value=grid.final_value[:cells],
        final_search_value=grid.final_search_value[:cells],
        first_mass=np.add.reduceat(grid.first_mass, np.arange(cells)),
        entrants=grid.entrants[:cells],
        quota=min(grid.quota, float(cells)),
    )


def best_rule(grid: Grid, availability: Floats, temperature: float = 0.0) -> panic.Policy:
    """The best response to the chance, by step, that a visit is served."""
    decisions = empty_decisions(grid)
    optimise(grid, np.array(availability), decisions)
    return make_policy(grid, decisions, temperature)


def gain(grid: Grid, availability: Floats, policy: panic.Policy) -> float:
    """What a household would gain by leaving `policy` for the best response."""
    best, kept = (
        policy_value(grid, availability, p) for p in (best_rule(grid, availability), policy)
    )
    return max(best - kept, 0.0)
