"""Let a package offer names without importing them until they are used."""

import importlib
from collections.abc import Callable, Mapping
from typing import Any

from stockout.shadowing import PACKAGES, check_not_shadowed, users_module

_HOMES: dict[str, dict[str, str]] = {}


def lazy_exports(
    package: str, homes: Mapping[str, str]
) -> tuple[Callable[[str], Any], Callable[[], list[str]]]:
    """A package's `__getattr__` and `__dir__`. `homes` gives each module's names, with spaces."""
    _HOMES[package] = {name: module for module, names in homes.items() for name in names.split()}

    def find(name: str) -> Any:
        if name not in _HOMES[package]:
            raise AttributeError(f"module '{package}' has no attribute '{name}'")
        if package != "stockout" and users_module(package, name):
            return importlib.import_module(f"{package}.{name}")
        return _load(package, name)

    return find, lambda: sorted({*_HOMES[package], *importlib.import_module(package).__all__})


def _load(package: str, name: str) -> Any:
    home = _HOMES[package][name]
    top = home.partition(".")[0]
    needed = PACKAGES if top == "experiments" else [top]
    check_not_shadowed(needed)
    importlib.import_module(top)  # only now can a user's folder of that name be looked into
    check_not_shadowed(needed)
    module = importlib.import_module(home)
    if home == f"{package}.{name}":
        return module
    return _load(home, name) if name in _HOMES.get(home, ()) else getattr(module, name)
