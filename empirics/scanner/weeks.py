"""Number the weeks of scanner data consecutively, however the files spell them.

One chunk cannot show whether 152 is followed by 153 or by 201, so rows first get a key for their
spelling, and the keys get their weeks when every file has been read.
"""

import datetime
import re
import warnings
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from empirics.argument_names import argument
from empirics.reading import calendar
from empirics.reading.labels import label_of
from empirics.reading.numbers import BadCell
from empirics.reading.options import ReadOptions
from empirics.reading.table import Table, is_text
from empirics.scanner.options import WEEKDAYS, SampleOptions
from stockout import InputError, StockoutWarning
from stockout.arrays import Integers

_LONGEST_SPAN = 200_000  # weeks
_YEAR_WEEK = re.compile(r"(\d{4})[-/_ w](\d\d?)")  # with a capital W, weeks are ISO's


class _Key(NamedTuple):
    week: Any
    year: Any
    date: Any
    file: str  # only where the order of day and month may be the file's own


class Calendar(NamedTuple):
    """Each key's week, and its day within that week where a column of dates tells days apart."""

    week: Integers
    day: Integers
    note: str


class Weeks:
    """Gives rows their keys with `add`, and the keys their weeks with `numbered`."""

    def __init__(self, chosen: SampleOptions, reading: ReadOptions) -> None:
        self._chosen, self._reading = chosen, reading
        self._keys: dict[_Key, int] = {}
        self._places: list[str] = []  # where each key was first seen
        self._column = ""
        self.uses_year = False

    def add(self, table: Table, found: dict[str, str]) -> np.ndarray:
        """Each row's key, or -1 if it has no week."""
        self._column, date = found["week"], table.find("date")
        names = [self._column, found.get("year"), None if date == self._column else date]
        columns = [_without_times(table.frame[name]) if name else None for name in names]
        combined = pd.factorize(columns[0], use_na_sentinel=False)[0]
        for cells in (cells for cells in columns[1:] if cells is not None):
            places, distinct = pd.factorize(cells, use_na_sentinel=False)
            combined = pd.factorize(combined * len(distinct) + places)[0]
        # Codes arrive in order, so each first appears where their running maximum reaches it.
        reached = np.maximum.accumulate(combined)
        rows = np.searchsorted(reached, np.arange(reached[-1] + 1))
        spelled = (
            [None] * len(rows) if c is None else map(_spelling, c.iloc[rows]) for c in columns
        )
        keys = np.full(len(rows), -1, dtype=np.int32)
        for number, (week, year, day) in enumerate(zip(*spelled, strict=True)):
            if week is not None:
                is_own = isinstance(week, str) and re.match(r"\d\d?[-/.]", week)
                key = _Key(week, year, day, table.name if is_own else "")
                keys[number] = self._keys.setdefault(key, len(self._keys))
                if keys[number] == len(self._places):
                    where = table.where(rows[number])
                    self._places.append(f"{where}: '{week}' in the column '{self._column}'")
        return keys[combined]

    def _refuse(self, bad: Any, cause: str) -> None:
        for key in np.flatnonzero(bad)[:1]:
            raise InputError(f"{self._places[key]} {cause}")

    def numbered(self) -> Calendar:
        """Consecutive numbers for the weeks, and a sentence on how they were read."""
        keys = list(self._keys)
        is_number = np.array([isinstance(key.week, int) and abs(key.week) < 10**7 for key in keys])
        coded = [_YEAR_WEEK.fullmatch(str(key.week)) for key in keys]
        if is_number.all():
            weeks, note = self._from_numbers(np.array([key.week for key in keys], int), keys)
        elif all(coded):
            years, parts = np.array([found.groups() for found in coded if found], int).T
            weeks, note = self._from_years(years, parts)
        elif is_number.mean() > 0.5:
            self._refuse(~is_number, "is not a whole number, as the other weeks are")
        else:
            is_date = np.array([calendar.is_date(key.week) for key in keys])
            self._refuse(~is_number & ~is_date, "is not a whole number, nor a date like 2024-01-31")
            self._refuse(is_number, "is a number among dates; use one or the other")
            weeks, note = self._from_dates(self._dates(keys))
        self._refuse(weeks - weeks.min() > _LONGEST_SPAN, "is no week's number, beside the others")
        return Calendar(weeks, self._days_within(weeks, keys), note)

    def _dates(self, keys: list[_Key]) -> list[calendar.Date]:
        """All files together; or, if they differ in the order of day and month, each alone."""
        stated = f"the column '{self._column}'", self._reading.date_order
        files = np.array([key.file for key in keys])
        for groups in ([np.arange(len(keys))], [np.flatnonzero(files == f) for f in set(files)]):
            dates: dict[int, calendar.Date] = {}
            try:
                for group in groups:
                    found = calendar.read_dates([keys[n].week for n in group], *stated)
                    dates |= zip(group, found, strict=True)
            except BadCell as bad:
                problem = InputError(f"{self._places[group[bad.position]]} {bad.cause}")
            else:
                return [dates[n] for n in range(len(keys))]
        raise problem

    def _from_numbers(self, numbers: Integers, keys: list[_Key]) -> tuple[Integers, str]:
        distinct, stated = np.unique(numbers), self._reading.date_numbers
        steps, (hundreds, parts) = np.diff(distinct), np.divmod(distinct, 100)
        if stated:
            dates = calendar.counted_dates(numbers, stated)
            return (numbers, "") if stated == "tw" else self._from_dates(dates)
        if distinct[0] >= 0 and distinct[-1] <= 53 and any(key.year is not None for key in keys):
            lacking = [not (isinstance(key.year, int) and 0 <= key.year < 9999) for key in keys]
            self._refuse(lacking, "has no year beside it")
            years = np.array([key.year for key in keys])
            pairs = np.unique([years, numbers], axis=1)
            at_new_year = np.diff(pairs[1])[np.diff(pairs[0]) > 0]
            if not ((at_new_year >= 0) & (at_new_year <= 4)).all():  # else the count just runs on
                self.uses_year = True
                return self._from_years(self._week_years(years, numbers, keys), numbers)
        if len(steps) > 1 and not (steps % 7).any():
            return numbers // 7, "The weeks' numbers go up in sevens, and were read as days."
        wraps = (np.diff(hundreds) == 1) & (parts[1:] <= 1) & (parts[:-1] >= 52)
        if parts.max() <= 53 and np.ptp(hundreds) and (distinct[0] >= 1000 or wraps.any()):
            return self._from_years(numbers // 100, numbers % 100)
        is_serial = distinct[0] >= 30_000 and distinct[-1] < 60_000
        is_named = re.search("da[yt]", self._column.lower())
        if is_serial or (is_named and (self._chosen.sum_weeks or distinct[0] >= 10_000)):
            return self._from_dates(calendar.counted_dates(numbers, "spreadsheet"))
        if calendar.has_regular_jump(distinct):
            warnings.warn(
                f"the numbers in '{self._column}' jump at regular intervals; the jumps are taken "
                "as missing weeks, so if the numbers are codes, give dates instead",
                StockoutWarning,
                stacklevel=2,
            )
        return numbers, ""

    def _week_years(self, years: Integers, weeks: Integers, keys: list[_Key]) -> Integers:
        """Beside a calendar year, ISO's week 1 may be in December, and its last in January."""
        pairs, moved = set(zip(years.tolist(), weeks.tolist(), strict=True)), years.copy()
        for n in np.flatnonzero((weeks == 1) | (weeks >= 52)):
            year, step = int(years[n]), 1 if weeks[n] == 1 else -1
            near, far = (range(2, 12), 52) if step > 0 else (range(42, 52), 1)
            for date in list(calendar.readings_of(keys[n].date).values())[:1]:
                month = int(calendar.month_of(date.day)) - 12 * (year - 1970)
                moved[n] += step * (month == (11 if step > 0 else 0))
            if keys[n].date is None and (year, far) in pairs:
                moved[n] += step * all((year, week) not in pairs for week in near)
        for year in set(moved[weeks == 53].tolist()):
            is_after_long = datetime.date(max(year - 1, 1), 12, 28).isocalendar().week == 53
            if is_after_long and (year - 1, 52) in pairs and (year - 1, 53) not in pairs:
                message = f"week 53 is taken to end {year}; if it begins that year, give dates"
                warnings.warn(message, StockoutWarning, stacklevel=2)
        return moved

    def _from_years(self, years: Integers, parts: Integers) -> tuple[Integers, str]:
        """A year has 52 weeks, and a week 0 or 53 only where the data show one."""
        self._refuse(parts > 53, "is no week of a year")
        self._refuse(years - years.min() > _LONGEST_SPAN / 52, "is too far from the other weeks")
        if np.ptp(years) and parts.max() <= 12:
            self._refuse(parts >= 0, "looks like a month; the regression needs weekly data")
        weeks, passed = np.empty_like(parts), 0
        for year in range(years.min(), years.max() + 1):
            own = parts[years == year]
            first = own.min(initial=1)
            weeks[years == year] = passed + own - first + 1
            passed += max(own.max(initial=0) - first + 1, 52)
        return weeks, "Weeks were read as weeks of a year, which has 52 unless the data show more."

    def _from_dates(self, dates: list[calendar.Date]) -> tuple[Integers, str]:
        self._refuse([date.unit not in "DW" for date in dates], "is neither a day nor a week")
        days = np.array([date.day for date in dates])
        if not np.ptp(days % 7):
            return days // 7, ""
        if found := calendar.stata_weeks(days):
            return self._from_years(*found)
        if not self._chosen.sum_weeks:
            fix = f"if the rows are days or transactions, set {argument('sum_weeks')}"
            self._refuse((days - days[0]) % 7, f"is on another weekday than the first date; {fix}")
        start = self._chosen.week_starts or WEEKDAYS[(days.min() + 3) % 7]
        note = f"Weeks start on {start.capitalize()}; {argument('week_starts')} chooses the day."
        return (days + 3 - WEEKDAYS.index(start)) // 7, note

    def _days_within(self, weeks: Integers, keys: list[_Key]) -> Integers:
        """From 0 to 6 if the files have dates that fit within their weeks; else all 0."""
        none = np.zeros_like(weeks)
        if len(set(weeks)) == len(weeks) or any(key.date is None for key in keys):
            return none
        try:
            dates = calendar.read_dates([key.date for key in keys], "", self._reading.date_order)
        except BadCell:
            return none
        days = pd.Series([date.day for date in dates])
        within = (days - days.groupby(weeks).transform("min")).to_numpy()
        return within if within.max() < 7 else none


def _without_times(cells: pd.Series) -> pd.Series:
    """Transactions have too many times of day to list."""
    if cells.dtype.kind == "M":
        return pd.to_datetime(cells).dt.tz_localize(None).dt.floor("D")
    if is_text(cells) and cells.dtype != object and ":" in str(cells.iloc[0]):
        return cells.str.replace(r"[ T]\d\d?:\d\d.*", "", regex=True)
    return cells


def _spelling(cell: Any) -> Any:
    label = None if pd.isna(cell) else label_of(cell)
    if not isinstance(label, str):
        return label
    named = re.fullmatch(r"w(?:eek|k)?[ _]?(\d+)", label, re.IGNORECASE)
    return int(named[1]) if named else None if label in ("-", "..", "None") else label
