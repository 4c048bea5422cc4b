"""A scenario scaled to a population: the numbers and timetables that both engines start from."""

import math
from typing import NamedTuple

import numpy as np

from abm.panic.rules import STORE_RULES, Constants, make_constants
from abm.streams import stream_key, uniforms
from equilibrium.town import units
from equilibrium.town.solution import Solution
from stockout.arrays import Floats, Integers

# Columns of `Layout.stores`. `TARGET` counts the shelf and what is on its way.
FIRST_SHELF, SUPPLY, MARKUP, QUOTA, TARGET, NORMAL_DELIVERY = range(6)
REVIEW, DELIVERY, INSPECTION = range(3)


class ShopperTraits(NamedTuple):
    """What the town adds to the panic model's shoppers and prices."""

    habitual: float
    alarmed: float
    alarm_units: float
    alarm_weeks: float
    compare: float
    price: float
    tax_rate: float
    tax_start: float
    tax_end: float
    store_key: int
    compare_key: int
    rival_key: int


class Chain(NamedTuple):
    """The supply chain. Retailer r has firms r * `suppliers` and up, and a run of stores."""

    interval: float
    suppliers: int
    first_review: int  # deliveries before this number were ordered before week 0
    in_transit: int  # more than the deliveries that can be on their way to a store
    reset_key: int
    demand_key: int
    first_stores: Integers  # by retailer, and one past the last store
    firm_sales: Floats  # by retailer: what each of its firms sells a week in normal times


class Timetable(NamedTuple):
    """The events whose dates are known, in order, with an infinite week at the end.

    Delivery n is due at n intervals, and review n orders it. An inspection is a look at the
    shelves that buys nothing: it tells what a shopper would find in a step when nobody goes.
    """

    week: Floats
    kind: Integers
    number: Integers


class Layout(NamedTuple):
    """One replication's town."""

    constants: Constants
    traits: ShopperTraits
    industry: units.Industry
    chain: Chain
    timetable: Timetable
    stores: Floats
    price_weeks: Floats
    price_factors: Floats


def make_layout(solution: Solution, agents: int, seed: int, replication: int) -> Layout:
    """Stores start as just after a delivery in normal times, with normal orders on their way."""
    scenario, path = solution.scenario, solution.scenario.prices
    shoppers, tax = scenario.shoppers, scenario.tax
    constants = make_constants(solution.panic, agents, seed, replication)._replace(
        store_rule=STORE_RULES.index(scenario.store.rule),
        delivery_interval=scenario.store.delivery_interval,
    )

    def keys(*purposes: str) -> list[int]:
        return [stream_key(seed, replication, purpose) for purpose in purposes]

    retailers, interval = scenario.retailer_count, solution.review_interval
    first_stores = np.arange(retailers + 1) * scenario.store.count // retailers
    stores = _stores(solution, constants, agents, np.diff(first_stores))
    sales = np.add.reduceat(stores[:, NORMAL_DELIVERY], first_stores[:-1]) / interval
    first_review = max(math.ceil(scenario.retailers.lead_time / interval - 1e-9), 1)
    traits = ShopperTraits(
        shoppers.habitual, shoppers.alarmed, shoppers.alarm_units, shoppers.alarm_weeks,
        shoppers.compare, solution.mean_price,
        *((tax.rate, tax.start, tax.end) if tax else (0.0, 0.0, 0.0)),
        *keys("store", "compare", "rival"),
    )  # fmt: skip
    suppliers = scenario.firms.count if scenario.has_firms else 0
    reset_key, demand_key, inspection_key = keys("reset", "demand", "inspection")
    chain = Chain(
        interval, suppliers, first_review, first_review + 2, reset_key, demand_key,
        first_stores, sales / scenario.firms.count,
    )  # fmt: skip
    timetable = _timetable(solution, chain, inspection_key)
    weeks, factors = (path.weeks, path.factors) if path else ((math.inf,) * 2, (1.0, 1.0))
    prices = np.array(weeks, float), np.array(factors, float)
    return Layout(constants, traits, solution.industry, chain, timetable, stores, *prices)


def _stores(solution: Solution, constants: Constants, agents: int, owned: Integers) -> Floats:
    scenario, retailers = solution.scenario, solution.scenario.retailers
    prices, shares = units.posted_prices(scenario, owned.astype(float))
    limiting = np.arange(len(owned)) < math.floor(retailers.quota_share * len(owned) + 0.5)
    stores, share = np.zeros((owned.sum(), NORMAL_DELIVERY + 1)), np.repeat(shares, owned)
    stores[:, FIRST_SHELF] = share * constants.first_shelf
    stores[:, MARKUP] = np.repeat(prices / solution.mean_price, owned)
    stores[:, QUOTA] = np.repeat(np.where(limiting, retailers.quota or np.inf, np.inf), owned)
    if not scenario.has_firms:
        stores[:, SUPPLY] = share * constants.supply
        return stores
    # Firms leave a share of orders unfilled even in normal times, and retailers allow for it.
    unfilled, interval = solution.industry.unfilled_share, solution.review_interval
    cover = retailers.lead_time + interval * unfilled / (1 - unfilled)
    stores[:, TARGET] = share * (agents * scenario.shelf_target + constants.supply * cover)
    stores[:, NORMAL_DELIVERY] = share * constants.supply * interval
    return stores


def _timetable(solution: Solution, chain: Chain, key: int) -> Timetable:
    edges, lead = solution.panic.edges, solution.scenario.retailers.lead_time
    steps = len(edges) - 1
    numbers = np.arange(1, (edges[-1] + lead) // chain.interval + 2 if chain.suppliers else 0)
    reviews = numbers[chain.first_review - 1 :]
    parts = {
        REVIEW: (np.maximum(reviews * chain.interval - lead, 0), reviews),
        DELIVERY: (numbers * chain.interval, numbers),
        INSPECTION: (edges[:-1] + edges[1] * uniforms(key, steps, 0), np.arange(steps)),
    }
    week, number = (np.concatenate(column) for column in zip(*parts.values(), strict=True))
    kind = np.repeat(list(parts), [len(dates) for dates, _ in parts.values()])
    order = np.lexsort((kind, week))
    order = order[week[order] < edges[-1] - 1e-9]
    return Timetable(np.append(week[order], np.inf), kind[order], number[order].astype(np.int64))
