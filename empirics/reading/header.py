"""Find the row of column names among a file's first rows, and match names loosely."""

import re
import unicodedata
from collections.abc import Callable, Sequence

from empirics.reading.numbers import MISSING
from stockout import InputError

Rows = Sequence[Sequence[str]]
Wanted = Callable[[str], bool] | None
"""Says, given `name_key` of a column's name, whether to read it. None reads every column."""

SAMPLE_ROWS = 300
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


def wordy_header(rows: Rows) -> int | None:
    """The fullest row of words above the first row of values. Of equals the last: titles lead."""
    cells = [filled(row) for row in rows]
    most = max((len(row) for row in cells if row and row[0][0] != "#"), default=0)
    least = max(min(most, 2), most - 1, 1)  # a column of row labels may have no name
    found: list[int] = []
    for number, row in enumerate(cells):
        if not any(map(is_value, row)):
            found += [number] if len(row) >= least else []
        elif len(row) >= (min(most, 2) if found else least) and row[0][0] != "#":
            if found:
                return max(found, key=lambda n: (cells[n][0][0] != "#", len(cells[n]), n))
            if not any(map(is_value, row[:1])) and not all(cells[number + 1 : number + 2]):
                continue  # "Exported, 2024-01-31", then an empty row
            if len(row) > 2 or is_value(row[0]):
                return None
    return max(found, key=lambda n: len(cells[n]), default=None)


def find_header(rows: Rows, stated: int | None, name: str) -> int:
    """The position of the header in `rows`; `stated` counts from 1."""
    if stated is not None:
        if stated > len(rows) or not filled(rows[stated - 1]):
            raise InputError(f"{name}: row {stated} is empty; give --header-row the row of names")
        return stated - 1
    if (number := wordy_header(rows)) is not None:
        return number
    most = max((len(filled(row)) for row in rows), default=0)
    if not most:
        raise InputError(f"{name} is empty; give a table with a row of column names")
    number = next(n for n, row in enumerate(rows) if 2 * len(filled(row)) > most)
    if all(map(is_value, filled(rows[number]))):
        raise InputError(
            f"{name}: row {number + 1} holds values, and no column names stand above it; "
            "add a row of names, or point to it with --header-row"
        )
    return number


def column_names(header: Sequence[object]) -> list[str]:
    """Trimmed names. A column without one is called after its place: 'column 1'."""
    names = [" ".join(str(cell).replace("\ufeff", "").split()) for cell in header]
    if names:
        names[0] = re.sub(r"^# ?(?=\w)", "", names[0])
    return [name or f"column {place + 1}" for place, name in enumerate(names)]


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
