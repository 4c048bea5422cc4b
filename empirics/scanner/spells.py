"""From a partition of prices and sales to the rows of the regression."""

from collections import Counter
from typing import NamedTuple

import numpy as np

from empirics.argument_names import argument
from empirics.scanner.filters import FILTERS, KEPT, date_prices, difference, order_by
from empirics.scanner.options import SampleOptions
from empirics.scanner.partitions import Partition, Partitioner
from stockout import InputError
from stockout.arrays import Floats, Integers


class Rows(NamedTuple):
    """Rows of the regression, by block and then by week. `good` indexes the `Goods`."""

    good: Integers
    block: Integers
    week: Integers
    spell: Integers
    age: Integers
    growth: Floats


class _Sales(NamedTuple):
    """Rows by good and then by week."""

    good: Integers
    week: Integers
    price: Floats
    units: Floats

    def take(self, rows: np.ndarray) -> "_Sales":
        return _Sales(*(column[rows] for column in self))


def run_starts(*keys: np.ndarray) -> Integers:
    """Where each run of equal keys starts, and then the number of rows."""
    is_start = np.ones(len(keys[0]) + 1, dtype=bool)
    is_start[1:-1] = keys[0][1:] != keys[0][:-1]
    for key in keys[1:]:
        is_start[1:-1] |= key[1:] != key[:-1]
    return np.flatnonzero(is_start)


def _sorted_by(major: Integers, minor: Integers, rows: Integers) -> Integers:
    return order_by(major, order_by(minor, rows))


def _refuse_duplicate(partition: Partition, pair: Integers, source: Partitioner) -> None:
    first, second = (f"{source.files[partition.chunk[n]]}, row {partition.row[n]}" for n in pair)
    _, store, product = source.goods.names.iloc[partition.good[pair[0]]]
    fix = (
        f"if the rows are transactions or days, sum them with {argument('sum_weeks')}; if weeks "
        f"restart each year, name its column with {argument('ScannerColumns.year')}; "
        "and give each file once"
    )
    if "store" not in source.taken:
        fix = f"name the column of stores with {argument('ScannerColumns.store')}; or, {fix}"
    good = f"store {store}, " * ("store" in source.taken) + f"product {product}"
    raise InputError(
        f"{second} is a duplicate of {first} ({good}, in the same week); "
        f"{source.rounded_ids or fix}"
    )


def _summed(sales: _Sales) -> _Sales:
    """One row for each good and week: all its units, at the mean price paid."""
    good, week, price, units = sales
    starts = run_starts(good, week)
    heads, sizes = starts[:-1], np.diff(starts)
    bought = np.maximum(units, 0)
    weights = np.where(np.repeat(np.add.reduceat(bought, heads), sizes) > 0, bought, 1.0)
    shares = weights / np.repeat(np.add.reduceat(weights, heads), sizes)
    # Measured from one of the prices, so that equal prices average to themselves exactly.
    gaps = price - np.repeat(price[heads], sizes)
    mean = price[heads] + np.add.reduceat(shares * gaps, heads)
    return _Sales(good[heads], week[heads], mean, np.add.reduceat(units, heads))


def _weekly_sales(
    partition: Partition, source: Partitioner, chosen: SampleOptions, counts: Counter[str]
) -> _Sales:
    has_days = source.calendar.day.any()
    moments = source.calendar.week * 7 + source.calendar.day if has_days else source.calendar.week
    sales = _Sales(partition.good, moments[partition.key], partition.price, partition.units)
    order = order_by(sales.good, np.arange(len(sales.good)))
    is_same = np.diff(sales.good[order]) == 0
    if (is_same & (np.diff(sales.week[order]) < 0)).any():  # most files are in order of time
        order = _sorted_by(sales.good, sales.week, order)
    sales = sales.take(order)
    if source.rounded_ids or not chosen.sum_weeks:
        for row in np.flatnonzero(is_same & (np.diff(sales.week) == 0))[:1]:
            _refuse_duplicate(partition, order[row : row + 2], source)
    if has_days or chosen.sum_weeks:
        summed = _summed(sales._replace(week=sales.week // 7) if has_days else sales)
        sales = summed.take(summed.units >= 0)
        counts.update(summed=len(order) - len(summed.good), returned=(summed.units < 0).sum())
    if chosen.match_items and len(sales.good):
        items, rows = sales._replace(good=source.goods.item[sales.good]), len(sales.good)
        sales = _summed(items.take(_sorted_by(items.good, items.week, np.arange(rows))))
        counts["matched"] += rows - len(sales.good)
    return sales


def regression_rows(
    partition: Partition, source: Partitioner, chosen: SampleOptions, counts: Counter[str]
) -> Rows:
    """The rows that are left. `counts` gains those that each step dropped, and those "kept"."""
    good, week, price, units = _weekly_sales(partition, source, chosen, counts)
    verdict, spell, age = np.empty((3, len(good)), dtype=np.int64)
    growth, by_run = np.empty(len(good)), chosen.spell == "run"
    date_prices(run_starts(good), week, price, by_run, int(chosen.max_age), verdict, spell, age)
    difference(spell, units, chosen.growth == "log", verdict, growth)
    counts.update(
        dict(zip([*FILTERS, "kept"], np.bincount(verdict, minlength=KEPT + 1), strict=True))
    )
    block = source.goods.block[good]
    kept = _sorted_by(block, week, np.flatnonzero(verdict == KEPT))
    return Rows(good[kept], block[kept], week[kept], spell[kept], age[kept], growth[kept])
