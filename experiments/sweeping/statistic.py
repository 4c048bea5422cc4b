"""A user's own statistic of a run."""

import numbers
import warnings
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from experiments.montecarlo import Sample
from stockout import InputError, StockoutWarning

INDEX = " index"  # the ending of the entry that holds a series' own times


def measure(statistic: Callable[[Any], Any], run: Any) -> Sample:
    """The statistic of one run, as named numbers and series."""
    with warnings.catch_warnings():
        warnings.filterwarnings("error", "this run kept no event log", StockoutWarning)
        try:
            value = statistic(run)
        except StockoutWarning as warning:
            if "no event log" not in str(warning):
                raise
            raise InputError("the statistic reads run.events, so pass events=True") from None
    is_named = isinstance(value, Mapping | pd.DataFrame) or (
        isinstance(value, pd.Series) and not _has_times(value)
    )
    named = dict(value.items()) if is_named else {"statistic": value}
    sample: dict[str, Any] = {}
    for name, item in named.items():
        if not (isinstance(name, str) and _is_number_or_series(item)):
            sample = {}
            break
        sample[name] = item
        if isinstance(item, pd.Series) and _has_times(item):
            sample[name + INDEX] = item.index.to_numpy()
    if not sample:
        raise InputError(
            "statistic must return a number, a series of numbers, or a dict of names to those, "
            f"but gave {value!r:.80}"
        )
    return sample


def _has_times(series: pd.Series) -> bool:
    return series.index.dtype.kind in "iuf"


def _is_number_or_series(item: Any) -> bool:
    try:
        values = np.asarray(item)
    except ValueError:  # rows of unequal length
        return False
    is_real = values.dtype.kind in "biuf" or isinstance(item, numbers.Real)
    return is_real and values.ndim <= 1 and values.size > 0
