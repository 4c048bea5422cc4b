"""What a user can say about a file. `--help` loads this, so it imports nothing slow."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

from empirics.argument_names import read_option
from empirics.option_checks import check_choice
from stockout.errors import InputError
from stockout.options import Flag, documented, option

WHITESPACE = " "
_SEPARATORS = {"comma": ",", "semicolon": ";", "tab": "\t", "\\t": "\t", "pipe": "|"}
_SEPARATORS |= {"space": WHITESPACE, "whitespace": WHITESPACE}
_DECIMALS = {".": ".", "point": ".", "dot": ".", ",": ",", "comma": ","}
_DATE_NUMBERS = ("spreadsheet", "td", "tw", "tm", "tq")


@documented
@dataclass(frozen=True, kw_only=True)
class ReadOptions:
    """How to read a file. Whatever is None is worked out from the file."""

    encoding: str | None = option(None, "The text encoding, such as cp1250.", Flag("NAME"))
    separator: str | None = option(
        None, "What parts the columns: a character, tab or space.", Flag("MARK")
    )
    decimal: str | None = option(None, "The decimal mark: point or comma.", Flag("point|comma"))
    date_order: str | None = option(None, "How to read 01/02/2024: dmy or mdy.", Flag("dmy|mdy"))
    date_numbers: str | None = option(
        None,
        "What bare numbers as dates count: a spreadsheet's days, or Stata's td, tw, tm or tq.",
        Flag("|".join(_DATE_NUMBERS)),
    )
    header_row: int | None = option(None, "The row of column names, counted from 1.", Flag("N"))
    sheet: str | int | None = option(
        None, "The sheet of a workbook, by name or counted from 1.", Flag("NAME", kind=str)
    )
    member: str | None = option(
        None, "The table to take from an archive or an R file.", Flag("NAME")
    )
    missing: Sequence[Any] = option(
        (),
        "More marks of a missing value: CODE for every column, or COLUMN=CODE for one.",
        Flag("CODE", kind=list[str]),
    )
    keep_na: bool = option(False, "Keep NA as an id or a category, as for Namibia.")
    where: Sequence[str] | Mapping[str, Any] = option(
        (),
        "Take only the rows with COLUMN=VALUE. Several values of one column are alternatives.",
        Flag("COLUMN=VALUE", kind=list[str]),
    )

    def __post_init__(self) -> None:
        for name in ("missing", "where"):
            object.__setattr__(self, name, _as_texts(getattr(self, name)))
        for text in self.where:
            if not text.partition("=")[0].strip() or "=" not in text:
                raise InputError(f"{read_option('where')}: write '{text}' as COLUMN=VALUE")
        if self.encoding is not None:
            try:
                "a".encode(self.encoding)
            except (LookupError, TypeError, ValueError):
                raise InputError(
                    f"{read_option('encoding')}: '{self.encoding}' is unknown; "
                    "give one like utf-8 or cp1252"
                ) from None
        if self.separator is not None:
            mark = _SEPARATORS.get(str(self.separator).lower(), str(self.separator))
            if len(mark) != 1 or not mark.isascii() or mark.isalnum() or mark in '"\r\n\0':
                raise InputError(
                    f"{read_option('separator')}: {mark!r} cannot part columns; "
                    "give one mark, tab or space"
                )
            object.__setattr__(self, "separator", mark)
        object.__setattr__(self, "decimal", _DECIMALS.get(self.decimal or "", self.decimal))
        if self.decimal not in (None, ".", ","):
            check_choice(self.decimal, "ReadOptions.decimal", "point", "comma")
        check_choice(self.date_order, "ReadOptions.date_order", None, "dmy", "mdy")
        check_choice(self.date_numbers, "ReadOptions.date_numbers", None, *_DATE_NUMBERS)
        row = self.header_row
        if row is not None and not (isinstance(row, int) and 1 <= row <= 100_000):
            raise InputError(
                f"{read_option('header_row')} must be a row from 1 to 100,000, but is {row!r}"
            )


def _as_texts(given: Any) -> tuple[str, ...]:
    """One value, several, or a mapping from columns to one or several, as the flags' texts."""
    if isinstance(given, Mapping):
        return tuple(f"{key}={text}" for key, some in given.items() for text in _as_texts(some))
    is_many = isinstance(given, list | tuple | set | range)
    return tuple(map(str, given)) if is_many else () if given is None else (str(given),)


AUTOMATIC = ReadOptions()


@dataclass
class Dialect:
    """What one file has shown of its spelling so far, which all its chunks share."""

    separator: str | None = None
    decimal: str | None = None
    guessed_encoding: bool = False
    value_labels: Mapping[str, Mapping[Any, str]] = field(default_factory=dict)  # by column
    rounded_ids: str | None = None  # a sentence, once ids are seen to have lost digits
    warned: set[str] = field(default_factory=set)
