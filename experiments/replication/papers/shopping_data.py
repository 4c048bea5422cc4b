"""The empirical part of Pytka (2017): time diaries, pass-through and inequality."""

import re
import warnings
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from empirics import gini
from empirics.pass_through import fit_pass_through
from empirics.reading import read_table
from empirics.regression import Regression
from empirics.time_use import DiaryColumns, TimeUseResult, fit_time_use, survey
from empirics.time_use.people import People, weighted_quantiles
from experiments.output.charts import Chart, Layer, Panel, Points, Rule
from experiments.output.findings import Findings
from stockout import InputError, StockoutWarning
from stockout.lorenz_curve import lorenz_curve

_YEARS, _AGES = (2003, 2015), (22, 74)
# The R package's tables, or BLS's files from 2003 to 2015 or later; no extract or single year.
_SURVEY = re.compile(
    r"atus(resp|act|cps|sum|rost)(\.parquet|[-_]03(1[5-9]|[2-9]\d)\.(dat|csv|zip))", re.IGNORECASE
)
_WEEKDAYS = ("Sun", "Mon", "Tue", "Wed", "Thu", "Fri", "Sat")
_MOST_WEALTH = 20e6


def compute(data: Path | None) -> Findings:
    """The rows and figures for which the folder `data` has the files."""
    if data is None:
        return Findings()
    found = _time_use(data / "time_use") + _pass_through(data / "psid")
    found += _inequality(data / "psid" / "households_2006.csv")
    found.results = {f"data_{name}": value for name, value in found.results.items()}
    return found


def _time_use(folder: Path) -> Findings:
    files = {
        f: name[1].lower() for f in sorted(folder.glob("*")) if (name := _SURVEY.match(f.name))
    }
    kinds = set(files.values())
    if not ("sum" in kinds or kinds >= {"resp", "act", "cps"}):
        return Findings()
    tables = [read_table(file, columns=survey.is_wanted) for file in files]
    people = survey.read_survey(tables, retirement_age=62)
    waves = people.frame["year"].value_counts().reindex(range(_YEARS[0], _YEARS[1] + 1))
    if waves.isna().any():
        return Findings()
    fit = fit_time_use(tables, years=_YEARS, ages=_AGES)
    people.keep_between("year", _YEARS)
    people.keep_between("age", _AGES)
    people.trim()
    frame = people.frame
    deciles = weighted_quantiles(frame["earnings"], frame["weight"], np.arange(1, 10) / 10)
    results = _coefficients(fit) | _patterns(fit)
    results |= {f"decile_{number}": cut for number, cut in enumerate(deciles, start=1)}
    results |= {"first_wave": waves.iloc[0], "later_waves": waves.iloc[1:].mean()}
    results["retired_oldest"] = _retired_and_oldest(people)
    if not any(table.find("pemlr") for table in tables):
        # Old and out of the labour force is not the same claim as retired.
        results = {name: value for name, value in results.items() if "retired" not in name}
    return Findings(results=results) + _figures(fit)


def _coefficients(fit: TimeUseResult) -> dict[str, Any]:
    """Tables 1 and 3."""
    found: dict[str, Any] = {"rows": fit.nobs}
    for name, regression in fit.regressions.items():
        found[f"{name.lower()}_f"] = _f_statistic(regression)
        for term, estimate in regression.params.items():
            found[f"{name.lower()}_{term}"] = estimate
            found[f"{name.lower()}_{term}_error"] = regression.bse[term]
    return found


def _f_statistic(regression: Regression) -> float:
    """Of the hypothesis that every slope is zero."""
    slopes = regression.params.drop("constant")
    covariance = regression.covariance.loc[slopes.index, slopes.index]
    return float(slopes @ np.linalg.solve(covariance, slopes) / len(slopes))


def _patterns(fit: TimeUseResult) -> dict[str, Any]:
    """What the text and Table 4 make of the coefficients."""
    main, auxiliary, bands = fit.params, fit.regressions["auxiliary"], fit.conf_int()
    years, days = (np.append(0, main.filter(regex=f"^{name}_")) for name in ("year", "weekday"))
    return {
        "unemployed_premium": 100 * np.expm1(main["unemployed"]),
        "retired_premium": 100 * np.expm1(main["retired"]),
        "unemployed_longer": bool(bands.loc["unemployed", "low"] > 0),
        "retirees_longer": bool(bands.loc["retired", "low"] > 0),
        "top_deciles_longer": bool((bands.loc[["decile_9", "decile_10"], "low"] > 0).all()),
        "needs_signs": bool(
            (bands.loc[["single", "partner_not_employed"], "high"] < 0).all()
            and bands.loc["child", "low"] > 0
        ),
        "weekends_longer": bool(days[[0, 6]].mean() > days[1:6].mean()),
        "yearly_fall": -100 * np.polyfit(np.arange(len(years)), years, 1)[0],
        "retired_time": 1 + auxiliary.params["retired"],
        "top_third_time": 1 + auxiliary.params["top_tertile"],
        "no_age_trend": bool(auxiliary.pvalues["age"] > 0.05),
    }


def _retired_and_oldest(people: People) -> float:
    """Log points by which retirees from 65 outshop those aged 25 to 29, with five-year bins."""
    frame = people.frame[(people.frame["working"] == 0) | people.frame["earnings"].notna()]
    starts = (frame["age"] // 5 * 5).clip(upper=65)
    bins = {f"from_{age}": (starts == age).astype(float) for age in (20, *range(30, 70, 5))}
    plain = frame.drop(columns="age").assign(**bins)
    found = fit_time_use(plain, columns=DiaryColumns(controls=list(bins))).params
    return float(100 * (found["retired"] + found["from_65"]))


def _figures(fit: TimeUseResult) -> Findings:
    table = fit.tidy_all()
    table = table.join(table["term"].str.extract(r"^(?P<kind>decile|year|weekday)_(?P<x>\d+)$"))
    table = table.dropna(subset="kind").astype({"x": float})
    table["x"] += table["specification"].map({"I": -0.2, "III": 0.2}).fillna(0) * (
        table["kind"] == "decile"
    )
    table["day"] = table["x"].map(dict(enumerate(_WEEKDAYS, start=1)))

    def panel(title: str, x_label: str, kind: str, x: str, *columns: str) -> Panel:
        layers: list[Layer] = [Rule(y=0)]
        for name in columns:
            rows = {"kind": kind, "specification": name}
            label = f"column {name}" if len(columns) > 1 else ""
            layers.append(Points("diaries", x, "estimate", "low", "high", where=rows, label=label))
        return Panel(title, x_label, "effect on arsinh(minutes)", layers)

    panels = [
        panel("Figure 1: against the bottom decile", "decile", "decile", "x", "I", "II", "III"),
        panel("Figure 2a: against 2003", "year", "year", "x", "III"),
        panel("Figure 2b: against Sunday", "weekday", "weekday", "day", "III"),
    ]
    title = "Shopping time by earnings, year and weekday"
    chart = Chart("diaries", title, panels, "American Time Use Survey. Bars are 95% intervals.")
    return Findings(tables={"diaries": table}, charts=[chart])


def _pass_through(folder: Path) -> Findings:
    """Table 8, by the estimator that the paper uses on its models."""
    for file in sorted(folder.glob("*")):
        if file.name.lower() in ("coha.csv", "coha.dta"):
            return Findings(results=dict(fit_pass_through(file).params))
    return Findings()


def _inequality(file: Path) -> Findings:
    """Tables 9 to 11."""
    if not file.is_file():
        return Findings()
    table = read_table(file)
    people = pd.DataFrame(
        {n: table.numbers(table.column(n)) for n in ("age", "spending", "wealth")}
    )
    people["retired"] = table.flags(table.column("retired"))
    people["weight"] = table.numbers(name) if (name := table.find("weight")) else 1.0
    if incomplete := int(people.isna().any(axis=1).sum()):
        message = f"{file}: left out {incomplete:,} row(s) with a missing value"
        warnings.warn(message, StockoutWarning, stacklevel=2)
    people = people[people["age"].between(25, 90) & (people["wealth"] <= _MOST_WEALTH)].dropna()
    if people["retired"].nunique() < 2:
        raise InputError(f"{file}: needs both working and retired households aged 25 to 90")
    found, means = {}, {}
    for variable in ("spending", "wealth"):
        found[f"{variable}_gini"] = gini(people[variable], people["weight"])
        shares = lorenz_curve(people[variable].to_numpy(), people["weight"].to_numpy()).shares()
        found |= {f"{variable}_{group}": share for group, share in shares.items()}
    for flag, group in enumerate(("working", "retired")):
        own = people[people["retired"] == flag]
        found[f"{group}_spending_gini"] = gini(own["spending"], own["weight"])
        means[group] = np.average(own["spending"], weights=own["weight"])
    found["retired_spending_ratio"] = means["retired"] / means["working"]
    return Findings(results=found)
