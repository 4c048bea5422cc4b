"""Bias, RMSE and coverage, their Monte Carlo errors, and a verdict on each row."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import bdtr, bdtrc, ndtri, stdtrit

from experiments.montecarlo import Samples
from experiments.recovery.study import ALPHA, LEVEL, Truth, label
from stockout.arrays import Floats

SIGNIFICANCE = 0.001  # of each two-sided test; strict, since a table has dozens of rows
MIN_REPLICATIONS = 20  # replications below which no row is cleared
NO_FAULT, TOO_FEW = "no fault found", "too few replications"
BIASED, UNDER_COVERS, TOO_WIDE = "biased", "under-covers", "too wide"
_MEASURES = ("mean", "bias", "rmse", "coverage", "width_ratio")


def mean_and_error(values: Floats) -> tuple[float, float]:
    """The mean of the finite values, and its standard error."""
    finite = pd.Series(values[np.isfinite(values)])
    return float(finite.mean()), float(finite.sem())


def score(samples: Mapping[int, Samples], truths: Sequence[Truth]) -> pd.DataFrame:
    """One row for each case, quantity and size."""
    return pd.DataFrame(
        {"case": truth.case, "quantity": truth.quantity, "size": size}
        | measure(sample[label(truth.case, truth.quantity)], truth)
        for truth in truths
        for size, sample in samples.items()
    )


def measure(trials: Floats, truth: Truth) -> dict[str, Any]:
    """Score rows of (estimate, low, high). An estimate without an interval fails to cover."""
    estimates, low, high = trials[np.isfinite(trials[:, 0])].T
    count = len(estimates)
    row: dict[str, Any] = {"truth": truth.value, "truth_se": truth.error, "count": count}
    row |= {name + end: math.nan for name in _MEASURES for end in ("", "_se")}
    if count < 2:
        return row | {"verdict": TOO_FEW, "cause": ""}
    row["mean"], row["mean_se"] = mean_and_error(estimates)
    row["bias"], row["bias_se"] = row["mean"] - truth.value, math.hypot(row["mean_se"], truth.error)
    squares, squares_error = mean_and_error((estimates - truth.value) ** 2)
    row["rmse"] = math.sqrt(squares)
    row["rmse_se"] = squares_error / (2 * row["rmse"]) if squares else 0.0
    covered = int(((low <= truth.value) & (truth.value <= high)).sum())
    # Agresti and Coull's error, which unlike the plain one is not 0 at a coverage of 0 or 1.
    centre = (covered + 2) / (count + 4)
    row["coverage"] = covered / count
    row["coverage_se"] = math.sqrt(centre * (1 - centre) / (count + 4))
    row["width_ratio"], row["width_ratio_se"] = _width_ratio(estimates, high - low)
    return row | _judge(row, covered)


def _width_ratio(estimates: Floats, widths: Floats) -> tuple[float, float]:
    """The intervals' root-mean-square width over the width that the estimates' spread calls for."""
    known = np.isfinite(widths)
    stated = (widths[known] / (2 * ndtri(1 - ALPHA / 2))) ** 2
    if len(stated) < 2 or not (stated.any() and np.ptp(estimates[known])):
        return math.nan, math.nan
    actual = (estimates[known] - estimates[known].mean()) ** 2 * len(stated) / (len(stated) - 1)
    ratio = math.sqrt(stated.mean() / actual.mean())
    return ratio, ratio * mean_and_error(stated / stated.mean() - actual / actual.mean())[1] / 2


def _judge(row: Mapping[str, Any], covered: int) -> dict[str, str]:
    count, tail = row["count"], SIGNIFICANCE / 2
    reach = -stdtrit(count - 1, tail)
    ratio, ratio_error = row["width_ratio"], row["width_ratio_se"]
    is_wide = count >= MIN_REPLICATIONS and math.log(ratio) > reach * ratio_error / ratio
    faults = {
        BIASED: abs(row["bias"]) > reach * row["bias_se"],
        UNDER_COVERS: bdtr(covered, count, LEVEL) < tail,
        TOO_WIDE: bdtrc(covered - 1, count, LEVEL) < tail or (is_wide and row["coverage"] >= LEVEL),
    }
    verdict = ", ".join(name for name, found in faults.items() if found)
    return {
        "verdict": verdict or (NO_FAULT if count >= MIN_REPLICATIONS else TOO_FEW),
        "cause": _cause(row) if faults[UNDER_COVERS] else "",
    }


def _cause(row: Mapping[str, Any]) -> str:
    """Which of bias and narrowness would alone cost a normal estimate 3 points of coverage."""
    spread = row["mean_se"] * math.sqrt(row["count"])
    causes = {
        "bias": abs(row["bias"]) > 0.5 * spread,
        "narrow intervals": row["width_ratio"] < 0.89,
    }
    return " and ".join(name for name, found in causes.items() if found) or "uneven intervals"
