"""A task is a few consecutive replications: how it is packed, and how a worker performs it."""

import hashlib
import os
import pickle
import platform
import sys
import threading
import time
import traceback
from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import dataclass, field
from functools import partial
from typing import Any, NamedTuple

import cloudpickle

import stockout
from experiments.montecarlo.conditions import Notes, compile_clock, noting, replication_conditions
from stockout import InputError, StockoutError

Work = Callable[[int], Any]

SMALL_PARCEL = 1024
"""Parcels of up to this many bytes go with every task."""


class Result(NamedTuple):
    """What one call of the work returned, and the warnings it raised."""

    number: int
    value: Any
    notes: Notes


@dataclass
class Report:
    """The first `len(results)` calls of a task finished; `error` is what the next one raised.

    `seconds` includes `compiling`. With `lacks_parcels` the worker could not start.
    """

    worker: str = ""
    results: list[Result] = field(default_factory=list)
    seconds: float = 0.0
    compiling: float = 0.0
    error: BaseException | None = None
    lacks_parcels: bool = False


def run_task(work: Work, numbers: range, budget: float) -> Report:
    """Call `work` on `numbers` in turn, and stop early once `budget` seconds have passed."""
    report = Report(f"{platform.node()}/{os.getpid()}/{threading.get_ident()}")
    clock, started = compile_clock(), time.perf_counter()
    compiled = clock.seconds
    try:
        for number in numbers:
            with noting() as notes:
                report.results.append(Result(number, work(number), notes))
            if time.perf_counter() - started > budget:
                break
    except BaseException as error:
        report.error = error
    report.seconds, report.compiling = time.perf_counter() - started, clock.seconds - compiled
    return report


class _Partial(NamedTuple):
    function: "Recipe"
    arguments: tuple["Recipe", ...]
    keywords: tuple[tuple[str, "Recipe"], ...]


Recipe = str | _Partial
"""A parcel's digest, or a partial function of recipes."""


class Packer:
    """Pickles work argument by argument, so that batches share the parcel of their solution."""

    def __init__(self) -> None:
        self._work: Work | None = None
        self._packed: tuple[Recipe, dict[str, bytes]] = ("", {})
        # In a child of multiprocessing the script has this name, which no worker can import.
        if script := sys.modules.get("__mp_main__"):
            cloudpickle.register_pickle_by_value(script)

    def pack(self, work: Work) -> tuple[Recipe, dict[str, bytes]]:
        """The recipe for `work`, and its parcels by digest."""
        parcels: dict[str, bytes] = {}

        def describe(item: Any) -> Recipe:
            if type(item) is partial:
                keywords = tuple((key, describe(value)) for key, value in item.keywords.items())
                return _Partial(describe(item.func), tuple(map(describe, item.args)), keywords)
            try:
                parcel = cloudpickle.dumps(item)
            except Exception as error:
                raise InputError(
                    f"the work cannot be sent to another process ({error}); "
                    "let it refer to no open file, lock or connection"
                ) from None
            parcels[digest := hashlib.sha256(parcel).hexdigest()] = parcel
            return digest

        if work is not self._work:
            self._packed, self._work = (describe(work), parcels), work
        return self._packed


class _MissingParcelError(Exception):
    pass


_unpacking = threading.Lock()
_unpacked: dict[Recipe, tuple[Work, dict[str, Any]]] = {}  # the latest two, with their parts


def _unpack(recipe: Recipe, parcels: Mapping[str, bytes]) -> Work:
    known = {digest: part for _, parts in _unpacked.values() for digest, part in parts.items()}
    used: dict[str, Any] = {}

    def build(item: Recipe) -> Any:
        if isinstance(item, _Partial):
            keywords = {key: build(value) for key, value in item.keywords}
            return partial(build(item.function), *map(build, item.arguments), **keywords)
        if item not in known:
            if item not in parcels:
                raise _MissingParcelError
            known[item] = pickle.loads(parcels[item])
        return used.setdefault(item, known[item])

    _unpacked[recipe] = _unpacked.pop(recipe) if recipe in _unpacked else (build(recipe), used)
    if len(_unpacked) > 2:
        del _unpacked[next(iter(_unpacked))]
    return _unpacked[recipe][0]


def order(recipe: Recipe, numbers: range, budget: float) -> tuple[str, bytes]:
    """The first arguments of `perform`. Any version of the package can read the first."""
    return stockout.__version__, pickle.dumps((recipe, numbers, budget))


def check_version(theirs: object, ours: str, who: str) -> None:
    """Refuse a process that runs another version of the package."""
    if theirs != ours:
        has = f"has stockout {theirs}" if isinstance(theirs, str) else "cannot import stockout"
        raise InputError(
            f"{who} {has}, but this run uses {ours}; install that version there and restart it"
        )


def perform(version: str, task: bytes, parcels: Mapping[str, bytes]) -> bytes:
    """Carry out an `order` in a worker, and return the pickled `Report`."""
    check_version(stockout.__version__, version, f"a worker on {platform.node()}")
    recipe, numbers, budget = pickle.loads(task)
    try:
        with _unpacking:
            work = _unpack(recipe, parcels)
    except _MissingParcelError:
        return pickle.dumps(Report(lacks_parcels=True))
    with replication_conditions():
        report = run_task(work, numbers, budget)
    report.error = report.error and _portable(report.error)
    return cloudpickle.dumps(report)


def _portable(error: BaseException) -> BaseException:
    """The error in a form that survives pickling, with its traceback if it was not on purpose."""
    trace = "".join(traceback.format_exception(error))
    copy: BaseException = RuntimeError(f"{type(error).__name__}: {error}")
    with suppress(Exception):
        copy = pickle.loads(cloudpickle.dumps(error))
    if not isinstance(copy, StockoutError):
        copy.add_note(f"In a worker:\n{trace}")
    return copy
