"""Write tables to disk, and read back the ones a run folder holds."""

import os
import re
from collections.abc import Iterable, Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any

import pandas as pd

from stockout import InputError

_MAX_CSV_CELLS = 1_000_000
# A spreadsheet runs text that starts with one of these as a formula; an apostrophe prevents it.
_FORMULA = re.compile(r"^(?=[=+\-@\t\r'])")


@contextmanager
def atomic(path: Path) -> Iterator[Path]:
    """Yield a scratch path that takes the place of `path` only if the block finishes."""
    scratch = path.with_name(f".{path.name}.{os.getpid()}.part")
    try:
        yield scratch
        scratch.replace(path)
    finally:
        scratch.unlink(missing_ok=True)


def _is_text(column: pd.Series) -> bool:
    return column.dtype.kind not in "biufM"


def _defuse(table: pd.DataFrame) -> pd.DataFrame:
    def text(value: Any) -> Any:
        return _FORMULA.sub("'", value) if isinstance(value, str) else value

    changed = table.copy(deep=False)
    for name, column in table.items():
        if _is_text(column):
            changed[name] = column.map(text)
    return changed.rename(columns=text)


def store_table(table: pd.DataFrame, folder: Path, name: str) -> dict[str, Any]:
    """Write `tables/<name>` as CSV, or as Parquet when large; return its entry in `run.json`."""
    (folder / "tables").mkdir(exist_ok=True)
    table = table.infer_objects().rename(columns=str)
    file = f"tables/{name}.{'parquet' if table.size > _MAX_CSV_CELLS else 'csv'}"
    if file.endswith(".csv"):
        _defuse(table).to_csv(folder / file, index=False, errors="replace")
    else:
        table.to_parquet(folder / file, index=False)
    types = {key: "text" if _is_text(item) else str(item.dtype) for key, item in table.items()}
    return {"file": file, "columns": types}


def load_table(folder: Path, entry: dict[str, Any]) -> pd.DataFrame:
    """Read what `store_table` wrote, with its column types."""
    path, types = folder / entry["file"], entry["columns"]
    if path.suffix == ".parquet":
        return pd.read_parquet(path)
    if not types:
        return pd.DataFrame()
    dates = [name for name, kind in types.items() if kind.startswith("datetime")]
    table = pd.read_csv(
        path,
        header=0,
        names=list(types),
        dtype={n: str if kind == "text" else kind for n, kind in types.items() if n not in dates},
        parse_dates=dates,
        keep_default_na=False,
        na_values=[""],
        float_precision="round_trip",
    )
    for name in (name for name, kind in types.items() if kind == "text"):
        table[name] = table[name].map(lambda text: text.removeprefix("'"), na_action="ignore")
    return table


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
                writer = stack.enter_context(kind(sink, table.schema))
            writer.write_table(table)
            rows += len(chunk)
    return rows
