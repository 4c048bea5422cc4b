"""Solve a scenario: its steady state, and its response if it has a shock."""

import warnings
from dataclasses import dataclass, field

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from equilibrium.rationing.calibration import calibrate
from equilibrium.rationing.response import Response, respond
from equilibrium.rationing.scenario import Scenario
from equilibrium.rationing.steady import (
    CrossSection,
    SteadyState,
    cross_section,
    representable,
    steady_state,
)
from stockout import InputError, StockoutWarning

_TOLERANCE = 1e-6
_LEVELS = (
    "output", "labor", "wage", "reset_price", "reset_rate", "adjustment_probability",
    "excess_demand_share", "rationing_probability",
)  # fmt: skip


@dataclass(frozen=True)
class Solution:
    """The mean-field equilibrium. `scenario` holds the parameters after any calibration."""

    scenario: Scenario
    steady: SteadyState
    response: Response | None
    residual: float
    converged: bool
    _firms: CrossSection = field(repr=False, compare=False)

    def at(self, times: ArrayLike) -> pd.DataFrame:
        """The economy at dates from 0, in years, with the columns of a response's table."""
        dates = np.atleast_1d(np.asarray(times, dtype=float))
        if dates.ndim > 1 or not (np.isfinite(dates) & (dates >= 0)).all():
            raise InputError("times must be a list of finite dates from 0, in years")
        trend = self.scenario.parameters.inflation
        if self.response is None:
            start = {"time": 0.0, "inflation": trend, "cpi_inflation": trend, "output_deviation": 0}
            start |= {name: getattr(self.steady, name) for name in _LEVELS}
            start |= {"log_price_level": 0.0, "reset_clock": 0.0}
            columns = {name: np.full_like(dates, value) for name, value in start.items()}
        else:
            from scipy.interpolate import CubicSpline

            table = self.response.table
            known = table["time"].to_numpy()
            values = CubicSpline(known, table.to_numpy())(np.minimum(dates, known[-1]))
            columns = dict(zip(table.columns, values.T, strict=True))
        beyond = dates - columns["time"]
        columns["log_price_level"] += trend * beyond
        columns["reset_clock"] += self.steady.reset_rate * beyond
        return pd.DataFrame(columns | {"time": dates})


def solve(scenario: Scenario) -> Solution:
    """Raises `NoSolutionError` if there is no steady state, or no determinate response."""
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
