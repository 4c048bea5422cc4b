"""Read quarterly or monthly series from files, and join them on their dates."""

from collections.abc import Iterable, Sequence
from typing import Any

import pandas as pd

from empirics.reading import ReadOptions, Source
from empirics.series.joining import join
from empirics.series.sources import Sources

__all__ = ["read_series"]


def read_series(
    files: Source | Iterable[Source],
    series: str | Sequence[str],
    *,
    start: Any = None,
    end: Any = None,
    mask: Sequence[Any] = (),
    date_column: str | None = None,
    reading: ReadOptions | None = None,
) -> pd.DataFrame:
    """One column for each of `series`, over the periods from `start` to `end` that all cover.

    A series is "NAME", "growth:NAME" (100 times the log difference) or "ratio:NAME/OTHER" (in
    percent). Empty ends are trimmed with a warning. A gap is an error, unless `mask` covers it.
    """
    return join(Sources(files, date_column, reading), series, start, end, mask)
