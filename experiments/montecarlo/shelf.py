"""Room for a batch's samples: in memory, or in a mapped scratch file when they are many."""

import mmap
import os
import tempfile
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np

from stockout.memory import require_memory

MAX_RESIDENT_BYTES = 32 * 2**20


class Shelf(dict[str, np.ndarray]):
    """A dict of arrays. Looking one up lets go of the pages read so far, which stay on disk."""

    mapping: mmap.mmap | None = None

    def release(self) -> None:
        if self.mapping:
            self.mapping.madvise(mmap.MADV_DONTNEED)

    def __getitem__(self, name: str) -> np.ndarray:
        self.release()
        return super().__getitem__(name)

    def __reduce__(self) -> tuple[Any, ...]:
        return dict, (dict(self),)


def _map_scratch(size: int, store: Path | None) -> mmap.mmap | None:
    if size > MAX_RESIDENT_BYTES and hasattr(os, "posix_fallocate"):
        folder = store and next(place for place in (store, *store.parents) if place.exists())
        with suppress(OSError), tempfile.TemporaryFile(dir=folder) as file:
            # Reserved now, because a full disk under a mapping would kill the process.
            os.posix_fallocate(file.fileno(), 0, size)
            return mmap.mmap(file.fileno(), size)
    return None


def new_shelf(count: int, shapes: Mapping[str, list[int]], store: Path | None) -> Shelf:
    """Unfilled arrays for `count` replications. Their file, if any, goes on the disk of `store`."""
    sizes = [count * int(np.prod(shape)) for shape in shapes.values()]
    shelf, total = Shelf(), sum(sizes)
    shelf.mapping = _map_scratch(8 * total, store)
    # Whoever summarises the samples still copies them, one array at a time.
    needed = 8 * (max(sizes) if shelf.mapping else total)
    require_memory(needed, f"keeping {count:,} replications", "ask for fewer")
    values = np.frombuffer(shelf.mapping) if shelf.mapping else np.empty(total)
    parts = np.split(values, np.cumsum(sizes, dtype=int))
    for (name, shape), part in zip(shapes.items(), parts, strict=False):
        shelf[name] = part.reshape(count, *shape)
    return shelf
