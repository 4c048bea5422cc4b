"""What `solve` and `simulate` show, with Figures 2, 3 and 6 to 9 of Holden (2025)."""

import math
from collections.abc import Callable, Iterable
from contextlib import suppress

import numpy as np
import pandas as pd

from equilibrium.rationing import (
    Scenario,
    Solution,
    market_welfare,
    phillips_curve,
    sales_by_age,
    solve,
    trend_inflation,
    variants,
)
from equilibrium.rationing.scenario import WEEKS_PER_YEAR
from experiments.models.adapter import bands
from experiments.models.rationing import responses
from experiments.montecarlo import Samples
from experiments.output.charts import Band, Chart, Line, Panel, Rule
from experiments.output.findings import Findings
from stockout import NoSolutionError

# An endogenous reset rate has no steady state at 0, and moves fast near it.
_TREND = (0.0, 0.0001, 0.0005, 0.001, *(0.002 * step for step in range(1, 31)))
_AGE_TREND = (0.001, 0.01, 0.02, 0.03, 0.04)
SERIES = {
    "output": ("Output", "goods a year"),
    "labor": ("Labour in production", "labour"),
    "wage": ("Real wage", "goods per unit of labour"),
    "excess_demand_share": ("Excess demand", "share of demand"),
    "rationing_probability": ("Firms that ration", "share of firms"),
    "price_level": ("Price level", "over the limit's"),
    "input_demand": ("Input demand", "input for one unit of output"),
    "resets_per_firm": ("Price resets since date 0", "resets a firm"),
}


def describe(solution: Solution) -> Findings:
    """The steady state in a sentence; then any responses, or else the steady state's figures."""
    scenario, steady = solution.scenario, solution.steady
    conduct = (
        f"{steady.rationing_probability:.1%} of firms turn some demand away, "
        f"{steady.excess_demand_share:.1%} of demand goes unmet"
        if scenario.parameters.rationing
        else "firms meet all demand"
    )
    sentence = (
        f"At {100 * scenario.parameters.inflation:g}% inflation {conduct}, and "
        f"{steady.adjustment_probability:.1%} of prices are reset in a quarter."
    )
    shocked = scenario.shock or scenario.exercises.sizes or scenario.exercises.decays
    return Findings([sentence]) + (responses.describe if shocked else figures)(solution)


def figures(solution: Solution) -> Findings:
    """Each figure that these parameters can give, and a sentence on any that they cannot."""
    found = Findings()
    parts: dict[str, Callable[[Solution], Findings]] = {
        "sales over a price's life": _life,
        "the Phillips curve": _phillips,
        "trend inflation": _trend,
        "one market": _market,
    }
    for name, part in parts.items():
        try:
            found += part(solution)
        except NoSolutionError as error:
            found.summary.append(f"No figure of {name}: {error}.")
    return found


def _life(solution: Solution) -> Findings:
    table, weeks = "sales_by_age", "weeks since the price was set"
    curve: list[Line | Rule] = [Line(table, "week", "curve"), Rule(y=0)]
    panels = [
        Panel("Normalised to zero at weeks 2 and 100", weeks, "100 ln(sales)", curve),
        Panel("Expected sales", weeks, "goods a year", [Line(table, "week", "sales")]),
    ]
    title = "Sales over the life of a price (Figure 2, model line)"
    caption = "Inflation erodes a price. Demand then rises, but the firm's supply cap falls."
    return Findings(
        tables={table: sales_by_age(solution)}, charts=[Chart(table, title, panels, caption)]
    )


def _phillips(solution: Solution) -> Findings:
    curve = phillips_curve(solution)
    table = curve.assign(
        price_percent=100 * curve["price_level"], output_percent=100 * curve["output"]
    )
    layers: list[Line | Rule] = [Rule(x=0)]
    if solution.scenario.parameters.rationing:
        layers.append(Line("phillips", "output_percent", "price_percent", label="rationing"))
    layers.append(Line("flat", "output_percent", "price_percent", "dashed", label="no rationing"))
    panel = Panel("On impact, at given nominal prices", "output (%)", "price level (%)", layers)
    flat = pd.DataFrame({"output_percent": [-5.0, 5.0], "price_percent": 0.0})
    return Findings(
        [
            f"The Phillips curve bends back once prices are {row.price_percent:.2f}% higher, "
            f"with output {row.output_percent:+.2f}%."
            for row in table[table["turn"]].itertuples()
        ],
        tables={"phillips": table, "flat": flat},
        charts=[Chart("phillips_curve", "The short-run Phillips curve (Figure 3)", [panel])],
    )


def _against_trend(title: str, column: str, names: Iterable[str], unit: str = "%") -> Panel:
    lines = [
        Line(
            "trend_inflation",
            "inflation_percent",
            column,
            "dashed" if name.startswith("no") else "solid",
            where={"variant": name},
            label=name,
            color=0 if "endogenous" in name else 6,
            scale=1 if unit == "ratio" else 100,
        )
        for name in names
    ]
    return Panel(title, "trend inflation (%)", unit, lines)


def _trend(solution: Solution) -> Findings:
    economies = variants(solution.scenario)
    table = pd.concat(
        [trend_inflation(item, _TREND).assign(variant=name) for name, item in economies.items()]
    )
    table = table.assign(
        inflation_percent=100 * table["inflation"],
        log_output=np.log(table["output"]),
        log_productivity=np.log(table["relative_productivity"]),
    )
    rationing = {name: item for name, item in economies.items() if item.parameters.rationing}
    ages, by_age = _rationing_by_age(rationing)
    measures = {
        "Firms that ration": "rationing_probability",
        "Excess demand share": "excess_demand_share",
        "Aggregators' profits over output": "aggregator_profit_share",
    }
    outcomes = [("Output", "log_output", "100 ln Y"), ("Welfare", "welfare", "100 x utility")]
    causes = [
        ("Productivity", "log_productivity", "100 ln(Y / planner's Y)"),
        ("Aggregate mark-up", "markup", "ratio"),
        ("Firms' excess profits", "excess_profit_share", "% of output"),
    ]

    def two_rows(items: list[tuple[str, str, str]]) -> list[Panel]:
        rows = ((", with rationing", rationing), (", all variants", economies))
        return [_against_trend(t + end, c, names, u) for end, names in rows for t, c, u in items]

    new = _against_trend("New prices that ration", "new_price_rationing_probability", rationing)
    caption = "Parameters stay as calibrated at the scenario's inflation."
    charts = [
        Chart(
            "rationing_measures",
            "Rationing against trend inflation (Figure 6)",
            [_against_trend(title, column, rationing) for title, column in measures.items()],
            caption,
        ),
        Chart("who_rations", "Which firms ration (Figure 7)", [new, *by_age]),
        Chart("welfare", "Output and welfare (Figure 8)", two_rows(outcomes), caption),
        Chart(
            "markups", "Productivity, mark-ups and profits (Figure 9)", two_rows(causes), caption
        ),
    ]
    return Findings(tables={"trend_inflation": table, "rationing_by_age": ages}, charts=charts)


def _rationing_by_age(economies: dict[str, Scenario]) -> tuple[pd.DataFrame, list[Panel]]:
    tables, panels = [], []
    for name, scenario in economies.items():
        for rate in _AGE_TREND if scenario.parameters.endogenous else (0.0, *_AGE_TREND[1:]):
            with suppress(NoSolutionError):
                solution = solve(scenario.replace(parameters={"inflation": rate}, shock=None))
                ages = sales_by_age(solution, 2 * WEEKS_PER_YEAR)
                tables.append(
                    ages[["rationing_probability"]].assign(
                        age=ages["week"] / WEEKS_PER_YEAR,
                        variant=name,
                        inflation=f"{100 * rate:g}%",
                        mean_life=1 / solution.steady.reset_rate,
                    )
                )
        rows, label = {"variant": name}, "inflation"
        line = Line(
            "rationing_by_age",
            "age",
            "rationing_probability",
            where=rows,
            by=label,
            label=label,
            scale=100,
        )
        layers: list[Line | Rule] = [line]
        life = 1 / scenario.parameters.reset_rate
        if not scenario.parameters.endogenous and life < 2:
            layers.append(Rule(x=life, label="mean life of a price"))
        title = f"By age, {'endogenous' if scenario.parameters.endogenous else 'exogenous'} resets"
        panels.append(Panel(title, "years since the price was set", "% that ration", layers))
    if not tables:
        raise NoSolutionError("there is no steady state between 0 and 4% inflation")
    return pd.concat(tables, ignore_index=True), panels


def _market(solution: Solution) -> Findings:
    lines = [
        Line("one_market", "price", "rationing", label="rationing", color=6),
        Line("one_market", "price", "no_rationing", "dashed", label="no rationing", color=6),
    ]
    panel = Panel("At a fixed price", "price over the efficient price", "surplus", lines)
    return Findings(
        tables={"one_market": market_welfare(solution.scenario, np.linspace(0.92, 1.08, 65))},
        charts=[Chart("one_market", "Surplus in one market (Appendix C)", [panel])],
    )


def limit_series(solution: Solution) -> pd.DataFrame:
    """The limit of each simulated series, at the observation dates."""
    from abm.rationing.constants import observation_dates

    given = solution.scenario.parameters
    path = solution.at(observation_dates(solution.scenario))
    if not given.rationing:
        needed = (
            given.productivity * path["labor"] / path["output"] ** (1 / (1 - given.fixed_share))
        )
        path = path[["time", "reset_clock"]].assign(price_level=1.0, input_demand=needed)
    path = path.rename(columns={"reset_clock": "resets_per_firm"})
    return path[["time", *(name for name in SERIES if name in path)]]


def summarise(solution: Solution, agents: int, samples: Samples) -> Findings:
    """The simulated series against the limit's."""
    limit, failed = limit_series(solution), float(samples["uncleared_share"].mean())
    if failed == 1:
        raise NoSolutionError(
            f"a sample of {agents:,} was too small to clear the market at any date: its goods fall "
            "short of aggregate output even if all demand is met; use more firms, or a subclass "
            "whose prices stay nearer the limit's"
        )
    names = list(limit.columns[1:])
    paths = {name: samples[f"{name}_path"] for name in names}
    table = limit.rename(columns={name: f"{name}_limit" for name in names})
    table = table.assign(**bands(paths, names))
    lead, many = names[0], len(samples["reset_rate"]) > 1
    gap = math.sqrt(np.nanmean((paths[lead] / limit[lead].to_numpy() - 1) ** 2))
    firms = "1 firm" if agents == 1 else f"{agents:,} firms"
    summary = [
        f"With {firms}, the gap between {SERIES[lead][0].lower()} and its limit is "
        f"{100 * gap:.2g}% (root mean square over {len(limit)} dates)."
    ]
    if failed:
        summary.append(f"The sample was too small to clear at {failed:.1%} of the dates.")
    panels = []
    for name in names:
        layers: list[Band | Line] = [
            *([Band("series", "time", f"{name}_low", f"{name}_high", color=0)] if many else []),
            Line("series", "time", name, label=firms, color=0),
            Line("series", "time", f"{name}_limit", "dashed", label="limit", color=6),
        ]
        panels.append(Panel(SERIES[name][0], "years", SERIES[name][1], layers))
    caption = "The mean of the replications, in a band from 5% to 95%." if many else ""
    chart = Chart("population", "A finite population beside the limit", panels, caption)
    return Findings(summary, tables={"series": table}, charts=[chart])
