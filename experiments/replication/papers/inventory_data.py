"""The empirical part of Chen (2017): section 2 and the appendices, on the author's own data."""

import warnings
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from empirics import cycles
from empirics.msvar import MSVAR, Posterior
from empirics.series import read_series
from experiments.estimates import cycles_findings, msvar_findings
from experiments.output.charts import Bars, Chart, Panel, Shade
from experiments.output.findings import Findings
from stockout import StockoutWarning

FILE = Path("us_macro", "quarterly_FRED.txt")
SERIES = {"growth:rSalesGoods": "sales", "growth:rGDP": "gdp", "ratio:rCIPI/GDPPOT": "inventories"}
_COMPONENTS = {
    "rC": "consumption",
    "rFI": "fixed investment",
    "rG": "government",
    "rX": "net exports",
    "rCIPI": "inventories",
}
_LEVELS = ["rGDP", "rInventory", "rISratio", "ISratio", "recession_dum", *_COMPONENTS]
_EMPLOYMENT = "LREM64TTUSQ156S"
# Table 2 is labelled with the NBER's dates, except for these turns.
_PRINTED = {"recession_2007": ("2007Q4", "2009Q3"), "expansion_1991": ("1991Q1", "2001Q2")}
# The dates that two of its rows must have been computed on.
_RECOVERED = {"recession_2001": ("2001Q2", "2001Q3"), "recession_2007": ("2007Q4", "2009Q2")}


def compute(data: Path | None) -> Findings:
    """Nothing, unless the folder `data` holds the author's file."""
    if data is None or not (file := data / FILE).is_file():
        return Findings()
    levels = read_series(file, _LEVELS, end="2016Q3")
    employment = read_series(file, [_EMPLOYMENT], start="1977Q1", end="2014Q4")[_EMPLOYMENT]
    series = read_series(file, list(SERIES), start="1949Q2", end="2016Q3").rename(columns=SERIES)
    grey = cycles_findings.shade(levels["recession_dum"] == 1, "NBER recessions")
    findings = _table_1(levels, grey) + _table_2(levels) + _figure_2(levels)
    findings += _regimes(series, levels["recession_dum"], grey)
    findings += _appendix_b(levels, employment.rename("employment rate"), grey)
    return _named("data", findings)


def _named(prefix: str, findings: Findings) -> Findings:
    """The same findings under names of their own."""
    results = {f"{prefix}_{key}": value for key, value in findings.results.items()}
    return Findings(results=results) + findings.figures(prefix)


def _figure(number: str, findings: Findings) -> Findings:
    """Only the charts and tables of a command's findings, as the paper's figure `number`."""
    prefix = "figure_" + "".join(c if c.isalnum() else "_" for c in number.lower().replace(".", ""))
    return findings.figures(prefix, f"Figure {number}")


def _table_1(levels: pd.DataFrame, grey: Shade) -> Findings:
    growth, flag = 100 * np.log(levels["rInventory"]).diff(), levels["recession_dum"]
    found = cycles.decumulation(growth[:"2015Q4"], flag)
    padded = cycles.decumulation(growth[:"2015Q4"].fillna(0), flag)
    results = {
        "base_odds": found.base_odds,
        "odds_ratio": found.odds_ratio,
        "odds_ratio_padded": padded.odds_ratio,
        "recession_odds": found.base_odds * found.odds_ratio,
        "logit_is_significant": bool(found.logit["p_value"].max() < 0.01),
    }
    for row in found.counts.itertuples():
        results |= {f"{row.phase}_quarters": row.periods, f"{row.phase}_falls": row.falls}
        results[f"{row.phase}_fall_share"] = 100 * row.share
    figure = cycles_findings.falls(growth.dropna(), flag, "% a quarter", grey)
    return Findings(results=results) + _figure("1", figure)


def _phases(component: pd.Series, output: pd.Series, changed: dict[str, Any]) -> pd.DataFrame:
    """The NBER's phases by name, with the `changed` ones on other dates."""
    table = cycles.contributions(component, output, cycles.nber())
    table.index = [f"{row.phase}_{row.start.year}" for row in table.itertuples()]
    for name, dates in changed.items():
        start, end = ([pd.Period(date)] for date in dates)
        turns = (start, end) if name.startswith("recession") else (end, start)
        table.loc[name] = cycles.contributions(component, output, cycles.Chronology(*turns)).iloc[0]
    return table


def _table_2(levels: pd.DataFrame) -> Findings:
    printed = _phases(levels["rCIPI"], levels["rGDP"], _PRINTED)
    recovered = _phases(levels["rCIPI"], levels["rGDP"], _PRINTED | _RECOVERED)
    results = {}
    for suffix, table in (("", printed), ("_recovered", recovered.loc[list(_RECOVERED)])):
        for name, row in table.iterrows():
            results[f"{name}_investment{suffix}"] = row["component_change"]
            results[f"{name}_gdp{suffix}"] = row["output_change"]
            results[f"{name}_share{suffix}"] = 100 * row["share"]
    means = 100 * cycles.average_shares(printed)["mean"]
    trimmed = recovered.query("phase == 'recession'")["share"].sort_values().iloc[:-1]
    results |= {"recession_share": means[0], "expansion_share": means[1]}
    results["recession_share_trimmed"] = 100 * trimmed.mean()
    gaps = {}
    for name in _COMPONENTS:
        averages = cycles.average_shares(_phases(levels[name], levels["rGDP"], {}))
        gaps[name] = abs(averages["ratio_of_sums"].diff()[1])
    results["asymmetry_is_unique"] = bool(gaps.pop("rCIPI") > max(gaps.values()))
    return Findings(results=results, tables={"table_2": printed.astype({"start": str, "end": str})})


def _figure_2(levels: pd.DataFrame) -> Findings:
    parts, output = levels[list(_COMPONENTS)].rename(columns=_COMPONENTS), levels["rGDP"]
    added, growth = parts.diff().div(output.shift(), axis=0), output.pct_change()
    shares = 100 * pd.DataFrame(
        {
            "level": parts.div(output, axis=0).mean(),
            "growth": added.mean() / growth.mean(),
            "variance of growth": added.apply(growth.cov) / growth.var(),
        }
    )
    panels = [
        Panel(name.capitalize(), "", "% of GDP's", [Bars("figure_2", "component", name)])
        for name in shares
    ]
    caption = (
        "Our reading of the figure: mean shares, and covariances with GDP growth over its "
        "variance. Chained dollars do not add up exactly."
    )
    return Findings(
        results={f"{key}_share": shares.loc["inventories", key] for key in ("level", "growth")},
        tables={"figure_2": shares.reset_index(names="component")},
        charts=[Chart("figure_2", "Figure 2: The components of GDP", panels, caption)],
    )


def _regimes(series: pd.DataFrame, flag: pd.Series, grey: Shade) -> Findings:
    model, findings = MSVAR(series, 3, order_by="gdp", breaks=["1984Q1"]), Findings()
    with warnings.catch_warnings():  # the empty regime is a result here, and is scored
        warnings.filterwarnings("ignore", "the recession regime is all but empty", StockoutWarning)
        fits = {"joint": model.fit("joint"), "staged": model.fit("staged")}
    for method, fit in fits.items():
        figures = msvar_findings.regime_figures(fit, grey)
        own = Findings(results=_statements(fit, flag), tables={"moments": fit.moments()})
        for row in own.tables["moments"].itertuples():
            pair = f"{row.other}_{row.series}" if row.other else f"sd_{row.series}"
            ends = ("median", "low", "high") if method == "staged" else ("median",)
            # An empty regime's moments are the prior's, and could match only by chance.
            is_empty = row.regime == "recession" and not (fit.regime_path == 0).any()
            for end in ends:
                value = np.nan if is_empty else getattr(row, end)
                own.results[f"{row.volatility}_{row.regime}_{pair}_{end}"] = value
        for number, chart in enumerate(figures.charts, 3):
            table = {chart.name: figures.tables[chart.name]}
            own += _figure(str(number), Findings(tables=table, charts=[chart]))
        findings += _named(method, own)
    responses = msvar_findings.response_figures(fits["staged"], 12, 0.68)
    responses.charts = [replace(responses.charts[0], title="Responses to sales, staged method")]
    return findings + _figure("5", responses)


def _statements(fit: Posterior, flag: pd.Series) -> dict[str, bool]:
    volatile, moments = fit.volatility_probabilities["volatile"], fit.moments()
    correlations = moments.query("series == 'inventories' and statistic == 'correlation'").pivot(
        index=["other", "volatility"], columns="regime", values="median"
    )
    gdp, sales = correlations.loc["gdp"], correlations.loc["sales"]
    recessions = fit.regime_path == 0
    found = recessions[flag.loc[recessions.index] == 1].mean()
    exists = recessions.any()  # an empty regime's moments are the prior's, and show nothing
    return {
        "matches_nber": bool(found > 0.75 and flag.loc[recessions[recessions].index].mean() > 0.75),
        "calms_in_1984": bool(volatile[:"1983Q4"].mean() > 0.5 > volatile["1984Q1":].mean()),
        "procyclical_in_expansions": bool((gdp["expansion"] > 0).all()),
        "countercyclical_in_recessions": bool(exists and (gdp["recession"] < 0).all()),
        "against_sales_in_recessions": bool(
            exists and (sales["recession"] < sales["expansion"]).all()
        ),
    }


def _appendix_b(levels: pd.DataFrame, employment: pd.Series, grey: Shade) -> Findings:
    output, jobs = cycles.hp_cycle(levels["rGDP"]), cycles.hp_cycle(employment)
    own = {name: cycles.hp_cycle(levels[name]) for name in ("rInventory", "rISratio", "ISratio")}
    own["rCIPI"] = cycles.hp_cycle(100 * levels["rCIPI"] / levels["rGDP"], log=False)
    results = {
        f"{name.lower()}_lag": cycles.leads_and_lags(own[name], output).idxmax() for name in own
    }
    del results["isratio_lag"]
    results["employment_lag"] = cycles.leads_and_lags(own["rInventory"], jobs).idxmax()
    results["risratio_lag_from_1990"] = cycles.leads_and_lags(
        own["rISratio"]["1990":], output
    ).idxmax()
    for name in ("rISratio", "ISratio"):
        before, after = own[name][:"1989"].corr(output), own[name]["1990":].corr(output)
        results[f"{name.lower()}_turns"] = bool(before < 0 <= after)
    findings = Findings(results=results)
    for number, (level, cycle) in enumerate([(levels["rGDP"], output), (employment, jobs)], 1):
        covered = levels["recession_dum"].loc[level.index] == 1
        grey = cycles_findings.shade(covered, grey.label)
        findings += _figure(
            f"A.{number}", cycles_findings.dating(level, cycles.bry_boschan(level), grey)
        )
        timing = cycles_findings.timing(
            cycle, {"rInventory": own["rInventory"].loc[level.index]}, grey
        )
        panels = [panel for chart in reversed(timing.charts) for panel in chart.panels]
        timing.charts = [Chart("lag", f"HP cycles of inventories and {level.name}", panels)]
        findings += _figure(f"A.{number + 2}", timing)
    return findings
