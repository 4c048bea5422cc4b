"""A user's own statistic of a run: how it travels to workers, and how a change in it is noticed."""

import hashlib
import importlib
import io
import numbers
import pickle
import secrets
import site
import sys
import sysconfig
from collections.abc import Callable, Iterator, Mapping
from contextlib import suppress
from pathlib import Path
from types import CodeType, FunctionType, ModuleType
from typing import Any

import cloudpickle
import numpy as np

from abm.population import Engine
from experiments.montecarlo import Sample
from stockout import InputError

_OURS = ("stockout", "equilibrium", "abm", "empirics", "experiments")
_LIBRARIES = (sysconfig.get_path("stdlib"), site.getusersitepackages(), *site.getsitepackages())
_BOOKKEEPING = {"__dict__", "__weakref__", "__slotnames__", "__firstlineno__", "_abc_impl"}


def _is_users(module_name: str | None) -> bool:
    """Whether a module is one that its user edits, and that a worker may not have."""
    module = sys.modules.get(module_name or "")
    if module is None or module_name == "__main__":
        return True
    file = getattr(module, "__file__", None) or ""
    is_installed = any(Path(file).is_relative_to(folder) for folder in _LIBRARIES)
    return file.endswith(".py") and not is_installed and module.__name__.split(".")[0] not in _OURS


def _names(code: CodeType) -> Iterator[str]:
    yield from code.co_names
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _names(constant)


class _Fingerprinter(pickle.Pickler):
    """Pickles the user's code by what it does, leaving out file names and line numbers."""

    def __init__(self, file: io.BytesIO) -> None:
        super().__init__(file, protocol=5)
        self.modules: set[str] = set()
        self._seen: dict[int, tuple[int, Any]] = {}

    def persistent_id(self, item: Any) -> Any:
        if isinstance(item, str):  # the pickle of equal strings depends on whether they are one
            return item.encode(errors="surrogatepass") + b"'"
        if isinstance(item, set | frozenset):
            return ["set", sorted(item, key=repr)]
        if isinstance(item, CodeType):
            shape = (item.co_argcount, item.co_kwonlyargcount, item.co_exceptiontable)
            return [item.co_code, item.co_consts, item.co_names, item.co_varnames, shape]
        if isinstance(item, property):
            return [item.fget]
        if isinstance(item, ModuleType):
            return self._once(item, item.__name__) or [item.__name__]
        if isinstance(item, type | FunctionType):
            return self._once(item, item.__module__)
        if callable(item) and hasattr(item, "__wrapped__"):  # compiled, cached or static
            return [item.__wrapped__]
        return None

    def _once(self, item: Any, home: str) -> list[Any] | None:
        is_local = "<" in getattr(item, "__qualname__", "")
        if not (_is_users(home) or is_local):
            return None
        if id(item) in self._seen:
            return [self._seen[id(item)][0]]
        self._seen[id(item)] = len(self._seen), item
        if _is_users(home):
            self.modules.add(home)
        if isinstance(item, FunctionType):
            return self._function(item)
        members = vars(item).items()
        if isinstance(item, ModuleType):
            return [item.__name__, [pair for pair in members if not pair[0].startswith("__")]]
        skipped = _BOOKKEEPING | {"__dataclass_fields__", "__dataclass_params__", "__annotations__"}
        return [item.__name__, item.__bases__, [p for p in members if p[0] not in skipped]]

    def _function(self, function: FunctionType) -> list[Any]:
        names, scope = dict.fromkeys(_names(function.__code__)), function.__globals__
        used = [(name, scope[name]) for name in names if name in scope]
        cells = [cell.cell_contents for cell in function.__closure__ or ()]
        # A module that the function imports for itself is not among its globals.
        imported = [module for name in names if (module := _users_file(name))]
        defaults = (function.__defaults__, function.__kwdefaults__, vars(function))
        return [
            function.__code__,
            defaults,
            cells,
            used if _is_users(function.__module__) else 0,
            imported,
        ]


def _users_file(name: str) -> bytes | None:
    for folder in sys.path:
        file = Path(folder, *name.split(".")).with_suffix(".py") if name.strip(".") else Path()
        if file.is_file() and not any(file.is_relative_to(library) for library in _LIBRARIES):
            return None if name.split(".")[0] in _OURS else file.read_bytes()
    return None


class Statistic:
    """A function of a model's `Run`, with a `fingerprint` of its code and all that it refers to.

    If something it refers to cannot be read, the fingerprint is random, so nothing is reused.
    """

    def __init__(self, function: Callable[[Any], Any]) -> None:
        if not callable(function):
            raise InputError(f"statistic must be a function of a run, but is {function!r}")
        self.function, self.fingerprint = function, secrets.token_hex(8)
        printer = _Fingerprinter(text := io.BytesIO())
        with suppress(Exception):
            printer.dump(function)
            self.fingerprint = hashlib.sha256(text.getvalue()).hexdigest()[:16]
        self._modules = printer.modules - {"__main__"}

    def __reduce__(self) -> tuple[Any, ...]:
        """Send the user's code itself: a worker may lack the file, or find it edited since."""
        fresh = self._modules & sys.modules.keys() - cloudpickle.list_registry_pickle_by_value()
        for name in fresh:
            cloudpickle.register_pickle_by_value(sys.modules[name])
        try:
            return pickle.loads, (cloudpickle.dumps(self.function),)
        finally:
            for name in fresh:
                cloudpickle.unregister_pickle_by_value(sys.modules[name])

    def __call__(self, run: Any) -> Any:
        return self.function(run)


def measure(
    statistic: Callable[[Any], Any],
    model: str,
    solution: Any,
    agents: int,
    seed: int,
    engine: Engine,
    replication: int,
) -> Sample:
    """Simulate one population, and return the statistic as named numbers."""
    simulate = importlib.import_module(f"abm.{model}").simulate
    value = statistic(simulate(solution, agents, seed, replication=replication, engine=engine))
    is_named = isinstance(value, Mapping) or (hasattr(value, "index") and hasattr(value, "items"))
    sample = dict(value.items()) if is_named else {"statistic": value}
    are_numbers = all(isinstance(item, numbers.Real | np.bool_) for item in sample.values())
    if not (sample and are_numbers and all(isinstance(name, str) for name in sample)):
        raise InputError(
            f"statistic must return a number, or a dict of names to numbers, but gave {value!r:.80}"
        )
    return sample
