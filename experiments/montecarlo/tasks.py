"""A task is a few consecutive replications: how it is packed, and how a worker performs it."""

import hashlib
import os
import pickle
import platform
import sys
import threading
import time
import traceback
from collections import ChainMap, deque
from collections.abc import Callable, Iterable, Mapping
from contextlib import ExitStack, suppress
from dataclasses import dataclass, field
from functools import cached_property, partial
from typing import Any, NamedTuple

import cloudpickle

import stockout
from experiments.montecarlo.conditions import (
    Notes,
    compile_clock,
    limit_accelerate,
    noting,
    replication_conditions,
)
from stockout import InputError, StockoutError
from stockout.code_keys import source_key, users_modules

Work = Callable[[int], Any]

SMALL_PARCEL = 1024
"""Parcels of fewer bytes go with every task."""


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
    report = Report(f"{_process()}/{threading.get_ident()}")
    clock, started = compile_clock(), time.perf_counter()
    compiled = clock.seconds
    limit_accelerate()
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


def sources_of(plug_ins: Iterable[str]) -> dict[str, str]:
    """The key of each package that a worker needs its own copy of."""
    return {name: source_key(name) for name in ("stockout", *plug_ins)}


def examiner(sources: Mapping[str, str]) -> Callable[[], str]:
    """A function that says how the code of the process it runs in differs from ours, if it does."""
    version, fix = stockout.__version__, "install this run's version there and restart it"

    def examine() -> str:  # it travels by value, and counts on nothing of ours being there
        import importlib.util

        for name, key in sources.items():
            if (spec := importlib.util.find_spec(name)) is None:
                return f"cannot import {name}; {fix}"
            if name == "stockout":
                if not str(spec.origin).endswith("__init__.py"):
                    return f"finds {spec.origin} in place of stockout; rename it and restart"
                if (found := getattr(__import__(name), "__version__", spec.origin)) != version:
                    return f"has stockout {found}, but this run uses {version}; {fix}"
                if shadows := importlib.import_module("stockout.shadowing").describe_shadows():
                    return f"cannot work: {shadows}"
            if importlib.import_module("stockout.code_keys").source_key(name) != key:
                return f"has other source files of {name} than this run; {fix}"
        return ""

    return examine


class Packer:
    """Pickles work argument by argument, so that batches share the parcel of their solution."""

    def __init__(self, plug_ins: Iterable[str]) -> None:
        self._plug_ins, self._work = tuple(plug_ins), None

    @cached_property
    def sources(self) -> dict[str, str]:
        return sources_of(self._plug_ins)

    def pack(self, work: Any, numbers: range, budget: float) -> tuple[str, bytes, dict[str, bytes]]:
        """The arguments of `perform`. Any version of the package can read the first."""
        if work is not self._work:
            self._parcels: dict[str, bytes] = {}
            self._recipe, self._work = self._describe(work), work
        task = (self.sources, _process(), self._recipe, list(self._parcels), numbers, budget)
        return stockout.__version__, pickle.dumps(task), self._parcels

    def _describe(self, item: Any) -> Any:
        """A parcel's digest, or the parts of a partial function."""
        if type(item) is partial:
            keywords = {key: self._describe(value) for key, value in item.keywords.items()}
            return [self._describe(part) for part in (item.func, *item.args)], keywords
        parcel = self._pickle(item)
        self._parcels[digest := hashlib.sha256(parcel).hexdigest()] = parcel
        return digest

    def _pickle(self, item: Any) -> bytes:
        """Send the user's modules themselves: a worker may lack a file, or find it edited since."""
        needed, imported = users_modules(item)
        sent = {name for name in needed if name.partition(".")[0] not in self._plug_ins}
        with suppress(Exception), ExitStack() as stack:
            for name in sent - cloudpickle.list_registry_pickle_by_value():
                cloudpickle.register_pickle_by_value(sys.modules[name])
                stack.callback(cloudpickle.unregister_pickle_by_value, sys.modules[name])
            return cloudpickle.dumps((item, {name: sys.modules[name] for name in imported & sent}))
        try:  # a module that holds a lock, say, can still be imported there, if it is the same
            self.sources |= sources_of(name.partition(".")[0] for name in sent)
            return cloudpickle.dumps((item, {}))
        except Exception as error:
            raise InputError(
                f"the work cannot be sent to another process ({error}); "
                "let it refer to no open file, lock or connection"
            ) from None


_unpacking = threading.Lock()
_examined: list[dict[str, str]] = []
_unpacked: deque[dict[str, Any]] = deque(maxlen=2)  # the parts of the latest works, by digest


def _build(recipe: Any, parts: Mapping[str, Any]) -> Any:
    if isinstance(recipe, str):
        return parts[recipe][0]
    keywords = {key: _build(value, parts) for key, value in recipe[1].items()}
    function, *arguments = (_build(part, parts) for part in recipe[0])
    return partial(function, *arguments, **keywords)


def perform(version: str, task: bytes, parcels: Mapping[str, bytes]) -> bytes:
    """Carry out a packed task in a worker, and return the pickled `Report`."""
    who = f"a worker on {platform.node()}"
    if version != stockout.__version__:
        raise InputError(f"{who} has stockout {stockout.__version__}, but this run uses {version}")
    sources, caller, recipe, digests, numbers, budget = pickle.loads(task)
    with _unpacking:
        if sources not in _examined:
            if fault := examiner(sources)():
                raise InputError(f"{who} {fault}")
            _examined.append(sources)
        known = ChainMap(*_unpacked)
        if not all(key in known or key in parcels for key in digests):
            return pickle.dumps(Report(lacks_parcels=True))
        parts = {key: known.get(key) or pickle.loads(parcels[key]) for key in digests}
        if all(parts.keys() != other.keys() for other in _unpacked):
            _unpacked.append(parts)
    for _, modules in parts.values() if caller != _process() else ():
        sys.modules.update(modules)  # for the imports in the body of a user's function
    with replication_conditions():
        report = run_task(_build(recipe, parts), numbers, budget)
    report.error = report.error and _portable(report.error)
    return cloudpickle.dumps(report)


def _process() -> str:
    return f"{platform.node()}/{os.getpid()}"


def _portable(error: BaseException) -> BaseException:
    """The error in a form that survives pickling, with its traceback if it was not on purpose."""
    trace = "".join(traceback.format_exception(error))
    copy: BaseException = RuntimeError(f"{type(error).__name__}: {error}")
    with suppress(Exception):
        copy = pickle.loads(cloudpickle.dumps(error))
    if not isinstance(copy, StockoutError):
        copy.add_note(f"In a worker:\n{trace}")
    return copy
