"""The one calendar: read dates from days to years, in files, flags and pandas indexes.

A label may have several readings: 3/1/1959, or 2000-1. A column takes the one reading under which
all its labels are dates, or else the one that spaces them regularly.
"""

import datetime
import itertools
import re
import warnings
from collections.abc import Sequence
from contextlib import suppress
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from empirics.argument_names import read_option
from empirics.reading.numbers import BadCell
from stockout import StockoutWarning
from stockout.arrays import Integers

EXAMPLES = "1947, 1947Q1, 1947-01 or 1947-01-31"
MONTHS_IN = {"M": 1, "Q": 3, "Y": 12}
DATE_NAME = re.compile(
    r"(?<!up)dat[eu]|time|period|year|quarter|month|week|day|^(obs|t|qtr|y[rqmw])$"
)
_EPOCH = datetime.date(1970, 1, 1).toordinal()
_DAY_ZERO = {"spreadsheet": -25569, "td": -3653, "r": 0}  # as days since 1970
_LATEST = 29_220  # 2050
_MONTHS = ["jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec"]
_WORDS = {name: number for number, name in enumerate(_MONTHS, 1)}
_WORDS |= {"i": 1, "ii": 2, "iii": 3, "iv": 4}
_YEAR, _LONG_YEAR = r"(?P<year>\d{4})", r"(?P<year>\d{4,6})"  # simulations pass the year 9999
_LIKELY_YEAR = r"(?P<year>(?:1[6-9]|2[01])\d\d)"
_NAME = rf"(?P<month>{'|'.join(_MONTHS)})[a-z]*\.?"
_LAST = rf"(?P<last>{'|'.join(_MONTHS)}|\d\d?)[a-z]*\.?"
_GAP, _QUARTER = r"[-:./_, ]*", r"(?:quarter|qtr|[qtk])"
# A time of day, or an agency's mark for a provisional or revised figure.
_AFTER = r"(?:[ t]\d\d?:\d\d.*| ?\[\w+\]| ?\(\w\)| ?[pre]| ?\*+)?"
_SPELLINGS = [
    (way, re.compile(pattern + _AFTER))
    for way, pattern in (
        ("", rf"{_YEAR}[-/.年] ?(?P<month>\d\d?)[-/.月] ?(?P<day>\d\d?)日?"),
        ("", rf"\d{{4}}-\d\d-\d\d/{_YEAR}-(?P<month>\d\d)-(?P<day>\d\d)"),  # a week, in pandas
        ("", rf"{_LIKELY_YEAR}(?P<month>\d\d)(?P<day>\d\d)(?:\.0)?"),
        ("", rf"{_LONG_YEAR}{_GAP}{_QUARTER} ?0?(?P<quarter>[1-4])"),
        ("", rf"{_YEAR}{_GAP}(?P<quarter>iv|i{{1,3}}|[1-4](?=q))q?"),
        ("", rf"{_QUARTER} ?(?P<quarter>[1-4]){_GAP}{_YEAR}"),
        ("", rf"(?P<quarter>[1-4])(?:st|nd|rd|th|\.)? ?{_QUARTER}{_GAP}{_YEAR}"),
        ("", rf"{_LONG_YEAR}{_GAP}[m年](?P<month>\d\d?)月?"),
        ("", rf"(?P<month>\d\d?)[-/]{_YEAR}"),
        ("", rf"(?:[a-z]+,? )?(?P<day>\d\d?)(?:st|nd|rd|th)?{_GAP}{_NAME}{_GAP}{_YEAR}"),
        ("", rf"(?:[a-z]+,? )?{_NAME}{_GAP}(?:(?P<day>\d\d?)(?:st|nd|rd|th)?[-, ]+)?{_YEAR}"),
        ("", rf"{_YEAR}{_GAP}{_NAME}(?:[- ](?P<day>\d\d?))?"),
        ("", rf"{_YEAR}[/ ]+(?P<month>\d\d?) ?- ?{_LAST}"),
        ("", rf"{_YEAR} {_NAME} ?- ?{_LAST}"),
        ("", rf"{_NAME} ?- ?{_LAST} {_YEAR}"),
        ("", rf"{_YEAR}{_GAP}w(?:eek|k)? ?(?P<week>\d\d?)"),
        ("", rf"w(?:eek|k)? ?(?P<week>\d\d?){_GAP}{_YEAR}"),
        ("", rf"(?:[xy]|yr|[cf]y ?)?{_LIKELY_YEAR}(?:\.0+| ?(?:m13|q05|a01))?"),
        ("mdy", rf"(?P<month>\d\d?)([-/.]) ?(?P<day>\d\d?)\2 ?{_YEAR}"),
        ("dmy", rf"(?P<day>\d\d?)([-/.]) ?(?P<month>\d\d?)\2 ?{_YEAR}"),
        ("month", rf"{_LONG_YEAR}[-/: ](?P<month>\d\d?)"),
        ("month", rf"{_LIKELY_YEAR}\.?(?P<month>\d\d)(?:\.0)?"),
        ("month", rf"{_YEAR}\.(?P<tens>1)"),  # October, where 2000.01 is January
        ("quarter", rf"{_LIKELY_YEAR}(?:[-/:. ]?|:0)(?P<quarter>[1-4])"),
        ("week", rf"{_LIKELY_YEAR}(?:[-/: ]|(?=\d\d))(?P<week>\d\d?)(?:\.0)?"),
        ("fraction", rf"{_LIKELY_YEAR}(?:[.,](?P<fraction>\d+))?"),
    )
]
_WAYS = ("mdy", "dmy", "month", "quarter", "week", "fraction")  # the likelier first
_SHORT_YEAR = re.compile(
    r"(\d\d?([-/.])\d\d?\2|(?:\d\d?[- ]?)?[a-z]{3}[- ]?|q[1-4][-/ ']|[1-4]q)(\d\d)( \d\d?:\d\d.*)?"
)


class Date(NamedTuple):
    """A period's first day, counted from 1970, and its length: D, W, M, Q or Y."""

    day: int
    unit: str


def first_day(months: Any) -> Any:
    """The first day of months that are counted from January 1970."""
    return np.asarray(months, "datetime64[M]").astype("datetime64[D]").astype(np.int64)


def month_of(days: Any) -> Any:
    """The months, counted from January 1970, that hold these days."""
    return np.asarray(days, "datetime64[D]").astype("datetime64[M]").astype(np.int64)


def last_day(date: Date) -> int:
    """The day on which a period ends."""
    if date.unit in MONTHS_IN:
        return int(first_day(month_of(date.day) + MONTHS_IN[date.unit])) - 1
    return date.day + 6 * (date.unit == "W")


def _date(found: dict[str, str]) -> Date:
    parts = {key: _WORDS.get(text) or int(text) for key, text in found.items() if text}
    year, month = parts["year"], parts.get("month", 10 if "tens" in parts else 1)
    if "day" in parts:
        return Date(datetime.date(year, month, parts["day"]).toordinal() - _EPOCH, "D")
    if "week" in parts:
        return Date(datetime.date.fromisocalendar(year, parts["week"], 1).toordinal() - _EPOCH, "W")
    unit = "Y" if parts.keys() == {"year"} and "fraction" not in found else "M"
    if "quarter" in parts:
        month, unit = 3 * parts["quarter"] - 2, "Q"
    elif "last" in parts:
        if parts["last"] != month + 2 or month % 3 != 1:
            raise ValueError("not a calendar quarter")
        unit = "Q"
    elif "fraction" in parts:  # February may be rounded down to .08
        month = min(int(12 * float(f"0.{found['fraction']}") + 0.07), 11) + 1
    if not 1 <= month <= 12:
        raise ValueError("no such month")
    return Date(int(first_day(12 * (year - 1970) + month - 1)), unit)


@lru_cache(2**12)
def _readings(text: str) -> dict[str, Date]:
    """A label's date under each way of reading it; under "" if the way does not matter."""
    found: dict[str, Date] = {}
    for way, spelling in _SPELLINGS:
        if way not in found and (match := spelling.fullmatch(text)):
            with suppress(ValueError):
                found[way] = _date(match.groupdict())
                if not way and found[way].unit != "Y":
                    break
    return found


def _text(label: Any) -> str:
    if isinstance(label, pd.Period) and label.freqstr not in ("Q-DEC", "M", "Y-DEC"):
        # A week goes by its last day; a fiscal quarter or year by its first month.
        label = label.asfreq("M", "start") if label.freqstr[0] in "QY" else label.asfreq("D")
    return " ".join(str(label).lower().split())


def _with_centuries(texts: list[str], where: str = "") -> list[str]:
    """Complete two-digit years so that the last falls in 1950 to 2049; warn if `where` is given."""
    found = {n: match for n, text in enumerate(texts) if (match := _SHORT_YEAR.fullmatch(text))}
    if not found:
        return texts
    years = np.unwrap([int(match[3]) for match in found.values()], period=100)
    years += (2049 - years.max()) // 100 * 100
    if where:
        message = f"{where}: two-digit years were read as {years.min()} to {years.max()}"
        warnings.warn(message, StockoutWarning, stacklevel=2)
    whole = {n: f"{match[1]}{year}" for (n, match), year in zip(found.items(), years, strict=True)}
    return [whole.get(n, text) for n, text in enumerate(texts)]


def readings_of(label: Any) -> dict[str, Date]:
    """The dates that one label may be, by way of reading, the likeliest first."""
    return _readings(_with_centuries([_text(label)])[0])


def is_date(label: Any) -> bool:
    """Whether some reading makes a date of `label`. A year is one."""
    return bool(readings_of(label))


def with_years(labels: Sequence[Any]) -> list[Any]:
    """Repeat a year that is printed only with its first period: 2000 Q1, Q2, Q3."""
    whole, year = [], ""
    for label in labels:
        if found := re.match(r"\s*(\d{4})\D", str(label)):
            year = found[1]
        elif year and str(label).strip() and not is_date(label) and is_date(f"{year} {label}"):
            label = f"{year} {label}"
        whole.append(label)
    return whole


def counted_dates(numbers: Integers, kind: str) -> list[Date]:
    """The dates that a spreadsheet's or Stata's numbers stand for."""
    if kind in _DAY_ZERO:
        return [Date(int(day), "D") for day in numbers + _DAY_ZERO[kind]]
    if kind == "tw":  # 52 to a year, the last of them longer
        days = first_day(12 * (numbers // 52 - 10)) + 7 * (numbers % 52)
        return [Date(int(day), "D") for day in days]
    unit = kind[1].upper()
    return [Date(int(day), unit) for day in first_day(numbers * MONTHS_IN[unit] - 120)]


def _serial_kind(numbers: Integers) -> str | None:
    """Whose count of days these are: the one that makes them the starts or the ends of months."""
    for ends, (kind, zero) in itertools.product((0, 1), _DAY_ZERO.items()):
        days = numbers + zero + ends
        if np.ptp(days) and days.max() < _LATEST and (first_day(month_of(days)) == days).all():
            return kind
    return "spreadsheet" if numbers.min() >= 30_000 and numbers.max() < 60_000 else None


def _regularity(dates: Sequence[Date]) -> float:
    """The share of steps that are a month, a quarter, a year, a week or, a little less, a day."""
    days = np.unique([date.day for date in dates])
    steps, months = np.diff(days), np.diff(month_of(days))
    shares = [(steps == 7).sum(), 0.99 * (steps == 1).sum()]
    shares += [((months == n) & (abs(steps - 30.4 * n) < 6)).sum() for n in MONTHS_IN.values()]
    return max(shares) / max(len(steps), 1)


def read_dates(
    labels: Sequence[Any], where: str, order: str | None = None, numbers: str | None = None
) -> list[Date]:
    """A column's dates, or a `BadCell`. `order` and `numbers` are as in `ReadOptions`."""
    texts = [_text(label) for label in labels]
    counts = None
    if texts and all(re.fullmatch(r"-?\d{1,6}(\.0+)?", text) for text in texts):
        counts = np.array(texts, dtype=float).astype(np.int64)
        is_years = counts.min() >= 1600 and counts.max() < 2200
        if numbers and not (is_years and numbers in ("tm", "tq")):
            return counted_dates(counts, numbers)
    found = [_readings(text) for text in _with_centuries(texts, where)]
    banned = {"dmy": "mdy", "mdy": "dmy"}.get(order or "")
    ways = [way for way in _WAYS if way != banned and any(way in one for one in found)]
    columns = {way: [one.get(way) or one.get("") for one in found] for way in ways or [""]}
    whole: dict[str, Any] = {way: dates for way, dates in columns.items() if None not in dates}
    if counts is not None and not (whole and _regularity(next(iter(whole.values()))) > 0.9):
        if kind := _serial_kind(counts):
            day = np.datetime64(counted_dates(counts[:1], kind)[0].day, "D")
            message = f"{where}: {counts[0]} was read as {day}; see {read_option('date_numbers')}"
            warnings.warn(message, StockoutWarning, stacklevel=2)
            return counted_dates(counts, kind)
        if not whole and len(counts) > 2 * sum(map(bool, found)):
            fix = f"say whose with {read_option('date_numbers')}, or write dates like {EXAMPLES}"
            raise BadCell(0, f"is not a date, unless it is a spreadsheet's or Stata's count; {fix}")
    if not whole:
        best = min(columns.values(), key=lambda dates: dates.count(None))
        raise BadCell(best.index(None), f"is not a date like the others; write it like {EXAMPLES}")
    if "" not in columns and all("" in one for one in found):
        return [one[""] for one in found]
    scores = {way: _regularity(dates) for way, dates in whole.items()}
    way = max(scores, key=scores.__getitem__)
    if {"mdy", "dmy"} <= whole.keys() and whole["mdy"] != whole["dmy"]:
        _check_order(whole, scores, way, where)
    return whole[way]


def _check_order(
    whole: dict[str, list[Date]], scores: dict[str, float], way: str, where: str
) -> None:
    """Refuse a column that reads as well with the day first as with the month first."""
    lead, fix = abs(scores["mdy"] - scores["dmy"]), f"{read_option('date_order')} dmy or mdy"
    years = {month_of(date.day) // 12 for date in whole[way]}
    if len(years) == len(whole[way]) > 1 and scores[way] == 1:
        return  # annual either way
    if not lead or scores[way] < 0.5:
        differs = [one != other for one, other in zip(whole["mdy"], whole["dmy"], strict=True)]
        cause = f"may have the day or the month first; say which with {fix}"
        raise BadCell(differs.index(True), cause)
    if lead < 0.02:
        message = f"{where}: the dates were read as months; if they are days, set {fix}"
        warnings.warn(message, StockoutWarning, stacklevel=2)


def stata_weeks(days: Integers) -> tuple[Integers, Integers] | None:
    """Years and weeks, if these days are weeks that start again on each first of January."""
    years = month_of(days) // 12
    weeks, rest = np.divmod(days - first_day(12 * years), 7)
    return (years + 1970, weeks + 1) if np.ptp(days % 7) and not rest.any() else None


def has_regular_jump(numbers: Integers) -> bool:
    """Whether rising numbers leap by one amount at even intervals, as 12, 101, ..., 112, 201 do."""
    steps = np.diff(numbers)
    jumps = np.flatnonzero(steps > 4)
    landings = numbers[jumps + 1]
    is_even = len(set(np.diff(landings))) == 1 and np.ptp(steps[jumps]) <= 1
    return bool(is_even and 2 * len(jumps) < len(steps))
