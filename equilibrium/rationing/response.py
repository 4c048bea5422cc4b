"""Choose the form in which a shock is solved, and tabulate the response."""

import math
import warnings
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from equilibrium.rationing.full_supply import full_supply_response
from equilibrium.rationing.scenario import Shock
from equilibrium.rationing.steady import CrossSection, excess_demand_share, representable
from equilibrium.rationing.timeline import ResponsePath, Timeline, accumulate
from stockout import NoSolutionError, StockoutWarning


@dataclass(frozen=True)
class Response:
    """The path after a shock, a row a date from the instant after it.

    `form` is "finite-state", "vintage" or, without rationing, "explicit". `largest_cutoff` is the
    highest demand shock that any firm would serve in full at any date; the finite-state form is
    exact if it is at most 1. `grid_error` holds each column's largest change when the vintage
    form's grid is halved, and is 0 in the other forms.
    """

    table: pd.DataFrame
    form: str
    largest_cutoff: float
    grid_error: dict[str, float]
    residual: float
    converged: bool

    def results(self) -> dict[str, Any]:
        """Log deviations of output on impact and at its furthest, and how they were found."""
        output = self.table["output_deviation"]
        return {
            "impact_output": float(round(output.iloc[0], 14) + 0.0),  # 0, not rounding error
            "peak_output": float(output[output.abs().idxmax()]),
            "peak_excess_demand_share": float(self.table["excess_demand_share"].max()),
            "impact_cpi_inflation": float(self.table["cpi_inflation"].iloc[0]),
            "form": self.form,
            "largest_cutoff": self.largest_cutoff,
            "grid_error": self.grid_error["output_deviation"],
        }


def respond(firms: CrossSection, shock: Shock, form: str) -> Response:
    """The nonlinear response of an economy that starts in its steady state."""
    timeline = Timeline.after(shock, firms)
    with representable("the response"):
        form, path, coarse = _solve(firms, timeline, form)
        table = _tabulate(firms, timeline, path)
        error = (table - (_tabulate(firms, timeline, coarse) if coarse else table)).abs().max()
    cutoff = _largest_cutoff(firms, timeline, path)
    if form == "finite-state" and cutoff > 1:
        warnings.warn(
            f"the finite-state form is not exact here: some firms never ration (the largest "
            f'cutoff is {cutoff:.4f}, above 1). Set numerics.form = "auto" for the exact response',
            StockoutWarning,
            stacklevel=3,
        )
    output = table["output_deviation"].abs()
    doubt = max(error["output_deviation"], output.iloc[-1])
    converged = bool(doubt <= 1e-6 + 0.01 * output.max())
    if not converged:
        warnings.warn(
            f"the response is rough: the grid and the horizon leave an error of about {doubt:.2g} "
            "in log output; a smaller or slower shock is solved more exactly",
            StockoutWarning,
            stacklevel=3,
        )
    return Response(table, form, cutoff, error.to_dict(), path.residual, converged)


def _solve(
    firms: CrossSection, timeline: Timeline, form: str
) -> tuple[str, ResponsePath, ResponsePath | None]:
    if not firms.economy.parameters.rationing:
        return "explicit", full_supply_response(firms, timeline), None
    if firms.mean(firms.economy.rationed) == 0:
        raise NoSolutionError(
            "no response can be found with rationing allowed, because no firm rations in this "
            "steady state and so the goods market does not determine costs; set "
            "parameters.rationing to false, which has the same steady state"
        )
    # Both forms need slow scipy packages that a steady state does not.
    from equilibrium.rationing.finite_state import finite_state_response
    from equilibrium.rationing.vintages import vintage_response

    exact_at_rest = timeline.trend >= 0 and firms.gap <= 0
    if form == "finite-state" or (form == "auto" and exact_at_rest):
        path = finite_state_response(firms, timeline) if exact_at_rest else None
        if path and (form != "auto" or _largest_cutoff(firms, timeline, path) <= 1):
            return "finite-state", path, None
        if form != "auto":
            raise NoSolutionError(
                "the finite-state form has no solution here, because too many firms never "
                'ration; set numerics.form = "auto"'
            )
    return "vintage", *vintage_response(firms, timeline)


def _largest_cutoff(firms: CrossSection, timeline: Timeline, path: ResponsePath) -> float:
    """It belongs to the highest nominal price set so far; under deflation there is no highest."""
    if timeline.trend < 0 or not firms.economy.parameters.rationing:
        return math.inf
    level = timeline.log_price_level(timeline.dates)
    highest = np.maximum.accumulate(np.maximum(path.log_price + level, firms.log_price))
    gap = (highest - level - path.log_threshold).max()
    return math.exp(min(firms.economy.cutoff_elasticity * gap, 700))


def _tabulate(firms: CrossSection, timeline: Timeline, path: ResponsePath) -> pd.DataFrame:
    economy, dates, rate = firms.economy, timeline.dates, path.reset_rate
    inflation, eps = timeline.inflation(dates), economy.parameters.elasticity
    aggregates = economy.aggregates(path.labor_share, economy.log_cost(path.log_threshold), rate)
    steady_served, served = 1 - excess_demand_share(firms), np.ones_like(dates)
    if economy.parameters.rationing:
        # What buyers want is a mean of prices to the power 1 - eps; 1 in the steady state.
        entry = 1 - (eps - 1) * timeline.trend / firms.reset_rate
        inflow = rate * entry * np.exp((1 - eps) * (path.log_price - firms.log_price))
        wanted = accumulate(dates, inflow, rate - (eps - 1) * inflation, 1.0)
        served = np.minimum(steady_served * wanted ** (-eps / (eps - 1)), 1)
    # Missing prices are imputed from the others, so the index closes on new prices this fast.
    speed = rate / served
    start = firms.log_price - timeline.trend * steady_served / firms.reset_rate
    log_index = accumulate(dates, speed * path.log_price - inflation, speed, start)
    return pd.DataFrame(
        {
            "time": dates,
            "inflation": inflation,
            "cpi_inflation": speed * (path.log_price - log_index),
            "output_deviation": np.log(aggregates["output"] / firms.output),
            **aggregates,
            "reset_price": np.exp(path.log_price),
            "reset_rate": rate,
            "adjustment_probability": -np.expm1(-rate / 4),
            "excess_demand_share": 1 - served,
            "rationing_probability": path.rationing_probability,
            "log_price_level": timeline.log_price_level(dates),
            "reset_clock": accumulate(dates, rate, np.zeros_like(dates), 0.0),
        }
    )
