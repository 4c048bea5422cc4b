"""One year of one cohort: earn, plan, and make each purchase at an actual shop."""

import math
from typing import NamedTuple

import numpy as np

from abm.streams import normal, uniform
from equilibrium.shopping.choice import Menu, locate, read
from equilibrium.shopping.policy import plan_spending
from stockout.arrays import Floats
from stockout.jit import jit

# Rows of the array that holds all households, one to a column. The first two are carried from
# year to year; the others record the latest year. Prices are before tax and spending is after.
FIELDS = (
    "state", "assets", "wealth", "income", "spending", "consumption", "price", "search", "effort",
    "compared", "permanent_shock", "transitory_shock",
)  # fmt: skip
STATE, ASSETS, WEALTH, INCOME, SPENDING, CONSUMPTION, PRICE, SEARCH, EFFORT = range(9)
COMPARED, PERMANENT_SHOCK, TRANSITORY_SHOCK = range(9, 12)

LEAST_CASH = 0.1
"""The share of its income that a household can plan on, however large its overdraft."""


class CohortInputs(NamedTuple):
    """What a cohort takes as given in one year."""

    median_income: float
    permanent_deviation: float
    transitory_deviation: float
    is_last_working_year: bool
    gross_interest: float
    gross_tax: float
    captive_price: float
    search_benefit: float
    purchases: int


class StreamKeys(NamedTuple):
    """The streams of draws."""

    permanent: int
    transitory: int
    purchase: int


@jit(inline=True, allocates=False)
def draw_quotes(shops: int, search: float, chance: float) -> tuple[int, int, bool]:
    """The two shops that quote, the same twice if the buyer does not compare, and whether it does.

    Shops are drawn with replacement, which makes expected profits equal for any number of them.
    One draw's 52 bits serve for both shops and for the coin.
    """
    chance *= shops
    first = int(chance)
    chance = (chance - first) * shops
    second = int(chance)
    compares = chance - second < search
    return first, second if compares else first, compares


@jit(allocates=False)
def earn_and_plan(
    households: Floats,
    start: int,
    stop: int,
    year: int,
    keys: StreamKeys,
    inputs: CohortInputs,
    rule: Floats,
    assets: Floats,
    states: Floats,
    menu: Menu,
) -> None:
    """Draw incomes, then choose quantity and search as the continuum's households would."""
    top = menu.spending[-1]
    for agent in range(start, stop):
        own, lasting, passing = households[:, agent], 0.0, 0.0
        if inputs.permanent_deviation > 0:
            lasting = inputs.permanent_deviation * normal(keys.permanent, agent, year)
        if inputs.transitory_deviation > 0:
            passing = inputs.transitory_deviation * normal(keys.transitory, agent, year)
        income = inputs.median_income * math.exp(own[STATE] + lasting + passing)
        own[STATE] += lasting + passing * inputs.is_last_working_year
        cash = max(inputs.gross_interest * own[ASSETS] + income, LEAST_CASH * income)
        planned = min(plan_spending(rule, assets, states, own[STATE], cash), top)
        node, weight = locate(planned, top, len(menu.spending))
        search = read(menu.search, node, weight)
        expected_price = inputs.captive_price - search * inputs.search_benefit
        own[CONSUMPTION] = planned / (inputs.gross_tax * expected_price)
        own[SEARCH], own[EFFORT] = search, read(menu.effort, node, weight)
        own[INCOME], own[PERMANENT_SHOCK], own[TRANSITORY_SHOCK] = income, lasting, passing


@jit
def shop(
    households: Floats,
    start: int,
    stop: int,
    year: int,
    key: int,
    inputs: CohortInputs,
    prices: Floats,
    sold: Floats,
) -> None:
    """Buy the planned quantity in equal lots, and settle the bill against assets.

    `prices` and `sold` have a row for each purchase of the year, or one row for all.
    """
    count, shops = inputs.purchases, prices.shape[1]
    stride = shops if len(prices) > 1 else 0
    quotes, sales = prices.ravel(), sold.ravel()
    firsts, seconds = np.empty(count, np.uint32), np.empty(count, np.uint32)
    for agent in range(start, stop):
        own, total, compared = households[:, agent], 0.0, 0
        lot, search = own[CONSUMPTION] / count, own[SEARCH]
        for purchase in range(count):  # apart from the sales below, so that it vectorises
            chance = uniform(key, agent, year * count + purchase)
            first, second, compares = draw_quotes(shops, search, chance)
            firsts[purchase], seconds[purchase] = first, second
            compared += compares
        for purchase in range(count):
            one = np.uint64(purchase * stride + firsts[purchase])
            other = np.uint64(purchase * stride + seconds[purchase])
            seller = other if quotes[other] < quotes[one] else one
            sales[seller] += lot
            total += quotes[seller]
        own[PRICE], own[COMPARED] = total / count, compared * lot
        own[SPENDING], own[WEALTH] = inputs.gross_tax * total * lot, own[ASSETS]
        own[ASSETS] = inputs.gross_interest * own[ASSETS] + own[INCOME] - own[SPENDING]
