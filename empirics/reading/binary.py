"""Read Parquet, Stata, R, SAS and SPSS files. Rows count from 1; labelled variables give codes."""

import gc
import io
import shutil
import tempfile
import warnings
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping
from contextlib import ExitStack
from pathlib import Path
from typing import IO, Any

import numpy as np
import pandas as pd
import pyarrow as pa

from empirics.argument_names import read_option
from empirics.reading import header
from empirics.reading.damage import checked, library, reporting_damage
from empirics.reading.options import Dialect, ReadOptions
from empirics.reading.table import Table
from stockout import InputError

CHUNK_ROWS = 2**19


def _numbered(
    frames: Iterable[pd.DataFrame],
    name: str,
    names: list[str],
    options: ReadOptions,
    value_labels: Mapping[str, Mapping[Any, str]] | None = None,
) -> Iterator[Table]:
    row, dialect = 1, Dialect(value_labels=value_labels or {})
    for frame in frames:
        frame.index, row = pd.RangeIndex(row, row + len(frame)), row + len(frame)
        frame.columns = header.column_names(frame.columns)
        yield Table(frame, name, header.column_names(names), Counter(), options, dialect)


def _whole(
    frame: pd.DataFrame, name: str, options: ReadOptions, wanted: header.Wanted, labels: Any = None
) -> Iterator[Table]:
    names = list(map(str, frame.columns))
    frame = frame.iloc[:, header.chosen(names, wanted)] if names else frame
    chunks = (frame.iloc[row : row + CHUNK_ROWS] for row in range(0, len(frame), CHUNK_ROWS))
    return _numbered(chunks, name, names, options, labels)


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
    return _numbered(frames, name, [*stored, *keys], options)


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
        yield from _numbered(frames, name, names, options, labels)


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
    return _numbered([frame], name, names, options, about.variable_value_labels)


def _r_series(values: Any, attributes: Mapping[str, Any]) -> pd.DataFrame:
    """R's `ts` has its dates as a start and a frequency."""
    start, _, frequency = attributes["tsp"]
    frame = pd.DataFrame(np.asarray(values))
    frame.columns = (attributes.get("dimnames") or [None, None])[1] if frame.shape[1] > 1 else ["x"]
    return frame.assign(date=start + np.arange(len(frame)) / frequency)


def _r_long_integers(values: Any, _: Any) -> Any:
    numbers = np.ma.getdata(values).view(np.int64)
    return pd.arrays.IntegerArray(numbers, numbers == np.iinfo(np.int64).min)


def _r_times(values: Any, attributes: Mapping[str, Any]) -> Any:
    times = pd.to_datetime(np.ma.filled(values.astype(float), np.nan), unit="s", utc=True)
    return times.tz_convert(next(iter(attributes.get("tzone", ())), "") or "UTC").tz_localize(None)


def read_r(
    stream: IO[bytes], name: str, options: ReadOptions, wanted: header.Wanted
) -> Iterator[Table]:
    """The table in an .rds or .rda file: the only one, or the stated member."""
    rdata = library("rdata", name, "an R data file")
    classes = {
        **rdata.conversion.DEFAULT_CLASS_MAP,
        "Date": lambda days, _: _r_times(days * 86400.0, {}),
        "POSIXct": _r_times,
        "integer64": _r_long_integers,
        "ts": _r_series,
    }
    with reporting_damage(name), warnings.catch_warnings(), ExitStack() as stack:
        if gc.isenabled():  # rdata makes an object of every cell of text
            gc.disable()
            stack.callback(gc.enable)
        warnings.filterwarnings("ignore", module="rdata")  # about classes that it reads as plainer
        content = stream.read()
        parsed = rdata.parser.parse_data(content, extension=".rda" if content[0] == 82 else ".rds")
        found = rdata.conversion.convert(parsed, classes, default_encoding=options.encoding)
    objects = found if isinstance(found, dict) else {options.member: found}
    tables = {key: item for key, item in objects.items() if isinstance(item, pd.DataFrame)}
    chosen = [table for key, table in tables.items() if options.member in (None, key)]
    if len(chosen) != 1:
        holds = f"the tables {', '.join(map(str, tables))}" if tables else "no data frame"
        raise InputError(f"{name} holds {holds}; choose one with {read_option('member')}")
    return _whole(chosen[0], name, options, wanted)
