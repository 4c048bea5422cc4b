"""A fit in words, tables and figures."""

import warnings
from typing import Any

import pandas as pd

from experiments.calibrating.fitting import Fit
from experiments.calibrating.intervals import LEVEL
from experiments.calibrating.misfit import FAILS, FOLLOWS, IN_PART, judge
from experiments.calibrating.observations import BASELINE, FITTED, HELD_OUT
from experiments.output.charts import Chart, Layer, Line, Panel, Points, Rule, Shade
from experiments.output.findings import Findings
from stockout.errors import StockoutWarning

_COLUMNS = ["series", "date", "week", "role", "value", "normal", "observed", "model", "residual"]
_SAME_COST = 1.05  # searches that end within this factor of the best count as agreeing with it


def describe(fit: Fit) -> Findings:
    """The verdict comes first, then what the reader should not take on trust."""
    by_series = {str(name): rows for name, rows in fit.rows.groupby("series", sort=False)}
    grades = {name: judge(rows) for name, rows in by_series.items()}
    errors = pd.DataFrame({name: _errors(rows) for name, rows in by_series.items()}).T
    summary = []
    for name in sorted(grades, key=lambda name: (FAILS, IN_PART, FOLLOWS).index(grades[name][0])):
        summary += _verdict(name, errors.loc[name], *grades[name])
        summary += _prediction(errors.loc[name])
    estimates = fit.estimates
    results: dict[str, Any] = {
        "fits": all(grade != FAILS for grade, _ in grades.values()),
        "estimates": fit.search.problem.free.values(fit.search.point),
        "intervals": {key: [row.low, row.high] for key, row in estimates.iterrows()},
        "at_bounds": list(estimates.index[estimates["at_bound"]]),
        "undetermined": list(estimates.index[estimates["undetermined"]]),
        "errors": errors.to_dict("index"),
        "observations": int((fit.rows["role"] == FITTED).sum()),
        "search": fit.search.counts(),
    }
    if not results["fits"] and (fixed := fit.search.problem.free.fixed_tables()):
        summary.append(
            f"The fit took the scenario's [{'], ['.join(fixed)}] as given. Change what differs in "
            f"your market, or leave out what it did not have, as with --set {fixed[0]}=none."
        )
    summary += _cautions(fit, results["at_bounds"], results["undetermined"])
    tables = {
        "estimates": _estimates(fit),
        "errors": errors.dropna(axis=1, how="all").reset_index(names="series"),
        "fit": fit.rows.assign(week=(fit.rows["begin"] + fit.rows["end"]) / 2)[_COLUMNS],
        "searches": fit.search.table(),
    }
    return Findings(summary, results, tables, [_chart(by_series)], ["estimates", "errors"])


def _warn(message: str) -> None:
    warnings.warn(message, StockoutWarning, stacklevel=3)


def _errors(rows: pd.DataFrame) -> dict[str, float]:
    """Mean absolute errors, of the model and of a series that stays normal."""
    fitted, held_out = (rows[rows["role"] == role] for role in (FITTED, HELD_OUT))
    return {
        "fitted": fitted["residual"].abs().mean(),
        "fitted_no_change": (fitted["observed"] - 1).abs().mean(),
        "held_out": held_out["residual"].abs().mean(),
        "no_change": (held_out["observed"] - 1).abs().mean(),
    }


def _verdict(series: str, errors: pd.Series, grade: str, miss: str) -> list[str]:
    if grade == FAILS:
        _warn(f"the model does not fit {series}, so do not rely on the estimates or intervals")
        return [f"The model does not fit {series}: {miss}."]
    opening = f"The model follows {series}"
    if grade == IN_PART:
        _warn(f"the model follows {series} only in part, which may bias the estimates: {miss}")
        opening += " only in part"
    elif errors["fitted"] >= 0.8 * errors["fitted_no_change"]:
        opening = f"The model finds little in {series}"
    return [
        f"{opening}: its mean error is {errors['fitted']:.3f} of the normal level, against "
        f"{errors['fitted_no_change']:.3f} with no panic.",
        *[f"Its largest miss: {miss}."] * bool(miss),
    ]


def _prediction(errors: pd.Series) -> list[str]:
    if pd.isna(errors["held_out"]):
        return []
    verb = "beats" if errors["held_out"] < errors["no_change"] else "does not beat"
    return [
        f'On the held-out dates it {verb} "back to normal": '
        f"{errors['held_out']:.3f} against {errors['no_change']:.3f}."
    ]


def _cautions(fit: Fit, at_bounds: list[str], undetermined: list[str]) -> list[str]:
    summary = []
    if at_bounds:
        summary.append(f"On a bound, which may be what holds it: {', '.join(at_bounds)}.")
    if undetermined:
        summary.append(
            "Not determined by these data, with an interval over half the range or more: "
            f"{', '.join(undetermined)}."
        )
    search = fit.search
    agreeing = sum(cost <= _SAME_COST * search.cost + 1e-6 for _, cost in search.ends)
    return [
        *summary,
        f"Low and high bound {LEVEL:.0%} intervals. They allow for serially correlated noise, but "
        "take the model and its other keys as right.",
        f"{search.describe()} {agreeing} of {len(search.ends)} starts reached the best fit"
        + ("; more --starts may find a better one." if agreeing == 1 else "."),
    ]


def _estimates(fit: Fit) -> pd.DataFrame:
    flags = {"at_bound": "on a bound", "undetermined": "not determined"}
    table = fit.estimates
    return table.drop(columns=list(flags)).assign(
        bounds=[f"{key.low:g}..{key.high:g}" for key in fit.search.problem.free.keys],
        note=[", ".join(flags[f] for f in flags if row[f]) for _, row in table.iterrows()],
    ).reset_index(names="key")  # fmt: skip


def _chart(by_series: dict[str, pd.DataFrame]) -> Chart:
    fits, residuals = [], []
    for name, rows in by_series.items():
        own, held_out = {"series": name}, rows[rows["role"] == HELD_OUT]
        spans = [(held_out["begin"].min(), held_out["end"].max())] if len(held_out) else []
        # A long or distant baseline would squeeze the panic into a corner.
        last = rows.loc[rows["role"] != BASELINE, "end"].max()
        span = (max(rows["begin"].min(), -last / 2) - last / 50, last * 1.02)
        axis = "weeks from the start"
        layers: list[Layer] = [Shade(spans, "held out"), Rule(y=1)]
        layers.append(Line("fit", "week", "model", where=own, color=0, label="model"))
        layers.append(Points("fit", "week", "observed", where=own, color=6, label="data"))
        unit = "share of visits served" if name == "availability" else "normal = 1"
        title = name.replace("_", " ").capitalize()
        fits.append(Panel(title, axis, unit, layers, x_range=span))
        layers = [Shade(spans), Rule(y=0), Points("fit", "week", "residual", where=own, color=1)]
        residuals.append(
            Panel(f"{title}: residuals", axis, "data less model", layers, x_range=span)
        )
    caption = "The model is averaged over the data's own periods. Before week 0 it is normal."
    return Chart("fit", "The data and the fitted model", fits + residuals, caption)
