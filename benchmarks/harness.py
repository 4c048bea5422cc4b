"""Time workloads in turn, each in its own process, and print what they did."""

import multiprocessing
import resource
import statistics
import sys
import time
from collections.abc import Callable, Mapping
from concurrent.futures import ProcessPoolExecutor
from contextlib import ExitStack
from dataclasses import dataclass
from pathlib import Path
from typing import Any

Setup = Callable[[], Callable[[], Any]]
"""A picklable function that prepares and warms up a workload, and returns the call to time."""

_workload: Callable[[], Any]


@dataclass(frozen=True)
class Timing:
    """Seconds in each round, the process's peak memory, and the last call's (picklable) value."""

    rounds: list[float]
    gigabytes: float
    value: Any

    @property
    def seconds(self) -> float:
        return statistics.median(self.rounds)


def _prepare(setup: Setup) -> None:
    global _workload
    _workload = setup()


def _peak_gigabytes() -> float:
    status = Path("/proc/self/status")
    if status.exists():  # Linux's getrusage would report the parent's peak if that is higher
        return int(status.read_text().split("VmHWM:")[1].split()[0]) * 1024 / 1e9
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e9


def _time_once() -> tuple[float, float, Any]:
    started = time.perf_counter()
    value = _workload()
    return time.perf_counter() - started, _peak_gigabytes(), value


def measure(setups: Mapping[str, Setup], rounds: int = 5) -> dict[str, Timing]:
    """Interleave the workloads, so that a noisy machine slows them alike."""
    context = multiprocessing.get_context("spawn")
    runs: dict[str, list[tuple[float, float, Any]]] = {name: [] for name in setups}
    with ExitStack() as stack:
        pools = {name: stack.enter_context(ProcessPoolExecutor(1, context)) for name in setups}
        for name, pool in pools.items():
            pool.submit(_prepare, setups[name]).result()
        for _ in range(rounds):
            for name, pool in pools.items():
                runs[name].append(pool.submit(_time_once).result())
    return {name: Timing([run[0] for run in done], *done[-1][1:]) for name, done in runs.items()}


def ratio(slow: Timing, fast: Timing) -> float:
    """The median, over rounds, of one workload's time over another's."""
    return statistics.median(a / b for a, b in zip(slow.rounds, fast.rounds, strict=True))


def show(what: str, value: float, unit: str) -> None:
    """Print one figure."""
    print(f"{what:<68} {value:>10.4g} {unit}", flush=True)


def require(agrees: bool, what: str) -> None:
    """Stop unless a workload and its peer computed the same thing."""
    if not agrees:
        sys.exit(f"The workloads disagree: {what}")
