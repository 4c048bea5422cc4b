import importlib
import os
import subprocess
import sys
import threading
import time
import warnings
from concurrent.futures import Executor, Future, ProcessPoolExecutor, ThreadPoolExecutor
from functools import partial
from multiprocessing import get_context
from multiprocessing.connection import Connection

import numba
import numpy as np
import psutil
import pytest
import threadpoolctl

import stockout
from experiments.montecarlo import Batch, Execution, pools, run_batches, tasks
from stockout import InputError, NoSolutionError, StockoutError, StockoutWarning

SERIAL = Execution(workers=1)


class Immediate(Executor):
    """The least that an executor can be. It notes the size of every task."""

    def __init__(self):
        self.sizes = []

    def submit(self, function, /, version, task, parcels):
        self.sizes.append(len(task) + sum(map(len, parcels.values())))
        future = Future()
        try:
            future.set_result(function(version, task, parcels))
        except Exception as error:
            future.set_exception(error)
        return future


@pytest.fixture
def no_processes(monkeypatch):
    monkeypatch.setattr("loky.ProcessPoolExecutor", lambda *_, **__: pytest.fail("started one"))


def test_samples_are_stacked_in_order_without_a_process(toys, no_processes):
    batches = [Batch("few", toys.draw, 3), Batch("many", toys.draw, 200, cost=5)]
    few, many = run_batches(batches, Execution(workers=8)).samples
    assert few["level"].tolist() == [toys.draw(number)["level"] for number in range(3)]
    assert np.array_equal(many["path"], [toys.draw(number)["path"] for number in range(200)])


@pytest.mark.skipif(not hasattr(os, "posix_fallocate"), reason="samples stay in memory here")
def test_many_samples_are_kept_on_disk_with_the_same_bits(toys, monkeypatch, tmp_path):
    batches = [Batch("a", toys.draw, 300)]
    expected = toys.bits(run_batches(batches, SERIAL))
    for module in ("samples", "runner"):
        monkeypatch.setattr(f"experiments.montecarlo.{module}.MAX_RESIDENT_BYTES", 1000)
    finished = run_batches(batches, Execution(workers=1, store=tmp_path / "store"))
    assert finished.samples[0].mapping
    assert finished.samples[0]["level"][7] == toys.draw(7)["level"]
    assert toys.bits(finished) == expected
    assert [path.name for path in tmp_path.iterdir()] == ["store"]


def test_a_local_worker_gives_the_same_bits_and_warnings_and_then_ends(toys):
    def work(number):
        if number % 300 == 299:
            warnings.warn(f"odd at {number}", StockoutWarning, stacklevel=1)
        return toys.draw(number)

    with pytest.warns(StockoutWarning) as caught:
        finished = run_batches([Batch("a", toys.shared(work), 900)], Execution(workers=2))
    assert toys.bits(finished) == toys.bits(run_batches([Batch("a", toys.draw, 900)], SERIAL))
    assert [str(item.message) for item in caught] == ["odd at 299", "odd at 599", "odd at 899"]
    assert [psutil.pid_exists(pid) for pid in toys.workers()] == [False]


@pytest.mark.slow
@pytest.mark.parametrize("when", ["working", "reporting"])
def test_a_dead_local_worker_is_replaced(toys, tmp_path, capsys, when):
    def die_halfway(pipe, _):
        os.write(pipe.fileno(), (1000).to_bytes(4) + b"half")
        os._exit(9)

    def work(number):
        if os.getpid() == toys.caller:
            time.sleep(0 if len(toys.workers()) > 1 else 0.1)
        else:
            (tmp_path / f"worker-{os.getpid()}").touch()
            if len(toys.workers()) == 1 and when == "working":
                os._exit(9)
            if len(toys.workers()) == 1:
                Connection._send_bytes = die_halfway
        return toys.draw(number)

    finished = run_batches([Batch("a", work, 1500)], Execution(workers=2, progress=True))
    assert toys.bits(finished) == toys.bits(run_batches([Batch("a", toys.draw, 1500)], SERIAL))
    assert len(toys.workers()) == 2
    assert "A worker died" in capsys.readouterr().err


def test_an_error_in_a_local_worker_reaches_the_caller(toys):
    def work(number):
        if os.getpid() != toys.caller:
            print("chatter must not garble the reports")
            raise NoSolutionError("nothing clears")
        return toys.draw(number)

    with pytest.raises(NoSolutionError, match=r"^nothing clears$"):
        run_batches([Batch("a", toys.shared(work), 900)], Execution(workers=2))
    assert [psutil.pid_exists(pid) for pid in toys.workers()] == [False]


def test_work_that_cannot_be_sent_runs_in_the_caller(monkeypatch, no_processes, capsys):
    monkeypatch.setattr("experiments.montecarlo.local.SECONDS_PER_WORKER", 1e-6)
    lock = threading.Lock()
    batch = Batch("a", lambda number: time.sleep(0.03) or {"x": number + lock.locked()}, 12)
    finished = run_batches([batch], Execution(workers=2, progress=True))
    assert finished.samples[0]["x"].tolist() == list(range(12))
    assert "fewer workers" in capsys.readouterr().err
    with pytest.raises(InputError, match="cannot be sent"):
        run_batches([batch], Execution(executor=Immediate()))


SPAWNING_SCRIPT = """
import multiprocessing, os, time
from experiments.montecarlo import Batch, Execution, run_batches

def work(number):
    time.sleep(0.05)
    return {"process": os.getpid()}

def count_processes():
    finished = run_batches([Batch("a", work, 160)], Execution(workers=2))
    print(len(set(finished.samples[0]["process"])))

if __name__ == "__main__":
    multiprocessing.get_context("spawn").Process(target=count_processes).start()
"""


@pytest.mark.slow
def test_a_child_of_multiprocessing_can_share_its_scripts_functions(tmp_path):
    (script := tmp_path / "script.py").write_text(SPAWNING_SCRIPT)
    assert subprocess.check_output([sys.executable, script], text=True).strip() == "2"


def test_workers_are_cut_to_what_memory_holds(monkeypatch, toys, no_processes, capsys):
    monkeypatch.setattr(pools, "available_memory", lambda: 10e9)
    assert [pools.workers_that_fit(size) for size in (2e9, 4e9, 5e9, 20e9)] == [3, 2, 1, 1]
    monkeypatch.setattr("experiments.montecarlo.local.SECONDS_PER_WORKER", 1e-9)
    batch = Batch("a", toys.draw, 3000, memory=5e9)
    run_batches([batch], Execution(workers=4, progress=True))
    assert "room for 1 of 4 workers" in capsys.readouterr().err


@pytest.mark.parametrize(("memory", "most"), [(0, 6), (4e9, 2)])
def test_tasks_in_flight_are_bounded(monkeypatch, toys, memory, most):
    monkeypatch.setattr(pools, "available_memory", lambda: 10e9)
    futures, in_flight = [], []

    class Watched(ThreadPoolExecutor):
        def submit(self, *call):
            in_flight.append(1 + sum(not future.done() for future in futures))
            futures.append(super().submit(*call))
            return futures[-1]

    batch = Batch("a", lambda number: time.sleep(0.002) or toys.draw(number), 200, memory)
    with Watched(3) as executor:
        finished = run_batches([batch], Execution(executor=executor))
    assert max(in_flight) <= most < len(futures)
    assert toys.bits(finished) == toys.bits(run_batches([Batch("a", toys.draw, 200)], SERIAL))


def test_a_solution_is_sent_once_even_for_several_batches():
    def work(solution, shift, number):
        return {"x": solution[number] + shift}

    solution, executor = np.arange(1e5), Immediate()
    batches = [Batch(str(shift), partial(work, solution, shift), 500) for shift in range(4)]
    finished = run_batches(batches, Execution(executor=executor))
    assert np.array_equal(finished.samples[3]["x"], np.arange(500) + 3)
    assert sum(size > solution.nbytes for size in executor.sizes) == 1


def test_a_worker_that_lacks_the_solution_is_sent_it():
    class Forgetful(Immediate):
        def submit(self, *call):
            tasks._unpacked.clear()
            return super().submit(*call)

    batch = Batch("a", partial(lambda values, number: {"x": values[number]}, np.arange(1e4)), 50)
    finished = run_batches([batch], Execution(executor=Forgetful()))
    assert finished.samples[0]["x"].tolist() == list(range(50))


def test_a_worker_with_another_version_is_refused(toys, monkeypatch):
    class Outdated(Immediate):
        def submit(self, *call):
            with monkeypatch.context() as patch:
                patch.setattr(stockout, "__version__", "0.0.1")
                return super().submit(*call)

    with pytest.raises(InputError, match=r"has stockout 0\.0\.1, but this run uses"):
        run_batches([Batch("a", toys.draw, 3)], Execution(executor=Outdated()))


def test_a_worker_with_other_source_files_is_refused(toys, monkeypatch):
    monkeypatch.setattr(tasks, "source_key", lambda name: "edited")
    with pytest.raises(InputError, match="has other source files of stockout"):
        run_batches([Batch("a", toys.draw, 3)], Execution(executor=Immediate()))


def test_a_file_that_would_hide_a_package_from_workers_is_named(
    toys, no_processes, monkeypatch, tmp_path, capsys
):
    monkeypatch.setattr("experiments.montecarlo.local.SECONDS_PER_WORKER", 1e-9)
    (tmp_path / "abm.py").touch()
    monkeypatch.syspath_prepend(tmp_path)
    run_batches([Batch("a", toys.draw, 3000)], Execution(workers=2, progress=True))
    assert f"{tmp_path / 'abm.py'} hides stockout's own 'abm'" in capsys.readouterr().err


@pytest.mark.slow
def test_users_modules_travel_with_the_work(tmp_path, monkeypatch):
    (tmp_path / "my_work.py").write_text(
        "def work(n):\n    import my_helper\n    return {'x': my_helper.FACTOR * n}\n"
    )
    with ProcessPoolExecutor(1, get_context("spawn")) as executor:
        executor.submit(int).result()  # it starts before the files are on the path
        monkeypatch.syspath_prepend(tmp_path)
        for factor in (2, 300):
            (tmp_path / "my_helper.py").write_text(f"FACTOR = {factor}\n")
            importlib.invalidate_caches()
            batch = Batch("a", importlib.import_module("my_work").work, 2)
            finished = run_batches([batch], Execution(executor=executor))
            del sys.modules["my_work"], sys.modules["my_helper"]
            assert finished.samples[0]["x"].tolist() == [0, factor]


@pytest.mark.slow
def test_a_process_pool_gives_the_same_bits_and_its_death_is_reported(toys):
    batches = [Batch("a", toys.draw, 300)]
    with ProcessPoolExecutor(2, get_context("spawn")) as executor:
        execution = Execution(executor=executor)
        assert toys.bits(run_batches(batches, execution)) == toys.bits(run_batches(batches, SERIAL))
        with pytest.raises(StockoutError, match="the executor failed"):
            run_batches([Batch("b", lambda _: os._exit(9), 4)], execution)


@pytest.mark.parametrize("kind", [InputError, NoSolutionError, ZeroDivisionError])
def test_the_error_is_the_one_a_serial_run_meets_first(kind):
    def work(number):
        time.sleep(0.1 * (number == 1))
        if number:
            raise kind(f"at {number}")
        return {"x": 0}

    with ThreadPoolExecutor(4) as threads:
        for executor in (None, threads, Immediate()):
            with pytest.raises(kind, match=r"^at 1\b"):
                run_batches([Batch("a", work, 50)], Execution(executor=executor))


def test_a_batch_that_may_fail_leaves_the_others_to_finish(toys):
    def work(number):
        if number >= 7:
            raise NoSolutionError(f"nothing clears in {number}")
        return toys.draw(number)

    finished = run_batches([Batch("a", work, 20, may_fail=True), Batch("b", work, 5)], SERIAL)
    assert finished.failures == {"a": "nothing clears in 7"}
    assert (finished.samples[0], len(finished.samples[1]["level"])) == ({}, 5)


@pytest.mark.parametrize(
    ("work", "message"),
    [(lambda n: {"x": np.zeros(n)}, "same names and shapes"), (lambda n: {"x": "a"}, "a number")],
)
def test_samples_that_cannot_be_stacked_are_explained(work, message):
    with pytest.raises(InputError, match=message):
        run_batches([Batch("a", work, 3)], SERIAL)


def test_compiling_is_left_out_of_the_seconds():
    def work(number):
        with numba.core.compiler_lock.global_compiler_lock:
            time.sleep(0.3)
        return {"x": number}

    started = time.perf_counter()
    finished = run_batches([Batch("a", work, 1)], SERIAL)
    assert 0 < finished.seconds <= time.perf_counter() - started - 0.3


def test_linear_algebra_has_one_thread_and_the_callers_settings_come_back():
    def threads(_=0):
        return {"most": max(pool["num_threads"] for pool in threadpoolctl.threadpool_info())}

    with threadpoolctl.threadpool_limits(2):
        before = (threads(), warnings.showwarning, list(warnings.filters))
        assert run_batches([Batch("a", threads, 1)], SERIAL).samples[0]["most"] == 1
        assert (threads(), warnings.showwarning, warnings.filters) == before


@pytest.mark.parametrize(
    "options",
    [
        {"workers": 0},
        {"workers": 1.5},
        {"workers": True},
        {"scheduler": ""},
        {"executor": 4},
        {"scheduler": "tcp://127.0.0.1:1", "executor": Immediate()},
    ],
)
def test_bad_options_are_refused(options):
    with pytest.raises(InputError, match=next(iter(options))):
        Execution(**options)
