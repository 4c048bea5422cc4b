"""A real Dask scheduler and workers, on the loopback interface only."""

import importlib
import json
import os
import re
import socket
import subprocess
import sys
import time
from contextlib import suppress
from functools import partial
from types import SimpleNamespace

import numpy as np
import psutil
import pytest

from experiments.montecarlo import Batch, Execution, run_batches
from experiments.montecarlo import cluster as module
from stockout import InputError, StockoutError, __version__

distributed = pytest.importorskip("distributed")

LOOPBACK = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]


@pytest.fixture
def cluster(tmp_path, toys):
    processes = []

    def start(*arguments):
        command = [sys.executable, "-m", "dask", *map(str, arguments), *LOOPBACK]
        with (tmp_path / f"dask-{len(processes)}.log").open("w") as log:
            processes.append(subprocess.Popen(command, cwd=tmp_path, stdout=log, stderr=log))
        return processes[-1]

    def read_address():
        with suppress(OSError, ValueError):
            return json.loads((tmp_path / "scheduler.json").read_text())["address"]

    def add_workers(count):
        options = ["--no-nanny", "--nthreads", 1, "--local-directory", tmp_path]
        workers = [start("worker", address, *options) for _ in range(count)]
        with module.connect(address) as client:
            client.wait_for_workers(count, timeout=120)
        for process in processes:
            sockets = psutil.Process(process.pid).net_connections()
            assert {item.laddr.ip for item in sockets} == {"127.0.0.1"}
        return workers

    try:
        scheduler = start("scheduler", "--port", 0, "--scheduler-file", "scheduler.json")
        address = toys.wait_for(read_address)
        yield SimpleNamespace(address=address, scheduler=scheduler, add_workers=add_workers)
    finally:
        for process in processes:
            process.kill()
            process.wait()


@pytest.mark.slow
def test_a_worker_is_killed_mid_run_and_the_results_are_the_serial_ones(cluster, toys, tmp_path):
    victim, survivor = (worker.pid for worker in cluster.add_workers(2))

    def arrive(values):
        with (tmp_path / "arrivals").open("a") as file:
            print(os.getpid(), file=file)
        return values

    class Solution:
        def __reduce__(self):
            return arrive, (np.arange(1e5),)

    def work(solution, number):
        if os.getpid() == victim and number > 5:
            (tmp_path / "killed").touch()
            psutil.Process().kill()
        time.sleep(0 if (tmp_path / "killed").exists() else 0.05)
        return toys.draw(int(solution[number]))

    execution = Execution(scheduler=cluster.address, store=tmp_path / "store")
    module.check_cluster(execution)
    finished = run_batches([Batch("a", partial(work, Solution()), 3000)], execution)
    serial = run_batches([Batch("a", toys.draw, 3000)], Execution(workers=1))
    assert toys.bits(finished) == toys.bits(serial)
    assert (tmp_path / "killed").exists()
    assert sorted(map(int, (tmp_path / "arrivals").read_text().split())) == sorted(
        [victim, survivor]
    )


@pytest.mark.slow
def test_a_sweep_on_a_cluster_and_the_faults_of_one(cluster, cli, toys, monkeypatch, tmp_path):
    execution = Execution(scheduler=cluster.address)
    with monkeypatch.context() as patch:
        patch.setattr(module, "_IDLE_SECONDS", 0.1)
        with pytest.raises(StockoutError, match="has had no worker"):
            run_batches([Batch("a", toys.draw, 3)], execution)

    cluster.add_workers(1)
    sweep = ["sweep", "panic", "--vary", "shock.start=0,1", "--agents", 300, "--replications", 4]
    sweep += ["--json", "--no-report"]
    remote = cli(*sweep, "--scheduler", cluster.address, "--out", "remote")
    assert remote.status == 0
    assert remote.results == cli(*sweep, "--workers", 1).results

    def hide_abm(folder):
        sys.path.insert(0, folder)
        del sys.modules["abm"]
        importlib.invalidate_caches()

    def set_version(version):
        sys.modules["stockout"].__version__ = version

    with module.connect(cluster.address) as client:
        client.run(set_version, "0.0.1")
        refused = cli(*sweep, "--scheduler", cluster.address)
        client.run(set_version, __version__)
    assert refused.status == 2
    assert "has stockout 0.0.1, but this run uses" in refused.err

    with module.connect(cluster.address) as client:
        (hiding := tmp_path / "abm.py").touch()
        client.run(hide_abm, str(tmp_path))
        with pytest.raises(InputError, match=f"Dask worker .* {re.escape(str(hiding))} hides"):
            run_batches([Batch("a", toys.draw, 3)], execution)
        hiding.unlink()
    with monkeypatch.context() as patch:
        ours = distributed.versions.get_versions()
        ours["packages"]["distributed"] = "1999.1"
        patch.setattr(distributed.versions, "get_versions", lambda: ours)
        with pytest.raises(InputError, match=r"scheduler runs Dask .* this run uses Dask 1999\.1"):
            module.check_cluster(execution)

    scheduler = cluster.scheduler.pid
    batch = Batch("a", lambda _: psutil.Process(scheduler).kill() or {"x": 0}, 1)
    with pytest.raises(StockoutError, match="connection to the Dask scheduler was lost"):
        run_batches([batch], execution)


@pytest.mark.slow
def test_an_adaptive_cluster_starts_from_no_worker_and_grows(toys, tmp_path):
    def work(number):
        (tmp_path / f"worker-{distributed.get_worker().name}").touch()
        time.sleep(0 if len(toys.workers()) > 2 else 0.25)
        return toys.draw(number)

    options = {"host": "127.0.0.1", "protocol": "tcp://", "processes": False}
    options |= dict.fromkeys(["dashboard_address", "worker_dashboard_address"], "127.0.0.1:0")
    with distributed.LocalCluster(n_workers=0, threads_per_worker=1, **options) as cluster:
        cluster.adapt(minimum=0, maximum=3, interval="200ms")
        execution = Execution(scheduler=cluster.scheduler_address)
        # Dask's guess at a new task's time would ask for all three workers at once.
        cluster.scheduler.UNKNOWN_TASK_DURATION = 0.01
        finished = run_batches([Batch("a", work, 300)], execution)
    assert len(toys.workers()) > 2
    assert finished.samples[0]["level"][299] == toys.draw(299)["level"]


@pytest.mark.parametrize("is_listening", [False, True], ids=["closed", "silent"])
def test_an_unreachable_scheduler_fails_before_any_work(cli, monkeypatch, tmp_path, is_listening):
    monkeypatch.setattr(module, "CONNECT_SECONDS", 0.3)
    with socket.socket() as port:
        port.bind(("127.0.0.1", 0))
        if is_listening:
            port.listen()
        address = f"tcp://127.0.0.1:{port.getsockname()[1]}"
        result = cli("simulate", "panic", "--agents", 10, "--scheduler", address, "--out", "run")
    assert result.status == 2
    assert result.err.startswith(f"error: cannot reach a Dask scheduler at {address}")
    assert not (tmp_path / "run").exists()


def test_without_dask_the_message_names_the_extra(monkeypatch):
    monkeypatch.setitem(sys.modules, "distributed", None)
    with pytest.raises(InputError, match=r"stockout\[cluster\]"):
        module.check_cluster(Execution(scheduler="tcp://127.0.0.1:1"))
