"""Read dates, however they are spelled, as quarters or months."""

import re
import warnings
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from stockout import InputError, StockoutWarning

_MONTHS = ["jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec"]
_YEAR, _NAME = r"(?P<year>\d{4})", rf"(?P<name>{'|'.join(_MONTHS)})[a-z]*\.?"
_SPELLINGS = [
    re.compile(pattern + r"(?:[ t]\d\d?:\d\d.*)?")
    for pattern in (
        r"(?P<year>\d{4,6})[-:./ ]?q(?P<quarter>[1-4])",  # simulations run past the year 9999
        rf"(?:q|(?=\dq))(?P<quarter>[1-4])q?[-:./ ]?{_YEAR}",
        rf"{_YEAR}[-/.](?P<month>\d\d?)[-/.](?P<day>\d\d?)",
        r"(?P<year>\d{4,6})(?:-|/|[-: ]?m)(?P<month>\d\d?)",
        rf"{_YEAR}:(?P<part>\d\d?)",
        rf"(?P<first>\d\d?)[-/](?P<second>\d\d?)[-/]{_YEAR}",
        rf"(?P<day>\d\d?)\. ?(?P<month>\d\d?)\. ?{_YEAR}",
        rf"(?P<month>\d\d?)[-/]{_YEAR}",
        rf"(?:\d\d?[-. ]*)?{_NAME}[-, ]*(?:\d\d?[-, ]+)?{_YEAR}",
        rf"{_YEAR}[- ]{_NAME}",
        r"(?P<year>(?:1[789]|20)\d\d)(?P<month>\d\d)(?P<day>\d\d)?",
    )
]
_SHORT_YEAR = re.compile(r"(\d\d?([-/.])\d\d?\2|(?:\d\d?-)?[A-Za-z]{3}-)(\d\d)")
EXAMPLES = "1947Q1, 1947-01, 1947-01-01 or 3/1/1959"


def read_date(label: Any, *, otherwise: bool = False) -> tuple[int, int] | None:
    """A date's first month, counted from January 1970, and its length in months.

    With `otherwise`, 3/1/1959 is in January, not March, and 1947:2 is a quarter, not a month.
    """
    if isinstance(label, pd.Period) and label.freqstr[0] in "QM":
        first, last = (label.asfreq("M", end).ordinal for end in ("start", "end"))
        return first, last - first + 1
    text = " ".join(str(label).lower().split())
    found = next(filter(None, (spelling.fullmatch(text) for spelling in _SPELLINGS)), None)
    if found is None:
        return None
    parts = {
        key: _MONTHS.index(value) + 1 if key == "name" else int(value)
        for key, value in found.groupdict().items()
        if value
    }
    if "first" in parts:
        parts["month"], parts["day"] = (parts["first"], parts["second"])[:: -1 if otherwise else 1]
    if "part" in parts:
        parts["quarter" if otherwise else "month"] = parts["part"]
    length = 3 if "quarter" in parts else 1
    month = 3 * parts["quarter"] - 2 if length == 3 else parts.get("month", parts.get("name", 0))
    if not (1 <= month <= 12 and 1 <= parts.get("day", 1) <= 31):
        return None
    return 12 * (parts["year"] - 1970) + month - 1, length


def is_date(label: Any) -> bool:
    """Whether either reading makes a date of `label`."""
    return bool(read_date(label) or read_date(label, otherwise=True))


def with_centuries(labels: list[Any], where: str = "") -> list[Any]:
    """Complete two-digit years, as in 3/1/59, so that the last falls in 1950 to 2049.

    That is a guess, so it warns if `where` names the dates.
    """
    found = [match for label in labels if (match := _SHORT_YEAR.fullmatch(str(label).strip()))]
    if not found or len(found) < len(labels):
        return labels
    years = np.unwrap([int(match[3]) for match in found], period=100)
    years += (2049 - years.max()) // 100 * 100
    if where:
        message = f"{where}: two-digit years were read as {years.min()} to {years.max()}"
        warnings.warn(message, StockoutWarning, stacklevel=2)
    return [f"{match[1]}{year}" for match, year in zip(found, years, strict=True)]


def to_periods(labels: Sequence[Any], where: str, order: str | None = None) -> pd.PeriodIndex:
    """Quarters or months for dates that rise throughout or fall throughout.

    Of the two readings of an ambiguous spelling, the one that gives a regular calendar is taken,
    unless `order` is "mdy" or "dmy".
    """
    ways = [order == "dmy"] if order and ":" not in str(labels[0])[:5] else [False, True]
    readings = [[read_date(label, otherwise=way) for label in labels] for way in ways]
    dates = min(readings, key=_irregularity)
    if None in dates:
        label = labels[dates.index(None)]
        raise InputError(f"{where}: '{label}' is not a date; write dates like {EXAMPLES}")
    months, lengths = np.array(dates, dtype=np.int64).reshape(-1, 2).T
    if len(set(lengths)) > 1:
        odd = labels[int(np.argmax(lengths != lengths[0]))]
        raise InputError(
            f"{where}: '{labels[0]}' and '{odd}' mix quarters and months; use one frequency"
        )
    steps = np.diff(months) * (-1 if np.median(np.append(np.diff(months), 1)) < 0 else 1)
    for row in np.flatnonzero(steps <= 0)[:1]:
        before, after = labels[row], labels[row + 1]
        if steps[row] < 0:
            raise InputError(f"{where}: '{after}' follows '{before}'; sort the rows by date")
        if str(before) == str(after):
            raise InputError(f"{where}: the date '{after}' appears twice; keep one row")
        raise InputError(
            f"{where}: '{before}' and '{after}' are in the same month; "
            "average the series to months or quarters first"
        )
    if len(steps) > 1 and not (steps % 12).any():
        raise InputError(f"{where}: the dates are annual; give quarterly or monthly series")
    if (lengths == 3).any() or not (steps % 3).any():
        return pd.PeriodIndex.from_ordinals(months // 3, freq="Q")
    return pd.PeriodIndex.from_ordinals(months, freq="M")


def _irregularity(dates: list[tuple[int, int] | None]) -> tuple[int, int]:
    steps = np.abs(np.diff([date[0] for date in dates if date]))
    return dates.count(None), min(int((steps != step).sum()) for step in (1, 3))


def months_in(index: pd.PeriodIndex) -> int:
    """The length of a period: 3 or 1."""
    return 3 if index.freqstr.startswith("Q") else 1


def unit_of(index: pd.Index) -> str:
    """What a period is called."""
    return {"Q": "quarter", "M": "month"}[index.freqstr[0]] if is_dated(index) else "period"


def is_dated(index: pd.Index) -> bool:
    """Whether `index` holds calendar quarters or months."""
    return isinstance(index, pd.PeriodIndex) and index.freqstr in ("Q-DEC", "M")


def dated(index: pd.Index, where: str) -> pd.Index:
    """Quarters or months if `index` holds such dates, else `index`; a skipped one is refused."""
    if isinstance(index, pd.DatetimeIndex):
        if len(index) > 1 and 28 <= abs(index[1:] - index[:-1]).min().days <= 92:
            index = to_periods(list(index), where)
    elif len(index) and isinstance(index[0], str) and is_date(index[0]):
        index = to_periods(list(index), where)
    if isinstance(index, pd.PeriodIndex):
        for row in np.flatnonzero(np.diff(index.asi8) != 1)[:1]:
            raise InputError(
                f"{where}: {index[row + 1]} follows {index[row]}; "
                "give one row for every period, oldest first"
            )
    return index


def span_of(label: Any, index: pd.PeriodIndex, what: str) -> tuple[pd.Period, pd.Period]:
    """The first and last period, at the frequency of `index`, of a date or a whole year."""
    size = months_in(index)
    date = read_date(label, otherwise=size == 3 and ":" in str(label)) or read_date(label)
    if re.fullmatch(r"\d{4}", str(label).strip()):
        date = 12 * (int(label) - 1970), 12
    if date is None:
        raise InputError(f"{what}: '{label}' is not a date; write it like 1984, {EXAMPLES}")
    ends = pd.PeriodIndex.from_ordinals([date[0] // size, (sum(date) - 1) // size], freq=index.freq)
    return ends[0], ends[1]


def positions_of(label: Any, index: pd.Index, what: str) -> tuple[int, int]:
    """The first and last row of a date, a year, or a range: a pair, or text like 2020Q1..2021Q2.

    Dates may lie outside a calendar index. Any other index must hold the labels themselves.
    """
    if isinstance(label, tuple | list) and len(label) == 2:
        first, last = (positions_of(end, index, what) for end in label)
        if first[0] > last[1]:
            raise InputError(f"{what}: {label[0]} comes after {label[1]}; give the earlier first")
        return first[0], last[1]
    if not is_dated(index):
        rows = np.flatnonzero(index == label)
        if not len(rows):
            raise InputError(f"{what}: '{label}' is not in the data's index")
        return int(rows[0]), int(rows[-1])
    if isinstance(label, str) and not is_date(label):
        for mark in re.finditer(r"\.\.|[-:]", label):
            ends = label[: mark.start()].strip(), label[mark.end() :].strip()
            if all(is_date(end) or re.fullmatch(r"\d{4}", end) for end in ends):
                return positions_of(ends, index, what)
    start, end = span_of(label, index, what)
    return start.ordinal - index[0].ordinal, end.ordinal - index[0].ordinal


def masked_rows(mask: Sequence[Any] | str, index: pd.Index) -> np.ndarray:
    """True in the rows that any date, year or range of `mask` covers."""
    rows = np.zeros(len(index), dtype=bool)
    for label in [mask] if isinstance(mask, str | int | pd.Period) else mask:
        first, last = positions_of(label, index, "mask")
        if last < 0 or first >= len(index):
            raise InputError(f"mask: {label} is outside the sample, {index[0]} to {index[-1]}")
        rows[max(first, 0) : last + 1] = True
    return rows


def following(index: pd.Index, count: int) -> pd.Index:
    """The `count` periods after `index`; steps ahead, from 1, if it holds no periods."""
    if isinstance(index, pd.PeriodIndex):
        return pd.PeriodIndex.from_ordinals(index.asi8[-1] + np.arange(count) + 1, freq=index.freq)
    return pd.RangeIndex(1, count + 1)


def decimal_years(index: pd.PeriodIndex) -> np.ndarray:
    """The middle of each period, in years: 1973Q4 is 1973.875."""
    return 1970 + (index.asi8 + 0.5) * months_in(index) / 12
