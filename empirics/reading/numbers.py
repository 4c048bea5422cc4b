"""Read numbers as people spell them: 1234.5, 1,234.5, 1.234,5, 1 234,5, $1.50 and (1.5)."""

import re
import string
from collections.abc import Iterable
from contextlib import suppress

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from empirics.argument_names import read_option
from empirics.reading.options import Dialect
from stockout.arrays import Floats

_SIGNS = ["", ".", "..", "...", "-", "--", ":", "\u2026", "\u2013", "\u2014"]
_WORDS = ["na", "n/a", "n.a.", "(na)", "#n/a", "#na", "#nv", "nan", "<na>", "null", "none", "\\n"]
MISSING = frozenset(_SIGNS + _WORDS + [f".{letter}" for letter in string.ascii_lowercase])
_GAP = "[ '_\u00a0\u2009\u202f\u2019]"
_EITHER = r"^[-+]?[1-9]\d{0,2}[.,]\d{3}$"
_TIDYING = [
    ("[\u2212\u2013]", "-"),
    ("^'|[\\s\u00a0]*[$\u20ac\u00a3\u00a5][\\s\u00a0]*", ""),
    (r"^\(([\d.,' ]+)\)$", r"-\1"),
    (r"^([\d.,' ]+)-$", r"-\1"),
]


def _pattern(decimal: str) -> str:
    point, group = re.escape(decimal), r"\." if decimal == "," else ","
    grouped = rf"[1-9]\d{{0,2}}(?:(?:(?:{group}\d\d)*{group}\d{{3}})+|(?:{_GAP}\d{{3}})+)"
    return rf"^[-+]?(?:(?:\d+|{grouped})(?:{point}\d*)?|{point}\d+)(?:[eE][-+]?\d+)?$"


class BadCell(Exception):
    """A cell that cannot be read: its position, and the cause with the fix."""

    def __init__(self, position: int, cause: str) -> None:
        super().__init__(cause)
        self.position, self.cause = int(position), cause


def _matches(cells: pa.Array, pattern: str) -> np.ndarray:
    return pc.match_substring_regex(cells, pattern).to_numpy(zero_copy_only=False)


def _fits(cells: pa.Array) -> dict[str, np.ndarray]:
    return {mark: _matches(cells, _pattern(mark)) for mark in ".,"}


def _votes(fits: dict[str, np.ndarray]) -> dict[str, int]:
    """How many cells only a decimal point explains, and how many only a decimal comma."""
    return {".": int((fits["."] & ~fits[","]).sum()), ",": int((fits[","] & ~fits["."]).sum())}


def _tidy(cells: pa.Array) -> pa.Array:
    for pattern, replacement in _TIDYING:
        cells = pc.replace_substring_regex(cells, pattern, replacement)
    return cells


def decimal_mark(cells: Iterable[str]) -> str | None:
    """The decimal mark of a sample of a file's cells, if they leave no doubt."""
    votes = _votes(_fits(_tidy(pa.array(list({cell.strip() for cell in cells}), pa.string()))))
    marks = [mark for mark, count in votes.items() if count]
    return marks[0] if len(marks) == 1 else None


def parse_numbers(cells: pa.Array, stated: str | None, dialect: Dialect) -> Floats:
    """Text as numbers, with NaN for a missing one. `stated` is the user's decimal mark."""
    if (stated or dialect.decimal) == ".":
        with suppress(pa.ArrowInvalid):
            return pc.cast(cells, pa.float64()).to_numpy(zero_copy_only=False)
    with suppress(pa.ArrowInvalid):
        if not pc.any(pc.match_substring(cells, "x", ignore_case=True)).as_py():  # not hexadecimal
            return pc.cast(cells, pa.int64()).to_numpy(zero_copy_only=False).astype(float)
    coded = pc.dictionary_encode(cells.fill_null(""))
    codes = coded.indices.to_numpy()
    try:
        return _parse_distinct(pc.utf8_trim_whitespace(coded.dictionary), stated, dialect)[codes]
    except BadCell as bad:
        raise BadCell(int(np.argmax(codes == bad.position)), bad.cause) from None


def _parse_distinct(cells: pa.Array, stated: str | None, dialect: Dialect) -> Floats:
    missing = pc.is_in(pc.utf8_lower(cells), pa.array(MISSING, cells.type))
    cells, absent = _tidy(cells), missing.to_numpy(zero_copy_only=False)
    fits = _fits(cells)
    mark = stated or _choose_mark(cells, fits, dialect)
    for position in np.flatnonzero(~fits[mark] & ~absent)[:1]:
        if fits["."][position] or fits[","][position]:
            word = "point" if mark == "." else "comma"
            raise BadCell(
                position,
                f"does not go with a decimal {word}; mend it, or set {read_option('decimal')}",
            )
        raise BadCell(
            position,
            f"is not a number; mend it, or mark it as missing with {read_option('missing')}",
        )
    cells = pc.replace_substring_regex(cells, f"{_GAP}|^\\+|[{'.' if mark == ',' else ','}]", "")
    cells = pc.if_else(missing, pa.scalar(None, cells.type), pc.replace_substring(cells, ",", "."))
    return pc.cast(cells, pa.float64()).to_numpy(zero_copy_only=False)


def _choose_mark(cells: pa.Array, fits: dict[str, np.ndarray], dialect: Dialect) -> str:
    """The column's own evidence decides, then the file's; 1,234 alone decides nothing."""
    votes = _votes(fits)
    if votes["."] != votes[","]:
        mark = max(votes, key=votes.__getitem__)
        if not min(votes.values()):
            dialect.decimal = dialect.decimal or mark
        return mark
    if dialect.decimal or votes["."]:
        return dialect.decimal or "."
    for position in np.flatnonzero(_matches(cells, _EITHER))[:1]:
        text = cells[position].as_py()
        among_whole = dialect.separator != "," and _matches(cells, r"^-?[1-9]\d*$").any()
        if "," in text or dialect.separator == ";" or among_whole:
            raise BadCell(
                position,
                f"may be {text.replace(',', '.')} or {re.sub('[.,]', '', text)}; "
                f"say which with {read_option('decimal')} point or comma",
            )
    return "."
