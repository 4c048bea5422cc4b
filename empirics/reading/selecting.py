"""Apply the user's marks for missing values, and choice of rows."""

import dataclasses
from collections import Counter
from collections.abc import Iterable
from contextlib import suppress
from typing import Any

import numpy as np
import pandas as pd

from empirics.argument_names import read_option
from empirics.reading.header import name_key
from empirics.reading.labels import folded, label_of
from empirics.reading.options import ReadOptions
from empirics.reading.table import Table
from stockout import InputError

NOT_CHOSEN = "not chosen"


def _key(cell: Any) -> Any:
    """What two cells share if they are the same number, or the same word in any case."""
    label = label_of(cell, keep_na=True)
    if isinstance(label, str):
        with suppress(ValueError):
            return round(float(label.replace(",", ".")), 4)
    return str(cell).strip() if label is None else folded(label)


def _among(table: Table, place: int, values: Iterable[str]) -> np.ndarray:
    """The rows whose cell, or its value label, is one of `values`."""
    keys, cells = set(map(_key, values)), table.frame.iloc[:, place]
    labels = table.habits.value_labels.get(cells.name, {})
    keys |= {_key(code) for code, label in labels.items() if _key(label) in keys}
    if cells.dtype.kind in "iuf" and len(cells):
        numbers = [key for key in keys if not isinstance(key, str)]
        return cells.isin(np.array(numbers, "f4") if cells.dtype == "f4" else numbers).to_numpy(
            bool
        )
    places, distinct = pd.factorize(cells)
    return np.array([*(_key(cell) in keys for cell in distinct), "" in keys])[places]


def _by_column(pairs: Iterable[str]) -> dict[str, list[str]]:
    """The values of each COLUMN=VALUE; those with no column go under ""."""
    found: dict[str, list[str]] = {}
    for pair in pairs:
        column, _, value = pair.partition("=") if "=" in pair else ("", "", pair)
        found.setdefault(column.strip(), []).append(value)
    return found


class Selection:
    """Applies to the chunks of some files; `check` then refuses a condition that met nothing."""

    def __init__(self, options: ReadOptions) -> None:
        self._where, self._missing = _by_column(options.where), _by_column(options.missing)
        self.columns = {name_key(name) for name in (*self._where, *self._missing) if name}
        self._unseen = set(self.columns)
        self._last: Table | None = None

    def apply(self, table: Table) -> Table:
        """`table` with the marks blanked and the other rows counted out."""
        if not (self._where or self._missing):
            return table
        self._last, frame, kept = table, table.frame.copy(deep=False), np.ones(len(table), bool)
        for place, key in enumerate(map(name_key, frame.columns)):
            self._unseen.discard(key)
            for name, values in self._where.items():
                if name_key(name) == key:
                    kept &= _among(table, place, values)
            marks = [
                m
                for name, some in self._missing.items()
                if name_key(name) in ("", key)
                for m in some
            ]
            if marks and (is_mark := _among(table, place, marks)).any():
                cells = frame.iloc[:, place]
                cells = cells.convert_dtypes() if cells.dtype.kind in "iub" else cells
                frame.isetitem(place, cells.mask(is_mark))
        skipped = table.skipped + Counter({NOT_CHOSEN: int((~kept).sum())})
        return dataclasses.replace(table, frame=frame[kept], skipped=skipped)

    def refuse_no_rows(self) -> None:
        """Say which values the last chunk had, if the conditions left none of a file's rows."""
        table = self._last
        if table is None or not len(table):
            return
        held = []
        for name, values in self._where.items():
            if column := table.find(name):
                found = list(map(str, table.frame[column].dropna().unique()))
                near = [one for one in found if any(v.lower() in one.lower() for v in values)]
                shown = ", ".join(list(dict.fromkeys(near + found))[:12])
                held.append(f"'{column}' holds {shown}{', ...' * (len(found) > 12)}")
        asked = " and ".join(f"{name}={'|'.join(some)}" for name, some in self._where.items())
        raise InputError(f"{table.name} has no row with {asked}; {'; '.join(held)}")

    def check(self) -> None:
        """Refuse a column that none of the files had."""
        for option, names in (("where", self._where), ("missing", self._missing)):
            for name in names:
                if name_key(name) in self._unseen and self._last is not None:
                    self._last.column(name, option=read_option(option))
