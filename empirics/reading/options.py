"""What a user can say about a file that the file does not say itself."""

from dataclasses import dataclass

from stockout import InputError

WHITESPACE = " "
_SEPARATORS = {"comma": ",", "semicolon": ";", "tab": "\t", "\\t": "\t", "pipe": "|"}
_SEPARATORS |= {"space": WHITESPACE, "whitespace": WHITESPACE}
_DECIMALS = {".": ".", "point": ".", "dot": ".", ",": ",", "comma": ","}


@dataclass(frozen=True, kw_only=True)
class ReadOptions:
    """How to read a file. Whatever is None is worked out from the file."""

    encoding: str | None = None  # a codec's name, such as "cp1250"
    separator: str | None = None  # one character, or "tab" or "space"
    decimal: str | None = None  # "." or ","
    date_order: str | None = None  # "dmy" or "mdy", for dates like 01/02/2024
    date_numbers: str | None = None
    header_row: int | None = None  # the row of column names, counted from 1
    sheet: str | int | None = None  # a workbook's sheet, by name or counted from 1
    member: str | None = None  # the file to take from a zip archive

    def __post_init__(self) -> None:
        if self.encoding is not None:
            try:
                "a".encode(self.encoding)
            except (LookupError, TypeError, ValueError):
                raise InputError(
                    f"--encoding: '{self.encoding}' is unknown; give one like utf-8 or cp1252"
                ) from None
        if self.separator is not None:
            mark = _SEPARATORS.get(str(self.separator).lower(), str(self.separator))
            if len(mark) != 1 or not mark.isascii() or mark.isalnum() or mark in '"\r\n\0':
                raise InputError(
                    f"--separator: {mark!r} cannot part columns; give one mark, tab or space"
                )
            object.__setattr__(self, "separator", mark)
        if self.decimal is not None:
            if self.decimal not in _DECIMALS:
                raise InputError(f"--decimal must be point or comma, but is '{self.decimal}'")
            object.__setattr__(self, "decimal", _DECIMALS[self.decimal])
        if self.date_order not in (None, "dmy", "mdy"):
            raise InputError(f"--date-order must be dmy or mdy, but is '{self.date_order}'")
        row = self.header_row
        if row is not None and not (isinstance(row, int) and 1 <= row <= 100_000):
            raise InputError(f"--header-row must be a row from 1 to 100,000, but is {row!r}")


AUTOMATIC = ReadOptions()


@dataclass
class Dialect:
    """What one file has shown of its spelling so far, which all its chunks share."""

    separator: str | None = None
    decimal: str | None = None
    date_order: str | None = None
    guessed_encoding: bool = False
