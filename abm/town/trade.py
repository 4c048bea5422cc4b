"""Tables of the supply side, from a finished ledger."""

import math
from collections.abc import Iterator

import numpy as np
import pandas as pd

from abm.panic.ledger import ORDERED, SOLD
from abm.panic.run import mean_supply_weeks
from abm.town.layout import FIRST_SHELF, MARKUP, REVIEW, SUPPLY, Layout
from abm.town.ledger import LOG_PRICE, SHIPPED, STORE_SOLD, TownLedger
from abm.town.rules import price_level
from equilibrium.town.solution import Solution
from equilibrium.town.units import wholesale_price
from stockout import InputError
from stockout.arrays import Floats, Integers

Chunks = Iterator[pd.DataFrame]

STAGES = ("use", "requests", "sales", "orders", "shipments")
_CHUNK_ROWS = 1_000_000


def share(part: Floats, whole: Floats) -> Floats:
    """A ratio that is missing where there is nothing to divide."""
    return part / np.where(whole > 0, whole, np.nan)


def _owners(layout: Layout) -> Integers:
    owned = np.diff(layout.chain.first_stores)
    return np.repeat(np.arange(len(owned)), owned)


def shelves(layout: Layout, ledger: TownLedger) -> pd.DataFrame:
    """See `Run.shelves`."""
    weeks, count, _ = ledger.stores.shape
    visits, served, sold, _, received, weighted, _ = ledger.stores.transpose(2, 1, 0)
    edges = np.minimum(np.arange(weeks + 1.0), ledger.horizon)
    steady = mean_supply_weeks(edges, layout.constants.delivery_interval)
    shelf = layout.stores[:, [FIRST_SHELF]] + layout.stores[:, [SUPPLY]] * steady
    change = received - sold
    shelf += np.cumsum(change, axis=1) - change + weighted / np.diff(edges)
    return pd.DataFrame(
        {
            "store": np.repeat(np.arange(count), weeks),
            "week": np.tile(np.arange(1, weeks + 1), count),
            "shelf": shelf.ravel(),
            "visits": visits.ravel().astype(np.int64),
            "availability": share(served, visits).ravel(),
            "sold": sold.ravel(),
        }
    )


def stores(solution: Solution, layout: Layout, ledger: TownLedger) -> pd.DataFrame:
    """See `Run.stores`. Sales are costed at the mean price that the store's retailer paid."""
    visits, served, sold, revenue, _, _, purchases = ledger.stores.sum(axis=0).T
    owners = _owners(layout)
    shipped = ledger.firms[:, :, SHIPPED].sum(axis=0).reshape(owners[-1] + 1, -1).sum(axis=1)
    cost = share(np.add.reduceat(purchases, layout.chain.first_stores[:-1]), shipped)
    cost = np.nan_to_num(cost, nan=wholesale_price(solution.scenario))
    return pd.DataFrame(
        {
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
    )


def firms(layout: Layout, ledger: TownLedger) -> pd.DataFrame:
    """See `Run.firms`."""
    ordered, shipped, rationed, revenue, _ = ledger.firms.sum(axis=0).T
    numbers = np.arange(len(ordered))
    return pd.DataFrame(
        {
            "firm": numbers,
            "retailer": numbers // max(layout.chain.suppliers, 1),
            "ordered": ordered,
            "shipped": shipped,
            "revenue": revenue,
            "rationing_probability": rationed / (len(ledger.reviews) or math.nan),
        }
    )


def _review_weeks(layout: Layout) -> Floats:
    return layout.timetable.week[:-1][layout.timetable.kind == REVIEW]


def reviews(layout: Layout, ledger: TownLedger, agents: int, stockless: Floats) -> pd.DataFrame:
    """See `Run.reviews`. The first looks back past week 0, when every flow was normal."""
    weeks, interval = _review_weeks(layout), layout.chain.interval
    flows, normal = ledger.flows.sum(axis=0) / agents, layout.constants.supply / agents
    edges = np.r_[-interval, ledger.step * np.arange(len(flows) + 1)]

    def since_last(by_step: Floats) -> Floats:
        total = np.r_[-normal * interval, 0.0, np.cumsum(by_step)]
        return (
            np.interp(weeks, edges, total) - np.interp(weeks - interval, edges, total)
        ) / interval

    ordered, shipped, rationed = ledger.reviews.T
    return pd.DataFrame(
        {
            "week": weeks,
            "use": since_last(ledger.step * (1 - stockless)),
            "requests": since_last(flows[:, ORDERED]),
            "sales": since_last(flows[:, SOLD]),
            "orders": ordered / (agents * interval),
            "shipments": shipped / (agents * interval),
            "rationing_probability": rationed / max(ledger.firms.shape[1], 1),
        }
    )


def chain(flows: pd.DataFrame) -> pd.DataFrame:
    """See `Run.chain`."""
    stages = flows[list(STAGES)]
    table = pd.DataFrame({"mean": stages.mean(), "deviation": stages.std(), "peak": stages.max()})
    return table.reset_index(names="stage")


def chain_results(flows: pd.DataFrame, stages: pd.DataFrame) -> dict[str, float]:
    """The variance of orders over that of sales, and how much the firms rationed."""
    mean, deviation = (stages.set_index("stage")[name] for name in ("mean", "deviation"))
    return {
        "order_amplification": float(share(deviation["orders"], deviation["sales"])) ** 2,
        "rationing_probability": float(flows["rationing_probability"].mean()),
        "unfilled_share": 1 - float(share(mean["shipments"], mean["orders"])),
    }


def _brands(layout: Layout, ledger: TownLedger, weeks: int) -> tuple[Floats, Floats]:
    """By retailer, brand and week: its share of sales, and its nominal price over the mean."""
    industry, retailers = layout.industry, len(layout.chain.firm_sales)
    if len(ledger.reviews) == 0:  # nothing came from firms, so there is one unbranded product
        return np.ones((retailers, 1, weeks)), np.ones((retailers, 1, weeks))
    reviewed = np.unique(_review_weeks(layout).astype(int))
    latest = reviewed[np.maximum(np.searchsorted(reviewed, np.arange(weeks), "right") - 1, 0)]
    shipped, log_prices = (
        ledger.firms[latest, :, column].T.reshape(retailers, -1, weeks)
        for column in (SHIPPED, LOG_PRICE)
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
