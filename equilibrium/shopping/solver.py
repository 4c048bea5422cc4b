"""`solve`, `calibrate`, and the frictionless benchmark."""

import warnings
from collections.abc import Mapping, Sequence
from functools import cache

import numpy as np

from equilibrium.shopping.calibration import Problem
from equilibrium.shopping.fixed_point import Response, select
from equilibrium.shopping.income import build_grids
from equilibrium.shopping.population import respond
from equilibrium.shopping.scenario import SEARCH_RANGES, Scenario
from equilibrium.shopping.solution import Solution
from stockout.errors import InputError, NoSolutionError, StockoutWarning

_MAX_MEAN_EULER_ERROR = 0.005


def solve(scenario: Scenario | None = None, *, aggregate_search: float | None = None) -> Solution:
    """The largest stable equilibrium, after fitting parameters if the scenario has a calibration.

    Given `aggregate_search`, prices are held at that level instead, whether or not households
    then reproduce it: see the solution's `implied_search`.
    """
    scenario = _checked(scenario)
    if aggregate_search is not None:
        if scenario.calibration or scenario.parameters.frictionless:
            raise InputError(
                "aggregate_search cannot be held in a calibration or without frictions"
            )
        return Solution(respond(scenario, aggregate_search))
    problem = Problem(scenario) if scenario.calibration else None
    scenario, settled = problem.minimise() if problem else (scenario, True)
    response = Response(scenario)
    economy = respond(scenario, select(response), response.grids)
    fit = problem.assess(economy, settled) if problem else None
    solution = Solution(economy, fit, response.known)
    for caution in _cautions(solution):
        warnings.warn(caution, StockoutWarning, stacklevel=2)
    return solution


def calibrate(
    scenario: Scenario | None = None,
    targets: Mapping[str, float] | None = None,
    *,
    free: Sequence[str] | None = None,
    scales: Mapping[str, float] | None = None,
) -> Solution:
    """Fit the `free` parameters to `targets`, by default the paper's; see the solution's `fit`.

    The arguments replace the keys of the scenario's `[calibration]` table.
    """
    scenario = _checked(scenario)
    given = {"targets": targets, "free": free, "scales": scales}
    table = dict(scenario.calibration or {}) | {k: v for k, v in given.items() if v is not None}
    return solve(scenario.replace(calibration=None).replace(calibration=table))


def frictionless(solution: Solution) -> Solution:
    """The economy without shopping, at the discount factor that gives it the same wealth ratio."""
    from scipy.optimize import brentq

    target = solution.statistics["wealth_to_income"]
    plain = solution.scenario.replace(
        title="", parameters={"frictionless": True}, retailers={"pricing": "equilibrium"}
    )
    grids, income = build_grids(plain), solution.life_cycle.income.sum()

    def at(beta: float) -> Scenario:
        return plain.replace(parameters={"discount_factor": beta})

    @cache
    def excess(beta: float) -> float:  # in logs, where it is nearly linear
        wealth = respond(at(beta), 0.0, grids).opening.sum(axis=(0, 1)) @ grids.assets
        return np.log((wealth / income + 1e-3) / (target + 1e-3))

    start, (low, high) = plain.parameters.discount_factor, SEARCH_RANGES["discount_factor"]
    edge = low if excess(start) > 0 else high
    if excess(start) * excess(edge) > 0:
        raise NoSolutionError(
            f"no discount factor from {low} to {high} gives a frictionless economy "
            f"a wealth-to-income ratio of {target:.3g}"
        )
    return Solution(respond(at(brentq(excess, start, edge, xtol=1e-7)), 0.0, grids))


def _checked(scenario: Scenario | None) -> Scenario:
    if not isinstance(scenario, Scenario | None):
        raise InputError(
            f"expected a shopping Scenario, not {type(scenario).__name__}; "
            "experiments.load_scenario makes one from a name or a file"
        )
    return scenario or Scenario()


def _cautions(solution: Solution) -> list[str]:
    found = []
    if solution.aggregate_search == 0 and not solution.scenario.parameters.frictionless:
        found.append(
            "no equilibrium with dispersed prices was found, so this is the no-search one; "
            "a lower parameters.wage or a higher match_efficiency makes households search"
        )
    if solution.residual > 1e-6:
        found.append(
            f"the fixed point in aggregate search has a residual of {solution.residual:.2g}, "
            "because search reacts very sharply to prices here"
        )
    if not (error := solution.euler_errors["mean"]) <= _MAX_MEAN_EULER_ERROR:
        found.append(
            f"the mean Euler-equation error is {error:.1%} of spending; "
            "raise numerics.asset_nodes or numerics.income_refinement"
        )
    return found
