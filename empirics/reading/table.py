"""A table as it was read, and its columns as numbers, labels or days."""

import dataclasses
import difflib
import itertools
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

from empirics.argument_names import read_option
from empirics.reading.calendar import read_dates
from empirics.reading.header import column_names, name_key
from empirics.reading.labels import Label, folded, is_rounded, label_of, label_order
from empirics.reading.numbers import BadCell, parse_numbers
from empirics.reading.options import AUTOMATIC, Dialect, ReadOptions
from stockout import InputError, StockoutWarning
from stockout.arrays import Floats, Integers

UNSAVED = "=formula"  # stands in a workbook's cell whose formula has no saved value
_NO_ANSWER = re.compile(r"refus|n.?t know|missing|not applic|no answer|unknown|^(dk|n/?a)$", re.I)
_YES_NO = {"yes": 1, "y": 1, "true": 1, "t": 1, "no": 0, "n": 0, "false": 0, "f": 0}


def is_text(column: pd.Series) -> bool:
    """Whether a column holds text, or may."""
    return column.dtype.kind in "OU"


def _ranked(places: Integers, found: Sequence[Label | None]) -> tuple[Integers, list[Label]]:
    """From places in `found`, to places in the sorted list of its distinct labels."""
    names = sorted({name for name in found if name is not None}, key=label_order)
    ranks: dict[Label | None, int] = {name: rank for rank, name in enumerate(names)}
    return np.array([ranks.get(name, -1) for name in found] + [-1])[places], names


@dataclass(repr=False, eq=False)
class Table:
    """Cells as the file holds them: a text file's are text until `numbers` reads them.

    Methods take a column's name as `find` and `column` return it. Their errors name the file, the
    row and the column.

    Parameters
    ----------
    frame : DataFrame
        The columns that were read. Its index is the file's own row numbers.
    name : str
        The file, for messages.
    header : list of str
        Every column's name, read or not.
    skipped : Counter, default none
        The rows that held no data, by cause.
    options : ReadOptions, default detected
        What the user said of the file.
    habits : Dialect, default none
        What the file has shown of its spelling, such as its decimal mark.
    captions : list of lists of str, default none
        The other rows of the header, such as units and codes, with a cell for each column.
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
        """Wrap a DataFrame. Named index levels become columns.

        Parameters
        ----------
        frame : DataFrame
            The cells.
        options : ReadOptions, default detected
            How to read its text.

        Returns
        -------
        Table
        """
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
        """The names of the columns, for a message.

        Returns
        -------
        str
        """
        more = f" and {len(self.header) - 40} more" if len(self.header) > 40 else ""
        return ", ".join(name[:60] for name in self.header[:40]) + more or "no columns"

    def find(self, *names: str) -> str | None:
        """The column with the first of these names, in any letter case; None if there is none.

        Parameters
        ----------
        *names : str
            Names to try, the best first.

        Returns
        -------
        str or None
        """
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
        """As `find`, but an error lists the columns found, and the `option` that names another.

        Parameters
        ----------
        *names : str
            Names to try, the best first.
        option : str, default None
            How the user would name the column.

        Returns
        -------
        str
        """
        if (found := self.find(*names)) is not None:
            return found
        spellings = {name_key(name): name for name in self.header}
        near = difflib.get_close_matches(name_key(names[0]), spellings, n=1, cutoff=0.75)
        fixes = [f"Did you mean '{spellings[near[0]]}'?"] if near else []
        fixes += [f"Name the right one with {option}."] if option else []
        fixes += [
            f"If they look garbled, set {read_option('encoding')}."
        ] * self.habits.guessed_encoding
        if len(self.header) == 1 and self.habits.separator:
            fixes.append(
                f"If it is several, set {read_option('separator')} or {read_option('header_row')}."
            )
        asked = " or ".join(f"'{name}'" for name in names)
        raise InputError(
            " ".join([f"{self.name} has no column {asked}; it has {self.listed()}.", *fixes])
        )

    def take(self, rows: Any) -> "Table":
        """The rows at these positions, or where a mask is true. They keep their numbers.

        Parameters
        ----------
        rows : array or slice
            Positions from 0, or a mask.

        Returns
        -------
        Table
        """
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
        """The file and row of a position, for a message.

        Parameters
        ----------
        position : int
            Counted from 0.

        Returns
        -------
        str
        """
        return f"{self.name}, row {self.frame.index[position]}"

    def refuse(self, bad: np.ndarray, column: str, cause: str) -> None:
        """Raise for the first row where `bad` is true: "FILE, row 7: '-1' in COLUMN <cause>".

        Parameters
        ----------
        bad : ndarray of bool
            One for each row.
        column, cause : str
            Where the cell is, and what is wrong with it.
        """
        if bad.any():
            raise self._error(int(bad.argmax()), column, cause)

    def _error(self, position: int, column: str, cause: str) -> InputError:
        cell = self.frame[column].iloc[position]
        if isinstance(cell, str) and cell == UNSAVED:
            return InputError(
                f"{self.where(position)}: the formula in the column '{column}' has no saved value; "
                "open the workbook in a spreadsheet program, and save it again"
            )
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
        """A column as finite numbers, with NaN where one is missing. Do not write to them.

        Parameters
        ----------
        column : str
            Its name.

        Returns
        -------
        ndarray
        """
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
        for code, label in self.habits.value_labels.get(column, {}).items():
            if (
                _NO_ANSWER.search(label)
                and not isinstance(code, str)
                and (values == code).any()
                and code > 0
            ):
                self._warn_of_code(column, code, f"is labelled '{label}'")
        return values

    def _warn(self, message: str) -> None:
        """Once for all the chunks of a file."""
        if message not in self.habits.warned:
            self.habits.warned.add(message)
            warnings.warn(f"{self.name}: {message}", StockoutWarning, stacklevel=3)

    def _warn_of_code(self, column: str, code: float, why: str) -> None:
        self._warn(
            f"{code:.0f} in '{column}' {why}, but is taken as a number; if it means missing, "
            f"give {read_option('missing')} '{column}={code:.0f}'"
        )

    def amounts(self, column: str, low: float = 0, high: float = np.inf) -> Floats:
        """As `numbers`, but impossible values are missing, and likely codes draw a warning.

        Parameters
        ----------
        column : str
            Its name.
        low, high : float, default 0 and infinity
            The least and the greatest possible value.

        Returns
        -------
        ndarray
        """
        values = self.numbers(column)
        if (impossible := (values < low) | (values > high)).any():
            self._warn(
                f"{impossible.sum():,} impossible value(s) in '{column}', such as "
                f"{values[impossible.argmax()]:g}, are taken as missing"
            )
            values = np.where(impossible, np.nan, values)
        for sign, nines in ((1, r"9{2,}[789]\.0"), (-1, r"9+\.0")):
            code = np.nanmax(sign * values, initial=0)
            if re.fullmatch(nines, str(code)):
                nearest = np.nanmax(sign * values, initial=-np.inf, where=sign * values < code)
                if -np.inf < nearest < code / 2:
                    self._warn_of_code(column, sign * code, "lies far from the other values")
        return values

    def _parse(self, column: str, texts: pd.Series) -> Floats:
        cells = pa.array(texts if is_text(texts) else texts.astype(str), from_pandas=True)
        cells = cells.combine_chunks() if isinstance(cells, pa.ChunkedArray) else cells
        with self._naming_rows(column):
            return parse_numbers(cells.cast(pa.large_string()), self.options.decimal, self.habits)

    def whole_numbers(self, column: str) -> Floats:
        """As `numbers`, for a column that may hold no fractions.

        Parameters
        ----------
        column : str
            Its name.

        Returns
        -------
        ndarray
        """
        values = self.numbers(column)
        if self.frame[column].dtype.kind not in "biu":
            self.refuse(np.abs(values - np.rint(values)) > 0, column, "is not a whole number")
        return values

    def codes(self, column: str, words: Mapping[str, float]) -> Floats:
        """As `numbers`, where these `words` (in lower case) may stand for numbers.

        Parameters
        ----------
        column : str
            Its name.
        words : mapping
            From a word to its number.

        Returns
        -------
        ndarray
        """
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
        """A column of 1 and 0, yes and no, or true and false; NaN where missing.

        Parameters
        ----------
        column : str
            Its name.

        Returns
        -------
        ndarray
        """
        values = self.codes(column, _YES_NO)
        if (values < 0).any():
            self._warn(f"the negative codes in '{column}' are taken as missing")
            values = np.where(values < 0, np.nan, values)
        self.refuse(np.abs(values - 0.5) > 0.5, column, "is neither 0 nor 1")
        self.refuse(np.abs(values - 0.5) < 0.5, column, "is neither 0 nor 1")
        return values

    def labels(self, column: str) -> tuple[Integers, list[Label]]:
        """A column of exact ids. Padding and Unicode form do not count, but letter case does.

        Parameters
        ----------
        column : str
            Its name.

        Returns
        -------
        places : ndarray
            Each row's place in `names`, or -1 if it has none.
        names : list
            The distinct values, sorted.
        """
        cells = self.frame[column]
        if cells.dtype.kind in "iu":
            places, distinct = pd.factorize(cells, sort=True)
            return places, distinct.tolist()
        places, names = self._named(column)
        texts = [name for name in names if isinstance(name, str)]
        if len(set(map(str.casefold, texts))) < len(texts):
            self._warn(f"ids in '{column}' that differ only in letter case are taken as different")
        if any(text.lower() in ("total", "subtotal", "grand total") for text in texts):
            self._warn(f"'Total' in '{column}' is taken as an id; if it is a sum, delete its rows")
        return places, names

    def categories(self, column: str) -> tuple[Integers, list[Label]]:
        """As `labels`, where letter case does not count either. The commonest spelling stays.

        Parameters
        ----------
        column : str
            Its name.

        Returns
        -------
        places, names
        """
        places, names = self._named(column)
        counts = np.bincount(places + 1, minlength=len(names) + 1)[1:]
        usual = {folded(names[n]): names[n] for n in np.argsort(-counts, kind="stable")[::-1]}
        return _ranked(places, [usual[folded(name)] for name in names])

    def _named(self, column: str) -> tuple[Integers, list[Label]]:
        cells = self.frame[column]
        places, distinct = pd.factorize(cells)
        found, exact_to = distinct.tolist(), 2**24 if cells.dtype == "f4" else 2**53
        if UNSAVED in found:
            self.refuse(places == found.index(UNSAVED), column, "")
        for cell in itertools.islice((cell for cell in found if is_rounded(cell, exact_to)), 1):
            self.habits.rounded_ids = self.habits.rounded_ids or (
                f"ids in '{column}', such as {cell}, were rounded by a spreadsheet or by storage "
                "as floats, so different ones may look alike; export them again as text"
            )
            self._warn(self.habits.rounded_ids)
        places, names = _ranked(places, [label_of(c, keep_na=self.options.keep_na) for c in found])
        is_code = any(isinstance(name, str) and re.fullmatch("[A-Z]{2,4}", name) for name in names)
        if is_code and "NA" in found and not self.options.keep_na:
            self._warn(f"NA in '{column}' is taken as missing; {read_option('keep_na')} keeps it")
        if self.habits.guessed_encoding and not all(str(name).isascii() for name in names):
            self._warn(
                f"it is not UTF-8, so the names in '{column}' were read as Windows-1252; "
                f"if they look garbled, set {read_option('encoding')}"
            )
        return places, names

    def days(self, column: str) -> Floats:
        """A column of dates as days since 1970, with NaN where one is missing.

        Parameters
        ----------
        column : str
            Its name.

        Returns
        -------
        ndarray
        """
        places, distinct = pd.factorize(self.frame[column])  # in the file's order, for centuries
        is_given = np.array([label_of(cell) is not None for cell in distinct], dtype=bool)
        places = np.append(np.where(is_given, is_given.cumsum() - 1, -1), -1)[places]
        names = list(distinct[is_given])
        with self._naming_rows(column, places):
            stated = self.options.date_order, self.options.date_numbers
            dates = read_dates(names, f"{self.name}, column '{column}'", *stated)
        return np.array([*(date.day for date in dates), np.nan])[places]

    def check_unique(self, keys: Mapping[str, np.ndarray], fix: str = "") -> None:
        """Refuse two rows that agree in all `keys`, which map columns to their parsed values.

        Parameters
        ----------
        keys : mapping
            From a column to an array.
        fix : str, default ""
            The advice that the error gives.
        """
        parsed = pd.DataFrame(dict(keys), copy=False)
        for second in np.flatnonzero(parsed.duplicated())[:1]:
            first = np.argmax((parsed == parsed.iloc[second]).all(axis=1))
            key = ", ".join(f"{name} {self.frame[name].iloc[second]}" for name in keys)
            raise InputError(
                f"{self.where(second)} is a duplicate of row {self.frame.index[first]} ({key}); "
                + (self.habits.rounded_ids or fix or "if it is a copy, delete it")
            )

    def to_frame(self, columns: Sequence[str] | None = None) -> pd.DataFrame:
        """A DataFrame in which each column that holds only numbers is numeric.

        Parameters
        ----------
        columns : sequence of str, default all
            The columns to give.

        Returns
        -------
        DataFrame
            Ids too long for a float stay whole numbers.
        """
        typed = {}
        for name in map(self.column, columns or self.frame.columns):
            typed[name] = self.frame[name]
            if is_text(typed[name]):
                with suppress(InputError):
                    values = self.numbers(name)
                    if (
                        np.nanmax(np.abs(values), initial=0) >= 2**53
                    ):  # ids that a float would round
                        places, ids = self.labels(name)
                        if all(isinstance(one, int) for one in ids):
                            values = pd.array(np.array([*ids, None], dtype=object)[places].tolist())
                    typed[name] = values
        return pd.DataFrame(typed, index=self.frame.index)
