"""Each point's series over time, which the report's controls redraw."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from experiments.output.explorer import MAX_POINTS

Paths = dict[str, Any]
"""Equally long sequences by name, with time first."""

_MAX_SERIES, _MAX_LENGTH, _VALUES_PER_SERIES = 6, 600, 40_000


def path_length(points: int) -> int:
    """How many values a series keeps, so that the report stays small; 0 in a large sweep."""
    return min(_VALUES_PER_SERIES // points, _MAX_LENGTH) if 1 < points <= MAX_POINTS else 0


def shortened(table: Any, length: int, preferred: Sequence[str] = ()) -> Paths:
    """The first few series of a table whose first column is time, as means over equal bins."""
    if not isinstance(table, pd.DataFrame) or table.empty:
        return {}
    time, names = table.columns[0], list(table.iloc[:, 1:].select_dtypes("number"))
    names = [name for name in preferred if name in names] or names
    bins = np.arange(len(table)) // math.ceil(len(table) / length)
    means = table[[time, *names[:_MAX_SERIES]]].astype(float).groupby(bins).mean()
    return {name: means[name].to_numpy() for name in means}


def paths_table(paths: Sequence[Mapping[str, Paths]]) -> pd.DataFrame:
    """A long table, from each point's paths by their source."""
    parts = [
        pd.DataFrame(
            {"point": point, "source": source, "series": name, "unit": unit, "time": own[unit]}
        ).assign(value=np.array(own[name], float))
        for point, sources in enumerate(paths)
        for source, own in sources.items()
        for unit in list(own)[:1]
        for name in list(own)[1:]
    ]
    return pd.concat(parts, ignore_index=True) if parts else pd.DataFrame()
