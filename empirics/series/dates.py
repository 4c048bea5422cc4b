"""Dates as a pandas index: its frequency, its order, and the rows that a date or a range names."""

import datetime
import re
import warnings
from collections.abc import Sequence
from contextlib import suppress
from typing import Any, TypeVar

import numpy as np
import pandas as pd

from empirics.reading import calendar
from empirics.reading.calendar import EXAMPLES, MONTHS_IN, Date, is_date
from empirics.reading.numbers import BadCell
from stockout import InputError, StockoutWarning

UNITS = {"D": "day", "W": "week", "M": "month", "Q": "quarter", "Y": "year"}
_WEEKDAYS = ("THU", "FRI", "SAT", "SUN", "MON", "TUE", "WED")  # 1970 began on a Thursday
_LONGEST_HOLIDAY = 11  # days between two trading days
_Data = TypeVar("_Data", pd.Series, pd.DataFrame)


def days_as_periods(days: Any, frequency: Any = "D") -> pd.PeriodIndex:
    """The periods that hold these days, which count from 1970."""
    return pd.PeriodIndex.from_ordinals(days, freq="D").asfreq(frequency)


def read_labels(
    labels: Sequence[Any], where: str, order: str | None = None, numbers: str | None = None
) -> list[Date]:
    """As `calendar.read_dates`, with an error that quotes the label."""
    try:
        return calendar.read_dates(labels, where, order, numbers)
    except BadCell as bad:
        raise InputError(f"{where}: '{labels[bad.position]}' {bad.cause}") from None


def as_periods(dates: Sequence[Date], labels: Sequence[Any], where: str) -> pd.PeriodIndex:
    """Periods in the order of `dates`, as long as their spelling or their spacing shows."""
    days, unit = np.array([date.day for date in dates], dtype=np.int64), dates[0].unit
    for label, date in zip(labels, dates, strict=True):
        if date.unit != unit and {date.unit, unit} != {"D", "M"}:
            raise InputError(
                f"{where}: '{labels[0]}' and '{label}' mix {UNITS[unit]}s and {UNITS[date.unit]}s; "
                "use one frequency"
            )
    distinct = np.unique(days)
    steps, months = np.diff(distinct), np.diff(calendar.month_of(distinct))
    usual = np.median(steps) if len(steps) else 91
    if unit == "W":
        years, weeks = pd.to_datetime(distinct, unit="D").isocalendar().to_numpy(int).T[:2]
        skips_53 = ((steps == 14) & (weeks[:-1] == 52) & (weeks[1:] == 1)).any()
        if not skips_53 or weeks.max() == 53 or "W" in str(labels[0]):
            return days_as_periods(days, "W-SUN")
        firsts = calendar.first_day(12 * (years - 1970)) + 7 * (weeks - 1)
        return days_as_periods(firsts[np.searchsorted(distinct, days)])
    if usual == 7 and calendar.stata_weeks(days):
        return days_as_periods(days)  # 52 to a year are no calendar's weeks, so they stay days
    if unit in MONTHS_IN or usual > 28 or (usual == 28 and months.all()):
        if unit == "Y" or (len(months) and not (months % 12).any() and unit != "Q"):
            return days_as_periods(days, "Y")
        return days_as_periods(days, "M" if (months % 3).any() else "Q")
    # A week ends on the weekday of its dates, or of the latest one that a holiday moved them to.
    for weekday in np.argsort(-np.bincount(days % 7), kind="stable") if usual >= 6 else ():
        weeks = days_as_periods(days, f"W-{_WEEKDAYS[weekday]}")
        if weeks.nunique() == len(distinct):
            return weeks
    return days_as_periods(days)


def to_periods(labels: Sequence[Any], where: str, order: str | None = None) -> pd.PeriodIndex:
    """The period of each label."""
    return as_periods(read_labels(labels, where, order), labels, where)


def _holds_dates(index: pd.Index) -> bool:
    if not len(index) or isinstance(index, pd.MultiIndex):
        return False
    if index.dtype.kind not in "iuf":
        return isinstance(index[0], str | datetime.date | pd.Period) and is_date(index[0])
    if index.name is not None and not calendar.DATE_NAME.search(str(index.name).lower()):
        return False
    if index.min() >= 1700 and index.max() <= 2100:
        return True
    # Codes such as 200012 and 200101; but steps of one throughout are a count.
    return index.max() - index.min() >= len(index) and all(map(is_date, index))


def calendar_of(index: pd.Index, where: str = "the index") -> pd.PeriodIndex | None:
    """The periods of any index of dates, in its order; None if it holds none, or times of day."""
    if isinstance(index, pd.PeriodIndex):
        if index.freqstr == "B":
            return index.asfreq("D")
        return index if index.freqstr[0] in UNITS else None
    if isinstance(index, pd.MultiIndex) and index.nlevels == 2:
        year, part = (str(name).lower() for name in index.names)
        if year == "year" and part in ("quarter", "month", "week"):
            return to_periods([f"{a}{part[0]}{b}" for a, b in index], where)
    if isinstance(index, pd.DatetimeIndex) and len(index):
        if index.hasnans:
            raise InputError(f"{where}: a date is missing; give it, or drop the row")
        days = index.tz_localize(None).to_numpy().astype("datetime64[D]").astype(np.int64)
        if len(set(days)) < index.nunique():
            return None
        return as_periods([Date(day, "D") for day in days], index, where)
    return to_periods(list(index), where) if _holds_dates(index) else None


def in_order(data: _Data, where: str) -> _Data:
    """`data` oldest first, with dates as periods. A repeated or skipped period is refused.

    Whole years, and the Timestamps of days and weeks, keep their labels. Days may skip holidays.
    """
    index, periods = data.index, calendar_of(data.index, where)
    if periods is None:
        if isinstance(index, pd.DatetimeIndex | pd.PeriodIndex):
            return data.sort_index(kind="stable")
        if index.dtype.kind in "iu" and calendar.has_regular_jump(np.sort(index)):
            raise InputError(
                f"{where}: the index jumps at regular intervals, as a code for dates does; "
                f"give dates like {EXAMPLES}"
            )
        return data
    unit = periods.freqstr[0]
    is_years = index.dtype.kind in "iu" and unit == "Y"
    if not (is_years or (isinstance(index, pd.DatetimeIndex) and unit in "DW")):
        data = data.set_axis(periods)
    order = np.argsort(periods.asi8, kind="stable")
    periods = periods[order]
    steps = np.diff(periods.asi8)
    for row in np.flatnonzero(steps == 0)[:1]:
        raise InputError(f"{where}: {periods[row]} appears twice; give one row for every period")
    if unit == "D":
        warn_of_breaks(periods, where)
    for row in np.flatnonzero(steps > 1)[: int(unit != "D")]:
        raise InputError(
            f"{where}: {periods[row + 1]} follows {periods[row]}; give one row for every period"
        )
    return data.iloc[order]


def warn_of_breaks(days: pd.PeriodIndex, where: str) -> None:
    """Days are taken as consecutive over weekends and holidays; say so of a longer break."""
    for row in np.flatnonzero(np.diff(days.asi8) > _LONGEST_HOLIDAY)[:1]:
        message = f"{where}: {days[row + 1]} follows {days[row]}, and is taken as the next period"
        warnings.warn(message, StockoutWarning, stacklevel=3)


def unit_of(index: pd.Index) -> str:
    """What a period is called: day, week, month, quarter or year; without dates, period."""
    periods = calendar_of(index)
    if periods is None:
        return "period"
    return "week" if periods_per_year(periods) == 52 else UNITS[periods.freqstr[0]]


def periods_per_year(index: pd.Index) -> int | None:
    """1, 4, 12 or 52; for days, 261 if there are no weekends and else 365; None without dates."""
    if (periods := calendar_of(index)) is None:
        return None
    if periods.freqstr == "D":
        if len(periods) > 2 and np.median(np.abs(np.diff(periods.asi8))) == 7:
            return 52
        return 365 if (periods.day_of_week > 4).any() else 261
    return {"W": 52, "M": 12, "Q": 4, "Y": 1}[periods.freqstr[0]]


def _date_of(label: Any, what: str, order: str | None, unit: str = "") -> Date:
    """One date. Without an `order`, 3/1/1959 is in March; among quarters, 1947:2 is a quarter."""
    found = calendar.readings_of(label)
    if order and found.keys() & {"dmy", "mdy"}:
        found = {way: date for way, date in found.items() if way == order}
    if not found:
        raise InputError(f"{what}: '{label}' is not a date; write it like {EXAMPLES}")
    likely = {"Q": "quarter", "W": "week"}.get(unit, "")
    is_month = "month" in found and re.search(r"[-/]0\d$", str(label))
    if "dmy" in found and "." in str(label) and not order:
        likely = "dmy"
    return found[likely] if likely in found and not is_month else next(iter(found.values()))


def period_of(label: Any, what: str, order: str | None = None) -> pd.Period:
    """The day, week, month, quarter or year that one label names."""
    date = _date_of(label, what, order)
    return days_as_periods([date.day], date.unit)[0]


def span_of(
    label: Any, index: pd.PeriodIndex, what: str, order: str | None = None
) -> tuple[pd.Period, pd.Period]:
    """The first and last period, at the frequency of `index`, of a date or a whole year."""
    date = _date_of(label, what, order, index.freqstr[0])
    first, last = days_as_periods([date.day, calendar.last_day(date)], index.freq)
    return first, last


def positions_of(
    label: Any, index: pd.Index, what: str, order: str | None = None
) -> tuple[int, int]:
    """The first and last row of a date, a year, or a range: a pair, or text like 2020Q1..2021Q2.

    Dates may lie outside a calendar index. Any other index must hold the labels themselves.
    """
    if isinstance(label, tuple | list) and len(label) == 2:
        first, last = (positions_of(end, index, what, order) for end in label)
        if first[0] > last[1]:
            raise InputError(f"{what}: {label[0]} comes after {label[1]}; give the earlier first")
        return first[0], last[1]
    if (periods := calendar_of(index)) is None:
        rows = np.flatnonzero(index == label)
        if isinstance(index, pd.DatetimeIndex) and isinstance(label, str):
            with suppress(KeyError):  # a day or a year of finer times
                rows = np.atleast_1d(np.arange(len(index))[index.get_loc(label)])
        if not len(rows):
            raise InputError(f"{what}: '{label}' is not in the data's index")
        return int(rows[0]), int(rows[-1])
    if isinstance(label, str) and not is_date(label):
        for mark in re.finditer(r"\.\.|[-:]", label):
            ends = label[: mark.start()].strip(), label[mark.end() :].strip()
            if all(map(is_date, ends)):
                return positions_of(ends, periods, what, order)
    start, end = (period.ordinal for period in span_of(label, periods, what, order))
    known = periods.asi8
    before = (
        np.searchsorted(known, start) + min(start - known[0], 0) + max(start - known[-1] - 1, 0)
    )
    through = np.searchsorted(known, end, "right") + min(end - known[0] + 1, 0)
    return int(before), int(through + max(end - known[-1], 0)) - 1


def masked_rows(mask: Sequence[Any] | str, index: pd.Index, order: str | None = None) -> np.ndarray:
    """True in the rows that any date, year or range of `mask` covers."""
    rows = np.zeros(len(index), dtype=bool)
    for label in [mask] if isinstance(mask, str | int | pd.Period | datetime.date) else mask:
        first, last = positions_of(label, index, "mask", order)
        if last < 0 or first >= len(index):
            raise InputError(f"mask: {label} is outside the sample, {index[0]} to {index[-1]}")
        rows[max(first, 0) : last + 1] = True
    return rows


def following(index: pd.Index, count: int) -> pd.Index:
    """The `count` periods after `index`; steps ahead, from 1, if it holds no periods."""
    if not isinstance(index, pd.PeriodIndex):
        return pd.RangeIndex(1, count + 1)
    later = pd.PeriodIndex.from_ordinals(
        index.asi8[-1] + np.arange(1, 2 * count + 3), freq=index.freq
    )
    return (later[later.day_of_week < 5] if periods_per_year(index) == 261 else later)[:count]


def decimal_years(index: pd.Index) -> np.ndarray:
    """The middle of each period, in years: 1973Q4 is 1973.875."""
    periods = calendar_of(index)
    if periods is None:
        raise InputError(f"the index holds no dates; give ones like {EXAMPLES}")
    if size := MONTHS_IN.get(periods.freqstr[0]):
        return 1970 + (periods.asfreq("M", "start").asi8 + size / 2) / 12
    ends = periods.asfreq("D", "start").asi8 + periods.asfreq("D", "end").asi8 + 1
    return 1970 + ends / 2 / 365.2425
