"""Distribute the rows of any number of files, in any order, into partitions of whole blocks.

Neither the partitions nor the order within them depends on the order of the rows, so neither does
any sum. Rows wait in a spill file, and only one partition is in memory at a time.
"""

from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from empirics.argument_names import argument
from empirics.reading.options import ReadOptions
from empirics.reading.table import Table
from empirics.scanner.goods import PARTITIONS, Goods, Listings
from empirics.scanner.options import SampleOptions, ScannerColumns
from empirics.scanner.products import Catalogue
from empirics.scanner.weeks import Calendar, Weeks
from stockout import InputError
from stockout.arrays import Floats, Integers
from stockout.memory import require_memory
from stockout.spill import Loader, SpillFile

MOST_ROWS = 2**22  # a larger partition is split between its blocks, into halves of this
_SPLIT_BYTES = 2**28
DROPS = {
    "flagged": "rows flagged as not OK",
    "incomplete": "rows with a missing value",
    "unpriced": "rows with no positive price",
    "returns": "negative units",
}


class Partition(NamedTuple):
    """Rows in no order. `key` is of the `Calendar`, and `chunk` and `row` say where a row was."""

    good: Integers
    key: np.ndarray
    price: Floats
    units: Floats
    row: Integers
    chunk: np.ndarray


class Partitioner:
    """Takes in chunks with `add`, and hands their rows out again with `partitions`."""

    goods: Goods
    calendar: Calendar

    def __init__(
        self,
        spill: SpillFile,
        catalogue: Catalogue,
        chosen: SampleOptions,
        columns: ScannerColumns,
        reading: ReadOptions,
    ) -> None:
        self.rows = 0
        self.dropped = dict.fromkeys(DROPS, 0)
        self.skipped = Counter(catalogue.skipped)
        self.files: list[str] = []  # by chunk
        self.taken: dict[str, dict[str, None]] = defaultdict(dict)  # each role's columns
        self.incomplete: dict[str, None] = {}  # the roles that had missing values
        self.rounded_ids: str | None = None
        self.listings, self.weeks = Listings(catalogue, chosen.match_items), Weeks(chosen, reading)
        self._spill, self._columns, self._catalogue, self._chosen = (
            spill,
            columns,
            catalogue,
            chosen,
        )
        self._loaders: dict[int, list[Loader]] = defaultdict(list)
        self._sizes = np.zeros(0, dtype=np.int64)  # the rows of each listing

    def _locate(self, table: Table) -> dict[str, str]:
        listed = ("category", "item") if self._catalogue.files else ()
        found = self._columns.locate(table, may_lack=listed)
        if not self._chosen.match_items:
            found.pop("item", None)
        elif "item" not in found and not self._catalogue.has_items:
            raise InputError(
                f"{argument('match_items')} needs item codes; give {argument('products')} a file "
                f"with NITEM, or name their column with {argument('ScannerColumns.item')}"
            )
        if self.files and ("store" in found) != ("store" in self.taken):
            raise InputError(f"only one of {self.files[0]} and {table.name} has a column of stores")
        for role, name in found.items():
            self.taken[role][name] = None
        return found

    def add(self, table: Table) -> None:
        """Check a chunk, count what cannot be used, and set the rest aside."""
        found = self._locate(table)
        self.files.append(table.name)
        self.rows += len(table)
        self.skipped += table.skipped
        if not len(table):
            return
        listing, key = self.listings.add(table, found), self.weeks.add(table, found)
        self.rounded_ids = self.rounded_ids or table.habits.rounded_ids
        price, units, lacks_price = _prices_and_units(table, found)
        lacking = {"store or product": listing < 0, "week": key < 0}
        lacking |= {"price": lacks_price, "units": np.isnan(units)}
        lacking = {role: rows for role, rows in lacking.items() if rows.any()}
        self.incomplete |= dict.fromkeys(lacking)
        faults = {
            "flagged": table.flags(found["ok"]) != 1 if "ok" in found else False,
            "incomplete": np.logical_or.reduce(list(lacking.values())),
            "unpriced": ~(price > 0),
            "returns": not self._chosen.sum_weeks and units < 0,  # sums are net of returns
        }
        partition = np.append(self.listings.partition, np.uint8(0))[listing]
        for reason, fault in faults.items():
            if np.any(fault):
                self.dropped[reason] += int(np.count_nonzero(fault & (partition < PARTITIONS)))
                partition[fault] = PARTITIONS
        sizes = np.bincount(listing + 1, minlength=len(self.listings.partition) + 1)[1:]
        sizes[: len(self._sizes)] += self._sizes
        self._sizes = sizes
        rows = table.frame.index.to_numpy(np.int64)
        columns = listing.astype(np.int32), key, price, units, rows
        _distribute(partition, columns, len(self.files) - 1, self._spill, self._loaders, PARTITIONS)

    def partitions(self) -> Iterator[Partition]:
        """Each partition in turn; what it held in memory is then let go."""
        if not self._loaders:
            return
        self.goods, self.calendar = self.listings.goods(self._sizes), self.weeks.numbered()
        # The rows of a good that changed category move to its block's partition.
        target, block = (x[self.goods.of_listing] for x in (self.goods.partition, self.goods.block))
        for source in np.unique(self.listings.partition[target != self.listings.partition]):
            _redistribute(self._loaders.pop(source, []), target, self._spill, self._loaders)
        for number in sorted(self._loaders):
            sizes = np.bincount(block, self._sizes * (target == number))
            if sizes.sum() <= MOST_ROWS:
                yield self._load(self._loaders.pop(number))
                continue
            piece = (sizes.cumsum() - sizes) // (MOST_ROWS // 2)
            piece = piece.astype(np.min_scalar_type(int(piece[-1])))[block]
            with SpillFile(_SPLIT_BYTES) as spill:
                pieces: dict[int, list[Loader]] = defaultdict(list)
                _redistribute(self._loaders.pop(number), piece, spill, pieces)
                yield from (self._load(pieces.pop(one)) for one in sorted(pieces))

    def _load(self, loaders: list[Loader]) -> Partition:
        *parts, chunks = zip(*(load() for load in loaders), strict=True)
        sizes = list(map(len, parts[0]))
        require_memory(150.0 * sum(sizes), "the largest block", "use narrower categories")
        listing, *columns = map(np.concatenate, parts)
        chunk = np.repeat(np.concatenate(chunks).astype(np.int32), sizes)
        return Partition(self.goods.of_listing[listing], *columns, chunk)  # type: ignore[call-arg]


def _distribute(
    target: np.ndarray,
    columns: Sequence[np.ndarray],
    chunk: int,
    spill: SpillFile,
    loaders: dict[int, list[Loader]],
    dropped: int = -1,
) -> None:
    """Set rows aside under the numbers in `target`, unless that is the number of the `dropped`."""
    order, sizes = np.argsort(target, kind="stable"), np.bincount(target)
    for number, rows in enumerate(np.split(order, sizes.cumsum()[:-1])):
        if len(rows) and number != dropped:
            arrays = [*(column.take(rows) for column in columns), np.array([chunk])]
            loaders[number].append(spill.put(arrays))


def _redistribute(
    stored: list[Loader], target: np.ndarray, spill: SpillFile, loaders: dict[int, list[Loader]]
) -> None:
    """As `_distribute`, for stored rows, with a `target` for each listing."""
    while stored:
        *columns, chunk = stored.pop(0)()
        _distribute(target[columns[0]], columns, chunk[0], spill, loaders)


def _prices_and_units(table: Table, found: dict[str, str]) -> tuple[Floats, Floats, np.ndarray]:
    """The price of one unit, the units, and where the price's own cells are missing."""
    money = found.get("revenue") or found["price"]
    price, units = (table.amounts(name, -np.inf) for name in (money, found["units"]))
    for name, values in ((money, price), (found["units"], units)):
        table.refuse(values > 1e150, name, "is too large; rescale the column")
    lacks_price = np.isnan(price)
    if "revenue" in found:
        price = price / np.where(units == 0, np.inf, units)
    elif "bundle" in found:
        size = table.numbers(found["bundle"])
        price, lacks_price = price / np.where(size <= 0, np.inf, size), lacks_price | np.isnan(size)
    return price, units, lacks_price
