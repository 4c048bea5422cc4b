"""What `solve` and `simulate` show of the inventory model."""

import warnings

import numpy as np
import pandas as pd

from equilibrium.inventory import Solution
from experiments.models.inventory.cycles import (
    FROZEN,
    LINEARISED,
    NONLINEAR,
    QUARTERS,
    TRENDS,
    Cycles,
    study_cycles,
)
from experiments.montecarlo import Samples
from experiments.output.charts import Bars, Chart, Line, Panel, Rule, Style
from experiments.output.findings import Findings
from stockout import NoSolutionError, StockoutWarning

_SMALLEST_VOLATILITY = 1e-8  # below it, cycles drown in rounding
_MODELS = (NONLINEAR, LINEARISED, FROZEN)
_RESPONSES = {
    "gdp": "GDP",
    "sales": "Sales",
    "inventory": "Inventories",
    "inventory_investment": "Inventory investment, as a share of GDP",
    "inventory_to_sales": "Inventories over sales",
    "match_probability": "Match probability",
}
_TITLES = {
    "sales": "Sales",
    "gdp": "GDP",
    "inventory": "Inventories",
    "consumption": "Consumption",
    "match_probability": "Share of firms matched",
    "stockout_probability": "Share of matched firms out of stock",
}
_VARIETIES_ONLY = ("consumption", "stockout_probability")


def _model_line(table: str, x: str, y: str, model: str, scale: float = 1) -> Line:
    """The linearised model is dashed, because it all but hides the nonlinear one."""
    style: Style = "dashed" if model == LINEARISED else "solid"
    rows, color = {"model": model}, _MODELS.index(model)
    return Line(table, x, y, style, where=rows, label=model, scale=scale, color=color)


def describe(solution: Solution) -> Findings:
    """Decision rules, impulse responses, and cycle statistics beside their controls."""
    steady = solution.steady_state
    found = Findings(
        [
            f"In the steady state {steady['match_probability']:.1%} of producers find a buyer, and "
            f"inventories cover {steady['inventory_to_sales']:.2f} quarters of sales. The paper "
            "leaves the model unclosed: the functional forms and default parameters are ours."
        ]
    )
    sources = [(NONLINEAR, solution), (LINEARISED, solution)]
    if solution.scenario.parameters.volatility < _SMALLEST_VOLATILITY:
        found.summary.append("Without productivity shocks there are no cycles to describe.")
    else:
        try:
            cycles = study_cycles(solution)
        except NoSolutionError as error:
            message = f"no cycle statistics, since they need both controls: {error}"
            warnings.warn(message, StockoutWarning, stacklevel=2)
        else:
            found += cycle_findings(cycles, solution.scenario.numerics.cycle_paths)
            sources.append((FROZEN, cycles.frozen))
    return found + responses(sources) + _rules(solution)


def cycle_findings(cycles: Cycles, paths: int) -> Findings:
    """The phase shares, never without their controls, and the lag of inventories over sales."""
    shares, moments = cycles.shares.set_index(["model", "trend"]), cycles.moments.iloc[0]

    def pair(model: str, trend: float) -> str:
        row = shares.loc[(model, trend)]
        return f"{row['recession_share']:.0%} and {row['expansion_share']:.0%}".replace(
            "nan%", "none"
        )

    trend = TRENDS[1]
    summary = [
        f"Without a trend, inventory investment's shares of the change in GDP over recessions and "
        f"expansions are {pair(NONLINEAR, 0.0)}. With growth of {trend:.1%} a quarter they are "
        f"{pair(NONLINEAR, trend)}; but they are also {pair(LINEARISED, trend)} in the linearised "
        f"model and {pair(FROZEN, trend)} with search frozen. A gap that the controls share comes "
        "from growth, not from search.",
        f"GDP is {moments['volatility_ratio']:.2f} times as volatile as sales. Inventories over "
        f"sales are most correlated with GDP at a lag of {moments['ratio_lag']:g} (quarters).",
    ]
    bars = cycles.shares.melt(["model", "trend"], ["recession_share", "expansion_share"], "phase")
    bars["phase"] = bars["phase"].str.removesuffix("_share")
    tallest = 130 * np.nan_to_num(bars["value"].max(), nan=1.0)
    lowest = 110 * min(np.nan_to_num(bars["value"].min()), 0)
    panels = [
        Panel(
            f"Growth of {growth:.1%} a quarter" if growth else "No trend",
            "",
            "% of the change in GDP",
            [Bars("share_bars", "model", "value", by="phase", where={"trend": growth}, scale=100)],
            y_range=(lowest, max(tallest, lowest + 1)),
        )
        for growth in map(float, bars["trend"].unique())
    ]
    method = f"{paths:,} paths of {QUARTERS} quarters, the same for each model."
    moving = cycles.moments.dropna(subset="ratio_lag")["model"]
    lag_panel = Panel(
        "Inventories over sales against GDP",
        "quarters by which the ratio follows GDP",
        "correlation of HP cycles",
        [*(_model_line("lags", "lag", "correlation", model) for model in moving), Rule(y=0)],
    )
    return Findings(
        summary,
        {"phase_shares": cycles.shares, "cycle_moments": cycles.moments},
        {
            "phase_shares": cycles.shares,
            "cycle_moments": cycles.moments,
            "share_bars": bars,
            "lags": cycles.lags,
        },
        [
            Chart("phase_shares", "Inventory investment's share of the cycle", panels, method),
            Chart("lags", "The lag of the inventory-to-sales ratio", [lag_panel], method),
        ],
        ["phase_shares"],
    )


def responses(sources: list[tuple[str, Solution]]) -> Findings:
    """Each named model's response to a 1% rise in productivity."""
    table = pd.concat(
        source.impulse_response(linear=model == LINEARISED).assign(model=model)
        for model, source in sources
    )

    panels = [
        Panel(
            title,
            "quarter",
            "% from the steady state",
            [
                _model_line("responses", "quarter", name, model, 100)
                for model, _ in sources
                if table.loc[table["model"] == model, name].notna().any()
            ],
        )
        for name, title in _RESPONSES.items()
    ]
    chart = Chart("responses", "After a 1% rise in productivity", panels)
    return Findings(tables={"responses": table[["model", "quarter", *_RESPONSES]]}, charts=[chart])


def _rules(solution: Solution) -> Findings:
    policy, names = solution.policy, {"orders": "Orders", "inventory": "Closing inventories"}
    opening, shocks = policy.states(np.linspace(-1, 1, 60), np.array([-0.4, 0, 0.4]))
    table = solution.decisions(opening, shocks).assign(
        opening_inventory=opening,
        residual=abs(policy.residuals(opening, shocks)).max(axis=0).clip(1e-16),
        productivity=np.exp(shocks).round(3),
    )
    panels = [
        Panel(
            title,
            "opening inventories",
            "relative error" if name == "residual" else "units per firm",
            [Line("rules", "opening_inventory", name, by="productivity", label="productivity")],
            log_y=name == "residual",
        )
        for name, title in (names | {"residual": "Error in the equilibrium conditions"}).items()
    ]
    return Findings(tables={"rules": table}, charts=[Chart("rules", "Decision rules", panels)])


def compared_series(solution: Solution) -> list[str]:
    varieties = solution.scenario.retailers is None
    return [name for name in _TITLES if varieties or name not in _VARIETIES_ONLY]


def summarise(solution: Solution, agents: int, samples: Samples) -> Findings:
    """The first replication's series beside the continuum's, and the gaps of all."""
    table = pd.DataFrame({"quarter": np.arange(solution.scenario.agents.quarters)})
    panels, gaps = [], {}
    for name in compared_series(solution):
        limit, gap = samples[f"{name}_limit"], samples[f"{name}_gap"]
        table[name], table[f"{name}_limit"] = limit[0] + gap[0], limit[0]
        gaps[name] = np.sqrt(pd.Series(gap.ravel() ** 2).mean()) / (limit.mean() or np.nan)
        layers = [
            Line("series", "quarter", name, label=f"{agents:,} firms", color=5),
            Line("series", "quarter", f"{name}_limit", label="continuum", color=6),
        ]
        unit = "share" if "probability" in name else "units per firm"
        panels.append(Panel(_TITLES[name], "quarter", unit, layers))
    summary = [
        f"On the same path of productivity, {agents:,} firms miss the continuum's sales by "
        f"{gaps['sales']:.2%} and its inventories by {gaps['inventory']:.2%} "
        "(root mean square)."
    ]
    if noise := solution.scenario.panel.measurement_noise:
        summary.append(
            f"A panel of this run carries measurement noise of {noise:.2%}, which is no part "
            "of the model and breaks its accounting identity."
        )
    chart = Chart("series", "Firms beside the continuum", panels, "The first replication.")
    return Findings(summary, {"relative_gaps": gaps}, {"series": table}, [chart])
