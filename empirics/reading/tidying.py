"""Take out, and count, the rows of a file that hold no data."""

import dataclasses
import re
from collections import Counter
from contextlib import suppress

import numpy as np
import pandas as pd

from empirics.reading import header
from empirics.reading.calendar import is_date
from empirics.reading.labels import TOTAL
from empirics.reading.numbers import MISSING
from empirics.reading.table import Table, is_text
from stockout import InputError


def _is_blank(column: pd.Series) -> np.ndarray:
    blank = column.isna().to_numpy()
    if not is_text(column):
        return blank
    text = column.astype(str) if column.dtype == object else column
    return blank | text.str.isspace().to_numpy(dtype=bool, na_value=True)


def tidy_table(table: Table, *, is_first: bool, is_last: bool, has_totals: bool) -> Table:
    """A chunk without empty rows, notes, further headers and totals, which it `has` anywhere."""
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
    table = _without(table, reasons)
    table = _without_subheadings(table) if is_first else table
    return without_totals(table, is_last=is_last, anywhere=has_totals)


def _without(table: Table, reasons: dict[int, str]) -> Table:
    if not reasons:
        return table
    frame = table.frame.iloc[np.delete(np.arange(len(table)), list(reasons))]
    skipped = table.skipped + Counter(reasons.values())
    return dataclasses.replace(table, frame=frame, skipped=skipped)


def _texts(frame: pd.DataFrame) -> list[list[str]]:
    rows = frame.to_numpy(object).tolist()
    return [["" if pd.isna(cell) is True else str(cell).strip() for cell in row] for row in rows]


def _without_subheadings(table: Table) -> Table:
    """Rows of units or descriptions under the header: no digits over columns of numbers."""
    rows, count = _texts(table.frame.head(8)), 0
    numeric = [
        n for n, cell in enumerate(rows[-1] if rows else ()) if header.is_value(cell) and cell
    ]
    for row in rows[:-1]:
        cells = [row[n] for n in numeric if row[n].lower() not in MISSING]
        is_alone = len(cells) == 1 == sum(cell.lower() not in MISSING for cell in row)
        if any(map(header.is_value, cells)) or any(cell[0].isdigit() for cell in cells):
            break
        if len(cells) < 2 and not is_alone:
            break
        count += 1
    table = dataclasses.replace(table, captions=[*table.captions, *rows[:count]])
    return _without(table, dict.fromkeys(range(count), "further rows of the header"))


def without_totals(table: Table, *, is_last: bool = True, anywhere: bool = False) -> Table:
    """Take out rows of totals: the last few, or with `anywhere` also subtotals.

    Total may be a brand or a series. So the word must stand among numbers, or beside a blank in a
    column that is otherwise full, or else only at the very end.
    """
    frame, rows = table.frame, len(table)
    if rows < 3 or not (is_last or anywhere) or sum(map(is_date, frame.columns[-4:])) > 2:
        return table
    sample = list(zip(*_texts(frame.iloc[:: max(rows // 40, 1)]), strict=True))
    is_full = [np.mean(list(map(bool, cells))) > 0.5 for cells in sample]
    first, found = 0 if anywhere else max(rows - 4, 0), set()
    for place, (_, cells) in enumerate(frame.iloc[first:].items()):
        if not is_text(cells):
            continue
        codes, distinct = pd.factorize(cells)
        words = [n for n, cell in enumerate(distinct) if TOTAL.fullmatch(str(cell).strip())]
        marked = first + np.flatnonzero(np.isin(codes, words))
        if not len(marked):
            continue
        others = [cell for cell in sample[place] if cell and not TOTAL.fullmatch(cell)]
        is_numeric = bool(others) and all(map(header.is_value, others))
        is_end = is_last and marked[0] + len(marked) == rows > 8 and len(marked) == len(words)
        is_end &= not any(map(TOTAL.fullmatch, sample[place][:-4]))
        is_bare = frame.iloc[marked, is_full].isna().any(axis=1).to_numpy()
        found |= set(marked.tolist() if is_numeric or is_end or is_bare.all() else ())
    if is_last and not found and _ends_with_sums(table, sample):
        found = {rows - 1}
    return _without(table, dict.fromkeys(found, "totals"))


def _ends_with_sums(table: Table, sample: list[tuple[str, ...]]) -> bool:
    """Whether the last row adds up the others: in two columns, or in one beside a blank."""
    last, sums = _texts(table.frame.tail(1))[0], 0
    for place, cells in enumerate(sample if len(table) > 10 else ()):
        with suppress(ValueError, InputError):
            some = [float(cell.replace(",", "")) for cell in (last[place], *cells[:-1]) if cell]
            if last[place] and some[0] > 0.99 * sum(some[1:]) > 0:
                column = dataclasses.replace(
                    table.only(place), habits=dataclasses.replace(table.habits)
                )
                *parts, total = column.numbers(column.frame.columns[0])
                sums += bool(
                    np.count_nonzero(parts) > 9 and abs(np.nansum(parts) / total - 1) < 1e-4
                )
    return sums + ("" in last) > 1 and sums > 0


def _is_sentence(cell: object) -> bool:
    return isinstance(cell, str) and re.search(r"[^\W\d]{2}\W* +[^\W\d]{2}", cell) is not None
