"""The flags that say how to read a data file."""

from collections.abc import Callable
from typing import Any

from empirics.argument_names import naming_flags
from empirics.reading.options import ReadOptions
from experiments.cli.app import with_flags


def reads_tables(function: Callable[..., Any]) -> Callable[..., Any]:
    """Directly below `@command`: the flags of `ReadOptions`, which reach `**options` as `reading`.

    The command's messages then name flags, not Python's arguments.
    """
    return naming_flags()(with_flags(ReadOptions, into="reading")(function))
