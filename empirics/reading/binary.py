"""Read Parquet, Stata, SAS and SPSS files. Rows count from 1; labelled variables give codes."""

import io
import shutil
import tempfile
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping
from pathlib import Path
from typing import IO, Any

import pandas as pd
import pyarrow as pa

from empirics.reading import header
from empirics.reading.damage import checked, library, reporting_damage
from empirics.reading.options import Dialect, ReadOptions
from empirics.reading.table import Table

CHUNK_ROWS = 2**19


def numbered(
    frames: Iterable[pd.DataFrame],
    name: str,
    names: list[str],
    options: ReadOptions,
    value_labels: Mapping[str, Mapping[Any, str]] | None = None,
) -> Iterator[Table]:
    """Frames as tables whose rows count from 1."""
    row, dialect = 1, Dialect(value_labels=value_labels or {})
    for frame in frames:
        frame.index, row = pd.RangeIndex(row, row + len(frame)), row + len(frame)
        frame.columns = header.column_names(frame.columns)
        yield Table(frame, name, header.column_names(names), Counter(), options, dialect)


def _exact_frame(batch: pa.RecordBatch) -> pd.DataFrame:
    """Whole numbers beside nulls stay whole; pandas would round them to floats."""
    frame = batch.to_pandas(ignore_metadata=True, split_blocks=True)
    for place, column in enumerate(batch.columns):
        if column.null_count and pa.types.is_integer(column.type):
            frame.isetitem(place, pd.arrays.ArrowExtensionArray(column))
    return frame


def read_parquet(
    stream: IO[bytes],
    name: str,
    options: ReadOptions,
    wanted: header.Wanted,
    keys: Mapping[str, str | None] | None = None,
) -> Iterator[Table]:
    """Chunks of typed columns. `keys` are the columns that a partition has in its path."""
    import pyarrow.parquet

    pa.array(pd.array([], dtype="period[Q]"))  # makes pandas register its type for periods
    with reporting_damage(name):
        file = pyarrow.parquet.ParquetFile(stream, pre_buffer=False, buffer_size=2**20)
        stored = file.schema_arrow.names
    keys = {key: value for key, value in (keys or {}).items() if key not in stored}
    columns = [stored[place] for place in header.chosen(stored, wanted)] if stored else []
    batches = file.iter_batches(CHUNK_ROWS, columns=columns, use_threads=False)
    frames = (frame.assign(**keys) for frame in checked(map(_exact_frame, batches), name))
    return numbered(frames, name, [*stored, *keys], options)


def read_stata(
    stream: IO[bytes], name: str, options: ReadOptions, wanted: header.Wanted
) -> Iterator[Table]:
    """Chunks of typed columns."""
    with reporting_damage(name), pd.read_stata(stream, iterator=True) as about:
        names, sets = list(about.variable_labels()), about.value_labels()
        own = dict(zip(names, getattr(about, "_lbllist", names), strict=True))
    labels = {column: sets[own[column]] for column in names if own[column] in sets}
    columns = [names[place] for place in header.chosen(names, wanted)]
    stream.seek(0)
    rows = max(8 * CHUNK_ROWS // max(len(names), 1), 1)
    with pd.read_stata(stream, convert_categoricals=False, chunksize=rows) as reader:
        frames = (frame[columns] for frame in checked(reader, name) if len(frame))
        yield from numbered(frames, name, names, options, labels)


def read_sas_or_spss(
    kind: str, stream: IO[bytes], name: str, options: ReadOptions, wanted: header.Wanted
) -> Iterator[Table]:
    """`kind` is "sav", "sas7bdat" or "xport". SPSS's user-defined missing values are missing."""
    pyreadstat = library("pyreadstat", name, "an SPSS file" if kind == "sav" else "a SAS file")
    read = getattr(pyreadstat, f"read_{kind}")
    with tempfile.TemporaryDirectory() as folder:
        path = getattr(stream, "name", None) if type(stream) is io.BufferedReader else None
        if not isinstance(path, str):  # inside an archive
            with Path(path := f"{folder}/table").open("wb") as copy:
                shutil.copyfileobj(stream, copy)
        with reporting_damage(name):
            names = read(path, metadataonly=True, encoding=options.encoding)[1].column_names
        columns = [names[place] for place in header.chosen(names, wanted)]
        with reporting_damage(name):
            frame, about = read(path, usecols=columns, encoding=options.encoding)
    return numbered([frame], name, names, options, about.variable_value_labels)
