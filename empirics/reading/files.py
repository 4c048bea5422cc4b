"""Open a file by what it holds, whatever it is called."""

import bz2
import dataclasses
import gzip
import lzma
import os
import re
import struct
import zipfile
import zlib
from collections import Counter
from collections.abc import Callable, Collection, Iterable, Iterator
from contextlib import ExitStack
from pathlib import Path, PurePosixPath
from typing import IO, Any, TypeAlias

import pandas as pd
import pyarrow as pa

from empirics.reading import binary, header
from empirics.reading.delimited import read_delimited
from empirics.reading.options import AUTOMATIC, ReadOptions
from empirics.reading.table import Table
from stockout import InputError

Source: TypeAlias = str | os.PathLike[str] | pd.DataFrame | Table
Sources: TypeAlias = Source | Iterable[Source]
Columns = Collection[str] | Callable[[str], bool] | None

_COMPRESSED: dict[bytes, Any] = {b"\x1f\x8b": gzip.open, b"BZh9": bz2.open, b"\xfd7zXZ": lzma.open}
_TABLES = {".csv", ".tsv", ".tab", ".dat", ".parquet", ".dta", ".xlsx", ".gz"}
_STATA = re.compile(rb"<stata_dta>|[\x66-\x73][\x01\x02]\x01")
# The libraries underneath report a damaged file in all these ways.
_DAMAGE = (OSError, EOFError, ValueError, LookupError, SyntaxError, RuntimeError, struct.error)
_DAMAGE_TOO = (zipfile.BadZipFile, zlib.error, lzma.LZMAError, pa.ArrowException, OverflowError)


def existing_file(path: str | os.PathLike[str]) -> Path:
    """`path`, if it is a file that can be read more than once."""
    if not isinstance(path, str | os.PathLike):
        raise InputError(f"expected a file's path or a DataFrame, not {type(path).__name__}")
    file = Path(os.path.expanduser(path))  # noqa: PTH111 (Path's own raises for an unknown user)
    if not os.path.exists(file):  # noqa: PTH110 (Path's own raises for too long a name)
        raise InputError(f"{path}: there is no such file; check the path")
    if not file.is_file():
        kind = "a folder; name the files in it" if file.is_dir() else "a pipe; save it to a file"
        raise InputError(f"{path} is {kind}")
    if not os.access(file, os.R_OK):
        raise InputError(f"{path}: you have no permission to read it")
    return file


def _member(archive: zipfile.ZipFile, name: str, stated: str | None) -> str:
    """The stated file, or the only table. Agencies pack notes and programs beside their data."""
    paths = {item: PurePosixPath(item.lower()) for item in archive.namelist() if item[-1] != "/"}
    paths = {item: path for item, path in paths.items() if not path.name.startswith(".")}
    if stated is not None:
        found = [item for item, path in paths.items() if stated.lower() in (str(path), path.name)]
    else:
        found = [item for item, path in paths.items() if path.suffix in _TABLES]
        found = found or [item for item, path in paths.items() if path.suffix == ".txt"]
        found = found or list(paths)
    if len(found) != 1:
        holds = ", ".join(list(paths)[:20]) or "nothing"
        raise InputError(f"{name} holds {holds}; choose one table with --member")
    return found[0]


def _read_stream(
    stream: IO[bytes], name: str, options: ReadOptions, wanted: header.Wanted, stack: ExitStack
) -> Iterator[Table]:
    for _ in range(4):  # wrappers inside wrappers
        start = stream.read(16)
        stream.seek(0)
        if opener := next((f for mark, f in _COMPRESSED.items() if start.startswith(mark)), None):
            stream = stack.enter_context(opener(stream))
        elif start.startswith((b"PK\x03\x04", b"PK\x05\x06")):
            archive = stack.enter_context(zipfile.ZipFile(stream))
            if "xl/workbook.xml" in archive.namelist():
                return binary.read_excel(stream, name, options, wanted)
            if {"mimetype", "[Content_Types].xml"} & set(archive.namelist()):
                raise InputError(f"{name} is not an .xlsx workbook; save it as one, or as CSV")
            stream = stack.enter_context(archive.open(_member(archive, name, options.member)))
        elif start.startswith(b"\xd0\xcf\x11\xe0"):
            raise InputError(f"{name} is an old or locked workbook; save it as .xlsx or as CSV")
        elif start.startswith(b"PAR1"):
            return binary.read_parquet(stream, name, options, wanted)
        elif _STATA.match(start):
            return binary.read_stata(stream, name, options, wanted)
        else:
            return read_delimited(stream, name, options, wanted)
    raise InputError(f"{name} is packed many times over; unpack it first")


def _read_file(path: Any, options: ReadOptions, wanted: header.Wanted) -> Iterator[Table]:
    file, rows = existing_file(path), 0
    try:
        with ExitStack() as stack:
            stream = stack.enter_context(file.open("rb"))
            for table in _read_stream(stream, str(path), options, wanted, stack):
                rows += len(table)
                yield table
    except (InputError, MemoryError):
        raise
    except (*_DAMAGE, *_DAMAGE_TOO) as error:
        raise InputError(
            f"{path} is damaged or cut short ({str(error)[:200]}); save or download it again"
        ) from None
    if not rows:
        raise InputError(f"{path} has column names but no rows; give a table with data")


def read_chunks(
    source: Source, options: ReadOptions = AUTOMATIC, *, columns: Columns = None
) -> Iterator[Table]:
    """A file or a DataFrame, some hundred thousand rows at a time. See `read_table`."""
    if isinstance(source, pd.DataFrame | Table):
        table = read_table(source, options)
        for first in range(0, max(len(table), 1), binary.CHUNK_ROWS):
            frame = table.frame.iloc[first : first + binary.CHUNK_ROWS]
            skipped = Counter() if first else table.skipped
            yield dataclasses.replace(table, frame=frame, skipped=skipped)
    elif columns is None or callable(columns):
        yield from _read_file(source, options, columns)
    else:
        yield from _read_file(source, options, set(map(header.name_key, columns)).__contains__)


def read_table(
    source: Source, options: ReadOptions = AUTOMATIC, *, columns: Columns = None
) -> Table:
    """Read a CSV, TSV, Parquet, Stata or Excel file, compressed or not; or wrap a DataFrame.

    `columns` saves time and memory: it holds the names that may be needed, or is a test of a name
    in lower case without spaces and underscores.
    """
    if isinstance(source, Table):
        return source
    if isinstance(source, pd.DataFrame):
        return Table.from_frame(source, options)
    chunks = list(read_chunks(source, options, columns=columns))
    frame = pd.concat([chunk.frame for chunk in chunks])
    skipped: Counter[str] = sum((chunk.skipped for chunk in chunks), Counter())
    return dataclasses.replace(chunks[0], frame=frame, skipped=skipped)


def each_source(sources: Sources) -> Iterator[Source]:
    """One source or several, in turn."""
    if isinstance(sources, str | os.PathLike | pd.DataFrame | Table):
        yield sources
    elif isinstance(sources, Iterable):
        yield from sources
    else:
        raise InputError(f"expected a file's path or a DataFrame, not {type(sources).__name__}")
