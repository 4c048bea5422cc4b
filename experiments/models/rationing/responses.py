"""A shock's response in words, and Figures 10 to 13 of Holden (2025)."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np
import pandas as pd

from equilibrium.rationing import Scenario, Solution, solve, variants
from equilibrium.rationing.scenario import Shock
from experiments.output.charts import Chart, Line, Panel
from experiments.output.findings import Findings
from stockout import NoSolutionError

_FIGURES = {"no rationing": 10, "rationing": 11, "rationing, endogenous": 12}
_TITLES = {
    "inflation_deviation": ("The shock to inflation", "% a year, less trend"),
    "cpi_deviation": ("CPI inflation", "% a year, less trend"),
    "output_deviation": ("Output", "% from steady state"),
    "excess_demand_share": ("Excess demand share", "%"),
    "adjustment_probability": ("Prices reset in a quarter", "%"),
}


def describe(solution: Solution) -> Findings:
    """The scenario's own response, and the families that its `[exercises]` ask for."""
    scenario = solution.scenario
    found = _own(solution)
    if scenario.exercises.sizes:
        found += _by_size(scenario)
    if scenario.exercises.decays:
        found += _by_decay(scenario)
    return found


def _with_deviations(table: pd.DataFrame, scenario: Scenario) -> pd.DataFrame:
    trend = scenario.parameters.inflation
    return table.assign(
        inflation_deviation=table["inflation"] - trend, cpi_deviation=table["cpi_inflation"] - trend
    )


def _panels(table: str, scenario: Scenario, years: float, variant: str = "") -> dict[str, Panel]:
    """A panel for each series that moves in this economy; a `variant` has a line for each shock."""
    given, rows = scenario.parameters, {"variant": variant} if variant else {}
    moves = {"excess_demand_share": given.rationing, "adjustment_probability": given.endogenous}
    return {
        column: Panel(
            title,
            "years",
            unit,
            [Line(table, "time", column, where=rows, by="shock" if variant else None, scale=100)],
            x_range=(0, years),
        )
        for column, (title, unit) in _TITLES.items()
        if moves.get(column, True)
    }


def _own(solution: Solution) -> Findings:
    scenario, response = solution.scenario, solution.response
    if response is None or scenario.shock is None:
        return Findings()
    output = response.table.set_index("time")["output_deviation"].round(12) + 0.0
    when = output.abs().idxmax()
    sentence = f"Output moves by {100 * output.iloc[0]:+.3g}% on impact"
    if when > 0:
        sentence += f", and by {100 * output[when]:+.3g}% at its furthest, after {when:.2f} years"
    summary = [f"{sentence}."]
    if response.form == "vintage" and response.largest_cutoff > 1:
        summary.append(
            "Some firms' prices are high enough that they never ration, so the paper's "
            "finite-state form would not be exact; this is the vintage form."
        )
    years = max(6 / scenario.shock.decay, 3 / solution.steady.reset_rate)
    panels = list(_panels("response", scenario, years).values())
    return Findings(
        summary,
        tables={"response": _with_deviations(response.table, scenario)},
        charts=[Chart("response", "The response to the shock", panels)],
    )


def _family(
    scenario: Scenario, name: str, shocks: Mapping[str, dict[str, float]], years: float
) -> tuple[Findings, dict[str, dict[str, Panel]]]:
    """Each shock in each variant: the table `name`, its peaks, and each variant's panels."""
    economies, found = variants(scenario), Findings()
    dates, tables, peaks, panels = years * np.linspace(0, 1, 200) ** 2, [], [], {}
    for variant in (variant for variant in _FIGURES if variant in economies):
        for label, shock in shocks.items():
            try:
                solution = solve(economies[variant].replace(shock=shock))
            except NoSolutionError as error:
                found.summary.append(f"Left out ({variant}, {label}): {error}.")
                continue
            path = _with_deviations(solution.at(dates), scenario)
            tables.append(path.assign(variant=variant, shock=label))
            values = solution.results()
            shown = {key: values[key] for key in ("impact_output", "peak_output", "form")}
            peaks.append({"variant": variant, **shock, **shown})
            panels[variant] = _panels(name, solution.scenario, years, variant)
    if tables:
        found.tables = {name: pd.concat(tables), f"{name}_peaks": pd.DataFrame(peaks)}
        found.results, found.shown = {name: peaks}, [f"{name}_peaks"]
    return found, panels


def _by_size(scenario: Scenario) -> Findings:
    decay = (scenario.shock or Shock()).decay
    shocks = {f"{100 * x:+g}%": {"size": x, "decay": decay} for x in scenario.exercises.sizes}
    found, panels = _family(scenario, "shocks", shocks, 6 / decay)
    for variant, items in panels.items():
        name = f"shocks_{variant.replace(',', '').replace(' ', '_')}"
        title = f"Monetary shocks: {variant} (Figure {_FIGURES[variant]})"
        found.charts.append(Chart(name, title, list(items.values())))
    return found


def _by_decay(scenario: Scenario) -> Findings:
    decays = scenario.exercises.decays
    shocks = {f"decay {d:g}": {"size": 0.01 * d, "decay": d} for d in decays}
    found, panels = _family(scenario, "persistence", shocks, 2 / min(*decays, 1))
    if panels:
        shown = [list(panels.values())[-1]["inflation_deviation"]]
        for variant, items in panels.items():
            shown.append(replace(items["output_deviation"], title=f"Output: {variant}"))
        title = "Shocks that all raise the price level by 1% (Figure 13)"
        found.charts.append(Chart("persistence", title, shown))
    return found
