"""Shelves and their retailers in the limit: what a searcher meets during one time step.

Every searcher draws among the same stores, so a step needs only the searchers' total orders, and
gives back one searcher's chances. Deliveries, reviews and shelves that empty split it exactly.
"""

import math
from typing import NamedTuple

from equilibrium.town.firms import Supply, ship
from stockout.arrays import Floats, Integers
from stockout.subroutine import inlined, short_loops

REVIEW, DELIVERY, QUOTA_END = range(3)
CHAIN_QUOTA, PUBLIC_QUOTA, QUOTAS = 1, 2, 4
"""The quotas on a visit are numbered by the sum of those that apply."""
FRESH, REFUSED = range(2)
"""Whether a searcher has already met an empty shelf in this step, which may raise its order."""
SERVED, PAID, VISITS = range(3)
"""A searcher's expected purchases, the same weighted by relative price, and visits."""


class Shelves(NamedTuple):
    """Groups of stores that are alike, cheapest first. Goods are per household of the town."""

    stores: Floats  # share of all stores
    markup: Floats  # price over the town's mean
    quota: Integers  # `CHAIN_QUOTA` or 0
    wave: Integers
    chains: Floats  # retailers that own some of them
    normal_delivery: Floats
    target: Floats  # for the shelf and what is on its way
    first_stock: Floats
    first_on_order: Floats


class Timetable(NamedTuple):
    """Dated events in order, with an infinite week at the end. Review n orders delivery n."""

    week: Floats
    kind: Integers
    wave: Integers
    number: Integers
    review: Integers  # the reviews before it: the row of `Supply`


class Market(NamedTuple):
    """The supply side, and how shoppers meet it."""

    shelves: Shelves
    timetable: Timetable
    supply: Supply
    match_rate: float
    compare: float
    quota_end: float


class Trade(NamedTuple):
    """The state of the shelves, and the record of their trade."""

    stock: Floats  # by shelf, like the next four
    on_order: Floats
    chance: Floats  # that a visit ends in a purchase there
    served: Floats
    refused: Floats
    transit: Floats  # (shelf, delivery number modulo the width)
    reviews: Floats  # (delivery number): ordered, shipped, chains' shares of firms cutting, chains
    mean_stock: Floats  # by step, like the next two
    availability: Floats  # the chance that a visit is served, averaged over time
    deliveries: Floats


@short_loops
def _find_chances(market: Market, trade: Trade) -> tuple[float, float]:
    """Fill `trade.chance`; return its sum, and the share of stores that have stock.

    A trip ends at the first store drawn, unless it compares and the second has stock and is
    cheaper, or the first is empty.
    """
    stores, markup, stocked = market.shelves.stores, market.shelves.markup, 0.0
    for shelf in range(len(stores)):
        trade.chance[shelf] = stores[shelf] if trade.stock[shelf] > 0.0 else 0.0
        stocked += trade.chance[shelf]
    first, cheaper, total = 0, 0.0, 0.0
    while first < len(stores):
        after, tied = first, 0.0
        while after < len(stores) and markup[after] == markup[first]:
            after, tied = after + 1, tied + trade.chance[after]
        for shelf in range(first, after):
            trade.chance[shelf] *= 1.0 + market.compare * (1.0 - 2.0 * cheaper - tied)
            total += trade.chance[shelf]
        first, cheaper = after, cheaper + tied
    return total, stocked


@inlined
def _visits(
    rate: float, chance: float, searching: float, fresh: float, weeks: float
) -> tuple[float, float]:
    """First and later visits in `weeks`, if each is served with this `chance`."""
    first = -fresh * math.expm1(-rate * weeks)
    total = -math.expm1(-rate * chance * weeks) / chance if chance > 0.0 else rate * weeks
    return first, max(searching * total - first, 0.0)


@short_loops
def _weeks_until_empty(
    market: Market,
    trade: Trade,
    orders: Floats,
    public: int,
    state: tuple[float, float, float, float],
    weeks: float,
) -> float:
    """When the next shelf empties, or `weeks` if none does before. `state` is for `_visits`."""
    for chain in range(CHAIN_QUOTA + 1):
        room = math.inf
        for shelf in range(len(trade.stock)):
            if market.shelves.quota[shelf] == chain and trade.chance[shelf] > 0.0:
                room = min(room, trade.stock[shelf] / trade.chance[shelf])
        asked, early, trial = orders[chain + public], 0.0, weeks
        for _ in range(45):  # bisection, after a first look at the end
            first, later = _visits(*state, trial)
            if first * asked[FRESH] + later * asked[REFUSED] > room:
                weeks = trial
            elif trial == weeks:
                break
            else:
                early = trial
            trial = 0.5 * (early + weeks)
    return weeks


@short_loops
def _restock(market: Market, trade: Trade, event: int, step: int) -> None:
    """Hold a wave's review, or take in its delivery."""
    shelves, timetable = market.shelves, market.timetable
    number = timetable.number[event]
    slot = number % trade.transit.shape[1]
    for shelf in range(len(trade.stock)):
        if shelves.wave[shelf] != timetable.wave[event]:
            continue
        if timetable.kind[event] == DELIVERY:
            trade.stock[shelf] += trade.transit[shelf, slot]
            trade.on_order[shelf] -= trade.transit[shelf, slot]
            trade.deliveries[step] += trade.transit[shelf, slot]
        elif timetable.kind[event] == REVIEW:
            order = max(shelves.target[shelf] - trade.stock[shelf] - trade.on_order[shelf], 0.0)
            relative = order / shelves.normal_delivery[shelf]
            fill, rationing = ship(market.supply, timetable.review[event], relative)
            trade.transit[shelf, slot] = fill * order
            trade.on_order[shelf] += fill * order
            trade.reviews[number, 0] += order
            trade.reviews[number, 1] += fill * order
            trade.reviews[number, 2] += rationing * shelves.chains[shelf]
            trade.reviews[number, 3] += shelves.chains[shelf]


@short_loops
def serve_step(
    market: Market,
    trade: Trade,
    step: int,
    length: float,
    event: int,
    searchers: float,
    orders: Floats,
    outcome: Floats,
) -> tuple[int, float]:
    """Serve a mass of `searchers`, whose `orders` are by quota and by `FRESH` or `REFUSED`.

    Adds to `outcome` (what, quota, fresh or refused) for one searcher. Returns the next `event`,
    and the chance of being refused and still searching at the end of the step.
    """
    shelves, timetable = market.shelves, market.timetable
    now, end, searching, fresh = step * length, (step + 1) * length, 1.0, 1.0
    while now < end:
        while timetable.week[event] <= now + 1e-9 * length:
            _restock(market, trade, event, step)
            event += 1
        until = timetable.week[event] if timetable.week[event] < end - 1e-9 * length else end
        public = PUBLIC_QUOTA if 0.5 * (now + until) < market.quota_end else 0
        chance, stocked = _find_chances(market, trade)
        state = (market.match_rate, chance, searching, fresh)
        weeks = _weeks_until_empty(market, trade, orders, public, state, until - now)
        first, later = _visits(*state, weeks)
        for shelf in range(len(trade.stock)):
            quota, before = shelves.quota[shelf] + public, trade.stock[shelf]
            served, refused = trade.chance[shelf], 0.0
            if before <= 0.0:
                refused = shelves.stores[shelf] * (1.0 - market.compare * stocked)
            sold = served * (first * orders[quota, FRESH] + later * orders[quota, REFUSED])
            trade.stock[shelf] = before - sold if sold < before * (1.0 - 1e-10) else 0.0
            trade.mean_stock[step] += 0.5 * (before + trade.stock[shelf]) * weeks / length
            trade.served[shelf] += served * (first + later) * searchers
            trade.refused[shelf] += refused * (first + later) * searchers
            for history in range(2):
                visits = first if history == FRESH else later
                outcome[SERVED, quota, history] += served * visits
                outcome[PAID, quota, history] += served * visits * shelves.markup[shelf]
                outcome[VISITS, quota, history] += (served + refused) * visits
        trade.availability[step] += chance * weeks / length
        searching, fresh = searching - chance * (first + later), fresh - first
        now = until if weeks == until - now else now + weeks
    return event, max(searching - fresh, 0.0)
