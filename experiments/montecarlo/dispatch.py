"""Hand calls out to a pool, a bounded number at a time, and pass on what comes back."""

import heapq
import pickle
import queue
import time
from collections import Counter, deque
from collections.abc import Callable, Sequence
from concurrent.futures import CancelledError, Future
from contextlib import ExitStack, suppress
from dataclasses import dataclass
from typing import Any, NamedTuple

from experiments.montecarlo.batches import Execution
from experiments.montecarlo.cluster import ClusterPool, connect
from experiments.montecarlo.conditions import replication_conditions
from experiments.montecarlo.local import LocalPool
from experiments.montecarlo.pools import CallersPool, Lane, Outlook, Pool
from experiments.montecarlo.tasks import Packer, Report, Result, Work
from experiments.output.progress import Progress, progress
from stockout import NoSolutionError

_MAX_CALLS_PER_TASK = 1000

Keep = Callable[[int, list[Result]], None]
"""Takes a job's index and some of its results, in the calling thread and in no fixed order."""


@dataclass(frozen=True)
class Job:
    """The calls `work(number)` for the numbers in `spans`; the other fields are a `Batch`'s."""

    work: Work
    spans: Sequence[range]
    memory: float = 0
    cost: float = 1
    may_fail: bool = False


class _Span(NamedTuple):
    """Sorts the costliest job first, so that the short tasks are left to even out the finish."""

    rank: float
    job: int
    start: int
    stop: int
    afresh: bool = False


class _Dispatcher:
    def __init__(self, jobs: Sequence[Job], pool: Pool, keep: Keep, counter: Progress) -> None:
        self._jobs, self._pool, self._keep, self._counter = jobs, pool, keep, counter
        self._waiting: list[_Span] = []
        self._calls, self._cost = 0, 0.0  # of all that waits
        self._running: dict[Future[Any], tuple[Lane, _Span]] = {}
        self._load: Counter[Lane] = Counter()
        self._finished: queue.SimpleQueue[Future[Any]] = queue.SimpleQueue()
        self._paces: deque[float] = deque(maxlen=2)
        self._errors: dict[int, tuple[_Span, BaseException]] = {}  # each job's earliest
        self._fatal: tuple[_Span, BaseException] | None = None
        self._ready: dict[str, float] = {}  # when each worker began, put off by its compiling
        for index, job in enumerate(jobs):
            for numbers in job.spans:
                self._put(_Span(-job.cost, index, numbers.start, numbers.stop))

    def run(self) -> tuple[float, dict[int, str]]:
        try:
            while self._waiting or any(self._matters(span) for _, span in self._running.values()):
                self._pool.review(self._outlook())
                self._hand_out()
                with suppress(queue.Empty):
                    self._receive(self._finished.get(timeout=0.1))
        except KeyboardInterrupt:
            with suppress(Exception):
                while True:
                    self._receive(self._finished.get_nowait())
            raise
        finally:
            self._pool.close(self._running)
        if self._fatal:
            raise self._fatal[1]
        now = time.perf_counter()
        seconds = sum(now - ready for ready in self._ready.values()) / len(self._ready)
        return seconds, {job: str(error) for job, (_, error) in self._errors.items()}

    def _matters(self, span: _Span) -> bool:
        """Calls before a failed one still run, so that the error is that of a serial run."""
        if self._fatal and span > self._fatal[0]:
            return False
        return span.job not in self._errors or span < self._errors[span.job][0]

    def _put(self, span: _Span) -> None:
        if span.start < span.stop and self._matters(span):
            heapq.heappush(self._waiting, span)
            self._count(span, 1)

    def _count(self, span: _Span, sign: int) -> None:
        calls = sign * (span.stop - span.start)
        self._calls += calls
        self._cost += calls * self._jobs[span.job].cost

    def _outlook(self) -> Outlook | None:
        if not self._waiting:
            return None
        job = self._jobs[self._waiting[0].job]
        # The first task pays for imports, and any one may be held up by chance.
        pace = min(self._paces) if len(self._paces) > 1 else None
        return Outlook(job.work, self._calls, self._cost, job.cost, pace)

    def _hand_out(self) -> None:
        lanes = self._pool.lanes
        width = max(sum(lane.width for lane in lanes), 1)
        # Every worker gets a task before any gets one to wait.
        for lane, most in [(x, x.width) for x in lanes] + [(x, x.limit) for x in lanes]:
            while self._waiting and self._load[lane] < most:
                self._start(lane, width)

    def _start(self, lane: Lane, width: int) -> None:
        target, cost = self._pool.task_seconds, self._jobs[self._waiting[0].job].cost
        fitting = int(target / max(self._paces[-1] * cost, 1e-9)) if self._paces else 1
        size = min(fitting, self._calls // (2 * width))
        whole = heapq.heappop(self._waiting)
        stop = min(whole.start + min(max(size, 1), _MAX_CALLS_PER_TASK), whole.stop)
        self._count(whole, -1)
        self._put(whole._replace(start=stop, afresh=False))
        work = self._jobs[whole.job].work
        future = lane.submit(work, range(whole.start, stop), 2 * target, whole.afresh)
        self._running[future] = lane, whole._replace(stop=stop)
        self._load[lane] += 1
        future.add_done_callback(self._finished.put)

    def _receive(self, future: Future[Any]) -> None:
        lane, span = self._running.pop(future)
        self._load[lane] -= 1
        if error := CancelledError() if future.cancelled() else future.exception():
            self._pool.lose(lane, error)
            self._put(span)
            return
        answer = future.result()
        report: Report = pickle.loads(answer) if isinstance(answer, bytes) else answer
        if report.lacks_parcels:
            self._put(span._replace(afresh=True))
            return
        began = self._ready.get(report.worker, time.perf_counter() - report.seconds)
        self._ready[report.worker] = began + report.compiling
        if calls := len(report.results):
            cost = calls * self._jobs[span.job].cost
            self._paces.append((report.seconds - report.compiling) / cost)
            self._keep(span.job, report.results)
            self._counter.advance(calls, cost)
        rest = span._replace(start=span.start + calls, afresh=False)
        if report.error is None:
            self._put(rest)
        else:
            self._fail(rest, report.error)

    def _fail(self, span: _Span, error: BaseException) -> None:
        if not isinstance(error, Exception):
            raise error
        if not self._matters(span):
            return
        self._errors[span.job] = span, error
        if not (self._jobs[span.job].may_fail and isinstance(error, NoSolutionError)):
            self._fatal = span, error
        waiting, self._waiting, self._calls, self._cost = self._waiting, [], 0, 0.0
        for other in waiting:
            self._put(other)


def _pool(execution: Execution, memory: float, counter: Progress, stack: ExitStack) -> Pool:
    packer = Packer(execution.plug_ins)
    if execution.scheduler:
        client = stack.enter_context(connect(execution.scheduler))
        return ClusterPool(client, execution.workers, packer, counter)
    stack.enter_context(replication_conditions())
    if execution.executor is not None:
        return CallersPool(execution.executor, execution.workers, memory, packer)
    return LocalPool(execution.workers, memory, packer, counter)


def dispatch(
    jobs: Sequence[Job], execution: Execution, keep: Keep, *, label: str, done: int = 0
) -> tuple[float, dict[int, str]]:
    """Make every call, and return `BatchResults.seconds` and the reason of each job that failed.

    `label` and `done`, the calls finished earlier, are for the progress bar.
    """
    calls = [sum(map(len, job.spans)) for job in jobs]
    if not any(calls):
        return 0.0, {}
    memory = max(job.memory for job, count in zip(jobs, calls, strict=True) if count)
    weight = sum(job.cost * count for job, count in zip(jobs, calls, strict=True))
    total = done + sum(calls)
    with progress(label, total, execution.progress, done=done, weight=weight) as counter:
        try:
            with ExitStack() as stack:
                pool = _pool(execution, memory, counter, stack)
                return _Dispatcher(jobs, pool, keep, counter).run()
        except KeyboardInterrupt:
            if execution.store:
                counter.say(f"Stopped at {counter.done:,} of {total:,}; the same command resumes.")
            raise
