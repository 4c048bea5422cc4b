"""The compiled engine's stores, retailers and firms, which keep to the timetable."""

import math
from typing import NamedTuple

import numpy as np

from abm.panic.rules import delivered
from abm.rationing.rules import first_reset
from abm.rule_calls import (
    CAPACITY_RULE,
    FINITE,
    PRICE_RULE,
    QUOTA_RULE,
    RETAILER_ORDER_RULE,
    SERVE_RULE,
    ask,
)
from abm.town.layout import (
    AGE,
    FIRST_ON_ORDER,
    FIRST_SHELF,
    INSPECTION,
    MARKUP,
    NORMAL_DELIVERY,
    NORMAL_SALES,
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
    ask_retailer,
    order_up_to,
    prefers_rival,
    price_level,
    real_price,
    reset_price,
    reset_week,
    split_order,
    stores_met,
    supply_cap,
    wave_stores,
)
from stockout.arrays import Floats, Integers
from stockout.subroutine import inlined, rarely_called, subroutine

UNITS_SOLD, _RECEIVED, _ON_ORDER, _ORDER = range(4)
_LOG_PRICE, _NEXT_RESET, _RESETS, _REFUSED = range(4)


class SupplyState(NamedTuple):
    """What changes in the supply chain."""

    stores: Floats  # (store, column); sold and received count from week 0
    transit: Floats  # (delivery number, modulo the rows; store)
    firms: Floats  # (firm, column)
    orders: Floats  # room for one retailer's orders to its firms
    done: Integers  # one entry: the events of the timetable that are past


def new_supply(layout: Layout) -> SupplyState:
    """The chain at week 0, but for `set_first_prices`."""
    chain, stores = layout.chain, np.zeros((len(layout.stores), _ORDER + 1))
    stores[:, _ON_ORDER] = layout.stores[:, FIRST_ON_ORDER]
    transit = np.empty((chain.in_transit if chain.suppliers else 0, len(stores)))
    transit[:] = layout.stores[:, NORMAL_DELIVERY]
    firms = np.zeros((len(chain.firm_sales) * chain.suppliers, _REFUSED + 1))
    return SupplyState(stores, transit, firms, np.empty(chain.suppliers), np.zeros(1, np.int64))


@inlined
def set_first_prices(industry: Industry, key: int, firms: Floats) -> None:
    """Give each firm the price of its last reset before week 0."""
    for firm in range(len(firms)):
        week = first_reset(key, firm, False) / industry.reset_rate
        firms[firm, _LOG_PRICE] = reset_price(industry, week)
        firms[firm, _NEXT_RESET] = reset_week(industry, key, firm, 0, week)


@inlined
def _shelf(fixed: Floats, changing: Floats, interval: float, store: int, week: float) -> float:
    """Units in a store, from `Layout.stores` and `SupplyState.stores`."""
    given, flows, steady = fixed[np.uint64(store)], changing[np.uint64(store)], 0.0
    if given[SUPPLY] > 0.0:
        steady = delivered(given[SUPPLY], interval, week + given[AGE])
    return float(given[FIRST_SHELF] + steady - flows[UNITS_SOLD] + flows[_RECEIVED])


@inlined
def choose_store(
    layout: Layout, changing: Floats, met: tuple[int, int], draw: tuple[int, int], week: float
) -> tuple[int, float]:
    """Which of the two stores `met` a trip ends at, and its shelf."""
    fixed, interval, (store, rival) = layout.stores, layout.constants.delivery_interval, met
    stock = _shelf(fixed, changing, interval, store, week)
    if rival == store:
        return store, stock
    other = _shelf(fixed, changing, interval, rival, week)
    price, rival_price = fixed[np.uint64(store), MARKUP], fixed[np.uint64(rival), MARKUP]
    if layout.rules.functions[PRICE_RULE]:
        level = price_level(layout.traits, layout.price_weeks, layout.price_factors, week)
        counter = (week, stock, fixed[store, NORMAL_SALES])
        price = ask_retailer(layout.rules, PRICE_RULE, store, draw, counter, level * price, False)
        counter, usual = (week, other, fixed[rival, NORMAL_SALES]), level * rival_price
        rival_price = ask_retailer(layout.rules, PRICE_RULE, rival, draw, counter, usual, False)
    return (rival, other) if prefers_rival(stock, price, other, rival_price) else (store, stock)


@rarely_called
def advance(layout: Layout, ledger: TownLedger, supply: SupplyState, until: float) -> float:
    """Play the timetable up to `until`, and return the week of its next event."""
    timetable, chain, fixed, rules = layout.timetable, layout.chain, layout.stores, layout.rules
    while timetable.week[supply.done[0]] <= until:
        event = supply.done[0]
        week, kind, number = timetable.week[event], timetable.kind[event], timetable.number[event]
        supply.done[0] += 1
        if kind == INSPECTION:
            if not rules.functions[SERVE_RULE]:
                met = stores_met(layout.traits, len(fixed), INSPECTOR, number)
                store, stock = choose_store(layout, supply.stores, met, (INSPECTOR, number), week)
                quota, counter = fixed[store, QUOTA], (week, stock, fixed[store, NORMAL_SALES])
                draw = (INSPECTOR, number)
                quota = ask_retailer(rules, QUOTA_RULE, store, draw, counter, quota, False)
                record_offer(ledger, week, layout.constants.store_rule, stock, quota)
            continue
        if kind == REVIEW:
            _reset_prices(layout.industry, chain.reset_key, ledger, supply.firms, week)
        for retailer in range(len(chain.firm_sales)):
            first, last = chain.first_stores[retailer], chain.first_stores[retailer + 1]
            owned = wave_stores(first, last, chain.waves, timetable.wave[event])
            if kind == REVIEW and len(owned) > 0:
                _review(layout, ledger, supply, retailer, owned, event)
            for store in owned if kind != REVIEW else range(0):
                units = supply.transit[number % chain.in_transit, store]
                stock = _shelf(fixed, supply.stores, 0.0, store, week)
                record_delivery(ledger, week, retailer, store, stock, units)
                supply.stores[store, _RECEIVED] += units
                supply.stores[store, _ON_ORDER] -= units
    if until >= ledger.horizon:
        _reset_prices(layout.industry, chain.reset_key, ledger, supply.firms, ledger.horizon)
    return float(timetable.week[supply.done[0]])


@subroutine
def _reset_prices(
    industry: Industry, key: int, ledger: TownLedger, firms: Floats, until: float
) -> None:
    """A price matters only at a review, so its resets can wait until then."""
    for firm in range(len(firms)):
        while firms[firm, _NEXT_RESET] < until:
            week = firms[firm, _NEXT_RESET]
            firms[firm, _LOG_PRICE] = reset_price(industry, week)
            firms[firm, _RESETS] += 1.0
            resets = int(firms[firm, _RESETS])
            firms[firm, _NEXT_RESET] = reset_week(industry, key, firm, resets, week)
            price = math.exp(real_price(industry, firms[firm, _LOG_PRICE], week))
            record_reset(ledger, week, firm, industry.money * price)


@inlined
def _review(
    layout: Layout, ledger: TownLedger, supply: SupplyState, retailer: int, owned: range, event: int
) -> None:
    """Order for the stores `owned`, from all the retailer's firms."""
    chain, industry, fixed, rules = layout.chain, layout.industry, layout.stores, layout.rules
    week, number = layout.timetable.week[event], layout.timetable.number[event]
    stores, firms, orders, total = supply.stores, supply.firms, supply.orders, 0.0
    for store in owned:
        stock, target = _shelf(fixed, stores, 0.0, store, week), fixed[store, TARGET]
        usual = order_up_to(target, stock, stores[store, _ON_ORDER])
        facts = (week, stock, usual, rules.is_used and rules.refused[store] > 0.0)
        extras = (fixed[store, NORMAL_SALES], target, stores[store, _ON_ORDER])
        order = ask(rules, RETAILER_ORDER_RULE, store, (store, number), facts, extras, FINITE, True)
        stores[store, _ORDER], total = order, total + order

    first, draw = retailer * chain.suppliers, number * chain.waves + layout.timetable.wave[event]
    for firm in range(first, first + chain.suppliers):
        real = real_price(industry, firms[firm, _LOG_PRICE], week)
        orders[firm - first] = appeal(industry, chain.demand_key, firm, draw, real)
    split_order(total, orders)
    part = len(owned) / (chain.first_stores[retailer + 1] - chain.first_stores[retailer])
    sales, shipped, bill = chain.firm_sales[retailer], 0.0, 0.0
    for firm in range(first, first + chain.suppliers):
        nominal, order = firms[firm, _LOG_PRICE], orders[firm - first]
        real = real_price(industry, nominal, week)
        cap = supply_cap(industry, sales * part, real, week, chain.interval)
        price, facts = industry.money * math.exp(real), (week, 0.0, cap, firms[firm, _REFUSED] > 0)
        cap = ask(
            rules, CAPACITY_RULE, firm, (firm, draw), facts, (sales, order, price), math.inf, True
        )
        units, firms[firm, _REFUSED] = min(order, cap), cap == 0.0 < order
        record_shipment(
            ledger, week, number - chain.first_review, firm, (order, units, price, nominal)
        )
        shipped, bill = shipped + units, bill + units * price

    fill, price = (shipped / total, bill / shipped) if shipped > 0.0 else (0.0, 0.0)
    for store in owned:
        units = fill * stores[store, _ORDER]
        supply.transit[number % chain.in_transit, store] = units
        stores[store, _ON_ORDER] += units
        stock = _shelf(fixed, stores, 0.0, store, week)
        record_order(ledger, week, retailer, store, (stock, stores[store, _ORDER], units, price))
