"""The one decorator for compiled kernels.

Numba's cache watches only the file that defines a kernel, so an edit to a callee elsewhere would
leave stale code. Each module is therefore cached in a folder named after a hash of its source and
of every project module that it imports, directly or not.
"""

import hashlib
import os
import re
from collections.abc import Callable
from functools import cache, partial
from pathlib import Path
from typing import Any, TypeVar, overload

import numba

_Function = TypeVar("_Function", bound=Callable[..., Any])
_IMPORT = re.compile(r"^(?:from ([\w.]+) import (\([^)]*\)|.*)|import ([\w.]+))", re.MULTILINE)


@cache
def _read(file: Path, root: Path) -> tuple[bytes, list[Path]]:
    """A module's source, and the files of the modules under `root` that it imports."""
    source = file.read_bytes()
    names = []
    for package, members, module in _IMPORT.findall(source.decode()):
        names += [module or package, *(f"{package}.{m}" for m in re.findall(r"\w+", members))]
    ours = ("stockout", "equilibrium", "abm", "empirics", "experiments")
    stems = [root.joinpath(*name.split(".")) for name in names if name.split(".")[0] in ours]
    files = [path for stem in stems for path in (stem.with_suffix(".py"), stem / "__init__.py")]
    return source, [path for path in files if path.is_file() and _may_reach_a_kernel(path)]


def _may_reach_a_kernel(file: Path) -> bool:
    """Of this package's own modules (errors, settings, ...), only those that compile code do."""
    return file.parent != Path(__file__).parent or bool(re.search(b"numba|@jit", file.read_bytes()))


@cache
def _cache_folder(module: str, file: Path) -> str | None:
    """A writable folder for this version of the module's kernels, if there is one."""
    try:
        root, seen, waiting = Path(__file__).parents[1], {}, [file]
        while waiting:
            if (path := waiting.pop()) not in seen:
                seen[path], imported = _read(path, root)
                waiting += imported
        digest = hashlib.sha256(b"".join(seen[path] for path in sorted(seen))).hexdigest()[:16]
        home = os.environ.get("NUMBA_CACHE_DIR") or os.environ.get("XDG_CACHE_HOME")
        folder = Path(home or Path.home() / ".cache", "stockout", f"{module}-{digest}")
        folder.mkdir(parents=True, exist_ok=True)
    except (OSError, RuntimeError):
        return None
    return str(folder) if os.access(folder, os.W_OK) else None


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
    """Compile on first call, serially and without the GIL; division by zero gives inf or NaN.

    `inline` forces inlining into compiled callers. `allocates=False` drops reference counting,
    for hot code that neither creates nor returns an array.
    """
    if function is None:
        return partial(jit, inline=inline, allocates=allocates, fastmath=fastmath)
    options = {"nogil": True, "error_model": "numpy", "forceinline": inline, "fastmath": fastmath}
    options["no_cfunc_wrapper"] = True  # kernels are never passed as values; this saves compiling
    # `_nrt` is private to numba; without it kernels are slower but still right. It is always
    # stated, because a callee would otherwise inherit it from whichever caller compiled first.
    if hasattr(numba.core.cpu.CPUTargetOptions, "_nrt"):
        options["_nrt"] = allocates
    folder = _cache_folder(function.__module__, Path(function.__code__.co_filename))
    previous, numba.config.CACHE_DIR = numba.config.CACHE_DIR, folder or ""
    try:
        return numba.njit(cache=folder is not None, **options)(function)
    finally:
        numba.config.CACHE_DIR = previous
