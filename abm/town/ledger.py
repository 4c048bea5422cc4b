"""What a town records as it goes: the panic model's ledger for each kind of shopper, and more."""

import math
from typing import NamedTuple

import numpy as np

from abm.panic.ledger import (
    EVENT,
    EVENTS,
    ORDERED,
    SERVED_VISITS,
    SOLD,
    SOLD_WEEKS,
    VISITS,
    Ledger,
    count_runout,
    ledger_shapes,
)
from abm.panic.rules import ALL_OR_NOTHING, GRAIN, WHOLE_ORDER, step_at
from abm.town.layout import Layout
from abm.town.rules import KINDS
from stockout.arrays import Floats, Integers
from stockout.subroutine import inlined, rarely_called

EVENT_COLUMNS = ("week", "kind", "agent", "store", "stock", "order", "received", "price", "tax")
EVENT_KINDS = ("served", "refused", "replaced", "reset", "shipment", "order", "delivery")
SERVED, REFUSED, REPLACED, RESET, SHIPMENT, ORDER, DELIVERED = range(7)

# Columns of `TownLedger.stores`. `CHANGE_WEEKS` weighs each change of the shelf by the week's rest.
STORE_VISITS, STORE_SERVED, STORE_SOLD, REVENUE, STORE_RECEIVED, CHANGE_WEEKS, PURCHASES = range(7)
# Columns of `TownLedger.firms`; `TownLedger.reviews` has the first four.
FIRM_ORDERED, SHIPPED, RATIONED, PLACED, SALES_VALUE, LOG_PRICE = range(6)

OFFER_SIZES = 40
CAPPED, LUMPY = range(2)
"""An offer is the most that a visitor could get: any order cut to it, or none that exceeds it."""


class TownLedger(NamedTuple):
    """Sums by time step, week or review. The first three are the panic model's, by kind."""

    flows: Floats
    runouts: Integers
    totals: Floats
    spending: Floats  # (kind, step): paid to stores, and in tax
    offers: Floats  # (step, capped or lumpy, size): visits, shared between neighbouring sizes
    arrivals: Floats  # by step: units delivered, and those weighted by the step's rest
    stores: Floats  # (week, store, column)
    firms: Floats  # (week, firm, column)
    reviews: Floats  # (review, column)
    members: Integers  # by kind, and then the number of events
    events: Floats  # filled while there is room
    step: float
    bin_steps: int
    horizon: float
    largest_offer: float  # size n is this times (n / OFFER_SIZES)**2; the last has no limit


def week_count(horizon: float) -> int:
    """Calendar weeks in a run; the last may be cut short."""
    return math.ceil(horizon - 1e-9)


def empty_town_ledger(
    layout: Layout, step: float, most_stock: float, top: float, events: int
) -> TownLedger:
    """An empty ledger, for households that hold at most `most_stock` and order at most `top`."""
    horizon, chain, kinds = layout.constants.horizon, layout.chain, len(KINDS)
    steps, weeks = round(horizon / step), week_count(horizon)
    bin_steps, flows, runouts = ledger_shapes(step, steps, most_stock)
    return TownLedger(
        np.zeros((kinds, *flows)),
        np.zeros((kinds, *runouts), np.int64),
        np.zeros((kinds, EVENTS + 1)),
        np.zeros((kinds, steps, 2)),
        np.zeros((steps, 2, OFFER_SIZES + 1)),
        np.zeros((steps, 2)),
        np.zeros((weeks, len(layout.stores), PURCHASES + 1)),
        np.zeros((weeks, len(chain.firm_sales) * chain.suppliers, LOG_PRICE + 1)),
        np.zeros((chain.review_count, PLACED + 1)),
        np.zeros(kinds + 1, np.int64),
        np.empty((events, len(EVENT_COLUMNS))),
        step, bin_steps, horizon, top,
    )  # fmt: skip


def household_ledger(ledger: TownLedger, kind: int | None) -> Ledger:
    """One kind's ledger, as views, in the panic model's form; for None, the sum of all kinds."""
    flows, runouts, totals = (
        sums.sum(axis=0) if kind is None else sums[kind] for sums in ledger[:3]
    )
    no_events = np.empty(0, EVENT)
    return Ledger(ledger.step, 1 / ledger.step, ledger.bin_steps, flows, runouts, totals, no_events)


@rarely_called
def log_event(events: Floats, members: Integers, values: tuple[float, ...]) -> None:
    """Count an event, and keep its `EVENT_COLUMNS` if there is room."""
    number = members[-1]
    members[-1] += 1
    if number < len(events):
        for column in range(len(values)):
            events[number, column] = values[column]


@inlined
def record_visit(
    ledger: TownLedger,
    kind: int,
    store: int,
    week: float,
    runout: float,
    trade: tuple[bool, float, float, float, float],
) -> float:
    """Record a `trade`: served, order, received, price and tax. Return the new run-out week."""
    is_served, order, received, price, tax = trade
    frequency = 1.0 / ledger.step
    step = step_at(frequency, ledger.flows.shape[1], week)
    calendar_week = step_at(1.0, len(ledger.stores), week)
    own, now = np.uint64(kind), np.uint64(step)  # unsigned indices need no test for negative ones
    flows, shop = ledger.flows[own, now], ledger.stores[np.uint64(calendar_week), np.uint64(store)]
    flows[VISITS] += 1.0
    flows[ORDERED] += order
    shop[STORE_VISITS] += 1.0
    if not is_served:
        return runout
    flows[SERVED_VISITS] += 1.0
    flows[SOLD] += received
    flows[SOLD_WEEKS] += received * ((step + 1) * ledger.step - week)
    ledger.spending[own, now, 0] += received * price
    ledger.spending[own, now, 1] += received * tax
    shop[STORE_SERVED] += 1.0
    shop[STORE_SOLD] += received
    shop[REVENUE] += received * price
    shop[CHANGE_WEEKS] -= received * (min(calendar_week + 1.0, ledger.horizon) - week)
    counts = ledger.runouts[own, np.uint32(step) // np.uint32(ledger.bin_steps) + np.uint32(1)]
    count_runout(counts, frequency, runout, -1)
    runout = max(runout, week) + received
    count_runout(counts, frequency, runout, 1)
    return runout


@inlined
def record_offer(ledger: TownLedger, week: float, rule: int, shelf: float, quota: float) -> None:
    """Record what a visitor to a store could have had, whatever it ordered."""
    offers = ledger.offers[np.uint64(step_at(1.0 / ledger.step, len(ledger.offers), week))]
    size = min(quota, math.inf if rule == WHOLE_ORDER else shelf)
    if shelf < GRAIN:
        offers[CAPPED, 0] += 1.0
    elif size >= ledger.largest_offer:
        offers[CAPPED, OFFER_SIZES] += 1.0
    else:
        form = LUMPY if rule == ALL_OR_NOTHING and shelf < quota else CAPPED
        square = size / ledger.largest_offer * (OFFER_SIZES * OFFER_SIZES)
        below = min(int(math.sqrt(square)), OFFER_SIZES - 1)
        above = (square - below * below) / (2 * below + 1)  # keeps the mean size
        offers[form, below] += 1.0 - above
        offers[form, below + 1] += above


@inlined
def record_shipment(
    ledger: TownLedger,
    week: float,
    review: int,
    firm: int,
    trade: tuple[float, float, float, float],
) -> None:
    """Record a firm's `trade`: ordered, shipped, its price in money, and ln of its nominal one."""
    ordered, shipped, price, log_nominal = trade
    own = ledger.firms[step_at(1.0, len(ledger.firms), week), firm]
    for sums in (own, ledger.reviews[review]):
        sums[FIRM_ORDERED] += ordered
        sums[SHIPPED] += shipped
        sums[PLACED] += 1.0
        sums[RATIONED] += 1.0 if shipped < ordered else 0.0
    own[SALES_VALUE] += shipped * price
    own[LOG_PRICE] = log_nominal
    row = (week, float(SHIPMENT), float(firm), -1.0, math.nan, ordered, shipped, price, 0.0)
    log_event(ledger.events, ledger.members, row)


@inlined
def record_order(
    ledger: TownLedger,
    week: float,
    retailer: int,
    store: int,
    trade: tuple[float, float, float, float],
) -> None:
    """Record a store's part in a review: its shelf, order, what was shipped, and the mean price."""
    shelf, order, shipped, price = trade
    ledger.stores[step_at(1.0, len(ledger.stores), week), store, PURCHASES] += shipped * price
    row = (week, float(ORDER), float(retailer), float(store), shelf, order, shipped, price, 0.0)
    log_event(ledger.events, ledger.members, row)


@inlined
def record_delivery(
    ledger: TownLedger, week: float, retailer: int, store: int, shelf: float, units: float
) -> None:
    """Record goods arriving at a store that holds `shelf`."""
    step = step_at(1.0 / ledger.step, len(ledger.arrivals), week)
    ledger.arrivals[step, 0] += units
    ledger.arrivals[step, 1] += units * ((step + 1) * ledger.step - week)
    calendar_week = step_at(1.0, len(ledger.stores), week)
    shop = ledger.stores[calendar_week, store]
    shop[STORE_RECEIVED] += units
    shop[CHANGE_WEEKS] += units * (min(calendar_week + 1.0, ledger.horizon) - week)
    row = (week, float(DELIVERED), float(retailer), float(store), shelf, 0.0, units, 0.0, 0.0)
    log_event(ledger.events, ledger.members, row)


@inlined
def record_reset(ledger: TownLedger, week: float, firm: int, price: float) -> None:
    """Record a new wholesale price."""
    row = (week, float(RESET), float(firm), -1.0, math.nan, 0.0, 0.0, price, 0.0)
    log_event(ledger.events, ledger.members, row)
