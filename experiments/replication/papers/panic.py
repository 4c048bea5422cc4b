"""Noda and Teramoto (2021): the twelve simulations and the three appendix cases."""

import warnings
from dataclasses import replace
from pathlib import Path
from typing import Any, cast

import numpy as np
import pandas as pd

from equilibrium.panic import Scenario, Solution, Stationary, solve
from experiments.models.panic.report import six_panels
from experiments.output.charts import Chart, Line, Panel, Rule
from experiments.output.findings import Findings
from experiments.scenario_files.loading import load_scenario
from stockout import StockoutWarning

# The paper's number for each run: our scenario, and the paper's figure.
_RUNS = {
    "1": ("panic", "Figures 3 and 4"),
    "2": ("panic-large", "Figure 5a"),
    "3": ("panic-small", "Figure 5b"),
    "4": ("panic-immediate", "Figure 6a"),
    "5": ("panic-early-notice", "Figure 6b"),
    "6_fitted": ("panic-low-inflation", "Figure 7"),
    "7_fitted": ("panic-high-inflation", "Figure 7"),
    "8": ("panic-tax", "Figure 8a"),
    "9": ("panic-tax-delayed", "Figure 8b"),
    "10": ("panic-gift-all", "Figure 9a"),
    "11": ("panic-gift-half", "Figure 9b"),
    "12": ("panic-quota", "Figure 10"),
    "A1": ("panic-tax-small", "Figure A.1"),
    "A2": ("panic-tax-late", "Figure A.2"),
    "A3": ("panic-gift-quarter", "Figure A.3"),
}


def compute(data: Path | None) -> Findings:
    """The paper uses no data."""
    scenarios = {run: cast(Scenario, load_scenario(name)) for run, (name, _) in _RUNS.items()}
    for run, factor in (("6", 1.025), ("7", 1.1)):
        scenarios[run] = scenarios["1"].replace(prices={"weeks": (0, 4), "factors": (1, factor)})
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", StockoutWarning)  # stalls are listed in the summary
        solved = {run: solve(scenario) for run, scenario in scenarios.items()}
    found = Findings(results=_tables(solved) | _text(solved)) + _normal_times(
        solved["1"].stationary
    )
    for run, (_, figure) in _RUNS.items():
        solution = solved[run]
        chart = replace(six_panels(solution), title=solution.scenario.title)
        found += Findings(tables={"path": solution.path}, charts=[chart]).figures(run, figure)
    found.summary += [
        f"Simulation {run} did not converge: its residual is {solution.residual:.2g}."
        for run, solution in solved.items()
        if not solution.converged
    ]
    return found


def _tables(solved: dict[str, Solution]) -> dict[str, Any]:
    values: dict[str, Any] = {}
    for run, solution in solved.items():
        welfare = solution.welfare
        indirect = welfare.social_welfare - welfare.direct_loss
        values |= {
            f"cs_{run}": welfare.consumer_surplus,
            f"gr_{run}": welfare.tax_revenue,
            f"ge_{run}": welfare.government_expenditure,
            f"sw_{run}": welfare.social_welfare,
            f"lf_{run}": welfare.direct_loss,
            f"indirect_{run}": indirect,
            f"relative_{run}": indirect / values.get("indirect_1", indirect),
            f"peak_stockless_{run}": 100 * solution.path["stockless"].max(),
            f"first_searching_{run}": 100 * _first_searching(solution),
        }
    return values


def _first_searching(solution: Solution) -> float:
    """The share at or below the threshold at week 0, which lies half a step before the first."""
    first, second = solution.policy.threshold[:2]
    threshold, gift = 1.5 * first - 0.5 * second, solution.scenario.gift
    plain, gifted = solution.stationary.distribution(
        [threshold, threshold - (gift.units if gift else 0)]
    )
    return float(plain + (gift.share if gift else 0) * (gifted - plain))


def _text(solved: dict[str, Solution]) -> dict[str, Any]:
    normal, path = solved["1"].stationary, solved["1"].path
    least = {run: solution.path["availability"].min() for run, solution in solved.items()}
    one, two = solved["1"].welfare, solved["2"].welfare
    others = [solved[run].welfare.consumer_surplus for run in ("4", "5")]
    return {
        "threshold_5.2": normal.threshold,
        "threshold": normal.threshold,
        "target": normal.target,
        "searching": 100 * normal.searching_share,
        "stockless": normal.stockless_share,
        "stockless_percent": 100 * normal.stockless_share,
        "first_target": path["target"].iloc[0],
        "first_threshold": path["threshold"].iloc[0],
        "least_availability": least["1"],
        "stockless_multiple": path["stockless"].max() / normal.stockless_share,
        "shortage_end": path.loc[path["availability"] < 1, "week"].max(),
        "amplification": one.social_welfare / one.direct_loss - 1,
        "availability_drop": 100 * (least["1"] - least["2"]),
        "cost_increase": 100 * (two.social_welfare / one.social_welfare - 1),
        "direct_increase": 100 * (two.direct_loss / one.direct_loss - 1),
        "no_rationing_4": bool(least["4"] == 1),
        "worst_notice": one.consumer_surplus < min(others),
        "least_availability_9": least["9"],
    }


def _normal_times(normal: Stationary) -> Findings:
    stocks = np.linspace(0, normal.target + 1, 500)
    table = pd.DataFrame(
        {
            "stock": stocks,
            "order": np.where(stocks <= normal.threshold, normal.target - stocks, 0),
            "density": np.gradient(normal.distribution(stocks), stocks),
        }
    )
    panels = [
        Panel(
            title,
            "weeks of stock",
            column,
            [Line("normal", "stock", column), Rule(normal.threshold)],
        )
        for title, column in (("What a visit buys", "order"), ("Households by stock", "density"))
    ]
    return Findings(
        tables={"normal": table}, charts=[Chart("normal", "Figure 2: normal times", panels)]
    )
