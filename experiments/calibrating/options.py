"""The options of `calibrate`."""

# ruff: noqa: RUF009
import dataclasses
import datetime
from collections.abc import Iterable, Mapping
from typing import Literal

from stockout.errors import InputError
from stockout.options import Flag, option

Date = str | datetime.date


def _parse_match(assignments: Iterable[str]) -> dict[str, str]:
    match = {}
    for assignment in assignments:
        series, equals, column = (part.strip() for part in assignment.partition("="))
        if equals and not (series and column):
            raise InputError(f"--match {assignment}: write it as SERIES=COLUMN, like sales=units")
        if series in match:
            raise InputError(f"--match {series} is given twice; give each series one column")
        match[series] = column or series
    return match


def _parse_span(text: str) -> tuple[str, str]:
    first, _, last = text.partition("..")
    if not (first.strip() and last.strip()):
        raise InputError(f"--baseline {text}: write it as FROM..TO, like 2020-01-01..2020-02-29")
    return first.strip(), last.strip()


@dataclasses.dataclass(frozen=True, kw_only=True)
class DataOptions:
    """Which columns and rows are fitted, and what they measure."""

    match: Mapping[str, str] = option(
        dataclasses.MISSING,
        "The data's column for each series to fit: sales, store_stock, deliveries (in any unit) "
        "or availability (a share).",
        Flag("SERIES=COLUMN", kind=list[str], parse=_parse_match),
    )
    start: Date = option(dataclasses.MISSING, "The date of week 0.", Flag("DATE", kind=str))
    baseline: tuple[Date, Date] | None = option(
        None,
        "The first and last date of the rows that give the normal level; by default all before "
        "the start.",
        Flag("FROM..TO", kind=str, parse=_parse_span),
    )
    until: Date | None = option(
        None, "The last date to fit; later rows are held out and predicted.", Flag("DATE", kind=str)
    )
    end: Date | None = option(None, "The last date to use at all.", Flag("DATE", "--to", kind=str))
    weekdays: bool = option(False, "Give each day of the week its own normal level.")
    dates: Literal["start", "end"] | None = option(
        None,
        "Whether a weekly row's date starts or ends its week; by default a Monday starts it, "
        "and any other day ends it.",
    )
    stock_at: Literal["mean", "end"] = option(
        "mean", "Whether store_stock is a period's mean, or is counted at its end."
    )
    date_column: str | None = option(
        None, "The column of dates; by default it is detected.", Flag("NAME")
    )
    frequency: Literal["day", "week", "month"] | None = option(
        None, "Average finer series to this frequency."
    )
