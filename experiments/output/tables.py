"""Write tables to disk, and read back the ones a run folder holds."""

import os
import re
import secrets
from collections.abc import Iterable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import Any

import pandas as pd

from stockout import InputError

_MAX_CSV_CELLS = 1_000_000
# A spreadsheet runs text that starts with one of these as a formula; an apostrophe prevents it.
_FORMULA = re.compile(r"^(?=[=+\-@\t\r'])")


def sync_file(path: Path) -> None:
    """Wait until a file is on the disk, so that a power cut after a rename cannot empty it."""
    with path.open("r+b") as file:
        os.fsync(file.fileno())


def sync_folder(path: Path) -> None:
    """Wait until a folder's list of names is on the disk, where the system offers that."""
    with suppress(OSError):
        descriptor = os.open(path, os.O_RDONLY)
        try:
            os.fsync(descriptor)
        finally:
            os.close(descriptor)


def locked_file(path: Path) -> str:
    """What to say of a file that cannot be replaced."""
    return f"{path} is open in another program, such as Excel, or is protected; close it"


@contextmanager
def atomic(path: Path) -> Iterator[Path]:
    """Yield a scratch path that takes the place of `path` only if the block finishes."""
    scratch = path.with_name(f".{path.name[:100]}.{secrets.token_hex(4)}.part")
    try:
        yield scratch
        sync_file(scratch)
        try:
            scratch.replace(path)
        except PermissionError:
            raise InputError(locked_file(path)) from None
    finally:
        scratch.unlink(missing_ok=True)


def _is_text(column: pd.Series) -> bool:
    return column.dtype.kind not in "biufMm"


def _defuse(table: pd.DataFrame) -> pd.DataFrame:
    def text(value: Any) -> Any:
        return _FORMULA.sub("'", value) if isinstance(value, str) else value

    changed = table.copy(deep=False)
    for name, column in table.items():
        if _is_text(column):
            codes, distinct = pd.factorize(column)  # a panel repeats a few labels many times
            if any(text(value) != value for value in distinct):
                safe = pd.Series([*map(text, distinct), None], dtype=object)
                changed[name] = safe.to_numpy()[codes]
    return changed.rename(columns=text)


def _storable(column: pd.Series) -> pd.Series:
    """Give a column of Python objects or categories one type that both formats keep."""
    if isinstance(column.dtype, pd.CategoricalDtype):
        column = column.astype(object).infer_objects()
    if column.dtype != object:
        return column
    kind = pd.api.types.infer_dtype(column, skipna=True)
    if kind == "boolean":
        return column.astype("boolean")
    if kind in ("integer", "floating", "mixed-integer-float"):
        return pd.to_numeric(column)
    return column.map(str, na_action="ignore")


def store_table(table: pd.DataFrame, folder: Path, name: str) -> dict[str, Any]:
    """Write `tables/<name>` as CSV, or as Parquet when large; return its entry in `run.json`."""
    (folder / "tables").mkdir(exist_ok=True)
    table = table.infer_objects().reset_index(drop=True)
    table = pd.DataFrame({str(key): _storable(column) for key, column in table.items()})
    file = f"tables/{name}.{'parquet' if table.size > _MAX_CSV_CELLS else 'csv'}"
    if file.endswith(".csv"):
        # With these line ends, a cell that holds either character is quoted.
        _defuse(table).to_csv(folder / file, index=False, errors="replace", lineterminator="\r\n")
    else:
        table.to_parquet(folder / file, index=False)
    types = {key: "text" if _is_text(item) else str(item.dtype) for key, item in table.items()}
    return {"file": file, "rows": len(table), "columns": types}


def load_table(folder: Path, entry: dict[str, Any]) -> pd.DataFrame:
    """Read what `store_table` wrote, with its column types; a `ValueError` if it has changed."""
    path, types = folder / entry["file"], entry["columns"]
    if not types:
        return pd.DataFrame()
    table = pd.read_parquet(path) if path.suffix == ".parquet" else _read_csv(path, types)
    if len(table) != entry.get("rows", len(table)):
        raise ValueError(f"{entry['file']} has {len(table):,} of its {entry['rows']:,} rows")
    return table


def _read_csv(path: Path, types: dict[str, str]) -> pd.DataFrame:
    if not path.read_bytes().endswith(b"\n"):
        raise ValueError(f"{path.name} is cut short")
    # Floats are read as text too, because older pandas parses some of them one bit off.
    parsed = {name: kind for name, kind in types.items() if re.match("(?i)float|date|time", kind)}
    table = pd.read_csv(
        path,
        dtype={
            place: object if kind == "text" or name in parsed else kind
            for place, (name, kind) in enumerate(types.items())
        },
        index_col=False,
        keep_default_na=False,
        na_values=[""],
        skip_blank_lines=False,
    )
    found = [name.removeprefix("'") for name in table.columns]
    if len(found) != len(types) or any(b and a != b for a, b in zip(found, types, strict=True)):
        raise ValueError(f"{path.name} does not have the columns that were stored")
    table.columns = list(types)
    for name, kind in types.items():
        if kind == "text":
            table[name] = table[name].map(lambda text: text.removeprefix("'"), na_action="ignore")
        elif kind.startswith("datetime"):
            table[name] = pd.to_datetime(table[name], format="ISO8601", utc="," in kind)
        elif kind.lower().startswith("float"):
            table[name] = table[name].to_numpy(float)
    return table.astype(parsed)


def check_panel_path(path: Path) -> None:
    """Refuse a panel file that `write_panel` could not write."""
    if not path.name.lower().endswith((".parquet", ".csv", ".csv.gz")):
        raise InputError(f"{path}: a panel file must end in .parquet, .csv or .csv.gz")
    parent = next(folder for folder in path.absolute().parents if folder.exists())
    if path.is_dir() or not parent.is_dir() or not os.access(parent, os.W_OK):
        raise InputError(f"{path}: cannot write a file there; choose another path for the panel")


def write_panel(chunks: Iterable[pd.DataFrame], path: Path) -> int:
    """Stream chunks with the same columns into one file, and return the number of rows."""
    import pyarrow as pa
    import pyarrow.csv
    import pyarrow.parquet

    path.parent.mkdir(parents=True, exist_ok=True)
    rows, writer, suffix = 0, None, path.suffix.lower()
    with atomic(path) as scratch, ExitStack() as stack:
        sink = stack.enter_context(pa.output_stream(scratch, "gzip" if suffix == ".gz" else None))
        for chunk in chunks:
            frame = chunk if suffix == ".parquet" else _defuse(chunk)
            table = pa.Table.from_pandas(frame, preserve_index=False)
            if writer is None:
                kind = pa.parquet.ParquetWriter if suffix == ".parquet" else pa.csv.CSVWriter
                schema = table.schema
                writer = stack.enter_context(kind(sink, schema))
            writer.write_table(table if table.schema == schema else table.cast(schema))
            rows += len(chunk)
    return rows
