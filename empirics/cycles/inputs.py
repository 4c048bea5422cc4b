"""Check the series that the statistics are given."""

import warnings
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import fdtrc

from empirics.series.dates import calendar_of, in_order, periods_per_year, unit_of
from stockout import InputError, StockoutWarning


def as_series(values: Any, what: str) -> pd.Series:
    """Numbers over consecutive periods, without their empty ends. Unnamed ones are named `what`."""
    try:
        series = pd.Series(values).astype(float)
    except (TypeError, ValueError):
        raise InputError(f"{what} must be one series of numbers") from None
    name = what if series.name is None else str(series.name)
    series = in_order(series, f"the dates of '{name}'").rename(name)
    present = np.flatnonzero(series.notna())
    if not len(present):
        raise InputError(f"'{name}' has no values")
    series = series.iloc[present[0] : present[-1] + 1]
    for date, value in series[~np.isfinite(series)].head(1).items():
        raise InputError(
            f"'{name}' is {'missing' if np.isnan(value) else value} at {date}; "
            "mend it, or shorten the sample"
        )
    return series


def as_flag(values: Any, what: str = "recessions") -> pd.Series:
    """A series of 0 and 1, as booleans."""
    series = as_series(values, what)
    for date, value in series[~series.isin([0, 1])].head(1).items():
        raise InputError(f"'{series.name}' is {value:g} at {date}; a flag must be 0 or 1")
    return series == 1


def overlap(first: pd.Series, second: pd.Series) -> tuple[pd.Series, pd.Series]:
    """Both series over the periods that they share."""
    pair = f"'{first.name}' and '{second.name}'"
    units = {unit_of(series.index) for series in (first, second)}
    if len(units - {"period"}) > 1:
        raise InputError(
            f"{pair} have different frequencies, starting at {first.index[0]} and "
            f"{second.index[0]}; convert one of them"
        )
    if first.index.dtype != second.index.dtype and "period" not in units:
        first, second = (series.set_axis(calendar_of(series.index)) for series in (first, second))
    shared = first.index.intersection(second.index)
    if shared.empty:
        raise InputError(f"{pair} share no period; give them the same kind of index")
    return first.loc[shared], second.loc[shared]


def warn_if_seasonal(series: pd.Series) -> None:
    """Warn if the quarter or month explains much of a series' changes, by an F test on ranks."""
    if (seasons := periods_per_year(series.index)) not in (4, 12):
        return
    ranks = series.diff().reset_index(drop=True).dropna().rank()
    if len(ranks) < 2 * seasons or not ranks.var():
        return
    share = min(ranks.groupby(ranks.index % seasons).transform("mean").var() / ranks.var(), 0.9999)
    between, within = seasons - 1, len(ranks) - seasons
    if share > 0.25 and fdtrc(between, within, share / (1 - share) * within / between) < 1e-6:
        warnings.warn(
            f"'{series.name}' looks not seasonally adjusted: the {unit_of(series.index)} of the "
            f"year explains {share:.0%} of its changes, and the seasons may pass for cycles; use "
            "the adjusted series, or annual averages",
            StockoutWarning,
            stacklevel=3,
        )
