"""Stream delimited text, whatever its encoding and separator."""

import codecs
import csv
import io
import itertools
import re
import warnings
from collections import Counter
from collections.abc import Iterable, Iterator
from contextlib import suppress
from dataclasses import dataclass
from typing import IO

import pandas as pd
import pyarrow as pa
import pyarrow.csv

from empirics.argument_names import read_option
from empirics.reading import header
from empirics.reading.numbers import decimal_mark
from empirics.reading.options import WHITESPACE, Dialect, ReadOptions
from empirics.reading.table import Table
from empirics.reading.tidying import tidy_table
from stockout import InputError, StockoutWarning

BLOCK_CHARACTERS = 2**23
_ONE_COLUMN = "\x1f"  # a separator that no file holds
_WESTERN = [bytes([n]).decode("cp1252", "ignore") or chr(n) for n in range(128, 256)]
_MARKS = [
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8"),
]


@dataclass(frozen=True)
class _Layout:
    file: str
    separator: str
    names: list[str]
    places: list[int]
    captions: list[list[str]]


def read_delimited(
    stream: IO[bytes], name: str, options: ReadOptions, wanted: header.Wanted
) -> Iterator[Table]:
    """Chunks of text cells, numbered as a spreadsheet would number the rows."""
    dialect = Dialect()
    blocks = _blocks(stream, name, options, dialect)
    text = next(blocks, "")
    lines = text.split("\n", header.SAMPLE_ROWS + (options.header_row or 0))
    layout, top, lines_above = _find_layout(lines[:-1], name, options, wanted, dialect)
    if not any(line.strip() for line in lines[lines_above:-1]):
        lines[-1] += next(blocks, "")
    text, row = "\n".join(lines[lines_above:]), top + 2
    skipped = Counter({"above the header": top})
    while True:
        frame = _parse_regular(text, layout)
        if frame is None:
            frame = _parse_ragged(text, layout, row)
        frame.index, row = pd.RangeIndex(row, row + len(frame)), row + len(frame)
        frame.columns = [layout.names[place] for place in layout.places]
        has_totals, text = "otal" in text or "OTAL" in text, next(blocks, "")
        table = Table(
            frame, name, layout.names, skipped, options, dialect, captions=layout.captions
        )
        yield tidy_table(table, is_first=bool(skipped), is_last=not text, has_totals=has_totals)
        if not text:
            return
        skipped = Counter()


def _encoding(start: bytes, name: str, stated: str | None) -> str | None:
    """The encoding that the file marks or the user states. None is UTF-8 or a code page."""
    for mark, encoding in _MARKS:
        if start.startswith(mark):
            return encoding
    if stated or b"\0" not in start:
        return stated
    for offset, encoding in enumerate(("utf-16-be", "utf-16-le")):
        if start[offset::2].count(0) > len(start) / 4 and not start[1 - offset :: 2].count(0):
            return encoding
    if not re.search(rb"[\x01-\x08\x0e-\x19]", start) and start.count(0) < len(start) / 4:
        return None  # text that a fixed-width export padded
    raise InputError(
        f"{name} is neither text nor a workbook, nor a Parquet, Stata, R, SAS or SPSS file; "
        f"save it as one of those, or name its {read_option('encoding')}"
    )


def _blocks(stream: IO[bytes], name: str, options: ReadOptions, dialect: Dialect) -> Iterator[str]:
    """Decoded text in blocks of whole rows, each ending in a line feed."""
    encoding = _encoding(stream.read(512), name, options.encoding)
    stream.seek(0)
    errors = "strict" if encoding else "surrogateescape"
    try:
        with io.TextIOWrapper(stream, encoding or "utf-8", errors) as reader:
            while text := reader.read(BLOCK_CHARACTERS):
                parts = [text, reader.readline()]
                quotes = sum(part.count('"') for part in parts if '"' in part)
                while quotes % 2 and len(parts) < 1000 and parts[-1]:  # inside a quoted cell
                    parts.append(reader.readline())
                    quotes += parts[-1].count('"')
                text = (
                    "".join(parts).replace("\0", "").rstrip("\x1a")
                )  # DOS ends a file with Ctrl-Z
                if not text.isascii():
                    text = _recode(text, dialect).replace("\ufeff", "")
                yield text if text.endswith("\n") else text + "\n"
    except UnicodeError as error:
        cause = getattr(error, "reason", error)
        raise InputError(
            f"{name} is not {encoding} text ({cause}); set {read_option('encoding')}"
        ) from None


def _recode(text: str, dialect: Dialect) -> str:
    """Take bytes that are not UTF-8 as Western European; numbers read the same in any code page."""
    with suppress(UnicodeEncodeError):
        text.encode()
        return text
    dialect.guessed_encoding = True
    # Byte by byte, since joined files may mix the two.
    return re.sub("[\udc80-\udcff]", lambda byte: _WESTERN[ord(byte[0]) - 0xDC80], text)


def _reader(lines: Iterable[str], separator: str, *, strict: bool = False) -> "csv.Reader":  # type: ignore[name-defined]
    if separator == WHITESPACE:
        lines = (line.replace("\t", " ").strip() for line in lines)
    ended = (line + "\n" for line in lines)
    return csv.reader(ended, delimiter=separator, skipinitialspace=True, strict=strict)


def _sample(lines: list[str], separator: str) -> list[list[str]]:
    rows: list[list[str]] = []
    with suppress(csv.Error):  # an unclosed quote is reported, with its row, by the full parse
        rows.extend(_reader(lines, separator))
    return rows


def _find_separator(lines: list[str]) -> str:
    """The mark that parts the most rows under a header of words."""
    lines = [line for line in lines if line.strip()]
    samples = {mark: _sample(lines, mark) for mark in ("\t", ";", ",", "|", WHITESPACE)}
    shares = {}
    for mark, rows in samples.items():
        top = header.wordy_header(rows)
        if top is not None and len(rows[top]) > 1:
            body = [row for row in rows[top + 1 :] if not "".join(row[:1]).startswith("#")]
            shares[mark] = (1 + sum(len(row) > 1 for row in body)) / (1 + len(body)), len(rows[top])
    marks = [mark for mark in shares if shares[mark][0] > 0.5]
    if marks:
        return max(marks, key=lambda mark: (mark != WHITESPACE, shares[mark][1], shares[mark][0]))
    for mark, rows in samples.items():
        if rows and len(rows[0 if mark in ", " else -1]) > 1 and len(rows[len(rows) // 2]) > 1:
            return mark
    return _ONE_COLUMN


def _find_layout(
    lines: list[str], name: str, options: ReadOptions, wanted: header.Wanted, dialect: Dialect
) -> tuple[_Layout, int, int]:
    """The layout, the header's position among the rows, and the lines up to its end."""
    start = "".join(lines[:5]).lstrip()
    if re.match(r"version https://git-lfs|<[!?]?(doctype|html|xml)|\[?\s*\{", start, re.IGNORECASE):
        raise InputError(f"{name} starts with {start[:30]!r}, so it is no table; save it as CSV")
    declared = re.fullmatch(r'"?sep=(.)"?', lines[0]) if lines else None
    if declared:
        lines = ["", *lines[1:]]
    separator = options.separator or (declared and declared[1])
    separator = separator or _find_separator(lines[(options.header_row or 1) - 1 :])
    rows = _sample(lines, separator)
    top = header.find_header(rows, options.header_row, name, wanted)
    reader = _reader(lines, separator)
    cells = next(itertools.islice(reader, top, None))
    below = lines[reader.line_num : reader.line_num + 1]
    if below and below[0].startswith('"') and len(header.filled(rows[top + 1])) == len(cells) + 1:
        cells = ["", *cells]  # R leaves its column of row names out of the header
    dialect.separator = separator
    dialect.decimal = decimal_mark(cell for row in rows[top + 1 :] for cell in row)
    names = header.column_names(cells)
    places = header.chosen(names, wanted)
    layout = _Layout(name, separator, names, places, header.captions(rows[:top], places))
    return layout, top, reader.line_num


def _parse_regular(text: str, layout: _Layout) -> pd.DataFrame | None:
    """The fast way, for a block with one row a line and one cell a column."""
    if layout.separator == WHITESPACE or f'{layout.separator} "' in text:
        return None
    names = [str(place) for place in range(len(layout.names))]
    raw = text.encode()
    try:
        table = pa.csv.read_csv(
            pa.py_buffer(raw),
            pa.csv.ReadOptions(column_names=names, use_threads=False, block_size=len(raw) + 1),
            pa.csv.ParseOptions(delimiter=layout.separator, ignore_empty_lines=False),
            pa.csv.ConvertOptions(
                column_types=dict.fromkeys(names, pa.string()),
                include_columns=[names[place] for place in layout.places],
                null_values=[""],
                strings_can_be_null=True,
            ),
        )
    except pa.ArrowInvalid:
        return None
    if '"' in text and table.num_rows != raw.count(b"\n"):
        return None
    return table.to_pandas(types_mapper=pd.ArrowDtype)


def _alone(line: str, separator: str) -> tuple[list[str], bool]:
    """A line's cells, and whether it leaves a quotation open. Such a mark is taken as text."""
    if '"' not in line and separator != WHITESPACE:
        return line.split(separator), False
    cells: list[str] = next(_reader([line], separator), [])
    if not cells or not cells[-1].endswith("\n"):
        return cells, False
    return [*cells[:-1], *f'"{cells[-1][:-1]}'.split(separator)], True


def _records(text: str, layout: _Layout, first_row: int) -> Iterator[tuple[int, list[str]]]:
    """A quoted cell may span lines, but not lines that are each a whole row without it."""
    lines, width = text.split("\n")[:-1], len(layout.names)
    line, row = 0, first_row
    try:
        while line < len(lines):
            cells, is_open = _alone(lines[line], layout.separator)
            step = 1
            if is_open:
                below = [one for one in lines[line + 1 : line + 4] if one.strip()][:1]
                counts = {len(cells), *(len(_alone(one, layout.separator)[0]) for one in below)}
                if counts != {width} or width == 1:
                    reader = _reader(lines[line : line + 1000], layout.separator, strict=True)
                    cells, step = next(reader), reader.line_num
                    _refuse_swallowed_rows(lines[line + 1 : line + step], layout)
            yield row, cells
            line, row = line + step, row + 1
    except csv.Error:
        raise InputError(
            f"{layout.file}, row {row}: a quotation mark is never closed; close or remove it"
        ) from None


def _refuse_swallowed_rows(lines: list[str], layout: _Layout) -> None:
    width = len(layout.names)
    if width > 2 and sum(one.count(layout.separator) == width - 1 for one in lines[:-1]) > 1:
        raise csv.Error


def _parse_ragged(text: str, layout: _Layout, first_row: int) -> pd.DataFrame:
    width, short = len(layout.names), []
    columns: list[list[str | None]] = [[] for _ in layout.places]
    for row, cells in _records(text, layout, first_row):
        if len(cells) != width:
            if header.is_note(cells, width):
                cells = [""] * width
                cells[layout.places[0]] = "# a note"
            elif header.filled(cells[width:]):
                raise InputError(
                    f"{layout.file}, row {row} has {len(cells)} cells under {width} column names; "
                    "put quotes around a cell that holds the separator, or set "
                    f"{read_option('separator')} or {read_option('header_row')}"
                )
            elif len(cells) < width and header.filled(cells):
                short.append(row)
            cells += [""] * (width - len(cells))
        for column, place in zip(columns, layout.places, strict=True):
            column.append(cells[place].lstrip(" ") or None)
    if short:
        warnings.warn(
            f"{layout.file}: {len(short):,} row(s), from row {short[0]}, have fewer cells than the "
            "header; their last cells are taken as missing",
            StockoutWarning,
            stacklevel=2,
        )
    kind = pd.ArrowDtype(pa.string())
    return pd.DataFrame({n: pd.array(column, dtype=kind) for n, column in enumerate(columns)})
