"""Solve a scenario: its steady state, and its response if it has a shock."""

import warnings

from equilibrium.rationing.calibration import calibrate
from equilibrium.rationing.response import respond
from equilibrium.rationing.scenario import Scenario
from equilibrium.rationing.solution import Solution
from equilibrium.rationing.steady import (
    cross_section,
    representable,
    steady_state,
)
from stockout import StockoutWarning
from stockout.arguments import check_first_argument

_TOLERANCE = 1e-6


def solve(scenario: Scenario) -> Solution:
    """Find the steady state, and the response if the scenario has a shock.

    Parameters
    ----------
    scenario : Scenario
        The economy. Its `[calibration]` targets, if any, are met first.

    Returns
    -------
    Solution
        If there is no steady state or no determinate response, `NoSolutionError` is raised.

    Examples
    --------
    >>> from equilibrium.rationing import Scenario, solve
    >>> round(solve(Scenario()).results()["excess_demand_share"], 2)
    0.11
    """
    check_first_argument(scenario, Scenario, "solve")
    if scenario.calibration:
        scenario = calibrate(scenario)
    firms = cross_section(scenario.parameters)
    steady = steady_state(firms)
    with representable("the steady state"):
        residual = firms.residual()
    converged = residual <= _TOLERANCE
    if not converged:
        warnings.warn(
            f"rounding leaves an error of {residual:.2g} in the steady state's first-order "
            "conditions; inflation or the discount rate is too close to zero",
            StockoutWarning,
            stacklevel=2,
        )
    response = respond(firms, scenario.shock, scenario.numerics.form) if scenario.shock else None
    if response:
        residual, converged = max(residual, response.residual), converged and response.converged
    return Solution(scenario, steady, response, residual, converged, firms)
