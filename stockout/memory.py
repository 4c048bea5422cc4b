"""Refuse work that cannot fit in memory before it starts."""

from contextlib import suppress
from pathlib import Path

import psutil

from stockout.errors import InputError


def available_memory() -> int:
    """Bytes that can still be allocated, within a container's limit where there is one."""
    available = int(psutil.virtual_memory().available)
    with suppress(OSError, ValueError):  # no such file, or "max"
        available = min(available, int(Path("/sys/fs/cgroup/memory.max").read_text()))
    return available


def require_memory(needed: float, what: str, fix: str) -> None:
    """Raise an `InputError` that names `what` and the `fix` unless `needed` bytes are free."""
    if needed > 2**24 and needed > (available := available_memory()):
        raise InputError(
            f"{what} needs about {needed / 1e9:,.1f} GB of memory, "
            f"but {available / 1e9:,.1f} GB is available; {fix}"
        )
