"""`stockout estimate time-use`."""

from typing import Unpack

from empirics.reading.files import Sources
from empirics.reading.options import AUTOMATIC, ReadOptions
from empirics.time_use import DiaryColumns, TimeUseResult, fit_time_use
from empirics.time_use.options import USUAL_COLUMNS, TimeUseOptions
from experiments.estimates.accounting import account_for_rows
from experiments.estimates.files import identify_files, label_of, listed
from experiments.jobs import RunOptions, run_command
from experiments.output.charts import Chart, Layer, Panel, Points, Rule
from experiments.output.findings import Findings, Outcome
from stockout.options import identity_of, takes

_TITLE = "Shopping time by earnings and labour status"
_STATUSES = ["unemployed", "retired", "top_tertile"]


@takes(TimeUseOptions)
def estimate_time_use(
    files: Sources,
    *,
    chosen: TimeUseOptions,
    columns: DiaryColumns = USUAL_COLUMNS,
    reading: ReadOptions = AUTOMATIC,
    **options: Unpack[RunOptions],
) -> Outcome:
    """Explain shopping time: `fit_time_use`, with tables, a figure and a report.

    Parameters
    ----------
    files : path, DataFrame, or several
        The American Time Use Survey's files in any order, or plain tables with a column `minutes`.
    {options}
    columns : DiaryColumns, default the usual names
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
    sources = listed(files)

    def compute(_: object) -> Findings:
        return time_use_findings(
            fit_time_use(sources, columns=columns, reading=reading, **vars(chosen))
        )

    inputs = (
        identify_files(sources, reading)
        | identity_of(chosen, omit=("robust",))
        | {"columns": identity_of(columns)}
    )
    label = label_of(sources[0])
    return run_command("estimate time-use", label, inputs, compute, title=_TITLE, **options)


def time_use_findings(result: TimeUseResult) -> Findings:
    """What is printed, stored and drawn."""
    results = {
        "rows": result.nobs,
        "mean_minutes": result.mean_minutes,
        "coefficients": result.params,
        "standard_errors": result.bse,
        "specifications": {
            name: {"coefficients": fitted.params, "standard_errors": fitted.bse}
            for name, fitted in result.regressions.items()
        },
    }
    tidy = result.tidy_all()
    tables = {"regressions": result.comparison(), "coefficients": tidy}
    deciles = tidy[tidy["term"].str.fullmatch(r"decile_\d+")]
    # Set apart a little, so that the specifications' intervals do not hide each other.
    nudge = deciles["specification"].map({"I": -0.18, "II": 0.0, "III": 0.18}).astype(float)
    panels = []
    if len(deciles):
        tables["deciles"] = deciles.assign(position=deciles["term"].str[7:].astype(int) + nudge)
        points = Points("deciles", "position", "estimate", "low", "high", by="specification")
        layers: list[Layer] = [Rule(y=0), points]
        labels = "Earnings, by specification", "Decile", "Against the bottom decile"
        panels.append(Panel(*labels, layers))
    terms = tidy["term"].str.replace("_", " ")
    is_third = (tidy["specification"] == "III") & tidy["term"].isin([*_STATUSES, "male", "child"])
    others = tidy.assign(term=terms)[is_third | (tidy["term"] == "top_tertile")]
    if others.empty:
        others = tidy.assign(term=terms)[tidy["specification"] == "I"]
    tables["headline"] = others
    points = Points("headline", "term", "estimate", "low", "high", color=2)
    span = -0.5, len(others) - 0.5
    panels.append(
        Panel("Status and household", "", "Coefficient", [Rule(y=0), points], x_range=span)
    )
    caption = (
        "Coefficients in log points of shopping time, with 95% intervals. Status and household: "
        "specification III, but the top tertile is from the auxiliary regression."
    )
    chart = Chart("shopping_time", _TITLE, panels, caption)
    found = Findings(_verdict(result) + result.notes, results, tables, [chart], ["regressions"])
    return found + account_for_rows(result.steps, result.skipped)


def _verdict(result: TimeUseResult) -> list[str]:
    parts = [
        f"{term} {result.params[term]:+.3f} (s.e. {result.bse[term]:.3f})"
        for term in ("unemployed", "retired", "decile_10")
        if term in result.params
    ]
    words = ", ".join(parts).replace("decile_10", "top decile of earnings")
    return [f"Shopping time in specification III, in logs: {words}."] if parts else []
