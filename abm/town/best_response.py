"""The panic model's household problem, at stores where what you get depends on what you ask for.

`offers` gives, by step, the chances of each offer (see `abm.town.ledger`). When all of them are
nothing or unlimited, this is the panic model's problem with that availability.
"""

import math

import numpy as np

from abm.town.ledger import CAPPED, LUMPY, OFFER_SIZES
from equilibrium.panic import Policy
from equilibrium.panic.grid import Grid
from equilibrium.panic.household import (
    carry_back,
    interpolate,
    mean_value,
    search_outcome,
    searching_fraction,
)
from stockout.arrays import Floats
from stockout.jit import jit
from stockout.subroutine import inlined, subroutine

# Rows of a step's table, by size of offer.
_SIZE, _UNCUT, _FITS, _WEEKS, _SMALLER = range(5)


def largest_offer(grid: Grid) -> float:
    """The units that fill the grid."""
    return grid.step * (len(grid.flow) - 1)


def offer_chances(counts: Floats) -> Floats:
    """Turn a run's counts into chances. A step without any takes those of the one before."""
    totals = counts.sum(axis=(1, 2))
    steps = np.arange(len(totals))
    source = np.maximum.accumulate(np.where(totals > 0, steps, -1))
    chances = counts[source] / np.maximum(totals[source], 1e-300)[:, None, None]
    chances[source < 0] = 0.0
    chances[source < 0, CAPPED, OFFER_SIZES] = 1.0
    return chances


def best_rule(grid: Grid, offers: Floats) -> Policy:
    """The threshold, and the target by stock, that are best under `offers`."""
    threshold, targets = np.empty(len(offers)), np.empty((len(offers), len(grid.flow), 1))
    _backward(grid, offers, threshold, targets, True)
    width = max(int(threshold.max() / grid.step) + 2, 1)
    return Policy(grid.step, threshold, targets[:, :width].copy())


def rule_value(grid: Grid, offers: Floats, policy: Policy) -> float:
    """The mean value of keeping to `policy` under `offers`."""
    targets = np.array(policy.targets, order="C")  # another layout would compile the kernel again
    return _backward(grid, offers, np.array(policy.threshold), targets, False)


def gain(grid: Grid, offers: Floats, policy: Policy) -> float:
    """What a household would gain by leaving `policy` for the best rule."""
    best = rule_value(grid, offers, best_rule(grid, offers))
    return max(best - rule_value(grid, offers, policy), 0.0)


@subroutine
def _tabulate(grid: Grid, offers: Floats, table: Floats) -> bool:
    """Fill a step's table, and say whether the size of an order matters.

    For an order of each size: the chance that a capped offer leaves it uncut, the chance that it
    fits a lumpy one, and the weeks that a step of search lasts.
    """
    uncut, larger, matters = 0.0, 0.0, False
    for size in range(OFFER_SIZES, -1, -1):
        table[_SIZE, size] = (len(grid.flow) - 1) * ((size / OFFER_SIZES) * (size / OFFER_SIZES))
        uncut += offers[CAPPED, size]
        table[_UNCUT, size], table[_FITS, size] = uncut, larger + 0.5 * offers[LUMPY, size]
        larger += offers[LUMPY, size]
        matters |= 0 < size < OFFER_SIZES and offers[CAPPED, size] > 0.0
        table[_SMALLER, size] = 0.0
    for size in range(OFFER_SIZES + 1):
        table[_WEEKS, size] = search_outcome(grid, table[_UNCUT, 1] + table[_FITS, size])[1]
    return matters or larger > 0.0


@inlined
def _trip(table: Floats, size: int, order: float, prize: float, rate: float, cost: float) -> float:
    """What a step of search adds, for an `order` just up to `size` that is worth `prize` whole."""
    part = (table[_SIZE, size] - order) / (table[_SIZE, size] - table[_SIZE, size - 1])
    fits = table[_FITS, size] + part * (table[_FITS, size - 1] - table[_FITS, size])
    weeks = table[_WEEKS, size] + part * (table[_WEEKS, size - 1] - table[_WEEKS, size])
    expected = table[_SMALLER, size] + (table[_UNCUT, size] + fits) * prize
    return float(weeks * (rate * expected - cost))


@inlined
def _size_above(cells: int, order: float) -> int:
    return min(int(OFFER_SIZES * math.sqrt(order / (cells - 1))) + 1, OFFER_SIZES)


@jit
def _backward(
    grid: Grid, offers: Floats, threshold: Floats, targets: Floats, chooses: bool
) -> float:
    """Value the rule in `threshold` and `targets`; if it `chooses`, write the best one there."""
    cells, rate, highest = len(grid.flow), grid.match_rate, 0.0
    value, searching = grid.final_value.copy(), grid.final_search_value.copy()
    surplus, failing, gains = np.empty(cells), np.empty(cells), np.empty(cells)
    table = np.empty((_SMALLER + 1, OFFER_SIZES + 1))
    for level in threshold:
        highest = max(highest, level)
    # V* at a stock depends only on V* at lower stocks, so a given rule needs no more than these.
    needed = cells if chooses else min(int(highest / grid.step) + 2, cells)
    for step in range(len(offers) - 1, -1, -1):
        price, cost = grid.price[step] * grid.step, grid.search_cost[step]
        limit = grid.quota if grid.quota_share[step] >= 0.5 else math.inf
        carry_back(grid, value, surplus)
        carry_back(grid, searching, failing)
        for cell in range(cells):
            value[cell], surplus[cell] = surplus[cell], surplus[cell] - price * cell
        matters, peak, share = _tabulate(grid, offers[step], table), cells - 1, 0.0
        for cell in range(needed - 1, -1, -1):
            base, room = failing[cell] - price * cell, min(limit, cells - 1.0 - cell)
            peak = cell if surplus[cell] >= surplus[peak] else peak
            if matters or (chooses and peak - cell > room):
                most = min(room, peak - cell) if chooses else room
                best, order = _scan(offers[step], table, surplus[cell:], base, most, rate, cost)
            else:
                best, order = -math.inf, 0.0
            parts, mean = targets.shape[2], 0.0
            for part in range(parts):
                target = targets[step, min(cell, targets.shape[1] - 1), part] / grid.step
                whole = min(max((peak if chooses else target) - cell, 0.0), room)
                prize = interpolate(surplus, cell + whole) - base
                if matters:
                    mean += (
                        _trip(table, _size_above(cells, whole), whole, prize, rate, cost) / parts
                    )
                else:
                    mean += table[_WEEKS, 1] * (rate * (table[_UNCUT, 1] * prize) - cost) / parts
            if chooses:
                targets[step, cell, 0] = grid.step * (cell + (order if best > mean else whole))
                mean = max(best, mean)
            searching[cell] = failing[cell] + mean
            gains[cell] = searching[cell] - value[cell]
            if gains[cell] > 0.0 if chooses else cell * grid.step <= threshold[step]:
                value[cell] = searching[cell]
        if chooses:
            for cell in range(cells):
                share += searching_fraction(gains, cell)
            threshold[step] = grid.step * (share - 0.5)
    return mean_value(grid, value)


@subroutine
def _scan(
    offers: Floats,
    table: Floats,
    surplus: Floats,
    base: float,
    most: float,
    rate: float,
    cost: float,
) -> tuple[float, float]:
    """The best `_trip` among orders of the listed sizes up to `most`, and that order.

    On the way, add up what the capped offers below each size are worth.
    """
    best, order = -math.inf, 0.0
    for size in range(1, OFFER_SIZES):
        units = table[_SIZE, size]
        table[_SMALLER, size + 1] = table[_SMALLER, size]
        if units > most:
            break
        prize = interpolate(surplus, units) - base
        table[_SMALLER, size + 1] += offers[CAPPED, size] * prize
        worth = _trip(table, size, units, prize, rate, cost)
        if worth > best:
            best, order = worth, units
    return best, order
