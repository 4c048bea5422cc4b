"""Room for a batch's samples: in memory, or in a mapped scratch file when they are many."""

import mmap
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from stockout.memory import require_memory
from stockout.spill import SpillFile

MAX_RESIDENT_BYTES = 32 * 2**20


class MappedSamples(dict[str, np.ndarray]):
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


def empty_samples(count: int, shapes: Mapping[str, list[int]], store: Path | None) -> MappedSamples:
    """Unfilled arrays for `count` replications. Their file, if any, goes on the disk of `store`."""
    sizes = [count * int(np.prod(shape)) for shape in shapes.values()]
    samples, total = MappedSamples(), sum(sizes)
    with SpillFile(MAX_RESIDENT_BYTES, near=store) as spill:
        samples.mapping = spill.map(8 * total)
    # Whoever summarises the samples still copies them, one array at a time.
    needed = 8 * (max(sizes) if samples.mapping else total)
    require_memory(needed, f"keeping {count:,} replications", "ask for fewer")
    values = np.frombuffer(samples.mapping) if samples.mapping else np.empty(total)
    parts = np.split(values, np.cumsum(sizes, dtype=int))
    for (name, shape), part in zip(shapes.items(), parts, strict=False):
        samples[name] = part.reshape(count, *shape)
    return samples
