"""What a run records as it goes. Both engines keep the same ledger, and never scan the shoppers."""

import math
import warnings
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from abm.panic.rules import step_at
from stockout.arrays import Floats, Integers
from stockout.errors import StockoutWarning
from stockout.subroutine import inlined, rarely_called, subroutine

BIN_WEEKS = 0.25
_MAX_BINS = 400
HOARDING_ROOM = 8
"""Under users' rules and subclasses, the ledger tells apart this many times the usual stocks."""

EVENT = np.dtype(
    [
        ("week", "f8"),
        ("shopper", "i8"),
        ("kind", "i8"),
        ("stock", "f8"),
        ("order", "f8"),
        ("received", "f8"),
    ]
)
KINDS = ("served", "refused", "replaced")
SERVED, REFUSED, REPLACED = range(3)

# Columns of `Ledger.flows`. The "weeks" ones are weighted by the time left in the step.
VISITS, SERVED_VISITS, ORDERED, SOLD, SOLD_WEEKS, TURNOVER, TURNOVER_WEEKS = range(7)
RAN_OUT, RAN_OUT_WEEKS = range(7, 9)
FIRST_STOCK, LAST_STOCK, EVENTS = range(3)


class Ledger(NamedTuple):
    """Changes by time step, from which every series follows by cumulative sums."""

    step: float
    frequency: float
    bin_steps: int  # steps between snapshots of the distribution
    flows: Floats  # (step, column)
    runouts: Integers  # (snapshot, run-out step): changes in the count since the last snapshot
    totals: Floats  # households' first and last stock, and the number of events
    events: NDArray[np.void]  # filled while there is room


def steps_per_bin(step: float, steps: int) -> int:
    """The steps in each bin of the recorded series: a quarter week, unless the run is long."""
    return max(round(BIN_WEEKS / step), math.ceil(steps / _MAX_BINS), 1)


def ledger_shapes(
    step: float, steps: int, most_stock: float
) -> tuple[int, tuple[int, int], tuple[int, int]]:
    """The steps in a bin, and the shapes of `flows` and `runouts`."""
    bin_steps = steps_per_bin(step, steps)
    snapshots, dates = math.ceil(steps / bin_steps) + 1, steps + math.ceil(most_stock / step) + 2
    return bin_steps, (steps, RAN_OUT_WEEKS + 1), (snapshots, dates)


def empty_ledger(step: float, steps: int, most_stock: float, events: int = 0) -> Ledger:
    """An empty ledger for households that never hold more than `most_stock`."""
    bin_steps, flows, runouts = ledger_shapes(step, steps, most_stock)
    sums = np.zeros(flows), np.zeros(runouts, np.int64), np.zeros(EVENTS + 1)
    return Ledger(step, 1 / step, bin_steps, *sums, np.empty(events, EVENT))


def warn_of_hoards(runouts: Integers, step: float, steps: int) -> None:
    """Say so if users' agents end with more than the ledger can tell apart."""
    if hoarders := int(runouts[..., -1].sum()):
        warnings.warn(
            f"{hoarders:,} shoppers end with about {step * (runouts.shape[-1] - steps):.3g} units "
            "or more, and are valued as if they had no more than that, so consumer surplus is "
            "wrong; limit their orders",
            StockoutWarning,
            stacklevel=3,
        )


@inlined
def count_runout(counts: Integers, frequency: float, runout: float, change: int) -> None:
    """Add to one snapshot's count of shoppers by the step in which they run out."""
    counts[np.uint64(min(math.ceil(runout * frequency), len(counts) - 1))] += change


@rarely_called
def record_stockless(flows: Floats, step: float, start: float, end: float) -> None:
    """Record a spell without the good."""
    for week, change in ((start, 1.0), (end, -1.0)):
        number = step_at(1 / step, len(flows), week)
        flows[number, RAN_OUT] += change
        flows[number, RAN_OUT_WEEKS] += change * ((number + 1) * step - week)


@subroutine
def record_turnover(
    flows: Floats,
    runouts: Integers,
    step: float,
    bin_steps: int,
    week: float,
    runout: float,
    entrant_stock: float,
) -> None:
    """Record a household leaving with its stock, and another arriving with its own."""
    number = step_at(1 / step, len(flows), week)
    change = entrant_stock - max(runout - week, 0.0)
    flows[number, TURNOVER] += change
    flows[number, TURNOVER_WEEKS] += change * ((number + 1) * step - week)
    count_runout(runouts[number // bin_steps + 1], 1 / step, runout, -1)
    count_runout(runouts[number // bin_steps + 1], 1 / step, week + entrant_stock, 1)


@rarely_called
def log_event(
    events: NDArray[np.void],
    totals: Floats,
    week: float,
    shopper: int,
    kind: int,
    stock: float,
    order: float,
    received: float,
) -> None:
    """Count an event, and keep it if there is room."""
    number = int(totals[EVENTS])
    totals[EVENTS] += 1
    if number < len(events):
        event = events[number]
        event["week"], event["shopper"], event["kind"] = week, shopper, kind
        event["stock"], event["order"], event["received"] = stock, order, received
