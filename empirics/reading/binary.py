"""Stream Parquet, Stata and Excel files."""

import itertools
import warnings
from collections import Counter
from collections.abc import Iterable, Iterator
from contextlib import closing
from typing import IO, Any

import pandas as pd
import pyarrow as pa

from empirics.reading import header
from empirics.reading.numbers import MISSING, decimal_mark
from empirics.reading.options import Dialect, ReadOptions
from empirics.reading.table import Table
from empirics.reading.tidying import tidy_table
from stockout import InputError

CHUNK_ROWS = 2**19


def _numbered(
    frames: Iterable[pd.DataFrame], name: str, names: list[str], options: ReadOptions
) -> Iterator[Table]:
    row, habits = 1, Dialect()
    for frame in frames:
        frame.index, row = pd.RangeIndex(row, row + len(frame)), row + len(frame)
        frame.columns = header.column_names(frame.columns)
        yield Table(frame, name, names, Counter(), options, habits)


def read_parquet(
    stream: IO[bytes], name: str, options: ReadOptions, wanted: header.Wanted
) -> Iterator[Table]:
    """Chunks of typed columns, with rows counted from 1."""
    import pyarrow.parquet

    pa.array(pd.array([], dtype="period[Q]"))  # makes pandas register its type for periods
    file = pyarrow.parquet.ParquetFile(stream, pre_buffer=False)
    stored = file.schema_arrow.names
    columns = [stored[place] for place in header.chosen(stored, wanted)] if stored else []
    batches = file.iter_batches(CHUNK_ROWS, columns=columns, use_threads=False)
    frames = (batch.to_pandas(ignore_metadata=True, split_blocks=True) for batch in batches)
    return _numbered(frames, name, header.column_names(stored), options)


def read_stata(
    stream: IO[bytes], name: str, options: ReadOptions, wanted: header.Wanted
) -> Iterator[Table]:
    """Chunks of typed columns. A labelled variable gives its codes."""
    with pd.read_stata(stream, convert_categoricals=False, iterator=True) as reader:
        names = list(reader.variable_labels())
        columns = [names[place] for place in header.chosen(names, wanted)]

        def frames() -> Iterator[pd.DataFrame]:
            while True:
                try:
                    frame = reader.read(max(8 * CHUNK_ROWS // len(names), 1))
                except StopIteration:
                    return
                if frame.empty:
                    return
                yield frame[columns]

        yield from _numbered(frames(), name, names, options)


def _texts(rows: Iterable[Iterable[Any]]) -> list[list[str]]:
    return [["" if cell is None else str(cell) for cell in row] for row in rows]


def _top_of(sheet: Any, rows: int = header.SAMPLE_ROWS) -> list[list[str]]:
    sheet.reset_dimensions()  # some programs record a wrong size
    return _texts(itertools.islice(sheet.iter_rows(values_only=True), rows))


def _choose_sheet(book: Any, name: str, stated: str | int | None, wanted: header.Wanted) -> Any:
    """The stated sheet, or the only one that holds a table."""
    sheets = book.worksheets
    listed = ", ".join(sheet.title for sheet in sheets)
    if stated is not None:
        found = [
            sheet for sheet in sheets if header.name_key(sheet.title) == header.name_key(stated)
        ]
        found += [sheet for number, sheet in enumerate(sheets, 1) if str(number) == str(stated)]
        if not found:
            raise InputError(f"{name} has no sheet '{stated}'; give --sheet one of {listed}")
        return found[0]
    merits = []
    for sheet in sheets:
        rows = [header.filled(row) for row in _top_of(sheet)]
        values = sum(len(row) > 1 and any(map(header.is_value, row)) for row in rows)
        names = rows[header.wordy_header(rows) or 0] if rows else []
        matches = sum(wanted(header.name_key(cell)) for cell in names) if wanted else 0
        merits.append((matches, values > 2, any(rows)))
    if merits.count(max(merits)) > 1 and any(max(merits)):
        raise InputError(f"{name} has several sheets of data; give --sheet one of {listed}")
    return sheets[merits.index(max(merits))]


def read_excel(
    stream: IO[bytes], name: str, options: ReadOptions, wanted: header.Wanted
) -> Iterator[Table]:
    """One sheet, with its own row numbers. A formula gives the value that was saved with it."""
    import openpyxl

    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", module="openpyxl")  # about styles and extensions
        with closing(openpyxl.load_workbook(stream, read_only=True, data_only=True)) as book:
            sheet = _choose_sheet(book, name, options.sheet, wanted)
            sample = _top_of(sheet, header.SAMPLE_ROWS + (options.header_row or 0))
            top = header.find_header(sample, options.header_row, name)
            names = header.column_names(sample[top])
            used = [
                n for n in range(len(names)) if any("".join(r[n : n + 1]) for r in sample[top:])
            ]
            names = [names[place] for place in used]
            places = header.chosen(names, wanted)
            rows = [
                [row[used[place]] if used[place] < len(row) else None for place in places]
                for row in sheet.iter_rows(min_row=top + 2, values_only=True)
            ]
    index = pd.RangeIndex(top + 2, top + 2 + len(rows))
    frame = pd.DataFrame(rows, index, [names[place] for place in places], dtype=object)
    words = (cell for row in rows[: header.SAMPLE_ROWS] for cell in row if isinstance(cell, str))
    habits, skipped = Dialect(decimal=decimal_mark(words)), Counter({"above the header": top})
    table = tidy_table(Table(frame, name, names, skipped, options, habits), True)
    marks = {spelling for mark in MISSING for spelling in (mark, mark.upper()) if "#" in mark}
    table.frame = table.frame.mask(table.frame.isin(marks)).infer_objects()
    yield table
