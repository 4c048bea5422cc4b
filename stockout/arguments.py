"""Types as messages and docstrings name them, and the check of a model's first argument."""

from types import UnionType
from typing import Annotated, Any, Literal, Union, get_args, get_origin

from stockout.errors import InputError


def public_name(kind: type) -> str:
    """A class under the name that users import, such as `abm.panic.Run`."""
    if kind.__module__.split(".")[0] not in ("abm", "empirics", "equilibrium"):
        return kind.__name__
    return ".".join([*kind.__module__.split(".")[:2], kind.__name__])


def type_name(kind: Any) -> str:
    """An annotation without its modules and constraints, as in `list[float] | None`."""
    origin, parts = get_origin(kind), get_args(kind)
    if origin is Annotated:
        return type_name(parts[0])
    if origin is Literal:
        return "{" + ", ".join(map(repr, parts)) + "}"
    if origin in (Union, UnionType):
        return " | ".join(map(type_name, parts))
    if origin:
        return f"{origin.__name__}[{', '.join(map(type_name, parts))}]"
    return getattr(kind, "__name__", "..." if kind is ... else str(kind)).removesuffix("Type")


def check_first_argument(given: object, wanted: type, function: str) -> None:
    """Refuse anything but a model's own `Scenario` or `Solution`, and say where one comes from."""
    if isinstance(given, wanted):
        return
    package, _, kind = public_name(wanted).rpartition(".")
    source = f"{package}.solve" if kind == "Solution" else "stockout.load_scenario"
    raise InputError(
        f"{function} needs an {package}.{kind}, not {public_name(type(given))}; "
        f"{source} returns one"
    )
