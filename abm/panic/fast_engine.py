"""The compiled engine. A shopper is its one record in the calendar: its next visit."""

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
)
from abm.streams import exponential, uniform
from stockout.arrays import Floats
from stockout.jit import jit

_BLOCK = 1024
_WORK_PER_CALL = 4_000_000  # the kernels return to Python this often, so Ctrl-C is prompt


class _Draws(NamedTuple):
    """Draws made in batches, which vectorise, ahead of the events that use them."""

    wait: Floats
    life: Floats  # a lower bound on the weeks left in the economy


def run_fast(constants: Constants, policy: PolicyTable, ledger: Ledger, agents: int) -> None:
    """Simulate into `ledger`."""
    steps = len(policy.threshold)
    per_step = math.ceil(2.5 * math.sqrt(agents) / steps)
    calendar = new_calendar(agents, steps * per_step)
    due, draws = new_slab(_BLOCK), _Draws(*np.empty((2, _BLOCK)))
    for first in range(0, agents, _WORK_PER_CALL):
        last = min(first + _WORK_PER_CALL, agents)
        _populate(constants, policy, ledger, calendar, due, draws, per_step, first, last)
    # What the shelf must hold per visitor for a step's visits to be independent of their order:
    # all are served, and none is left wanting more.
    lowest, highest = policy.targets.min(axis=(1, 2)), policy.targets.max(axis=(1, 2))
    under_quota = policy.step * np.arange(steps) < constants.quota_end
    sated = np.minimum(lowest, np.where(under_quota, constants.quota, np.inf))
    padded = np.pad(policy.threshold, 1, mode="edge")
    still_searching = np.maximum(np.maximum(padded[:-2], padded[2:]), policy.threshold)
    ample = np.where(sated > still_searching + 2 * policy.step, highest.max() + 1, np.inf)
    slab, sold = 0, 0.0
    while slab < len(calendar.ends):
        size = count(calendar, slab)
        if size > len(due.time):
            due, draws = new_slab(2 * size), _Draws(*np.empty((2, 2 * size)))
        slab, sold = _run_slabs(constants, policy, ledger, calendar, due, draws, ample, slab, sold)


@jit(allocates=False)
def _draw_ahead(constants: Constants, due: Slab, draws: _Draws, size: int, width: float) -> int:
    """Draw for each event's next search; count the shoppers whose life may end within `width`."""
    tags, waits, lives, leaving = due.tag, draws.wait, draws.life, 0
    for event in range(size):
        shopper, draw = tags[event] >> DRAW_BITS, tags[event] & DRAWS
        waits[event] = constants.mean_wait * exponential(constants.wait_key, shopper, draw)
    for event in range(size):
        shopper, draw = tags[event] >> DRAW_BITS, tags[event] & DRAWS
        # Lives are long, so this bound on -log(u) nearly always settles that the shopper stays.
        lives[event] = (
            0.999 * constants.mean_life * (1 - uniform(constants.life_key, shopper, draw))
        )
        leaving += lives[event] <= width
    return leaving


@jit(allocates=False)
def _next_visit_slowly(
    constants: Constants, policy: PolicyTable, ledger: Ledger, now: float, runout: float, tag: int
) -> tuple[float, float, int]:
    """The general case of `_next_visit`.

    Leaving the economy and giving up a search involve no one else, so they are played out here,
    ahead of the clock, and nothing in the calendar is ever cancelled.
    """
    shopper = tag >> DRAW_BITS
    while True:
        draw, tag = tag & DRAWS, tag + 1
        wait = constants.mean_wait * exponential(constants.wait_key, shopper, draw)
        visit = search_start(policy, now, runout) + wait
        leave = now + constants.mean_life * exponential(constants.life_key, shopper, draw)
        until = min(visit, leave, constants.horizon)
        if runout < until:
            record_stockless(ledger.flows, ledger.step, max(runout, now), until)
        now = until
        if now == constants.horizon:
            ledger.totals[LAST_STOCK] += max(runout - now, 0.0)
            return math.inf, runout, tag
        if leave < visit:
            stock, held = drawn_stock(constants, shopper, draw + 1), max(runout - now, 0.0)
            record_turnover(
                ledger.flows, ledger.runouts, ledger.step, ledger.bin_steps, now, runout, stock
            )
            log_event(ledger.events, ledger.totals, now, shopper, REPLACED, held, 0.0, stock)
            runout = now + stock
        elif is_searching(policy.threshold, policy.frequency, now, runout):
            return now, runout, tag


@jit(inline=True, allocates=False)
def _next_visit(
    constants: Constants,
    policy: PolicyTable,
    ledger: Ledger,
    now: float,
    runout: float,
    tag: int,
    wait: float,
    life: float,
) -> tuple[float, float, int]:
    """The shopper's record at its next visit, whose week is infinite if there is none."""
    visit = search_start(policy, now, runout) + wait
    if min(runout, now + life) >= min(visit, constants.horizon):
        if visit >= constants.horizon:
            ledger.totals[LAST_STOCK] += runout - constants.horizon
            return math.inf, runout, tag
        # The threshold may have fallen below the stock while the shopper was searching.
        if is_searching(policy.threshold, policy.frequency, visit, runout):
            return visit, runout, tag + 1
    return _next_visit_slowly(constants, policy, ledger, now, runout, tag)


@jit(allocates=False)
def _populate(
    constants: Constants,
    policy: PolicyTable,
    ledger: Ledger,
    calendar: Calendar,
    due: Slab,
    draws: _Draws,
    per_step: int,
    first: int,
    last: int,
) -> None:
    """Give shoppers `first` to `last` - 1 a stock, and schedule their first visits."""
    frequency, slabs, total = policy.frequency * per_step, len(calendar.ends), 0.0
    tags, stocks, counts = due.tag, due.state, ledger.runouts[0]
    for start in range(first, last, _BLOCK):
        size = min(_BLOCK, last - start)
        for event in range(size):
            shopper = start + event
            tags[event] = shopper << DRAW_BITS
            gift = constants.gift if shopper < constants.gifted else 0.0
            stocks[event] = drawn_stock(constants, shopper, 0) + gift
        _draw_ahead(constants, due, draws, size, 0.0)
        for event in range(size):
            total += stocks[event]
            count_runout(counts, policy.frequency, stocks[event], 1)
            visit, runout, tag = _next_visit(
                constants, policy, ledger, 0.0, stocks[event], tags[event],
                draws.wait[event], draws.life[event],
            )  # fmt: skip
            if visit < math.inf:
                push(calendar, step_at(frequency, slabs, visit), visit, runout, tag)
    ledger.totals[FIRST_STOCK] += total


@jit(allocates=False)
def _run_slabs(
    constants: Constants,
    policy: PolicyTable,
    ledger: Ledger,
    calendar: Calendar,
    due: Slab,
    draws: _Draws,
    ample: Floats,
    first: int,
    sold: float,
) -> tuple[int, float]:
    """Handle slabs from `first` until it is time to return, or `due` is too small for the next."""
    per_step, work = len(calendar.ends) // len(ample), 0
    width = policy.step / per_step
    for slab in range(first, len(calendar.ends)):
        size = count(calendar, slab)
        if size > len(due.time) or work > _WORK_PER_CALL:
            return slab, sold
        if size == 0:
            continue
        work += size
        take(calendar, slab, due)
        leaving = _draw_ahead(constants, due, draws, size, 2 * width)
        arrived = delivered(constants.supply, constants.delivery_interval, (slab - 1) * width)
        shelf = constants.first_shelf + arrived - sold
        # If all will be served and none can return within the slab, order changes no event.
        if leaving > 0 or shelf <= size * ample[slab // per_step]:
            sort(due, size, slab * width, width)
        sold = _serve_slab(constants, policy, ledger, calendar, due, draws, slab, size, sold)
    return len(calendar.ends), sold


@jit(inline=True, allocates=False)
def _serve_slab(
    constants: Constants,
    policy: PolicyTable,
    ledger: Ledger,
    calendar: Calendar,
    due: Slab,
    draws: _Draws,
    slab: int,
    size: int,
    sold: float,
) -> float:
    """Take a slab's visitors to the store one by one; return the units sold since week 0."""
    slabs = len(calendar.ends)
    per_step = slabs // len(policy.threshold)
    step, frequency = slab // per_step, policy.frequency * per_step
    counts, step_end = ledger.runouts[step // ledger.bin_steps + 1], (step + 1) * policy.step
    is_uniform = policy.targets.shape[1] * policy.targets.shape[2] == 1
    target, keeps_events = policy.targets[step, 0, 0], len(ledger.events) > 0
    visits, served, ordered, sold_before, sold_weeks = 0, 0, 0.0, sold, 0.0
    taken, late = 0, 0
    while taken < size or late > 0:
        event, taken, late = next_event(due, size, taken, late)
        now, runout, tag = due.time[event], due.state[event], due.tag[event]

        stock = max(runout - now, 0.0)
        if not is_uniform:
            luck = uniform(constants.target_key, tag >> DRAW_BITS, tag & DRAWS)
            target = choose_target(policy.targets, policy.frequency, now, stock, luck)
        order = allowed_order(target - stock, now, constants.quota, constants.quota_end)
        arrived = delivered(constants.supply, constants.delivery_interval, now)
        is_served, received = serve(
            constants.store_rule, constants.first_shelf + arrived - sold, order
        )
        visits, ordered = visits + 1, ordered + order
        if keeps_events:
            kind = SERVED if is_served else REFUSED
            log_event(
                ledger.events, ledger.totals, now, tag >> DRAW_BITS, kind, stock, order, received
            )
        if is_served:
            served, sold = served + 1, sold + received
            sold_weeks += received * (step_end - now)
            count_runout(counts, policy.frequency, runout, -1)
            runout = max(runout, now) + received
            count_runout(counts, policy.frequency, runout, 1)

        visit, runout, tag = _next_visit(
            constants, policy, ledger, now, runout, tag, draws.wait[event], draws.life[event]
        )
        if visit < math.inf:
            ahead = step_at(frequency, slabs, visit)
            if ahead > slab:
                push(calendar, ahead, visit, runout, tag)
            else:
                _return_within_slab(constants, due, draws, late, int(event), visit, runout, tag)
                late += 1
    flows = ledger.flows[step]
    flows[VISITS] += visits
    flows[SERVED_VISITS] += served
    flows[ORDERED] += ordered
    flows[SOLD] += sold - sold_before
    flows[SOLD_WEEKS] += sold_weeks
    return sold


@jit(allocates=False)
def _return_within_slab(
    constants: Constants,
    due: Slab,
    draws: _Draws,
    late: int,
    event: int,
    visit: float,
    runout: float,
    tag: int,
) -> None:
    """Reuse an event's place for the same shopper's next visit."""
    shopper, draw = tag >> DRAW_BITS, tag & DRAWS
    due.time[event], due.state[event], due.tag[event] = visit, runout, tag
    draws.wait[event] = constants.mean_wait * exponential(constants.wait_key, shopper, draw)
    draws.life[event] = constants.mean_life * exponential(constants.life_key, shopper, draw)
    push_late(due, late, event)
