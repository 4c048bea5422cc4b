"""The check that every model makes of its first argument."""

from stockout.errors import InputError


def public_name(kind: type) -> str:
    """A class under the name that users import, such as `abm.panic.Run`."""
    if kind.__module__.split(".")[0] not in ("abm", "empirics", "equilibrium"):
        return kind.__name__
    return ".".join([*kind.__module__.split(".")[:2], kind.__name__])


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
