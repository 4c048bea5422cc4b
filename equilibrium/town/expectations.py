"""The rule that rational shoppers follow, given the shortage that they expect."""

import functools
import math
import warnings
from typing import NamedTuple

import numpy as np

from equilibrium import panic
from equilibrium.panic.fixed_point import FixedPoint, Iterate
from equilibrium.panic.grid import Grid, build_grid, empty_decisions
from equilibrium.panic.household import optimise
from equilibrium.panic.policy import make_policy, policy_value
from equilibrium.town import layout
from equilibrium.town.limit import Limit, Town
from stockout import NoSolutionError, StockoutWarning
from stockout.arrays import Floats

_COARSEST_STEP = 0.1
_MOST_CELLS = 4000
_BUDGET = 1000  # evaluations at each temperature, if the quick methods stall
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
    optimise(grid, np.array(availability), decisions, 0.0)
    return make_policy(grid, decisions, temperature)


def gain(grid: Grid, availability: Floats, policy: panic.Policy) -> float:
    """What a household would gain by leaving `policy` for the best response."""
    best, kept = (
        policy_value(grid, availability, p) for p in (best_rule(grid, availability), policy)
    )
    return max(best - kept, 0.0)


class Equilibrium(NamedTuple):
    """A rule that is best under the availability that it brings about."""

    grid: Grid
    belief: Floats
    policy: panic.Policy
    limit: Limit
    residual: float
    temperature: float
    surplus_spread: float  # as in the panic model, like the next
    surplus_drift: float
    grid_drift: float  # in consumer surplus, since the grid of twice the step


def knows_quotas(town: Town) -> bool:
    """Whether one quota at a time holds at all stores, as the household's problem assumes."""
    own, public = town.scenario.retailers.quota, town.scenario.quota
    limiting = layout.limiting_chains(town.scenario)
    if own is None or limiting == 0:
        return True
    return limiting == town.scenario.retailer_count and not (public and public.units < own)


def _settle(town: Town, step: float, top: float, guess: Floats, last: float) -> Equilibrium:
    """The equilibrium on one grid, from a `guess` on even steps. `last` is the coarser surplus."""
    grid, quota = household_grid(town, step, top), town.scenario.retailers.quota
    if quota and layout.limiting_chains(town.scenario) and knows_quotas(town):
        always = np.ones(len(grid.price))
        grid = grid._replace(quota=min(quota / step, float(len(grid.flow))), quota_share=always)
    decisions, steps = empty_decisions(grid), len(grid.price)

    def play(belief: Floats, temperature: float) -> tuple[panic.Policy, Limit, float]:
        value = optimise(grid, belief, decisions, temperature * smooths_threshold)
        policy = make_policy(grid, decisions, temperature)
        return policy, Limit(town, policy, step, steps), value

    def respond(belief: Floats, temperature: float) -> tuple[Floats, float]:
        _, limit, value = play(belief, temperature)
        return limit.expected_availability, value

    def surplus(stage: Iterate) -> float:
        return play(stage.belief, stage.temperature)[1].welfare()["consumer_surplus"]

    search, known = FixedPoint(respond, step), (np.arange(len(guess)) + 0.5) / len(guess)
    guess = np.interp((np.arange(steps) + 0.5) / steps, known, guess)
    holding_cost, smooths_threshold = town.normal.parameters.holding_cost, False
    found = search.solve_quickly(guess, holding_cost)
    if not found.converged:
        smooths_threshold = True
        found = search.cool(found.belief, holding_cost, _BUDGET)
    warmer = [stage for stage in search.stages if stage.temperature > 4 * found.temperature > 0]
    drift = abs(surplus(found) - surplus(warmer[-1])) if warmer else 0.0
    spread = 0.0 if found.converged else float(np.ptp(search.values[-100:])) / 2
    policy, limit, _ = play(found.belief, found.temperature)
    return Equilibrium(
        grid, found.belief, policy, limit, found.residual, found.temperature,
        spread, drift, abs(surplus(found) - last),
    )  # fmt: skip


def _is_cramped(found: Equilibrium) -> bool:
    """Whether buyers choose the top of the grid. A target past it stands for a whole quota."""
    top, step = len(found.grid.flow), found.grid.step
    chosen = found.policy.targets[found.policy.targets < (top - 0.5) * step]
    return bool(max(chosen.max(initial=0), found.policy.threshold.max()) > (top - 4) * step)


def town_equilibria(town: Town) -> list[Equilibrium]:
    """From a calm start, and from a fearful one if that ends elsewhere; coarse grids first."""
    scenario, finest = town.scenario, town.scenario.numerics.step
    top = 2 * town.normal.target + (scenario.gift.units if scenario.gift else 0.0) + 4
    guesses = [np.ones(20), np.repeat([_FEARED_AVAILABILITY, 1.0], 10)]
    surpluses = [math.nan, math.nan]
    for doublings in range(max(math.floor(math.log2(_COARSEST_STEP / finest) + 1e-9), 1), -1, -1):
        while True:
            starts = zip(guesses, surpluses, strict=True)
            found = [_settle(town, finest * 2**doublings, top, *start) for start in starts]
            if town.storage < top or not any(map(_is_cramped, found)):
                break
            top *= 2
            if top / finest > _MOST_CELLS:
                raise NoSolutionError(
                    f"shoppers want to hoard more than {top / 2:.0f} weeks of stock, the top of "
                    "the largest grid; set shoppers.storage, or use a larger numerics.step"
                )
        if np.abs(found[0].belief - found[-1].belief).sum() * found[0].grid.step < _SAME_BELIEF:
            del found[1:]
        guesses = [each.belief for each in found]
        surpluses = [each.limit.welfare()["consumer_surplus"] for each in found]
    return found
