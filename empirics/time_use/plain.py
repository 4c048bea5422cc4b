"""A plain table of minutes and covariates, such as a panel of simulated households."""

from collections import Counter

import numpy as np
import pandas as pd

from empirics.reading import Table
from empirics.time_use.options import FLAGS, DiaryColumns
from empirics.time_use.people import People
from stockout import InputError

_LABELS = ("household", "weekday")


def _diaries(table: Table, columns: DiaryColumns) -> pd.DataFrame:
    found, names = {}, {}
    for role, candidates in columns.candidates().items():
        option = role.split()[0]
        is_needed = option in ("minutes", "control") or getattr(columns, role, None)
        name = (
            table.column(*candidates, option=f"--{option}")
            if is_needed
            else table.find(*candidates)
        )
        if name is None:
            continue
        names[role] = name
        if role in _LABELS:
            places, labels = table.labels(name)
            found[role] = pd.Categorical.from_codes(places, pd.Index(labels, dtype=object))
            continue
        found[role] = table.flags(name) if role in FLAGS else table.numbers(name)
        table.refuse(np.abs(found[role]) > 1e50, name, "is too large; rescale the column")
        if role in ("minutes", "weight"):
            table.refuse(found[role] < 0, name, "is negative; mend it, or leave the cell empty")
    frame = pd.DataFrame(found, copy=False)
    if {"household", "year"} <= found.keys():
        keys = frame[[role for role in ("household", "year", "weekday") if role in found]].dropna()
        table.take(keys.index).check_unique({names[role]: keys[role] for role in keys})
    return frame


def read_plain(tables: list[Table], columns: DiaryColumns) -> People:
    """Stack the tables. The retired and the unemployed have no earnings, whatever their income."""
    frames = [_diaries(table, columns) for table in tables]
    for table, frame in zip(tables, frames, strict=True):
        for role in set(frame) ^ set(frames[0]):
            raise InputError(f"only one of {tables[0].name} and {table.name} has a column '{role}'")
    frame = pd.concat(frames, ignore_index=True)
    if len(frames) > 1 and {"household", "year"} <= set(frame):
        keys = frame.filter(["household", "year", "weekday"]).dropna()
        for household, year, *_ in keys[keys.duplicated()].to_numpy()[:1]:
            raise InputError(f"household {household} has a duplicate for {year:.0f} in two files")
    if "weight" not in frame:
        frame["weight"] = 1.0
    if "earnings" in frame:
        is_idle = (frame.filter(["retired", "unemployed"]) == 1).any(axis=1)
        frame["earnings"] = frame["earnings"].mask(is_idle)
        frame["working"] = (~is_idle).astype(float)
    return People(frame, False, sum((table.skipped for table in tables), Counter()))
