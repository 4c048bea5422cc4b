"""How inventories move over the cycle, and how well a signal matches a chronology."""

import math
import warnings
from dataclasses import dataclass
from itertools import pairwise
from typing import Any

import numpy as np
import pandas as pd

from empirics.cycles.chronology import Chronology
from empirics.cycles.inputs import as_flag, as_series, overlap
from empirics.series.dates import periods_per_year
from stockout import InputError, StockoutWarning
from stockout.display import Displayed

PHASES = ("recession", "expansion")
_MOST_SMOOTHING = 1e10


@dataclass(frozen=True, eq=False)
class Decumulation(Displayed):
    """Falls in the stock by phase, and the logit of a fall on the recession flag.

    Parameters
    ----------
    counts : DataFrame
        By `phase`, its `periods`, the `falls` among them, and their `share`.
    base_odds : float
        The odds of a fall in an expansion.
    odds_ratio : float
        The odds in a recession, over those.
    logit : DataFrame
        A row for each of the two, with its 95% interval and p-value.
    """

    counts: pd.DataFrame
    base_odds: float
    odds_ratio: float
    logit: pd.DataFrame

    def _table(self) -> pd.DataFrame:
        odds = [self.base_odds * self.odds_ratio, self.base_odds]
        return self.counts.assign(odds=odds).set_index("phase")


def decumulation(change: Any, recessions: Any) -> Decumulation:
    """Count the periods in which the inventory stock falls, by phase.

    Parameters
    ----------
    change : Series
        The change in the stock, in any unit.
    recessions : Series
        1 in recessions, else 0.

    Returns
    -------
    Decumulation
        The counts, and the logit of a fall on the flag.
    """
    changes, flag = overlap(as_series(change, "change"), as_flag(recessions))
    falls = changes < 0
    counts = pd.DataFrame(
        {"phase": PHASES, "periods": [flag.sum(), (~flag).sum()]}
        | {"falls": [falls[flag].sum(), falls[~flag].sum()]}
    )
    counts["share"] = counts["falls"] / counts["periods"]
    logit = pd.DataFrame({"term": ["base odds", "odds ratio"]})
    logit[["estimate", "low", "high", "p_value"]] = np.nan
    if ((counts["falls"] > 0) & (counts["falls"] < counts["periods"])).all():
        from statsmodels.discrete.discrete_model import Logit

        regressors = np.column_stack([np.ones(len(flag)), flag])
        fit = Logit(falls.to_numpy(dtype=float), regressors).fit(disp=False)
        logit[["estimate", "low", "high"]] = np.exp(np.column_stack([fit.params, fit.conf_int()]))
        logit["p_value"] = fit.pvalues
    else:
        found = [f"{row.falls} of {row.periods} in {row.phase}s" for row in counts.itertuples()]
        warnings.warn(
            "the logit has no estimate, as it needs periods with and without a fall in the stock "
            f"in both phases; the falls are {' and '.join(found)}",
            StockoutWarning,
            stacklevel=2,
        )
    return Decumulation(counts, float(logit["estimate"][0]), float(logit["estimate"][1]), logit)


def contributions(component: Any, output: Any, chronology: Chronology) -> pd.DataFrame:
    """For each whole phase in the sample, the change in `component` as a share of output's.

    The share is NaN for a phase that ends with output exactly where it began.

    Parameters
    ----------
    component, output : Series
        Levels, in the same unit.
    chronology : Chronology
        The turns that bound the phases.

    Returns
    -------
    DataFrame
        `phase`, `start`, `end`, `component_change`, `output_change` and `share`, a decimal.
    """
    part, total = overlap(as_series(component, "component"), as_series(output, "output"))
    phases = [
        (PHASES[kind == "trough"], start, end)
        for (start, kind), (end, _) in pairwise(chronology.turns())
        if start in total.index and end in total.index
    ]
    table = pd.DataFrame(phases, columns=["phase", "start", "end"])
    for name, series in (("component_change", part), ("output_change", total)):
        table[name] = series.loc[table["end"]].to_numpy() - series.loc[table["start"]].to_numpy()
    return table.assign(share=table["component_change"] / table["output_change"].replace(0, np.nan))


def average_shares(phases: pd.DataFrame) -> pd.DataFrame:
    """Three averages of the rows of `contributions`, for recessions and for expansions.

    The mean is dominated by phases in which output hardly moves; the other two are not.

    Parameters
    ----------
    phases : DataFrame
        What `contributions` returned.

    Returns
    -------
    DataFrame
        By `phase`, the `count` of rows, and their `mean`, `median` and `ratio_of_sums`.
    """
    rows = []
    for phase in PHASES:
        chosen = phases[phases["phase"] == phase]
        shares, total = chosen["share"].dropna(), chosen["output_change"].sum()
        ratio = chosen["component_change"].sum() / total if total else math.nan
        rows.append((phase, len(chosen), shares.mean(), shares.median(), ratio))
    return pd.DataFrame(rows, columns=["phase", "count", "mean", "median", "ratio_of_sums"])


def check_smoothing(smoothing: float | None) -> None:
    """Beyond 1e10 the HP filter's equations lose too many digits."""
    if smoothing is not None and not 0 < smoothing <= _MOST_SMOOTHING:
        raise InputError(f"smoothing must be above 0 and at most 1e10, but is {smoothing}")


def hp_cycle(values: Any, smoothing: float | None = None, *, log: bool = True) -> pd.Series:
    """The Hodrick-Prescott cycle of a series.

    Parameters
    ----------
    values : Series or array
        In levels.
    smoothing : float, optional
        lambda, at most 1e10. By default 1600 for quarters or without dates, and scaled by the
        fourth power of the frequency: 6.25 for years and 129,600 for months.
    log : bool, default True
        Filter 100 times the log, rather than the series itself.

    Returns
    -------
    Series
        Percent from trend, or without `log` the series' own unit.
    """
    from statsmodels.tsa.filters.hp_filter import hpfilter

    series = as_series(values, "series")
    if smoothing is None:
        smoothing = 1600 * ((periods_per_year(series.index) or 4) / 4) ** 4  # Ravn and Uhlig (2002)
        smoothing = min(smoothing, _MOST_SMOOTHING)
    check_smoothing(smoothing)
    if len(series) < 4:
        raise InputError(f"'{series.name}' has {len(series)} periods; the HP filter needs 4")
    if log:
        for date, value in series[series <= 0].head(1).items():
            raise InputError(
                f"'{series.name}' is {value:g} at {date}, so it has no logarithm; "
                "give a series that is positive throughout"
            )
        series = 100 * np.log(series)
    cycle = hpfilter(series.to_numpy() - series.mean(), smoothing)[0]
    if np.abs(cycle).max() <= 1e-9 * series.abs().max():  # only rounding errors are left
        cycle = np.zeros(len(cycle))
    return pd.Series(cycle, series.index, name=series.name)


def leads_and_lags(cycle: Any, output_cycle: Any, most: int | None = None) -> pd.Series:
    """The correlations of a cycle with output's, some periods before and after.

    Parameters
    ----------
    cycle, output_cycle : Series
        Cycles, such as those of `hp_cycle`.
    most : int, optional
        The periods either way; by default two years, but at most a third of the sample.

    Returns
    -------
    Series
        corr(x_t, output_{t-k}) by lag k, which is positive where x follows output.
        `abs().idxmax()` is the lead or lag.
    """
    own, reference = overlap(as_series(cycle, "cycle"), as_series(output_cycle, "output"))
    if most is None:
        most = min(2 * (periods_per_year(own.index) or 4), len(own) // 3)
    if not isinstance(most, int | np.integer) or not 0 <= most <= len(own) - 3:
        raise InputError(f"the {len(own)} periods of '{own.name}' cannot give lags up to {most}")
    for series in (own, reference):
        if series.nunique() == 1:
            raise InputError(
                f"'{series.name}' has no cycle from {series.index[0]} to {series.index[-1]}: "
                "it is constant, or an exact trend; drop it"
            )
    own, reference = own / own.abs().max(), reference / reference.abs().max()
    lags = pd.RangeIndex(-most, most + 1, name="lag")
    return pd.Series([own.corr(reference.shift(lag)) for lag in lags], lags, name=own.name)


def auc(signal: Any, recessions: Any) -> float:
    """The chance that `signal` is higher in a recession period than in another; ties count half.

    It is NaN, with a warning, unless the shared periods hold both kinds.

    Parameters
    ----------
    signal : Series
        Any score, such as the probability of recession.
    recessions : Series
        1 in recessions, else 0.

    Returns
    -------
    float
        The area under the ROC curve: 1 is a perfect match, and 0.5 none.
    """
    scores, flag = overlap(as_series(signal, "signal"), as_flag(recessions))
    inside, outside = int(flag.sum()), int((~flag).sum())
    if not inside or not outside:
        warnings.warn(
            f"there is no AUC, as '{flag.name}' is {int(not outside)} throughout "
            f"{flag.index[0]} to {flag.index[-1]}",
            StockoutWarning,
            stacklevel=2,
        )
        return math.nan
    return float((scores.rank()[flag].sum() - inside * (inside + 1) / 2) / (inside * outside))
