"""Take out, and count, the rows of a file that hold no data."""

import dataclasses
import re
from collections import Counter

import numpy as np
import pandas as pd

from empirics.reading import header
from empirics.reading.table import Table, is_text


def _is_blank(column: pd.Series) -> np.ndarray:
    blank = column.isna().to_numpy()
    if not is_text(column):
        return blank
    text = column.astype(str) if column.dtype == object else column
    return blank | text.str.isspace().to_numpy(dtype=bool, na_value=True)


def tidy_table(table: Table, is_last: bool) -> Table:
    """`table` without its empty rows, comments, footnotes and repeated headers."""
    frame, first = table.frame, table.frame.iloc[:, 0]
    bare = np.arange(len(frame))  # rows with nothing after their first cell
    for place in range(1, frame.shape[1]):
        bare = bare[_is_blank(frame.iloc[bare, place] if place > 1 else frame.iloc[:, place])]
        if not len(bare):
            break
    is_empty = _is_blank(first.iloc[bare])
    reasons = dict.fromkeys(bare[is_empty].tolist(), "empty")
    if is_text(first):
        texts = dict(zip(bare[~is_empty].tolist(), first.iloc[bare[~is_empty]], strict=True))
        notes = {row for row, text in texts.items() if header.is_remark(str(text).strip())}
        row = len(frame) - 1
        while is_last and frame.shape[1] > 1 and (row in reasons or _is_sentence(texts.get(row))):
            notes |= {row} - reasons.keys()
            row -= 1
        reasons |= dict.fromkeys(notes, "notes")
        names = list(map(header.name_key, frame.columns))
        is_name = (first == first.name).to_numpy(dtype=bool, na_value=False)
        for row in np.flatnonzero(is_name).tolist():
            if list(map(header.name_key, frame.iloc[row])) == names:
                reasons[row] = "repeated headers"
    if reasons:
        frame = frame.iloc[np.delete(np.arange(len(frame)), list(reasons))]
    skipped = table.skipped + Counter(reasons.values())
    return dataclasses.replace(table, frame=frame, skipped=skipped)


def _is_sentence(cell: object) -> bool:
    return isinstance(cell, str) and re.search(r"[^\W\d]{2}\W* +[^\W\d]{2}", cell) is not None
