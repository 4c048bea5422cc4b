"""Compiled kernels on disk: a checksummed file for each kernel, signature and kind of processor.

Numba's own cache fails on a damaged file or a full disk, and its shared index can point to the
wrong code when several processes fill it at once. Here any failure only means compiling.
"""

import hashlib
import pickle
import secrets
import sys
from contextlib import suppress
from pathlib import Path
from typing import Any

import numba
from numba.core import caching, compiler, serialize

from stockout.code_keys import UNREADABLE, code_key, is_users, source_key
from stockout.shadowing import PACKAGES


class KernelCache(caching.NullCache):
    """Takes the place of a dispatcher's cache. `folder` is named after the module's source."""

    def __init__(self, function: Any, folder: Path, options: dict[str, Any]) -> None:
        self._py_func, self._folder = function, folder
        self._options = {k: sorted(v) if isinstance(v, set) else v for k, v in options.items()}

    @property
    def cache_path(self) -> str:
        return str(self._folder)

    def _entry(self, signature: Any, codegen: Any) -> tuple[Path, Any]:
        function = self._py_func
        key = [caching.Cache._index_key(self, signature, codegen), function.__code__.co_firstlineno]
        key += [self._options, sys.version, numba.__version__]
        key += [int(numba.config.OPT), numba.config.BOUNDSCHECK]
        # The folder's name follows only our own imports, and a kernel freezes the globals it reads.
        if (package := function.__module__.partition(".")[0]) not in PACKAGES:
            own = code_key(function) if is_users(function.__module__) else source_key(package)
            key += [own, source_key()]
        if UNREADABLE in (text := repr(key)):
            raise LookupError("nothing could find this kernel again")
        digest = hashlib.sha256(text.encode()).hexdigest()[:16]
        return self._folder / f"{function.__name__.strip('<>')}-{digest}.nbc", key

    def load_overload(self, signature: Any, context: Any) -> Any:
        context.refresh()
        with suppress(Exception):
            file, key = self._entry(signature, context.codegen())
            data = file.read_bytes()
            if hashlib.sha256(data[32:]).digest() == data[:32]:
                stored_key, parts = pickle.loads(data[32:])
                if stored_key == key:
                    return compiler.CompileResult._rebuild(context, *parts)
        return None

    def save_overload(self, signature: Any, compiled: Any) -> None:
        if compiled.lifted or compiled.library.has_dynamic_globals:  # it holds addresses
            return
        scratch = self._folder / f"{secrets.token_hex(8)}.part"
        with suppress(Exception):
            try:
                file, key = self._entry(signature, compiled.codegen)
                data = serialize.dumps((key, compiled._reduce()))
                self._folder.mkdir(parents=True, exist_ok=True)
                scratch.write_bytes(hashlib.sha256(data).digest() + data)
                scratch.replace(file)
            finally:
                scratch.unlink(missing_ok=True)
