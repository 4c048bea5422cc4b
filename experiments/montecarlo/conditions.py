"""The conditions that a replication runs under, the same in every process and thread."""

import ctypes
import importlib
import sys
import threading
import time
import warnings
from collections.abc import Iterable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from functools import cache
from typing import Any

import threadpoolctl
from numba.core import event

from stockout import StockoutWarning

Notes = list[tuple[str, str]]
"""Warnings, as (category name, text) pairs."""

_CATEGORIES = {kind.__name__: kind for kind in (StockoutWarning, RuntimeWarning, UserWarning)}
_MAX_WARNINGS = 20

_thread = threading.local()


class CompileClock:
    """The time that one thread has spent compiling kernels or loading them from the cache."""

    def __init__(self) -> None:
        self.seconds, self.depth, self.since = 0.0, 0, 0.0


class _CompileListener(event.Listener):
    def on_start(self, _: Any) -> None:
        clock = compile_clock()
        if clock.depth == 0:
            clock.since = time.perf_counter()
        clock.depth += 1

    def on_end(self, _: Any) -> None:
        clock = compile_clock()
        if clock.depth == 1:
            clock.seconds += time.perf_counter() - clock.since
        clock.depth = max(clock.depth - 1, 0)


def compile_clock() -> CompileClock:
    """This thread's clock, which runs while the process is `replication_conditions`."""
    return vars(_thread).setdefault("clock", CompileClock())


@cache
def _thread_pools() -> threadpoolctl.ThreadpoolController:
    importlib.import_module("scipy.linalg")  # it has its own BLAS, which must be loaded to be found
    return threadpoolctl.ThreadpoolController()


def limit_accelerate() -> None:
    """Hold Apple's BLAS, which threadpoolctl cannot reach, to one thread for the calling thread."""
    if sys.platform == "darwin":
        with suppress(OSError, AttributeError):  # before macOS 15, only VECLIB_MAXIMUM_THREADS does
            ctypes.CDLL(
                "/System/Library/Frameworks/Accelerate.framework/Accelerate"
            ).BLASSetThreading(1)


def _prepare(stack: ExitStack) -> None:
    # A threaded BLAS adds in an order that depends on the number of threads.
    stack.enter_context(_thread_pools().limit(limits=1))
    stack.enter_context(event.install_listener("numba:compiler_lock", _CompileListener()))
    stack.enter_context(warnings.catch_warnings())
    for kind in _CATEGORIES.values():
        warnings.simplefilter("always", kind)
    show = warnings.showwarning

    def route(message: Any, category: Any, *place: Any, **more: Any) -> None:
        name = next((n for n, kind in _CATEGORIES.items() if issubclass(category, kind)), None)
        if not (name and is_in_replication()):
            show(message, category, *place, **more)
        elif (note := (name, str(message))) not in _thread.notes:
            _thread.notes.append(note)

    warnings.showwarning = route


_lock, _settings, _users = threading.Lock(), ExitStack(), 0


@contextmanager
def replication_conditions() -> Iterator[None]:
    """Set this process up for replications, until the last thread that asked for it has left."""
    global _users
    with _lock:
        if _users == 0:
            _prepare(_settings)
        _users += 1
    try:
        yield
    finally:
        with _lock:
            _users -= 1
            if _users == 0:
                _settings.close()


def is_in_replication() -> bool:
    """Whether this thread is within `noting`."""
    return getattr(_thread, "notes", None) is not None


@contextmanager
def noting() -> Iterator[Notes]:
    """Collect this thread's warnings, while the process is `replication_conditions`."""
    outer, _thread.notes = getattr(_thread, "notes", None), []
    try:
        yield _thread.notes
    finally:
        _thread.notes = outer


def repeat_warnings(notes: Iterable[tuple[str, str]]) -> None:
    """Raise collected warnings in the caller, once each."""
    distinct = list(dict.fromkeys((name, text) for name, text in notes))
    for name, text in distinct[:_MAX_WARNINGS]:
        warnings.warn(text, _CATEGORIES.get(name, UserWarning), stacklevel=3)
    if (more := len(distinct) - _MAX_WARNINGS) > 0:
        warnings.warn(f"{more:,} more warnings are not shown", StockoutWarning, stacklevel=3)
