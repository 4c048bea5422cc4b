"""Distribute the rows of any number of files, in any order, into partitions of whole blocks.

A good is a product in a store, and a block is a category in a store. Neither the partitions nor the
order within them depends on the order of the rows, so neither does any sum.
"""

import zlib
from collections import Counter
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import pandas as pd

from empirics.reading import Table
from empirics.reading.calendar import readings_of
from empirics.reading.table import Label, is_text, label_order
from empirics.scanner.options import ScannerColumns
from empirics.scanner.products import Catalogue, family_of
from stockout import InputError
from stockout.arrays import Floats, Integers
from stockout.memory import require_memory
from stockout.spill import Loader, SpillFile

PARTITIONS = 64
_MAX_WEEK = 100_000
_NAMES = ("category", "store", "item", "product")
DROPS = {
    "flagged": "rows flagged as not OK",
    "incomplete": "rows with a missing value",
    "unpriced": "rows with no positive price",
    "returns": "negative units",
}


class Good(NamedTuple):
    category: Label
    store: Label
    item: Label
    product: Label


class Partition(NamedTuple):
    """Rows in no order, and the goods that they count from 0, by block and then by item."""

    good: Integers
    week: Integers
    price: Floats
    units: Floats
    file: np.ndarray
    row: Integers
    goods: list[Good]


class Partitioner:
    """Takes in chunks with `add`, and hands them out again with `partitions`."""

    def __init__(
        self, spill: SpillFile, columns: ScannerColumns, catalogue: Catalogue, match_items: bool
    ) -> None:
        self.rows = 0
        self.dropped = dict.fromkeys(DROPS, 0)
        self.skipped = Counter(catalogue.skipped)
        self.files: list[str] = []
        self.unlisted: set[Label] = set()
        self.has_categories = False
        self._spill, self._columns, self._catalogue = spill, columns, catalogue
        self._match_items = match_items
        self._numbers: dict[Good, int] = {}  # its place in this dict * PARTITIONS + its partition
        self._loaders: list[list[Loader]] = [[] for _ in range(PARTITIONS)]
        self._weekday: int | None = None  # -1 when weeks are numbered

    def add(self, table: Table) -> None:
        """Check a chunk, count what cannot be used, and set the rest aside."""
        listed = ("category", "item") if self._catalogue.files else ()
        found = self._columns.locate(table, may_lack=listed)
        if not self._match_items:
            found.pop("item", None)
        elif "item" not in found and not self._catalogue.has_items:
            raise InputError(
                "--match-items needs item codes; give --products a file with NITEM, "
                "or name their column with --item"
            )
        self.files.append(table.name)
        self.rows += len(table)
        self.skipped += table.skipped
        if not len(table):
            return
        good, week = self._goods(table, found), self._weeks(table, found["week"])
        price, units = table.numbers(found["price"]), table.numbers(found["units"])
        for role, values in (("price", price), ("units", units)):
            table.refuse(values > 1e150, found[role], "is too large; rescale the column")
        if "bundle" in found:
            size = table.numbers(found["bundle"])
            price = price / np.where(size <= 0, np.inf, size)
        faults = {
            "flagged": table.flags(found["ok"]) != 1 if "ok" in found else False,
            "incomplete": (good < 0) | np.isnan(week) | np.isnan(price) | np.isnan(units),
            "unpriced": price <= 0,
            "returns": units < 0,
        }
        partition = (good & (PARTITIONS - 1)).astype(np.uint8)
        for reason, fault in faults.items():
            if np.any(fault):
                self.dropped[reason] += int(np.count_nonzero(fault & (partition < PARTITIONS)))
                partition[fault] = PARTITIONS
        self._distribute(partition, good, week, price, units, table.frame.index.to_numpy(np.int64))

    def _distribute(self, partition: np.ndarray, *columns: np.ndarray) -> None:
        order = np.argsort(partition, kind="stable")
        ends = np.searchsorted(partition[order], np.arange(PARTITIONS + 1, dtype=np.uint8))
        for number in np.flatnonzero(np.diff(ends)):
            rows = order[ends[number] : ends[number + 1]]
            good, week, *rest = (column.take(rows) for column in columns)
            origin = np.array([len(self.files) - 1, len(rows)])
            arrays = [(good // PARTITIONS).astype(np.int32), week.astype(np.int32), *rest, origin]
            self._loaders[number].append(self._spill.put(arrays))

    def _goods(self, table: Table, found: dict[str, str]) -> Integers:
        """Each row's good, or -1. Names are looked up once for each good in the chunk."""
        roles = [role for role in _NAMES if role in found]
        heads = _run_heads([table.frame[found[role]] for role in roles])
        runs = table.take(heads)
        coded = {role: runs.labels(found[role]) for role in roles}
        combined = np.zeros(len(heads), dtype=np.int64)
        for places, labels in coded.values():
            combined, distinct = pd.factorize(combined * (len(labels) + 1) + places + 1)
        examples = np.empty(len(distinct), dtype=np.int64)
        examples[combined] = np.arange(len(heads))
        names = {role: [None] * len(examples) for role in _NAMES}
        for role, (places, labels) in coded.items():
            names[role] = np.array([*labels, None], dtype=object)[places[examples]].tolist()
        numbers = np.array(list(self._register(table, zip(*names.values(), strict=True))))
        return np.repeat(numbers[combined], np.diff(heads, append=len(table)))

    def _register(self, table: Table, names: Iterator[tuple]) -> Iterator[int]:
        family = family_of(table)
        entries = self._catalogue.for_family(family)
        for category, store, item, product in names:
            if store is None or product is None:
                yield -1
                continue
            if product in entries:
                category = entries[product][0] if category is None else category
                item = entries[product][1] if item is None and self._match_items else item
            elif self._catalogue.files:
                self.unlisted.add(product)
            self.has_categories |= category is not None
            if self._match_items and (item is None or (isinstance(item, int) and item <= 0)):
                item = f"product {product}"
            category = f"other {family}".strip() if category is None else category
            good = Good(category, store, product if item is None else item, product)
            if good not in self._numbers:
                partition = zlib.crc32(ascii(good[:2]).encode()) % PARTITIONS
                self._numbers[good] = len(self._numbers) * PARTITIONS + partition
            yield self._numbers[good]

    def _weeks(self, table: Table, column: str) -> Floats:
        if table.frame[column].isna().all():
            return np.full(len(table), np.nan)
        if _holds_dates(table.frame[column]):
            days = table.days(column)
            if self._weekday is None:
                self._weekday = int(days[np.isfinite(days)][0] % 7)
            if self._weekday >= 0:
                weeks, shift = np.divmod(days - self._weekday, 7)
                table.refuse(
                    shift > 0, column, "is on another weekday; sum the data to weeks first"
                )
                return weeks
        else:
            weeks = table.whole_numbers(column)
            fix = "number the weeks 1, 2, 3 across the years, or give dates like 2024-01-31"
            table.refuse(np.abs(weeks) > _MAX_WEEK, column, f"is no week's number; {fix}")
            if np.isnan(weeks).all():
                return weeks
            if self._weekday in (None, -1):
                self._weekday = -1
                return weeks
        raise InputError(
            f"{table.where(0)}: weeks are both numbers and dates; use one or the other"
        )

    def partitions(self) -> Iterator[Partition]:
        """Each partition in turn; what it held in memory is then let go."""
        members: list[list[Good]] = [[] for _ in range(PARTITIONS)]
        for good, number in self._numbers.items():
            members[number % PARTITIONS].append(good)
        rank = np.empty(len(self._numbers), dtype=np.int64)
        for goods, loaders in zip(members, self._loaders, strict=True):
            if not loaders:
                continue
            goods.sort(key=lambda good: tuple(map(label_order, good)))
            rank[[self._numbers[good] // PARTITIONS for good in goods]] = np.arange(len(goods))
            *parts, origins = zip(*(loader() for loader in loaders), strict=True)
            loaders.clear()
            files, sizes = np.array(origins).T
            require_memory(150.0 * sizes.sum(), "the largest block", "use narrower categories")
            place, week, price, units, row = map(np.concatenate, parts)
            file = np.repeat(files.astype(np.int32), sizes)
            yield Partition(rank[place], week.astype(np.int64), price, units, file, row, goods)


def _run_heads(columns: list[pd.Series]) -> Integers:
    """The rows whose ids may differ from the row above: few, in a sorted file."""
    is_head = np.zeros(len(columns[0]), dtype=bool)
    is_head[0] = True
    for column in columns:
        if isinstance(column.dtype, np.dtype) and column.dtype != object:
            values = column.to_numpy()
            is_head[1:] |= values[1:] != values[:-1]
        else:
            codes = pd.factorize(column)[0]
            is_head[1:] |= codes[1:] != codes[:-1]
    return np.flatnonzero(is_head)


def _holds_dates(column: pd.Series) -> bool:
    """Whether most of the first cells are dates, so that one stray cell is the one refused."""
    if column.dtype.kind == "M":
        return True
    first = column.iloc[:25].dropna()
    first = first if len(first) else column.dropna().iloc[:25]
    texts = [str(cell).strip().removesuffix(".0") for cell in first]
    if not is_text(column) and len(texts[0]) != 8:
        return False
    dated = [not text.isdigit() or len(text) == 8 for text in texts if readings_of(text)]
    return 2 * sum(dated) > len(texts)
