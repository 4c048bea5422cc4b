"""A calendar queue for millions of pending events.

Time is cut into slabs. A slab is an unsorted list of chunks from one pool, and is sorted only when
its turn comes and it fits in cache. An event is a whole 24-byte record, so handling it touches no
per-agent array. A binary heap misses the cache at almost every level instead.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from stockout.arrays import Floats, Integers
from stockout.prefetch import prefetch
from stockout.subroutine import inlined, rarely_called, subroutine

RECORD = np.dtype([("time", "f8"), ("state", "f8"), ("tag", "i8")])
"""When the event happens, one number of the agent's state, and a tag that breaks ties."""

DRAW_BITS = 32
"""A tag is the agent's number, and then so many bits: a flag, and its draw number."""
FLAG = 2 ** (DRAW_BITS - 1)
DRAWS = FLAG - 1


class Calendar(NamedTuple):
    """Events by slab. A slab's chunks are linked from the newest, the only one not full."""

    records: NDArray[np.void]
    links: Integers  # by chunk: the next chunk of its slab or of the free list, or -1
    ends: Integers  # by slab: one past its newest record, or 0 if it is empty
    chunks: Integers  # by slab: how many it has
    free: Integers  # one entry: the first free chunk
    shift: int  # a chunk holds 2**shift records


class Slab(NamedTuple):
    """The events whose turn has come, in columns, with room to sort them."""

    time: Floats
    state: Floats
    tag: Integers
    order: NDArray[np.int32]
    bucket: NDArray[np.int32]
    starts: NDArray[np.int32]


def new_calendar(events: int, slabs: int) -> Calendar:
    """A calendar that can hold `events` at a time, however they are spread over `slabs`."""
    shift = min(max(round(math.log2(events / slabs / 4)), 2), 8)
    chunks = (events >> shift) + slabs + 1
    links = np.arange(1, chunks + 1)
    links[-1] = -1
    records = np.empty(chunks << shift, RECORD)
    ends, held = np.zeros((2, slabs), np.int64)
    return Calendar(records, links, ends, held, np.zeros(1, np.int64), shift)


def new_slab(capacity: int) -> Slab:
    """Room for `capacity` events."""
    time, state = np.empty((2, capacity))
    order, bucket = np.empty((2, capacity), np.int32)
    tag, starts = np.empty(capacity, np.int64), np.empty(2 * capacity + 2, np.int32)
    return Slab(time, state, tag, order, bucket, starts)


@inlined
def push(calendar: Calendar, slab: int, time: float, state: float, tag: int) -> None:
    """Add an event to a slab whose turn has not come."""
    place = calendar.ends[np.uint64(slab)]
    if place & ((1 << calendar.shift) - 1) == 0:
        # The chunk freed last is reused first, while it is still in cache.
        chunk = calendar.free[0]
        calendar.free[0] = calendar.links[chunk]
        calendar.links[chunk] = (place >> calendar.shift) - 1
        calendar.chunks[slab] += 1
        place = chunk << calendar.shift
    prefetch(calendar.records, place + 8)  # the processor cannot follow thousands of slabs
    record = calendar.records[np.uint64(place)]
    record["time"], record["state"], record["tag"] = time, state, tag
    calendar.ends[np.uint64(slab)] = place + 1


@inlined
def count(calendar: Calendar, slab: int) -> int:
    """The number of events in a slab."""
    unused = -calendar.ends[slab] & ((1 << calendar.shift) - 1)
    return int((calendar.chunks[slab] << calendar.shift) - unused)


@subroutine
def take(calendar: Calendar, slab: int, due: Slab) -> None:
    """Move a slab's events into `due`, which must have room for `count` of them."""
    end, filled = calendar.ends[slab], 0
    calendar.ends[slab] = calendar.chunks[slab] = 0
    while end > 0:
        chunk = (end - 1) >> calendar.shift
        records = calendar.records[chunk << calendar.shift : end]
        for ahead in range(0, 1 << calendar.shift, 2):
            prefetch(calendar.records, (calendar.links[chunk] << calendar.shift) + ahead)
        time, state, tag, order = (
            due.time[filled:],
            due.state[filled:],
            due.tag[filled:],
            due.order[filled:],
        )
        for number in range(len(records)):
            record = records[number]
            time[number], state[number] = record["time"], record["state"]
            tag[number], order[number] = record["tag"], filled + number
        filled += len(records)
        end = (calendar.links[chunk] + 1) << calendar.shift
        calendar.links[chunk], calendar.free[0] = calendar.free[0], chunk


@inlined
def comes_before(due: Slab, first: int, second: int) -> bool:
    """The order of two events: by time, then by tag."""
    one, other = due.time[np.uint64(first)], due.time[np.uint64(second)]
    return bool(one < other or (one == other and due.tag[first] < due.tag[second]))


@subroutine
def sort(due: Slab, size: int, start: float, width: float) -> None:
    """Put the events' places in `due.order`: a counting sort, finished by insertion."""
    buckets, starts, order = 2 * size, due.starts, due.order
    scale, last = buckets / width, buckets - 1.0
    for bucket in range(buckets + 1):
        starts[bucket] = 0
    for event in range(size):
        due.bucket[event] = np.int32(min(max((due.time[event] - start) * scale, 0.0), last))
    for event in range(size):
        starts[np.uint32(due.bucket[event] + 1)] += 1
    total = 0
    for bucket in range(buckets):
        total += starts[bucket]
        starts[bucket] = total
    for event in range(size):
        own = np.uint32(due.bucket[event])
        order[np.uint32(starts[own])] = event
        starts[own] += 1
    # Most disorder is between two neighbours; swapping those needs no unpredictable branch.
    later = np.uint32(order[0])
    latest = due.time[later]
    for place in range(size - 1):
        arrival = np.uint32(order[place + 1])
        time = due.time[arrival]
        is_early = time < latest
        order[place] = arrival if is_early else later
        later, latest = later if is_early else arrival, max(time, latest)
    order[size - 1] = later
    for place in range(1, size):
        event = order[np.uint64(place)]
        while place > 0 and comes_before(due, event, order[np.uint64(place - 1)]):
            order[place], order[place - 1] = order[place - 1], event
            place -= 1


@rarely_called
def push_late(due: Slab, late: int, event: int) -> None:
    """Queue an event that falls in the slab being handled, behind `late` others.

    They are few, so they wait in `due.bucket` in falling order; the next is at `late` - 1.
    """
    while late > 0 and comes_before(due, due.bucket[late - 1], event):
        due.bucket[late] = due.bucket[late - 1]
        late -= 1
    due.bucket[late] = event


@inlined
def next_event(due: Slab, size: int, taken: int, late: int) -> tuple[np.uint32, int, int]:
    """The place of the next event, and the new counts of those `taken` and those `late`."""
    if late > 0 and (taken == size or comes_before(due, due.bucket[late - 1], due.order[taken])):
        return np.uint32(due.bucket[late - 1]), taken, late - 1
    return np.uint32(due.order[np.uint64(taken)]), taken + 1, late
