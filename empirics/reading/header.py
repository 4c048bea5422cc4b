"""Find the row of column names among a file's first rows, and match names loosely."""

import itertools
import re
import unicodedata
from collections.abc import Callable, Sequence
from typing import Any

from empirics.argument_names import read_option
from empirics.reading.calendar import readings_of
from empirics.reading.numbers import MISSING
from stockout import InputError

Rows = Sequence[Sequence[str]]
Wanted = Callable[[str], bool] | None
"""Says, given `name_key` of a column's name, whether to read it. None reads every column."""

SAMPLE_ROWS = 300
_USUAL_NAME = re.compile(
    r"dates?|time|period|year|quarter|month|week|day|(cd)?id|name|value|store|product|sku|upc|price"
    r"|units|category|household|income|age|minutes"
)
_VALUE = re.compile(
    r"[-+(\u2212]?[$\u20ac\u00a3]? ?[.,]?\d[\d\s.,'/:)%-]*(?:e[-+]?\d+|[qmwt][\d:.z+]+)?",
    re.IGNORECASE,
)


def name_key(name: object) -> str:
    """A name without its letter case, padding, spaces and underscores."""
    text = unicodedata.normalize("NFKC", str(name)).casefold()
    return re.sub(r"[\s_\"'\ufeff\u200b-]+", "", text)


def filled(row: Sequence[str]) -> list[str]:
    """The cells that hold something."""
    return [cell.strip() for cell in row if cell.strip()]


def is_value(cell: str) -> bool:
    """Whether a cell is a number, a date or a missing mark, rather than a word."""
    return bool(_VALUE.fullmatch(cell)) or cell.lower() in MISSING


def _has_dates_across(cells: Sequence[str]) -> bool:
    """Whether a row's values are all dates, each at most a year from the last, in one direction."""
    days = []
    for cell in filter(is_value, cells):
        if not (found := readings_of(cell)):
            return False
        days.append(next(iter(found.values())).day)
    steps = [later - day for day, later in itertools.pairwise(days)]
    is_steady = any(steps) and (min(steps) >= 0 or max(steps) <= 0) and max(map(abs, steps)) < 367
    return is_steady and len(days) >= max(3, 0.3 * len(cells))


def wordy_header(rows: Rows, wanted: Wanted = None) -> int | None:
    """The row of names among the rows of words that stand above the first row of values."""
    cells = [filled(row) for row in rows]
    most = max((len(row) for row in cells if row and row[0][0] != "#"), default=0)
    least = max(min(most, 2), most - 1, 1)  # a column of row labels may have no name
    found: list[int] = []
    for number, row in enumerate(cells):
        if not any(map(is_value, row)):
            lacks_first = most == 2 == len(rows[number]) and not rows[number][0].strip()
            found += [number] if len(row) >= least - lacks_first else []
        elif all(len(cells[n]) < len(row) for n in found) and _has_dates_across(row):
            return number
        elif len(row) >= (min(most, 2) if found else least) and row[0][0] != "#":
            if found:
                break
            if not any(map(is_value, row[:1])) and not all(cells[number + 1 : number + 2]):
                continue  # "Exported, 2024-01-31", then an empty row
            if len(row) > 2 or is_value(row[0]):
                return None
    # Of two equals the first is a title if it reads like one; more of them are data.
    first, *rest = ["".join(cells[n]) for n in found] or [""]
    is_titled = len(rest) == 1 and not re.search(r"\d", rest[0])
    is_titled = is_titled and (most < 3 or first.count(" ") > rest[0].count(" "))

    def merit(n: int) -> tuple[Any, ...]:
        keys = list(map(name_key, cells[n]))
        known = sum(map(wanted, keys)) if wanted else 0
        usual = sum(_USUAL_NAME.fullmatch(key) is not None for key in keys)
        is_adjacent = n + 1 >= len(cells) or bool(cells[n + 1])
        return cells[n][0][0] != "#", known, len(keys), usual, is_adjacent, n if is_titled else -n

    return max(found, key=merit, default=None)


def find_header(rows: Rows, stated: int | None, name: str, wanted: Wanted = None) -> int:
    """The position of the header in `rows`; `stated` counts from 1."""
    if stated is not None:
        if stated > len(rows) or not filled(rows[stated - 1]):
            raise InputError(
                f"{name}: row {stated} is empty; give {read_option('header_row')} the row of names"
            )
        return stated - 1
    if (number := wordy_header(rows, wanted)) is not None:
        return number
    most = max((len(filled(row)) for row in rows), default=0)
    if not most:
        raise InputError(f"{name} is empty; give a table with a row of column names")
    number = next(n for n, row in enumerate(rows) if 2 * len(filled(row)) > most)
    if all(map(is_value, filled(rows[number]))):
        raise InputError(
            f"{name}: row {number + 1} holds values, and no column names stand above it; "
            f"add a row of names, or point to it with {read_option('header_row')}"
        )
    return number


def column_names(header: Sequence[object]) -> list[str]:
    """Trimmed names. A column without one is called after its place: 'column 1'."""
    names = [" ".join(str(cell).replace("\ufeff", "").split()) for cell in header]
    if names:
        names[0] = re.sub(r"^# ?(?=\w)", "", names[0])
    return [name or f"column {place + 1}" for place, name in enumerate(names)]


def captions(rows: Rows, places: Sequence[int]) -> list[list[str]]:
    """The cells of the rows above a header that stand over the columns at `places`."""
    return [["".join(row[n : n + 1]).strip() for n in places] for row in rows if any(row[1:])]


def chosen(names: Sequence[str], wanted: Wanted) -> list[int]:
    """The places of the columns to read; the first stands in if none is wanted."""
    places = [n for n, name in enumerate(names) if wanted is None or wanted(name_key(name))]
    return places or [0]


def is_note(row: Sequence[str], width: int) -> bool:
    """Whether a row that does not fit the `width` of its table is a comment or a remark."""
    cells = filled(row)
    if not cells:
        return False
    is_prose = not is_value(cells[0]) and re.search(r"[^\W\d]{2}", cells[0]) is not None
    is_alone = len(cells) == 1 and width > 1 and not re.search(r"[,;\t|].*[,;\t|]", cells[0])
    return is_remark(cells[0]) or (is_prose and is_alone)


def is_remark(cell: str) -> bool:
    """Whether a cell opens a comment or a footnote."""
    return (
        re.match(r"#(?!N/?[AV])|//|```|\* |(sources?|notes?)\s*:", cell, re.IGNORECASE) is not None
    )
