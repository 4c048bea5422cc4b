"""Real processes, stopped at awkward moments. The scripts have no `__main__` guard."""

import json
import os
import random
import signal
import subprocess
import sys
import time

import psutil
import pytest

pytestmark = [pytest.mark.slow, pytest.mark.skipif(os.name != "posix", reason="sends signals")]

SCRIPT = """
import json, os, pathlib, sys, time
import numpy as np
from experiments.output.findings import Findings
from experiments.jobs import run_command
from experiments.montecarlo import Batch, run_batches

out, workers, count, pause = sys.argv[1], int(sys.argv[2]), int(sys.argv[3]), float(sys.argv[4])

def work(number):
    pathlib.Path(f"worker-{os.getpid()}").touch()
    time.sleep(pause)
    return {"x": np.random.default_rng(number).normal(size=50)}

def compute(execution):
    finished = run_batches([Batch("toy", work, count)], execution)
    return Findings(results={"x": finished.samples[0]["x"]}, timing={"reused": finished.reused})

outcome = run_command("toy", "toy", {}, compute, out=out, workers=workers, report=False)
print(json.dumps([outcome.results, outcome.timing["reused"]]))
"""

KERNEL = """
import pathlib, numba
from experiments.montecarlo import Batch, Execution, run_batches

@numba.njit(nogil=True)
def spin(x):
    while x > 0:
        x = (x * 48271) % 2147483647
    return x

def work(number):
    spin(0)
    pathlib.Path("spinning").touch()
    return {"x": spin(1)}

try:
    run_batches([Batch("endless", work, 1)], Execution())
except KeyboardInterrupt:
    raise SystemExit(130)
"""


@pytest.fixture
def start(tmp_path):
    """Start Python in its own process group, as a shell would."""
    (tmp_path / "toy.py").write_text(SCRIPT)
    started = []

    def launch(*arguments):
        process = subprocess.Popen(
            [sys.executable, *map(str, arguments)],
            cwd=tmp_path,
            stdout=subprocess.PIPE,
            stderr=subprocess.PIPE,
            text=True,
            process_group=0,
        )
        started.append(process)
        return process

    yield launch
    for process in started:
        process.kill()
        process.communicate()


def finish(process):
    out, err = process.communicate(timeout=300)
    assert process.returncode == 0, err
    return json.loads(out)


def records(folder):
    return sum(log.read_bytes().count(b"]]") for log in folder.glob("replications/*/*.log"))


def is_gone(pid):
    try:
        return psutil.Process(pid).status() == psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return True


def test_kills_at_random_moments_lose_nothing(start, toys, tmp_path):
    expected, _ = finish(start("toy.py", "whole", 1, 1500, 0))
    chance, folder = random.Random(9), tmp_path / "killed"
    for _ in range(4):
        before, process = records(folder), start("toy.py", "killed", 1, 1500, 0.01)
        toys.wait_for(lambda before=before: records(folder) > before)
        time.sleep(chance.uniform(0, 0.3))
        process.kill()
        process.wait()
    whole = next(folder.glob("replications/*/*.log")).read_bytes().count(b",[]]")
    assert 0 < whole < 1500
    assert finish(start("toy.py", "killed", 1, 1500, 0)) == [expected, whole]


@pytest.mark.parametrize("how", ["ctrl-c", "kill"])
def test_no_worker_outlives_its_caller(start, toys, how):
    process = start("toy.py", "run", 2, 5, 1000)
    toys.wait_for(lambda: len(toys.workers()) == 2)
    os.killpg(process.pid, signal.SIGINT if how == "ctrl-c" else signal.SIGKILL)
    process.wait(timeout=60)
    toys.wait_for(lambda: all(map(is_gone, toys.workers())), 60)


def test_ctrl_c_is_heard_inside_a_kernel(start, toys, tmp_path):
    process = start("-c", KERNEL)
    toys.wait_for((tmp_path / "spinning").exists)
    time.sleep(0.1)
    process.send_signal(signal.SIGINT)
    assert process.communicate(timeout=60) == ("", "")
    assert process.returncode == 130


def test_a_second_process_is_turned_away_and_harms_nothing(start, toys, tmp_path):
    first = start("toy.py", "run", 1, 2000, 0.1)
    toys.wait_for(lambda: records(tmp_path / "run"))
    _, err = start("toy.py", "run", 1, 2000, 0).communicate(timeout=120)
    assert "in use by another stockout process" in err
    before = records(tmp_path / "run")
    toys.wait_for(lambda: records(tmp_path / "run") > before)
    assert first.poll() is None


def test_the_command_line_resumes_a_sweep_after_ctrl_c(start, toys, tmp_path):
    def sweep(out, replications, workers):
        return start(
            *("-c", "from experiments.cli import main; main()", "sweep", "panic"),
            *("--vary", "shock.start=0,1", "--agents", 200, "--replications", replications),
            *("--workers", workers, "--out", out, "--json", "--no-report"),
        )

    process = sweep("stopped", 1_000_000, 1)
    toys.wait_for(lambda: records(tmp_path / "stopped") > 10, 300)
    os.killpg(process.pid, signal.SIGINT)
    out, err = process.communicate(timeout=60)
    assert (process.returncode, out) == (130, "")
    assert "the same command resumes" in err
    assert "Traceback" not in err
    resumed, whole = finish(sweep("stopped", 30, 2)), finish(sweep("whole", 30, 1))
    assert resumed["results"] == whole["results"]
    assert 0 < resumed["timing"]["reused"] <= 30
