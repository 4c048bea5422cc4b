"""The flags that say how to read a data file."""

import functools
import inspect
from collections.abc import Callable
from typing import Any

from empirics.argument_names import naming_flags
from experiments.cli.app import _flag

_FLAGS = [
    _flag(name, kind | None, None, metavar=metavar, help=f"{text} [default: detected]")
    for name, kind, metavar, text in (
        ("encoding", str, "NAME", "The text encoding, such as cp1250."),
        ("separator", str, "MARK", "What parts the columns: a character, tab or space."),
        ("decimal", str, "point|comma", "The decimal mark."),
        ("date_order", str, "dmy|mdy", "How to read 01/02/2024."),
        ("header_row", int, "N", "The row that holds the column names."),
        ("sheet", str, "NAME", "The sheet of a workbook."),
        ("member", str, "NAME", "The file inside a zip archive."),
    )
]


def reads_tables(function: Callable[..., Any]) -> Callable[..., Any]:
    """Add the flags, below `@command`. They reach `**options` as `reading`, a `ReadOptions`."""

    @functools.wraps(function)
    def run(**given: Any) -> Any:
        from empirics.reading import ReadOptions

        reading = ReadOptions(**{flag.name: given.pop(flag.name) for flag in _FLAGS})
        with naming_flags():
            return function(reading=reading, **given)

    *own, options = inspect.signature(function).parameters.values()
    run.__signature__ = inspect.Signature([*own, *_FLAGS, options])  # type: ignore[attr-defined]
    return run
