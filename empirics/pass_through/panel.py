"""A household panel as yearly changes in log income and log spending."""

import re
import warnings
from contextlib import suppress

import numpy as np
import pandas as pd

from empirics.argument_names import argument
from empirics.pass_through.options import (
    HOUSEHOLD,
    OBSERVED,
    PERSON,
    USUAL_NAMES,
    YEAR,
    Form,
    PanelColumns,
)
from empirics.reading import Table
from empirics.reading.calendar import is_date, month_of
from empirics.reading.header import name_key
from empirics.reading.labels import Label
from stockout import InputError, StockoutWarning
from stockout.arrays import Floats, Integers

_OLDEST = 150


def _column(table: Table, columns: PanelColumns, role: str, usual: tuple[str, ...]) -> str:
    stated = getattr(columns, role)
    return table.column(*((stated,) if stated else usual), option=argument(f"PanelColumns.{role}"))


def _years(table: Table, column: str) -> Floats:
    """Years or the numbers of waves; of dates, their years."""
    first = next(iter(table.frame[column].iloc[:1000].dropna()), "")
    if not is_date(first) or re.fullmatch(r"[\d.,]{1,7}", str(first).strip()):
        return table.whole_numbers(column)
    days = table.days(column)
    years = 1970 + month_of(np.nan_to_num(days).astype(np.int64)) // 12
    return np.where(np.isnan(days), np.nan, years)


class Panel:
    """The rows with a household and a year, in that order. Arrays have one entry for each."""

    def __init__(self, table: Table, columns: PanelColumns, form: Form | None) -> None:
        household = _column(table, columns, "household", HOUSEHOLD)
        year = _column(table, columns, "year", YEAR)
        self.form = form or _find_form(table, columns)
        names = USUAL_NAMES[self.form]
        if form in ("logs", "changes"):  # a stated form also applies to the plain names
            names = {role: (*usual, role) for role, usual in names.items()}
        self.names = {"household": household, "year": year}
        self.names |= {role: _column(table, columns, role, usual) for role, usual in names.items()}
        households, years = table.labels(household)[0], _years(table, year)
        rows = np.flatnonzero((households >= 0) & ~np.isnan(years))
        self.unidentified = len(table) - len(rows)
        rows = self._one_each(table, rows, households, years)
        self.table, self.household = table.take(rows), households[rows]
        # The years since the household's row before, which are infinite for its first.
        is_same = np.diff(self.household, prepend=-1) == 0
        self.since = np.where(is_same, np.diff(years[rows], prepend=0), np.inf)
        self._follows = self.since[1:] == 1
        self.weights = np.ones(len(rows))
        if columns.weight:
            self.names["weight"] = _column(table, columns, "weight", ())
            self.weights = self.table.amounts(self.names["weight"])
            self.weights = self.weights / (np.nanmax(self.weights, initial=0) or 1)
        self.age = None
        if name := table.find("age"):
            with suppress(InputError):  # bands, such as 25-34, serve only as classes
                self.age = np.floor(self.table.amounts(name, 0, _OLDEST))
        for role in ("income", "spending") if self.form == "levels" and not form else ():
            _warn_of_logs(self.names[role], self._values(self.names[role], "levels"))

    def _one_each(
        self, table: Table, rows: Integers, households: Integers, years: Floats
    ) -> Integers:
        """The rows in order. A file of persons may repeat each household's figures."""
        keys = {self.names["household"]: households, self.names["year"]: years}
        others = [table.find(name) for name in PERSON if table.find(name) not in (None, *keys)]
        members = [table.labels(name)[0] for name in others[:1] if name]
        rows = rows[np.lexsort([key[rows] for key in (*members, years, households)])]
        is_again = np.append(False, (np.diff(households[rows]) == 0) & (np.diff(years[rows]) == 0))
        if not is_again.any():
            return rows
        again = np.flatnonzero(is_again)
        figures = [table.numbers(self.names[role])[rows] for role in ("income", "spending")]
        agree = all(np.array_equal(x[again], x[again - 1], equal_nan=True) for x in figures)
        if not (agree and members and (np.diff(members[0][rows])[again - 1] != 0).all()):
            option = argument("PanelColumns.household")
            fix = f"if '{others[0]}' is the unit to follow, give it to {option}" if others else ""
            table.take(rows).check_unique({name: key[rows] for name, key in keys.items()}, fix)
        return rows[~is_again]

    def _values(self, name: str, form: Form) -> Floats:
        if form == "levels":
            return self.table.amounts(name)
        values = self.table.amounts(name, -np.inf)
        self.table.refuse(
            np.abs(values) > 700, name, f"is too large for a log; see {argument('form')}"
        )
        return values

    def lag(self, values: Floats) -> Floats:
        """The same household's value a year before; NaN across a gap."""
        return np.append(np.nan, np.where(self._follows, values[:-1], np.nan))[: len(values)]

    def lead(self, values: Floats) -> Floats:
        """The same, a year later."""
        return np.append(np.where(self._follows, values[1:], np.nan), np.nan)[: len(values)]

    def optional(self, name: str) -> Floats | None:
        """A column that a panel may lack."""
        found = self.table.find(name)
        return None if found is None else self.table.numbers(found)

    def groups(self, name: str, option: str) -> tuple[Integers, list[Label]]:
        """Each row's place among a column's values, or -1. Ages are whole years."""
        column = self.table.column(name, option=argument(option))
        if name_key(column) == "age" and self.age is not None:
            places, ages = pd.factorize(self.age, sort=True)
            return places, list(map(int, ages))
        return self.table.categories(column)

    def changes(self, role: str) -> Floats:
        """The change in the log of income or spending since the year before."""
        name = self.names[role]
        values = self._values(name, self.form)
        if self.form == "levels":
            values = np.log(np.where(values > 0, values, np.nan))
        if self.form != "changes":
            return values - self.lag(values)
        flag = self.table.find(OBSERVED[key]) if (key := name_key(name)) in OBSERVED else None
        return values if flag is None else np.where(self.table.flags(flag) == 1, values, np.nan)

    def levels(self, role: str) -> tuple[str, Floats] | None:
        """Income or spending itself, and where it is from, if the panel has it or its log."""
        form, name = self.form, self.names[role]
        if form == "changes":
            form, name = "logs", self.table.find(*USUAL_NAMES["logs"][role]) or ""
        if not name:
            return None
        values = self._values(name, form)
        return (name, values) if form == "levels" else (f"exp({name})", np.exp(values))


def _warn_of_logs(name: str, values: Floats) -> None:
    known = values[~np.isnan(values)]
    is_narrow = len(known) and 3 < known.mean() < 20 and 0 < known.std() < 0.15 * known.mean()
    if is_narrow or re.match(r"ln|log|l_|l[yc]$|.*_(ln|log)$", name.lower()):
        warnings.warn(
            f"'{name}' looks like logs, but is taken as levels and logged again; "
            f"set {argument('form')} to logs, or to levels if it is not",
            StockoutWarning,
            stacklevel=4,
        )


def _find_form(table: Table, columns: PanelColumns) -> Form:
    """The form whose usual names the columns have. Any other names are taken for levels."""
    stated: set[Form] = set()
    for role in ("income", "spending"):
        if name := getattr(columns, role):
            known = [
                f for f in USUAL_NAMES if name_key(name) in map(name_key, USUAL_NAMES[f][role])
            ]
            stated.add(known[0] if known else "levels")
    if len(stated) > 1:
        raise InputError(
            f"income and spending seem to differ in form; say it with {argument('form')}"
        )
    if stated:
        return stated.pop()
    found = {
        f: sum(bool(table.find(*names)) for names in USUAL_NAMES[f].values()) for f in USUAL_NAMES
    }
    return max(found, key=found.__getitem__) if any(found.values()) else "levels"
