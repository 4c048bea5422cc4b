"""A plain table of minutes and covariates, such as a panel of simulated households."""

from collections import Counter
from typing import Any

import numpy as np
import pandas as pd

from empirics.argument_names import argument
from empirics.reading import Table
from empirics.reading.header import is_value
from empirics.reading.numbers import MISSING
from empirics.reading.table import is_text
from empirics.regression import describe_columns
from empirics.time_use.options import FLAGS, DiaryColumns
from empirics.time_use.people import People
from stockout import InputError

PERSON = ("person", "person_id", "pid", "id")
_DIARY = ("household", "year", "weekday", "person", "age", "male")  # what tells two diaries apart
_POSSIBLE = dict.fromkeys(("minutes", "weight", "earnings"), (0, np.inf)) | {"age": (0, 150)}


def _categories(table: Table, name: str) -> pd.Categorical:
    places, labels = table.categories(name)
    named = table.habits.value_labels.get(name, {})
    if len({named.get(label, label) for label in labels}) == len(labels):
        labels = [named.get(label, label) for label in labels]
    return pd.Categorical.from_codes(places, pd.Index(labels, dtype=object))


def _is_categorical(table: Table, name: str) -> bool:
    """Whether a control's values are words, or codes that all have labels and are not 0 and 1."""
    cells = table.frame[name]
    values = set(cells.dropna().unique())
    if values <= {0, 1}:
        return False
    if is_text(cells) and not isinstance(cells.dtype, pd.CategoricalDtype):
        given = {str(cell).strip() for cell in values if str(cell).strip().lower() not in MISSING}
        return 2 * sum(map(is_value, given)) < len(given)
    labelled = table.habits.value_labels.get(name, {}).keys()
    return isinstance(cells.dtype, pd.CategoricalDtype) or values <= labelled


def _column(table: Table, role: str, name: str) -> Any:
    if role == "household":
        places, labels = table.labels(name)
        return pd.Categorical.from_codes(places, pd.Index(labels, dtype=object))
    if role == "weekday" or (role.startswith("control ") and _is_categorical(table, name)):
        return _categories(table, name)
    if role in FLAGS:
        return table.flags(name)
    values = table.amounts(name, *_POSSIBLE.get(role, (-np.inf, np.inf)))
    table.refuse(np.abs(values) > 1e50, name, "is too large; rescale the column")
    return values


def _diaries(table: Table, columns: DiaryColumns, taken: dict[str, str]) -> pd.DataFrame:
    names = {}
    for role, candidates in columns.candidates().items():
        if role.startswith("control "):
            names[role] = table.column(*candidates)
        elif role == "minutes" or getattr(columns, role, None):
            names[role] = table.column(*candidates, option=argument(f"DiaryColumns.{role}"))
        elif name := table.find(*candidates):
            names[role] = name
    taken |= names
    frame = pd.DataFrame({role: _column(table, role, name) for role, name in names.items()})
    person = next((n for n in map(table.find, PERSON) if n and n != names.get("household")), None)
    if {"household", "year"} <= names.keys():
        if person:
            places, labels = table.labels(person)
            frame["person"], names["person"] = np.array([*labels, ""], dtype=object)[places], person
        keys = frame.filter(_DIARY).dropna()
        fix = "if they are two people's diaries, add a column 'person'"
        table.take(keys.index).check_unique({names[role]: keys[role] for role in keys}, fix)
    return frame


def read_plain(tables: list[Table], columns: DiaryColumns) -> People:
    """Stack the tables. The retired and the unemployed have no earnings, whatever their income."""
    taken: dict[str, str] = {}
    frames = [_diaries(table, columns, taken) for table in tables]
    for table, frame in zip(tables, frames, strict=True):
        for role in set(frame) ^ set(frames[0]):
            raise InputError(f"only one of {tables[0].name} and {table.name} has a column '{role}'")
    frame = pd.concat(frames, ignore_index=True)
    if len(frames) > 1 and {"household", "year"} <= set(frame):
        keys = frame.filter(_DIARY).dropna()
        for household, year, *_ in keys[keys.duplicated()].to_numpy()[:1]:
            raise InputError(f"household {household} has a duplicate for {year:.0f} in two files")
    frame = frame.drop(columns="person", errors="ignore")
    if "weight" not in frame:
        frame["weight"] = 1.0
    if "earnings" in frame:
        is_idle = (frame.filter(["retired", "unemployed"]) == 1).any(axis=1)
        frame["earnings"] = frame["earnings"].mask(is_idle)
        frame["working"] = (~is_idle).astype(float)
    skipped = sum((table.skipped for table in tables), Counter[str]())
    taken = {role.removeprefix("control "): name for role, name in taken.items()}
    return People(frame, False, skipped, [describe_columns(taken)])
