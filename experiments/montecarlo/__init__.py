"""One runner for every set of replications."""

import time
from collections.abc import Callable, Mapping, Sequence
from concurrent.futures import Executor
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

Sample = Mapping[str, Any]
"""One replication: names to numbers or numeric arrays, the same shapes in every replication."""

Samples = dict[str, np.ndarray]
"""A batch's samples as float arrays, stacked along a first axis in the order of replication."""


@dataclass(frozen=True)
class Execution:
    """Where replications run and where they are kept."""

    workers: int | None = None
    scheduler: str | None = None
    executor: Executor | None = None
    progress: bool = False
    store: Path | None = None


@dataclass(frozen=True)
class Batch:
    """Replications 0 to `replications` - 1 of `work`, which must be picklable.

    `name` is unique within a run and keys the stored samples. `memory` is the bytes that one
    replication needs, and `cost` its time relative to the run's other batches.
    """

    name: str
    work: Callable[[int], Sample]
    replications: int
    memory: float = 0
    cost: float = 1


@dataclass(frozen=True)
class Harvest:
    """Each batch's samples, the count found already stored, and the time without compiling."""

    samples: list[Samples]
    reused: int
    seconds: float


def run_batches(batches: Sequence[Batch], execution: Execution) -> Harvest:
    """Run what is missing. The samples do not depend on `execution`."""
    started, samples = time.perf_counter(), []
    for batch in batches:
        done = [batch.work(number) for number in range(batch.replications)]
        samples.append({key: np.array([one[key] for one in done], float) for key in done[0]})
    return Harvest(samples, 0, time.perf_counter() - started)
