"""The paper's exercises, each as a table."""

import math
from collections.abc import Iterable
from dataclasses import asdict, fields
from typing import Literal

import numpy as np
import pandas as pd
from scipy.optimize import minimize_scalar

from equilibrium.rationing.calibration import calibrate
from equilibrium.rationing.scenario import WEEKS_PER_YEAR, Scenario
from equilibrium.rationing.solution import Solution
from equilibrium.rationing.solver import solve
from equilibrium.rationing.steady import (
    CrossSection,
    SteadyState,
    cross_section,
    falling_root,
    representable,
    steady_state,
)
from stockout import InputError, NoSolutionError


def sales_by_age(solution: Solution, weeks: int = 208) -> pd.DataFrame:
    """Expected sales over the life of a price, in the steady state.

    Parameters
    ----------
    solution : Solution
        From `solve`.
    weeks : int, default 208
        The oldest age of the price.

    Returns
    -------
    DataFrame
        `sales` (goods a year) and `rationing_probability` by `week`. `curve` is 100 ln(sales), less
        the line that makes it zero at weeks 2 and 100.
    """
    if isinstance(weeks, bool) or not isinstance(weeks, int | np.integer) or not 0 < weeks <= 10**6:
        raise InputError(f"weeks must be a whole number from 1 to 1,000,000, but is {weeks!r}")
    firms, week = solution._firms, np.arange(1, max(weeks, 100) + 1)
    gap = firms.gap - solution.scenario.parameters.inflation * week / WEEKS_PER_YEAR
    with representable("sales at such old prices"):
        size = firms.output * firms.scale * math.exp(-firms.log_threshold)
        sales = size * firms.economy.sales(gap)
        growth = 100 * np.log(sales / sales[1])
    columns = {"week": week, "sales": sales, "curve": growth - growth[99] * (week - 2) / 98}
    return pd.DataFrame(columns | {"rationing_probability": firms.economy.rationed(gap)})[:weeks]


def phillips_curve(solution: Solution) -> pd.DataFrame:
    """The short-run Phillips curve: on impact, with nominal prices given.

    Parameters
    ----------
    solution : Solution
        From `solve`.

    Returns
    -------
    DataFrame
        Log deviations of the `price_level` and `output`, from a 5% fall in output to a 10% rise in
        prices, or without rationing to a 5% rise in output. One row is the steady state, and `turn`
        marks the one where the curve bends back.
    """
    steady = solution._firms

    def moved(gap: float) -> CrossSection:
        return CrossSection(steady.economy, gap, steady.reset_rate)

    def point(gap: float) -> tuple[float, float]:
        firms = moved(gap)
        return steady.log_price - firms.log_price, math.log(firms.output / steady.output)

    rationing, step = solution.scenario.parameters.rationing, 1e-3
    with representable("the Phillips curve"):
        slump = falling_root(lambda gap: point(gap)[1] + 0.05, steady.gap, step)
        side, end = (0, 0.1) if rationing else (1, 0.05)
        boom = falling_root(lambda gap: point(gap)[side] - end, steady.gap, step)
        gaps, turn = [steady.gap, *np.linspace(slump, boom, 160).tolist()], math.nan
        if moved(boom).phillips_direction()[1] > 0:
            turn = falling_root(lambda gap: moved(gap).phillips_direction()[1], boom, step)
            gaps.append(turn)
        rows = [(*point(gap), gap == turn) for gap in sorted(gaps, reverse=True)]
    return pd.DataFrame(rows, columns=["price_level", "output", "turn"])


def trend_inflation(scenario: Scenario, rates: Iterable[float]) -> pd.DataFrame:
    """The steady state at each rate of inflation, with every other parameter held fixed.

    Parameters
    ----------
    scenario : Scenario
        The economy.
    rates : iterable of float
        Trend inflation a year; 0.02 is 2%.

    Returns
    -------
    DataFrame
        A row for each `inflation`. One without a steady state has missing values, and the `reason`.
    """
    parameters, rows = calibrate(scenario).parameters, []
    for rate in rates:
        try:
            state = steady_state(cross_section(parameters.replace(inflation=rate)))
            rows.append({"inflation": rate, **asdict(state), "reason": ""})
        except NoSolutionError as error:
            rows.append({"inflation": rate, "reason": str(error)})
    names = ["inflation", *(item.name for item in fields(SteadyState)), "reason"]
    return pd.DataFrame(rows, columns=names)


def best_inflation(
    scenario: Scenario,
    objective: Literal["output", "welfare"] = "welfare",
    between: tuple[float, float] = (-0.02, 0.15),
) -> float:
    """The trend inflation that maximises steady output or welfare.

    Parameters
    ----------
    scenario : Scenario
        The economy.
    objective : {"welfare", "output"}, default "welfare"
        What to maximise.
    between : (float, float), default (-0.02, 0.15)
        The yearly rates to search.

    Returns
    -------
    float
        Inflation a year; it may be an end point.
    """
    if objective not in ("output", "welfare"):
        raise InputError(f"objective must be 'output' or 'welfare', but is {objective!r}")

    def values(rates: Iterable[float]) -> pd.Series:
        return trend_inflation(scenario, rates)[objective].astype(float)

    # A scan comes first, because there can be several peaks, and rates with no steady state.
    rates = np.linspace(min(between), max(between), 70)
    scan = values(rates)
    if scan.isna().all():
        raise NoSolutionError(f"no steady state at any inflation between {between}")
    best, floor = int(scan.idxmax()), scan.min()
    found = minimize_scalar(
        lambda rate: -values([rate]).fillna(floor)[0],
        bounds=(rates[max(best - 1, 0)], rates[min(best + 1, len(rates) - 1)]),
        method="bounded",
        options={"xatol": 1e-9},
    )
    return float(found.x if -found.fun > scan[best] else rates[best])


def persistence(
    scenario: Scenario, decays: Iterable[float], price_rise: float = 0.01
) -> pd.DataFrame:
    """Responses to shocks that fade at different rates, but raise prices alike in the end.

    Parameters
    ----------
    scenario : Scenario
        The economy.
    decays : iterable of float
        The rates a year at which the shocks fade.
    price_rise : float, default 0.01
        The lasting rise in the log price level.

    Returns
    -------
    DataFrame
        The responses' tables one below another, with a column `decay`.
    """
    tables = []
    for decay in decays:
        response = solve(
            scenario.replace(shock={"size": price_rise * decay, "decay": decay})
        ).response
        if response:
            tables.append(response.table.assign(decay=decay))
    if not tables:
        raise InputError("decays must hold at least one rate")
    return pd.concat(tables, ignore_index=True)


def market_welfare(scenario: Scenario, prices: Iterable[float]) -> pd.DataFrame:
    """Surplus in one market at fixed prices (Appendix C of Holden 2025).

    Parameters
    ----------
    scenario : Scenario
        The economy.
    prices : iterable of float
        Relative to the efficient price; the efficient quantity is 1 too.

    Returns
    -------
    DataFrame
        Surplus with `rationing` and with `no_rationing`, by `price`. The `gain` is positive at
        every price below 1 if demand is flatter than marginal cost.
    """
    price = np.array(list(prices), dtype=float)
    if not (np.isfinite(price) & (price > 0)).all():
        raise InputError("prices must be positive numbers, relative to the efficient price")
    alpha, eps = scenario.parameters.fixed_share, scenario.parameters.elasticity
    with representable("the surplus at such low prices"):
        demand = price**-eps
        rationed, served = (
            eps / (eps - 1) * sold ** (1 - 1 / eps) - (1 - alpha) * sold ** (1 / (1 - alpha))
            for sold in (np.minimum(demand, price ** ((1 - alpha) / alpha)), demand)
        )
    columns = {"rationing": rationed, "no_rationing": served, "gain": rationed - served}
    return pd.DataFrame({"price": price, **columns})
