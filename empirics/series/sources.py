"""Files of time series: their date columns, and their series by name."""

import dataclasses
import difflib
import re
from collections.abc import Iterable
from dataclasses import dataclass
from itertools import takewhile
from pathlib import PurePath
from typing import Any

import numpy as np
import pandas as pd

from empirics.reading import ReadOptions, Source, Table, read_table
from empirics.reading.header import is_value
from empirics.series.dates import EXAMPLES, is_date, months_in, to_periods, with_centuries
from stockout import InputError

_CODE_ROWS = r"(factors|transform):?"  # under the header of FRED-QD and FRED-MD
_FLAG_WORDS = {"true": 1, "yes": 1, "false": 0, "no": 0}


@dataclass(frozen=True, eq=False)
class _File:
    table: Table
    periods: pd.PeriodIndex

    @property
    def stem(self) -> str:
        return PurePath(self.table.name).name.split(".")[0]

    def column(self, column: str, name: str) -> pd.Series:
        """From its first value to its last, with NaN for what is missing between."""
        series = pd.Series(self.table.codes(column, _FLAG_WORDS), self.periods, name=name)
        series = series.dropna().sort_index()
        if series.empty:
            raise InputError(f"{self.table.name}: '{column}' has no values; choose another series")
        steps = np.diff(series.index.asi8)
        if months_in(series.index) == 1 and len(steps) > 1 and not (steps % 3).any():
            series.index = series.index.asfreq("Q")  # a quarterly series in a monthly download
        return series.reindex(pd.period_range(series.index[0], series.index[-1], name="date"))


class Sources:
    """Several files or DataFrames, whose columns are looked up by name."""

    def __init__(
        self,
        files: Source | Iterable[Source],
        date_column: str | None = None,
        reading: ReadOptions | None = None,
    ) -> None:
        is_many = isinstance(files, Iterable) and not isinstance(files, str | pd.DataFrame)
        sources: list[Any] = list(files) if is_many else [files]  # type: ignore[arg-type]
        if not sources:
            raise InputError("no data was given; name at least one file")
        tables = [read_table(_with_dates(source), reading or ReadOptions()) for source in sources]
        if date_column and not any(table.find(date_column) for table in tables):
            tables[0].column(date_column, option="--date-column")
        self._files = [_dated(table, date_column and table.find(date_column)) for table in tables]
        self._used: list[_File] = []

    def __contains__(self, name: str) -> bool:
        return bool(self._matches(name))

    def column(self, name: str) -> pd.Series:
        """The series `name`, or `FILE.name`, from its first value to its last."""
        matches = self._matches(name)
        if not matches:
            raise InputError(f"there is no series '{name}'; {self._hint(name)}{self.listing()}")
        first, *others = (file.column(column, name) for file, column in matches)
        if not all(first.equals(other) for other in others):
            places = " and ".join(file.table.name for file, _ in matches)
            choices = dict.fromkeys(f"{file.stem}.{column}" for file, column in matches)
            fix = f"write {' or '.join(choices)}" if len(choices) > 1 else "rename one file"
            raise InputError(f"'{name}' differs between {places}; {fix}")
        self._used.append(matches[0][0])
        return first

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

    def _matches(self, name: str) -> list[tuple[_File, str]]:
        """Exact names outrank loose ones, so that rGDP in one file is not RGDP in another."""
        found = [(file, column) for file in self._files if (column := file.table.find(name))]
        found = [(file, column) for file, column in found if column == name] or found
        prefixed = (file for file in self._files if name.startswith(f"{file.stem}."))
        own = ((file, file.table.find(name[len(file.stem) + 1 :])) for file in prefixed)
        return found or [(file, column) for file, column in own if column]

    def _hint(self, name: str) -> str:
        if re.search("[:/]", name):
            return "write NAME, growth:NAME or ratio:NAME/OTHER; "
        names = {column.lower(): column for file in self._files for column in file.table.header}
        nearest = difflib.get_close_matches(name.lower(), names, n=1)
        return f"did you mean '{names[nearest[0]]}'? " if nearest else ""


def _with_dates(source: Any) -> Any:
    """Name a DataFrame's index of dates, so that it becomes a column."""
    is_frame = isinstance(source, pd.DataFrame) and source.index.names == [None]
    has_dates = is_frame and len(source) and is_date(source.index[0])
    return source.rename_axis("date") if has_dates else source


def _describes_columns(row: Iterable[Any]) -> bool:
    """Whether a row under the header holds FRED-QD's codes, or words such as units."""
    cells = [str(cell).strip().lower() for cell in row if pd.isna(cell) is not True]
    if any(re.fullmatch(_CODE_ROWS, cell) for cell in cells):
        return True
    with_digits = (cell for cell in cells if re.search(r"\d", cell))
    return not any(is_value(cell) or is_date(cell) for cell in with_digits)


def _dated(table: Table, date_column: str | None) -> _File:
    top = table.frame.head(3).itertuples(index=False)
    table = table.take(slice(len(list(takewhile(_describes_columns, top))), None))
    if not len(table):
        raise InputError(f"{table.name} has no rows of data; give a table with data")
    periods = _periods(table, date_column) if date_column else _find_periods(table)
    # With the date beside the row's number, the table's own errors name both.
    rows = [f"{row} ({date})" for row, date in zip(table.frame.index, periods, strict=True)]
    return _File(dataclasses.replace(table, frame=table.frame.set_axis(rows)), periods)


def _periods(table: Table, column: str) -> pd.PeriodIndex:
    cells = table.frame[column]
    table.refuse(cells.isna().to_numpy(), column, "should be a date; give one, or drop the row")
    where = f"{table.name}, column '{column}'"
    return to_periods(with_centuries(list(cells), where), where, table.options.date_order)


def _find_periods(table: Table) -> pd.PeriodIndex:
    calendars, problems = {}, []
    for column, cells in table.frame.head(12).items():
        if 2 * sum(is_date(cell) for cell in with_centuries(list(cells))) > len(cells):
            try:
                calendars[column] = _periods(table, column)
            except InputError as problem:
                problems.append(problem)
    if calendars:
        (name, periods), *others = calendars.items()
        for other in (other for other, theirs in others if not periods.equals(theirs)):
            raise InputError(
                f"{table.name}: '{name}' and '{other}' hold different dates; "
                "name the right one with --date-column"
            )
        return periods
    year, quarter, month = (table.find(word) for word in ("year", "quarter", "month"))
    if year and (part := month or quarter):
        labels = zip(table.whole_numbers(year), table.whole_numbers(part), strict=True)
        mark = "-" if month else "Q"
        return to_periods([f"{y:.0f}{mark}{number:.0f}" for y, number in labels], table.name)
    if problems:
        raise problems[0]
    raise InputError(
        f"{table.name} has no column of dates: '{table.frame.columns[0]}' starts with "
        f"'{table.frame.iloc[0, 0]}'; write or format dates like {EXAMPLES}, "
        "or set --date-column"
    )
