"""Report a library's failure to read a file as damage, and a missing library by its extra."""

import importlib
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from typing import Any, TypeVar

from stockout import InputError, StockoutError

_Item = TypeVar("_Item")


@contextmanager
def reporting_damage(name: str, kinds: Any = Exception) -> Iterator[None]:
    """Around a library's calls alone, so that a fault of ours is never blamed on the file."""
    try:
        yield
    except (StockoutError, MemoryError, Warning):
        raise
    except kinds as error:
        raise InputError(
            f"{name} is damaged or cut short ({str(error)[:200]}); save or download it again"
        ) from None


def checked(items: Iterable[_Item], name: str) -> Iterator[_Item]:
    """A library's chunks, under `reporting_damage`."""
    with reporting_damage(name):
        yield from items


def library(module: str, name: str, kind: str) -> Any:
    """A reader from the extra `formats`."""
    try:
        return importlib.import_module(module)
    except ImportError:
        raise InputError(
            f"{name} is {kind}, which needs the extra 'formats': pip install 'stockout[formats]'; "
            "or save it as CSV"
        ) from None
