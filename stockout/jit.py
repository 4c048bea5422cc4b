"""The one decorator for compiled kernels.

Numba's cache watches only the file that defines a kernel, so an edit to a callee elsewhere would
leave stale code. Each module is therefore cached in a folder named after a hash of its source and
of every project module that it imports, directly or not.
"""

import gc
import hashlib
import os
import re
from collections.abc import Callable
from functools import cache, partial
from pathlib import Path
from typing import Any, TypeVar, overload

import numba

from stockout.kernel_cache import KernelCache
from stockout.shadowing import PACKAGES

__all__ = ["jit"]

_Function = TypeVar("_Function", bound=Callable[..., Any])
_IMPORT = re.compile(r"^(?:from ([\w.]+) import (\([^)]*\)|.*)|import ([\w.]+))", re.MULTILINE)


@cache
def _read(file: Path, root: Path) -> tuple[bytes, list[Path]]:
    """A module's source, and the files of the modules under `root` that it imports."""
    source = file.read_bytes()
    names = []
    for package, members, module in _IMPORT.findall(source.decode()):
        names += [module or package, *(f"{package}.{m}" for m in re.findall(r"\w+", members))]
    stems = [root.joinpath(*name.split(".")) for name in names if name.split(".")[0] in PACKAGES]
    files = [path for stem in stems for path in (stem.with_suffix(".py"), stem / "__init__.py")]
    return source, [path for path in files if path.is_file() and _may_reach_a_kernel(path)]


def _may_reach_a_kernel(file: Path) -> bool:
    """Of this package's own modules (errors, settings, ...), only those that compile code do."""
    if file.parent != Path(__file__).parent:
        return True
    compiles = re.search(rb"^(import numba|from numba|@jit)", file.read_bytes(), re.MULTILINE)
    return bool(compiles) and file.name != "kernel_cache.py"


@cache
def _cache_folder(module: str, file: Path) -> Path | None:
    """The folder for this version of the module's kernels; none for a notebook's."""
    try:
        root, seen, waiting = Path(__file__).parents[1], {}, [file]
        while waiting:
            if (path := waiting.pop()) not in seen:
                seen[path], imported = _read(path, root)
                waiting += imported
        digest = hashlib.sha256(b"".join(seen[path] for path in sorted(seen))).hexdigest()[:16]
        home = os.environ.get("NUMBA_CACHE_DIR") or os.environ.get("XDG_CACHE_HOME")
        return Path(home or Path.home() / ".cache", "stockout", f"{module}-{digest}").absolute()
    except (OSError, RuntimeError, UnicodeError):
        return None


@overload
def jit(function: _Function, /) -> _Function: ...
@overload
def jit(
    *, inline: bool = ..., allocates: bool = ..., fastmath: bool | set[str] = ...
) -> Callable[[_Function], _Function]: ...
def jit(
    function: Any = None,
    /,
    *,
    inline: bool = False,
    allocates: bool = True,
    fastmath: bool | set[str] = False,
) -> Any:
    """Compile a function with numba on its first call, and cache it on disk.

    It runs serially and without the GIL; division by zero gives inf or NaN.

    Parameters
    ----------
    function : callable
        The kernel, when `jit` is used without parentheses.
    inline : bool, default False
        Force inlining into compiled callers.
    allocates : bool, default True
        False drops reference counting, for hot code that neither creates nor returns an array.
    fastmath : bool or set of str, default False
        Numba's flags for floating-point shortcuts.

    Returns
    -------
    callable
        The compiled function, or without `function` a decorator.
    """
    if function is None:
        return partial(jit, inline=inline, allocates=allocates, fastmath=fastmath)
    options = {"nogil": True, "error_model": "numpy", "forceinline": inline, "fastmath": fastmath}
    options["no_cfunc_wrapper"] = True  # kernels are never passed as values; this saves compiling
    # `_nrt` is private to numba; without it kernels are slower but still right. It is always
    # stated, because a callee would otherwise inherit it from whichever caller compiled first.
    if hasattr(numba.core.cpu.CPUTargetOptions, "_nrt"):
        options["_nrt"] = allocates
    kernel = numba.njit(**options)(function)
    folder = _cache_folder(function.__module__, Path(function.__code__.co_filename))
    if folder and kernel is not function:  # it is, with NUMBA_DISABLE_JIT
        kernel._cache = KernelCache(function, folder, options)
    if kernel is not function:
        kernel._compiler.compile = partial(_without_collecting, kernel._compiler.compile)
    return kernel


def _without_collecting(compile_kernel: Callable[..., Any], *arguments: Any) -> Any:
    """Numba makes so many objects that looking for garbage would take an eighth of the time."""
    was_enabled = gc.isenabled()
    gc.disable()
    try:
        return compile_kernel(*arguments)
    finally:
        if was_enabled:
            gc.enable()
