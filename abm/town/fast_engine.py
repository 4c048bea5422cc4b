"""The compiled engine's shoppers. Each is one record in the calendar: its next visit.

Under users' rules, the flag in a tag says that the shopper's last visit got nothing.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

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
from abm.panic.draws import Draws, draw_ahead, new_draws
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
    scare_dates,
    stores_met,
    unit_tax,
)
from stockout.arrays import Floats, Integers
from stockout.jit import jit
from stockout.subroutine import inlined, subroutine

_BLOCK = 1024
_WORK_PER_CALL = 2_000_000  # the kernel returns to Python this often, so Ctrl-C is prompt
_KIND, _STORE, _RIVAL = range(3)
_ALARM_END, _SCARE_START, _SCARE_END = range(3)


class _Shoppers(NamedTuple):
    """Row 0 is the rational kind's policy and row 1 the others', so choosing needs no branch."""

    thresholds: Floats
    reaches: Floats
    first_steps: Integers
    targets: Floats  # of the rational
    normal_target: float
    alarm_ends: Floats  # by shopper; only the alarmed kind's are touched


class _Trips(NamedTuple):
    """By event, what is looked up or drawn in batches before a slab is handled."""

    draws: Draws
    numbers: NDArray[np.int32]
    dates: Floats


def _new_trips(room: int) -> _Trips:
    return _Trips(new_draws(room), np.empty((3, room), np.int32), np.zeros((3, room)))


def run_fast(
    layout: Layout, rational: PolicyTable, normal: PolicyTable, ledger: TownLedger, agents: int
) -> None:
    """Simulate into `ledger`."""
    slabs = max(math.ceil(2.5 * math.sqrt(agents)), len(rational.threshold))
    calendar, due, trips = new_calendar(agents, slabs), new_slab(_BLOCK), _new_trips(_BLOCK)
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
            due, trips = new_slab(2 * size), _new_trips(2 * size)
        slab = _run_slabs(layout, shoppers, ledger, supply, calendar, due, trips, slab)


@subroutine
def _look_ahead(
    constants: Constants,
    traits: ShopperTraits,
    stores: int,
    alarm_ends: Floats,
    due: Slab,
    trips: _Trips,
    first: int,
    last: int,
) -> None:
    """Fill `trips` for events `first` to `last` - 1, in loops that vectorise."""
    draw_ahead(constants, due, trips.draws, first, last, 0.0)
    tags, kinds = due.tag[first:last], trips.numbers[_KIND][first:]
    firsts, rivals = trips.numbers[_STORE][first:], trips.numbers[_RIVAL][first:]
    for event in range(len(tags)):
        shopper, draw = tags[event] >> DRAW_BITS, tags[event] & DRAWS
        kinds[event] = kind_of(traits, shopper)
        firsts[event], rivals[event] = stores_met(traits, stores, shopper, draw)
    ends = trips.dates[_ALARM_END][first:]
    for event in range(len(tags)):
        is_alarmed = np.int64(kinds[event] == ALARMED)
        ends[event] = is_alarmed * alarm_ends[np.uint64(is_alarmed * (tags[event] >> DRAW_BITS))]
    starts, ends = trips.dates[_SCARE_START][first:], trips.dates[_SCARE_END][first:]
    for event in range(len(tags) if traits.scare_share > 0.0 else 0):
        starts[event], ends[event] = scare_dates(traits, tags[event] >> DRAW_BITS)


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


@jit(allocates=False)
def _run_slabs(
    layout: Layout,
    shoppers: _Shoppers,
    ledger: TownLedger,
    supply: SupplyState,
    calendar: Calendar,
    due: Slab,
    trips: _Trips,
    first: int,
) -> int:
    """Handle slabs from `first` until it is time to return, or `due` is too small for the next.

    A slab below 0 is a block of shoppers at week 0, who only plan their first visit. One loop for
    both halves the code to compile.
    """
    constants, traits, alarm_ends = layout.constants, layout.traits, shoppers.alarm_ends
    slabs, work, next_date, stores = len(calendar.ends), 0, 0.0, len(layout.stores)
    frequency, blocks = slabs / constants.horizon, (len(alarm_ends) + _BLOCK - 1) // _BLOCK
    step, steps_a_week, targets = ledger.step, 1.0 / ledger.step, shoppers.targets
    is_uniform = targets.shape[1] * targets.shape[2] == 1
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
        _look_ahead(constants, traits, stores, alarm_ends, due, trips, 0, size)
        taken, late, work = 0, 0, work + size
        while taken < size or late > 0:
            event, taken, late = next_event(due, size, taken, late)
            now, runout, tag = due.time[event], due.state[event], due.tag[event]
            kind, alarm_end = np.int64(trips.numbers[_KIND, event]), trips.dates[_ALARM_END, event]
            dates = trips.dates
            scare = (dates[_SCARE_START, event], dates[_SCARE_END, event], traits.scare_units)
            if slab >= 0:
                if next_date <= now:
                    next_date = advance(layout, ledger, supply, now)
                stock = max(runout - now, 0.0)
                if is_uniform:
                    target = targets[np.uint64(step_at(steps_a_week, len(targets), now)), 0, 0]
                else:
                    luck = uniform(constants.target_key, tag >> DRAW_BITS, tag & DRAWS)
                    target = choose_target(targets, steps_a_week, now, stock, luck)
                wanted = (target if kind == RATIONAL else shoppers.normal_target) - stock
                wanted = wanted + caution(traits.alarm_units, alarm_end, now) + fright(scare, now)
                met = np.int64(trips.numbers[_STORE, event]), np.int64(trips.numbers[_RIVAL, event])
                runout, tag, fell_short = _visit(
                    layout, ledger, supply.stores, kind, (now, runout, tag), met, wanted
                )
                if fell_short and kind == ALARMED:
                    alarm_end = alarm_ends[tag >> DRAW_BITS] = now + traits.alarm_weeks
            row = np.uint64(kind != RATIONAL)
            policy = PolicyTable(
                step, steps_a_week, shoppers.thresholds[row], targets,
                shoppers.reaches[row], shoppers.first_steps[row],
            )  # fmt: skip
            visit, runout, tag = _next_visit(
                layout, policy, ledger, alarm_ends, (kind, alarm_end, scare), (now, runout, tag),
                trips.draws.wait[event], trips.draws.life[event],
            )  # fmt: skip
            if visit == math.inf:
                continue
            ahead = step_at(frequency, slabs, visit)
            if ahead > slab:
                push(calendar, ahead, visit, runout, tag)
            else:  # the event's place is reused
                due.time[event], due.state[event], due.tag[event] = visit, runout, tag
                place = np.int64(event)
                _look_ahead(constants, traits, stores, alarm_ends, due, trips, place, place + 1)
                push_late(due, late, place)
                late += 1
    advance(layout, ledger, supply, ledger.horizon)
    return slabs
