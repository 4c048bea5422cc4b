"""Check the series that the statistics are given."""

from typing import Any

import numpy as np
import pandas as pd

from empirics.series.dates import dated
from stockout import InputError


def as_series(values: Any, what: str) -> pd.Series:
    """Numbers over consecutive periods, without their empty ends. Unnamed ones are named `what`."""
    try:
        series = pd.Series(values).astype(float)
    except (TypeError, ValueError):
        raise InputError(f"{what} must be one series of numbers") from None
    name = what if series.name is None else str(series.name)
    series = series.set_axis(dated(series.index, f"the dates of '{name}'")).rename(name)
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
    frequencies = {getattr(series.index, "freqstr", None) for series in (first, second)}
    if len(frequencies - {None}) > 1:
        raise InputError(
            f"{pair} have different frequencies, starting at {first.index[0]} and "
            f"{second.index[0]}; convert one of them"
        )
    shared = first.index.intersection(second.index)
    if shared.empty:
        raise InputError(f"{pair} share no period; give them the same kind of index")
    return first.loc[shared], second.loc[shared]
