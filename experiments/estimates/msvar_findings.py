"""What `estimate msvar` reports and draws."""

from typing import Any

import pandas as pd

from empirics import cycles
from empirics.msvar import Posterior, Prior
from empirics.series.dates import decimal_years, unit_of
from experiments.estimates.cycles_findings import over_time, shade, time_line
from experiments.output.charts import Band, Chart, Line, Panel, Rule, Shade
from experiments.output.findings import Findings

_METHODS = {
    "joint": "Joint estimator: the regimes are sampled with the parameters.",
    "staged": "Staged estimator: periods are classified first; the bands ignore doubt about that.",
    "fixed": "Fixed regimes: the bands take the given regimes as certain.",
}
_MOST_RESPONSE_PANELS, _HISTORY = 16, 24


def describe(
    posterior: Posterior,
    data: pd.DataFrame,
    reference: pd.Series | None,
    horizon: int,
    band: float,
    seed: int,
) -> Findings:
    """Everything about a fit. Without a `reference`, figures shade its own recessions."""
    grey = Shade([])
    if reference is not None:
        grey = shade(reference, f"recessions ({reference.name})")
    elif "recession" in posterior.regime_probabilities:
        grey = shade(posterior.regime_path == 0, "recession regime")
    findings = _headline(posterior, data, reference) + regime_figures(posterior, grey)
    panels = [
        Panel(name, "year", "", [Shade(grey.spans), time_line("data", name)]) for name in data
    ]
    findings += Findings(tables={"data": over_time(data)}, charts=[Chart("data", "Data", panels)])
    findings += _estimates(posterior, band) + response_figures(posterior, horizon, band)
    return findings + _forecasts(posterior, data, horizon, band, seed)


def _headline(posterior: Posterior, data: pd.DataFrame, reference: pd.Series | None) -> Findings:
    shares = posterior.shares.groupby("regime")["share"].mean()
    prior = {"informative": Prior(), "flat": Prior.flat()}
    name = next((key for key, value in prior.items() if value == posterior.prior), "custom")
    results: dict[str, Any] = {
        "method": posterior.method,
        "prior": name,
        "sample": [str(data.index[0]), str(data.index[-1])],
        "periods": len(data),
        "max_rhat": posterior.max_rhat,
        "min_ess": posterior.min_ess,
        "recession_share": shares.get("recession"),
        "recession_auc": None,
        "volatile_share": shares.get("volatile"),
        "kept_shares": posterior.kept_shares,
    }
    chains, draws = posterior.draws.means.shape[:2]
    summary = [
        _METHODS[posterior.method],
        f"{len(data):,} {unit_of(data.index)}s, {data.index[0]} to {data.index[-1]}; lags: "
        f"{posterior.draws.lags.shape[3]}; chains: {chains} of {draws:,} draws; {name} prior.",
    ]
    if "recession" in shares:
        own = posterior.shares.query("regime == 'recession'")["share"]
        results["recession_share_by_chain"] = list(own)
        sentence = f"The recession regime holds {shares['recession']:.1%} of the periods"
        if posterior.method == "joint" and chains > 1:
            sentence += f" (by chain: {', '.join(f'{share:.1%}' for share in own)})"
        if reference is not None:
            signal = posterior.regime_probabilities["recession"]
            results["recession_auc"] = cycles.auc(signal, reference)
            sentence += f", and the reference recessions {reference.mean():.1%}"
        summary.append(f"{sentence}.")
    return Findings(summary, results, {"regime_shares": posterior.shares})


def regime_figures(posterior: Posterior, grey: Shade) -> Findings:
    """Smoothed probabilities over time, for each chain that has more than one regime."""
    findings = Findings()
    for process, table, path, baseline in (
        ("regime", posterior.regime_probabilities, posterior.regime_path, -1),
        ("volatility", posterior.volatility_probabilities, posterior.volatility_path, 0),
    ):
        if table.shape[1] == 1:
            continue
        name, drawn = f"{process}_probabilities", table.columns.delete(baseline)
        dates = {"date": table.index.astype(str), "year": decimal_years(table.index)}
        findings.tables[name] = pd.DataFrame(dates).join(
            table.assign(regime=table.columns[path]).reset_index(drop=True)
        )
        lines = [Line(name, "year", regime, label=regime) for regime in drawn]
        heading = f"{posterior.method.capitalize()} method"
        panel = Panel(
            heading, "year", "smoothed probability", [grey, *lines], y_range=(-0.02, 1.25)
        )
        title = "Regimes of means and lags" if process == "regime" else "Regimes of volatility"
        findings.charts.append(Chart(name, title, [panel]))
    return findings


def _estimates(posterior: Posterior, band: float) -> Findings:
    tables = {
        "durations": posterior.durations(band).query("regime != 'all'"),
        "transitions": posterior.transitions(band).query("to != 'all'"),
        "moments": posterior.moments(band),
    }
    return Findings(
        summary=[f"Tables give posterior medians and equal-tailed {100 * band:g}% bands."],
        results=dict(tables),
        tables=tables | {"parameters": posterior.summary(band)},
        shown=[name for name in ("durations", "moments") if len(tables[name])],
    )


def response_figures(posterior: Posterior, horizon: int, band: float) -> Findings:
    """Impulse responses by regime, drawn for the calmest volatility regime."""
    table, name = posterior.impulse_responses(horizon, band), "impulse_responses"
    series, calmest = list(table["series"].unique()), table["volatility"].iloc[0]
    steps = f"{unit_of(posterior.regime_path.index)}s after the shock"
    caption = f"One-sd Cholesky shocks while the regimes last; medians and {100 * band:g}% bands."
    caption += " Volatility is calm." * (calmest != "all")
    charts = []
    for number, shock in enumerate(series[: max(1, _MOST_RESPONSE_PANELS // len(series))], 1):
        panels = []
        for one in series:
            chosen: dict[str, Any] = {"by": "regime", "color": 0}
            chosen["where"] = {"volatility": calmest, "shock": shock, "series": one}
            layers = (
                Band(name, "step", "low", "high", **chosen),
                Line(name, "step", "median", **chosen),
            )
            panels.append(Panel(one, steps, f"response to {shock}", [Rule(y=0), *layers]))
        charts.append(Chart(f"responses_{number}", f"Responses to {shock}", panels, caption))
    # Without lags every response ends on impact, and there is nothing to draw.
    return Findings(tables={name: table}, charts=charts if posterior.draws.lags.size else [])


def _forecasts(
    posterior: Posterior, data: pd.DataFrame, horizon: int, band: float, seed: int
) -> Findings:
    if data.tail(posterior.draws.lags.shape[3]).isna().any(axis=None):
        return Findings(["There is no forecast, as a value is missing in the last periods."])
    table = posterior.forecast(horizon, band, seed)
    table.insert(2, "year", decimal_years(pd.PeriodIndex(table["date"])))
    panels = [
        Panel(
            name,
            "year",
            "",
            [
                time_line("recent_data", name, label="data", color=6),
                Band("forecasts", "year", "low", "high", where={"series": name}, color=0),
                Line(
                    "forecasts", "year", "median", where={"series": name}, color=0, label="forecast"
                ),
            ],
        )
        for name in data
    ]
    caption = f"Medians and {100 * band:g}% bands, with future switches of regime."
    tables = {
        "forecasts": table.astype({"date": str}),
        "recent_data": over_time(data.tail(_HISTORY)),
    }
    return Findings(tables=tables, charts=[Chart("forecasts", "Forecasts", panels, caption)])
