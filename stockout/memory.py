"""The memory and cores that this process may use, and a refusal of work that cannot fit."""

import math
import os
import sys
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path, PurePosixPath

import psutil

from stockout.errors import InputError

_PROC = Path("/proc/self")
# The limit, the use, and the part of it that is file cache, which the system frees on demand.
_MEMORY_FILES = (
    ("memory.max", "memory.current", ("active_file", "inactive_file")),
    (
        "memory.limit_in_bytes",
        "memory.usage_in_bytes",
        ("total_active_file", "total_inactive_file"),
    ),
)


def _lines(file: Path) -> list[str]:
    with suppress(OSError, ValueError):
        return file.read_text().splitlines()
    return []


def _cgroups(controller: str) -> Iterator[Path]:
    """The folders of this process's control group and of its ancestors, in version 1 or 2."""
    groups = [line.split(":", 2) for line in _lines(_PROC / "cgroup")]
    paths = {name: path for _, names, path in groups for name in names.split(",")}
    for line in _lines(_PROC / "mountinfo"):
        fields, kind = line.split(), line.partition(" - ")[2].split()
        if kind[:1] == ["cgroup2"] or (
            kind[:1] == ["cgroup"] and controller in kind[-1].split(",")
        ):
            path = PurePosixPath(paths.get("" if kind[0] == "cgroup2" else controller, "/"))
            # A container is shown only its own part of the tree, which starts at the mount's root.
            inner = path.relative_to(fields[3]) if path.is_relative_to(fields[3]) else Path()
            yield from (Path(fields[4], folder) for folder in (inner, *inner.parents))


def available_memory() -> int:
    """Bytes that can still be allocated, within a job's or a container's limit and `ulimit -v`."""
    room = [int(psutil.virtual_memory().available)]
    for folder in _cgroups("memory"):
        for limit, use, caches in _MEMORY_FILES:
            with suppress(OSError, ValueError):  # no such file, or "max"
                most = int((folder / limit).read_text())
                counts = dict(line.split() for line in _lines(folder / "memory.stat"))
                cached = sum(int(counts.get(name, 0)) for name in caches)
                room.append(most - max(sum(map(int, _lines(folder / use))) - cached, 0))
    if sys.platform == "linux":  # other systems do not enforce it
        process = psutil.Process()
        if (most := process.rlimit(psutil.RLIMIT_AS)[0]) != psutil.RLIM_INFINITY:
            room.append(most - process.memory_info().vms)
    return max(min(room), 0)


def available_cores() -> int:
    """The cores that this process may use, within a job's or a container's share."""
    count = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    counts = [count or 1]
    for folder in _cgroups("cpu"):
        files = ("cpu.max", "cpu.cfs_quota_us", "cpu.cfs_period_us")
        words = " ".join(line for name in files for line in _lines(folder / name)).split()
        with suppress(ValueError):  # no such file, or "max"
            quota, period = map(int, words)
            counts += [math.ceil(quota / period)] if quota > 0 else []
    return min(counts)


def require_memory(needed: float, what: str, fix: str) -> None:
    """Raise an `InputError` that names `what` and the `fix` unless `needed` bytes are free."""
    if needed > 2**24 and needed > (available := available_memory()):
        raise InputError(
            f"{what} needs about {needed / 1e9:,.1f} GB of memory, "
            f"but {available / 1e9:,.1f} GB is available; {fix}"
        )
