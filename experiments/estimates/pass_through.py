"""`stockout estimate pass-through`."""

import dataclasses
from typing import Any, Unpack

from empirics.pass_through import PanelColumns, PassThroughResult, fit_pass_through
from empirics.pass_through.options import SHOCKS, USUAL_COLUMNS, PassThroughOptions
from empirics.reading import Source
from empirics.reading.options import AUTOMATIC, ReadOptions
from experiments.estimates.accounting import account_for_rows
from experiments.estimates.files import identify_files, label_of
from experiments.jobs import RunOptions, run_command
from experiments.output.charts import Chart, Layer, Line, Panel, Points, Rule
from experiments.output.findings import Findings, Outcome
from experiments.output.values import cell
from stockout.options import identity_of, takes

_TITLE = "Pass-through of income shocks to spending"


@takes(PassThroughOptions)
def estimate_pass_through(
    file: Source,
    *,
    chosen: PassThroughOptions,
    columns: PanelColumns = USUAL_COLUMNS,
    reading: ReadOptions = AUTOMATIC,
    **options: Unpack[RunOptions],
) -> Outcome:
    """Estimate the pass-through of income shocks: `fit_pass_through`, with tables and a report.

    Parameters
    ----------
    file : path or DataFrame
        A row for each household and year, in any order and with any gaps.
    {options}
    columns : PanelColumns, default the usual names
        Which column is which.
    reading : ReadOptions, default detected
        What the file does not say of itself.
    **options
        `RunOptions`: where to store the run, and whether to show progress.

    Returns
    -------
    Outcome
        The results, tables and figures that the command gives.
    """

    def compute(_: object) -> Findings:
        result = fit_pass_through(file, columns=columns, reading=reading, **vars(chosen))
        return pass_through_findings(result, chosen.by or "")

    inputs = (
        identify_files([file], reading) | identity_of(chosen) | {"columns": identity_of(columns)}
    )
    label = label_of(file)
    return run_command("estimate pass-through", label, inputs, compute, title=_TITLE, **options)


def pass_through_findings(result: PassThroughResult, by: str = "") -> Findings:
    """What is printed, stored and drawn; `by` is what the groups are called."""
    results: dict[str, Any] = result.params.to_dict() | {
        "rows": result.nobs,
        "standard_errors": result.bse,
        "samples": result.samples.to_dict("index"),
        "inequality": result.inequality.set_index("variable").to_dict("index"),
    }
    tidy = result.tidy().drop(columns="p_value")
    tables = {"pass_through": tidy.assign(term=tidy["term"].str.replace("_", " "))}
    points = Points("pass_through", "term", "estimate", "low", "high")
    span = -0.5, len(tidy) - 0.5
    panels = [Panel("All households", "", "Share of the shock", [Rule(y=0), points], x_range=span)]
    if result.groups is not None:
        results["groups"] = tables["groups"] = result.groups
        for color, term in enumerate(SHOCKS):
            points = Points("groups", "group", "estimate", "low", "high", where={"term": term})
            layers: list[Layer] = [Rule(y=0), dataclasses.replace(points, color=color + 1)]
            panels.append(Panel(f"{term.capitalize()} shocks", by, "Share of the shock", layers))
    caption = "Covariance ratios with 95% intervals, clustered by household."
    charts = [Chart("pass_through", _TITLE, panels, caption)]
    tables |= {"inequality": result.inequality} if len(result.inequality) else {}
    shown = list(tables)
    if len(result.lorenz):
        tables["lorenz"] = result.lorenz
        charts.append(_lorenz_chart(result.lorenz["variable"].iloc[0]))
    shares = [
        f"{cell(result.params[term], 3) or 'an unknown share'} of a {term}" for term in SHOCKS
    ]
    verdict = f"Spending moves by {' and '.join(shares)} shock to log income."
    found = Findings([verdict, *result.notes], results, tables, charts, shown)
    return found + account_for_rows(result.steps, result.skipped)


def _lorenz_chart(any_variable: str) -> Chart:
    one = {"variable": any_variable}
    layers: list[Layer] = [
        Line("lorenz", "population", "share", by="variable"),
        Line("lorenz", "population", "population", "dotted", label="equality", where=one, color=7),
    ]
    panel = Panel("Lorenz curves", "Share of households, poorest first", "Share of total", layers)
    return Chart("lorenz", "Inequality", [panel], "All household-years pooled, retirees included.")
