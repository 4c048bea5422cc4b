"""Files of time series: their series by name, at the frequency that is asked for."""

import difflib
import re
from collections.abc import Iterable
from pathlib import PurePath
from typing import Any

import numpy as np
import pandas as pd

from empirics.argument_names import argument
from empirics.reading.files import Source, each_source, read_tables
from empirics.reading.header import name_key
from empirics.reading.options import ReadOptions
from empirics.series.dates import UNITS, calendar_of, periods_per_year
from empirics.series.layouts import DatedTable, dated_table
from stockout import InputError

_FLAG_WORDS = {"true": 1, "yes": 1, "false": 0, "no": 0}
_FREQUENCIES = {
    word: unit for unit, name in UNITS.items() for word in (name, f"{name}ly", unit.lower())
} | {"daily": "D", "annual": "Y", "a": "Y"}


def averaged(series: pd.Series, unit: str) -> pd.Series:
    """The mean over each whole week, month, quarter or year. Weeks go by their last day."""
    own, units = series.index.freqstr[0], list(UNITS)
    if units.index(own) > units.index(unit):
        raise InputError(
            f"'{series.name}' has one value a {UNITS[own]}, so it cannot be averaged to "
            f"{UNITS[unit]}s; choose a lower {argument('frequency')}"
        )
    if own == unit != "W" or own == unit == "D":
        return series
    periods = series.index.asfreq(unit, "end")
    groups = series.groupby(periods)
    means = groups.sum() / groups.count()
    # Days may start late or end early by a long weekend, and weeks by less than a week.
    slack = {"D": 3 if unit == "W" else 4, "W": 6}.get(own, 0)
    slack = 8 if own == "D" and periods_per_year(series.index) == 52 else slack
    first = pd.Series(series.index.asfreq("D", "end" if slack else "start").asi8).groupby(periods)
    last = pd.Series(series.index.asfreq("D", "end").asi8).groupby(periods)
    is_whole = groups.count() == groups.size()
    is_whole &= first.min() - means.index.asfreq("D", "start").asi8 <= slack
    is_whole &= means.index.asfreq("D", "end").asi8 - last.max() <= slack
    if not is_whole.any():
        raise InputError(f"'{series.name}' covers no whole {UNITS[unit]}")
    return _with_gaps(means[is_whole])


def _with_gaps(series: pd.Series) -> pd.Series:
    """From the first value to the last, with NaN between; but of days, only those observed."""
    if series.index.freqstr == "D":
        return series.rename_axis("date")
    return series.reindex(pd.period_range(series.index[0], series.index[-1], name="date"))


def _stem(file: DatedTable) -> str:
    return PurePath(file.table.name).name.split(".")[0]


def _places(file: DatedTable, name: str, *, is_alias: bool) -> list[int]:
    """The columns called `name`: in the header, or in another of its rows."""
    key, columns = name_key(name), list(file.table.frame.columns)
    if not is_alias:
        found = [n for n, column in enumerate(columns) if name_key(column) == key]
        return [n for n in found if columns[n] == name] or found
    return [
        n
        for n, aliases in enumerate(file.aliases)
        if any(key in (name_key(alias), name_key(columns[n] + alias)) for alias in aliases)
    ]


def _series(file: DatedTable, place: int, name: str) -> pd.Series:
    table = file.table.only(place)
    column = table.frame.columns[0]
    series = pd.Series(table.codes(column, _FLAG_WORDS), file.periods, name=name)
    series = series.dropna().sort_index()
    if series.empty:
        raise InputError(f"{table.name}: '{column}' has no values; choose another series")
    # A download of several series has the dates of the finest.
    months = np.diff(series.index.asfreq("M").asi8)
    is_sparse = series.index.freqstr != "D" or (series.index.day == 1).all()
    if len(months) > 1 and months.all() and is_sparse and series.index.freqstr[0] in "DMQ":
        unit = "M" if (months % 3).any() else "Q" if (months % 12).any() else "Y"
        series.index = series.index.asfreq(unit)
    return _with_gaps(series)


class Sources:
    """Several files or DataFrames, whose columns are looked up by name."""

    def __init__(
        self,
        files: Source | Iterable[Source],
        date_column: str | None = None,
        reading: ReadOptions | None = None,
        frequency: str | None = None,
    ) -> None:
        self.reading = reading or ReadOptions()
        self._unit = _FREQUENCIES.get(str(frequency).lower())
        if frequency is not None and self._unit is None:
            raise InputError(
                f"{argument('frequency')} must be day, week, month, quarter or year, "
                f"but is {frequency!r}"
            )
        tables = read_tables(map(_with_dates, each_source(files)), self.reading)
        if not tables:
            raise InputError("no data was given; name at least one file")
        if date_column and not any(table.find(date_column) for table in tables):
            tables[0].column(date_column, option=argument("date_column"))
        self._files = [
            dated_table(table, date_column and table.find(date_column), self._unit)
            for table in tables
        ]
        self._used: list[DatedTable] = []

    def __contains__(self, name: str) -> bool:
        return bool(self._matches(name))

    def column(self, name: str) -> pd.Series:
        """The series `name`, or `FILE.name`, from its first value to its last."""
        matches = self._matches(name)
        if not matches:
            raise InputError(f"there is no series '{name}'; {self._hint(name)}{self.listing()}")
        first, *others = (_series(file, place, name) for file, place in matches)
        if not all(first.equals(other) for other in others):
            raise InputError(self._ambiguity(name, matches))
        self._used.append(matches[0][0])
        return averaged(first, self._unit) if self._unit else first

    def extent(self, frequency: Any) -> tuple[pd.Period, pd.Period]:
        """The first and last row of the files whose series have been asked for."""
        first = min(file.periods.min().asfreq(frequency, "start") for file in self._used)
        return first, max(file.periods.max().asfreq(frequency, "end") for file in self._used)

    def listing(self) -> str:
        """The columns on offer, for a message."""
        return "; ".join(
            f"{file.table.name} has {', '.join(file.table.header[:60])}"
            + " and more" * (len(file.table.header) > 60)
            for file in self._files
        )

    def _matches(self, name: str) -> list[tuple[DatedTable, int]]:
        """Exact names outrank loose ones, so that rGDP in one file is not RGDP in another."""
        for is_alias in (False, True):
            found = [(f, n) for f in self._files for n in _places(f, name, is_alias=is_alias)]
            found = [(f, n) for f, n in found if f.table.frame.columns[n] == name] or found
            found = found or [
                (file, n)
                for file in self._files
                if name.startswith(f"{_stem(file)}.")
                for n in _places(file, name[len(_stem(file)) + 1 :], is_alias=is_alias)
            ]
            if found:
                return found
        return []

    @staticmethod
    def _ambiguity(name: str, matches: list[tuple[DatedTable, int]]) -> str:
        files = {id(file): file for file, _ in matches}.values()
        if len(files) > 1:
            choices = dict.fromkeys(f"{_stem(file)}.{name}" for file in files)
            fix = f"write {' or '.join(choices)}" if len(choices) > 1 else "rename one file"
            return f"'{name}' differs between {' and '.join(f.table.name for f in files)}; {fix}"
        file = matches[0][0]
        shared = set.intersection(*(set(file.aliases[n]) for _, n in matches))
        own = [alias for _, n in matches for alias in file.aliases[n] if alias not in shared]
        fix = f"write one of {', '.join(own[:8])}" if own else "rename all but one"
        return f"{file.table.name} has {len(matches)} series '{name}'; {fix}"

    def _hint(self, name: str) -> str:
        if re.search("[:/]", name):
            return "write NAME, growth:NAME, diff:NAME, log:NAME or ratio:NAME/OTHER; "
        names = {column.lower(): column for file in self._files for column in file.table.header}
        nearest = difflib.get_close_matches(name.lower(), names, n=1)
        return f"did you mean '{names[nearest[0]]}'? " if nearest else ""


def _with_dates(source: Any) -> Any:
    """Name a DataFrame's index of dates, or of series, so that it becomes a column."""
    if not isinstance(source, pd.DataFrame) or source.index.names != [None]:
        return source
    if calendar_of(source.index) is not None:
        return source.rename_axis("date")
    return source.rename_axis("series") if source.index.dtype.kind == "O" else source
