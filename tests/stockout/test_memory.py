"""Limits, read from mock files in the layouts of both versions of Linux's control groups."""

import os
import sys
from types import SimpleNamespace

import psutil
import pytest

from stockout import memory

GB = 2**30


@pytest.fixture
def system(tmp_path, monkeypatch):
    monkeypatch.setattr(memory, "_PROC", tmp_path)
    monkeypatch.setattr(psutil, "virtual_memory", lambda: SimpleNamespace(available=20 * GB))
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: range(64), raising=False)

    def write(groups, mounts, files):
        lines = [f"1 0 0:1 {root} {tmp_path / place} rw - {kind}" for root, place, kind in mounts]
        for name, text in {"cgroup": groups, "mountinfo": "\n".join(lines), **files}.items():
            (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
            (tmp_path / name).write_text(f"{text}\n")
        return memory.available_memory(), memory.available_cores()

    return write


def test_without_limits_the_machine_counts(system):
    assert (memory.available_memory(), memory.available_cores()) == (20 * GB, 64)
    files = {"fs/memory.max": "max", "fs/cpu.max": "max 100000"}
    assert system("0::/", [("/", "fs", "cgroup2 cgroup2 rw")], files) == (20 * GB, 64)


def test_version_2_takes_the_tightest_ancestor_less_what_cannot_be_freed(system):
    files = {
        "fs/job/step/memory.max": 8 * GB,
        "fs/job/step/cpu.max": "max 100000",
        "fs/job/memory.max": 4 * GB,
        "fs/job/memory.current": 3 * GB,
        "fs/job/memory.stat": f"anon {2 * GB}\ninactive_file {GB}",
        "fs/job/cpu.max": "250000 100000",
        "fs/other/memory.max": 1,
    }
    assert system("0::/job/step", [("/", "fs", "cgroup2 cgroup2 rw")], files) == (2 * GB, 3)


@pytest.mark.parametrize(("root", "job"), [("/", "slurm/job/"), ("/slurm/job", "")])
def test_version_1_on_a_host_and_in_a_container(system, root, job):
    files = {
        f"memory/{job}task/memory.limit_in_bytes": 2**63 - 4096,
        f"memory/{job}memory.limit_in_bytes": 2 * GB,
        f"memory/{job}memory.usage_in_bytes": GB // 2,
        f"cpu/{job}task/cpu.cfs_quota_us": -1,
        f"cpu/{job}task/cpu.cfs_period_us": 100000,
        f"cpu/{job}cpu.cfs_quota_us": 400000,
        f"cpu/{job}cpu.cfs_period_us": 100000,
    }
    groups = "5:memory:/slurm/job/task\n3:cpu,cpuacct:/slurm/job/task\n0::/"
    mounts = [(root, "memory", "cgroup x rw,memory"), (root, "cpu", "cgroup x rw,cpu,cpuacct")]
    assert system(groups, mounts, files) == (1.5 * GB, 4)


@pytest.mark.skipif(sys.platform != "linux", reason="other systems do not enforce it")
def test_ulimit_counts_less_what_is_mapped(system):
    process = psutil.Process()
    limits = process.rlimit(psutil.RLIMIT_AS)
    process.rlimit(psutil.RLIMIT_AS, (process.memory_info().vms + 2 * GB, limits[1]))
    try:
        room = memory.available_memory()
    finally:
        process.rlimit(psutil.RLIMIT_AS, limits)
    assert room == pytest.approx(2 * GB, rel=0.05)
