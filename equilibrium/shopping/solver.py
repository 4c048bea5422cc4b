"""`solve`, `calibrate`, and the frictionless benchmark."""

import warnings
from collections.abc import Mapping, Sequence
from functools import cache

import numpy as np

from equilibrium.shopping.calibration import MomentMatching
from equilibrium.shopping.fixed_point import SearchResponse, select
from equilibrium.shopping.income import build_grids
from equilibrium.shopping.population import respond
from equilibrium.shopping.scenario import SEARCH_RANGES, Scenario
from equilibrium.shopping.solution import Solution
from stockout.arguments import check_first_argument
from stockout.errors import InputError, NoSolutionError, StockoutWarning

_MAX_MEAN_EULER_ERROR = 0.005


def solve(scenario: Scenario | None = None, *, aggregate_search: float | None = None) -> Solution:
    """Find the largest stable equilibrium, after fitting any `[calibration]` table.

    Parameters
    ----------
    scenario : Scenario, optional
        The economy; by default `Scenario()`.
    aggregate_search : float, optional
        Hold prices at this share of quotes that face a rival (q), whether or not households then
        reproduce it: see the solution's `implied_search`.

    Returns
    -------
    Solution
        Prices, and households' rules and distribution.

    Examples
    --------
    >>> from equilibrium.shopping import Scenario, solve
    >>> short = Scenario(parameters={"lifespan": 12, "working_years": 7})
    >>> solve(short).results()["converged"]
    True
    """
    scenario = Scenario() if scenario is None else scenario
    check_first_argument(scenario, Scenario, "solve")
    if aggregate_search is not None:
        if scenario.calibration or scenario.parameters.frictionless:
            raise InputError(
                "aggregate_search cannot be held in a calibration or without frictions"
            )
        return Solution(respond(scenario, aggregate_search))
    problem = MomentMatching(scenario) if scenario.calibration else None
    scenario, settled = problem.minimise() if problem else (scenario, True)
    response = SearchResponse(scenario)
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
    """Fit parameters by the method of moments. The arguments replace keys of `[calibration]`.

    Parameters
    ----------
    scenario : Scenario, optional
        The starting values; by default `Scenario()`.
    targets : mapping, optional
        Values under the names of `Moments`; by default the data in the paper's Table 4.
    free : sequence of str, optional
        What to fit; by default wage, retiree_effort_cost and discount_factor.
    scales : mapping, optional
        The miss in each moment that adds 1 to the loss.

    Returns
    -------
    Solution
        Its `scenario` holds the fitted parameters, and `fit` says how good they are.
    """
    scenario = Scenario() if scenario is None else scenario
    check_first_argument(scenario, Scenario, "calibrate")
    given = {"targets": targets, "free": free, "scales": scales}
    table = dict(scenario.calibration or {}) | {k: v for k, v in given.items() if v is not None}
    return solve(scenario.replace(calibration=None).replace(calibration=table))


def frictionless(solution: Solution) -> Solution:
    """The economy without shopping, at the discount factor that gives it the same wealth ratio.

    Parameters
    ----------
    solution : Solution
        The economy with shopping.

    Returns
    -------
    Solution
        Every price is 1, and shopping takes no effort.
    """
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
