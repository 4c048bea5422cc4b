"""What the runner is given, and what it returns."""

from collections.abc import Callable, Mapping
from concurrent.futures import Executor
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from stockout import InputError

Sample = Mapping[str, Any]
"""One replication: names to numbers or numeric arrays, the same shapes in every replication."""

Samples = dict[str, np.ndarray]
"""A batch's samples as float arrays, stacked along a first axis in the order of replication."""


@dataclass(frozen=True)
class Execution:
    """Where replications run and are kept. Workers need their own copy of `plug_ins`' packages."""

    workers: int | None = None
    scheduler: str | None = None
    executor: Executor | None = None
    progress: bool = False
    store: Path | None = None
    plug_ins: tuple[str, ...] = ()

    def __post_init__(self) -> None:
        is_count = isinstance(self.workers, int | np.integer) and not isinstance(self.workers, bool)
        if self.workers is not None and not (is_count and self.workers >= 1):
            raise InputError(f"workers must be an integer of at least 1, but is {self.workers!r}")
        if self.executor is not None and not callable(getattr(self.executor, "submit", None)):
            raise InputError(f"executor must be a concurrent.futures executor: {self.executor!r}")
        if self.scheduler is None:
            return
        if not (isinstance(self.scheduler, str) and self.scheduler.strip()):
            raise InputError(
                f"scheduler must be an address such as tcp://host:8786, but is {self.scheduler!r}"
            )
        if self.executor is not None:
            raise InputError("give a scheduler or an executor, not both")


@dataclass(frozen=True)
class Batch:
    """Replications 0 to `replications` - 1 of `work`, which cloudpickle must be able to send.

    `name` is unique within a run and keys the stored samples. `memory` is the bytes that one
    replication needs, and `cost` its time relative to the run's other batches. With `may_fail`,
    a `NoSolutionError` ends this batch alone.
    """

    name: str
    work: Callable[[int], Sample]
    replications: int
    memory: float = 0
    cost: float = 1
    may_fail: bool = False


@dataclass(frozen=True)
class BatchResults:
    """Each batch's samples, the count found already stored, and the time without compiling.

    `seconds` is the mean, over workers, of the time from a worker's first replication to the end
    of the job, less its compiling and loading of kernels. A batch that failed has no samples, and
    its reason in `failures` under its name.
    """

    samples: list[Samples]
    reused: int
    seconds: float
    failures: dict[str, str] = field(default_factory=dict)
