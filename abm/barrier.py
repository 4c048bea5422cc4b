"""A meeting point for two threads inside kernels, far too frequent for Python's own locks."""

import os
from typing import Any

import numpy as np
from numba.core import cgutils, types
from numba.extending import intrinsic

from stockout.arrays import Integers
from stockout.subroutine import subroutine

_APART = 16  # each thread's counter has its own cache lines
_CANCELLED = 2 * _APART
_SPINS = 2000  # after these, the other thread may be waiting for this one's core

_yield_core = types.ExternalFunction(
    "sched_yield" if os.name == "posix" else "SwitchToThread", types.int32()
)


def new_barrier() -> Integers:
    """Counters for threads 0 and 1."""
    return np.zeros(_CANCELLED + 1, np.int64)


def cancel(barrier: Integers) -> None:
    """Release a thread whose partner will never come."""
    barrier[_CANCELLED] = 1


def _address(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    data = context.make_array(signature.args[0])(context, builder, values[0]).data
    return cgutils.gep(builder, data, values[1])


def _acquire(_: Any, array: Any, index: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.load_atomic(_address(context, builder, signature, values), "acquire", 8)

    return types.int64(array, types.intp), emit


def _release(_: Any, array: Any, index: Any, value: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, values: Any) -> None:
        builder.store_atomic(values[2], _address(context, builder, signature, values), "release", 8)

    return types.void(array, types.intp, types.int64), emit


_load, _store = intrinsic(_acquire), intrinsic(_release)


@subroutine
def meet(barrier: Integers, thread: int) -> bool:
    """Wait for the other thread, whose writes are then visible. False if it was cancelled."""
    meetings, spins = barrier[thread * _APART] + 1, 0
    _store(barrier, thread * _APART, meetings)
    while _load(barrier, (1 - thread) * _APART) < meetings:
        spins += 1
        if spins > _SPINS:
            if _load(barrier, _CANCELLED):
                return False
            _yield_core()
    return True
