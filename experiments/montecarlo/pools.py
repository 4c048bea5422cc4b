"""One interface to every set of workers: lanes, each a `concurrent.futures` executor."""

from collections.abc import Iterable
from concurrent import futures
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from experiments.montecarlo.tasks import SMALL_PARCEL, Packer, Work, perform, run_task
from stockout import InputError, StockoutError
from stockout.memory import available_cores, available_memory

_PROCESS_BYTES = 300e6  # an interpreter with numba, pandas and a few kernels
_USABLE_SHARE = 0.85


@dataclass(eq=False)
class Lane:
    """An executor that runs `width` tasks at once and is given up to `limit`.

    One without a `packer` runs them in this process.
    """

    executor: futures.Executor
    width: int
    limit: int
    packer: Packer | None
    sent: dict[str, Any] = field(default_factory=dict)  # the last task's parcels

    def submit(self, work: Work, numbers: range, budget: float, afresh: bool) -> futures.Future:
        """Start a task, whose result is a `Report` or its pickle. `afresh` sends every parcel."""
        call: tuple[Any, ...] = (run_task, work, numbers, budget)
        if self.packer:
            version, task, parcels = self.packer.pack(work, numbers, budget)
            call = (perform, version, task, self._to_send(parcels, afresh))
        try:
            return self.executor.submit(*call)
        except RuntimeError as error:  # broken or shut down
            (failed := futures.Future[Any]()).set_exception(error)
            return failed

    def _to_send(self, parcels: dict[str, bytes], afresh: bool) -> dict[str, Any]:
        kept, self.sent = {} if afresh else self.sent, parcels
        return {k: item for k, item in parcels.items() if k not in kept or len(item) < SMALL_PARCEL}


class Outlook(NamedTuple):
    """The calls that have not been handed out: the next one's work, their count and their cost.

    `pace` is seconds per unit of cost, once it is known.
    """

    work: Work
    calls: int
    cost: float
    next_cost: float
    pace: float | None


class Pool:
    """Lanes that may come and go. A task should take about `task_seconds`."""

    lanes: list[Lane]
    task_seconds = 0.05

    def review(self, outlook: Outlook | None) -> None:
        """Bring `lanes` up to date; called several times a second."""

    def lose(self, lane: Lane, error: BaseException) -> None:
        """`lane` failed to report on a task. Raise, or the task is handed out again."""
        raise error

    def close(self, unfinished: Iterable[futures.Future]) -> None:
        """Stop the work."""


class CallersPool(Pool):
    """The caller's executor, which stays open: all its workers, if it tells, or the cores."""

    def __init__(
        self, executor: futures.Executor, workers: int | None, memory: float, packer: Packer
    ) -> None:
        width = workers or getattr(executor, "_max_workers", None) or available_cores()
        is_threads = isinstance(executor, futures.ThreadPoolExecutor)
        is_local = is_threads or isinstance(executor, futures.ProcessPoolExecutor)
        room = min(width, workers_that_fit(memory)) if is_local and memory else width
        # A task that is meant to wait would be run by a worker that is meant to stay idle.
        limit = room if workers or room < width else 2 * width
        self.lanes = [Lane(executor, room, limit, None if is_threads else packer)]

    def lose(self, lane: Lane, error: BaseException) -> None:
        if isinstance(error, futures.BrokenExecutor | futures.CancelledError):
            cause = str(error).rstrip(".") or "a task was cancelled"
            raise StockoutError(f"the executor failed ({cause}); run again with a new one")
        if isinstance(error, RuntimeError):
            raise InputError(f"the executor takes no work ({error}); pass an open one")
        raise error

    def close(self, unfinished: Iterable[futures.Future]) -> None:
        for future in unfinished:
            future.cancel()


def workers_that_fit(memory: float) -> int:
    """How many replications of `memory` bytes can run at once; never fewer than one."""
    spare = _USABLE_SHARE * available_memory() - memory
    return 1 + max(int(spare // (memory + _PROCESS_BYTES)), 0)
