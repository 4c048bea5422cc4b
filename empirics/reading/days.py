"""Read calendar days, without guessing between day and month."""

import datetime
import re
from collections.abc import Sequence

import numpy as np
import pandas as pd

from empirics.reading.numbers import BadCell
from empirics.reading.options import Dialect
from stockout.arrays import Floats

_TIME = r"(?:[ T]\d\d?:\d\d.*)?"
_YEAR_FIRST = re.compile(rf"(\d{{4}})(?:[-/.](\d\d?)[-/.](\d\d?)|(\d\d)(\d\d)){_TIME}")
_YEAR_LAST = re.compile(rf"(\d\d?)([-/.]) ?(\d\d?)\2 ?(\d{{4}}|\d\d){_TIME}")
_ISO_WEEK = re.compile(r"(\d{4})-?W(\d\d?)", re.IGNORECASE)
_NAMED_MONTH = re.compile(r"(?=.*[A-Za-z]{3})\D*\d\d?\D+\d{2,4}")
_EPOCH = datetime.date(1970, 1, 1)


def _date(text: str, order: str) -> datetime.date:
    if found := _YEAR_FIRST.fullmatch(text):
        return datetime.date(*(int(part) for part in found.groups() if part))
    if found := _YEAR_LAST.fullmatch(text):
        first, second, year = int(found[1]), int(found[3]), int(found[4])
        year += 0 if year >= 100 else 1900 if year >= 69 else 2000
        return datetime.date(year, *((second, first) if order == "dmy" else (first, second)))
    if found := _ISO_WEEK.fullmatch(text):
        return datetime.date.fromisocalendar(int(found[1]), int(found[2]), 1)
    if _NAMED_MONTH.fullmatch(text):
        return pd.Timestamp(text).date()
    raise ValueError(text)


def day_number(text: str, order: str) -> float:
    """Days since 1970, or NaN if `text` is no date in that `order`."""
    try:
        return (_date(text, order) - _EPOCH).days
    except (ValueError, OverflowError):
        return np.nan


def parse_days(texts: Sequence[str], stated: str | None, habits: Dialect) -> Floats:
    """Days since 1970. `stated` is the user's order of day and month."""
    known = stated or habits.date_order
    readings = {
        order: np.array([day_number(text, order) for text in texts], dtype=float)
        for order in ([known] if known else ["dmy", "mdy"])
    }
    order = min(readings, key=lambda key: np.isnan(readings[key]).sum())
    days = readings.pop(order)
    for position in np.flatnonzero(np.isnan(days))[:1]:
        raise BadCell(position, "is not a date like the others; write dates as 2024-01-31")
    for other in readings.values():
        if np.isnan(other).any():
            habits.date_order = order
        elif (other != days).any():
            raise BadCell(
                int(np.argmax(other != days)),
                "may have the day or the month first; say which with --date-order dmy or mdy",
            )
    return days
