"""Our values for the claims of Holden (2025), and its figures."""

import math
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy import stats
from scipy.optimize import brentq

from equilibrium import rationing
from equilibrium.rationing import Scenario, solve
from experiments.models.rationing import report, responses
from experiments.output.findings import Findings
from experiments.replication.papers import rationing_data
from experiments.scenario_files.loading import load_scenario

_RATES = (0.0001, 0.0005, 0.001, *(0.002 * step for step in range(1, 21)))


def compute(data: Path | None) -> Findings:
    """The model's rows, and those for which `data` has the files."""
    scenario = Scenario()
    economies = rationing.variants(scenario)
    found = report.figures(solve(scenario))
    for name in ("rationing-responses", "rationing-persistence"):
        found += responses.describe(solve(Scenario(**load_scenario(name).model_dump())))
    results = (
        _arithmetic(scenario)
        | _calibration(economies)
        | _curves(economies)
        | _trend(economies)
        | _best_inflation(economies)
        | _responses(economies)
        | _persistence(found.tables["persistence_peaks"])
    )
    ours = Findings(results=results, tables=found.tables, charts=found.charts)
    return ours + rationing_data.compute(data)


def _rises(*series: ArrayLike) -> bool:
    return all((np.diff(np.asarray(values)) > 0).all() for values in series)


def _arithmetic(scenario: Scenario) -> dict[str, Any]:
    """The back-of-the-envelope sums of Sections 1 and 2, in log points."""
    given = scenario.parameters
    cost_elasticity = given.fixed_share / (1 - given.fixed_share)
    weekly = 100 * given.inflation / 52
    at_30 = given.elasticity * weekly * (30 - 2)
    at_100 = at_30 - weekly / cost_elasticity * (100 - 30)
    shock = stats.beta(given.demand_shape, 1)
    return {
        "cost_rise": 2 * given.elasticity * cost_elasticity,
        "cost_rise_time": 4 * 25 / (9 * given.elasticity * cost_elasticity),
        "cost_rise_growth": 2 * cost_elasticity,
        "kinked_peak": at_30 - at_100 * (30 - 2) / 98,
        "shock_mean": shock.mean(),
        "shock_deviation": shock.std(),
    }


def _calibration(economies: dict[str, Scenario]) -> dict[str, Any]:
    steady = {name: solve(scenario).steady for name, scenario in economies.items()}
    base = economies["rationing"]

    # At zero inflation a price never goes stale, so it is the quasi-flexible price.
    def flexible(**changes: Any) -> Any:
        return solve(base.replace(parameters={"inflation": 0, **changes})).steady

    def markup(state: Any) -> float:
        alpha, eps = base.parameters.fixed_share, base.parameters.elasticity
        costs = state.output**alpha * state.wage ** (1 - alpha)
        return state.reset_price / costs ** (1 / (1 + (eps - 1) * alpha))

    def rations(shape: float) -> float:
        return flexible(demand_shape=shape).rationing_probability - 1e-9

    return {
        "flexible_bound": brentq(rations, 10, 1000),
        "flexible_price_lower": markup(flexible()) < markup(flexible(rationing=False)),
        "phillips_slope": steady["rationing"].phillips_slope,
        "adjustment_labor": 100 * steady["rationing, endogenous"].adjustment_labor_share,
        "adjustment_labor_forbidden": 100
        * steady["no rationing, endogenous"].adjustment_labor_share,
        "excess_demand": 100 * steady["rationing"].excess_demand_share,
        "demand_shape": rationing.calibrate(base, stockout_share=0.11).parameters.demand_shape,
        "rationing_probability": 100 * steady["rationing"].rationing_probability,
    }


def _curves(economies: dict[str, Scenario]) -> dict[str, Any]:
    base = economies["rationing"]
    allowed, forbidden = solve(base), solve(economies["no rationing"])
    linear, curve = rationing.sales_by_age(forbidden), rationing.phillips_curve(allowed)
    before = curve[: curve["turn"].idxmax()]
    still, fast = (
        rationing.sales_by_age(solve(base.replace(parameters={"inflation": rate})))
        for rate in (0, 0.04)
    )
    market = rationing.market_welfare(base, np.linspace(0.01, 0.999, 200))
    return {
        "sales_growth": 100 * math.log(linear["sales"][30] / linear["sales"][0]),
        "sales_concave": _rises(-np.diff(rationing.sales_by_age(allowed)["curve"])),
        "sales_linear": linear["curve"].abs().max() < 1e-9,
        "phillips_convex": len(before) > 2
        and _rises(np.diff(before["price_level"]) / np.diff(before["output"])),
        "phillips_bends": curve["output"].iloc[-1] < curve["output"].max(),
        "phillips_flat": rationing.phillips_curve(forbidden)["price_level"].abs().max() < 1e-9,
        "age_flat": np.ptp(still["rationing_probability"]) < 1e-9,
        "age_rises": _rises(fast["rationing_probability"]),
        "market_gain": (market["gain"] > 0).all(),
    }


def _trend(economies: dict[str, Scenario]) -> dict[str, Any]:
    fixed, chosen, forbidden, forbidden_chosen = (
        rationing.trend_inflation(scenario, _RATES) for scenario in economies.values()
    )
    pairs, outcomes = ((fixed, forbidden), (chosen, forbidden_chosen)), ["output", "welfare"]
    measures = ("rationing_probability", "excess_demand_share", "aggregator_profit_share")

    def rise(*names: str, sign: int = 1) -> bool:
        return _rises(*(sign * table[name] for table in (fixed, chosen) for name in names))

    def above(first: pd.DataFrame, second: pd.DataFrame, names: list[str]) -> bool:
        return bool((first[names] > second[names]).all(axis=None))

    return {
        "measures_rise": rise(*measures),
        "new_prices_fall": rise("new_price_rationing_probability", sign=-1),
        "welfare_rises": _rises(fixed["welfare"]),
        "forbidden_lower": above(fixed, forbidden, outcomes),
        "forbidden_lower_endogenous": above(chosen, forbidden_chosen, outcomes),
        "endogenous_better": above(chosen[:3], fixed[:3], outcomes),
        "endogenous_zero_best": _rises(-chosen["welfare"], -forbidden_chosen["welfare"]),
        "productivity_rises": rise("relative_productivity"),
        "markup_rises": rise("markup"),
        "markup_higher": all(above(first, second, ["markup"]) for first, second in pairs),
        "profits_fall": rise("excess_profit_share", sign=-1),
        "profits_lower": all(above(no, yes, ["excess_profit_share"]) for yes, no in pairs),
    }


def _best_inflation(economies: dict[str, Scenario]) -> dict[str, Any]:
    allowed, forbidden = economies["rationing"], economies["no rationing"]
    best = rationing.best_inflation(allowed, "welfare")
    peak = rationing.trend_inflation(allowed, [best, best + 0.01])
    given = forbidden.parameters
    bound = given.reset_rate * (1 - given.fixed_share) / given.elasticity
    edge = rationing.trend_inflation(forbidden, [bound - 1e-12, bound + 1e-12])["output"]
    return {
        "best_output": 100 * rationing.best_inflation(allowed, "output"),
        "best_output_forbidden": 100 * rationing.best_inflation(forbidden, "output"),
        "welfare_turns": peak["new_price_rationing_probability"][0] == 0
        and _rises(-peak["welfare"]),
        "forbidden_collapses": edge[0] < 0.01 and math.isnan(edge[1]),
    }


def _responses(economies: dict[str, Scenario]) -> dict[str, Any]:
    def both(name: str) -> list[Any]:
        return [solve(economies[name].replace(shock={"size": x})).response for x in (0.07, -0.07)]

    def furthest(response: Any) -> float:
        return 100 * response.table["output_deviation"].abs().max()

    fixed, chosen, forbidden = map(both, ("rationing", "rationing, endogenous", "no rationing"))
    base = economies["rationing"].parameters
    boom, slump = (response.table.iloc[0] for response in forbidden)
    up, down = boom["cpi_inflation"] - base.inflation, base.inflation - slump["cpi_inflation"]
    return {
        "cutoff_at_most_one": max(response.largest_cutoff for response in fixed + chosen),
        "forbidden_boom": 100 * boom["output_deviation"],
        "forbidden_slump": furthest(forbidden[1]),
        "forbidden_cpi_convex": up > down,
        "forbidden_cpi_concave_curve": up / furthest(forbidden[0]) < down / furthest(forbidden[1]),
        "peak_excess_demand": 100 * fixed[0].table["excess_demand_share"].max(),
        "muted": max(map(furthest, fixed)) < min(map(furthest, forbidden)),
        "asymmetric": furthest(fixed[0]) < furthest(fixed[1]),
        "endogenous_boom": furthest(chosen[0]),
        "endogenous_slump_resets": chosen[1].table["reset_rate"][0] > base.reset_rate,
        "peak_adjustment": 100 * chosen[0].table["adjustment_probability"].max(),
    }


def _persistence(peaks: pd.DataFrame) -> dict[str, Any]:
    peak = peaks[peaks["decay"] == peaks["decay"].max()].set_index("variant")["peak_output"]
    return {
        "persistence_forbidden": 100 * peak["no rationing"],
        "persistence_ratio": peak["no rationing"] / peak["rationing"],
        "persistence_halved": peak["rationing, endogenous"] / peak["rationing"],
    }
