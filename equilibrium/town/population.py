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
    first_mass: Floats  # by cell, like the next two
    entrants: Floats
    hoarding: Floats  # the part of a cell above the normal target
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


@jit(inline=True, allocates=False)
def _add(total: Floats, weight: float, values: Floats, cells: int) -> None:
    for cell in range(cells):
        total[cell] += weight * values[cell]


@jit(allocates=False, fastmath={"reassoc"})
def _moments(mass: Floats) -> tuple[float, float]:
    """The total mass, and the cells of stock that it holds."""
    total, stock = 0.0, 0.0
    for cell in range(len(mass)):
        total += mass[cell]
        stock += mass[cell] * np.float64(np.int32(cell))
    return total, stock


@jit(inline=True, allocates=False)
def _put(row: Floats, place: float, mass: float) -> None:
    below = int(place)
    row[below] += mass * (below + 1 - place)
    row[below + 1] += mass * (place - below)


@jit(inline=True, allocates=False)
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


@jit(inline=True, allocates=False)
def _searching(row: Floats, threshold: float, reach: int, searchers: Floats) -> None:
    """Copy the mass under the threshold. The first cell's is mostly at zero, and counts whole."""
    for cell in range(reach):
        searchers[cell] = row[cell]
    if reach > 1:
        searchers[reach - 1] *= min(threshold + 1.5 - reach, 1.0)


@jit(allocates=False)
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


@jit(allocates=False)
def _spread_news(people: Households, step: int, mass: Floats, is_used: Floats) -> None:
    for source, sink, share in (
        (YET_TO_HEAR, SCARED, people.hearing[step]),
        (SCARED, CALM, people.calming[step]),
    ):
        for row in range(mass.shape[1]):
            if share > 0.0 and is_used[row]:
                cells = people.cells[min(row, ALARMED)]
                _add(mass[sink, row], share, mass[source, row], cells)
                leaving = mass[source, row]
                for cell in range(cells):
                    leaving[cell] *= 1.0 - share


@jit(allocates=False)
def _consume(
    people: Households, mass: Floats, is_used: Floats, present: Floats, holdings: Floats
) -> None:
    """Add up each kind's `holdings`; then use a step's stock, and replace those who leave."""
    staying = 1.0 - people.turnover
    holdings[:] = 0.0
    present[:] = 0.0
    for layer in range(len(mass)):
        for number in range(mass.shape[1]):
            if is_used[number]:
                kind, row = min(number, ALARMED), mass[layer, number]
                cells, empty = people.cells[kind], row[0]
                _add(holdings[kind], 1.0, row, cells)
                for cell in range(cells - 1):
                    row[cell] = staying * row[cell + 1]
                row[0], row[cells - 1] = row[0] + staying * empty, 0.0
        for kind in range(len(KINDS)):
            total = _moments(holdings[kind])[0]
            leavers = people.turnover * (total - present[kind])
            _add(mass[layer, kind], leavers, people.entrants, people.cells[kind])
            present[kind] = total


@jit(allocates=False)
def _gather(
    people: Households, step: int, mass: Floats, is_used: Floats, pools: Floats, work: Floats
) -> None:
    """Fill `pools` (layer, group, cell) with the searchers; all rows in alarm are one group."""
    pools[:] = 0.0
    for layer in range(len(mass)):
        for number in range(mass.shape[1]):
            if is_used[number]:
                group = min(number, IN_ALARM)
                threshold, _, _, reach = _rule(people, step, layer, group)
                _searching(mass[layer, number], threshold, reach, work)
                _add(pools[layer, group], 1.0, work, reach)


@jit(allocates=False)
def _take_orders(
    people: Households, step: int, pools: Floats, applies: Floats, orders: Floats, work: Floats
) -> None:
    """Fill `orders` (kind, quota, fresh or refused), in units, for each quota that `applies`."""
    orders[:] = 0.0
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


@jit(allocates=False)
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


@jit(allocates=False)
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


@jit(allocates=False)
def _end_alarms(people: Households, step: int, mass: Floats, is_used: Floats) -> None:
    number = IN_ALARM + step % people.ring
    for layer in range(len(mass) if is_used[number] else 0):
        _add(mass[layer, ALARMED], 1.0, mass[layer, number], people.cells[ALARMED])
        mass[layer, number] = 0.0
    is_used[number] = 0.0


@jit(allocates=False)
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
    for quota in range(QUOTAS):
        for history in (FRESH, REFUSED):
            chances = outcome[:, quota, history]
            for kind in range(len(KINDS)):
                for flow, what in ((_SALES, SERVED), (_PAID, PAID), (_ORDERED, VISITS)):
                    flows[flow, kind] += chances[what] * orders[kind, quota, history]
    served, visits = outcome[SERVED].sum(), outcome[VISITS].sum()
    for layer in range(len(pools)):
        for group in range(IN_ALARM + 1):
            threshold, targets, caution, reach = _rule(people, step, layer, group)
            # One whose storage is full, and still under the threshold, goes on visiting.
            gap = min(targets[0, 0] + caution, people.storage) - threshold
            again = served * min(max(1.0 - 2.0 * gap, 0.0), 1.0) * match_rate * people.step / 2
            searchers = _moments(pools[layer, group, :reach])[0] * (1.0 + again / visits)
            flows[_SERVED, min(group, ALARMED)] += served * searchers
            flows[_VISITS, min(group, ALARMED)] += visits * searchers


@jit
def advance(people: Households, market: Market, trade: Trade, flows: Floats) -> Floats:
    """Fill `trade` and `flows` (step, flow, kind); return each kind's last masses."""
    cells, layers = len(people.first_mass), len(people.layers)
    mass = np.zeros((layers, IN_ALARM + people.ring, cells))
    is_used, work = np.zeros(IN_ALARM + people.ring), np.zeros(cells)
    pools, holdings = np.zeros((layers, IN_ALARM + 1, cells)), np.zeros((len(KINDS), cells))
    orders, all_orders = np.zeros((len(KINDS), QUOTAS, 2)), np.zeros((QUOTAS, 2))
    outcome, applies, present = np.zeros((3, QUOTAS, 2)), np.zeros(QUOTAS), np.zeros(len(KINDS))
    for kind in range(len(KINDS)):
        is_used[kind] = people.shares[kind]
        for layer in range(layers):
            share = people.shares[kind] * people.layers[layer]
            _add(mass[layer, kind], share, people.first_mass, cells)
    event = 0
    for step in range(len(flows)):
        _spread_news(people, step, mass, is_used)
        _end_alarms(people, step, mass, is_used)
        _gather(people, step, mass, is_used, pools, work)
        applies[:] = 0.0
        for chain in market.shelves.quota:
            applies[chain] = (step + 1) * people.step > market.quota_end
            applies[chain + PUBLIC_QUOTA] = step * people.step < market.quota_end
        _take_orders(people, step, pools, applies, orders, work)
        for quota in range(QUOTAS):
            for history in (FRESH, REFUSED):
                all_orders[quota, history] = orders[:, quota, history].sum()
        event, unserved = serve_step(
            market, trade, step, people.step, event, pools.sum(), all_orders, outcome
        )
        _record_trade(people, step, market.match_rate, pools, orders, outcome, flows[step])
        _move_buyers(people, step, mass, is_used, outcome, work)
        if people.shares[ALARMED] > 0.0 and unserved > 1e-14:
            _raise_alarms(people, step, mass, is_used, pools, outcome, unserved)
        _consume(people, mass, is_used, present, holdings)
        for kind in range(len(KINDS)):
            flows[step, _STOCKLESS, kind] = holdings[kind, 0]
            flows[step, _STOCK, kind] = people.step * _moments(holdings[kind])[1]
            for cell in range(cells):
                work[cell] = people.hoarding[cell] * holdings[kind, cell]
            flows[step, _HOARDERS, kind] = _moments(work)[0]
    return holdings
