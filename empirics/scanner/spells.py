"""From a pile of weekly prices and sales to the rows of the regression."""

from dataclasses import dataclass
from typing import Literal, NamedTuple

import numpy as np

from empirics.scanner.intake import Pile
from stockout import InputError
from stockout.arrays import Floats, Integers
from stockout.jit import jit

FIRST_AGE = 3
# A row's fate is its place in this list; the rows of the regression come after.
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


@dataclass(frozen=True)
class Rules:
    """The choices that decide which rows there are."""

    match_items: bool
    spell: Literal["level", "run"]
    growth: Literal["mean", "log"]
    max_age: int


class Rows(NamedTuple):
    """Rows of the regression, by block and then by week. `good` indexes the pile's goods."""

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
    fate: Integers,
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
                fate[row] = _FIRST
            elif price[row] == price[end - 1]:
                fate[row] = _LAST
            elif price[row] < highest:
                fate[row] = _BELOW
            elif is_new or week[row] != week[row - 1] + 1:
                fate[row] = _CHANGE
            else:
                # Surviving prices never fall, so a level that differs from the last is a new one.
                if not by_run and price[row] != level:
                    number, born, level = number + 1, week[row] - 1, price[row]
                spell[row], age[row] = number, week[row] - born + 1
                fate[row] = _OLD if age[row] > max_age else KEPT


@jit(allocates=False)
def _difference(
    spell: Integers, units: Floats, in_logs: bool, fate: Integers, growth: Floats
) -> None:
    """Sales growth between two kept weeks: over the spell's mean sales, or in logs."""
    row, rows = 0, len(fate)
    while row < rows:
        if fate[row] != KEPT:
            row += 1
            continue
        first, total, weeks = row, 0.0, 0
        while row < rows and (fate[row] != KEPT or spell[row] == spell[first]):
            if fate[row] == KEPT:
                total, weeks = total + units[row], weeks + 1
            row += 1
        # Backwards, so that the week before still shows whether it passed the filters. A good's
        # first row never does, and a kept row follows no gap.
        for now in range(row - 1, first - 1, -1):
            if fate[now] != KEPT:
                continue
            if fate[now - 1] != KEPT:
                fate[now] = _NO_LAG
            elif total == 0 or (in_logs and min(units[now], units[now - 1]) == 0):
                fate[now] = _NO_SALES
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


def _numbered(pile: Pile, depth: int) -> Integers:
    """For each good, the number of its block (`depth` 2) or of its item (3)."""
    numbers: dict[tuple, int] = {}
    return np.array([numbers.setdefault(good[:depth], len(numbers)) for good in pile.goods])


def _refuse_duplicate(pile: Pile, pair: Integers, files: list[str]) -> None:
    first, second = (f"{files[pile.file[row]]}, row {pile.row[row]}" for row in pair)
    good = pile.goods[pile.good[pair[0]]]
    raise InputError(
        f"{second} is a duplicate of {first} (store {good.store}, product {good.product}, "
        "in the same week); keep one of them, and give each file once"
    )


def _merge_items(pile: Pile, order: Integers) -> tuple[Integers, Integers, Floats, Floats]:
    """One row for each item and week: all its units, at the mean price paid."""
    items = _numbered(pile, 3)
    good = np.searchsorted(items, items)[pile.good]  # an item's first product stands for it
    order = _sorted_by(good, pile.week, order)
    good, week, price, units = good[order], pile.week[order], pile.price[order], pile.units[order]
    starts = run_starts(good, week)
    heads, sizes = starts[:-1], np.diff(starts)
    sold = np.add.reduceat(units, heads)
    weights = np.where(np.repeat(sold, sizes) > 0, units, 1.0)
    shares = weights / np.repeat(np.add.reduceat(weights, heads), sizes)
    # Measured from one of the prices, so that equal prices average to themselves exactly.
    gaps = price - np.repeat(price[heads], sizes)
    return good[heads], week[heads], price[heads] + np.add.reduceat(shares * gaps, heads), sold


def regression_rows(pile: Pile, rules: Rules, files: list[str]) -> tuple[Rows, Integers]:
    """The rows that are left, and how many met each fate."""
    order = _sorted_by(pile.good, pile.week, np.arange(len(pile.good)))
    good, week = pile.good[order], pile.week[order]
    for row in np.flatnonzero((week[1:] == week[:-1]) & (good[1:] == good[:-1]))[:1]:
        _refuse_duplicate(pile, order[row : row + 2], files)
    if rules.match_items:
        good, week, price, units = _merge_items(pile, order)
    else:
        price, units = pile.price[order], pile.units[order]
    fate, spell, age = np.empty((3, len(good)), dtype=np.int64)
    growth, by_run = np.empty(len(good)), rules.spell == "run"
    _date_prices(run_starts(good), week, price.round(6), by_run, rules.max_age, fate, spell, age)
    _difference(spell, units, rules.growth == "log", fate, growth)
    block = _numbered(pile, 2)[good]
    kept = _sorted_by(block, week, np.flatnonzero(fate == KEPT))
    rows = Rows(good[kept], block[kept], week[kept], spell[kept], age[kept], growth[kept])
    return rows, np.bincount(fate, minlength=KEPT + 1)
