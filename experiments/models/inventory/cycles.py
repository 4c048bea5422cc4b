"""Business-cycle statistics of the continuum, beside its linearised and frozen-search controls."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy.linalg import solveh_banded

from abm.inventory.accounts import BURN_IN, productivity_paths, with_trend
from equilibrium.inventory import Solution, solve
from stockout import NoSolutionError
from stockout.arrays import Floats

QUARTERS = 300
TRENDS = (0.0, 0.004, 0.008)
LAGS = range(-8, 9)
NONLINEAR, LINEARISED, FROZEN = "nonlinear", "linearised", "search frozen"
_WINDOW = 2  # a turn is the extreme of this many quarters on either side


@dataclass(frozen=True)
class Cycles:
    """`shares` by model and trend, `moments` by model, `lags` by both, and the frozen solution."""

    shares: pd.DataFrame
    moments: pd.DataFrame
    lags: pd.DataFrame
    frozen: Solution


def study_cycles(solution: Solution, seed: int = 0) -> Cycles:
    """Run the model and both controls on the same paths of productivity."""
    scenario = solution.scenario
    frozen = solve(scenario, frozen_search=True)
    shocks = productivity_paths(scenario, BURN_IN + QUARTERS, scenario.numerics.cycle_paths, seed)
    shares, moments, lags = [], [], []
    for model, source in ((NONLINEAR, solution), (LINEARISED, solution), (FROZEN, frozen)):
        inventory, sales = (
            x[BURN_IN:] for x in source.accounts(shocks, linear=model == LINEARISED)
        )
        for trend in sorted({*TRENDS, scenario.panel.trend}):
            accounts = with_trend(inventory, sales, trend)
            if (accounts["gdp"] <= 0).any():
                raise NoSolutionError(f"GDP turns negative in the {model} model")
            shares.append({"model": model, "trend": trend, **phase_shares(accounts)})
        found, correlations = cycle_moments(with_trend(inventory, sales, 0.0))
        moments.append({"model": model, **found})
        lags.append(pd.DataFrame({"model": model, "lag": LAGS, "correlation": correlations}))
    lag_table = pd.concat(lags, ignore_index=True)
    return Cycles(pd.DataFrame(shares), pd.DataFrame(moments), lag_table, frozen)


def phase_shares(accounts: dict[str, Floats]) -> dict[str, float]:
    """Inventory investment's share of the change in GDP over recessions and over expansions.

    A column is a path. Each share is a ratio of sums, with every change taken relative to GDP
    at the start of its phase; its standard error treats paths as independent.
    """
    from empirics.cycles import bry_boschan  # slow to import, and no simulation needs it

    quarters, paths = accounts["gdp"].shape
    logs = np.log(accounts["gdp"])
    # Joined end to end, all the paths are dated in one call. Phases near a joint are dropped.
    joined = (logs - logs[0] + np.append(0, np.cumsum(logs[-1] - logs[0])[:-1])).ravel("F")
    turns = bry_boschan(joined, window=_WINDOW, phase=1, cycle=1).turns()
    dates = np.array([date for date, _ in turns], dtype=int)
    start, end = dates[:-1], dates[1:]
    path = start // quarters
    whole = (start % quarters >= _WINDOW) & (end < (path + 1) * quarters - _WINDOW)
    gdp, investment = accounts["gdp"].ravel("F"), accounts["inventory_investment"].ravel("F")
    changes = [(series[end] - series[start]) / gdp[start] for series in (investment, gdp)]
    found: dict[str, Any] = {}
    for phase, sign in (("recession", -1), ("expansion", 1)):
        kept = whole & (end - start >= 2) & (sign * changes[1] > 0)
        part, total = (np.bincount(path[kept], change[kept], paths) for change in changes)
        share = part.sum() / total.sum() if kept.any() else np.nan
        error = np.linalg.norm(part - share * total) / abs(total.sum()) if kept.any() else np.nan
        found |= {f"{phase}_share": share, f"{phase}_error": error}
    return found


def hp_cycles(values: Floats, smoothing: float = 1600) -> Floats:
    """Hodrick-Prescott cycles of every column, from one factorisation."""
    penalty = np.diff(np.eye(len(values)), 2, axis=0)
    system = np.eye(len(values)) + smoothing * penalty.T @ penalty
    bands = np.array([np.pad(np.diag(system, -k), (0, k)) for k in range(3)])
    centred = values - values.mean(axis=0)
    return centred - solveh_banded(bands, centred, lower=True)


def _correlation(first: Floats, second: Floats) -> float:
    first, second = first - first.mean(axis=0), second - second.mean(axis=0)
    return float(np.mean((first * second).mean(axis=0) / first.std(axis=0) / second.std(axis=0)))


def cycle_moments(accounts: dict[str, Floats]) -> tuple[dict[str, float], list[float]]:
    """Means over paths of HP-cycle moments, and corr(I/S at t + lag, GDP at t) for `LAGS`."""
    gdp, sales, stocks = (hp_cycles(np.log(accounts[n])) for n in ("gdp", "sales", "inventories"))
    investment = hp_cycles(accounts["inventory_investment"] / accounts["gdp"])
    ratio, size = stocks - sales, len(gdp)
    correlations = [
        _correlation(
            ratio[max(lag, 0) : size + min(lag, 0)], gdp[max(-lag, 0) : size - max(lag, 0)]
        )
        for lag in LAGS
    ]
    # With entry frozen, retailers sell a fixed share of the stock and the ratio never moves.
    moves = ratio.std() > 1e-6 * gdp.std()
    correlations = correlations if moves else [np.nan] * len(LAGS)
    moments = {
        "gdp_volatility": gdp.std(axis=0).mean(),
        "volatility_ratio": (gdp.std(axis=0) / sales.std(axis=0)).mean(),
        "investment_correlation": _correlation(investment, sales),
        "ratio_lag": LAGS[int(np.argmax(correlations))] if moves else np.nan,
        "ratio_correlation": max(correlations),
    }
    return moments, correlations
