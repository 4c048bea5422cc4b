"""The compiled engine's shoppers. Each is one record in the calendar: its next visit."""

import math
from typing import NamedTuple

import numpy as np

from abm import calendar as queue
from abm.calendar import Calendar, Slab
from abm.panic import ledger as household_books
from abm.panic import rules as household
from abm.panic.rules import PolicyTable
from abm.streams import exponential, log, uniform
from abm.town import fast_supply, rules
from abm.town import layout as plan
from abm.town import ledger as books
from abm.town.fast_supply import Supply
from abm.town.layout import Layout
from abm.town.ledger import Ledger
from stockout.arrays import Floats
from stockout.jit import jit

_WORK_PER_CALL = 2_000_000  # the kernel returns to Python this often, so Ctrl-C is prompt
_DRAW_BITS = 32  # a tag is the shopper's number, then its draw number
_DRAWS = 2**_DRAW_BITS - 1


class _Shoppers(NamedTuple):
    rational: PolicyTable
    normal: PolicyTable
    alarm_ends: Floats  # by shopper; only the alarmed kind's are touched


def run_fast(
    layout: Layout, rational: PolicyTable, normal: PolicyTable, ledger: Ledger, agents: int
) -> None:
    """Simulate into `ledger`."""
    slabs = max(math.ceil(2.5 * math.sqrt(agents)), len(rational.threshold))
    calendar, due = queue.new_calendar(agents, slabs), queue.new_slab(1024)
    shoppers, supply = _Shoppers(rational, normal, np.zeros(agents)), fast_supply.new_supply(layout)
    for first in range(0, agents, _WORK_PER_CALL):
        _populate(layout, shoppers, ledger, calendar, first, min(first + _WORK_PER_CALL, agents))
    slab = 0
    while slab < slabs:
        if (size := queue.count(calendar, slab)) > len(due.time):
            due = queue.new_slab(2 * size)
        slab = _run_slabs(layout, shoppers, ledger, supply, calendar, due, slab)
    fast_supply.advance(layout, ledger, supply, ledger.horizon)


@jit(inline=True, allocates=False)
def _first_stock(layout: Layout, shopper: int, draw: int) -> float:
    given, share = layout.setting, uniform(layout.setting.stock_key, shopper, draw)
    return household.normal_stock(
        share, log(share), given.searching_share, given.normal_threshold, given.mean_wait
    )


@jit(inline=True, allocates=False)
def _next_visit(
    layout: Layout,
    shoppers: _Shoppers,
    ledger: Ledger,
    kind: int,
    record: tuple[float, float, int],
) -> tuple[float, float, int]:
    """From a shopper's (week, run-out week, tag), those of its next visit, at infinity if none.

    Leaving the town and giving up a search involve no one else, so they are played out here.
    """
    now, runout, tag = record
    setting, units, shopper = layout.setting, layout.traits.alarm_units, tag >> _DRAW_BITS
    habits = shoppers.rational if kind == rules.RATIONAL else shoppers.normal
    alarm_end = shoppers.alarm_ends[shopper] if kind == rules.ALARMED else 0.0
    while True:
        draw, tag = tag & _DRAWS, tag + 1
        raised = rules.planned_caution(units, alarm_end, setting.normal_threshold, now, runout)
        visit = setting.mean_wait * exponential(setting.wait_key, shopper, draw)
        visit += household.search_start(
            habits.threshold, habits.reach, habits.first_step, habits.step, habits.frequency,
            now, runout - raised,
        )  # fmt: skip
        leave = now + setting.mean_life * exponential(setting.life_key, shopper, draw)
        since, now = max(runout, now), min(visit, leave, setting.horizon)
        if runout < now:
            household_books.book_stockless(ledger.flows[kind], ledger.step, since, now)
        if now == setting.horizon:
            ledger.totals[kind, household_books.LAST_STOCK] += max(runout - now, 0.0)
            return math.inf, runout, tag
        if leave < visit:
            runout = _replace(
                ledger, kind, shopper, now, runout, _first_stock(layout, shopper, draw + 1)
            )
            alarm_end = shoppers.alarm_ends[shopper] = 0.0
            continue
        raised = min(raised, rules.caution(units, alarm_end, now))
        if household.is_searching(habits.threshold, habits.frequency, now, runout - raised):
            return now, runout, tag


@jit(inline=True, allocates=False)
def _replace(
    ledger: Ledger, kind: int, shopper: int, now: float, runout: float, stock: float
) -> float:
    """Let an entrant with `stock` take a shopper's place; return its run-out week."""
    flows, runouts, held = ledger.flows[kind], ledger.runouts[kind], max(runout - now, 0.0)
    household_books.book_turnover(flows, runouts, ledger.step, ledger.bin_steps, now, runout, stock)
    row = (now, float(books.REPLACED), float(shopper), -1.0, held, 0.0, stock, 0.0, 0.0)
    books.log_event(ledger.events, ledger.members, row)
    return now + stock


@jit(allocates=False)
def _populate(
    layout: Layout, shoppers: _Shoppers, ledger: Ledger, calendar: Calendar, first: int, last: int
) -> None:
    """Give shoppers `first` to `last` - 1 a stock, and schedule their first visits."""
    setting, slabs = layout.setting, len(calendar.ends)
    for shopper in range(first, last):
        kind, stock = rules.kind_of(layout.traits, shopper), _first_stock(layout, shopper, 0)
        stock += setting.gift if shopper < setting.gifted else 0.0
        ledger.members[kind] += 1
        ledger.totals[kind, household_books.FIRST_STOCK] += stock
        household_books.count_runout(ledger.runouts[kind, 0], 1.0 / ledger.step, stock, 1)
        record = (0.0, stock, shopper << _DRAW_BITS)
        visit, runout, tag = _next_visit(layout, shoppers, ledger, kind, record)
        if visit < math.inf:
            slab = household.step_at(slabs / setting.horizon, slabs, visit)
            queue.push(calendar, slab, visit, runout, tag)


@jit(inline=True, allocates=False)
def _visit(
    layout: Layout,
    shoppers: _Shoppers,
    ledger: Ledger,
    supply: Supply,
    kind: int,
    record: tuple[float, float, int],
) -> float:
    """Take a shopper to a store; return its new run-out week."""
    now, runout, tag = record
    setting, traits, shopper, draw = (
        layout.setting,
        layout.traits,
        tag >> _DRAW_BITS,
        tag & _DRAWS,
    )
    habits = shoppers.rational if kind == rules.RATIONAL else shoppers.normal
    luck = uniform(setting.target_key, shopper, draw) if habits.targets.shape[2] > 1 else 0.0
    stock = max(runout - now, 0.0)
    wanted = household.choose_target(habits.targets, habits.frequency, now, stock, luck) - stock
    if kind == rules.ALARMED:
        wanted += rules.caution(traits.alarm_units, shoppers.alarm_ends[shopper], now)

    store, shelf = fast_supply.choose_store(layout, supply, shopper, draw, now)
    quota = layout.stores[store, plan.QUOTA]
    order = household.allowed_order(min(wanted, quota), now, setting.quota, setting.quota_end)
    is_served, received = household.serve(setting.store_rule, shelf, order)
    supply.stores[store, fast_supply.SOLD] += received
    if kind == rules.ALARMED and (received < order or not is_served):
        shoppers.alarm_ends[shopper] = now + traits.alarm_weeks

    price = rules.price_level(traits, layout.price_weeks, layout.price_factors, now)
    price *= layout.stores[store, plan.MARKUP]
    tax = rules.unit_tax(traits, now, price)
    if len(ledger.events) > 0:
        outcome = float(books.SERVED if is_served else books.REFUSED)
        row = (now, outcome, float(shopper), float(store), stock, order, received, price, tax)
        books.log_event(ledger.events, ledger.members, row)
    books.book_offer(ledger, now, setting.store_rule, shelf, quota)
    trade = (is_served, order, received, price, tax)
    return books.book_visit(ledger, kind, store, now, runout, trade)


@jit(allocates=False)
def _run_slabs(
    layout: Layout,
    shoppers: _Shoppers,
    ledger: Ledger,
    supply: Supply,
    calendar: Calendar,
    due: Slab,
    first: int,
) -> int:
    """Handle slabs from `first` until it is time to return, or `due` is too small for the next."""
    slabs, work, next_date = len(calendar.ends), 0, 0.0
    frequency = slabs / layout.setting.horizon
    for slab in range(first, slabs):
        size = queue.count(calendar, slab)
        if size > len(due.time) or work > _WORK_PER_CALL:
            return slab
        if size == 0:
            continue
        queue.take(calendar, slab, due)
        queue.sort(due, size, slab / frequency, 1.0 / frequency)
        taken, late, work = 0, 0, work + size
        while taken < size or late > 0:
            event = due.order[min(taken, size - 1)]
            if late > 0 and (taken == size or queue.comes_before(due, due.bucket[late - 1], event)):
                event, late = due.bucket[late - 1], late - 1
            else:
                taken += 1
            now, tag = due.time[event], due.tag[event]
            if next_date <= now:
                next_date = fast_supply.advance(layout, ledger, supply, now)
            kind = rules.kind_of(layout.traits, tag >> _DRAW_BITS)
            runout = _visit(layout, shoppers, ledger, supply, kind, (now, due.state[event], tag))
            visit, runout, tag = _next_visit(layout, shoppers, ledger, kind, (now, runout, tag))
            if visit == math.inf:
                continue
            ahead = household.step_at(frequency, slabs, visit)
            if ahead > slab:
                queue.push(calendar, ahead, visit, runout, tag)
            else:
                due.time[event], due.state[event], due.tag[event] = visit, runout, tag
                queue.push_late(due, late, event)
                late += 1
    return slabs
