"""What the dispatcher needs from a set of workers, and how many of them fit on this machine."""

import math
import os
from abc import ABC, abstractmethod
from concurrent.futures import Future
from contextlib import suppress
from pathlib import Path
from typing import Any, NamedTuple

from experiments.montecarlo.tasks import SMALL_PARCEL, Packer, Work, order
from stockout.memory import available_memory

_PROCESS_BYTES = 300e6  # an interpreter with numba, pandas and a few kernels
_USABLE_SHARE = 0.85


class Lane(ABC):
    """Somewhere to send tasks: it runs `width` at once, and holds up to `depth` times as many."""

    width, depth = 1, 2
    shares_queue = False  # then a task that waits goes to whichever worker is free first

    @abstractmethod
    def submit(self, work: Work, numbers: range, budget: float, afresh: bool) -> Future[Any]:
        """Start a task, whose result is a `Report` or its pickle. `afresh` sends every parcel."""


class RemoteLane(Lane):
    """A lane to other processes, which keep the large parcels that they were sent."""

    def __init__(self, packer: Packer) -> None:
        self._packer, self._sent = packer, set[str]()

    def submit(self, work: Work, numbers: range, budget: float, afresh: bool) -> Future[Any]:
        recipe, parcels = self._packer.pack(work)
        needed = {
            digest: parcel
            for digest, parcel in parcels.items()
            if afresh or len(parcel) <= SMALL_PARCEL or digest not in self._sent
        }
        self._sent = set(parcels)
        return self.send(*order(recipe, numbers, budget), needed)

    @abstractmethod
    def send(self, version: str, task: bytes, parcels: dict[str, bytes]) -> Future[Any]:
        """Have a worker call `perform` with these arguments."""


class Outlook(NamedTuple):
    """The calls that have not been handed out: the next one's work, their count and their cost.

    `pace` is seconds per unit of cost, once it is known.
    """

    work: Work
    calls: int
    cost: float
    next_cost: float
    pace: float | None


class Pool(ABC):
    """Lanes that may come and go. A task should take about `task_seconds`."""

    lanes: list[Lane]
    task_seconds = 0.05

    def review(self, outlook: Outlook | None) -> None:  # noqa: B027
        """Bring `lanes` up to date; called several times a second."""

    @abstractmethod
    def lose(self, lane: Lane, error: BaseException) -> None:
        """`lane` failed to report on a task. Raise, or the task is handed out again."""


def cores() -> int:
    """The cores that this process may use, within a batch job's or a container's share."""
    count = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    with suppress(OSError, ValueError):  # no such file, or "max"
        quota, period = map(int, Path("/sys/fs/cgroup/cpu.max").read_text().split())
        count = min(count or 1, math.ceil(quota / period))
    return count or 1


def workers_that_fit(memory: float) -> int:
    """How many replications of `memory` bytes can run at once; never fewer than one."""
    spare = _USABLE_SHARE * available_memory() - memory
    return 1 + max(int(spare // (memory + _PROCESS_BYTES)), 0)
