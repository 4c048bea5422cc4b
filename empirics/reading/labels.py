"""One spelling for each id and each category."""

import re
import unicodedata
from decimal import Decimal
from numbers import Integral, Real
from typing import Any

Label = int | str
_WHOLE = re.compile(r"[-+]?\d{1,999}(?=([.,]0{1,2})?$)|[1-9]\d{0,2}([,.' \u00a0\u202f]\d{3})+$")
_SCIENTIFIC = re.compile(r"\d(?:[.,](\d+))?[eE]\+(\d\d)")
_NO_LABEL = {"", ".", "#N/A", "N/A", "NaN", "nan", "NULL", "null", "n/a", "<NA>", "\\N"}
_NO_LABEL |= {"#REF!", "#VALUE!", "#DIV/0!", "#NAME?"}
TOTAL = re.compile(
    r"((grand|sub)[- ]?)?totals?( .*|:)?|.* total|sum(me)?|gesamt|mean|average", re.I
)


def label_of(cell: Any, *, keep_na: bool = False) -> Label | None:
    """An id, so spelled that 7, 7.0 and '007' match across files; None if it is missing."""
    if isinstance(cell, Integral) or (isinstance(cell, Real) and float(cell).is_integer()):
        return int(cell)  # type: ignore[call-overload]
    text = (cell.decode(errors="replace") if isinstance(cell, bytes) else str(cell)).strip()
    if whole := _WHOLE.match(text):
        return int(re.sub(r"[^\d-]", "", whole[0]))
    if _SCIENTIFIC.fullmatch(text):  # how R writes 100000
        return int(Decimal(text.replace(",", ".")))
    if text in _NO_LABEL or (text == "NA" and not keep_na):
        return None
    return text if text.isascii() else unicodedata.normalize("NFC", text)


def is_rounded(cell: Any, exact_to: float) -> bool:
    """Whether an id has lost digits: to a spreadsheet's 4.00638E+12, or past a float's range."""
    if isinstance(cell, float):
        return abs(cell) > exact_to
    found = _SCIENTIFIC.fullmatch(cell.strip()) if isinstance(cell, str) else None
    return bool(found and int(found[2]) >= 11 and len(found[1] or "") < int(found[2]))


def folded(label: Label) -> Label:
    """A category without its letter case, its spacing and its Unicode form."""
    if isinstance(label, int):
        return label
    return " ".join(unicodedata.normalize("NFKC", label).replace("\u200b", "").casefold().split())


def label_order(label: Label) -> tuple[bool, Label]:
    """A sort key that puts numbers first, by size."""
    return isinstance(label, str), label
