"""Keep arrays in memory up to a limit, and in a temporary file beyond it."""

import tempfile
from collections.abc import Callable, Sequence
from contextlib import ExitStack
from functools import cached_property
from typing import IO

import numpy as np

from stockout import StockoutError
from stockout.memory import available_memory

MEMORY_BYTES = 2**29
Ticket = Callable[[], Sequence[np.ndarray]]
"""Call it to get the arrays back."""


class Shelf(ExitStack):
    """A context whose file, if it ever needs one, has no name and vanishes with it."""

    def __init__(self) -> None:
        super().__init__()
        self._room = min(MEMORY_BYTES, available_memory() // 8)

    @cached_property
    def _file(self) -> IO[bytes]:
        return self.enter_context(tempfile.TemporaryFile())

    def put(self, arrays: Sequence[np.ndarray]) -> Ticket:
        """Store contiguous one-dimensional arrays."""
        self._room -= sum(array.nbytes for array in arrays)
        if self._room >= 0:
            return lambda: arrays
        try:
            start = self._file.seek(0, 2)
            self._file.writelines(array.data for array in arrays)
            self._file.flush()
        except OSError as error:
            raise StockoutError(
                f"cannot set rows aside in {tempfile.gettempdir()}: {error.strerror}; "
                "point TMPDIR to a disk with 50 bytes free for each row"
            ) from None
        shapes = [(array.dtype, array.nbytes) for array in arrays]

        def load() -> list[np.ndarray]:
            self._file.seek(start)
            return [np.frombuffer(bytearray(self._file.read(size)), kind) for kind, size in shapes]

        return load
