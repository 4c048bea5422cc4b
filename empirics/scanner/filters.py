"""The kernels that sort a partition's rows, filter them and take their differences."""

import numpy as np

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


@jit(inline=True, allocates=False)
def _same(one: float, other: float) -> bool:
    """Equal within a few roundings to a 4-byte float, or within one to six decimals."""
    return abs(one - other) <= max(4e-7 * one, min(9.9e-7, 1e-4 * one))


@jit
def order_by(keys: Integers, order: Integers) -> Integers:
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
def date_prices(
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
            is_new = row == first or not _same(price[row], price[row - 1])
            if by_run and is_new:
                number, born = number + 1, week[row]
            if _same(price[row], price[first]):
                verdict[row] = _FIRST
            elif _same(price[row], price[end - 1]):
                verdict[row] = _LAST
            elif not _same(price[row], highest):
                verdict[row] = _BELOW
            elif is_new or week[row] != week[row - 1] + 1:
                verdict[row] = _CHANGE
            else:
                # Surviving prices never fall, so a level that differs from the last is a new one.
                if not by_run and not _same(price[row], level):
                    number, born, level = number + 1, week[row] - 1, price[row]
                spell[row], age[row] = number, week[row] - born + 1
                verdict[row] = _OLD if age[row] > max_age else KEPT


@jit(allocates=False)
def difference(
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
