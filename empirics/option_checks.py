"""Checks that several estimators' options share. `--help` loads this: it imports nothing slow."""

import re
from numbers import Real
from typing import Any

from empirics.argument_names import argument
from stockout.errors import InputError
from stockout.options import Flag, option


def column_option(meaning: str, usual: str = "") -> Any:
    """Declare the name of a column."""
    return option(None, f"{meaning}{f'; by default {usual}' * bool(usual)}.", Flag("COLUMN"))


def check_choice(value: Any, name: str, *choices: Any) -> None:
    """Refuse a value that is none of `choices`."""
    if value not in choices:
        listed = " or ".join(str(choice) for choice in choices if choice is not None)
        raise InputError(f"{argument(name)} must be {listed}, but is {value!r}")


def check_range(span: Any, name: str) -> None:
    """Refuse all but None, or a first and a last number."""
    is_pair = isinstance(span, tuple | list) and len(span) == 2
    is_range = is_pair and all(isinstance(end, Real) for end in span) and span[0] <= span[1]
    if span is not None and not is_range:
        raise InputError(
            f"{argument(name)} must be a first and a last number, in that order, not {span!r}"
        )


def range_flag(name: str, everything: Any = "all") -> Flag:
    """A range that is typed as 2003-2015, as one number, or as all."""

    def parse(text: str) -> Any:
        if found := re.fullmatch(r"\s*(\d{1,9})\s*(?:(?:[-:\u2013]|\.\.)\s*(\d{1,9})\s*)?", text):
            return int(found[1]), int(found[2] or found[1])
        if text == "all":
            return everything
        raise InputError(f"--{name}: '{text}' is not a range; write it as FIRST-LAST, or all")

    return Flag("FIRST-LAST|all", kind=str, parse=parse)
