"""Whether the model fits a series, and what it misses, in plain words."""

import math

import numpy as np
import pandas as pd

from experiments.calibrating.observations import BASELINE, FITTED

_LARGE_MISS = 0.1  # of the normal level, on average over a run of dates
_LARGE_SHARE = 0.2  # of the data's whole departure from normal
_STANDARD_ERRORS = 4.0  # strict, since every run of dates is tried
_LASTING_WEEKS, _LASTING_PURCHASES = 6.0, 3.0
FOLLOWS, IN_PART, FAILS = "follows", "in part", "fails"


def judge(rows: pd.DataFrame) -> tuple[str, str]:
    """The grade of the one series that `rows` hold, and what the model misses, if anything."""
    if rows["series"].iloc[0] == "sales" and (cause := _no_trough(rows[rows["role"] != BASELINE])):
        return FAILS, cause
    fitted = rows[rows["role"] == FITTED]
    departure, miss = (fitted["observed"] - 1).abs().sum(), _largest_miss(rows, _LARGE_MISS)
    if abs(miss["residual"].sum()) <= _LARGE_SHARE * departure:
        return FOLLOWS, _in_words(_largest_miss(rows, 0.0))
    is_mostly_missed = fitted["residual"].abs().sum() > departure / 2
    return FAILS if is_mostly_missed else IN_PART, _in_words(miss)


def _in_words(miss: pd.DataFrame) -> str:
    if miss.empty:
        return ""
    first, last = (f"{date:%Y-%m-%d}" for date in miss["date"].iloc[[0, -1]])
    when = f"on {first}" if first == last else f"from {first} to {last}"
    data, model = miss[["observed", "model"]].mean()
    return f"{when} the data average {data:.2f} and the model {model:.2f}"


def _largest_miss(rows: pd.DataFrame, least: float) -> pd.DataFrame:
    """The run of fitted rows whose mean residual, if over `least`, stands out most from noise."""
    fitted, baseline = rows[rows["role"] == FITTED], rows[rows["is_baseline"]]
    sums = np.r_[0, fitted["residual"].cumsum()]
    first, last = np.triu_indices(len(sums), 1)
    counts = last - first
    gaps = np.abs(sums[last] - sums[first]) / counts
    errors = _noise(rows) * np.sqrt(1 / counts + 1 / max(len(baseline), 1))
    is_clear = gaps > np.maximum(least, _STANDARD_ERRORS * errors)
    best = np.argmax(gaps * np.sqrt(counts) * is_clear)
    return fitted.iloc[first[best] : last[best] * is_clear[best]]


def _noise(rows: pd.DataFrame) -> float:
    """One row's standard deviation: the baseline's, or if that is short, the residuals' jitter."""
    baseline = rows[rows["is_baseline"]]
    if (freedom := len(baseline) - baseline["weekday"].nunique()) >= 5:
        spread = baseline["observed"] - baseline.groupby("weekday")["observed"].transform("mean")
        return max(math.sqrt((spread**2).sum() / freedom), 1e-3)
    # The median step between independent normal draws is 0.954 standard deviations.
    steps = rows.loc[rows["role"] == FITTED, "residual"].diff().abs().dropna()
    return max(float(steps.median()) / 0.954 if len(steps) else 0.0, 1e-3)


def _no_trough(rows: pd.DataFrame) -> str | None:
    """A huge, endless hoard can trace such data closely, so small residuals would not show it."""
    extra = (rows["observed"] - 1) * (rows["end"] - rows["begin"])
    peak = rows.loc[rows["observed"].idxmax(), "end"]
    weeks = rows["end"].max() - peak
    is_lasting = extra[rows["end"] > peak + weeks / 2].sum() > 0 and weeks >= _LASTING_WEEKS
    if not is_lasting or extra.sum() < max(_LASTING_PURCHASES, 0.9 * extra.cumsum().max()):
        return None
    return (
        f"no trough follows the peak. People bought {extra.sum():.1f} weeks' worth more than "
        f"normal, and {weeks:.0f} weeks after the peak they are still buying more. The model's "
        "households use goods at a fixed rate, so what they hoard they later do not buy; here "
        "consumption itself seems to have risen, or the baseline is too low"
    )
