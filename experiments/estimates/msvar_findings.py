"""What `estimate msvar` reports and draws."""

import itertools
from typing import Any

import numpy as np
import pandas as pd

from empirics.msvar import Posterior, Prior
from empirics.series.dates import decimal_years, unit_of
from experiments.estimates.cycles_findings import over_time, shade, time_axis, time_line
from experiments.estimates.msvar_recessions import classification
from experiments.output.charts import Band, Chart, Line, Panel, Rule, Shade
from experiments.output.findings import Findings

_METHODS = {
    "joint": "Joint estimator: the regimes are sampled with the parameters.",
    "staged": "Staged estimator: periods are classified first; the bands ignore doubt about that.",
    "fixed": "Fixed regimes: the bands take the given regimes as certain.",
}
_MOST_RESPONSE_PANELS, _HISTORY = 16, 24
_MOST_FILTERED_CELLS = 1_000_000  # states times periods; fixed regimes allow far larger models


def describe_fit(
    posterior: Posterior,
    reference: pd.Series | None = None,
    horizon: int = 12,
    band: float = 0.68,
    seed: int = 0,
) -> Findings:
    """Everything about a fit. Without a `reference`, figures shade its own recessions."""
    data, grey = posterior.data, _grey(posterior, reference)
    findings = _headline(posterior) + classification(posterior, reference)
    findings += regime_figures(posterior, grey, filtered=True)
    guides, axis = [Shade(grey.spans), _masked(posterior)], time_axis(data.index)[2]
    panels = [Panel(name, axis, "", [*guides, time_line("data", name)]) for name in data]
    findings += Findings(tables={"data": over_time(data)}, charts=[Chart("data", "Data", panels)])
    findings += _estimates(posterior, band) + response_figures(posterior, horizon, band)
    findings += _variance_shares(posterior, horizon, band)
    return findings + _forecasts(posterior, horizon, band, seed)


def describe_applied(
    applied: Posterior, reference: pd.Series | None, horizon: int, band: float, seed: int
) -> Findings:
    """What a fit says of other data, under names of its own."""
    index, found = applied.data.index, classification(applied, reference)
    drawn = regime_figures(applied, _grey(applied, reference), filtered=True)
    findings = (found + drawn + _forecasts(applied, horizon, band, seed)).figures(
        "applied", "New data"
    )
    findings.summary = [f"Run over {index[0]} to {index[-1]}, with the same draws:", *found.summary]
    findings.results["applied"] = {"sample": [str(index[0]), str(index[-1])], **found.results}
    return findings


def comparison(table: pd.DataFrame) -> Findings:
    """The ranking of `msvar.compare`."""
    close = table["specification"][-table["difference"] < 2 * table["standard_error"]]
    sentence = (
        f"Best at predicting {table['periods'][0]} held-out periods: {table['specification'][0]}."
    )
    sentence += f" Within two standard errors: {'; '.join(close)}." * bool(len(close))
    return Findings([sentence], {"comparison": table}, {"comparison": table}, shown=["comparison"])


def _grey(posterior: Posterior, reference: pd.Series | None) -> Shade:
    if reference is not None:
        return shade(reference, f"recessions ({reference.name})")
    if "recession" in posterior.regime_probabilities:
        return shade((posterior.regime_path == 0) & ~posterior.masked, "classified as recession")
    return Shade([])


def _masked(posterior: Posterior) -> Shade:
    return shade(posterior.masked, "masked", hatched=True)


def _headline(posterior: Posterior) -> Findings:
    data, shares = posterior.data, posterior.shares.groupby("regime")["share"].mean()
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
    if (degrees := posterior.extra_draws.get("shock_degrees")) is not None:
        results["shock_degrees"] = np.median(degrees)
        summary.append(
            f"The shocks are Student's, with {np.median(degrees):.1f} degrees of freedom."
        )
    if "recession" in shares:
        own = posterior.shares.query("regime == 'recession'")["share"]
        results["recession_share_by_chain"] = list(own)
        sentence = f"The recession regime holds {shares['recession']:.1%} of the periods"
        if posterior.method == "joint" and chains > 1:
            sentence += f" (by chain: {', '.join(f'{share:.1%}' for share in own)})"
        summary.append(f"{sentence}.")
    return Findings(summary, results, {"regime_shares": posterior.shares})


def regime_figures(posterior: Posterior, grey: Shade, *, filtered: bool = False) -> Findings:
    """Probabilities over time, for each chain that has more than one regime."""
    findings, index = Findings(), posterior.data.index
    years, _, axis = time_axis(index)
    dates = pd.DataFrame({"date": index.astype(str), "year": years})
    filtered = filtered and posterior._model.states * len(index) <= _MOST_FILTERED_CELLS
    for process, table, path, baseline in (
        ("regime", posterior.regime_probabilities, posterior.regime_path, -1),
        ("volatility", posterior.volatility_probabilities, posterior.volatility_path, 0),
    ):
        if table.shape[1] == 1:
            continue
        name, drawn = f"{process}_probabilities", table.columns.delete(baseline)
        table = table.assign(regime=table.columns[path], masked=posterior.masked)
        findings.tables[name] = dates.join(table.reset_index(drop=True))
        lines = [Line(name, "year", one, label=one, color=k) for k, one in enumerate(drawn)]
        if filtered and process == "regime":
            laws = posterior.filtered_probabilities.reset_index(drop=True)
            findings.tables["filtered_probabilities"] = dates.join(laws)
            look: dict[str, Any] = {"label": f"{drawn[0]}, filtered", "color": 4, "style": "dotted"}
            lines.insert(0, Line("filtered_probabilities", "year", drawn[0], **look))
        heading = f"Probability: {', '.join(drawn)} ({posterior.method} method)"
        layers: list[Any] = [grey, _masked(posterior), *lines]
        panel = Panel(heading, axis, "smoothed probability", layers, y_range=(0, 1))
        title = "Regimes of means and lags" if process == "regime" else "Regimes of volatility"
        findings.charts.append(Chart(name, title, [panel]))
    return findings


def _estimates(posterior: Posterior, band: float) -> Findings:
    tables = {
        "means": posterior.means(band),
        "durations": posterior.durations(band).query("regime != 'all'"),
        "transitions": posterior.transitions(band).query("to != 'all'"),
        "moments": posterior.moments(band),
    }
    parameters = posterior.summary(band)
    is_effect = parameters["parameter"].str.startswith(("exogenous[", "transition_slopes["))
    if is_effect.any():
        tables["effects"] = parameters.loc[is_effect, ["parameter", "median", "low", "high"]]
    return Findings(
        summary=[f"Tables give posterior medians and equal-tailed {100 * band:g}% bands."],
        results=dict(tables),
        tables=tables | {"parameters": parameters},
        shown=[
            name
            for name in ("means", "effects", "durations", "moments")
            if len(tables.get(name, ()))
        ],
    )


def _variance_shares(posterior: Posterior, horizon: int, band: float) -> Findings:
    table, name = posterior.variance_decomposition(horizon, band), "variance_decomposition"
    series, calmest = list(posterior.data), table["volatility"].iloc[0]
    steps, panels = f"{unit_of(posterior.data.index)}s ahead", []
    for regime, one in itertools.product(table["regime"].unique(), series):
        chosen: dict[str, Any] = {"by": "shock", "color": 0}
        chosen["where"] = {"volatility": calmest, "regime": regime, "series": one}
        layers = Band(name, "step", "low", "high", **chosen), Line(name, "step", "median", **chosen)
        title = f"Variance of {one}, by shock" + f", in {regime}" * (regime != "all")
        panels.append(Panel(title, steps, "share of forecast error", layers, y_range=(0, 1)))
    caption = f"Cholesky shocks while the regimes last; medians and {100 * band:g}% bands."
    caption += " Volatility is calm." * (calmest != "all")
    chart = Chart(name, "Variance decomposition", panels[:_MOST_RESPONSE_PANELS], caption)
    is_drawn = len(series) > 1 and posterior.draws.lags.size  # else the shares never change
    return Findings(tables={name: table}, charts=[chart] if is_drawn else [])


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
            panels.append(
                Panel(
                    f"Response of {one} to a shock to {shock}",
                    steps,
                    "in its own units",
                    [Rule(y=0), *layers],
                )
            )
        charts.append(Chart(f"responses_{number}", f"Responses to {shock}", panels, caption))
    # Without lags every response ends on impact, and there is nothing to draw.
    return Findings(tables={name: table}, charts=charts if posterior.draws.lags.size else [])


def _forecasts(posterior: Posterior, horizon: int, band: float, seed: int) -> Findings:
    data = posterior.data
    if posterior.extra_draws.keys() - {"shock_degrees"}:
        return Findings(["There is no forecast: Posterior.forecast needs the regressors' future."])
    if data.tail(posterior.draws.lags.shape[3]).isna().any(axis=None):
        return Findings(["There is no forecast, as a value is missing in the last periods."])
    table = posterior.forecast(horizon, band, seed)
    years, width, axis = time_axis(data.index)
    if isinstance(data.index, pd.PeriodIndex):
        table.insert(2, "year", decimal_years(pd.PeriodIndex(table["date"])))
    else:
        table.insert(2, "year", years[-1] + width * table["date"])
    panels = [
        Panel(
            f"Forecast of {name}",
            axis,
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
        "recent_data": over_time(data).groupby("series").tail(_HISTORY),
    }
    return Findings(tables=tables, charts=[Chart("forecasts", "Forecasts", panels, caption)])
