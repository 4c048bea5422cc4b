"""The Monte Carlo runner: its speed-up, overhead, memory and growth, and a sweep."""

import multiprocessing
import sys
import tempfile
import time
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

import experiments
from abm.streams import stream_key, uniforms
from benchmarks.harness import measure, ratio, require, show
from experiments.montecarlo import Batch, Execution, Sample, run_batches

_DRAWS = 20_000  # few enough to stay in a core's own cache


def _replicate(passes: int, draws: int, replication: int) -> Sample:
    key = stream_key(0, replication, "benchmark")
    means = [uniforms(key, draws, number).mean() for number in range(passes)]
    return {"mean": sum(means) / passes, "first": means[0], "path": np.full(10, means[-1])}


def _passes_in(seconds: float) -> int:
    _replicate(1, _DRAWS, 0)
    started = time.perf_counter()
    _replicate(500, _DRAWS, 0)
    return int(500 * seconds / (time.perf_counter() - started)) + 1


def _runner(passes: int, draws: int, count: int, workers: int | None) -> Callable[[], Any]:
    """Every round stores its replications, and starts its workers, afresh."""
    work = partial(_replicate, passes, draws)
    run_batches([Batch("warm-up", work, 1)], Execution(workers=1))

    def run() -> float:
        with tempfile.TemporaryDirectory() as folder:
            execution = Execution(workers=workers, store=Path(folder))
            finished = run_batches([Batch("benchmark", work, count)], execution)
        return float(finished.samples[0]["mean"].sum())

    return run


def _two_ready_processes(passes: int, count: int) -> Callable[[], Any]:
    """What the machine allows: no start-up and no store."""
    work, pool = partial(_replicate, passes, _DRAWS), multiprocessing.get_context("spawn").Pool(2)
    pool.map(work, range(20), chunksize=1)
    return lambda: float(np.sum([item["mean"] for item in pool.map(work, range(count), 1)]))


def _plain_loop(count: int) -> Callable[[], Any]:
    _replicate(1, 10, 0)
    return lambda: float(np.array([_replicate(1, 10, n)["mean"] for n in range(count)]).sum())


def _sweep(points: int, agents: int, replications: int) -> Callable[[], Any]:
    def run(count: int = points) -> int:
        vary = {"shock.start": np.linspace(0, 2, count)}
        outcome = experiments.sweep("panic", vary, agents=agents, replications=replications)
        return len(outcome.results["points"])

    run(1)
    return run


def _simulate(count: int) -> Callable[[], Any]:
    experiments.simulate("panic", 10)
    return lambda: experiments.simulate("panic", 10, replications=count).results["replications"]


def speed_up(count: int = 200, seconds: float = 0.1) -> None:
    passes = _passes_in(seconds)
    setups = {str(n): partial(_runner, passes, _DRAWS, count, n) for n in (1, 2)}
    setups["bare"] = partial(_two_ready_processes, passes, count)
    one, two, bare = measure(setups, rounds=5).values()
    require(one.value == two.value == bare.value, "one worker and two")
    what = f"2 workers against 1, {count} replications of {one.seconds / count:.2f} s"
    show(f"{what}, with start-up", ratio(one, two), "times")
    show("  two bare processes, already started, against 1", ratio(one, bare), "times")


def overhead(count: int = 100_000) -> None:
    setups = {
        "loop": partial(_plain_loop, count),
        "tenth": partial(_runner, 1, 10, count // 10, 1),
        "whole": partial(_runner, 1, 10, count, 1),
    }
    loop, tenth, whole = measure(setups, rounds=3).values()
    require(loop.value == whole.value, "the runner and a plain loop")
    extra = 1000 * (whole.seconds - loop.seconds) / count
    show("overhead per stored replication, over a plain loop", extra, "ms")
    for size, timing in ((count // 10, tenth), (count, whole)):
        show(f"{size:,} small replications: time", timing.seconds, "s")
        show(f"{size:,} small replications: peak memory", 1000 * timing.gigabytes, "MB")
    growth = ratio(whole, tenth) / 10
    show(f"time per replication, {count:,} against {count // 10:,}", growth, "times")


def sweeps(points: int = 4, agents: int = 1000, replications: int = 20) -> None:
    sizes = (points, 10 * points)
    setups = {str(size): partial(_sweep, size, agents, replications) for size in sizes}
    for size, timing in measure(setups, rounds=1).items():
        what = f"panic sweep, {size} points x {replications} replications of {agents:,}"
        show(f"{what}: time", timing.seconds, "s")
        show(f"{what}: caller's memory", 1000 * timing.gigabytes, "MB")


def simulate(count: int = 100_000) -> None:
    """With a model's series and their bands. It takes minutes, so it runs only with --long."""
    timing = measure({"panic": partial(_simulate, count)}, rounds=1)["panic"]
    what = f"simulate panic, {count:,} replications of 10"
    show(f"{what}: time", timing.seconds, "s")
    show(f"{what}: caller's memory", 1000 * timing.gigabytes, "MB")


def main() -> None:
    speed_up()
    overhead()
    sweeps()
    if "--long" in sys.argv:
        speed_up(count=600)
        simulate()


if __name__ == "__main__":
    main()
