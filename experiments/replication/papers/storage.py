"""Cretì and Villeneuve (2010): the example, and each proposition at the example's parameters."""

import math
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from equilibrium.storage import Scenario, Solution, comparative_statics, solve
from experiments.models.storage.report import by_stock, phase_diagram
from experiments.output.findings import Findings
from experiments.scenario_files.loading import load_scenario
from stockout import NoSolutionError

_TABLE = Scenario()


def _solve(**changes: float) -> Solution:
    return solve(_TABLE.replace(parameters=changes))


def compute(data: Path | None = None) -> Findings:
    """Results by claim id, and Figures 1, 2 and 4 as printed and as fitted. No data are needed."""
    printed, fitted = solve(_TABLE), solve(Scenario(**load_scenario("storage-figure").model_dump()))
    statics = comparative_statics(_TABLE)
    results = {
        "max_stock": printed.max_stock,
        "max_stock_fitted": fitted.max_stock,
        "stockout_probability": printed.summary["stockout_probability"],
        "stockout_probability_fitted": fitted.summary["stockout_probability"],
        "full_probability": 1 - printed.table(printed.max_stock * (1 - 1e-9))["distribution"][0],
    }
    results |= _shape(printed) | _ends(printed) | _signs(printed, statics)
    results |= _peg() | _frictions(printed)
    found = Findings(results={key: np.asarray(value).item() for key, value in results.items()})
    found.tables["comparative_statics"] = statics.reset_index()
    found += phase_diagram(printed) + by_stock(printed)
    refit = by_stock(fitted, "fitted_", ", with beta_A = 1 (a fit)")
    return found + refit


def _shape(printed: Solution) -> dict[str, Any]:
    given, table = _TABLE.parameters, printed.table()
    inner, prices = table.iloc[1:-1], ["crisis_price", "abundance_price"]
    rate = given.interest_rate + given.crisis_rate
    carry = rate * inner["abundance_price"] - given.crisis_rate * inner["crisis_price"]
    limit = (rate * given.abundance_price + given.storage_cost) / given.crisis_rate
    above, below = (_solve(crisis_price=limit * factor).max_stock for factor in (1.01, 0.99))
    doubled = _solve(crisis_slope=2 * given.crisis_slope, abundance_slope=2 * given.abundance_slope)
    scaled = doubled.table(2.0)["crisis_price"][0] / printed.table(2.0)["crisis_price"][0]
    densest = inner.loc[inner["abundance_density"].idxmax(), "stock"]
    return {
        "drains_and_fills": (inner[["outflow", "inflow"]] > 0).all(axis=None),
        "region_one": (carry + given.storage_cost < 0).all(),
        "prices_fall": (table[prices].diff().iloc[1:] < 0).all(axis=None),
        "storage_condition": above > 0 and below == 0,
        "stock_homogeneous": math.log2(doubled.max_stock / printed.max_stock),
        "prices_homogeneous": math.log2(scaled),
        "dense_near_top": densest > 0.75 * printed.max_stock,
    }


def _ends(printed: Solution) -> dict[str, Any]:
    given, carry, top = _TABLE.parameters, printed.summary["stockout_carry"], printed.max_stock
    low = printed.table([1e-6, 4e-6])
    high = printed.table(top - np.array([4e-4, 2e-4, 1e-4]))
    fall, halvings = given.crisis_price - low["crisis_price"][0], np.diff(high["fill_time"])
    exponents = np.log2(high.iloc[1] / high.iloc[2]) - printed.summary["tail_exponent"]
    return {
        "square_root_price": fall / math.sqrt(2 * carry * 1e-6 / given.crisis_slope),
        "drain_time": low["drain_time"][0] / math.sqrt(2e-6 / (given.crisis_slope * carry)),
        "quadrupled_stock": low["drain_time"][1] / low["drain_time"][0],
        "density_at_zero": math.log(low["crisis_density"][1] / low["crisis_density"][0], 4),
        "printed_slope_at_top": high["abundance_price"][2] < given.abundance_price,
        "top_never_reached": halvings[1] / halvings[0],
        "crisis_tail": exponents["crisis_density"],
        "abundance_tail": exponents["abundance_density"],
    }


def _signs(printed: Solution, statics: pd.DataFrame) -> dict[str, Any]:
    """Derivatives, and for prices the one over the support that is closest to the wrong sign."""
    results: dict[str, Any] = {}
    stocks = printed.max_stock * np.linspace(0.01, 0.99, 50)
    prices = ["crisis_price", "abundance_price"]
    for key in statics.index:
        step = 1e-4 * getattr(_TABLE.parameters, key)
        moved = _solve(**{key: getattr(_TABLE.parameters, key) + step})
        slopes = (moved.table(stocks) - printed.table(stocks))[prices].to_numpy() / step
        carry = moved.summary["stockout_carry"] - printed.summary["stockout_carry"]
        results |= {
            f"max_stock_by_{key}": statics.loc[key, "max_stock"],
            f"tail_by_{key}": statics.loc[key, "tail_exponent"],
            f"carry_by_{key}": carry / step,
            f"prices_rise_with_{key}": (slopes > 0).all(),
            f"prices_fall_with_{key}": (slopes < 0).all(),
        }
    effects = [
        _solve(abundance_price=1.01 * price, abundance_slope=slope).max_stock
        - _solve(abundance_price=price, abundance_slope=slope).max_stock
        for price in (0.01, 1.0, 4.0)
        for slope in (0.2, 5.0, 100.0)
    ]
    return results | {"ambiguous_sign": min(effects) < 0 < max(effects)}


def _peg() -> dict[str, Any]:
    low = _solve(price_peg=1.5)
    critical = low.summary["critical_peg"]
    try:
        diverges = not _solve(price_peg=1.01 * critical).converged
    except NoSolutionError:
        diverges = True
    flat = _solve(price_peg=critical, capacity=5).table([1.0, 4.0])["abundance_density"]
    falls = np.diff(np.log(low.table([1.0, 2.0, 3.0])["abundance_density"]))
    mean_price = _solve(capacity=0).summary["mean_price"]
    return {
        "low_peg": falls[0] < 0
        and math.isclose(*falls)
        and low.summary["stockout_probability"] > 0,
        "high_peg": diverges,
        "critical_peg": flat[1] / flat[0],
        "peg_on_either_side": critical
        < mean_price
        < _solve(price_peg=1.5, abundance_slope=0.2).summary["critical_peg"],
        "capped_peg": _solve(price_peg=2, capacity=5).summary["stockout_probability"] > 0,
    }


def _frictions(printed: Solution) -> dict[str, Any]:
    limited = _solve(capacity=5)
    stocks = np.linspace(0.05, 5, 100)
    lower = limited.table(stocks)["abundance_price"] < printed.table(stocks)["abundance_price"]
    return {
        "injection_cost": _solve(injection_cost=0.1).max_stock < printed.max_stock,
        "release_cost": _solve(release_cost=0.1).max_stock < printed.max_stock,
        "slack_capacity": _solve(capacity=10).max_stock / printed.max_stock,
        "finite_filling": limited.summary["fill_time"] < math.inf,
        "scarcity_rent": limited.summary["storage_price"] > _TABLE.parameters.storage_cost,
        "lower_trajectory": lower.all(),
    }
