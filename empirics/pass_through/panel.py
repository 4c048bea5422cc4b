"""A household panel as yearly changes in log income and log spending."""

import numpy as np

from empirics.pass_through.options import HOUSEHOLD, OBSERVED, USUAL_NAMES, YEAR, Form, PanelColumns
from empirics.reading import Table
from empirics.reading.header import name_key
from empirics.reading.table import Label
from stockout import InputError
from stockout.arrays import Floats, Integers


def _either(stated: str | None, usual: tuple[str, ...]) -> tuple[str, ...]:
    return (stated,) if stated else usual


class Panel:
    """The rows with a household and a year, in that order. Arrays have one entry for each."""

    def __init__(self, table: Table, columns: PanelColumns, form: Form | None) -> None:
        household = table.column(*_either(columns.household, HOUSEHOLD), option="--household")
        year = table.column(*_either(columns.year, YEAR), option="--year")
        self.form = form or _find_form(table, columns)
        names = USUAL_NAMES[self.form]
        if form in ("logs", "changes"):  # a stated form also applies to the plain names
            names = {role: (*usual, role) for role, usual in names.items()}
        self.names = {
            role: table.column(*_either(getattr(columns, role), usual), option=f"--{role}")
            for role, usual in names.items()
        }
        households, years = table.labels(household)[0], table.whole_numbers(year)
        rows = np.flatnonzero((households >= 0) & ~np.isnan(years))
        rows = rows[np.lexsort((years[rows], households[rows]))]
        self.table, self.household = table.take(rows), households[rows]
        steps = np.where(np.diff(self.household) == 0, np.diff(years[rows]), np.inf)
        if (steps == 0).any():
            self.table.check_unique({household: self.household, year: years[rows]})
        self._follows = steps == 1
        self.weights = np.ones(len(rows))
        if columns.weight:
            weight = table.column(columns.weight, option="--weight")
            self.weights = self.table.numbers(weight)
            self.table.refuse(self.weights < 0, weight, "is a negative weight")
            self.weights = self.weights / (np.nanmax(self.weights, initial=0) or 1)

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
        """Each row's place among a column's values, or -1."""
        return self.table.labels(self.table.column(name, option=option))

    def changes(self, role: str) -> Floats:
        """The change in the log of income or spending since the year before."""
        name = self.names[role]
        values = self.table.numbers(name)
        if self.form == "levels":
            values = np.log(np.where(values > 0, values, np.nan))
        else:
            self.table.refuse(np.abs(values) > 700, name, "is too large for a log; see --form")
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
        values = self.table.numbers(name)
        if form == "levels":
            return name, values
        self.table.refuse(np.abs(values) > 700, name, "is too large for a log")
        return f"exp({name})", np.exp(values)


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
        raise InputError("--income and --spending seem to differ in form; say theirs with --form")
    if stated:
        return stated.pop()
    found = {
        f: sum(bool(table.find(*names)) for names in USUAL_NAMES[f].values()) for f in USUAL_NAMES
    }
    return max(found, key=found.__getitem__) if any(found.values()) else "levels"
