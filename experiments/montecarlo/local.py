"""The local cores: a thread of the calling process, and loky's workers when they repay their start.

The thread starts at once and compiles the kernels for everyone. The main thread only hands out
tasks, so Ctrl-C is heard even in the middle of a kernel.
"""

import ctypes
import math
import multiprocessing.connection
import multiprocessing.resource_tracker
import os
import queue
import signal
import sys
import threading
import time
from collections.abc import Iterable
from concurrent.futures import BrokenExecutor, Executor, Future
from contextlib import ExitStack, suppress
from importlib.machinery import PathFinder
from pathlib import Path
from typing import Any

import psutil

import stockout
from experiments.montecarlo.conditions import CompileClock, compile_clock, is_in_replication
from experiments.montecarlo.pools import Lane, Outlook, Pool, workers_that_fit
from experiments.montecarlo.tasks import Packer, Work
from experiments.output.progress import Progress
from stockout.memory import available_cores
from stockout.shadowing import PACKAGES

SECONDS_PER_WORKER = 1.5
"""A worker takes about a second to start, so one is started for each such span of work left."""

_MAX_REPLACEMENTS = 3
_LONG_SECONDS = 1.0  # of a task
_THREAD_COUNTS = "OMP_NUM_THREADS OPENBLAS_NUM_THREADS MKL_NUM_THREADS VECLIB_MAXIMUM_THREADS"


class _OwnThread(Executor):
    """Not a `ThreadPoolExecutor`, which cannot be interrupted and is waited for at exit."""

    def __init__(self) -> None:
        self._tasks: queue.SimpleQueue[Any] = queue.SimpleQueue()
        self._clock, self._started = CompileClock(), time.perf_counter()
        self._is_busy = self._is_closed = False
        self._thread = threading.Thread(target=self._serve, name="replications", daemon=True)
        self._thread.start()

    def submit(self, function: Any, /, *arguments: Any, **_: Any) -> Future[Any]:
        future: Future[Any] = Future()
        if sys.getprofile():  # a profiler sees only the thread that started it
            future.set_result(function(*arguments))
        else:
            self._tasks.put((future, function, arguments))
        return future

    def _serve(self) -> None:
        self._clock = compile_clock()
        with suppress(SystemExit):
            while (task := self._tasks.get()) and not self._is_closed:
                self._is_busy = True
                report = task[1](*task[2])
                self._is_busy = False
                task[0].set_result(report)

    def seconds_worked(self) -> float:
        """Without compiling; 0 while it compiles, when a new worker would compile the same."""
        return 0 if self._clock.depth else time.perf_counter() - self._started - self._clock.seconds

    def close(self) -> None:
        self._is_closed = True
        self._tasks.put(None)
        # No library stops a thread, and a SimPy replication left running would hold up a notebook
        # for minutes. A kernel ends alone; the compiler must stop before the interpreter does.
        while self._is_busy and self._thread.is_alive():
            thread = ctypes.c_ulong(self._thread.ident or 0)
            ctypes.pythonapi.PyThreadState_SetAsyncExc(thread, ctypes.py_object(SystemExit))
            self._thread.join(0.2)
            if not self._clock.depth:
                break


def _set_up_worker(caller: int) -> None:
    import loky.process_executor

    def end_with_caller() -> None:  # loky's own workers outlive a caller that is killed
        with suppress(psutil.Error):
            process = psutil.Process(caller)
            while process.is_running() and process.status() != psutil.STATUS_ZOMBIE:
                time.sleep(0.2)
        os._exit(0)

    threading.Thread(target=end_with_caller, daemon=True).start()
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    os.dup2(2, 1)  # whatever the work prints must not spoil --json
    sys.stdout = sys.stderr
    # It would take a large solution for a leak, and restart the worker.
    loky.process_executor._MAX_MEMORY_LEAK_SIZE = math.inf


def _end_if_one_died(executor: Any) -> None:
    """Else loky would wait for ever for the rest of a report that the dead worker had begun."""
    with suppress(AttributeError, OSError, ValueError):  # these names are private to loky
        workers = list(executor._processes.values())
        if multiprocessing.connection.wait([worker.sentinel for worker in workers], 0):
            for worker in workers:
                worker.terminate()
            executor._result_queue._writer.close()


def _check_path() -> None:
    """A file made since we were imported would hide our package from a new process."""
    for name in PACKAGES:
        origin = getattr(PathFinder.find_spec(name), "origin", None)
        ours = Path(stockout.__file__).parents[1] / name / "__init__.py"
        if origin and not ours.samefile(origin):
            raise stockout.InputError(f"{origin} hides stockout's own '{name}'; rename it")


class LocalPool(Pool):
    """The calling process, and up to `workers` - 1 others."""

    def __init__(
        self, workers: int | None, memory: float, packer: Packer, progress: Progress
    ) -> None:
        wanted = 1 if is_in_replication() else workers or available_cores()
        self._most = min(wanted, workers_that_fit(memory))
        if self._most < min(wanted, progress.total - progress.done):
            progress.say(f"Memory has room for {self._most} of {wanted} workers.")
        self._progress, self._packer, self._deaths = progress, packer, 0
        # loky can neither grow a busy pool nor mend one, so each intake is a pool of its own.
        self._started: dict[Lane, Future[Any]] = {}
        self._own = _OwnThread()
        self.lanes = [Lane(self._own, 1, 1, None)]

    def review(self, outlook: Outlook | None) -> None:
        for lane, greeting in list(self._started.items()):
            _end_if_one_died(lane.executor)
            if lane not in self.lanes and greeting.done():
                self.lanes.append(lane)
                if error := greeting.exception():
                    self.lose(lane, error)
        if outlook is None:
            return
        count = 1 + sum(lane.width for lane in self._started)
        # A second task hides the round trip, but near the end it could leave another worker idle.
        is_short = outlook.pace is not None and outlook.pace * outlook.next_cost < _LONG_SECONDS
        for lane in self.lanes:
            lane.limit = lane.width * (2 if is_short and outlook.calls > 2 * count else 1)
        idle = count - sum(lane.width for lane in self.lanes)
        more = min(min(1 + self._worthwhile(outlook), self._most) - count, outlook.calls - idle)
        if more > 0:
            try:
                self._start_workers(more, outlook.work)
            except Exception as error:  # such as a system without semaphores
                self._stop_growing(error)

    def _worthwhile(self, outlook: Outlook) -> int:
        worked, pace = self._own.seconds_worked(), outlook.pace
        if pace is None and worked > _LONG_SECONDS:  # the time so far stands in for the pace
            pace = worked / outlook.next_cost
        return int(pace * outlook.cost / SECONDS_PER_WORKER) if pace and worked else 0

    def _start_workers(self, count: int, work: Work) -> None:
        import loky.backend

        self._packer.pack(work, range(0), 0)  # work that cannot be sent needs no worker
        _check_path()
        with ExitStack() as stack:
            # Else a queue.py in the current folder would be imported in place of Python's.
            if "PYTHONSAFEPATH" not in os.environ:
                os.environ["PYTHONSAFEPATH"] = "1"
                stack.callback(os.environ.pop, "PYTHONSAFEPATH", None)
            executor = loky.ProcessPoolExecutor(
                count,
                context=loky.backend.get_context("loky"),  # which never imports the user's script
                initializer=_set_up_worker,
                initargs=(os.getpid(),),
                env=dict.fromkeys(_THREAD_COUNTS.split(), "1"),
            )
            if os.name == "posix":  # workers inherit the mask, so Ctrl-C reaches the caller alone
                multiprocessing.resource_tracker.ensure_running()  # which would lift it
                mask = signal.pthread_sigmask(signal.SIG_BLOCK, {signal.SIGINT})
                stack.callback(signal.pthread_sigmask, signal.SIG_SETMASK, mask)
            self._started[lane := Lane(executor, count, count, self._packer)] = Future()
            # An empty task imports the model, while the real ones go to those who are ready.
            self._started[lane] = lane.submit(work, range(0), 0, afresh=True)

    def _stop_growing(self, cause: object) -> None:
        self._most = 0
        self._progress.say(f"Going on with fewer workers: {cause}")

    def lose(self, lane: Lane, error: BaseException) -> None:
        if lane not in self._started:
            return
        self.lanes.remove(lane)
        self._end(lane)
        self._deaths += 1
        if not isinstance(error, BrokenExecutor):
            self._stop_growing(error)
        elif self._deaths > _MAX_REPLACEMENTS:
            self._stop_growing("they keep dying, perhaps for lack of memory")
        else:
            self._progress.say("A worker died; its replications will be run again.")

    def _end(self, lane: Lane) -> None:
        del self._started[lane]
        _end_if_one_died(lane.executor)
        lane.executor.shutdown(kill_workers=True)  # type: ignore[call-arg]

    def close(self, unfinished: Iterable[Future[Any]]) -> None:
        for lane in list(self._started):
            self._end(lane)
        self._own.close()
