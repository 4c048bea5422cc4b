"""Keys that change when code does: one for a package's source, and one for a user's own code."""

import __future__

import ast
import dis
import hashlib
import importlib
import importlib.util
import io
import linecache
import marshal
import pickle
import secrets
import sys
import sysconfig
import time
import warnings
from collections.abc import Iterator
from contextlib import suppress
from functools import cache, cached_property, lru_cache
from pathlib import Path
from types import CodeType, FunctionType, ModuleType
from typing import Any

from stockout.shadowing import PACKAGES

UNREADABLE = "unreadable-code-"
"""Starts the random key of code that cannot be followed, which so equals no other."""

_IMPORTED_AT = time.time()


def _digest(data: bytes) -> str:
    return hashlib.sha256(data).hexdigest()[:16]


@cache
def source_key(package: str = "stockout") -> str:
    """A hash of a top-level package's Python files, as first seen; "stockout" is all of ours."""
    if package == "stockout":
        places = [Path(__file__).parents[1] / name for name in PACKAGES]
    elif spec := importlib.util.find_spec(package):
        places = [Path(place) for place in spec.submodule_search_locations or [spec.origin or ""]]
    else:
        raise ModuleNotFoundError(f"No module named '{package}'")
    texts = []
    for place in places:
        for file in place.rglob("*.py") if place.is_dir() else [place]:
            name = file.relative_to(place.parent).with_suffix("").parts
            if not (all(map(str.isidentifier, name)) and file.is_file()):  # an editor's own copy
                continue
            if package == "stockout" and _IMPORTED_AT < file.stat().st_mtime <= time.time():
                return UNREADABLE + secrets.token_hex(8)  # this process may run either version
            texts.append(f"{'.'.join(name)}\0".encode() + file.read_bytes().replace(b"\r\n", b"\n"))
    return _digest(b"\0".join(sorted(texts)))


def code_key(code: Any) -> str:
    """A hash of a user's function, class or object, and of all the code and values it refers to.

    Comments, layout and the rest of a script or notebook do not count.
    """
    follower = _Follower(code)
    # Following may import modules, and so add to packages that it had already read.
    return (_Follower(code) if follower.imported else follower).key


def users_modules(code: Any) -> tuple[set[str], set[str]]:
    """The user's modules that `code` needs, and those of them that it imports only as it runs."""
    follower = _Follower(code)
    return follower.modules & sys.modules.keys() - {"__main__"}, follower.imported


def is_users(name: str | None) -> bool:
    """Whether a module is one that its user edits, and that a worker may not have."""
    module = sys.modules.get(name or "")
    if module is None or name == "__main__":
        return True
    files = [file] if (file := vars(module).get("__file__")) else vars(module).get("__path__", [])
    return any(_is_users_file(file) for file in files)


@cache
def _is_users_file(file: str) -> bool:
    path, tops = Path(file), [Path(__file__).parents[1] / name for name in PACKAGES]
    tops.append(Path(sysconfig.get_path("stdlib")))
    is_installed = any(name in path.parts for name in ("site-packages", "dist-packages"))
    is_installed |= any(path.is_relative_to(top) for top in tops)
    return not is_installed and (path.suffix == ".py" or path.is_dir())


def _with_nested(code: CodeType) -> Iterator[CodeType]:
    yield code
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _with_nested(constant)


@lru_cache(64)
def _definitions(text: str, flags: int) -> dict[CodeType, str]:
    """Each function that `text` compiles to, with its source less comments and layout."""
    with warnings.catch_warnings(action="ignore"), suppress(SyntaxError, ValueError):
        tree = ast.parse(text)
        lines: dict[int, str] = {}
        for node in ast.walk(tree):
            if isinstance(node, ast.FunctionDef | ast.Lambda):
                line = [*getattr(node, "decorator_list", ()), node][0].lineno
                lines[line] = lines.get(line, "") + ast.unparse(node)
        found: dict[CodeType, str] = {}
        # A notebook compiles statement by statement, which gives other instructions.
        for unit in (tree, *(ast.Module([statement], []) for statement in tree.body)):
            seen: list[int] = []  # lambdas can share a line
            for code in _with_nested(compile(unit, "", "exec", flags, dont_inherit=True)):
                if code.co_name != "<module>" and (line := code.co_firstlineno) in lines:
                    found.setdefault(code, f"{lines[line]}#{seen.count(line)}")
                    seen.append(line)
        return found
    return {}


def _source(code: CodeType) -> str | bytes:
    linecache.checkcache(code.co_filename)
    text = "".join(linecache.getlines(code.co_filename))
    flags = code.co_flags & __future__.annotations.compiler_flag  # an earlier cell may have set it
    # Typed at a prompt, or edited since its import: only the compiled form says what will run.
    return _definitions(text, flags).get(code) or marshal.dumps(code, 2)


def _imports(code: CodeType, package: str | None) -> Iterator[str]:
    """The user's modules that a function's body imports, which are imported here and now."""
    steps = [step for step in dis.get_instructions(code) if step.opname != "EXTENDED_ARG"]
    for level, members, step in zip(steps, steps[1:], steps[2:], strict=False):
        if step.opname != "IMPORT_NAME":
            continue
        with suppress(ImportError, ValueError):  # the function may do without it
            name = importlib.util.resolve_name("." * level.argval + step.argval, package)
            spec = importlib.util.find_spec(name.partition(".")[0])
            places = (
                [spec.origin] if spec and spec.origin else spec and spec.submodule_search_locations
            )
            if any(map(_is_users_file, places or ())):
                __import__(name, fromlist=members.argval or ())
                parts = name.split(".")
                names = [".".join(parts[: depth + 1]) for depth in range(len(parts))]
                names += [f"{name}.{member}" for member in members.argval or ()]
                yield from (name for name in names if name in sys.modules)


class _Follower(pickle.Pickler):
    """Pickles values as they are, the user's code as its source, and other code by its name."""

    def __init__(self, code: Any) -> None:
        super().__init__(text := io.BytesIO(), protocol=5)
        self.modules: set[str] = set()
        self.imported: set[str] = set()
        self._seen: dict[int, tuple[int, Any]] = {}
        try:
            self.dump(code)
            self.key = _digest(text.getvalue())
        except Exception:
            self.key = UNREADABLE + secrets.token_hex(8)

    def persistent_id(self, item: Any) -> Any:
        if isinstance(item, str):  # the pickle of equal strings depends on whether they are one
            return item.encode(errors="surrogatepass") + b"'"
        if isinstance(item, set | frozenset):
            return [type(item), sorted(item, key=repr)]
        if isinstance(item, property):
            return [item.fget, item.fset]
        if isinstance(item, cached_property):
            return [item.func]
        if isinstance(item, ModuleType | type | FunctionType):
            if id(item) in self._seen:
                return [self._seen[id(item)][0]]
            self._seen[id(item)] = len(self._seen), item
            return self._function(item) if isinstance(item, FunctionType) else self._scope(item)
        is_wrapper = isinstance(item, classmethod) or callable(item)  # compiled, cached or static
        if is_wrapper and hasattr(item, "__wrapped__") and not is_users(type(item).__module__):
            return [type(item), item.__wrapped__, getattr(item, "__self__", None)]
        return None

    def _follows(self, module: str | None) -> bool:
        if found := is_users(module):
            self.modules.add(module or "")
        return found

    def _scope(self, item: ModuleType | type) -> list[Any]:
        home = item.__module__ if isinstance(item, type) else item.__name__
        if not self._follows(home):
            return [home, getattr(item, "__qualname__", "")]
        # Python keeps its own records under such names, and they differ from one run to the next.
        members = [
            (name, value)
            for name, value in list(vars(item).items())
            if not name.startswith(("__", "_abc_"))
            or (isinstance(value, FunctionType | staticmethod) and "__annotate" not in name)
        ]
        return [item.__name__, getattr(item, "__bases__", ()), members]

    def _function(self, function: FunctionType) -> list[Any]:
        scope, codes = function.__globals__, list(_with_nested(function.__code__))
        cells = [cell.cell_contents for cell in function.__closure__ or ()]
        values = [function.__defaults__, function.__kwdefaults__, cells]
        if not self._follows(scope.get("__name__")):
            name = [scope["__name__"], function.__code__.co_qualname]
            return [*name, values] if "<" in name[1] else name
        names = dict.fromkeys(name for code in codes for name in code.co_names)
        imported = [name for code in codes for name in _imports(code, scope.get("__package__"))]
        self.imported.update(imported)
        used = [(name, scope[name]) for name in names if name in scope]
        modules = [sys.modules[name] for name in imported]
        return [_source(function.__code__), values, vars(function), used, modules]
