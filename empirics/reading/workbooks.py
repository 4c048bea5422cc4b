"""Read workbooks: .xlsx through openpyxl, and .xls, .xlsb and .ods through calamine.

Rows keep the sheet's numbers. A merged cell fills every row that it spans.
"""

import itertools
import re
import warnings
import zipfile
from collections import Counter
from collections.abc import Callable, Iterable, Iterator
from contextlib import closing
from functools import partial
from typing import IO, Any, NamedTuple

import pandas as pd

from empirics.argument_names import read_option
from empirics.reading import header
from empirics.reading.damage import library, reporting_damage
from empirics.reading.numbers import MISSING, decimal_mark
from empirics.reading.options import Dialect, ReadOptions
from empirics.reading.table import UNSAVED, Table
from empirics.reading.tidying import tidy_table
from stockout import InputError, StockoutWarning

Cells = list[list[Any]]
_MERGED = re.compile(rb'<(?:\w+:)?mergeCell ref="(\w+:\w+)"')
_FORMULA = re.compile(rb'<c r="(\w+)"([^>]*)><f(?:[^>]*/>|[^>]*>[^<]*</f>)(?:<v>([^<]*)</v>)?')


class _Sheet(NamedTuple):
    title: str
    is_hidden: bool
    top: list[list[str]]
    cells: Callable[[], Cells]


def _texts(rows: Iterable[Iterable[Any]]) -> list[list[str]]:
    return [["" if cell is None else str(cell) for cell in row] for row in rows]


def _put(rows: Cells, row: int, column: int, value: Any) -> None:
    if row < len(rows):
        rows[row] += [None] * (column + 1 - len(rows[row]))
        rows[row][column] = value


def _unmerge(rows: Cells, first: int, last: int, column: int) -> None:
    if first < len(rows) and column < len(rows[first]):
        for row in range(first + 1, min(last + 1, len(rows))):
            _put(rows, row, column, rows[first][column])


def _xlsx_cells(sheet: Any, archive: zipfile.ZipFile, name: str) -> Cells:
    """openpyxl streams values, but neither merged ranges nor which formulas lack a value."""
    from openpyxl.utils.cell import coordinate_to_tuple, range_boundaries

    with reporting_damage(name):
        rows = [list(row) for row in sheet.iter_rows(values_only=True)]
    xml = archive.read(sheet._worksheet_path)
    formulas = _FORMULA.findall(xml)
    is_unrun = len(formulas) > 2 and all(value == b"0" for *_, value in formulas)  # XlsxWriter's
    for place, kind, value in formulas:
        if is_unrun or (not value and b't="str"' not in kind):
            row, column = coordinate_to_tuple(place.decode())
            _put(rows, row - 1, column - 1, UNSAVED)
    for span in _MERGED.findall(xml):
        column, first, _, last = range_boundaries(span.decode())
        _unmerge(rows, first - 1, last - 1, column - 1)
    return rows


def read_xlsx(
    stream: IO[bytes], name: str, options: ReadOptions, wanted: header.Wanted
) -> list[Table]:
    """The sheets that hold the table. A formula gives the value that was saved with it."""
    import openpyxl

    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", module="openpyxl")  # about styles and extensions
        with reporting_damage(name):
            book, sheets = openpyxl.load_workbook(stream, read_only=True, data_only=True), []
            archive = zipfile.ZipFile(stream)
            for sheet in book.worksheets:
                sheet.reset_dimensions()  # some programs record a wrong size
                top = itertools.islice(sheet.iter_rows(values_only=True), header.SAMPLE_ROWS)
                cells = partial(_xlsx_cells, sheet, archive, name)
                sheets.append(
                    _Sheet(sheet.title, sheet.sheet_state != "visible", _texts(top), cells)
                )
        with closing(book):
            return list(_tables(sheets, name, options, wanted))


def _plain(cell: Any) -> Any:
    is_whole = isinstance(cell, float) and cell.is_integer() and abs(cell) < 2**53
    return int(cell) if is_whole else None if cell == "" else cell


def read_other_workbook(
    stream: IO[bytes], name: str, options: ReadOptions, wanted: header.Wanted
) -> Iterator[Table]:
    """As `read_xlsx`."""
    calamine, sheets = library("python_calamine", name, "an .xls, .xlsb or .ods workbook"), []
    with reporting_damage(f"{name} is locked with a password, or"):
        book = calamine.CalamineWorkbook.from_filelike(stream)
        found = [(about, book.get_sheet_by_name(about.name)) for about in book.sheets_metadata]
    for about, sheet in found:
        rows = [list(map(_plain, row)) for row in sheet.to_python(skip_empty_area=False)]
        for (first, column), (last, _) in getattr(sheet, "merged_cell_ranges", None) or ():
            _unmerge(rows, first, last, column)
        is_hidden = about.visible != calamine.SheetVisibleEnum.Visible
        sheets.append(_Sheet(about.name, is_hidden, _texts(rows[: header.SAMPLE_ROWS]), rows.copy))
    return _tables(sheets, name, options, wanted)


class _Contents(NamedTuple):
    names: set[str]  # of the columns that are wanted
    first_cells: set[str]
    rows: set[tuple[str, ...]]
    merit: tuple[int, bool, bool, bool]


def _contents(sheet: _Sheet, wanted: header.Wanted) -> _Contents:
    rows, top = list(map(header.filled, sheet.top)), header.wordy_header(sheet.top, wanted) or 0
    names = {
        key for key in map(header.name_key, rows[top] if rows else ()) if not wanted or wanted(key)
    }
    has_values = sum(len(row) > 1 and any(map(header.is_value, row)) for row in rows) > 2
    merit = (len(names) if wanted else 0, has_values, any(rows), not sheet.is_hidden)
    return _Contents(
        names, {row[0] for row in rows[top + 1 :] if row}, set(map(tuple, rows[top + 1 :])), merit
    )


def _choose(
    sheets: list[_Sheet], name: str, stated: str | int | None, wanted: header.Wanted
) -> list[_Sheet]:
    """The stated sheet; or the one with most of the wanted columns, and those that continue it."""
    fix = f"give {read_option('sheet')} one of {', '.join(sheet.title for sheet in sheets)}"
    if stated is not None:
        found = [one for one in sheets if header.name_key(one.title) == header.name_key(stated)]
        found += [sheet for number, sheet in enumerate(sheets, 1) if str(number) == str(stated)]
        if not found:
            raise InputError(f"{name} has no sheet '{stated}'; {fix}")
        return found[:1]
    contents = [_contents(sheet, wanted) for sheet in sheets]
    best, taken, left = max(contents, key=lambda one: one.merit), [], []
    for sheet, own in zip(sheets, contents, strict=True):
        shared = len(own.names & best.names)
        if wanted:
            is_part = own.names == best.names or shared >= max(3, 2 / 3 * len(best.names))
        else:  # nothing later would notice a copy, so the rows must differ from the start
            is_part = own.names == best.names and not own.first_cells & best.first_cells
        is_part = is_part and 2 * len(own.rows & best.rows) <= len(own.rows)  # not a copy
        if own is best or (is_part and shared and own.first_cells and not sheet.is_hidden):
            taken.append(sheet)
        elif own.merit == best.merit and any(best.merit[:3]):
            raise InputError(f"{name} has several sheets of data; {fix}")
        elif shared > 2 and own.first_cells:
            left.append(sheet)
    for group, fate in (
        (taken[: len(taken) * (len(taken) > 1)], "read as one table"),
        (left, "not read"),
    ):
        if group:
            titles = ", ".join(sheet.title for sheet in group)
            message = f"{name}: the sheet(s) {titles} were {fate}; {read_option('sheet')} takes one"
            warnings.warn(message, StockoutWarning, stacklevel=2)
    return taken


def _tables(
    sheets: list[_Sheet], name: str, options: ReadOptions, wanted: header.Wanted
) -> Iterator[Table]:
    if not sheets:
        raise InputError(f"{name} has no sheet of cells; give a table with data")
    taken = _choose(sheets, name, options.sheet, wanted)
    for sheet in taken:
        own = f"{name}, sheet {sheet.title}" if len(taken) > 1 else name
        yield _table(sheet.cells(), own, options, wanted)


def _cell(row: list[Any], place: int) -> Any:
    cell = row[place] if place < len(row) else None
    if isinstance(cell, str) and cell[:1] == "#" and cell.lower() in MISSING:
        return None
    return float(cell) if isinstance(cell, int) and abs(cell) > 2**53 else cell


def _table(cells: Cells, name: str, options: ReadOptions, wanted: header.Wanted) -> Table:
    sample = _texts(cells[: header.SAMPLE_ROWS + (options.header_row or 0)])
    top = header.find_header(sample, options.header_row, name, wanted)
    names = header.column_names(sample[top])
    used = [n for n in range(len(names)) if any("".join(row[n : n + 1]) for row in sample[top:])]
    places = [used[n] for n in header.chosen([names[n] for n in used], wanted)]
    rows = [[_cell(row, place) for place in places] for row in cells[top + 1 :]]
    index = pd.RangeIndex(top + 2, top + 2 + len(rows))
    frame = pd.DataFrame(rows, index, [names[place] for place in places], dtype=object)
    words = (cell for row in rows[: header.SAMPLE_ROWS] for cell in row if isinstance(cell, str))
    dialect, skipped = Dialect(decimal=decimal_mark(words)), Counter({"above the header": top})
    table = Table(frame, name, [names[n] for n in used], skipped, options, dialect)
    table.captions = header.captions(sample[:top], places)
    table = tidy_table(table, is_first=True, is_last=True, has_totals=True)
    table.frame = table.frame.infer_objects()
    return table
