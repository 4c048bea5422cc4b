"""The log of finished work: one self-contained, checksummed line for each result.

Lines are only ever appended, so a crash can tear the last at most, and damage to one line costs
no other. The checksum covers the package version and the folder's name too, which holds the run's
identity and the key of its code, so a line from another run reads as damage.

A line is `CRC-32 BATCH [NUMBER, VALUE, WARNINGS]`. BATCH hashes a name, such as a sweep's point.
VALUE is each statistic's shape and then all values as little-endian doubles in base 64, or a solved
point's results, reason and paths. A resumed run raises the WARNINGS again.
"""

import hashlib
import json
import os
import threading
import warnings
import zlib
from collections.abc import Iterable, Iterator, Sequence
from io import FileIO
from pathlib import Path
from typing import Self

import stockout
from experiments.montecarlo.tasks import Result
from experiments.output.tables import sync_folder

LOG = "records.log"
_SYNC_SECONDS = 1.0


def _key(name: str) -> bytes:
    return hashlib.sha256(name.encode(errors="backslashreplace")).hexdigest()[:16].encode()


class Store:
    """Results with values of JSON's types, kept by name and number in `folder`, if there is one."""

    def __init__(self, folder: Path | None) -> None:
        self._path = folder and folder / LOG
        self._salt = zlib.crc32(f"{stockout.__version__} {folder and folder.name}".encode())
        self._file: FileIO | None = None
        self._closing = threading.Event()
        self._syncer = threading.Thread(target=self._sync_until_closed, daemon=True)
        self._is_dirty, self._failure = False, list[OSError]()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, kind: object, *_: object) -> None:
        if self._file:
            self._closing.set()
            self._syncer.join()
            self._file.close()
            if self._failure and kind is None:
                raise self._explained(self._failure[0])

    def _checksum(self, body: bytes) -> bytes:
        return b"%08x" % zlib.crc32(body, self._salt)

    def read(self, names: Sequence[str]) -> Iterator[tuple[int, Result]]:
        """Every whole record under one of `names`, with the index of its name."""
        if not (self._path and self._path.exists()):
            return
        indexes = {_key(name): index for index, name in enumerate(names)}
        with self._path.open("rb") as file:
            for line in file:
                checksum, body = line[:8], line[9:].rstrip(b"\r\n")
                if (index := indexes.get(body[:16])) is not None and checksum == self._checksum(
                    body
                ):
                    yield index, Result(*json.loads(body[17:]))

    def add(self, name: str, results: Iterable[Result]) -> None:
        """Append records. They survive a kill at once, and a power cut within about a second."""
        if not self._path:
            return
        key = _key(name)
        bodies = (b"%s %s" % (key, json.dumps(r, separators=(",", ":")).encode()) for r in results)
        # The leading line break parts these records from a torn one, or from another writer's.
        rest = b"\n" + b"\n".join(b"%s %s" % (self._checksum(body), body) for body in bodies)
        try:
            if self._failure:
                raise self._failure[0]
            file = self._file or self._open(self._path)
            while rest:
                rest = rest[file.write(rest) :]
        except OSError as error:
            raise self._explained(error) from None
        self._is_dirty = True

    def discard(self, witness: str) -> None:
        """Delete every record, because the one that `witness` names came out differently."""
        if self._path:
            self._path.unlink(missing_ok=True)
        warnings.warn(
            f"nothing stored is reused, because {witness} now gives other numbers: a data file, a "
            "library or the processor has changed, or some random draws ignore the seed",
            stockout.StockoutWarning,
            stacklevel=2,
        )

    def _open(self, path: Path) -> FileIO:
        path.parent.mkdir(parents=True, exist_ok=True)
        file = path.open("ab", buffering=0)
        self._syncer.start()
        self._file = file
        for folder in path.parents[:3]:
            sync_folder(folder)
        return file

    def _sync_until_closed(self) -> None:
        is_last = False
        while not is_last:
            is_last = self._closing.wait(_SYNC_SECONDS)
            if self._file and self._is_dirty:
                self._is_dirty = False
                try:
                    os.fsync(self._file.fileno())
                except OSError as error:
                    self._failure.append(error)

    def _explained(self, error: OSError) -> OSError:
        fix = "finished work is kept, and the same command resumes once the file can grow"
        return OSError(error.errno, f"{error.strerror}; {fix}", str(self._path))
