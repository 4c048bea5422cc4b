"""A large run as two halves of the shoppers, which two threads can handle side by side.

The halves share only the shelf. In a slab where it covers every order they need nothing of each
other. In a shortage each sorts its visitors, one quick pass over both lists finds the shelf that
each visitor meets, and the rest is again separate. One thread does the same work in turn, so every
sum is added in the same order.
"""

import math
from concurrent.futures import FIRST_EXCEPTION, ThreadPoolExecutor, wait
from typing import Any, NamedTuple

import numpy as np

from abm.barrier import cancel, meet, new_barrier
from abm.calendar import DRAW_BITS, count, sort, take
from abm.panic.draws import draw_ahead
from abm.panic.fast_engine import (
    WORK_PER_CALL,
    Crowd,
    Market,
    is_ample,
    new_crowd,
    next_visit_slowly,
    serve_slab,
    shelf_at,
    slab_count,
    supply_line,
    target_at,
    with_room,
)
from abm.panic.ledger import Ledger
from abm.panic.rules import allowed_order, serve, step_at
from stockout.arrays import Floats, Integers
from stockout.jit import jit
from stockout.subroutine import inlined, subroutine

_LEAST_AGENTS = 2_000_000
_MOST_RETURNING = 0.1  # the share of a slab's visitors that may come back within it
_SIZE, _LEAVING, _SOLD, _TAKEN = range(4)
_TIME, _ORDER, _RUNOUT = range(3)
_BOTH = 2
_SUMS = ("flows", "runouts", "totals")


class _Shared(NamedTuple):
    """What the halves tell each other."""

    barrier: Integers
    status: Floats  # (slab's parity, half, column), since one may be a slab ahead
    queues: Floats  # (half, row, visitor in order); a run-out date of -1 cannot return in the slab
    tags: Integers  # (half, visitor)
    second: int  # the first shopper of the second half


class _Private(NamedTuple):
    """A thread's room to find the shelves."""

    shelves: Floats  # (half, visit)
    returns: Floats  # (row, visitor): those who come back within the slab
    tags: Integers
    ledger: Ledger  # never read


def suits_halves(market: Market, ledger: Ledger, agents: int) -> bool:
    """Whether a run is large and plain enough. The threads available must not decide this."""
    if agents < _LEAST_AGENTS or market.rules.is_used or len(ledger.events):
        return False
    constants = market.constants
    width = constants.horizon / slab_count(agents, len(market.ample))
    return width < _MOST_RETURNING * min(constants.mean_wait, constants.mean_life)


def _blank(ledger: Ledger) -> Ledger:
    zeros: dict[str, Any] = {name: np.zeros_like(getattr(ledger, name)) for name in _SUMS}
    return ledger._replace(**zeros)


def run_in_halves(market: Market, ledger: Ledger, agents: int, threads: int) -> None:
    """Simulate into `ledger`."""
    slabs, second = slab_count(agents, len(market.ample)), agents // 2
    other, barrier, status = _blank(ledger), new_barrier(), np.zeros((2, 2, 16))
    status[:, :, _TAKEN] = -1
    parts = (0, 1) if threads > 1 else (_BOTH,)
    with ThreadPoolExecutor(len(parts)) as pool:
        shoppers = range(second), range(second, agents)
        crowds = list(pool.map(new_crowd, [market] * 2, (ledger, other), shoppers, [slabs] * 2))
        slab, spare = 0, [_blank(ledger) for _ in parts]
        try:
            while slab < slabs:
                halves = with_room(crowds[0], slab), with_room(crowds[1], slab)
                room, crowds = max(len(crowd.due.time) for crowd in halves) + 1, list(halves)
                queues, tags = np.empty((2, 3, room)), np.empty((2, room), np.int64)
                shared, calls = _Shared(barrier, status, queues, tags, second), []
                for part, unread in zip(parts, spare, strict=True):
                    shelves, returns = np.empty((2, 3 * room)), np.empty((3, 2 * room))
                    own = _Private(shelves, returns, np.empty(2 * room, np.int64), unread)
                    calls.append(pool.submit(_run_slabs, market, halves, shared, own, part, slab))
                finished = wait(calls, return_when=FIRST_EXCEPTION).done
                slab = max(call.result() for call in finished)
        finally:
            cancel(barrier)
    for name in _SUMS:
        getattr(ledger, name)[:] += getattr(other, name)


@jit(allocates=False)
def _run_slabs(
    market: Market,
    halves: tuple[Crowd, Crowd],
    shared: _Shared,
    own: _Private,
    part: int,
    first: int,
) -> int:
    """Handle one `part` of the slabs from `first`, until it is time to return or to make room."""
    slabs, work = len(halves[0].calendar.ends), 0.0
    width = market.policy.step / (slabs // len(market.ample))
    mine = range(2) if part == _BOTH else range(part, part + 1)
    for slab in range(first, slabs):
        status = shared.status[slab % 2]
        for half in mine:
            _, calendar, due, draws = halves[half]
            size = count(calendar, slab)
            if status[half, _TAKEN] != slab and size <= len(due.time):
                take(calendar, slab, due)
                leaving = draw_ahead(market.constants, due, draws, 0, size, 2 * width)
                status[half, _SIZE], status[half, _LEAVING] = size, leaving
                status[half, _TAKEN] = slab
        if part != _BOTH and not meet(shared.barrier, part):
            break
        if min(status[0, _TAKEN], status[1, _TAKEN]) != slab or work > 2 * WORK_PER_CALL:
            return slab
        sizes = int(status[0, _SIZE]), int(status[1, _SIZE])
        sold, work = status[0, _SOLD] + status[1, _SOLD], work + sizes[0] + sizes[1]
        is_apart = status[0, _LEAVING] + status[1, _LEAVING] == 0 and is_ample(
            market, slab, slabs, sizes[0] + sizes[1], sold
        )
        if not is_apart:
            for half in mine:
                _line_up(market, halves[half], shared, half, sizes[half], slab * width, width)
            if part != _BOTH and not meet(shared.barrier, part):
                break
            _find_shelves(market, shared, own, sizes, slab, slabs, sold)
        for half in mine:
            shelves = own.shelves[half]
            for visit in range(sizes[half] if is_apart else 0):
                shelves[visit] = 1e15
            bought = serve_slab(market, halves[half], slab, sizes[half], 0.0, None, shelves)
            shared.status[1 - slab % 2, half, _SOLD] = status[half, _SOLD] + bought
    return slabs


@inlined
def _order(market: Market, now: float, runout: float, tag: int) -> float:
    policy, constants, stock = market.policy, market.constants, max(runout - now, 0.0)
    if policy.targets.shape[1] * policy.targets.shape[2] == 1:
        target = policy.targets[step_at(policy.frequency, len(policy.targets), now), 0, 0]
    else:
        target = target_at(market, now, stock, tag)
    return allowed_order(target - stock, now, constants.quota, constants.quota_end)


@subroutine
def _line_up(
    market: Market, crowd: Crowd, shared: _Shared, half: int, size: int, start: float, width: float
) -> None:
    """Sort a half's visitors, and show the other half their orders."""
    due, draws, queue, tags = crowd.due, crowd.draws, shared.queues[half], shared.tags[half]
    if size > 0:
        sort(due, size, start, width)
    for place in range(size):
        event = np.uint32(due.order[place])
        now, runout, tag = due.time[event], due.state[event], due.tag[event]
        may_return = min(draws.wait[event], draws.life[event]) <= start + 1.001 * width - now
        queue[_TIME, place], queue[_ORDER, place] = now, _order(market, now, runout, tag)
        queue[_RUNOUT, place] = -1.0
        if may_return:
            queue[_RUNOUT, place], tags[place] = runout, tag
    queue[_TIME, size] = math.inf


@subroutine
def _find_shelves(
    market: Market,
    shared: _Shared,
    own: _Private,
    sizes: tuple[int, int],
    slab: int,
    slabs: int,
    sold: float,
) -> None:
    """Serve both halves' visitors in order, only to note the shelf that each one finds."""
    constants, queues, returns = market.constants, shared.queues, own.returns
    frequency = market.policy.frequency * (slabs // len(market.ample))
    first, rate = supply_line(constants, slab, 1 / frequency)
    firsts = seconds = first_visits = second_visits = waiting = 0
    next_return = math.inf  # `returns` is in falling order
    while firsts + seconds < sizes[0] + sizes[1] or waiting > 0:
        one, other = queues[0, _TIME, np.uint64(firsts)], queues[1, _TIME, np.uint64(seconds)]
        now, half = min(one, other), int(other < one)
        if next_return < now:
            waiting -= 1
            now, runout, tag = next_return, returns[_RUNOUT, waiting], own.tags[waiting]
            half, order = int(tag >> DRAW_BITS >= shared.second), _order(market, now, runout, tag)
            next_return = returns[_TIME, waiting - 1] if waiting else math.inf
        else:
            row, place = np.uint64(half), np.uint64(seconds if half else firsts)
            order, runout = queues[row, _ORDER, place], queues[row, _RUNOUT, place]
            tag = shared.tags[row, place] if runout >= 0.0 else 0
            firsts, seconds = firsts + 1 - half, seconds + half
        shelf = first + rate * now - sold if rate >= 0.0 else shelf_at(constants, now, sold)
        is_served, received = serve(constants.store_rule, shelf, order)
        own.shelves[np.uint64(half), np.uint64(second_visits if half else first_visits)] = shelf
        first_visits, second_visits = first_visits + 1 - half, second_visits + half
        sold += received
        if runout < 0.0:
            continue
        runout = max(runout, now) + received if is_served else runout
        visit, runout, tag = next_visit_slowly(
            constants, market.policy, None, own.ledger, (now, runout, tag)
        )
        if visit < math.inf and step_at(frequency, slabs, visit) <= slab:
            if first_visits + second_visits - firsts - seconds + waiting >= returns.shape[1]:
                raise RuntimeError("too many shoppers came back at once")
            at = waiting
            while at > 0 and returns[_TIME, at - 1] < visit:
                returns[_TIME, at], own.tags[at] = returns[_TIME, at - 1], own.tags[at - 1]
                returns[_RUNOUT, at], at = returns[_RUNOUT, at - 1], at - 1
            returns[_TIME, at], returns[_RUNOUT, at], own.tags[at] = visit, runout, tag
            next_return, waiting = min(next_return, visit), waiting + 1
