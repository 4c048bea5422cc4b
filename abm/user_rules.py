"""What the panic model's `Rules` and the town's share, and the checks on users' answers."""

import contextlib
import dataclasses
import inspect
import math
import numbers
import warnings
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field
from types import SimpleNamespace
from typing import Any, ClassVar, Self

import numba
import numpy as np

from abm.population import Engine
from abm.rule_calls import (
    FINITE,
    MEMORY,
    MOST_UNITS,
    NO_RULES,
    RULE_NAMES,
    BadAnswerError,
    RuleCalls,
)
from abm.rule_compiler import address, mentions, visit_class
from stockout.arguments import public_name
from stockout.errors import InputError, StockoutWarning, suggest
from stockout.memory import require_memory

Rule = Callable[[Any], float]

_OWNERS = (0, 0, 1, 1, 1, 1, 2)  # by rule: whether it is a shopper's, a store's or a firm's


@dataclass(frozen=True, kw_only=True)
class BaseRules:
    """Functions that replace agents' standard rules, and the numbers that they read."""

    NAMES: ClassVar[tuple[str, ...]]
    _EXTRA_FIELDS: ClassVar[Mapping[str, tuple[str, ...]]]

    parameters: Mapping[str, float] = field(default_factory=dict)

    def __post_init__(self) -> None:
        if not isinstance(self.parameters, Mapping):
            raise InputError(
                f'parameters must be a dict such as {{"extra": 2.0}}, not {self.parameters!r}'
            )
        for name, value in self.parameters.items():
            if not (isinstance(name, str) and name.isidentifier()):
                raise InputError(f"parameters: {name!r} is not a name that Python allows")
            if not isinstance(value, numbers.Real) or math.isnan(value):
                raise InputError(f"parameters: {name} must be a number, but is {value!r}")
        values = {name: float(value) for name, value in self.parameters.items()}
        object.__setattr__(self, "parameters", values)
        for name, function in self.functions.items():
            try:
                inspect.signature(function).bind(None)
            except (TypeError, ValueError):
                raise InputError(
                    f"the rule {name} must be a function of one argument, as in "
                    f"`def {name}(visit): return visit.usual`, not {function!r}"
                ) from None

    @property
    def functions(self) -> dict[str, Rule]:
        """The rules that were given, by name."""
        return {name: getattr(self, name) for name in self.NAMES if getattr(self, name) is not None}

    def replace(self, *, parameters: Mapping[str, float] | None = None, **functions: Any) -> Self:
        """Change some parameters or rules. New parameter values compile nothing.

        Parameters
        ----------
        parameters : dict, optional
            New values for some of the parameters; the others keep theirs.
        **functions
            Rules by name; None restores the standard one.

        Returns
        -------
        Rules
            A copy.
        """
        for name in parameters or ():
            if name not in self.parameters:
                fix = suggest(name, self.parameters) if self.parameters else "they have none"
                raise InputError(f"the rules have no parameter '{name}'; {fix}")
        values = {**self.parameters, **(parameters or {})}
        return dataclasses.replace(self, parameters=values, **functions)


class _Parameters(SimpleNamespace):
    """As in compiled code, a parameter is an attribute or an item."""

    def __getitem__(self, key: str | int) -> float:
        return float(vars(self)[key] if isinstance(key, str) else list(vars(self).values())[key])


def check_rules(rules: object, model: type[BaseRules]) -> None:
    """Refuse anything but None and rules that the `model`'s agents have."""
    if rules is None:
        return
    if not isinstance(rules, BaseRules):
        raise InputError(f"rules must be like {public_name(model)}(order=order), not {rules!r}")
    if foreign := [name for name in rules.functions if name not in model.NAMES]:
        raise InputError(f"rules: only a town has {', '.join(foreign)}; simulate a town")
    for name, function in rules.functions.items():
        if mentions(function, "random"):
            warnings.warn(
                f"the rule {name} seems to draw random numbers of its own, which the seed does not "
                "decide; use visit.luck",
                StockoutWarning,
                stacklevel=3,
            )


@contextlib.contextmanager
def calling(
    rules: BaseRules | None,
    model: type[BaseRules],
    engine: Engine,
    key: int,
    counts: tuple[int, int, int],
) -> Iterator[RuleCalls]:
    """Prepare rules for one run of so many shoppers, stores and firms, and explain a failure."""
    if rules is None or not rules.functions:
        yield NO_RULES
        return
    is_compiled = engine == "fast" and not numba.config.DISABLE_JIT
    given, record = rules.functions, np.array([*rules.parameters.values(), 0.0])
    functions: list[Any] = [0] * len(RULE_NAMES)
    first_rows, starts, rows = [0] * len(RULE_NAMES), {}, 1
    for name, function in given.items():
        rule, extras = RULE_NAMES.index(name), model._EXTRA_FIELDS[name]
        if is_compiled:
            functions[rule] = address(name, function, extras, tuple(rules.parameters))
        else:
            functions[rule] = _in_python(
                getattr(function, "py_func", function), visit_class(extras)
            )
        if not is_compiled or mentions(function, "memory"):
            if (owner := _OWNERS[rule]) not in starts:
                starts[owner], rows = rows, rows + counts[owner]
            first_rows[rule] = starts[owner]
    require_memory(8 * MEMORY * rows, "the rules' memory", "use fewer agents")
    calls = RuleCalls(
        True, tuple(functions), tuple(first_rows), key,
        record.ctypes.data if is_compiled else _Parameters(**rules.parameters),
        np.zeros((rows, MEMORY)), np.zeros(counts[1]), np.full(4, -1.0),
    )  # fmt: skip
    try:
        yield calls
    except Exception as error:
        rule, week, answer, most = calls.asking.tolist()
        if rule < 0:
            raise
        name = RULE_NAMES[int(rule)]
        own = getattr(given[name], "__name__", name)
        who = f"the rule {name}" + (f" ({own})" if own not in (name, "<lambda>") else "")
        if isinstance(error, BadAnswerError):
            why = ": the order, or what the shelf holds" if name == "serve" else ""
            raise InputError(_out_of_range(who, answer, week, most) + why) from None
        cause = f"{type(error).__name__}: {error}"
        raise InputError(f"{who} failed in week {week:.6g} with {cause}") from error


def _in_python(function: Rule, visit: Any) -> Callable[[tuple[Any, ...]], float]:
    def call(values: tuple[Any, ...]) -> float:
        # NumPy's own scalars would, say, divide by zero without an error.
        answer = function(visit(*(x.item() if isinstance(x, np.generic) else x for x in values)))
        answer = answer[()] if isinstance(answer, np.ndarray) else answer
        if isinstance(answer, bool) or not isinstance(answer, numbers.Real):
            raise TypeError(f"it must return one number, not {answer!r}")
        return float(answer)

    return call


def _out_of_range(who: str, value: object, week: float, most: float) -> str:
    wanted = "a finite number from 0" if most == FINITE else f"a number from 0 to {most:g}"
    shown = float(value) if isinstance(value, np.floating) else value
    return f"{who} returned {shown!r} in week {week:.6g}, not {wanted}"


def checked(
    agent: object, method: str, value: Any, week: float, most: float = FINITE, least: float = 0.0
) -> float:
    """What a subclass's method returned, if it is a quantity or a price."""
    if type(value) is float and least <= value <= most:
        return value
    is_number = isinstance(value, numbers.Real) or (
        isinstance(value, np.ndarray) and not value.ndim
    )
    if not (is_number and least <= value <= most):
        raise InputError(_out_of_range(f"{type(agent).__name__}.{method}", value, week, most))
    return float(value)


def checked_service(
    store: object, answer: Any, week: float, most: float = MOST_UNITS
) -> tuple[bool, float]:
    """What a subclass's `serve` returned, if it is a refusal or a sale."""
    try:
        is_served, units = answer
    except (TypeError, ValueError):
        problem = "not whether the buyer is served and with how many units"
    else:
        if is_served or not units:
            return bool(is_served), checked(store, "serve", units, week, most) if is_served else 0.0
        problem = "but a refusal hands over no goods"
    raise InputError(
        f"{type(store).__name__}.serve returned {answer!r} in week {week:.6g}, {problem}"
    )
