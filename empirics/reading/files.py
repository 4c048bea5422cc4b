"""Read a file, a Parquet folder or a DataFrame, whole or in chunks."""

import dataclasses
import os
from collections import Counter
from collections.abc import Callable, Collection, Iterable, Iterator
from typing import TypeAlias

import pandas as pd

from empirics.reading import binary
from empirics.reading.containers import existing_file, read_path
from empirics.reading.header import name_key
from empirics.reading.options import AUTOMATIC, ReadOptions
from empirics.reading.selecting import Selection
from empirics.reading.table import Table
from empirics.reading.tidying import without_totals
from stockout import InputError

__all__ = ["Source", "Sources", "each_source", "existing_file", "read_chunks", "read_table"]

Source: TypeAlias = str | os.PathLike[str] | pd.DataFrame | Table
Sources: TypeAlias = Source | Iterable[Source]
Columns = Collection[str] | Callable[[str], bool] | None


def _chunks(
    source: Source, options: ReadOptions, columns: Columns, selection: Selection
) -> Iterator[Table]:
    """A DataFrame is one chunk."""
    if isinstance(source, pd.DataFrame):
        source = without_totals(Table.from_frame(source, options))
    is_listed = columns is None or callable(columns)
    test = columns if is_listed else set(map(name_key, columns)).__contains__  # type: ignore[arg-type]
    wanted = (lambda key: key in selection.columns or test(key)) if callable(test) else None
    read, kept = 0, 0
    for table in [source] if isinstance(source, Table) else read_path(source, options, wanted):
        chosen = selection.apply(table)
        read, kept = read + len(table), kept + len(chosen)
        yield chosen
    if read and not kept:
        selection.refuse_no_rows()
    if not read and not isinstance(source, Table):
        raise InputError(f"{source} has column names but no rows; give a table with data")


def read_chunks(
    source: Source, options: ReadOptions = AUTOMATIC, *, columns: Columns = None
) -> Iterator[Table]:
    """Read a table some hundred thousand rows at a time.

    Parameters
    ----------
    source, options, columns
        As for `read_table`.

    Yields
    ------
    Table
        The next rows. Each sheet, and each file of a folder, starts a new chunk.
    """
    selection = Selection(options)
    for table in _chunks(source, options, columns, selection):
        selection.check()
        for first in range(0, max(len(table), 1), binary.CHUNK_ROWS):
            chunk = table.take(slice(first, first + binary.CHUNK_ROWS))
            yield dataclasses.replace(chunk, skipped=Counter()) if first else chunk


def read_table(
    source: Source, options: ReadOptions = AUTOMATIC, *, columns: Columns = None
) -> Table:
    """Read a table, whatever its format, compression, encoding and spelling of numbers.

    Parameters
    ----------
    source : path or DataFrame
        Delimited text, a workbook, a Parquet file or folder, or a Stata, R, SAS or SPSS file.
    options : ReadOptions, default detected
        What the file does not say of itself, and which rows to take.
    columns : collection of str or callable, default all
        Saves time and memory: the names that may be needed, or a test of a name in lower case
        without spaces and underscores.

    Returns
    -------
    Table
        The cells as the file holds them, and a count of the rows that held no data.

    Examples
    --------
    >>> import pandas as pd
    >>> from empirics import ReadOptions, read_table
    >>> prices = pd.DataFrame({"shop": ["A", "B", "B"], "price": ["1,50", "2,25", "-9"]})
    >>> read_table(prices, ReadOptions(where={"shop": "b"}, missing=["-9"])).numbers("price")
    array([2.25,  nan])
    """
    return read_tables([source], options, columns)[0]


def read_tables(
    sources: Sources, options: ReadOptions, columns: Columns = None, *, must_match: bool = True
) -> list[Table]:
    """Whole tables. A condition applies to those that have its column; one must, by default."""
    selection = Selection(options)
    tables = [
        _joined(list(_chunks(one, options, columns, selection))) for one in each_source(sources)
    ]
    if must_match:
        selection.check()
    return tables


def _joined(chunks: list[Table]) -> Table:
    if len(chunks) == 1:
        return chunks[0]
    frames, name = [chunk.frame for chunk in chunks], chunks[0].name
    if any(chunk.name != name for chunk in chunks):  # sheets, or a folder's files
        name = name.rpartition(", sheet ")[0] or os.path.commonpath([c.name for c in chunks])
        spelled = {name_key(column): column for frame in frames[::-1] for column in frame}
        frames = [
            chunk.frame.rename(columns=lambda column: spelled[name_key(column)]).set_axis(
                chunk.frame.index.astype(str) + f" of {chunk.name[len(name) + 1 :].strip()}"
            )
            for chunk in chunks
        ]
    if any(not frame.dtypes.equals(frames[0].dtypes) for frame in frames):
        # A whole number beside a float, or beside a gap, would be rounded.
        frames = [f.astype({n: "Int64" for n, c in f.items() if c.dtype == "i8"}) for f in frames]
    header = list(dict.fromkeys(column for chunk in chunks for column in chunk.header))
    skipped: Counter[str] = sum((chunk.skipped for chunk in chunks), Counter())
    whole = {"frame": pd.concat(frames), "name": name, "header": header, "skipped": skipped}
    return dataclasses.replace(chunks[0], **whole)


def each_source(sources: Sources) -> Iterator[Source]:
    """One source or several, in turn."""
    if isinstance(sources, str | os.PathLike | pd.DataFrame | Table):
        yield sources
    elif isinstance(sources, Iterable):
        yield from sources
    else:
        raise InputError(f"expected a file's path or a DataFrame, not {type(sources).__name__}")
