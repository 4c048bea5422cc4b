"""The columns of the supply side's tables, from a finished ledger."""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from abm.panic.accounts import mean_supply_weeks, share
from abm.town.layout import AGE, FIRST_SHELF, MARKUP, REVIEW, SUPPLY, Layout
from abm.town.ledger import LOG_PRICE, PLACED, SHIPPED, STORE_SOLD, TownLedger
from abm.town.rules import price_level
from equilibrium.town import Solution
from equilibrium.town.units import wholesale_price
from stockout import InputError
from stockout.arrays import Floats, Integers

Chunks = Iterator[pd.DataFrame]
Columns = dict[str, Any]

STAGES = ("use", "requests", "sales", "orders", "shipments")
_CHUNK_ROWS = 1_000_000


def _owners(layout: Layout) -> Integers:
    owned = np.diff(layout.chain.first_stores)
    return np.repeat(np.arange(len(owned)), owned)


def shelves(layout: Layout, ledger: TownLedger) -> Columns:
    """See `Run.shelves`."""
    weeks, count, _ = ledger.stores.shape
    visits, served, sold, _, received, weighted, _ = ledger.stores.transpose(2, 1, 0)
    edges = np.minimum(np.arange(weeks + 1.0), ledger.horizon)
    steady = mean_supply_weeks(edges + layout.stores[:, [AGE]], layout.constants.delivery_interval)
    shelf = layout.stores[:, [FIRST_SHELF]] + layout.stores[:, [SUPPLY]] * steady
    change = received - sold
    shelf += np.cumsum(change, axis=1) - change + weighted / np.diff(edges)
    return {
        "store": np.repeat(np.arange(count), weeks),
        "week": np.tile(np.arange(1, weeks + 1), count),
        "shelf": shelf.ravel(),
        "visits": visits.ravel().astype(np.int64),
        "availability": share(served, visits).ravel(),
        "sold": sold.ravel(),
    }


def stores(solution: Solution, layout: Layout, ledger: TownLedger) -> Columns:
    """See `Run.stores`. Sales are costed at the mean price that the store's retailer paid."""
    visits, served, sold, revenue, _, _, purchases = ledger.stores.sum(axis=0).T
    owners = _owners(layout)
    shipped = ledger.firms[:, :, SHIPPED].sum(axis=0).reshape(owners[-1] + 1, -1).sum(axis=1)
    cost = share(np.add.reduceat(purchases, layout.chain.first_stores[:-1]), shipped)
    cost = np.nan_to_num(cost, nan=wholesale_price(solution.scenario))
    return {
        "store": np.arange(len(owners)),
        "retailer": owners,
        "price": layout.traits.price * layout.stores[:, MARKUP],
        "visits": visits.astype(np.int64),
        "availability": share(served, visits),
        "sold": sold,
        "revenue": revenue,
        "purchases": purchases,
        "profit": revenue - cost[owners] * sold,
    }


def firms(layout: Layout, ledger: TownLedger) -> Columns:
    """See `Run.firms`."""
    ordered, shipped, rationed, placed, revenue, _ = ledger.firms.sum(axis=0).T
    numbers = np.arange(len(ordered))
    return {
        "firm": numbers,
        "retailer": numbers // max(layout.chain.suppliers, 1),
        "ordered": ordered,
        "shipped": shipped,
        "revenue": revenue,
        "rationing_probability": share(rationed, placed),
    }


def _review_weeks(layout: Layout) -> Floats:
    """The first wave's reviews, where every wave has its own within the run."""
    week, kind, number, wave = layout.timetable
    return week[:-1][(kind == REVIEW) & (wave == 0) & (number >= layout.chain.first_full_review)]


def reviews(
    layout: Layout, ledger: TownLedger, agents: int, flows: tuple[Floats, Floats, Floats]
) -> Columns:
    """See `Run.reviews`. The first looks back past week 0, when every flow was normal."""
    weeks, interval = _review_weeks(layout), layout.chain.interval
    (requests, sales, stockless), normal = flows, layout.constants.supply / agents
    edges = np.append(-interval, ledger.step * np.arange(len(sales) + 1))

    def since_last(by_step: Floats) -> Floats:
        total = np.concatenate(([-normal * interval, 0.0], by_step.cumsum()))
        return (
            np.interp(weeks, edges, total) - np.interp(weeks - interval, edges, total)
        ) / interval

    first = layout.chain.first_full_review - layout.chain.first_review
    ordered, shipped, rationed, placed = ledger.reviews[first : first + len(weeks)].T
    return {
        "week": weeks,
        "use": since_last(ledger.step * (1 - stockless)),
        "requests": since_last(requests),
        "sales": since_last(sales),
        "orders": ordered / (agents * interval),
        "shipments": shipped / (agents * interval),
        "rationing_probability": rationed / placed,
    }


def chain(flows: Columns) -> Columns:
    """See `Run.chain`."""
    stages, missing = np.array([flows[stage] for stage in STAGES]), np.full(len(STAGES), np.nan)
    return {
        "stage": np.array(STAGES, object),
        "mean": stages.mean(axis=1) if stages.size else missing,
        "deviation": stages.std(axis=1, ddof=1) if stages.shape[1] > 1 else missing,
        "peak": stages.max(axis=1) if stages.size else missing,
    }


def chain_results(flows: Columns) -> dict[str, float]:
    """The variance of orders over that of sales, and how much the firms rationed."""
    swings, ordered = float(flows["sales"].var()), float(flows["orders"].sum())
    return {
        "order_amplification": float(flows["orders"].var()) / swings if swings else math.nan,
        "rationing_probability": float(flows["rationing_probability"].mean()),
        "unfilled_share": 1 - float(flows["shipments"].sum()) / ordered if ordered else math.nan,
    }


def _brands(layout: Layout, ledger: TownLedger, weeks: int) -> tuple[Floats, Floats]:
    """By retailer, brand and week: its share of sales, and its nominal price over the mean."""
    industry, retailers = layout.industry, len(layout.chain.firm_sales)
    if len(ledger.reviews) == 0:  # nothing came from firms, so there is one unbranded product
        return np.ones((retailers, 1, weeks)), np.ones((retailers, 1, weeks))
    reviewed, firms = ledger.firms[:, :, PLACED] > 0, np.arange(ledger.firms.shape[1])
    dates = np.where(reviewed, np.arange(len(reviewed))[:, None], reviewed.argmax(axis=0))
    latest = np.maximum.accumulate(dates)[:weeks]  # a firm's last week with a review, or its first
    shipped = ledger.firms[latest, firms, SHIPPED]
    log_prices = np.where(
        reviewed.any(axis=0), ledger.firms[latest, firms, LOG_PRICE], industry.log_reset_price
    )
    shipped, log_prices = (
        values.T.reshape(retailers, -1, weeks) for values in (shipped, log_prices)
    )
    if np.abs(log_prices).max() > 600:
        raise InputError("panel: nominal prices overflow; lower firms.inflation or the horizon")
    shares = share(shipped, shipped.sum(axis=1, keepdims=True))
    relative = np.exp(log_prices - industry.log_reset_price)
    return np.nan_to_num(shares, nan=1 / shares.shape[1]), relative


def scanner_chunks(layout: Layout, ledger: TownLedger) -> Chunks:
    """Whole weeks' sales by store and brand, with stores, products and weeks numbered from 1.

    Shoppers do not tell brands apart, so a week's sales are split like that week's shipments. A
    brand's ticket is the store's price, scaled by the brand's nominal wholesale price.
    """
    weeks, owners, traits = int(ledger.horizon + 1e-9), _owners(layout), layout.traits
    shares, relative = _brands(layout, ledger, weeks)
    path = layout.price_weeks, layout.price_factors
    level = np.array([price_level(traits, *path, week + 0.5) for week in range(weeks)])
    brands = shares.shape[1]
    stride = max(_CHUNK_ROWS // (brands * weeks), 1)
    for first in range(0, len(owners), stride):
        chosen = np.arange(first, min(first + stride, len(owners)))
        owner, (place, brand, week) = owners[chosen], np.indices((len(chosen), brands, weeks))
        prices = layout.stores[chosen, MARKUP, None, None] * level * relative[owner]
        units = ledger.stores[:weeks, chosen, STORE_SOLD].T[:, None] * shares[owner]
        numbers = {
            "store": chosen[place],
            "category": 0 * place,
            "product": owner[place] * brands + brand,
            "week": week,
        }
        columns = {name: (ids + 1).astype(np.int32).ravel() for name, ids in numbers.items()}
        yield pd.DataFrame(columns | {"price": prices.ravel(), "units": units.ravel()})
