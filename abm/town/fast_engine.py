"""The compiled engine's shoppers. Each is one record in the calendar: its next visit."""

import math
from typing import NamedTuple

import numpy as np

from abm.calendar import (
    DRAW_BITS,
    DRAWS,
    Calendar,
    Slab,
    count,
    new_calendar,
    new_slab,
    next_event,
    push,
    push_late,
    sort,
    take,
)
from abm.panic.ledger import (
    FIRST_STOCK,
    LAST_STOCK,
    count_runout,
    record_stockless,
    record_turnover,
)
from abm.panic.rules import (
    PolicyTable,
    allowed_order,
    choose_target,
    drawn_stock,
    is_searching,
    search_start,
    serve,
    step_at,
)
from abm.streams import exponential, uniform
from abm.town.fast_supply import SOLD, Supply, advance, choose_store, new_supply
from abm.town.layout import MARKUP, QUOTA, Layout
from abm.town.ledger import (
    REFUSED,
    REPLACED,
    SERVED,
    TownLedger,
    log_event,
    record_offer,
    record_visit,
)
from abm.town.rules import (
    ALARMED,
    RATIONAL,
    caution,
    kind_of,
    planned_caution,
    price_level,
    unit_tax,
)
from stockout.arrays import Floats
from stockout.jit import jit

_WORK_PER_CALL = 2_000_000  # the kernel returns to Python this often, so Ctrl-C is prompt


class _Shoppers(NamedTuple):
    rational: PolicyTable
    normal: PolicyTable
    alarm_ends: Floats  # by shopper; only the alarmed kind's are touched


def run_fast(
    layout: Layout, rational: PolicyTable, normal: PolicyTable, ledger: TownLedger, agents: int
) -> None:
    """Simulate into `ledger`."""
    slabs = max(math.ceil(2.5 * math.sqrt(agents)), len(rational.threshold))
    calendar, due = new_calendar(agents, slabs), new_slab(1024)
    shoppers, supply = _Shoppers(rational, normal, np.zeros(agents)), new_supply(layout)
    for first in range(0, agents, _WORK_PER_CALL):
        _populate(layout, shoppers, ledger, calendar, first, min(first + _WORK_PER_CALL, agents))
    slab = 0
    while slab < slabs:
        if (size := count(calendar, slab)) > len(due.time):
            due = new_slab(2 * size)
        slab = _run_slabs(layout, shoppers, ledger, supply, calendar, due, slab)
    advance(layout, ledger, supply, ledger.horizon)


@jit(inline=True, allocates=False)
def _next_visit(
    layout: Layout,
    shoppers: _Shoppers,
    ledger: TownLedger,
    kind: int,
    record: tuple[float, float, int],
) -> tuple[float, float, int]:
    """From a shopper's (week, run-out week, tag), those of its next visit, at infinity if none.

    Leaving the town and giving up a search involve no one else, so they are played out here.
    """
    now, runout, tag = record
    constants, units, shopper = layout.constants, layout.traits.alarm_units, tag >> DRAW_BITS
    policy = shoppers.rational if kind == RATIONAL else shoppers.normal
    alarm_end = shoppers.alarm_ends[shopper] if kind == ALARMED else 0.0
    while True:
        draw, tag = tag & DRAWS, tag + 1
        raised = planned_caution(units, alarm_end, constants.normal_threshold, now, runout)
        visit = constants.mean_wait * exponential(constants.wait_key, shopper, draw)
        visit += search_start(policy, now, runout - raised)
        leave = now + constants.mean_life * exponential(constants.life_key, shopper, draw)
        since, now = max(runout, now), min(visit, leave, constants.horizon)
        if runout < now:
            record_stockless(ledger.flows[kind], ledger.step, since, now)
        if now == constants.horizon:
            ledger.totals[kind, LAST_STOCK] += max(runout - now, 0.0)
            return math.inf, runout, tag
        if leave < visit:
            runout = _replace(
                ledger, kind, shopper, now, runout, drawn_stock(constants, shopper, draw + 1)
            )
            alarm_end = shoppers.alarm_ends[shopper] = 0.0
            continue
        raised = min(raised, caution(units, alarm_end, now))
        if is_searching(policy.threshold, policy.frequency, now, runout - raised):
            return now, runout, tag


@jit(inline=True, allocates=False)
def _replace(
    ledger: TownLedger, kind: int, shopper: int, now: float, runout: float, stock: float
) -> float:
    """Let an entrant with `stock` take a shopper's place; return its run-out week."""
    flows, runouts, held = ledger.flows[kind], ledger.runouts[kind], max(runout - now, 0.0)
    record_turnover(flows, runouts, ledger.step, ledger.bin_steps, now, runout, stock)
    row = (now, float(REPLACED), float(shopper), -1.0, held, 0.0, stock, 0.0, 0.0)
    log_event(ledger.events, ledger.members, row)
    return now + stock


@jit(allocates=False)
def _populate(
    layout: Layout,
    shoppers: _Shoppers,
    ledger: TownLedger,
    calendar: Calendar,
    first: int,
    last: int,
) -> None:
    """Give shoppers `first` to `last` - 1 a stock, and schedule their first visits."""
    constants, slabs = layout.constants, len(calendar.ends)
    for shopper in range(first, last):
        kind, stock = kind_of(layout.traits, shopper), drawn_stock(constants, shopper, 0)
        stock += constants.gift if shopper < constants.gifted else 0.0
        ledger.members[kind] += 1
        ledger.totals[kind, FIRST_STOCK] += stock
        count_runout(ledger.runouts[kind, 0], 1.0 / ledger.step, stock, 1)
        record = (0.0, stock, shopper << DRAW_BITS)
        visit, runout, tag = _next_visit(layout, shoppers, ledger, kind, record)
        if visit < math.inf:
            slab = step_at(slabs / constants.horizon, slabs, visit)
            push(calendar, slab, visit, runout, tag)


@jit(inline=True, allocates=False)
def _visit(
    layout: Layout,
    shoppers: _Shoppers,
    ledger: TownLedger,
    supply: Supply,
    kind: int,
    record: tuple[float, float, int],
) -> float:
    """Take a shopper to a store; return its new run-out week."""
    now, runout, tag = record
    constants, traits, shopper, draw = (
        layout.constants,
        layout.traits,
        tag >> DRAW_BITS,
        tag & DRAWS,
    )
    policy = shoppers.rational if kind == RATIONAL else shoppers.normal
    luck = uniform(constants.target_key, shopper, draw) if policy.targets.shape[2] > 1 else 0.0
    stock = max(runout - now, 0.0)
    wanted = choose_target(policy.targets, policy.frequency, now, stock, luck) - stock
    if kind == ALARMED:
        wanted += caution(traits.alarm_units, shoppers.alarm_ends[shopper], now)

    store, shelf = choose_store(layout, supply, shopper, draw, now)
    quota = layout.stores[store, QUOTA]
    order = allowed_order(min(wanted, quota), now, constants.quota, constants.quota_end)
    is_served, received = serve(constants.store_rule, shelf, order)
    supply.stores[store, SOLD] += received
    if kind == ALARMED and (received < order or not is_served):
        shoppers.alarm_ends[shopper] = now + traits.alarm_weeks

    price = price_level(traits, layout.price_weeks, layout.price_factors, now)
    price *= layout.stores[store, MARKUP]
    tax = unit_tax(traits, now, price)
    if len(ledger.events) > 0:
        outcome = float(SERVED if is_served else REFUSED)
        row = (now, outcome, float(shopper), float(store), stock, order, received, price, tax)
        log_event(ledger.events, ledger.members, row)
    record_offer(ledger, now, constants.store_rule, shelf, quota)
    trade = (is_served, order, received, price, tax)
    return record_visit(ledger, kind, store, now, runout, trade)


@jit(allocates=False)
def _run_slabs(
    layout: Layout,
    shoppers: _Shoppers,
    ledger: TownLedger,
    supply: Supply,
    calendar: Calendar,
    due: Slab,
    first: int,
) -> int:
    """Handle slabs from `first` until it is time to return, or `due` is too small for the next."""
    slabs, work, next_date = len(calendar.ends), 0, 0.0
    frequency = slabs / layout.constants.horizon
    for slab in range(first, slabs):
        size = count(calendar, slab)
        if size > len(due.time) or work > _WORK_PER_CALL:
            return slab
        if size == 0:
            continue
        take(calendar, slab, due)
        sort(due, size, slab / frequency, 1.0 / frequency)
        taken, late, work = 0, 0, work + size
        while taken < size or late > 0:
            event, taken, late = next_event(due, size, taken, late)
            now, tag = due.time[event], due.tag[event]
            if next_date <= now:
                next_date = advance(layout, ledger, supply, now)
            kind = kind_of(layout.traits, tag >> DRAW_BITS)
            runout = _visit(layout, shoppers, ledger, supply, kind, (now, due.state[event], tag))
            visit, runout, tag = _next_visit(layout, shoppers, ledger, kind, (now, runout, tag))
            if visit == math.inf:
                continue
            ahead = step_at(frequency, slabs, visit)
            if ahead > slab:
                push(calendar, ahead, visit, runout, tag)
            else:
                due.time[event], due.state[event], due.tag[event] = visit, runout, tag
                push_late(due, late, int(event))
                late += 1
    return slabs
