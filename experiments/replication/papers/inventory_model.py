"""What Chen (2017) claims of its model, which the draft never solves, under our closure."""

import numpy as np
import pandas as pd

from equilibrium.inventory import Scenario, Solution, solve
from experiments.models.inventory.cycles import FROZEN, LINEARISED, NONLINEAR, TRENDS, study_cycles
from experiments.models.inventory.report import cycle_findings, responses
from experiments.output.charts import Chart, Line, Panel
from experiments.output.findings import Findings

_PATHS = 1000
_STRONG = 2  # the paper's data have 9 times the share in recessions; we ask for twice


def compute() -> Findings:
    """Results by claim id, the controls' tables, and the paper's Figures 6 to 8."""
    solution = solve(Scenario().replace(numerics={"cycle_paths": _PATHS}))
    cycles, steady = study_cycles(solution), solution.steady_state
    shares, moments = cycles.shares.set_index(["model", "trend"]), cycles.moments.set_index("model")
    asymmetry = shares["recession_share"] / shares["expansion_share"]
    gap = (shares["recession_share"] - shares["expansion_share"]).xs(TRENDS[1], level="trend")
    ours, impact = moments.loc[NONLINEAR], solution.impulse_response().iloc[0]
    printed_elasticity = -steady["elasticity"]  # (17) has rho/(1 - rho) for rho/(rho - 1)
    results = {
        "model_asymmetry": asymmetry[NONLINEAR, 0.0] > _STRONG,
        "model_asymmetry_with_trend": asymmetry[NONLINEAR, TRENDS[1]] > _STRONG,
        "model_search_widens_asymmetry": gap[NONLINEAR] > gap[FROZEN],
        "model_ratio_lags": ours["ratio_lag"] > 0,
        "model_ratio_lag": ours["ratio_lag"],
        "model_search_lengthens_lag": ours["ratio_lag"] > moments.loc[FROZEN, "ratio_lag"],
        "model_lag_needs_search": moments.loc[FROZEN, "ratio_lag"] <= 0,
        "model_effort_procyclical": impact["search_effort"] > 0,
        "model_output_more_volatile": ours["volatility_ratio"],
        "model_investment_procyclical": ours["investment_correlation"],
        "model_printed_markup": printed_elasticity / (printed_elasticity - 1),
    }
    sources = [(NONLINEAR, solution), (LINEARISED, solution), (FROZEN, cycles.frozen)]
    shown = cycle_findings(cycles, _PATHS) + responses(sources) + _mechanism(solution)
    values = {key: np.asarray(value).item() for key, value in results.items()}
    return Findings(results=values, tables=shown.tables, charts=shown.charts)


def _mechanism(solution: Solution) -> Findings:
    steady, rho = solution.steady_state, solution.scenario.parameters.love_of_variety
    prices = steady["price"] * np.linspace(0.8, 1.25, 91)
    wanted = steady["demand"] * (prices / steady["price"]) ** (rho / (1 - rho))
    demand = pd.concat(
        pd.DataFrame({"price": prices, "units": np.minimum(v * wanted, steady["stock"]), "v": v})
        for v in (0.7, 1.0, 1.4)
    )
    quarter = solution.policy.market.quarter(np.linspace(0.6, 2, 71), np.log(steady["consumption"]))
    carry = steady["wholesale_price"] / steady["resale_value"] - 1
    choices = pd.DataFrame(
        {
            "buffer": quarter["stockout_threshold"],
            "pricing": quarter["price"] / quarter["resale_value"],
        }
    )
    layers: list[Line] = [Line("choices", "buffer", "pricing", label="pricing", color=6)]
    for column, matched in (("stocking", steady["match_probability"]), ("scarce", 0.6)):
        choices[column] = 1 + carry / (matched * quarter["stockout_probability"])
        layers.append(Line("choices", "buffer", column, label=f"stocking, {matched:.0%} matched"))
    curves = [Line("demand", "units", "price", by="v", label="shifter")]
    panels = [
        Panel("A matched firm's demand (Figure 6)", "units sold", "price", curves),
        Panel(
            "Markup and buffer (Figures 7 and 8)",
            "stock over expected demand",
            "price over resale value",
            layers,
            y_range=(1.1, 1.5),
        ),
    ]
    caption = "Our reading of figures that the draft leaves unexplained. Firms choose a crossing."
    chart = Chart("mechanism", "The variety producer's choices", panels, caption)
    return Findings(tables={"demand": demand, "choices": choices}, charts=[chart])
