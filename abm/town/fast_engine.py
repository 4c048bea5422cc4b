"""The compiled engine's shoppers. Each is one record in the calendar: its next visit.

Under users' rules, the flag in a tag says that the shopper's last visit got nothing.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from abm.calendar import (
    DRAW_BITS,
    DRAWS,
    FLAG,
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
    PARTIAL,
    Constants,
    PolicyTable,
    allowed_order,
    choose_target,
    drawn_stock,
    is_searching,
    serve,
    step_at,
    threshold_at,
)
from abm.rule_calls import (
    MOST_UNITS,
    NO_LEVEL,
    ORDER_RULE,
    PRICE_RULE,
    QUOTA_RULE,
    SERVE_RULE,
    THRESHOLD_RULE,
    ask,
    ask_service,
    ask_threshold,
    forget,
)
from abm.streams import exponential, uniform
from abm.town.draws import (
    ALARM_END,
    RIVAL,
    STORE,
    WAITING,
    Trips,
    look_ahead,
    new_trips,
    shopper_state,
)
from abm.town.fast_supply import (
    UNITS_SOLD,
    SupplyState,
    advance,
    choose_store,
    new_supply,
    set_first_prices,
)
from abm.town.layout import MARKUP, NORMAL_SALES, QUOTA, Layout, ShopperTraits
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
    Scare,
    alarm_reach,
    ask_retailer,
    caution,
    first_search,
    fright,
    kind_of,
    planned_caution,
    price_level,
    unit_tax,
)
from stockout.arrays import Floats, Integers
from stockout.jit import jit
from stockout.subroutine import inlined

_BLOCK = 1024
_WORK_PER_CALL = 2_000_000  # the kernel returns to Python this often, so Ctrl-C is prompt
_BATCH = 256  # visits that are served before their shoppers plan the next


class _Shoppers(NamedTuple):
    """Row 0 is the rational kind's policy and row 1 the others', so choosing needs no branch."""

    thresholds: Floats
    reaches: Floats
    first_steps: Integers
    targets: Floats  # of the rational
    normal_target: float
    alarm_ends: Floats  # by shopper; only the alarmed kind's are touched


def run_fast(
    layout: Layout, rational: PolicyTable, normal: PolicyTable, ledger: TownLedger, agents: int
) -> None:
    """Simulate into `ledger`."""
    slabs = max(math.ceil(2.5 * math.sqrt(agents)), len(rational.threshold))
    calendar, due, trips = new_calendar(agents, slabs), new_slab(_BLOCK), new_trips(_BLOCK)
    dates = np.arange(max(len(rational.first_step), len(normal.first_step)))
    shoppers = _Shoppers(
        np.array([rational.threshold, normal.threshold]),
        np.array([rational.reach, normal.reach]),
        np.array([table.first_step.take(dates, mode="clip") for table in (rational, normal)]),
        rational.targets,
        float(normal.targets[0, 0, 0]),
        np.zeros(agents),
    )
    slab, supply = -math.ceil(agents / _BLOCK), new_supply(layout)
    while slab < slabs:
        if slab >= 0 and (size := count(calendar, slab)) > len(due.time):
            due, trips = new_slab(2 * size), new_trips(2 * size)
        slab = _run_slabs(layout, shoppers, ledger, supply, calendar, due, trips, slab)


@inlined
def _populate(
    constants: Constants,
    traits: ShopperTraits,
    ledger: TownLedger,
    due: Slab,
    first: int,
    size: int,
) -> None:
    """Put `size` shoppers from number `first` into `due`, with their stocks at week 0."""
    for event in range(size):
        shopper = first + event
        gift = constants.gift if shopper < constants.gifted else 0.0
        due.state[event] = min(drawn_stock(constants, shopper, 0) + gift, traits.storage)
    for event in range(size):
        due.time[event], due.tag[event] = 0.0, (first + event) << DRAW_BITS
        due.order[event], kind = event, kind_of(traits, first + event)
        ledger.members[kind] += 1
        ledger.totals[kind, FIRST_STOCK] += due.state[event]
        count_runout(ledger.runouts[kind, 0], 1.0 / ledger.step, due.state[event], 1)


@inlined
def _next_visit(
    layout: Layout,
    policy: PolicyTable,
    ledger: TownLedger,
    alarm_ends: Floats,
    state: tuple[int, float, Scare],
    record: tuple[float, float, int],
    wait: float,
    life_bound: float,
) -> tuple[float, float, int]:
    """From a shopper's (week, run-out week, tag), those of its next visit, at infinity if none.

    Leaving the town and giving up a search involve no one else, so they are played out here.
    """
    (kind, alarm_end, scare), (now, runout, tag) = state, record
    constants, rules, units = layout.constants, layout.rules, layout.traits.alarm_units
    shopper, shift, level, is_new = tag >> DRAW_BITS, 0.0, NO_LEVEL, True
    while True:
        draw, tag = tag & DRAWS, tag + 1
        if is_new and rules.functions[THRESHOLD_RULE]:
            usual = threshold_at(policy, now) + (
                caution(units, alarm_end, now) + fright(scare, now)
            )
            facts = (now, max(runout - now, 0.0), usual, tag & FLAG != 0)
            shift, level = ask_threshold(rules, shopper, draw, facts)
        reach = alarm_reach(constants.normal_threshold, shift, scare, now)
        raised = planned_caution(units, alarm_end, reach, now, runout)
        visit, leave = (
            wait + first_search(policy, now, runout, raised + shift, level, scare),
            math.inf,
        )
        if now + life_bound <= min(visit, constants.horizon):
            leave = now + constants.mean_life * exponential(constants.life_key, shopper, draw)
        since, now, is_new = max(runout, now), min(visit, leave, constants.horizon), leave < visit
        if runout < now:
            record_stockless(ledger.flows[kind], ledger.step, since, now)
        if now == constants.horizon:
            ledger.totals[kind, LAST_STOCK] += max(runout - now, 0.0)
            return math.inf, runout, tag
        if is_new:
            runout = _replace(
                ledger, kind, shopper, now, runout, drawn_stock(constants, shopper, draw + 1)
            )
            alarm_end, alarm_ends[shopper], tag = 0.0, 0.0, tag & ~FLAG
            forget(rules, shopper)
        else:
            raised = min(raised, caution(units, alarm_end, now))
            if is_searching(policy, now, runout, raised + shift + fright(scare, now), level):
                return now, runout, tag
        wait = constants.mean_wait * exponential(constants.wait_key, shopper, draw + 1)
        life_bound = 0.0


@inlined
def _replace(
    ledger: TownLedger, kind: int, shopper: int, now: float, runout: float, stock: float
) -> float:
    """Let an entrant with `stock` take a shopper's place; return its run-out week."""
    flows, runouts, held = ledger.flows[kind], ledger.runouts[kind], max(runout - now, 0.0)
    record_turnover(flows, runouts, ledger.step, ledger.bin_steps, now, runout, stock)
    row = (now, float(REPLACED), float(shopper), -1.0, held, 0.0, stock, 0.0, 0.0)
    log_event(ledger.events, ledger.members, row)
    return now + stock


@inlined
def _visit(
    layout: Layout,
    ledger: TownLedger,
    stores: Floats,
    kind: int,
    record: tuple[float, float, int],
    met: tuple[int, int],
    wanted: float,
) -> tuple[float, int, bool]:
    """Take a shopper to a store. Return its run-out week and tag, and whether it fell short."""
    now, runout, tag = record
    constants, traits, rules = layout.constants, layout.traits, layout.rules
    stock, draw = max(runout - now, 0.0), (tag >> DRAW_BITS, tag & DRAWS)
    store, shelf = choose_store(layout, stores, met, draw, now)
    fixed = layout.stores[np.uint64(store)]
    price = price_level(traits, layout.price_weeks, layout.price_factors, now) * fixed[MARKUP]
    quota = fixed[QUOTA]
    if rules.is_used:
        counter = (now, shelf, fixed[NORMAL_SALES])
        if rules.functions[QUOTA_RULE]:
            quota = ask_retailer(rules, QUOTA_RULE, store, draw, counter, quota, True)
        if rules.functions[PRICE_RULE]:
            price = ask_retailer(rules, PRICE_RULE, store, draw, counter, price, True)
        facts, extras = (now, stock, wanted, tag & FLAG != 0), (shelf, price, traits.price)
        wanted = ask(rules, ORDER_RULE, draw[0], draw, facts, extras, MOST_UNITS, True)
    wanted = min(wanted, traits.storage - stock, quota)
    order = allowed_order(wanted, now, constants.quota, constants.quota_end)
    is_served, received = serve(constants.store_rule, shelf, order)
    store_rule, offered = constants.store_rule, shelf
    if rules.is_used:
        sale = (now, shelf, fixed[NORMAL_SALES], order)
        is_served, received = ask_service(rules, store, draw, sale, (is_served, received))
        tag = tag | FLAG if received == 0.0 else tag & ~FLAG
        if rules.functions[SERVE_RULE]:  # all that is known of it is what it did with this order
            store_rule, offered = PARTIAL, received if received < order else math.inf
    stores[np.uint64(store), UNITS_SOLD] += received
    tax = unit_tax(traits, now, price)
    if len(ledger.events) > 0:
        outcome = float(SERVED if is_served else REFUSED)
        row = (now, outcome, float(draw[0]), float(store), stock, order, received, price, tax)
        log_event(ledger.events, ledger.members, row)
    record_offer(ledger, now, store_rule, offered, quota)
    trade = (is_served, order, received, price, tax)
    runout = record_visit(ledger, kind, store, now, runout, trade)
    return runout, tag, received < order or not is_served


@inlined
def _shop(
    layout: Layout,
    shoppers: _Shoppers,
    ledger: TownLedger,
    stores: Floats,
    due: Slab,
    trips: Trips,
    event: np.uint32,
) -> None:
    """Handle a visit, and leave the shopper's new state in its place."""
    now, runout, tag = due.time[event], due.state[event], due.tag[event]
    traits, targets, stock = layout.traits, shoppers.targets, max(runout - now, 0.0)
    kind, alarm_end, scare = shopper_state(trips, event, traits.scare_units)
    if targets.shape[1] * targets.shape[2] == 1:
        target = targets[np.uint64(step_at(1.0 / ledger.step, len(targets), now)), 0, 0]
    else:
        luck = uniform(layout.constants.target_key, tag >> DRAW_BITS, tag & DRAWS)
        target = choose_target(targets, 1.0 / ledger.step, now, stock, luck)
    wanted = (target if kind == RATIONAL else shoppers.normal_target) - stock
    wanted = wanted + caution(traits.alarm_units, alarm_end, now) + fright(scare, now)
    met: Any = np.int64(trips.numbers[STORE, event]), np.int64(trips.numbers[RIVAL, event])
    due.state[event], due.tag[event], fell_short = _visit(
        layout, ledger, stores, kind, (now, runout, tag), met, wanted
    )
    if fell_short and kind == ALARMED:
        alarm_end = now + traits.alarm_weeks
        trips.dates[ALARM_END, event] = shoppers.alarm_ends[tag >> DRAW_BITS] = alarm_end


@jit(allocates=False)
def _run_slabs(
    layout: Layout,
    shoppers: _Shoppers,
    ledger: TownLedger,
    supply: SupplyState,
    calendar: Calendar,
    due: Slab,
    trips: Trips,
    first: int,
) -> int:
    """Handle slabs from `first` until it is time to return, or `due` is too small for the next.

    A slab below 0 is a block of shoppers at week 0, who only plan their first visit. One loop for
    both halves the code to compile. Serving and planning take turns in batches, since two short
    loops keep the processor busier than one long one.
    """
    constants, traits, alarm_ends = layout.constants, layout.traits, shoppers.alarm_ends
    slabs, work, next_date, stores = len(calendar.ends), 0, 0.0, len(layout.stores)
    frequency, blocks = slabs / constants.horizon, (len(alarm_ends) + _BLOCK - 1) // _BLOCK
    draws, waiting = trips.draws, trips.numbers[WAITING]
    if first == -blocks:
        set_first_prices(layout.industry, layout.chain.reset_key, supply.firms)
    for slab in range(first, slabs):
        start = (slab + blocks) * _BLOCK
        size = count(calendar, slab) if slab >= 0 else min(_BLOCK, len(alarm_ends) - start)
        if size > len(due.time) or work > _WORK_PER_CALL:
            return slab
        if size == 0:
            continue
        if slab < 0:
            _populate(constants, traits, ledger, due, start, size)
        else:
            take(calendar, slab, due)
            sort(due, size, slab / frequency, 1.0 / frequency)
        look_ahead(constants, traits, stores, alarm_ends, due, trips, 0, size)
        taken, late, work = 0, 0, work + size
        while taken < size or late > 0:
            batch = 0
            while batch < _BATCH and (taken < size or late > 0):
                event, taken, late = next_event(due, size, taken, late)
                waiting[batch], batch, now = event, batch + 1, due.time[event]
                if slab >= 0:
                    if next_date <= now:
                        next_date = advance(layout, ledger, supply, now)
                    _shop(layout, shoppers, ledger, supply.stores, due, trips, event)
                if (now + min(draws.wait[event], draws.life[event])) * frequency < slab + 1.001:
                    break  # it may be back before the next in line
            for number in range(batch):
                event = np.uint32(waiting[number])
                state = shopper_state(trips, event, traits.scare_units)
                row = np.uint64(state[0] != RATIONAL)
                policy = PolicyTable(
                    ledger.step, 1.0 / ledger.step, shoppers.thresholds[row], shoppers.targets,
                    shoppers.reaches[row], shoppers.first_steps[row],
                )  # fmt: skip
                record = (due.time[event], due.state[event], due.tag[event])
                wait, life = draws.wait[event], draws.life[event]
                visit, runout, tag = _next_visit(
                    layout, policy, ledger, alarm_ends, state, record, wait, life
                )
                if visit == math.inf:
                    continue
                ahead = step_at(frequency, slabs, visit)
                if ahead > slab:
                    push(calendar, ahead, visit, runout, tag)
                else:  # the event's place is reused
                    due.time[event], due.state[event], due.tag[event] = visit, runout, tag
                    place: Any = np.int64(event)
                    look_ahead(constants, traits, stores, alarm_ends, due, trips, place, place + 1)
                    push_late(due, late, place)
                    late += 1
    advance(layout, ledger, supply, ledger.horizon)
    return slabs
