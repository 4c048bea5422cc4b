"""Open a file by what it holds, whatever it is called; unpack archives and Parquet folders."""

import bz2
import gzip
import lzma
import os
import re
import tarfile
import zipfile
import zlib
from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack
from functools import partial
from pathlib import Path, PurePosixPath
from typing import IO, Any
from urllib.parse import unquote

from empirics.argument_names import read_option
from empirics.reading import binary, r_data, workbooks
from empirics.reading.damage import reporting_damage
from empirics.reading.delimited import read_delimited
from empirics.reading.header import Wanted
from empirics.reading.options import ReadOptions
from empirics.reading.table import Table
from stockout import InputError

# By a pattern of their first bytes.
_COMPRESSED: dict[bytes, Any] = {
    rb"\x1f\x8b": gzip.open,
    rb"BZh[1-9](1AY&SY|\x17rE8P)": bz2.open,
    rb"\xfd7zXZ": lzma.open,
}
_READERS: dict[bytes, Callable[..., Iterable[Table]]] = {
    rb"PAR1": binary.read_parquet,
    rb"<stata_dta>|[\x66-\x73][\x01\x02]\x01": binary.read_stata,
    rb"\xd0\xcf\x11\xe0": workbooks.read_other_workbook,
    rb"RD[ABX][23]\r?\n|X\n\0\0\0|B\n[\2\3]\0|A\n[23]\n\d{6}\n": r_data.read_r,
    rb"\$FL[23]": partial(binary.read_sas_or_spss, "sav"),
    rb"\0{12}\xc2\xea\x81\x60": partial(binary.read_sas_or_spss, "sas7bdat"),
    rb"HEADER RECORD\*{7}LIB": partial(binary.read_sas_or_spss, "xport"),
}
_TABLES = re.compile(
    r"\.([ct]sv|tab|dat|parquet|dta|xls[xmb]?|ods|rd[as]|rdata|z?sav|sas7bdat|xpt|gz|bz2|xz)"
)
_PART = re.compile(r"(part|data)[-_.]\d+\b")  # as Spark, Arrow, Dask and DuckDB name them
_BROKEN_STREAM = (
    OSError,
    EOFError,
    zipfile.BadZipFile,
    tarfile.TarError,
    zlib.error,
    lzma.LZMAError,
)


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


def parquet_parts(path: Any) -> dict[PurePosixPath, Path]:
    """A Parquet folder's files, by their paths within it; nothing if `path` is no folder."""
    folder = os.path.expanduser(path) if isinstance(path, str | os.PathLike) else ""  # noqa: PTH111
    if not os.path.isdir(folder):  # noqa: PTH112
        return {}
    if Path(folder, "_delta_log").exists():
        raise InputError(f"{path} is a Delta table, which keeps deleted rows; export it first")
    parts = {}
    for file in sorted(Path(folder).rglob("*")):
        inner = PurePosixPath(file.relative_to(folder).as_posix())
        if file.is_file() and not any(part[0] in "._" for part in inner.parts):
            with existing_file(file).open("rb") as stream:
                if stream.read(4) == b"PAR1" or file.suffix == ".parquet":
                    parts[inner] = file
                elif _TABLES.fullmatch(file.suffix.lower()):
                    raise InputError(
                        f"{path} is a folder, and not of Parquet alone; name its files"
                    )
    return parts


def _member(members: Iterable[str], name: str, stated: str | None) -> str:
    """The stated file, or the only table. Agencies pack notes and programs beside their data."""
    paths = {item: PurePosixPath(item.lower()) for item in members if item[-1] != "/"}
    paths = {item: path for item, path in paths.items() if not path.name.startswith(".")}
    if stated is not None:
        found = [item for item, path in paths.items() if stated.lower() in (str(path), path.name)]
    else:
        found = [item for item, path in paths.items() if _TABLES.fullmatch(path.suffix)]
        found = [item for item in found if "metadata" not in paths[item].name] or found
        found = found or [item for item, path in paths.items() if path.suffix == ".txt"]
        found = found or list(paths)
    if len(found) != 1:
        holds = ", ".join(list(paths)[:20]) or "nothing"
        raise InputError(
            f"{name} holds {holds}; choose one table with {read_option('member')}, or, if they "
            "are parts of one table, unpack them and name them all"
        )
    return found[0]


def _packed_parts(members: Iterable[str], name: str, stated: str | None) -> list[str]:
    """The files of a packed Parquet folder, known by its keys or by its writer's names."""
    paths = {item: PurePosixPath(item) for item in sorted(members) if item[-1] != "/"}
    if stated is None and any("_delta_log" in path.parts for path in paths.values()):
        raise InputError(f"{name} is a Delta table, which keeps deleted rows; export it first")
    tables = {
        item: path
        for item, path in paths.items()
        if _TABLES.fullmatch(path.suffix) and not any(part[0] in "._" for part in path.parts)
    }
    folders = {re.sub(r"[^/]*=.*", "", f"{path.parent}/") or "./" for path in tables.values()}
    are_parts = all(
        path.suffix == ".parquet" and ("=" in str(path.parent) or _PART.match(path.name))
        for path in tables.values()
    )
    return list(tables) if are_parts and len(folders) == 1 and stated is None else []


def _read_parts(
    parts: Iterable[tuple[PurePosixPath, Any]], name: str, options: ReadOptions, wanted: Wanted
) -> Iterator[Table]:
    """Each part is a path within the folder, which may hold its keys, and its open stream."""
    for inner, opened in parts:
        pairs = (unquote(part).partition("=") for part in inner.parent.parts if "=" in part)
        keys = {key: None if text.startswith("__HIVE_DEFAULT") else text for key, _, text in pairs}
        with opened as stream:
            yield from binary.read_parquet(stream, str(Path(name, inner)), options, wanted, keys)


def _read_stream(
    stream: Any, name: str, options: ReadOptions, wanted: Wanted, stack: ExitStack
) -> Iterable[Table]:
    for _ in range(5):  # wrappers inside wrappers
        start = stream.read(265)
        stream.seek(0)
        if opener := next((f for mark, f in _COMPRESSED.items() if re.match(mark, start)), None):
            stream = stack.enter_context(opener(stream))
        elif start[257:263] in (b"ustar\0", b"ustar "):
            tar = stack.enter_context(tarfile.open(fileobj=stream, mode="r:"))  # noqa: SIM115
            files = [item.name for item in tar if item.isfile()]
            if parts := _packed_parts(files, name, options.member):
                opened = ((PurePosixPath(part), tar.extractfile(part)) for part in parts)
                return _read_parts(opened, name, options, wanted)
            stream = tar.extractfile(_member(files, name, options.member))
        elif start.startswith((b"PK\x03\x04", b"PK\x05\x06")):
            archive = stack.enter_context(zipfile.ZipFile(stream))
            members = archive.namelist()
            if "xl/workbook.xml" in members:
                return workbooks.read_xlsx(stream, name, options, wanted)
            is_ods = "mimetype" in members and b"opendocument.spreadsheet" in archive.read(
                "mimetype"
            )
            if is_ods or "xl/workbook.bin" in members:
                stream.seek(0)
                return workbooks.read_other_workbook(stream, name, options, wanted)
            if {"mimetype", "[Content_Types].xml"} & set(members):
                raise InputError(f"{name} is a document, not a workbook; save its table as CSV")
            if parts := _packed_parts(members, name, options.member):
                opened = ((PurePosixPath(part), _unzipped(archive, part, name)) for part in parts)
                return _read_parts(opened, name, options, wanted)
            stream = stack.enter_context(
                _unzipped(archive, _member(members, name, options.member), name)
            )
        else:
            readers = (read for mark, read in _READERS.items() if re.match(mark, start))
            return next(readers, read_delimited)(stream, name, options, wanted)
    raise InputError(f"{name} is packed many times over; unpack it first")


def _unzipped(archive: zipfile.ZipFile, member: str, name: str) -> IO[bytes]:
    try:
        return archive.open(member)
    except RuntimeError as error:  # a password, or a method that Python lacks
        raise InputError(f"{name} cannot be unpacked here ({error}); unpack it first") from None


def read_path(path: Any, options: ReadOptions, wanted: Wanted) -> Iterator[Table]:
    """The chunks of a file, or of each file in a Parquet folder."""
    if parts := parquet_parts(path):
        opened = ((inner, file.open("rb")) for inner, file in parts.items())
        yield from _read_parts(opened, str(path), options, wanted)
    else:
        with reporting_damage(str(path), _BROKEN_STREAM), ExitStack() as stack:
            stream = stack.enter_context(existing_file(path).open("rb"))
            yield from _read_stream(stream, str(path), options, wanted, stack)
