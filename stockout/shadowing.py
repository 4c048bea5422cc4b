"""Live beside users' files that have the names of our top-level packages.

A user's folder without an `__init__.py` loses to any installed package of its name, so ours take
its modules in. A user's module or package wins over ours, and then the message names it.
"""

import os
import sys
import warnings
from collections.abc import Iterator, Sequence
from importlib.machinery import ModuleSpec, PathFinder
from importlib.util import find_spec

from stockout.errors import InputError, StockoutWarning

# os.path and not pathlib, which would double the time of `import stockout`.
# ruff: noqa: PTH100, PTH110, PTH118, PTH120, PTH208

PACKAGES = ("stockout", "equilibrium", "abm", "empirics", "experiments")
_ROOT = os.path.dirname(os.path.dirname(os.path.realpath(__file__)))


class ShadowedError(InputError, ImportError):
    """A user's file hides one of our modules."""


def _is_ours(file: str, package: str) -> bool:
    return os.path.realpath(file).startswith(os.path.join(_ROOT, package, ""))


def _users_folders(package: str) -> tuple[list[str], list[str]]:
    """The folders of that name on the path: those before ours, and those after."""
    folders = [os.path.abspath(os.path.join(entry, package)) for entry in map(str, sys.path)]
    before: list[str] = []
    after: list[str] = []
    side = before
    for folder in filter(os.path.isdir, dict.fromkeys(folders)):
        if os.path.realpath(folder) == os.path.join(_ROOT, package):
            side = after
        elif not os.path.exists(os.path.join(folder, "__init__.py")):
            side.append(folder)
    return before, after


class _UsersFolders:
    """The last of the import system's finders: it looks for what we lack in users' folders."""

    @staticmethod
    def find_spec(name: str, path: object = None, target: object = None) -> ModuleSpec | None:
        package, *inner = name.split(".")
        if package not in PACKAGES or not inner:
            return None
        before, after = _users_folders(package)
        return PathFinder.find_spec(name, [os.path.join(f, *inner[:-1]) for f in before + after])


def with_users_folders(package: str, own: Sequence[str]) -> list[str]:
    """A package's `__path__`, such that a user's folder of its name imports as without us."""
    if _UsersFolders not in sys.meta_path:
        sys.meta_path.append(_UsersFolders)
    return [*_users_folders(package)[0], *own]


def users_module(package: str, name: str) -> str | None:
    """The user's file that `package.name` stands for, if there is one."""
    path = getattr(sys.modules.get(package), "__path__", [])
    spec = PathFinder.find_spec(f"{package}.{name}", path[:-1]) if len(path) > 1 else None
    return spec.origin if spec else None


def _shadows(packages: Sequence[str]) -> Iterator[tuple[str, str]]:
    for package in packages:
        module = sys.modules.get(package)
        spec = getattr(module, "__spec__", None) if module else find_spec(package)
        if spec and spec.origin and not _is_ours(spec.origin, package):
            yield spec.origin, package
        elif len(getattr(module, "__path__", [])) > 1:
            names = (
                entry.removesuffix(".py") for entry in os.listdir(os.path.join(_ROOT, package))
            )
            for name in filter(str.isidentifier, names):
                if not name.startswith("_") and (file := users_module(package, name)):
                    yield file, f"{package}.{name}"


def describe_shadows(packages: Sequence[str] = PACKAGES) -> str:
    """Name the files that hide our modules in this process; empty if there are none."""
    causes = [f"{file} hides stockout's own '{name}'" for file, name in _shadows(packages)]
    fix = "; rename it, or work from another folder, and restart Python"
    return ", and ".join(causes) + fix if causes else ""


def check_not_shadowed(packages: Sequence[str] = PACKAGES) -> None:
    """Raise an error that names the file, before an import fails without naming it."""
    if message := describe_shadows(packages):
        raise ShadowedError(message)


def warn_of_shadows() -> None:
    """Name the file now: no code of ours will run in `import abm.panic` if `abm` is the user's."""
    is_command = sys.argv[:1] == ["-m"] and "stockout" in sys.orig_argv  # it mends its own path
    if not is_command and (message := describe_shadows()):
        warnings.warn(message, StockoutWarning, stacklevel=2)
