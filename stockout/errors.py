"""The errors and the warning that stockout raises on purpose."""

import difflib
from collections.abc import Iterable


class StockoutError(Exception):
    """A failure with a known cause, which the command line prints without a traceback."""


class InputError(StockoutError, ValueError):
    """Bad input: the message names the cause and the fix. Exit status 2."""


class NoSolutionError(StockoutError, RuntimeError):
    """The input is valid, but the answer is no: nothing solves or clears. Exit status 1."""


class StockoutWarning(UserWarning):
    """A result is usable, but needs care."""


def suggest(word: str, choices: Iterable[str]) -> str:
    """Name the nearest choice, or all of them when none is near."""
    known = list(choices)
    nearest = difflib.get_close_matches(word.strip().lower(), known, n=1)
    return f"did you mean '{nearest[0]}'?" if nearest else f"choose from {', '.join(known)}"
