"""Peaks and troughs, and the NBER's for the United States."""

import datetime
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import Any, Literal, Self

import numpy as np
import pandas as pd

from empirics.cycles.inputs import as_flag
from empirics.series.dates import calendar_of, period_of
from stockout import InputError
from stockout.display import Displayed

# Peak and trough since 1948, as dated by the NBER's Business Cycle Dating Committee. A quarterly
# turn need not be the quarter of the monthly one.
_NBER = [
    ("1948-11", "1949-10", "1948Q4", "1949Q4"),
    ("1953-07", "1954-05", "1953Q2", "1954Q2"),
    ("1957-08", "1958-04", "1957Q3", "1958Q2"),
    ("1960-04", "1961-02", "1960Q2", "1961Q1"),
    ("1969-12", "1970-11", "1969Q4", "1970Q4"),
    ("1973-11", "1975-03", "1973Q4", "1975Q1"),
    ("1980-01", "1980-07", "1980Q1", "1980Q3"),
    ("1981-07", "1982-11", "1981Q3", "1982Q4"),
    ("1990-07", "1991-03", "1990Q3", "1991Q1"),
    ("2001-03", "2001-11", "2001Q1", "2001Q4"),
    ("2007-12", "2009-06", "2007Q4", "2009Q2"),
    ("2020-02", "2020-04", "2019Q4", "2020Q2"),
]
NBER_YEARS = 1946, 2024  # the years for which that list is known to be complete


@dataclass(frozen=True)
class Chronology(Displayed):
    """Alternating peaks and troughs, as labels of a series' index.

    Parameters
    ----------
    peaks, troughs : sequence
        The last period of each expansion, and of each recession.
    """

    peaks: Sequence[Any]
    troughs: Sequence[Any]

    def __post_init__(self) -> None:
        for (date, kind), (following, next_kind) in pairwise(self.turns()):
            if kind == next_kind or date == following:
                raise InputError(
                    f"peaks and troughs must alternate, but the {kind} at {date} is followed by "
                    f"a {next_kind} at {following}"
                )

    @classmethod
    def from_flag(cls, recessions: Any, *, includes_peak: bool = True) -> Self:
        """From a flag that is 1 up to each trough, from the peak or from the period after it.

        A turn at the very start or end of the flag cannot be known, and is left out.

        Parameters
        ----------
        recessions : Series
            1 in recessions, else 0.
        includes_peak : bool, default True
            Whether the flag is already 1 at the peak.

        Returns
        -------
        Chronology
            The turns, as labels of the flag's index.
        """
        flag = as_flag(recessions)
        starts, ends = spells(flag.to_numpy()).T
        # A spell of one period cannot hold both its peak and its trough.
        peaks = np.where(includes_peak & (ends > starts), starts, starts - 1)[starts > 0]
        return cls(list(flag.index[peaks]), list(flag.index[ends[ends < len(flag) - 1]]))

    def turns(self) -> list[tuple[Any, str]]:
        """The turning points, in order of time.

        Returns
        -------
        list of tuple
            (date, "peak" or "trough").
        """
        return sorted([(d, "peak") for d in self.peaks] + [(d, "trough") for d in self.troughs])

    def flag(self, index: pd.Index, *, includes_peak: bool = True) -> pd.Series:
        """True from each peak, or the period after it, through its trough.

        Parameters
        ----------
        index : Index
            The periods to flag, in any order. At another frequency, a period is flagged if any part
            of it is in recession.
        includes_peak : bool, default True
            Whether the peak counts as recession.

        Returns
        -------
        Series
            Booleans over `index`.
        """
        index = index if isinstance(index, pd.Index) else pd.Index(index)
        turns, periods = self.turns(), calendar_of(index)
        flag = np.full(len(index), bool(turns) and turns[0][1] == "trough")
        for date, kind in turns:
            is_first = kind == "peak" and includes_peak  # else the change comes a period later
            if periods is not None:
                own = date if isinstance(date, pd.Period) else period_of(date, f"the {kind}")
                own = own.asfreq(periods.freq) if isinstance(date, datetime.date) else own
                if kind == "peak":
                    flag[periods >= (own + int(not is_first)).asfreq(periods.freq, "start")] = True
                else:
                    flag[periods > own.asfreq(periods.freq, "end")] = False
            elif isinstance(date, pd.Period):
                raise InputError(f"the {kind} at {date} is a date, but the index holds none")
            else:
                flag[index >= date if is_first else index > date] = kind == "peak"
        return pd.Series(flag, index, name="recessions")

    def _table(self) -> pd.DataFrame:
        return pd.DataFrame(self.turns(), columns=["date", "turn"])


def spells(flag: np.ndarray) -> np.ndarray:
    """The first and last position of each run of true values."""
    return np.flatnonzero(np.diff(flag.astype(int), prepend=0, append=0)).reshape(-1, 2) - [0, 1]


def nber(frequency: Literal["quarter", "month"] = "quarter") -> Chronology:
    """The NBER's US peaks and troughs from 1948 to 2020.

    Parameters
    ----------
    frequency : {"quarter", "month"}, default "quarter"
        Which of its two lists.

    Returns
    -------
    Chronology
        The turns, as pandas periods.
    """
    if frequency not in ("quarter", "month"):
        raise InputError(f"frequency must be 'quarter' or 'month', but is {frequency!r}")
    first = 2 if frequency == "quarter" else 0
    peaks, troughs = ([pd.Period(row[first + k]) for row in _NBER] for k in range(2))
    return Chronology(peaks, troughs)
