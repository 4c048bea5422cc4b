"""An estimator's options, declared once: as a frozen dataclass whose fields are `option`s.

The keyword arguments, their docstring, the command's flags and the run's identity follow from it.
Keep such a class in a module that imports nothing slow, since `--help` loads it.
"""

import dataclasses
import functools
import inspect
import textwrap
from collections.abc import Callable
from typing import Any, TypeVar

from stockout.arguments import type_name
from stockout.errors import InputError, suggest

_Chosen = TypeVar("_Chosen")
_Result = TypeVar("_Result")


@dataclasses.dataclass(frozen=True)
class Flag:
    """How an option is typed on the command line, where its name and type do not tell."""

    metavar: str | None = None
    spelling: str | None = None  # such as "--from"
    kind: Any = None  # what typer reads, such as `list[str] | None`, if not the field's own type
    parse: Callable[[Any], Any] | None = None  # from that to the option's value


_PLAIN = Flag()


def option(default: Any, meaning: str, flag: Flag | None = _PLAIN, *, identity: bool = True) -> Any:
    """Declare a field. It has no flag if `flag` is None; without `identity` it changes no result.

    A `default` of `dataclasses.MISSING` makes it required.
    """
    facts = {"meaning": meaning, "flag": flag, "identity": identity}
    return dataclasses.field(default=default, metadata=facts)


def identity_of(chosen: Any, *, omit: tuple[str, ...] = ()) -> dict[str, Any]:
    """The options that decide the results. Those in `omit` are left out while at their default.

    An option added after a release goes in `omit`, so that stored runs keep their identity.
    """
    return {
        field.name: getattr(chosen, field.name)
        for field in dataclasses.fields(chosen)
        if field.metadata["identity"]
        and not (field.name in omit and getattr(chosen, field.name) == field.default)
    }


def describe_options(options: Any) -> str:
    """The NumPy-style entries of a class of options."""
    entries = []
    for field in dataclasses.fields(options):
        kind = type_name(field.type)
        shown = f"{field.default!r}" if len(repr(field.default)) < 40 else f"{kind}()"
        is_required = field.default is dataclasses.MISSING
        entries.append(f"{field.name} : {kind}" + ("" if is_required else f", default {shown}"))
        entries.append(textwrap.indent(textwrap.fill(field.metadata["meaning"], 88), "    "))
    return "\n".join(entries)


def documented(options: type[_Chosen]) -> type[_Chosen]:
    """Give a public class of options its Parameters section."""
    head = inspect.cleandoc(options.__doc__ or "")
    options.__doc__ = f"{head}\n\nParameters\n----------\n{describe_options(options)}"
    return options


def takes(options: Any) -> Callable[[Callable[..., _Result]], Callable[..., _Result]]:
    """Spread a function's keyword argument `chosen` into one keyword for each of `options`.

    The line `{options}` of its docstring becomes their entries.
    """
    fields = {field.name: field for field in dataclasses.fields(options)}

    def decorate(function: Callable[..., _Result]) -> Any:
        parameters = []
        for item in inspect.signature(function).parameters.values():
            spread = inspect.signature(options).parameters.values()
            parameters += (
                [each.replace(kind=each.KEYWORD_ONLY) for each in spread]
                if item.name == "chosen"
                else [item]
            )
        signature = inspect.signature(function).replace(parameters=parameters)
        is_open = parameters[-1].kind is inspect.Parameter.VAR_KEYWORD

        @functools.wraps(function)
        def call(*arguments: Any, **keywords: Any) -> _Result:
            for key in () if is_open else keywords.keys() - signature.parameters.keys():
                raise _UnknownOptionError(
                    f"unknown option '{key}'; {suggest(key, signature.parameters)}"
                )
            given = {key: keywords.pop(key) for key in fields if key in keywords}
            return function(*arguments, chosen=options(**given), **keywords)

        call.__signature__ = signature  # type: ignore[attr-defined]
        text = inspect.cleandoc(function.__doc__ or "")
        call.__doc__ = text.replace("{options}", describe_options(options))
        return call

    return decorate


class _UnknownOptionError(InputError, TypeError):
    """Also what Python raises for an unknown keyword."""
