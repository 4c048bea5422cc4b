"""A table as it was read, and its columns as numbers, labels or days."""

import dataclasses
import difflib
import re
import warnings
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa

from empirics.reading.calendar import read_dates
from empirics.reading.header import column_names, name_key
from empirics.reading.numbers import BadCell, parse_numbers
from empirics.reading.options import AUTOMATIC, Dialect, ReadOptions
from stockout import InputError, StockoutWarning
from stockout.arrays import Floats, Integers

Label = int | str
_WHOLE = re.compile(r"[-+]?\d{1,30}(?=([.,]0{1,2})?$)|[1-9]\d{0,2}([,.' \u00a0\u202f]\d{3})+$")
_NO_LABEL = {"", ".", "#N/A", "N/A", "NA", "NaN", "nan", "NULL", "null"}
_YES_NO = {"yes": 1, "y": 1, "true": 1, "t": 1, "no": 0, "n": 0, "false": 0, "f": 0}


def is_text(column: pd.Series) -> bool:
    """Whether a column holds text, or may."""
    return column.dtype.kind in "OU"


def _label(cell: Any) -> Label | None:
    """One spelling for an id, so that 7, 7.0 and '007' match across files."""
    if isinstance(cell, Real) and float(cell).is_integer():
        return int(cell)  # type: ignore[call-overload]
    text = str(cell).strip()
    if whole := _WHOLE.match(text):
        return int(re.sub(r"[^\d-]", "", whole[0]))
    if re.fullmatch(r"\d[eE]\+\d\d", text):  # how R writes 100000
        return int(float(text))
    return None if text in _NO_LABEL else text


def label_order(label: Label) -> tuple[bool, Label]:
    """A sort key that puts numbers first, by size."""
    return isinstance(label, str), label


@dataclass(repr=False, eq=False)
class Table:
    """Cells as the file holds them: a text file's are text until `numbers` reads them.

    The index of `frame` is the file's own row numbers. `header` has every column's name, read or
    not. `skipped` counts, by reason, the rows that held no data. Methods take a column's name as
    `find` and `column` return it, and their errors name the file, the row and the column.
    """

    frame: pd.DataFrame
    name: str
    header: list[str]
    skipped: Counter[str] = field(default_factory=Counter)
    options: ReadOptions = AUTOMATIC
    habits: Dialect = field(default_factory=Dialect)
    captions: list[list[str]] = field(default_factory=list, kw_only=True)

    @classmethod
    def from_frame(cls, frame: pd.DataFrame, options: ReadOptions = AUTOMATIC) -> "Table":
        """Wrap a DataFrame. Named index levels become columns."""
        levels = [name for name in frame.index.names if name and name not in frame.columns]
        frame = frame.reset_index(levels) if levels else frame.copy(deep=False)
        if frame.index.dtype.kind not in "iu":
            frame.index = pd.RangeIndex(len(frame))
        frame.columns = names = column_names(frame.columns)
        return cls(frame, "the data", names, options=options)

    def __len__(self) -> int:
        return len(self.frame)

    def __repr__(self) -> str:
        return f"<Table {self.name}: {len(self):,} rows of {self.listed()}>"

    def listed(self) -> str:
        """The names of the columns, for a message."""
        more = f" and {len(self.header) - 40} more" if len(self.header) > 40 else ""
        return ", ".join(name[:60] for name in self.header[:40]) + more or "no columns"

    def find(self, *names: str) -> str | None:
        """The column with the first of these names, in any letter case; None if there is none."""
        keys = [name_key(column) for column in self.frame.columns]
        for name in names:
            wanted = name_key(name)
            found = [self.frame.columns[n] for n, key in enumerate(keys) if key == wanted]
            if len(found) > 1 and found.count(name) != 1:
                raise InputError(
                    f"{self.name} has {len(found)} columns '{name}'; rename all but one"
                )
            if found:
                return name if name in found else found[0]
        return None

    def column(self, *names: str, option: str | None = None) -> str:
        """As `find`, but an error lists the columns found, and the `option` that names another."""
        if (found := self.find(*names)) is not None:
            return found
        spellings = {name_key(name): name for name in self.header}
        near = difflib.get_close_matches(name_key(names[0]), spellings, n=1, cutoff=0.75)
        fixes = [f"Did you mean '{spellings[near[0]]}'?"] if near else []
        fixes += [f"Name the right one with {option}."] if option else []
        fixes += ["If they look garbled, set --encoding."] if self.habits.guessed_encoding else []
        if len(self.header) == 1 and self.habits.separator:
            fixes.append("If that is several, set --separator or --header-row.")
        asked = " or ".join(f"'{name}'" for name in names)
        raise InputError(
            " ".join([f"{self.name} has no column {asked}; it has {self.listed()}.", *fixes])
        )

    def take(self, rows: Any) -> "Table":
        """The rows at these positions, or where a mask is true. They keep their numbers."""
        return dataclasses.replace(self, frame=self.frame.iloc[rows])

    def only(self, place: int) -> "Table":
        """One column.

        Parameters
        ----------
        place : int
            Its position in `frame`, from 0.

        Returns
        -------
        Table
        """
        return dataclasses.replace(self, frame=self.frame.iloc[:, [place]])

    def where(self, position: int) -> str:
        """The file and row of a position, for a message."""
        return f"{self.name}, row {self.frame.index[position]}"

    def refuse(self, bad: np.ndarray, column: str, cause: str) -> None:
        """Raise for the first row where `bad` is true: "FILE, row 7: '-1' in COLUMN <cause>"."""
        if bad.any():
            raise self._error(int(bad.argmax()), column, cause)

    def _error(self, position: int, column: str, cause: str) -> InputError:
        cell = self.frame[column].iloc[position]
        shown = "an empty cell" if pd.isna(cell) is True else f"'{str(cell).strip()[:60]}'"
        return InputError(f"{self.where(position)}: {shown} in the column '{column}' {cause}")

    @contextmanager
    def _naming_rows(self, column: str, codes: Integers | None = None) -> Iterator[None]:
        try:
            yield
        except BadCell as bad:
            position = bad.position if codes is None else int(np.argmax(codes == bad.position))
            raise self._error(position, column, bad.cause) from None

    def numbers(self, column: str) -> Floats:
        """A column as finite numbers, with NaN where one is missing. Do not write to them."""
        cells = self.frame[column]
        if isinstance(cells.dtype, pd.CategoricalDtype):
            cells = cells.astype(object)
        if cells.dtype.kind in "biuf":
            values = cells.to_numpy(dtype=float, na_value=np.nan)
        elif cells.dtype == object or not is_text(cells):
            is_number = np.array([isinstance(cell, Real) for cell in cells], dtype=bool)
            texts = cells.astype(object).mask(is_number).map(str, na_action="ignore")
            values = self._parse(column, texts).copy()
            values[is_number] = cells[is_number].to_numpy(dtype=float)
        else:
            values = self._parse(column, cells)
        self.refuse(np.isinf(values), column, "is not finite; mend it, or leave the cell empty")
        return values

    def _parse(self, column: str, texts: pd.Series) -> Floats:
        cells = pa.array(texts if is_text(texts) else texts.astype(str), from_pandas=True)
        cells = cells.combine_chunks() if isinstance(cells, pa.ChunkedArray) else cells
        with self._naming_rows(column):
            return parse_numbers(cells.cast(pa.large_string()), self.options.decimal, self.habits)

    def whole_numbers(self, column: str) -> Floats:
        """As `numbers`, for a column that may hold no fractions."""
        values = self.numbers(column)
        if self.frame[column].dtype.kind not in "biu":
            self.refuse(np.abs(values - np.rint(values)) > 0, column, "is not a whole number")
        return values

    def codes(self, column: str, words: Mapping[str, float]) -> Floats:
        """As `numbers`, where these `words` (in lower case) may stand for numbers."""
        cells = self.frame[column]
        if not is_text(cells):
            return self.numbers(column)
        places, distinct = pd.factorize(cells)
        known = [words.get(str(cell).strip().lower(), np.nan) for cell in distinct]
        values = np.array([*known, np.nan], dtype=float)[places]
        rest = np.isnan(values) & (places >= 0)
        values[rest] = self.take(rest).numbers(column)
        return values

    def flags(self, column: str) -> Floats:
        """A column of 1 and 0, yes and no, or true and false; NaN where missing."""
        values = self.codes(column, _YES_NO)
        self.refuse(np.abs(values - 0.5) > 0.5, column, "is neither 0 nor 1")
        self.refuse(np.abs(values - 0.5) < 0.5, column, "is neither 0 nor 1")
        return values

    def labels(self, column: str) -> tuple[Integers, list[Label]]:
        """Each row's place in a sorted list of the distinct ids, or -1 if it has none."""
        places, distinct = pd.factorize(self.frame[column])
        found = distinct.tolist()
        found = found if distinct.dtype.kind in "iu" else [_label(cell) for cell in found]
        names = sorted(set(found) - {None}, key=label_order)
        if self.habits.guessed_encoding and not all(str(name).isascii() for name in names):
            warnings.warn(
                f"{self.name} is not UTF-8, so the names in '{column}' were read as Windows-1252; "
                "if they look garbled, set --encoding",
                StockoutWarning,
                stacklevel=2,
            )
        ranks = {name: rank for rank, name in enumerate(names)}
        return np.array([ranks.get(name, -1) for name in found] + [-1])[places], names

    def days(self, column: str) -> Floats:
        """A column of dates as days since 1970, with NaN where one is missing."""
        places, names = self.labels(column)
        with self._naming_rows(column, places):
            stated = self.options.date_order, self.options.date_numbers
            dates = read_dates(names, f"{self.name}, column '{column}'", *stated)
        return np.array([*(date.day for date in dates), np.nan])[places]

    def check_unique(self, keys: Mapping[str, np.ndarray]) -> None:
        """Refuse two rows that agree in all `keys`, which map columns to their parsed values."""
        parsed = pd.DataFrame(dict(keys), copy=False)
        for second in np.flatnonzero(parsed.duplicated())[:1]:
            first = np.argmax((parsed == parsed.iloc[second]).all(axis=1))
            key = ", ".join(f"{name} {self.frame[name].iloc[second]}" for name in keys)
            raise InputError(
                f"{self.where(second)} is a duplicate of row {self.frame.index[first]} ({key}); "
                "keep one of them"
            )

    def to_frame(self, columns: Sequence[str] | None = None) -> pd.DataFrame:
        """A DataFrame in which each column that holds only numbers is numeric."""
        typed = {}
        for name in map(self.column, columns or self.frame.columns):
            typed[name] = self.frame[name]
            if is_text(typed[name]):
                with suppress(InputError):
                    typed[name] = self.numbers(name)
        return pd.DataFrame(typed, index=self.frame.index)
