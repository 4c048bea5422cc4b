"""Keep arrays in memory up to a limit, and in a temporary file beyond it."""

import mmap
import os
import tempfile
from collections.abc import Callable, Sequence
from contextlib import ExitStack, suppress
from functools import cached_property
from pathlib import Path
from typing import IO

import numpy as np

from stockout.errors import InputError
from stockout.memory import available_memory

MEMORY_BYTES = 2**29
Loader = Callable[[], Sequence[np.ndarray]]
"""Call it to get the arrays back."""


def _narrowed(array: np.ndarray) -> np.ndarray:
    """The same values in the smallest type that holds them exactly, since the disk is slow."""
    if array.dtype.kind == "i" and len(array):
        largest = max(int(array.max()), -int(array.min()))
        kinds = (kind for kind in ("i1", "i2", "i4") if largest <= np.iinfo(kind).max)
        return array.astype(next(kinds, array.dtype), copy=False)
    if array.dtype == np.float64:
        with np.errstate(all="ignore"):
            single = array.astype(np.float32)
        return single if (single == array).all() else array
    return array


def _packed(array: np.ndarray) -> tuple[memoryview, Callable[[bytes], np.ndarray]]:
    """An array's bytes for the file, and the way back. Compression pays only on long repeats."""
    from pyarrow import Codec

    narrow, codec = _narrowed(array), Codec("lz4_raw")
    kind, narrow_kind, size, start = array.dtype, narrow.dtype, narrow.nbytes, narrow[:4096].data
    repeats = 4 * len(codec.compress(start)) < start.nbytes

    def unpack(data: bytes) -> np.ndarray:
        plain = codec.decompress(data, size) if repeats else data
        return np.frombuffer(plain, narrow_kind).astype(kind)

    return memoryview(codec.compress(narrow.data)) if repeats else narrow.data, unpack


class SpillFile(ExitStack):
    """A context whose file, if it ever needs one, has no name and vanishes with it."""

    def __init__(self, memory_bytes: int | None = None, near: Path | None = None) -> None:
        """The file goes on the disk of `near`, or else in the temporary folder."""
        super().__init__()
        self._room = memory_bytes or min(MEMORY_BYTES, available_memory() // 8)
        self._folder = near and next(place for place in (near, *near.parents) if place.exists())

    @cached_property
    def _file(self) -> IO[bytes]:
        return self.enter_context(tempfile.TemporaryFile(dir=self._folder))

    def put(self, arrays: Sequence[np.ndarray]) -> Loader:
        """Store contiguous one-dimensional arrays."""
        self._room -= sum(array.nbytes for array in arrays)
        if self._room >= 0:
            return lambda: arrays
        stored = [_packed(array) for array in arrays]
        try:
            start = self._file.seek(0, 2)
            self._file.writelines(data for data, _ in stored)
            self._file.flush()
        except OSError as error:
            raise InputError(
                f"cannot set rows aside in {self._folder or tempfile.gettempdir()}: "
                f"{error.strerror}; point TMPDIR to a disk with 50 bytes free for each row"
            ) from None
        parts = [(data.nbytes, unpack) for data, unpack in stored]

        def load() -> list[np.ndarray]:
            self._file.seek(start)
            return [unpack(self._file.read(size)) for size, unpack in parts]

        return load

    def map(self, size: int) -> mmap.mmap | None:
        """An unused file as `size` bytes that outlast the context; None where memory must do."""
        if size > self._room and hasattr(os, "posix_fallocate"):
            with suppress(OSError):
                # Reserved now, because a full disk under a mapping would kill the process.
                os.posix_fallocate(self._file.fileno(), 0, size)
                return mmap.mmap(self._file.fileno(), size)
        return None
