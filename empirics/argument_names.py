"""Name an option in a message as its reader would type it: as a flag, or as Python's argument."""

from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

_AS_FLAGS = ContextVar("as_flags", default=False)


def argument(name: str) -> str:
    """`name`, such as "ReadOptions.date_order"; on the command line, "--date-order"."""
    return "--" + name.rpartition(".")[2].replace("_", "-") if _AS_FLAGS.get() else name


def read_option(name: str) -> str:
    """As `argument`, for a field of `ReadOptions`."""
    return argument(f"ReadOptions.{name}")


@contextmanager
def naming_flags() -> Iterator[None]:
    """Within this, messages are for the command line."""
    token = _AS_FLAGS.set(True)
    try:
        yield
    finally:
        _AS_FLAGS.reset(token)
