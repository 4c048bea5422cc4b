"""A `concurrent.futures` executor of the caller's, which stays open afterwards."""

from concurrent.futures import (
    BrokenExecutor,
    CancelledError,
    Executor,
    Future,
    ProcessPoolExecutor,
    ThreadPoolExecutor,
)
from typing import Any

from experiments.montecarlo.pools import Lane, Pool, RemoteLane, cores, workers_that_fit
from experiments.montecarlo.tasks import Packer, Work, perform, run_task
from stockout import InputError, StockoutError


class _ExecutorLane(RemoteLane):
    shares_queue = True

    def __init__(self, executor: Executor) -> None:
        super().__init__(Packer())
        self._executor = executor

    def submit(self, work: Work, numbers: range, budget: float, afresh: bool) -> Future[Any]:
        if isinstance(self._executor, ThreadPoolExecutor):
            return self._call(run_task, work, numbers, budget)
        return super().submit(work, numbers, budget, afresh)

    def send(self, version: str, task: bytes, parcels: dict[str, bytes]) -> Future[Any]:
        return self._call(perform, version, task, parcels)

    def _call(self, *call: Any) -> Future[Any]:
        try:
            return self._executor.submit(*call)
        except BrokenExecutor as error:
            raise _broken(error) from None
        except RuntimeError as error:
            raise InputError(f"the executor takes no work ({error}); pass an open one") from None


def _broken(error: BaseException) -> StockoutError:
    cause = str(error).rstrip(".") or "a task was cancelled"
    return StockoutError(f"the executor failed ({cause}); run again with a new one")


class ExecutorPool(Pool):
    """Keeps `workers` workers busy: by default all the executor's, if it tells, or the cores."""

    def __init__(self, executor: Executor, workers: int | None, memory: float) -> None:
        lane = _ExecutorLane(executor)
        lane.width = workers or getattr(executor, "_max_workers", None) or cores()
        is_local = isinstance(executor, ProcessPoolExecutor | ThreadPoolExecutor)
        room = workers_that_fit(memory) if is_local and memory else lane.width
        # A task that is meant to wait would be run by a worker that is meant to stay idle.
        if workers or room < lane.width:
            lane.width, lane.depth = min(lane.width, room), 1
        self.lanes = [lane]

    def lose(self, lane: Lane, error: BaseException) -> None:
        if isinstance(error, BrokenExecutor | CancelledError):
            raise _broken(error) from None
        raise error
