"""Tables of posterior medians and bands."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from stockout import InputError
from stockout.arrays import Floats

BAND = ("median", "low", "high")


def check_band(band: float) -> None:
    """Refuse a band that is not a probability."""
    if not isinstance(band, int | float) or not 0 < band < 1:
        raise InputError(f"band must lie between 0 and 1, such as 0.68 or 0.9, but is {band!r}")


def banded(values: Floats, axes: Mapping[str, Sequence[Any]], band: float) -> pd.DataFrame:
    """Quantiles over the first axis, in a long table with a column for each of the other `axes`."""
    check_band(band)
    levels = [0.5, 0.5 - band / 2, 0.5 + band / 2]
    by_cell = np.ascontiguousarray(values.reshape(len(values), -1).T)
    table = pd.DataFrame(np.quantile(by_cell, levels, axis=1).T, columns=list(BAND))
    if axes:
        table.index = pd.MultiIndex.from_product(list(axes.values()), names=list(axes))
    return table.reset_index(drop=not axes)
