"""Compile a user's rule, once for each version of its code and of the values that it reads."""

import contextlib
import dis
import functools
import inspect
import linecache
import pickle
import re
import warnings
from collections import namedtuple
from collections.abc import Iterator
from types import CellType, CodeType, FunctionType, ModuleType
from typing import Any

import numba
import numpy as np
from numba.core import types
from numba.core.types import containers, misc

from abm.rule_calls import SHARED_FIELDS
from stockout.errors import InputError

_compiled: dict[Any, Any] = {}  # never emptied: a running engine may hold an address


@functools.cache
def visit_class(extras: tuple[str, ...]) -> Any:
    """The named tuple that a rule is given."""
    return namedtuple("Visit", (*SHARED_FIELDS, *extras))


def parameter_type(names: tuple[str, ...]) -> np.dtype[np.void]:
    """The record that a compiled rule reads its parameters from."""
    return np.dtype([(name, "f8") for name in names or ("_",)])


def _codes(code: CodeType) -> Iterator[CodeType]:
    yield code
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _codes(constant)


@functools.lru_cache(maxsize=256)
def _names(code: CodeType) -> tuple[tuple[str, ...], tuple[str, ...]]:
    """The global names that code reads, and all its names and strings."""
    steps = [step for part in _codes(code) for step in dis.get_instructions(part)]
    read = {step.argval for step in steps if step.opname == "LOAD_GLOBAL"}
    words = {step.argval for step in steps if isinstance(step.argval, str)}
    return tuple(sorted(read)), tuple(sorted(words))


def _outer_values(function: FunctionType) -> dict[str, Any]:
    """The globals and enclosing variables that a function reads."""
    code, scope = function.__code__, function.__globals__
    values = {name: scope[name] for name in _names(code)[0] if name in scope}
    for name, cell in zip(code.co_freevars, function.__closure__ or (), strict=True):
        with contextlib.suppress(ValueError):  # not yet assigned
            values[name] = cell.cell_contents
    return values


def _is_own(value: Any) -> bool:
    """Whether this is a Python function that numba does not know already."""
    if not isinstance(value, FunctionType):
        return False
    return str(value.__module__).partition(".")[0] not in ("numpy", "numba", "random")


def _reached(function: Any, found: dict[FunctionType, None]) -> dict[FunctionType, None]:
    """A function, and the plain or compiled ones that it calls."""
    function = getattr(function, "py_func", function)
    if _is_own(function) and function not in found:
        found[function] = None
        for value in _outer_values(function).values():
            for member in _members(value, function):
                _reached(member, found)
    return found


def _members(value: Any, function: FunctionType) -> list[Any]:
    """A value, or of a module the members that `function` may read."""
    if not isinstance(value, ModuleType):
        return [value]
    return [vars(value)[name] for name in _names(function.__code__)[1] if name in vars(value)]


def mentions(rule: Any, word: str) -> bool:
    """Whether a rule, or a function that it calls, has `word` among its names."""
    return any(word in _names(function.__code__)[1] for function in _reached(rule, {}))


def _version(rule: FunctionType) -> tuple[Any, ...]:
    """Equal for rules that compile alike. Numba freezes globals, which a notebook may change."""

    def frozen(value: Any) -> Any:
        if isinstance(value, ModuleType):
            return value.__name__
        if _is_own(function := getattr(value, "py_func", value)):
            return function.__code__
        try:
            return pickle.dumps(value)
        except Exception:  # numba will refuse it too, with the line
            return id(value)

    return tuple(
        (function.__code__, frozen(function.__defaults__), *map(frozen, _members(value, function)))
        for function in _reached(rule, {})
        for value in (None, *_outer_values(function).values())
    )


def _jitted(function: FunctionType, done: dict[FunctionType, Any]) -> Any:
    """A compiled copy of `function` that calls compiled copies of its plain helpers."""
    if function not in done:
        code, scope = function.__code__, dict(function.__globals__)
        cells = {name: CellType() for name in code.co_freevars}
        copy = FunctionType(code, scope, None, function.__defaults__, tuple(cells.values()))
        done[function] = numba.njit(boundscheck=True, no_cfunc_wrapper=True)(copy)
        for name, value in _outer_values(function).items():
            value = _jitted(value, done) if _is_own(value) else value
            if name in cells:
                cells[name].cell_contents = value
            else:
                scope[name] = value
    return done[function]


def address(name: str, rule: Any, extras: tuple[str, ...], parameters: tuple[str, ...]) -> int:
    """Where the compiled rule is, for visits with these `extras` and `parameters`."""
    function = getattr(rule, "py_func", rule)
    if not inspect.isfunction(function):
        raise _refusal(name, f"it is a {type(rule).__name__}, not a plain function")
    key = (_version(function), extras, parameters)
    if key not in _compiled:
        _compiled[key] = _compile(name, function, extras, parameters)
    result = _compiled[key]
    return int(result.library.get_pointer_to_function(result.fndesc.llvm_func_name))


def _compile(
    name: str, function: FunctionType, extras: tuple[str, ...], parameters: tuple[str, ...]
) -> Any:
    fields = SHARED_FIELDS | {"parameters": numba.from_dtype(parameter_type(parameters))}
    visit = containers.NamedTuple(
        [*fields.values(), *[types.float64] * len(extras)], visit_class(extras)
    )
    others = list(inspect.signature(function).parameters.values())[1:]
    arguments = (visit, *(misc.Omitted(other.default) for other in others))

    def attempt(compiled: Any, signature: Any) -> Any:
        try:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore", numba.NumbaWarning)
                compiled.compile(signature)
        except Exception as error:  # numba raises many kinds, and not all share a base
            raise _refusal(name, _cause(error, function, extras, parameters)) from None
        return next(iter(compiled.overloads.values()))

    compiled = _jitted(function, {})
    result = attempt(compiled, arguments)
    returned = result.signature.return_type
    if isinstance(returned, types.Array) and returned.ndim == 0:  # as from np.where
        return attempt(numba.njit(lambda visit: compiled(visit).item()), types.float64(visit))
    if not isinstance(returned, types.Integer | types.Float):
        what = "nothing on some path" if "none" in str(returned).lower() else str(returned)
        raise InputError(f"the rule {name} must return one number, but returns {what}")
    if returned == types.float64:
        return result
    return attempt(numba.njit(lambda visit: compiled(visit)), types.float64(visit))


def _refusal(name: str, cause: str) -> InputError:
    return InputError(
        f"the rule {name} cannot be compiled: {cause}. Keep to numbers, `math` and NumPy, or run "
        'it as plain Python with engine="simpy"'
    )


def _cause(
    error: Exception, function: FunctionType, extras: tuple[str, ...], parameters: tuple[str, ...]
) -> str:
    """The user's line, and one line of numba's long message."""
    text = re.sub(r"\x1b\[[\d;]*m", "", str(error))
    lines = [line.strip() for line in text.splitlines() if not line.startswith("Failed in")]
    cause = next(filter(None, lines), type(error).__name__).split(": Cannot determine")[0]
    if found := re.search(r"Unknown attribute '(\w+)' of type Visit", text):
        cause = f"its visit has no '{found[1]}', only {', '.join(visit_class(extras)._fields)}"
    elif found := re.search(r"Field '(\w+)' was not found|^'(\w+)'$", text, re.MULTILINE):
        known = ", ".join(parameters) or "none"
        cause = f"no parameter '{found[1] or found[2]}' was given (parameters: {known})"
    elif re.search(r"lowering Visit\(.*\)\.\w+ = |resolve setattr: \(Visit", text):
        cause = "a rule can change only its memory, as in `visit.memory[0] = 1`"
        text = " ".join(  # numba names only the function's first line
            f"{function.__code__.co_filename} ({step.positions.lineno})"
            for step in dis.get_instructions(function)
            if step.opname == "STORE_ATTR" and step.positions
        )
    elif found := re.search(r"No implementation of function \w+\(<.*?(\w+)'?(?: at \w+)?>", text):
        cause = f"numba has no `{found[1]}` for these arguments"
    elif found := re.search(r"global name '(\w+)'|variable '(\w+)' in globals", text):
        cause = f"`{found[1] or found[2]}` is not a number, tuple, array or function"
    files = {reached.__code__.co_filename for reached in _reached(function, {})}
    names = {re.split(r"[\s/\\]", name)[-1]: name for name in files}
    places = re.findall(r'([^\s"/\\]+)(?:", line | \()(\d+)', text)
    own = [(names[name], int(line)) for name, line in places if name in names]
    file, line = (own or [(function.__code__.co_filename, function.__code__.co_firstlineno)])[0]
    source = linecache.getline(file, line).strip()
    return f"{file}, line {line}{f' (`{source}`)' if source else ''}: {cause[:200].rstrip(':. ')}"
