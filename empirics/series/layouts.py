"""Find a table's dates: down a column, split over several, or across the header."""

import dataclasses
import re
import warnings
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from empirics.argument_names import argument, read_option
from empirics.reading import calendar
from empirics.reading.calendar import DATE_NAME, EXAMPLES, is_date
from empirics.reading.header import is_value, name_key
from empirics.reading.table import Table
from empirics.series.dates import UNITS, as_periods, read_labels
from stockout import InputError, StockoutWarning

_NUMBER = re.compile(r"-?\d{1,5}([.,]\d*)?")  # a date only where the column's name or place says so


class DatedTable(NamedTuple):
    """A row for each period. `aliases` has each column's names in the other rows of the header."""

    table: Table
    periods: pd.PeriodIndex
    aliases: list[list[str]]
    is_week_label: bool  # as 2020-W11 is, and a week's date is not


def dated_table(table: Table, date_column: str | None, unit: str | None) -> DatedTable:
    """Of several frequencies in one column, the rows of `unit` are taken, or else the finest."""
    if not len(table):
        raise InputError(f"{table.name} has no rows of data; give a table with data")
    if not date_column and (turned := _turned(table) or _unrolled(table)):
        table, date_column = turned, "date"
    if date_column:
        return _by_column(table, date_column, unit)
    spelled = [name for name, cells in table.frame.items() if _spells_dates(cells)]
    # The date of a download is the same in every row.
    spelled = [
        name
        for name in spelled
        if len(table.frame[[name]].drop_duplicates()) > 1 or len(table) == 1
    ] or [name for name in spelled if DATE_NAME.search(name_key(name))]
    found, problems = {}, []
    for name in spelled:
        try:
            found[name] = _by_column(table, name, unit)
        except InputError as problem:
            problems.append(problem)
    if found:
        (name, first), *others = found.items()
        for other in (
            other for other, theirs in others if not first.periods.equals(theirs.periods)
        ):
            raise InputError(
                f"{table.name}: '{name}' and '{other}' hold different dates; "
                f"name the right one with {argument('date_column')}"
            )
        return first
    if parts := _year_and_part(table):
        return _by_labels(table, parts, table.name, unit)
    named = [name for name in table.frame if DATE_NAME.search(name_key(name))]
    for name in [] if problems else named or table.frame.columns[:1]:
        try:
            dated = _by_column(table, name, unit)
            if named or dated.periods.freqstr != "D":  # any amounts near 45,000 might be days
                return dated
        except InputError as problem:
            problems += [problem] if named or is_date(table.frame[name].iloc[-1]) else []
    if problems:
        raise problems[0]
    raise InputError(
        f"{table.name} has no column of dates: '{table.frame.columns[0]}' starts with "
        f"'{table.frame.iloc[0, 0]}'; write or format dates like {EXAMPLES}, "
        f"or set {argument('date_column')}"
    )


def _spells_dates(cells: pd.Series) -> bool:
    if cells.dtype.kind == "f" and (cells.dropna() % 1).any():
        return False
    middle = len(cells) // 2
    some = [*cells.iloc[max(middle - 6, 0) : middle + 6], *cells.iloc[-6:]]
    dates = sum(not _NUMBER.fullmatch(str(cell).strip()) and is_date(cell) for cell in some)
    return 2 * dates > len(some)


def _turned(table: Table) -> Table | None:
    """A table with dates across its header, as one with a column for each of its rows."""
    names = list(table.frame.columns)
    for parts in table.captions if sum(map(is_date, names)) > 1 else ():  # years over quarters
        years = pd.Series([name if is_date(name) else None for name in names]).ffill()
        whole = [f"{year} {part}" for year, part in zip(years, parts, strict=True)]
        names = whole if sum(map(is_date, set(whole))) > len(set(filter(is_date, names))) else names
    is_dated = np.array([is_date(name) for name in names])
    if is_dated.sum() < 3 or is_dated.mean() < 0.3 or _spells_dates(table.frame.iloc[:, 0]):
        return None
    labels = [_cells(table.frame.iloc[:, place]) for place in np.flatnonzero(~is_dated)]
    labels.sort(key=lambda cells: -sum(not is_value(cell) for cell in set(cells)))
    own = labels[0] if labels else [""] * len(table)
    header = [
        "date",
        *(name or f"row {row}" for name, row in zip(own, table.frame.index, strict=True)),
    ]
    frame = table.frame.iloc[:, is_dated].astype(object).T.reset_index().set_axis(header, axis=1)
    if "\\time" in str(table.frame.columns[0]).lower():  # Eurostat flags figures with letters
        frame = frame.replace(r"\s+[a-z]+\s*$", "", regex=True)
    frame.iloc[:, 0] = np.array(names)[is_dated]
    # It also packs a row's codes into one cell, with commas.
    packed = [[[*cell.split(","), *[""] * n][n] for cell in own] for n in range(8)]
    captions = [["", *cells] for cells in [*labels[1:], *packed, ["value"] * len(table)]]
    frame.index = [f"of column {place + 1}" for place in np.flatnonzero(is_dated)]
    return dataclasses.replace(table, frame=frame, header=header, captions=captions)


def _unrolled(table: Table) -> Table | None:
    """A row for each year, with months or quarters across, as one series called value."""
    year = table.find("year")
    parts = [name for name in table.frame if not name.isdigit() and is_date(f"2000 {name}")]
    if year is None or len(parts) not in (4, 12):
        return None
    dates = [
        f"{one.removesuffix('.0')} {part}" for one in _cells(table.frame[year]) for part in parts
    ]
    cells = {"date": dates, "value": table.frame[parts].to_numpy(object).ravel()}
    frame = pd.DataFrame(cells, table.frame.index.repeat(len(parts)))
    return dataclasses.replace(table, frame=frame, header=list(cells), captions=[])


def _cells(cells: Any) -> list[str]:
    return ["" if pd.isna(cell) is True else str(cell).strip() for cell in cells]


def _year_and_part(table: Table) -> list[str] | None:
    """Labels such as 2000 Q1, from a year that may be printed once and a part of it."""
    year = table.find("year", "yr")
    part = table.find("month", "week", "quarter", "qtr", "period")
    if year is None or part is None:
        return None
    years = _cells(table.frame[year].replace("", None).ffill())
    day = table.find("day") if name_key(part) == "month" else None
    labels = []
    for texts in zip(
        years, _cells(table.frame[part]), _cells(table.frame[day or part]), strict=True
    ):
        whole, piece, number = (text.removesuffix(".0") for text in texts)
        mark = name_key(part)[0] if piece.isdigit() and name_key(part) != "period" else " "
        labels.append(f"{whole}-{piece}-{number}" if day else f"{whole}{mark}{piece}")
    return labels if any(map(is_date, labels[-12:])) else None


def _by_column(table: Table, column: str, unit: str | None) -> DatedTable:
    cells = table.frame[column]
    if isinstance(cells, pd.DataFrame):
        raise InputError(f"{table.name} has several columns '{column}'; rename all but one")
    is_part = name_key(column) in ("year", "quarter", "month", "week") and not _spells_dates(cells)
    if is_part and (parts := _year_and_part(table)):
        return _by_labels(table, parts, table.name, unit)
    labels = ["" if pd.isna(cell) is True else cell for cell in cells]
    return _by_labels(table, calendar.with_years(labels), f"{table.name}, column '{column}'", unit)


def _by_labels(table: Table, labels: list[Any], where: str, unit: str | None) -> DatedTable:
    """Rows above the first date are more of the header, and wordy rows after the last are notes."""
    rows = np.flatnonzero([is_date(one) or bool(_NUMBER.fullmatch(str(one))) for one in labels])
    first, end = (rows[0], rows[-1] + 1) if len(rows) else (0, len(labels))
    while first and re.match(r"\s*\d", str(labels[first - 1])):
        first -= 1  # a mistyped date
    while end < len(labels) and re.match(r"\s*\d\S*\s*$", str(labels[end])):
        end += 1
    for row in range(end, len(labels)):
        if not labels[row] and any(
            re.match(r"-?\d", cell) for cell in _cells(table.frame.iloc[row])
        ):
            end = row + 1
    above = [*table.captions, *map(_cells, table.frame.head(first).itertuples(index=False))]
    aliases = [
        [row[n] for row in above if n < len(row) and not is_value(row[n]) and not is_date(row[n])]
        for n in range(table.frame.shape[1])
    ]
    table, labels = table.take(slice(first, end)), labels[first:end]
    for row in (row for row, label in enumerate(labels) if label == ""):
        raise InputError(f"{table.where(row)}: the date is missing; give one, or drop the row")
    dates = read_labels(labels, where, table.options.date_order, table.options.date_numbers)
    kept = _one_frequency(dates, where, unit)
    table, labels = table.take(kept), [labels[row] for row in kept]
    periods = as_periods([dates[row] for row in kept], labels, where)
    _check_one_row_each(table, periods, labels, where)
    # With the date beside the row's number, the table's own errors name both.
    named = [f"{row} ({date})" for row, date in zip(table.frame.index, periods, strict=True)]
    return DatedTable(
        dataclasses.replace(table, frame=table.frame.set_axis(named)),
        periods,
        aliases,
        dates[0].unit == "W",
    )


def _one_frequency(dates: Sequence[calendar.Date], where: str, wanted: str | None) -> list[int]:
    """Agencies list years, quarters and months of the same span in one column."""
    days = {unit: [date.day for date in dates if date.unit == unit] for unit in "MQY"}
    days = {unit: found for unit, found in days.items() if found}
    ends = [calendar.last_day(calendar.Date(max(found), unit)) for unit, found in days.items()]
    if len(days) < 2 or max(map(min, days.values())) > min(ends):
        return list(range(len(dates)))
    unit = wanted if wanted in days else next(iter(days))
    if unit != wanted:
        warnings.warn(
            f"{where} holds {' and '.join(f'{UNITS[one]}s' for one in days)}; the "
            f"{len(days[unit]):,} {UNITS[unit]}s were taken; see {argument('frequency')}",
            StockoutWarning,
            stacklevel=2,
        )
    return [row for row, date in enumerate(dates) if date.unit == unit]


def _check_one_row_each(
    table: Table, periods: pd.PeriodIndex, labels: list[Any], where: str
) -> None:
    """A long table has a column that tells its series apart."""
    if periods.is_unique:
        return
    second = int(periods.duplicated().argmax())
    first = int((periods == periods[second]).argmax())
    repeats, keys = periods.duplicated().sum(), {}
    for name, cells in table.frame.items():
        codes, values = pd.factorize(cells)
        is_key = codes[first] != codes[second] and 3 * len(values) <= len(cells) + 2
        if is_key and pd.MultiIndex.from_arrays([periods, codes]).duplicated().sum() < repeats - 1:
            keys[name] = _cells(values)
    if keys:
        name, values = min(keys.items(), key=lambda key: any(map(is_value, key[1])))
        raise InputError(
            f"{table.name} holds several series for each date, and '{name}' tells them apart "
            f"({', '.join(values[:8])}{', ...' * (len(values) > 8)}); choose one with "
            f"{read_option('where')} '{name}={values[0]}'"
        )
    if str(labels[first]) == str(labels[second]):
        raise InputError(
            f"{where}: the date '{labels[second]}' appears twice, in rows "
            f"{table.frame.index[first]} and {table.frame.index[second]}; mend the wrong one"
        )
    raise InputError(
        f"{where}: '{labels[first]}' and '{labels[second]}' are both in {periods[second]}, but the "
        f"other dates are a {UNITS[periods.freqstr[0]]} apart; mend the one that is wrong"
    )
