"""The compiled engine's stores, retailers and firms, which keep to the timetable."""

import math
from typing import NamedTuple

import numpy as np

from abm.panic.rules import delivered
from abm.rationing.rules import first_reset
from abm.town.layout import (
    FIRST_SHELF,
    INSPECTION,
    MARKUP,
    NORMAL_DELIVERY,
    QUOTA,
    REVIEW,
    SUPPLY,
    TARGET,
    Layout,
)
from abm.town.ledger import (
    TownLedger,
    record_delivery,
    record_offer,
    record_order,
    record_reset,
    record_shipment,
)
from abm.town.rules import (
    INSPECTOR,
    Industry,
    appeal,
    order_up_to,
    prefers_rival,
    real_price,
    reset_price,
    reset_week,
    split_order,
    stores_met,
    supply_cap,
)
from stockout.arrays import Floats, Integers
from stockout.jit import jit

SOLD, RECEIVED, ON_ORDER, ORDER = range(4)
_LOG_PRICE, _NEXT_RESET, _RESETS = range(3)


class Supply(NamedTuple):
    """What changes in the supply chain."""

    stores: Floats  # (store, column); sold and received count from week 0
    transit: Floats  # (delivery number, modulo the rows; store)
    firms: Floats  # (firm, column)
    orders: Floats  # room for one retailer's orders to its firms
    done: Integers  # one entry: the events of the timetable that are past


def new_supply(layout: Layout) -> Supply:
    """The chain at week 0."""
    chain, normal = layout.chain, layout.stores[:, NORMAL_DELIVERY]
    stores = np.zeros((len(normal), ORDER + 1))
    stores[:, ON_ORDER] = (chain.first_review - 1) * normal
    transit = np.tile(normal, (chain.in_transit if chain.suppliers else 0, 1))
    firms = np.zeros((len(chain.firm_sales) * chain.suppliers, _RESETS + 1))
    _set_first_prices(layout.industry, chain.reset_key, firms)
    return Supply(stores, transit, firms, np.empty(chain.suppliers), np.zeros(1, np.int64))


@jit(allocates=False)
def _set_first_prices(industry: Industry, key: int, firms: Floats) -> None:
    for firm in range(len(firms)):
        week = first_reset(key, firm, False) / industry.reset_rate
        firms[firm, _LOG_PRICE] = reset_price(industry, week)
        firms[firm, _NEXT_RESET] = reset_week(industry, key, firm, 0, week)


@jit(inline=True, allocates=False)
def shelf(fixed: Floats, changing: Floats, interval: float, store: int, week: float) -> float:
    """Units in a store, from `Layout.stores` and `Supply.stores`."""
    steady = delivered(fixed[store, SUPPLY], interval, week)
    first = fixed[store, FIRST_SHELF]
    return first + steady - changing[store, SOLD] + changing[store, RECEIVED]


@jit(inline=True, allocates=False)
def choose_store(
    layout: Layout, supply: Supply, shopper: int, draw: int, week: float
) -> tuple[int, float]:
    """The store where a trip ends, and its shelf."""
    fixed, interval = layout.stores, layout.constants.delivery_interval
    store, rival = stores_met(layout.traits, len(fixed), shopper, draw)
    stock = shelf(fixed, supply.stores, interval, store, week)
    if rival != store:
        other = shelf(fixed, supply.stores, interval, rival, week)
        if prefers_rival(stock, fixed[store, MARKUP], other, fixed[rival, MARKUP]):
            return rival, other
    return store, stock


@jit(allocates=False)
def advance(layout: Layout, ledger: TownLedger, supply: Supply, until: float) -> float:
    """Play the timetable up to `until`, and return the week of its next event."""
    timetable = layout.timetable
    while timetable.week[supply.done[0]] <= until:
        event = supply.done[0]
        week, kind, number = timetable.week[event], timetable.kind[event], timetable.number[event]
        supply.done[0] += 1
        if kind == INSPECTION:
            store, stock = choose_store(layout, supply, INSPECTOR, number, week)
            quota = layout.stores[store, QUOTA]
            record_offer(ledger, week, layout.constants.store_rule, stock, quota)
            continue
        if kind == REVIEW:
            _reset_prices(layout, ledger, supply, week)
        for retailer in range(len(layout.chain.firm_sales)):
            if kind == REVIEW:
                _review(layout, ledger, supply, retailer, number, week)
            else:
                _deliver(layout, ledger, supply, retailer, number, week)
    if until >= ledger.horizon:
        _reset_prices(layout, ledger, supply, ledger.horizon)
    return float(timetable.week[supply.done[0]])


@jit(inline=True, allocates=False)
def _reset_prices(layout: Layout, ledger: TownLedger, supply: Supply, until: float) -> None:
    """A price matters only at a review, so its resets can wait until then."""
    industry, firms = layout.industry, supply.firms
    for firm in range(len(firms)):
        while firms[firm, _NEXT_RESET] < until:
            week = firms[firm, _NEXT_RESET]
            firms[firm, _LOG_PRICE] = reset_price(industry, week)
            firms[firm, _RESETS] += 1.0
            resets, key = int(firms[firm, _RESETS]), layout.chain.reset_key
            firms[firm, _NEXT_RESET] = reset_week(industry, key, firm, resets, week)
            price = math.exp(real_price(industry, firms[firm, _LOG_PRICE], week))
            record_reset(ledger, week, firm, industry.money * price)


@jit(inline=True, allocates=False)
def _review(
    layout: Layout, ledger: TownLedger, supply: Supply, retailer: int, number: int, week: float
) -> None:
    chain, stores, total = layout.chain, supply.stores, 0.0
    owned = range(chain.first_stores[retailer], chain.first_stores[retailer + 1])
    for store in owned:
        stock = shelf(layout.stores, stores, 0.0, store, week)
        target = layout.stores[store, TARGET]
        stores[store, ORDER] = order_up_to(target, stock, stores[store, ON_ORDER])
        total += stores[store, ORDER]
    shipped, bill = _buy(layout, ledger, supply, retailer, number, week, total)
    fill, price = (shipped / total, bill / shipped) if shipped > 0.0 else (0.0, 0.0)
    for store in owned:
        units = fill * stores[store, ORDER]
        supply.transit[number % chain.in_transit, store] = units
        stores[store, ON_ORDER] += units
        stock = shelf(layout.stores, stores, 0.0, store, week)
        record_order(ledger, week, retailer, store, (stock, stores[store, ORDER], units, price))


@jit(inline=True, allocates=False)
def _buy(
    layout: Layout,
    ledger: TownLedger,
    supply: Supply,
    retailer: int,
    number: int,
    week: float,
    total: float,
) -> tuple[float, float]:
    """Place a retailer's order with its firms; return the units shipped, and the bill."""
    chain, industry, orders = layout.chain, layout.industry, supply.orders
    first, shipped, bill = retailer * chain.suppliers, 0.0, 0.0
    for firm in range(first, first + chain.suppliers):
        real = real_price(industry, supply.firms[firm, _LOG_PRICE], week)
        orders[firm - first] = appeal(industry, chain.demand_key, firm, number, real)
    split_order(total, orders)
    for firm in range(first, first + chain.suppliers):
        nominal, order = supply.firms[firm, _LOG_PRICE], orders[firm - first]
        real = real_price(industry, nominal, week)
        cap = supply_cap(industry, chain.firm_sales[retailer], real, week, chain.interval)
        units, price = min(order, cap), industry.money * math.exp(real)
        review = number - chain.first_review
        record_shipment(ledger, week, review, firm, (order, units, price, nominal))
        shipped, bill = shipped + units, bill + units * price
    return shipped, bill


@jit(inline=True, allocates=False)
def _deliver(
    layout: Layout, ledger: TownLedger, supply: Supply, retailer: int, number: int, week: float
) -> None:
    chain, stores = layout.chain, supply.stores
    for store in range(chain.first_stores[retailer], chain.first_stores[retailer + 1]):
        units = supply.transit[number % chain.in_transit, store]
        stock = shelf(layout.stores, stores, 0.0, store, week)
        record_delivery(ledger, week, retailer, store, stock, units)
        stores[store, RECEIVED] += units
        stores[store, ON_ORDER] -= units
