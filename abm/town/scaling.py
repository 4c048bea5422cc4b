"""Scale a town's scenario to a population."""

import math
from typing import Any

import numpy as np

from abm.caching import once_per_solution
from abm.panic.rules import PURPOSES, Constants, make_constants
from abm.rule_calls import NO_RULES
from abm.streams import stream_key, uniforms
from abm.town.layout import (
    AGE,
    DELIVERY,
    FIRST_ON_ORDER,
    FIRST_SHELF,
    INSPECTION,
    MARKUP,
    NORMAL_DELIVERY,
    NORMAL_SALES,
    QUOTA,
    REVIEW,
    SUPPLY,
    TARGET,
    Chain,
    Layout,
    ShopperTraits,
    Timetable,
)
from equilibrium.town import Scare, Solution, units
from stockout.arrays import Floats, Integers

_NO_SCARE = Scare(share=0.0, units=0.0)


def make_layout(solution: Solution, agents: int, seed: int, replication: int) -> Layout:
    """One replication's town."""
    layout, step = _unseeded(solution, agents), solution.scenario.numerics.step

    def keys(*purposes: str) -> dict[str, Any]:
        return {f"{purpose}_key": stream_key(seed, replication, purpose) for purpose in purposes}

    numbers, fixed = np.arange(round(layout.constants.horizon / step)), layout.timetable
    luck = uniforms(stream_key(seed, replication, "inspection"), len(numbers), 0)
    inspections: Any = step * numbers + step * luck, 0 * numbers + INSPECTION, numbers, 0 * numbers
    columns: Any = map(np.concatenate, zip(fixed, inspections, strict=True))
    week, kind, number, wave = columns
    order = np.argsort(week, kind="stable")
    order = order[week[order] < layout.constants.horizon - 1e-9]
    return layout._replace(
        constants=layout.constants._replace(**keys(*PURPOSES)),
        traits=layout.traits._replace(**keys("store", "compare", "rival", "scare")),
        chain=layout.chain._replace(**keys("reset", "demand")),
        timetable=Timetable(
            np.append(week[order], np.inf), kind[order], number[order], wave[order]
        ),
        stores=layout.stores.copy(),
    )


@once_per_solution
def _unseeded(solution: Solution, agents: int) -> Layout:
    """Stores start as in normal times, with normal orders on their way."""
    scenario, path, horizon = solution.scenario, solution.scenario.prices, float(solution.edges[-1])
    shoppers, tax, scare = scenario.shoppers, scenario.tax, scenario.scare or _NO_SCARE
    constants = make_constants(scenario, solution.normal, horizon, agents, [0] * len(PURPOSES))
    traits = ShopperTraits(
        shoppers.habitual, shoppers.alarmed, shoppers.alarm_units, shoppers.alarm_weeks,
        shoppers.compare, solution.mean_price,
        *((tax.rate, tax.start, tax.end) if tax else (0.0,) * 3),
        scare.share, scare.start, scare.spread, scare.units, scare.weeks, solution.storage,
    )  # fmt: skip
    retailers, interval, waves = (
        scenario.retailer_count,
        solution.review_interval,
        scenario.store.waves,
    )
    first_stores = np.arange(retailers + 1) * scenario.store.count // retailers
    ages = (
        (interval if scenario.has_firms else constants.delivery_interval) * np.arange(waves) / waves
    )
    first_reviews = (
        np.ceil((scenario.retailers.lead_time + ages) / interval - 1e-9).clip(1).astype(int)
    )
    stores = _stores(solution, constants, agents, np.diff(first_stores), ages, first_reviews)
    sales = np.add.reduceat(stores[:, NORMAL_DELIVERY], first_stores[:-1]) / interval
    timetable = _timetable(solution, horizon, ages, first_reviews)
    first, full = int(first_reviews[0]), int(first_reviews[-1])
    last = int(timetable.number[timetable.kind == REVIEW].max(initial=first - 1))
    suppliers = scenario.firms.count if scenario.has_firms else 0
    chain = Chain(
        interval, suppliers, waves, first, full, last + 1 - first, full + 2,
        first_stores, sales / scenario.firms.count,
    )  # fmt: skip
    weeks, factors = (path.weeks, path.factors) if path else ((math.inf,) * 2, (1.0, 1.0))
    prices = np.array(weeks, float), np.array(factors, float)
    return Layout(constants, traits, solution.industry, chain, timetable, stores, *prices, NO_RULES)


def _stores(
    solution: Solution,
    constants: Constants,
    agents: int,
    owned: Integers,
    ages: Floats,
    first_reviews: Integers,
) -> Floats:
    scenario, retailers = solution.scenario, solution.scenario.retailers
    prices, shares = units.posted_prices(scenario, owned.astype(float))
    limiting = np.arange(len(owned)) < math.floor(retailers.quota_share * len(owned) + 0.5)
    stores, share = np.zeros((owned.sum(), NORMAL_SALES + 1)), np.repeat(shares, owned)
    wave = np.arange(len(stores)) % len(ages)
    sold = np.minimum(constants.supply * ages[wave], max(constants.first_shelf, 0.0))
    stores[:, AGE], stores[:, FIRST_SHELF] = ages[wave], share * (constants.first_shelf - sold)
    stores[:, MARKUP] = np.repeat(prices / solution.mean_price, owned)
    stores[:, QUOTA] = np.repeat(np.where(limiting, retailers.quota or np.inf, np.inf), owned)
    stores[:, NORMAL_SALES] = share * constants.supply
    if not scenario.has_firms:
        stores[:, SUPPLY] = stores[:, NORMAL_SALES]
        return stores
    # Firms leave a share of orders unfilled even in normal times, and retailers allow for it.
    unfilled, interval = solution.industry.unfilled_share, solution.review_interval
    cover = retailers.lead_time + interval * unfilled / (1 - unfilled)
    stores[:, TARGET] = share * (agents * scenario.shelf_target + constants.supply * cover)
    stores[:, NORMAL_DELIVERY] = stores[:, NORMAL_SALES] * interval
    stores[:, FIRST_ON_ORDER] = (first_reviews[wave] - 1) * stores[:, NORMAL_DELIVERY]
    return stores


def _timetable(
    solution: Solution, horizon: float, ages: Floats, first_reviews: Integers
) -> Timetable:
    """The reviews and then the deliveries, so that a stable sort puts a review first in a tie."""
    interval, lead = solution.review_interval, solution.scenario.retailers.lead_time
    count = int((horizon + lead) // interval) + 2 if solution.scenario.has_firms else 0
    kind, number, wave = np.indices((2, count, len(ages)), np.int64).reshape(3, -1)
    number += 1
    week = np.maximum(number * interval - ages[wave] - lead * (kind == REVIEW), 0)
    kept = (week < horizon - 1e-9) & ((kind == DELIVERY) | (number >= first_reviews[wave]))
    return Timetable(week[kept], kind[kept], number[kept], wave[kept])
