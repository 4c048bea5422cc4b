"""The compiled engine. A shopper is its one record in the calendar: its next visit.

What makes it fast:

- Goods move in multiples of 2**-20 units, so their sums are exact in any order. A slab in which the
  shelf covers every possible order, and nobody can come back, needs no sorting at all.
- A slab's draws and logarithms are made in one vectorised batch.
- Exits and abandoned searches involve nobody else, so they are played out when a visit is
  scheduled, and no event is ever cancelled.
- Series and welfare come from cumulative sums of per-step changes, never from a scan of shoppers.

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
from abm.panic.draws import Draws, draw_ahead, least_life, new_draws
from abm.panic.ledger import (
    FIRST_STOCK,
    LAST_STOCK,
    ORDERED,
    REFUSED,
    REPLACED,
    SERVED,
    SERVED_VISITS,
    SOLD,
    SOLD_WEEKS,
    VISITS,
    Ledger,
    count_runout,
    log_event,
    record_stockless,
    record_turnover,
)
from abm.panic.rules import (
    Constants,
    PolicyTable,
    allowed_order,
    choose_target,
    delivered,
    drawn_stock,
    is_searching,
    search_start,
    serve,
    step_at,
    threshold_at,
)
from abm.rule_calls import (
    MOST_UNITS,
    NO_LEVEL,
    ORDER_RULE,
    THRESHOLD_RULE,
    RuleCalls,
    ask,
    ask_service,
    ask_threshold,
    forget,
)
from abm.streams import exponential, log, uniform
from stockout.arrays import Floats
from stockout.jit import jit
from stockout.subroutine import inlined, rarely_called, subroutine

BLOCK = 1024
WORK_PER_CALL = 4_000_000  # the kernels return to Python this often, so Ctrl-C is prompt


class Market(NamedTuple):
    """What no event changes."""

    constants: Constants
    policy: PolicyTable
    rules: RuleCalls
    ample: Floats  # see `ample_shelves`


class Crowd(NamedTuple):
    """Some shoppers: their records, their coming visits, and room for one slab of those."""

    ledger: Ledger
    calendar: Calendar
    due: Slab
    draws: Draws


def ample_shelves(constants: Constants, policy: PolicyTable) -> Floats:
    """By step, what the shelf must hold per visitor for visits to be independent of their order.

    With so much all are served, and none is left wanting more.
    """
    under_quota = policy.step * np.arange(len(policy.threshold)) < constants.quota_end
    lowest = np.minimum(
        policy.targets.min(axis=(1, 2)), np.where(under_quota, constants.quota, np.inf)
    )
    padded = np.pad(policy.threshold, 1, mode="edge")
    still_searching = np.maximum(np.maximum(padded[:-2], padded[2:]), policy.threshold)
    return np.where(lowest > still_searching + 2 * policy.step, policy.targets.max() + 1, np.inf)


def slab_count(agents: int, steps: int) -> int:
    """About 2.5 times the root of the population, and a whole number in each time step."""
    return steps * math.ceil(2.5 * math.sqrt(agents) / steps)


def new_crowd(market: Market, ledger: Ledger, shoppers: range, slabs: int) -> Crowd:
    """Give `shoppers` a stock, and schedule their first visits."""
    crowd = Crowd(ledger, new_calendar(len(shoppers), slabs), new_slab(BLOCK), new_draws(BLOCK))
    for first in shoppers[::WORK_PER_CALL]:
        _populate(market, crowd, first, min(first + WORK_PER_CALL, shoppers.stop))
    return crowd


def with_room(crowd: Crowd, slab: int) -> Crowd:
    """The crowd, with room for the events of `slab`."""
    size = count(crowd.calendar, slab)
    if size <= len(crowd.due.time):
        return crowd
    return crowd._replace(due=new_slab(2 * size), draws=new_draws(2 * size))


def run_fast(market: Market, ledger: Ledger, agents: int) -> None:
    """Simulate into `ledger`."""
    slabs = slab_count(agents, len(market.ample))
    crowd, slab, sold = new_crowd(market, ledger, range(agents), slabs), 0, 0.0
    while slab < slabs:
        crowd = with_room(crowd, slab)
        slab, sold = _run_slabs(market, crowd, slab, sold)


@rarely_called
def next_visit_slowly(
    constants: Constants,
    policy: PolicyTable,
    rules: RuleCalls | None,
    ledger: Ledger,
    record: tuple[float, float, int],
) -> tuple[float, float, int]:
    """The general case of `_next_visit`.

    Leaving the economy and giving up a search involve no one else, so they are played out here,
    ahead of the clock, and nothing in the calendar is ever cancelled.
    """
    now, runout, tag = record
    shopper, raised, level, is_new = tag >> DRAW_BITS, 0.0, NO_LEVEL, True
    while True:
        draw, tag = tag & DRAWS, tag + 1
        if rules is not None and is_new and rules.functions[THRESHOLD_RULE]:
            facts = (now, max(runout - now, 0.0), threshold_at(policy, now), tag & FLAG != 0)
            raised, level = ask_threshold(rules, shopper, draw, facts)
        wait = constants.mean_wait * exponential(constants.wait_key, shopper, draw)
        visit = search_start(policy, now, runout, raised, level) + wait
        luck, leave = uniform(constants.life_key, shopper, draw), math.inf
        if now + least_life(constants, luck) <= min(visit, constants.horizon):
            leave = now - constants.mean_life * log(luck)
        until, is_new = min(visit, leave, constants.horizon), leave < visit
        if runout < until:
            record_stockless(ledger.flows, ledger.step, max(runout, now), until)
        now = until
        if now == constants.horizon:
            ledger.totals[LAST_STOCK] += max(runout - now, 0.0)
            return math.inf, runout, tag
        if is_new:
            stock, held = drawn_stock(constants, shopper, draw + 1), max(runout - now, 0.0)
            record_turnover(
                ledger.flows, ledger.runouts, ledger.step, ledger.bin_steps, now, runout, stock
            )
            log_event(ledger.events, ledger.totals, now, shopper, REPLACED, held, 0.0, stock)
            if rules is not None:
                forget(rules, shopper)
            runout, tag = now + stock, tag & ~FLAG
        elif is_searching(policy, now, runout, raised, level):
            return now, runout, tag


@inlined
def _next_visit(
    market: Market,
    rules: RuleCalls | None,
    ledger: Ledger,
    record: tuple[float, float, int],
    wait: float,
    life: float,
) -> tuple[float, float, int]:
    """From a shopper's (week, run-out week, tag), those of its next visit, at infinity if none."""
    policy, horizon, (now, runout, tag) = market.policy, market.constants.horizon, record
    is_plain = True if rules is None else not rules.functions[THRESHOLD_RULE]
    visit = search_start(policy, now, runout, 0.0, NO_LEVEL) + wait
    if is_plain and now + life >= min(visit, horizon):
        if visit >= horizon:
            if runout >= horizon:
                ledger.totals[LAST_STOCK] += runout - horizon
                return math.inf, runout, tag
        # The threshold may have fallen below the stock while the shopper was searching.
        elif is_searching(policy, visit, runout, 0.0, NO_LEVEL):
            if runout < visit:
                record_stockless(ledger.flows, ledger.step, max(runout, now), visit)
            return visit, runout, tag + 1
    return next_visit_slowly(market.constants, policy, rules, ledger, record)


@jit(allocates=False)
def _populate(market: Market, crowd: Crowd, first: int, last: int) -> None:
    constants, policy = market.constants, market.policy
    ledger, calendar, due, draws = crowd
    slabs, total = len(calendar.ends), 0.0
    frequency = policy.frequency * (slabs // len(policy.threshold))
    tags, stocks, counts = due.tag, due.state, ledger.runouts[0]
    for start in range(first, last, BLOCK):
        size = min(BLOCK, last - start)
        for event in range(size):
            shopper = start + event
            tags[event] = shopper << DRAW_BITS
            gift = constants.gift if shopper < constants.gifted else 0.0
            stocks[event] = drawn_stock(constants, shopper, 0) + gift
        draw_ahead(constants, due, draws, 0, size, 0.0)
        for event in range(size):
            total += stocks[event]
            count_runout(counts, policy.frequency, stocks[event], 1)
            record, wait, life = (
                (0.0, stocks[event], tags[event]),
                draws.wait[event],
                draws.life[event],
            )
            if market.rules.functions[THRESHOLD_RULE]:
                record = next_visit_slowly(constants, policy, market.rules, ledger, record)
            else:  # there is no memory yet for an entrant to lose
                record = _next_visit(market, None, ledger, record, wait, life)
            visit, runout, tag = record
            if visit < math.inf:
                push(calendar, step_at(frequency, slabs, visit), visit, runout, tag)
    ledger.totals[FIRST_STOCK] += total


@rarely_called
def shelf_at(constants: Constants, week: float, sold: float) -> float:
    """Units in the store."""
    arrived = delivered(constants.supply, constants.delivery_interval, week)
    return constants.first_shelf + arrived - sold


@inlined
def supply_line(constants: Constants, slab: int, width: float) -> tuple[float, float]:
    """The store's goods so far, as a straight line in the week, to save each visit a division.

    The slope is -1 if a delivery falls near the slab.
    """
    if constants.delivery_interval == 0.0:
        return constants.first_shelf, constants.supply
    before = shelf_at(constants, (slab - 0.5) * width, 0.0)
    return before, 0.0 if before == shelf_at(constants, (slab + 1.5) * width, 0.0) else -1.0


@inlined
def is_ample(market: Market, slab: int, slabs: int, size: int, sold: float) -> bool:
    """Whether all of a slab's visitors will be served, and none can return within it."""
    per_step = slabs // len(market.ample)
    shelf = shelf_at(market.constants, (slab - 1) * (market.policy.step / per_step), sold)
    return bool(shelf > size * market.ample[slab // per_step])


@jit(allocates=False)
def _run_slabs(market: Market, crowd: Crowd, first: int, sold: float) -> tuple[int, float]:
    """Handle slabs from `first` until it is time to return, or `due` is too small for the next."""
    if market.rules.is_used:  # a second copy of the loop keeps the standard one lean
        return _run_slabs_under(market.rules, market, crowd, first, sold)
    return _run_slabs_under(None, market, crowd, first, sold)


@subroutine
def _run_slabs_under(
    rules: RuleCalls | None, market: Market, crowd: Crowd, first: int, sold: float
) -> tuple[int, float]:
    _, calendar, due, draws = crowd
    slabs, work = len(calendar.ends), 0
    width = market.policy.step / (slabs // len(market.ample))
    for slab in range(first, slabs):
        size = count(calendar, slab)
        if size > len(due.time) or work > WORK_PER_CALL:
            return slab, sold
        if size == 0:
            continue
        work += size
        take(calendar, slab, due)
        leaving = draw_ahead(market.constants, due, draws, 0, size, 2 * width)
        if leaving > 0 or market.rules.is_used or not is_ample(market, slab, slabs, size, sold):
            sort(due, size, slab * width, width)
        sold = serve_slab(market, crowd, slab, size, sold, rules, None)
    return slabs, sold


@inlined
def target_at(market: Market, now: float, stock: float, tag: int) -> float:
    """The stock that a visitor buys up to."""
    luck = uniform(market.constants.target_key, tag >> DRAW_BITS, tag & DRAWS)
    return choose_target(market.policy.targets, market.policy.frequency, now, stock, luck)


@inlined
def _trade_by_rules(
    market: Market, now: float, stock: float, tag: int, usual: float, shelf: float
) -> tuple[float, bool, float]:
    """The order, whether it is served, and the units received."""
    constants, rules, draw = market.constants, market.rules, (tag >> DRAW_BITS, tag & DRAWS)
    facts = (now, stock, usual, tag & FLAG != 0)
    wanted = ask(rules, ORDER_RULE, draw[0], draw, facts, (shelf,), MOST_UNITS, True)
    order = allowed_order(wanted, now, constants.quota, constants.quota_end)
    counter = (now, shelf, constants.supply, order)
    outcome = ask_service(rules, 0, draw, counter, serve(constants.store_rule, shelf, order))
    return order, outcome[0], outcome[1]


@inlined
def serve_slab(
    market: Market,
    crowd: Crowd,
    slab: int,
    size: int,
    sold: float,
    rules: RuleCalls | None,
    shelves: Floats | None,
) -> float:
    """Take a slab's visitors to the store one by one; return `sold`, plus what they bought.

    If others shop there too, `shelves` has what each visitor finds.
    """
    constants, policy = market.constants, market.policy
    ledger, calendar, due, draws = crowd
    slabs = len(calendar.ends)
    per_step = slabs // len(policy.threshold)
    step, frequency = slab // per_step, policy.frequency * per_step
    counts, step_end = ledger.runouts[step // ledger.bin_steps + 1], (step + 1) * policy.step
    is_uniform = policy.targets.shape[1] * policy.targets.shape[2] == 1
    target, keeps_events = policy.targets[step, 0, 0], len(ledger.events) > 0
    visits, served, ordered, sold_before, sold_weeks = 0, 0, 0.0, sold, 0.0
    (first, rate), taken, late = supply_line(constants, slab, 1 / frequency), 0, 0
    while taken < size or late > 0:
        event, taken, late = next_event(due, size, taken, late)
        now, runout, tag = due.time[event], due.state[event], due.tag[event]

        stock = max(runout - now, 0.0)
        if not is_uniform:
            target = target_at(market, now, stock, tag)
        if shelves is None:
            shelf = first + rate * now - sold if rate >= 0.0 else shelf_at(constants, now, sold)
        else:
            shelf = shelves[np.uint64(visits)]
        if rules is not None:
            order, is_served, received = _trade_by_rules(
                market, now, stock, tag, target - stock, shelf
            )
            tag = tag | FLAG if received == 0.0 else tag & ~FLAG
        else:
            order = allowed_order(target - stock, now, constants.quota, constants.quota_end)
            is_served, received = serve(constants.store_rule, shelf, order)
        visits, ordered = visits + 1, ordered + order
        if keeps_events:
            kind, shopper = SERVED if is_served else REFUSED, tag >> DRAW_BITS
            log_event(ledger.events, ledger.totals, now, shopper, kind, stock, order, received)
        if is_served:
            served, sold = served + 1, sold + received
            sold_weeks += received * (step_end - now)
            count_runout(counts, policy.frequency, runout, -1)
            runout = max(runout, now) + received
            count_runout(counts, policy.frequency, runout, 1)

        visit, runout, tag = _next_visit(
            market, rules, ledger, (now, runout, tag), draws.wait[event], draws.life[event]
        )
        if visit < math.inf:
            ahead = step_at(frequency, slabs, visit)
            if ahead > slab:
                push(calendar, ahead, visit, runout, tag)
            else:  # the event's place is reused
                due.time[event], due.state[event], due.tag[event] = visit, runout, tag
                place: Any = np.int64(event)
                draw_ahead(constants, due, draws, place, place + 1, 0.0)
                push_late(due, late, place)
                late += 1
    flows = ledger.flows[step]
    flows[VISITS] += visits
    flows[SERVED_VISITS] += served
    flows[ORDERED] += ordered
    flows[SOLD] += sold - sold_before
    flows[SOLD_WEEKS] += sold_weeks
    return sold
