"""The local cores.

Work starts at once in a thread of the calling process, which compiles the kernels for everyone.
Worker processes join only when the time left repays their start. They never import the caller's
script, so it needs no `__main__` guard. The main thread only hands out tasks, so Ctrl-C is heard
even in the middle of a kernel.
"""

import ctypes
import os
import pickle
import queue
import subprocess
import sys
import threading
import time
from collections import deque
from concurrent.futures import Future
from contextlib import suppress
from typing import Any

from experiments.montecarlo.conditions import CompileClock, compile_clock, is_in_replication
from experiments.montecarlo.pools import Lane, Outlook, Pool, RemoteLane, cores, workers_that_fit
from experiments.montecarlo.tasks import Packer, Work, run_task
from experiments.output.progress import Progress
from stockout import InputError

SECONDS_PER_WORKER = 1.5
"""A worker takes about a second to start, so one is hired for each such span of work left."""

_MAX_REPLACEMENTS = 3
_PATIENCE = 1.0  # seconds into the first task after which its time so far stands in for the pace
_SINGLE_THREADED = dict.fromkeys(
    ["OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"], "1"
)
# Reports get standard output to themselves; whatever the work prints goes to standard error.
_BOOTSTRAP = (
    "import os, sys; reports = os.dup(1); os.dup2(2, 1); sys.path[:] = sys.argv[1:]; "
    "from experiments.montecarlo.worker import serve; serve(reports)"
)


class _OwnThread(Lane):
    def __init__(self) -> None:
        self._tasks: queue.SimpleQueue[Any] = queue.SimpleQueue()
        self._clock, self._started = CompileClock(), time.perf_counter()
        self._is_busy = self._is_closed = False
        self._thread = threading.Thread(target=self._serve, name="replications", daemon=True)
        self._thread.start()

    def submit(self, work: Work, numbers: range, budget: float, afresh: bool) -> Future[Any]:
        future: Future[Any] = Future()
        if sys.getprofile():  # a profiler sees only the thread that started it
            future.set_result(run_task(work, numbers, budget))
        else:
            self._tasks.put((future, work, numbers, budget))
        return future

    def _serve(self) -> None:
        self._clock = compile_clock()
        with suppress(SystemExit):
            while (task := self._tasks.get()) and not self._is_closed:
                self._is_busy = True
                report = run_task(*task[1:])
                self._is_busy = False
                task[0].set_result(report)

    def seconds_worked(self) -> float:
        """Without compiling; 0 while it compiles, when a new worker would compile the same."""
        return 0 if self._clock.depth else time.perf_counter() - self._started - self._clock.seconds

    def close(self) -> None:
        self._is_closed = True
        self._tasks.put(None)
        # Python code is interrupted as Ctrl-C would. A kernel cannot be, and is left to end alone;
        # but the compiler must have stopped before the interpreter does.
        while self._is_busy and self._thread.is_alive():
            thread = ctypes.c_ulong(self._thread.ident or 0)
            ctypes.pythonapi.PyThreadState_SetAsyncExc(thread, ctypes.py_object(SystemExit))
            self._thread.join(0.2)
            if not self._clock.depth:
                break


class _UnusableWorkerError(Exception):
    """The worker is alive but cannot load the work, and another would do no better."""


class _Process(RemoteLane):
    def __init__(self, packer: Packer) -> None:
        super().__init__(packer)
        self._process = subprocess.Popen(
            [sys.executable, "-c", _BOOTSTRAP, *map(str, sys.path)],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            env=os.environ | _SINGLE_THREADED,
            # Ctrl-C reaches the caller alone, which then ends its workers.
            start_new_session=True,
            creationflags=getattr(subprocess, "CREATE_NEW_PROCESS_GROUP", 0),
        )
        self._outbox: queue.SimpleQueue[Any] = queue.SimpleQueue()
        self._awaited: deque[Future[Any]] = deque()
        self._lock, self._is_dead = threading.Lock(), False
        for target in (self._write, self._read):
            threading.Thread(target=target, daemon=True).start()

    def send(self, version: str, task: bytes, parcels: dict[str, bytes]) -> Future[Any]:
        future: Future[Any] = Future()
        with self._lock:
            if self._is_dead:
                future.set_exception(EOFError())
            else:
                self._awaited.append(future)
                self._outbox.put((version, task, parcels))
        return future

    def _write(self) -> None:
        assert self._process.stdin
        with suppress(OSError), self._process.stdin as pipe:
            while message := self._outbox.get():
                pickle.dump(message, pipe)
                pipe.flush()

    def _read(self) -> None:
        assert self._process.stdout
        cause: Exception = EOFError()
        with suppress(Exception), self._process.stdout as pipe:
            while isinstance(answer := pickle.load(pipe), bytes):
                self._awaited.popleft().set_result(answer)
            cause = _UnusableWorkerError(answer)
        with self._lock:
            self._is_dead = True
        while self._awaited:
            self._awaited.popleft().set_exception(cause)

    def kill(self) -> None:
        self._process.kill()
        self._outbox.put(None)

    def wait(self) -> None:
        self._process.wait()


class LocalPool(Pool):
    """The calling process, and up to `workers` - 1 others."""

    def __init__(self, workers: int | None, memory: float, progress: Progress) -> None:
        wanted = 1 if is_in_replication() else workers or cores()
        self._vacancies = min(wanted, workers_that_fit(memory)) - 1
        if self._vacancies + 1 < min(wanted, progress.total - progress.done):
            progress.say(f"Memory has room for {self._vacancies + 1} of {wanted} workers.")
        self._progress, self._packer, self._deaths = progress, Packer(), 0
        self._hired: list[_Process] = []
        self._starting: dict[_Process, Future[Any]] = {}
        self._own = _OwnThread()
        self.lanes = [self._own]

    def review(self, outlook: Outlook | None) -> None:
        for process, greeting in list(self._starting.items()):
            if greeting.done():
                del self._starting[process]
                self.lanes.append(process)
                if error := greeting.exception():
                    self.lose(process, error)
        if outlook and self._vacancies > 0:
            wanted = min(self._worthwhile(outlook) - len(self._hired), self._vacancies)
            try:
                for _ in range(min(wanted, outlook.calls - len(self._starting))):
                    self._start_worker(outlook.work)
            except (OSError, InputError) as error:
                self._stop_hiring(error)

    def _worthwhile(self, outlook: Outlook) -> int:
        worked, pace = self._own.seconds_worked(), outlook.pace
        if pace is None and worked > _PATIENCE:
            pace = worked / outlook.next_cost
        return int(pace * outlook.cost / SECONDS_PER_WORKER) if pace and worked else 0

    def _start_worker(self, work: Work) -> None:
        self._packer.pack(work)  # work that cannot be sent needs no worker
        self._hired.append(process := _Process(self._packer))
        self._vacancies -= 1
        # An empty task makes it import the model, while the real ones go to those who are ready.
        self._starting[process] = process.submit(work, range(0), 0, afresh=True)

    def _stop_hiring(self, cause: object) -> None:
        self._vacancies = 0
        self._progress.say(f"Going on with fewer workers: {cause}")

    def lose(self, lane: Lane, error: BaseException) -> None:
        if not isinstance(lane, _Process):
            raise error
        if lane not in self.lanes:
            return
        self.lanes.remove(lane)
        self._hired.remove(lane)
        lane.kill()
        lane.wait()
        self._deaths += 1
        if not isinstance(error, EOFError):
            self._stop_hiring(error)
        elif self._deaths > _MAX_REPLACEMENTS:
            self._stop_hiring("they keep dying, perhaps for lack of memory")
        else:
            self._vacancies += 1
            self._progress.say("A worker died; its replications will be run again.")

    def close(self) -> None:
        """End every worker now."""
        for process in self._hired:
            process.kill()
        for process in self._hired:
            process.wait()
        self._own.close()
