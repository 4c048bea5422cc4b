"""`stockout estimate scanner`."""

import dataclasses
from typing import Any, Unpack

import numpy as np
import pandas as pd

from empirics.argument_names import argument
from empirics.reading.files import Sources, each_source
from empirics.reading.options import AUTOMATIC, ReadOptions
from empirics.scanner import ScannerColumns, ScannerResult, fit_scanner
from empirics.scanner.options import USUAL_COLUMNS, ScannerOptions
from experiments.estimates.accounting import account_for_rows
from experiments.estimates.files import fingerprint, identify_files, label_of, listed
from experiments.jobs import RunOptions, run_command
from experiments.montecarlo import Execution
from experiments.output.charts import Band, Chart, Layer, Line, Panel, Rule
from experiments.output.findings import Findings, Outcome
from experiments.output.progress import track
from experiments.scenario_files.loading import ScenarioLike, load_scenario
from stockout import InputError
from stockout.options import identity_of, takes

_TITLE = "Sales over the life of a price"


@takes(ScannerOptions)
def estimate_scanner(
    files: Sources,
    *,
    products: Sources = (),
    chosen: ScannerOptions,
    model: "ScenarioLike | None" = None,
    columns: ScannerColumns = USUAL_COLUMNS,
    reading: ReadOptions = AUTOMATIC,
    **options: Unpack[RunOptions],
) -> Outcome:
    """Trace sales over the life of a price: `fit_scanner`, with tables, a figure and a report.

    Parameters
    ----------
    files : path, DataFrame, or an iterable of them
        Prices and units by store, product and week, in any order. They need not fit in memory.
    products : path, DataFrame, or several, default ()
        Each product's category and, for `match_items`, its item code.
    {options}
    model : scenario, name or path, default None
        A rationing scenario, whose expected sales are drawn beside the estimate.
    columns : ScannerColumns, default the usual names
        Which column is which.
    reading : ReadOptions, default detected
        What the files do not say of themselves.
    **options
        `RunOptions`: where to store the run, and whether to show progress.

    Returns
    -------
    Outcome
        The results, tables and figures that the command gives.
    """
    sources, catalogue = listed(files), list(each_source(products))
    scenario = None if model is None else load_scenario(model)
    if scenario is not None and scenario.model != "rationing":
        raise InputError(f"{argument('model')} needs a rationing scenario, not {scenario.model}")

    def compute(execution: Execution) -> Findings:
        data = track(sources, "Reading files", execution.progress)
        result = fit_scanner(
            data, products=catalogue, columns=columns, reading=reading, **vars(chosen)
        )
        return scanner_findings(result, scenario)

    inputs = identify_files(sources, reading) | identity_of(
        chosen, omit=("sum_weeks", "week_starts")
    )
    inputs |= {
        "products": list(map(fingerprint, catalogue)),
        "columns": identity_of(columns, omit=("year", "revenue")),
    }
    inputs |= {"scenario": scenario.model_dump()} if scenario else {}
    label = label_of(sources[0])
    return run_command("estimate scanner", label, inputs, compute, title=_TITLE, **options)


def _model_curve(scenario: Any, ages: pd.Series, anchor: int) -> pd.Series:
    """100 ln(expected sales), normalised as the estimate is."""
    from equilibrium.rationing import sales_by_age, solve

    sales = sales_by_age(solve(scenario), int(ages.max())).set_index("week")["sales"]
    gain = 100 * np.log(sales / sales[2])
    return ages.map(gain) - gain[anchor] * ((ages - 2) / (anchor - 2))


def scanner_findings(result: ScannerResult, scenario: Any = None) -> Findings:
    """What is printed, stored and drawn."""
    curve, effects = result.curve(), result.tidy(0.01)
    first, *others = result.covariances
    for name in others:
        other, suffix = result.curve(cluster=name), name.replace("-", "_").replace("+", "_")
        curve = curve.join(other[["std_error", "low", "high"]].add_suffix(f"_{suffix}"))
        effects[f"std_error_{suffix}"] = result.clustered(name).bse.to_numpy()
    if scenario is not None:
        curve["model"] = _model_curve(scenario, curve["age"], result.anchor)
    effects["rows"] = result.rows_by_age.to_numpy()
    by_age = curve.set_index("age")
    peak = by_age.loc[: result.anchor, "estimate"].idxmax()
    results = {
        "rows": result.nobs,
        "singletons": result.singletons,
        "method": result.method,
        "anchor": result.anchor,
        "age_effects": result.params,
        "age_effect_errors": {name: result.clustered(name).bse for name in result.covariances},
        "unidentified_ages": result.unidentified,
        "curve": by_age["estimate"],
        "curve_errors": {
            name: result.curve(cluster=name).set_index("age")["std_error"]
            for name in result.covariances
        },
        "clusters": result.clusters,
        "repaired": result.repaired,
    }
    results |= {"model_curve": by_age["model"]} if scenario is not None else {}
    milestones = curve.loc[result.milestones().index]
    milestones = milestones.drop(columns=milestones.filter(regex="^(low|high)_").columns)
    tables = {"milestones": milestones, "curve": curve, "age_effects": effects}
    verdict = _verdict(by_age.loc[peak], peak, result.anchor)
    found = Findings([verdict, *result.notes], results, tables, shown=["milestones"])
    found.charts.append(_chart(curve, first, others, result.anchor))
    return found + account_for_rows(result.steps, result.skipped)


def _verdict(top: pd.Series, peak: int, anchor: int) -> str:
    if not top["estimate"] > 0:
        return f"Sales never rise above the straight line from age 2 to age {anchor}."
    band = (
        f" (pointwise 99% band {top['low']:.2f} to {top['high']:.2f})"
        if top["std_error"] >= 0
        else ""
    )
    return (
        f"Against the straight line from age 2 to age {anchor}, sales are highest at age {peak}: "
        f"{top['estimate']:.2f}% above it{band}."
    )


def _chart(curve: pd.DataFrame, first: str, others: list[str], anchor: int) -> Chart:
    def panel(title: str) -> Panel:
        layers: list[Layer] = [
            Rule(y=0),
            Band("curve", "age", "low", "high", label=f"99% band, {first} clusters", color=0),
            Line("curve", "age", "estimate", label="Estimate", color=0),
        ]
        ends = curve.filter(regex="^(low|high)_").columns
        for place, end in enumerate(ends):
            label = "" if place % 2 else f"99% band, {others[place // 2]} clusters"
            layers.append(
                Line("curve", "age", end, "dotted", label=label, color=7 - place // 2 % 5)
            )
        if "model" in curve:
            layers.append(Line("curve", "age", "model", "dashed", label="Model", color=1))
        return Panel(title, "Age of the price (weeks)", "Sales (%)", layers)

    panels = [panel("All identified ages")]
    if curve["age"].max() > anchor:
        young = curve[curve["age"] <= anchor].filter(regex="^(estimate|low|high|model)")
        low, high = young.min().min(), young.max().max()
        margin = 0.08 * (high - low) or 1.0
        near = panel(f"Ages up to {anchor}")
        near = dataclasses.replace(near, x_range=(0, anchor), y_range=(low - margin, high + margin))
        panels.insert(0, near)
    caption = (
        f"100 times the summed age effects. They are identified only up to a straight line, so the "
        f"curve is set to zero at ages 2 and {anchor}. Bands are pointwise."
    )
    return Chart("curve", _TITLE, panels, caption)
