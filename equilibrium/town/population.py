"""The forward equation of the town's shoppers, on the panic model's exact-characteristics grid.

All trade happens at mid-step, when cell j holds j steps' worth of stock. Stocks are in cells.
A row of masses is a kind of shopper, or the alarmed whose alarm ends at one step (those rows form
a ring). With a scare there are three layers of rows.
"""

import math
from typing import NamedTuple

import numpy as np

from equilibrium.town.stores import (
    FRESH,
    PAID,
    PUBLIC_QUOTA,
    QUOTAS,
    REFUSED,
    SERVED,
    VISITS,
    Market,
    Trade,
    serve_step,
)
from stockout.arrays import Floats, Integers
from stockout.jit import jit
from stockout.subroutine import inlined, long_loops, short_loops, subroutine

KINDS = ("rational", "habitual", "alarmed")
RATIONAL, HABITUAL, ALARMED, IN_ALARM = range(4)
CALM, SCARED, YET_TO_HEAR = range(3)
FLOWS = ("served", "visits", "sales", "paid", "ordered", "stockless", "stock", "hoarders")
_SERVED, _VISITS, _SALES, _PAID, _ORDERED, _STOCKLESS, _STOCK, _HOARDERS = range(len(FLOWS))


class Households(NamedTuple):
    """Who the shoppers are, and their rules. The rational rule may be on a coarser grid."""

    step: float
    shares: Floats  # by kind, like the next
    cells: Integers  # beyond which a kind has no mass
    first_mass: Floats  # by cell, like the next
    entrants: Floats
    turnover: float
    coarseness: int  # steps in one step of the rational rule
    thresholds: Floats  # of the rational, by their step
    targets: Floats  # (their step, their stock, equally likely part)
    normal_threshold: float
    normal_target: Floats  # one entry, shaped like a step of `targets`
    storage: float
    quotas: Floats  # by their number in `stores`
    alarm: float
    alarm_steps: float
    ring: int
    scare: float
    layers: Floats  # the first share of shoppers in each
    hearing: Floats  # by step: the share of those yet to hear who do, before the step
    calming: Floats  # and of the scared who get over it


@subroutine
def _add(total: Floats, weight: float, values: Floats, cells: int) -> None:
    for cell in range(cells):
        total[cell] += weight * values[cell]


@subroutine
def _scale(values: Floats, factor: float) -> None:
    for cell in range(len(values)):
        values[cell] *= factor


@subroutine
def _use_a_cell(row: Floats, staying: float, cells: int) -> None:
    """Move a row down by a step's use, less those who leave the town."""
    empty = row[0]
    for cell in range(cells - 1):
        row[cell] = staying * row[cell + 1]
    row[0], row[cells - 1] = row[0] + staying * empty, 0.0


@long_loops
def _moments(mass: Floats) -> tuple[float, float]:
    """The total mass, and the cells of stock that it holds."""
    total, stock = 0.0, 0.0
    for cell in range(len(mass)):
        total += mass[cell]
        stock += mass[cell] * np.float64(np.int32(cell))
    return total, stock


@inlined
def _put(row: Floats, place: float, mass: float) -> None:
    below = int(place)
    row[below] += mass * (below + 1 - place)
    row[below + 1] += mass * (place - below)


@inlined
def _rule(
    people: Households, step: int, layer: int, group: int
) -> tuple[float, Floats, float, int]:
    """A group's threshold, its targets, the caution to add to them, and its searching cells."""
    threshold, targets = people.normal_threshold, people.normal_target
    if group == RATIONAL:
        own = step // people.coarseness
        threshold, targets = people.thresholds[own], people.targets[own]
    caution = people.scare * (layer == SCARED) + people.alarm * (group == IN_ALARM)
    reach = min(int(threshold + caution + 1.5), people.cells[min(group, ALARMED)] - 1)
    return threshold + caution, targets, caution, reach if threshold >= 0.0 else 0


@subroutine
def _searching(row: Floats, threshold: float, reach: int, searchers: Floats) -> None:
    """Copy the mass under the threshold. The first cell's is mostly at zero, and counts whole."""
    for cell in range(reach):
        searchers[cell] = row[cell]
    if reach > 1:
        searchers[reach - 1] *= min(threshold + 1.5 - reach, 1.0)


@subroutine
def _buy(
    searchers: Floats,
    targets: Floats,
    coarseness: int,
    caution: float,
    storage: float,
    quota: float,
    chance: float,
    row: Floats,
) -> float:
    """Return the searchers' orders; add to `row` where a share `chance` of them end up."""
    (columns, parts), reach, ordered = targets.shape, len(searchers), 0.0
    for part in range(parts):
        low = high = 0
        if columns == 1:  # all who can reach the one target end up there
            target = min(targets[0, part] + caution, storage)
            low = min(max(math.ceil(target - quota), 0), reach)
            high = max(min(int(target) + 1, reach), low)
            mass, stock = _moments(searchers[low:high])
            ordered += mass * (target - low) - stock
            _put(row, target, chance * mass / parts)
        for first, after in ((0, low), (high, reach)):
            for cell in range(first, after):
                column = min(int(cell / coarseness + 0.5), columns - 1)
                order = min(max(min(targets[column, part] + caution, storage) - cell, 0.0), quota)
                ordered += searchers[cell] * order
                _put(row, cell + order, chance * searchers[cell] / parts)
    return ordered / parts


@subroutine
def _spread_news(people: Households, step: int, mass: Floats, is_used: Floats) -> None:
    for source, sink, share in (
        (YET_TO_HEAR, SCARED, people.hearing[step]),
        (SCARED, CALM, people.calming[step]),
    ):
        for row in range(mass.shape[1]):
            if share > 0.0 and is_used[row]:
                cells = people.cells[min(row, ALARMED)]
                _add(mass[sink, row], share, mass[source, row], cells)
                _scale(mass[source, row], 1.0 - share)


@subroutine
def _consume(
    people: Households, mass: Floats, is_used: Floats, present: Floats, holdings: Floats
) -> None:
    """Add up each kind's `holdings`; then use a step's stock, and replace those who leave."""
    _scale(present, 0.0)
    for kind in range(len(KINDS)):
        _scale(holdings[kind], 0.0)
    for layer in range(len(mass)):
        for number in range(mass.shape[1]):
            if is_used[number]:
                kind, row = min(number, ALARMED), mass[layer, number]
                _add(holdings[kind], 1.0, row, people.cells[kind])
                _use_a_cell(row, 1.0 - people.turnover, people.cells[kind])
        for kind in range(len(KINDS)):
            total = _moments(holdings[kind])[0]
            leavers = people.turnover * (total - present[kind])
            _add(mass[layer, kind], leavers, people.entrants, people.cells[kind])
            present[kind] = total


@subroutine
def _gather(
    people: Households, step: int, mass: Floats, is_used: Floats, pools: Floats, work: Floats
) -> float:
    """Fill `pools` (layer, group, cell) with the searchers, and return their mass.

    All rows in alarm are one group.
    """
    total = 0.0
    for layer in range(len(mass)):
        for group in range(IN_ALARM + 1):
            _scale(pools[layer, group], 0.0)
        for number in range(mass.shape[1]):
            if is_used[number]:
                group = min(number, IN_ALARM)
                threshold, _, _, reach = _rule(people, step, layer, group)
                _searching(mass[layer, number], threshold, reach, work)
                _add(pools[layer, group], 1.0, work, reach)
        for group in range(IN_ALARM + 1):
            total += _moments(pools[layer, group])[0]
    return total


@short_loops
def _take_orders(
    people: Households, step: int, pools: Floats, applies: Floats, orders: Floats, work: Floats
) -> None:
    """Add up `orders` (kind and then all, quota, fresh or refused) where a quota `applies`."""
    for layer in range(len(pools)):
        for group in range(IN_ALARM + 1):
            kind = min(group, ALARMED)
            _, targets, caution, reach = _rule(people, step, layer, group)
            searchers, units = pools[layer, group, :reach], 0.0
            for quota in range(QUOTAS):
                for history in range(2 if applies[quota] and people.shares[kind] > 0.0 else 0):
                    if history == FRESH or group == ALARMED:
                        units = people.step * _buy(
                            searchers, targets, people.coarseness, caution + history * people.alarm,
                            people.storage, people.quotas[quota], 0.0, work,
                        )  # fmt: skip
                    orders[kind, quota, history] += units
                    orders[len(KINDS), quota, history] += units


@subroutine
def _move_buyers(
    people: Households, step: int, mass: Floats, is_used: Floats, outcome: Floats, work: Floats
) -> None:
    """Move each row's buyers up it. The alarmed who met an empty shelf are taken out of it."""
    for number in range(mass.shape[1]):
        for layer in range(len(mass) if is_used[number] else 0):
            threshold, targets, caution, reach = _rule(people, step, layer, min(number, IN_ALARM))
            row = mass[layer, number]
            _searching(row, threshold, reach, work)
            for quota in range(QUOTAS):
                leaving = chance = outcome[SERVED, quota, FRESH] + outcome[SERVED, quota, REFUSED]
                if number >= ALARMED:
                    leaving, chance = outcome[VISITS, quota, FRESH], outcome[SERVED, quota, FRESH]
                if leaving > 0.0:
                    _add(row, -leaving, work, reach)
                    _buy(
                        work[:reach], targets, people.coarseness, caution,
                        people.storage, people.quotas[quota], chance, row,
                    )  # fmt: skip


@short_loops
def _raise_alarms(
    people: Households,
    step: int,
    mass: Floats,
    is_used: Floats,
    pools: Floats,
    outcome: Floats,
    unserved: float,
) -> None:
    """Put the alarmed who met an empty shelf in the two rows around their new alarm's end."""
    end = min(step + max(0.5 + people.alarm_steps, 1.0), len(people.hearing))
    for date, weight in ((int(end), int(end) + 1 - end), (int(end) + 1, end - int(end))):
        number = IN_ALARM + date % people.ring
        for layer in range(len(mass) if weight > 0.0 else 0):
            is_used[number] = 1.0
            _, targets, caution, reach = _rule(people, step, layer, IN_ALARM)
            for group in (ALARMED, IN_ALARM):
                searchers, row = pools[layer, group, :reach], mass[layer, number]
                _add(row, weight * unserved, searchers, reach)
                for quota in range(QUOTAS):
                    if outcome[SERVED, quota, REFUSED] > 0.0:
                        _buy(
                            searchers, targets, 1, caution, people.storage, people.quotas[quota],
                            weight * outcome[SERVED, quota, REFUSED], row,
                        )  # fmt: skip


@short_loops
def _end_alarms(people: Households, step: int, mass: Floats, is_used: Floats) -> None:
    number = IN_ALARM + step % people.ring
    for layer in range(len(mass) if is_used[number] else 0):
        _add(mass[layer, ALARMED], 1.0, mass[layer, number], people.cells[ALARMED])
        _scale(mass[layer, number], 0.0)
    is_used[number] = 0.0


@short_loops
def _record_trade(
    people: Households,
    step: int,
    match_rate: float,
    pools: Floats,
    orders: Floats,
    outcome: Floats,
    flows: Floats,
) -> None:
    """Add the step's trade to `flows` (flow, kind)."""
    served = visits = 0.0
    for quota in range(QUOTAS):
        for history in range(2):
            served += outcome[SERVED, quota, history]
            visits += outcome[VISITS, quota, history]
            for kind in range(len(KINDS)):
                units = orders[kind, quota, history]
                flows[_SALES, kind] += outcome[SERVED, quota, history] * units
                flows[_PAID, kind] += outcome[PAID, quota, history] * units
                flows[_ORDERED, kind] += outcome[VISITS, quota, history] * units
    for layer in range(len(pools)):
        for group in range(IN_ALARM + 1):
            threshold, targets, caution, reach = _rule(people, step, layer, group)
            # One whose storage is full, and still under the threshold, goes on visiting.
            gap = min(targets[0, 0] + caution, people.storage) - threshold
            again = served * min(max(1.0 - 2.0 * gap, 0.0), 1.0) * match_rate * people.step / 2
            searchers = _moments(pools[layer, group, :reach])[0] * (1.0 + again / visits)
            flows[_SERVED, min(group, ALARMED)] += served * searchers
            flows[_VISITS, min(group, ALARMED)] += visits * searchers


@jit(allocates=False)
def _advance(
    people: Households, market: Market, trade: Trade, flows: Floats, room: tuple[Floats, ...]
) -> None:
    mass, is_used, pools, holdings, work, present, applies, all_orders, outcomes = room
    event, hoarding = 0, int(people.normal_target[0, 0]) + 2  # clear of a normal purchase
    for step in range(len(flows)):
        orders, outcome = all_orders[step], outcomes[step]
        _spread_news(people, step, mass, is_used)
        _end_alarms(people, step, mass, is_used)
        searchers = _gather(people, step, mass, is_used, pools, work)
        for shelf in range(len(trade.stock)):
            chain = market.shelves.quota[shelf]
            applies[chain] = (step + 1) * people.step > market.quota_end
            applies[chain + PUBLIC_QUOTA] = step * people.step < market.quota_end
        _take_orders(people, step, pools, applies, orders, work)
        event, unserved = serve_step(
            market, trade, step, people.step, event, searchers, orders[len(KINDS)], outcome
        )
        _record_trade(people, step, market.match_rate, pools, orders, outcome, flows[step])
        _move_buyers(people, step, mass, is_used, outcome, work)
        if people.shares[ALARMED] > 0.0 and unserved > 1e-14:
            _raise_alarms(people, step, mass, is_used, pools, outcome, unserved)
        _consume(people, mass, is_used, present, holdings)
        for kind in range(len(KINDS)):
            flows[step, _STOCKLESS, kind] = holdings[kind, 0]
            flows[step, _STOCK, kind] = people.step * _moments(holdings[kind])[1]
            flows[step, _HOARDERS, kind] = _moments(holdings[kind, hoarding:])[0]


def advance(people: Households, market: Market, trade: Trade) -> tuple[Floats, Floats]:
    """Fill `trade`; return the flows (step, flow, kind), and each kind's last masses."""
    steps, cells, kinds = len(people.hearing), len(people.first_mass), len(KINDS)
    is_used = np.r_[people.shares, np.zeros(people.ring)]
    mass = people.layers[:, None, None] * np.outer(is_used, people.first_mass)
    flows, holdings = np.zeros((steps, len(FLOWS), kinds)), np.zeros((kinds, cells))
    pools = np.zeros((len(mass), IN_ALARM + 1, cells))
    shapes = ((cells,), (kinds,), (QUOTAS,), (steps, kinds + 1, QUOTAS, 2), (steps, 3, QUOTAS, 2))
    blank = (np.zeros(shape) for shape in shapes)
    _advance(people, market, trade, flows, (mass, is_used, pools, holdings, *blank))
    return flows, holdings
