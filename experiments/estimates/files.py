"""Input data as part of a run's identity."""

import hashlib
import os
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import pandas as pd

from empirics.reading import ReadOptions, Source, Table
from empirics.reading.containers import existing_file, parquet_parts
from empirics.reading.files import Sources, each_source
from stockout import InputError
from stockout.options import identity_of


def listed(sources: Sources) -> list[Source]:
    """One source or several, as a list that is not empty."""
    found = list(each_source(sources))
    if not found:
        raise InputError("no data was given; name at least one file")
    return found


def fingerprint(source: Source) -> dict[str, str]:
    """A source's name and the SHA-256 of its content. Moving a file changes neither."""
    if isinstance(source, pd.DataFrame | Table):
        frame = source.frame if isinstance(source, Table) else source
        digest = hashlib.sha256(repr(list(frame.columns)).encode())
        try:
            digest.update(pd.util.hash_pandas_object(frame).to_numpy())
        except TypeError:  # cells that hold lists
            digest.update(pd.util.hash_pandas_object(frame.astype(str)).to_numpy())
        return {"name": "data", "sha256": digest.hexdigest()}
    if parts := parquet_parts(source):
        listing = [(str(inner), fingerprint(file)["sha256"]) for inner, file in parts.items()]
        digest = hashlib.sha256(repr(listing).encode())
        return {"name": Path(source).resolve().name, "sha256": digest.hexdigest()}
    path = existing_file(source)
    with path.open("rb") as file:
        return {"name": path.name, "sha256": hashlib.file_digest(file, "sha256").hexdigest()}


def identify_files(sources: Iterable[Source], reading: ReadOptions) -> dict[str, Any]:
    """The `files` and `reading` entries of a run's inputs."""
    stated = identity_of(reading, omit=tuple(vars(reading)))
    return {"files": [fingerprint(source) for source in sources], "reading": stated}


def label_of(source: Source) -> str:
    """A word for the run folder's name."""
    return Path(source).name.split(".")[0] if isinstance(source, str | os.PathLike) else "data"
