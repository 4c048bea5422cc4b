"""From a partition of weekly prices and sales to the rows of the regression."""

from typing import NamedTuple

import numpy as np

from empirics.scanner.options import SampleOptions
from empirics.scanner.partitions import Partition
from stockout import InputError
from stockout.arrays import Floats, Integers
from stockout.jit import jit

# A row's verdict is its place in this list; the rows of the regression come after.
FILTERS = {
    "first_price": "1. the good's first price",
    "last_price": "2. the good's last price",
    "running_maximum": "3. prices below the running maximum",
    "change_or_gap": "4. price changes and weeks after a gap",
    "max_age": "5. prices past the greatest age",
    "differencing": "weeks with no kept week before",
    "no_sales": "weeks with no sales to compare with",
}
_FIRST, _LAST, _BELOW, _CHANGE, _OLD, _NO_LAG, _NO_SALES, KEPT = range(8)


class Rows(NamedTuple):
    """Rows of the regression, by block and then by week. `good` indexes the partition's goods."""

    good: Integers
    block: Integers
    week: Integers
    spell: Integers
    age: Integers
    growth: Floats


@jit
def _order_by(keys: Integers, order: Integers) -> Integers:
    """Rearrange `order` so that `keys` rise along it, keeping ties as they were."""
    least, most = 2**62, -(2**62)
    for row in order:
        least, most = min(least, keys[row]), max(most, keys[row])
    places = np.zeros(max(most - least, 0) + 2 if len(order) else 0, np.int64)
    for row in order:
        places[keys[row] - least + 1] += 1
    for key in range(1, len(places)):
        places[key] += places[key - 1]
    arranged = np.empty(len(order), np.int64)
    for row in order:
        key = keys[row] - least
        arranged[places[key]] = row
        places[key] += 1
    return arranged


@jit(allocates=False)
def _date_prices(
    starts: Integers,
    week: Integers,
    price: Floats,
    by_run: bool,
    max_age: int,
    verdict: Integers,
    spell: Integers,
    age: Integers,
) -> None:
    """The five filters, each judged on a good's whole series; and survivors' spells and ages."""
    number = -1
    for good in range(len(starts) - 1):
        first, end = starts[good], starts[good + 1]
        highest, level, born = price[first], -1.0, 0
        for row in range(first, end):
            highest = max(highest, price[row])
            is_new = row == first or price[row] != price[row - 1]
            if by_run and is_new:
                number, born = number + 1, week[row]
            if price[row] == price[first]:
                verdict[row] = _FIRST
            elif price[row] == price[end - 1]:
                verdict[row] = _LAST
            elif price[row] < highest:
                verdict[row] = _BELOW
            elif is_new or week[row] != week[row - 1] + 1:
                verdict[row] = _CHANGE
            else:
                # Surviving prices never fall, so a level that differs from the last is a new one.
                if not by_run and price[row] != level:
                    number, born, level = number + 1, week[row] - 1, price[row]
                spell[row], age[row] = number, week[row] - born + 1
                verdict[row] = _OLD if age[row] > max_age else KEPT


@jit(allocates=False)
def _difference(
    spell: Integers, units: Floats, in_logs: bool, verdict: Integers, growth: Floats
) -> None:
    """Sales growth between two kept weeks: over the spell's mean sales, or in logs."""
    row, rows = 0, len(verdict)
    while row < rows:
        if verdict[row] != KEPT:
            row += 1
            continue
        first, total, weeks = row, 0.0, 0
        while row < rows and (verdict[row] != KEPT or spell[row] == spell[first]):
            if verdict[row] == KEPT:
                total, weeks = total + units[row], weeks + 1
            row += 1
        # Backwards, so that the week before still shows whether it passed the filters. A good's
        # first row never does, and a kept row follows no gap.
        for now in range(row - 1, first - 1, -1):
            if verdict[now] != KEPT:
                continue
            if verdict[now - 1] != KEPT:
                verdict[now] = _NO_LAG
            elif total == 0 or (in_logs and min(units[now], units[now - 1]) == 0):
                verdict[now] = _NO_SALES
            elif in_logs:
                growth[now] = np.log(units[now]) - np.log(units[now - 1])
            else:
                growth[now] = (units[now] - units[now - 1]) / total * weeks


def run_starts(*keys: np.ndarray) -> Integers:
    """Where each run of equal keys starts, and then the number of rows."""
    is_start = np.ones(len(keys[0]) + 1, dtype=bool)
    is_start[1:-1] = keys[0][1:] != keys[0][:-1]
    for key in keys[1:]:
        is_start[1:-1] |= key[1:] != key[:-1]
    return np.flatnonzero(is_start)


def _sorted_by(major: Integers, minor: Integers, rows: Integers) -> Integers:
    return _order_by(major, _order_by(minor, rows))


def _numbered(partition: Partition, depth: int) -> Integers:
    """For each good, the number of its block (`depth` 2) or of its item (3)."""
    numbers: dict[tuple, int] = {}
    return np.array([numbers.setdefault(good[:depth], len(numbers)) for good in partition.goods])


def _refuse_duplicate(partition: Partition, pair: Integers, files: list[str]) -> None:
    first, second = (f"{files[partition.file[row]]}, row {partition.row[row]}" for row in pair)
    good = partition.goods[partition.good[pair[0]]]
    raise InputError(
        f"{second} is a duplicate of {first} (store {good.store}, product {good.product}, "
        "in the same week); keep one of them, and give each file once"
    )


def _merge_items(
    partition: Partition, order: Integers
) -> tuple[Integers, Integers, Floats, Floats]:
    """One row for each item and week: all its units, at the mean price paid."""
    items = _numbered(partition, 3)
    good = np.searchsorted(items, items)[partition.good]  # an item's first product stands for it
    order = _sorted_by(good, partition.week, order)
    good, week, price, units = (
        good[order],
        partition.week[order],
        partition.price[order],
        partition.units[order],
    )
    starts = run_starts(good, week)
    heads, sizes = starts[:-1], np.diff(starts)
    sold = np.add.reduceat(units, heads)
    weights = np.where(np.repeat(sold, sizes) > 0, units, 1.0)
    shares = weights / np.repeat(np.add.reduceat(weights, heads), sizes)
    # Measured from one of the prices, so that equal prices average to themselves exactly.
    gaps = price - np.repeat(price[heads], sizes)
    return good[heads], week[heads], price[heads] + np.add.reduceat(shares * gaps, heads), sold


def regression_rows(
    partition: Partition, chosen: SampleOptions, files: list[str]
) -> tuple[Rows, Integers]:
    """The rows that are left, and how many met each verdict."""
    order = _sorted_by(partition.good, partition.week, np.arange(len(partition.good)))
    good, week = partition.good[order], partition.week[order]
    for row in np.flatnonzero((week[1:] == week[:-1]) & (good[1:] == good[:-1]))[:1]:
        _refuse_duplicate(partition, order[row : row + 2], files)
    if chosen.match_items:
        good, week, price, units = _merge_items(partition, order)
    else:
        price, units = partition.price[order], partition.units[order]
    verdict, spell, age = np.empty((3, len(good)), dtype=np.int64)
    growth, by_run = np.empty(len(good)), chosen.spell == "run"
    _date_prices(
        run_starts(good), week, price.round(6), by_run, chosen.max_age, verdict, spell, age
    )
    _difference(spell, units, chosen.growth == "log", verdict, growth)
    block = _numbered(partition, 2)[good]
    kept = _sorted_by(block, week, np.flatnonzero(verdict == KEPT))
    rows = Rows(good[kept], block[kept], week[kept], spell[kept], age[kept], growth[kept])
    return rows, np.bincount(verdict, minlength=KEPT + 1)
