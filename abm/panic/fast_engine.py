"""The compiled engine. A shopper is its one record in the calendar: its next visit."""

import math
from typing import NamedTuple

import numpy as np

from abm import calendar as queue
from abm.calendar import Calendar, Slab
from abm.panic import ledger as books
from abm.panic import rules
from abm.panic.ledger import Ledger
from abm.panic.rules import Constants, PolicyTable
from abm.streams import exponential, log, uniform
from stockout.arrays import Floats
from stockout.jit import jit

_BLOCK = 1024
_WORK_PER_CALL = 4_000_000  # the kernels return to Python this often, so Ctrl-C is prompt
_DRAW_BITS = 32  # a tag is the shopper's number, then its draw number


class _Draws(NamedTuple):
    """Draws made in batches, which vectorise, ahead of the events that use them."""

    wait: Floats
    life: Floats  # a lower bound on the weeks left in the economy


def run_fast(setting: Constants, habits: PolicyTable, ledger: Ledger, agents: int) -> None:
    """Simulate into `ledger`."""
    steps = len(habits.threshold)
    per_step = math.ceil(2.5 * math.sqrt(agents) / steps)
    calendar = queue.new_calendar(agents, steps * per_step)
    due, draws = queue.new_slab(_BLOCK), _Draws(*np.empty((2, _BLOCK)))
    for first in range(0, agents, _WORK_PER_CALL):
        last = min(first + _WORK_PER_CALL, agents)
        _populate(setting, habits, ledger, calendar, due, draws, per_step, first, last)
    # What the shelf must hold per visitor for a step's visits to be independent of their order:
    # all are served, and none is left wanting more.
    lowest, highest = habits.targets.min(axis=(1, 2)), habits.targets.max(axis=(1, 2))
    under_quota = habits.step * np.arange(steps) < setting.quota_end
    sated = np.minimum(lowest, np.where(under_quota, setting.quota, np.inf))
    padded = np.pad(habits.threshold, 1, mode="edge")
    still_searching = np.maximum(np.maximum(padded[:-2], padded[2:]), habits.threshold)
    ample = np.where(sated > still_searching + 2 * habits.step, highest.max() + 1, np.inf)
    slab, sold = 0, 0.0
    while slab < len(calendar.ends):
        size = queue.count(calendar, slab)
        if size > len(due.time):
            due, draws = queue.new_slab(2 * size), _Draws(*np.empty((2, 2 * size)))
        slab, sold = _run_slabs(setting, habits, ledger, calendar, due, draws, ample, slab, sold)


@jit(allocates=False)
def _draw_ahead(setting: Constants, due: Slab, draws: _Draws, size: int, width: float) -> int:
    """Draw for each event's next search; count the shoppers whose life may end within `width`."""
    tags, waits, lives, leaving = due.tag, draws.wait, draws.life, 0
    for event in range(size):
        shopper, draw = tags[event] >> _DRAW_BITS, tags[event] & (2**_DRAW_BITS - 1)
        waits[event] = setting.mean_wait * exponential(setting.wait_key, shopper, draw)
    for event in range(size):
        shopper, draw = tags[event] >> _DRAW_BITS, tags[event] & (2**_DRAW_BITS - 1)
        # Lives are long, so this bound on -log(u) nearly always settles that the shopper stays.
        lives[event] = 0.999 * setting.mean_life * (1 - uniform(setting.life_key, shopper, draw))
        leaving += lives[event] <= width
    return leaving


@jit(inline=True, allocates=False)
def _stock_drawn(setting: Constants, shopper: int, draw: int) -> float:
    share = uniform(setting.stock_key, shopper, draw)
    return rules.normal_stock(
        share, log(share), setting.searching_share, setting.normal_threshold, setting.mean_wait
    )


@jit(inline=True, allocates=False)
def _search_start(habits: PolicyTable, now: float, runout: float) -> float:
    return rules.search_start(
        habits.threshold,
        habits.reach,
        habits.first_step,
        habits.step,
        habits.frequency,
        now,
        runout,
    )


@jit(allocates=False)
def _next_visit_slowly(
    setting: Constants, habits: PolicyTable, ledger: Ledger, now: float, runout: float, tag: int
) -> tuple[float, float, int]:
    """The general case of `_next_visit`.

    Leaving the economy and giving up a search involve no one else, so they are played out here,
    ahead of the clock, and nothing in the calendar is ever cancelled.
    """
    shopper = tag >> _DRAW_BITS
    while True:
        draw, tag = tag & (2**_DRAW_BITS - 1), tag + 1
        wait = setting.mean_wait * exponential(setting.wait_key, shopper, draw)
        visit = _search_start(habits, now, runout) + wait
        leave = now + setting.mean_life * exponential(setting.life_key, shopper, draw)
        until = min(visit, leave, setting.horizon)
        if runout < until:
            books.book_stockless(ledger.flows, ledger.step, max(runout, now), until)
        now = until
        if now == setting.horizon:
            ledger.totals[books.LAST_STOCK] += max(runout - now, 0.0)
            return math.inf, runout, tag
        if leave < visit:
            stock, held = _stock_drawn(setting, shopper, draw + 1), max(runout - now, 0.0)
            books.book_turnover(
                ledger.flows, ledger.runouts, ledger.step, ledger.bin_steps, now, runout, stock
            )
            books.log_event(
                ledger.events, ledger.totals, now, shopper, books.REPLACED, held, 0.0, stock
            )
            runout = now + stock
        elif rules.is_searching(habits.threshold, habits.frequency, now, runout):
            return now, runout, tag


@jit(inline=True, allocates=False)
def _next_visit(
    setting: Constants,
    habits: PolicyTable,
    ledger: Ledger,
    now: float,
    runout: float,
    tag: int,
    wait: float,
    life: float,
) -> tuple[float, float, int]:
    """The shopper's record at its next visit, whose week is infinite if there is none."""
    visit = _search_start(habits, now, runout) + wait
    if min(runout, now + life) >= min(visit, setting.horizon):
        if visit >= setting.horizon:
            ledger.totals[books.LAST_STOCK] += runout - setting.horizon
            return math.inf, runout, tag
        # The threshold may have fallen below the stock while the shopper was searching.
        if rules.is_searching(habits.threshold, habits.frequency, visit, runout):
            return visit, runout, tag + 1
    return _next_visit_slowly(setting, habits, ledger, now, runout, tag)


@jit(allocates=False)
def _populate(
    setting: Constants,
    habits: PolicyTable,
    ledger: Ledger,
    calendar: Calendar,
    due: Slab,
    draws: _Draws,
    per_step: int,
    first: int,
    last: int,
) -> None:
    """Give shoppers `first` to `last` - 1 a stock, and schedule their first visits."""
    frequency, slabs, total = habits.frequency * per_step, len(calendar.ends), 0.0
    tags, stocks, counts = due.tag, due.state, ledger.runouts[0]
    for start in range(first, last, _BLOCK):
        size = min(_BLOCK, last - start)
        for event in range(size):
            shopper = start + event
            tags[event] = shopper << _DRAW_BITS
            gift = setting.gift if shopper < setting.gifted else 0.0
            stocks[event] = _stock_drawn(setting, shopper, 0) + gift
        _draw_ahead(setting, due, draws, size, 0.0)
        for event in range(size):
            total += stocks[event]
            books.count_runout(counts, habits.frequency, stocks[event], 1)
            visit, runout, tag = _next_visit(
                setting, habits, ledger, 0.0, stocks[event], tags[event],
                draws.wait[event], draws.life[event],
            )  # fmt: skip
            if visit < math.inf:
                queue.push(calendar, rules.step_at(frequency, slabs, visit), visit, runout, tag)
    ledger.totals[books.FIRST_STOCK] += total


@jit(allocates=False)
def _run_slabs(
    setting: Constants,
    habits: PolicyTable,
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
    width = habits.step / per_step
    for slab in range(first, len(calendar.ends)):
        size = queue.count(calendar, slab)
        if size > len(due.time) or work > _WORK_PER_CALL:
            return slab, sold
        if size == 0:
            continue
        work += size
        queue.take(calendar, slab, due)
        leaving = _draw_ahead(setting, due, draws, size, 2 * width)
        arrived = rules.delivered(setting.supply, setting.delivery_interval, (slab - 1) * width)
        shelf = setting.first_shelf + arrived - sold
        # If all will be served and none can return within the slab, order changes no event.
        if leaving > 0 or shelf <= size * ample[slab // per_step]:
            queue.sort(due, size, slab * width, width)
        sold = _serve_slab(setting, habits, ledger, calendar, due, draws, slab, size, sold)
    return len(calendar.ends), sold


@jit(inline=True, allocates=False)
def _serve_slab(
    setting: Constants,
    habits: PolicyTable,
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
    per_step = slabs // len(habits.threshold)
    step, frequency = slab // per_step, habits.frequency * per_step
    counts, step_end = ledger.runouts[step // ledger.bin_steps + 1], (step + 1) * habits.step
    is_uniform = habits.targets.shape[1] * habits.targets.shape[2] == 1
    target, keeps_events = habits.targets[step, 0, 0], len(ledger.events) > 0
    visits, served, ordered, sold_before, sold_weeks = 0, 0, 0.0, sold, 0.0
    taken, late = 0, 0
    while taken < size or late > 0:
        if late > 0 and (
            taken == size or queue.comes_before(due, due.bucket[late - 1], due.order[taken])
        ):
            event, late = np.uint32(due.bucket[late - 1]), late - 1
        else:
            event, taken = np.uint32(due.order[np.uint64(taken)]), taken + 1
        now, runout, tag = due.time[event], due.state[event], due.tag[event]

        stock = max(runout - now, 0.0)
        if not is_uniform:
            luck = uniform(setting.target_key, tag >> _DRAW_BITS, tag & (2**_DRAW_BITS - 1))
            target = rules.choose_target(habits.targets, habits.frequency, now, stock, luck)
        order = rules.allowed_order(target - stock, now, setting.quota, setting.quota_end)
        arrived = rules.delivered(setting.supply, setting.delivery_interval, now)
        is_served, received = rules.serve(
            setting.store_rule, setting.first_shelf + arrived - sold, order
        )
        visits, ordered = visits + 1, ordered + order
        if keeps_events:
            kind = books.SERVED if is_served else books.REFUSED
            books.log_event(
                ledger.events, ledger.totals, now, tag >> _DRAW_BITS, kind, stock, order, received
            )
        if is_served:
            served, sold = served + 1, sold + received
            sold_weeks += received * (step_end - now)
            books.count_runout(counts, habits.frequency, runout, -1)
            runout = max(runout, now) + received
            books.count_runout(counts, habits.frequency, runout, 1)

        visit, runout, tag = _next_visit(
            setting, habits, ledger, now, runout, tag, draws.wait[event], draws.life[event]
        )
        if visit < math.inf:
            ahead = rules.step_at(frequency, slabs, visit)
            if ahead > slab:
                queue.push(calendar, ahead, visit, runout, tag)
            else:
                _return_within_slab(setting, due, draws, late, int(event), visit, runout, tag)
                late += 1
    flows = ledger.flows[step]
    flows[books.VISITS] += visits
    flows[books.SERVED_VISITS] += served
    flows[books.ORDERED] += ordered
    flows[books.SOLD] += sold - sold_before
    flows[books.SOLD_WEEKS] += sold_weeks
    return sold


@jit(allocates=False)
def _return_within_slab(
    setting: Constants,
    due: Slab,
    draws: _Draws,
    late: int,
    event: int,
    visit: float,
    runout: float,
    tag: int,
) -> None:
    """Reuse an event's place for the same shopper's next visit."""
    shopper, draw = tag >> _DRAW_BITS, tag & (2**_DRAW_BITS - 1)
    due.time[event], due.state[event], due.tag[event] = visit, runout, tag
    draws.wait[event] = setting.mean_wait * exponential(setting.wait_key, shopper, draw)
    draws.life[event] = setting.mean_life * exponential(setting.life_key, shopper, draw)
    queue.push_late(due, late, event)
