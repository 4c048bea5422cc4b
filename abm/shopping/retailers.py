"""Shops: the prices that they post through a year, and their books."""

import math

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from abm.streams import stream_key, uniform, uniforms
from equilibrium.shopping import PriceDistribution, Scenario
from stockout.arrays import Floats, Integers
from stockout.jit import jit

_LEARNING_PRICES = 101
_WARM_UP_REVISIONS = 50  # per shop, from prices scattered over the whole list


def price_list(scenario: Scenario, prices: PriceDistribution) -> Floats:
    """The prices that shops can post, lowest first."""
    shops = scenario.retailers
    if shops.pricing == "logit":
        lowest = max(1.0, min(0.6 * prices.max_price, 0.85 * prices.min_price))
        return np.linspace(lowest, prices.max_price, _LEARNING_PRICES)
    ranks = (np.arange(shops.count) + 0.5) / shops.count
    if shops.pricing == "uniform":
        return prices.min_price + ranks * (prices.max_price - prices.min_price)
    return prices.quoted_quantile(ranks)


def dates(scenario: Scenario) -> int:
    """How often prices are posted in a year: before each purchase if shops learn, else once."""
    return scenario.agents.purchases if scenario.retailers.pricing == "logit" else 1


class Shops:
    """All retailers. `posted` holds places in `listed`, by date within the year and by shop."""

    def __init__(
        self, scenario: Scenario, prices: PriceDistribution, seed: int, replication: int
    ) -> None:
        self.settings, self.limit = scenario.retailers, prices
        self.listed = price_list(scenario, prices)
        count = self.settings.count
        self.posted = np.tile(np.arange(count, dtype=np.int32), (dates(scenario), 1))
        self.units, self.revenue, self._mean_prices = np.zeros((3, count))
        self._units_by_price, self._time_by_price = np.zeros((2, len(self.listed)))
        self._key = stream_key(seed, replication, "price revision")
        self._years = 0
        if self.settings.pricing == "logit":
            self.posted[-1] = uniforms(self._key, count, 0) * len(self.listed)
            self._revise(1, _WARM_UP_REVISIONS)

    def post(self, year: int) -> Floats:
        """The prices of a year, counted from 0, by date and shop."""
        if self.settings.pricing == "logit":
            self._revise(year + 2, self.settings.revisions)
        return self.listed[self.posted]

    def record_sales(self, sold: Floats) -> tuple[float, float]:
        """Enter a year's sales, by date and shop. Returns all shops' units and revenue."""
        prices, places = self.listed[self.posted], self.posted.ravel()
        takings = (sold * prices).sum(axis=0)
        self.units += sold.sum(axis=0)
        self.revenue += takings
        self._mean_prices += prices.mean(axis=0)
        self._units_by_price += np.bincount(places, sold.ravel(), len(self.listed))
        self._time_by_price += np.bincount(places, minlength=len(self.listed))
        self._years += 1
        return sold.sum(), takings.sum()

    def by_shop(self) -> pd.DataFrame:
        """Each shop's mean price, and its totals over the years booked."""
        return pd.DataFrame(
            {
                "retailer": np.arange(len(self.units)),
                "price": self._mean_prices / self._years,
                "units": self.units,
                "revenue": self.revenue,
                "profit": self.revenue - self.units,
            }
        )

    def by_price(self) -> pd.DataFrame:
        """Each price's share of postings and of units, and its profit over the equilibrium's."""
        posted = self._time_by_price / self._time_by_price.sum()
        paid = self._units_by_price / self._units_by_price.sum()
        with np.errstate(invalid="ignore"):  # a price never posted, or no profit to be had
            profit = (self.listed - 1) * paid / (posted * self.limit.unit_profit)
        return pd.DataFrame(
            {"price": self.listed, "posted": posted, "paid": paid, "relative_profit": profit}
        )

    def _revise(self, draw: int, revisions: int) -> None:
        q = self.limit.aggregate_search
        gains = (self.listed - 1) / (self.limit.min_price - 1) / self.settings.temperature
        holders = np.bincount(self.posted[-1], minlength=len(gains))
        turns = revisions * self.settings.count
        _learn(self.posted, holders, gains, q, turns, self._key, draw, np.empty(len(gains)))


@jit(allocates=False)
def logit_choice(rivals: Integers, gains: Floats, q: float, chance: float, odds: Floats) -> int:
    """Pick a price with odds exp(expected profit / temperature), given how many rivals post each.

    A quote is lost when it meets a second one that is lower, and half the time when they tie.
    The second quote may come from the same shop.
    """
    shops, below, best, total = 1, 0, 0.0, 0.0
    for place in range(len(gains)):
        shops += rivals[place]
    for place in range(len(gains)):
        odds[place] = gains[place] * (1 - q * (below + (rivals[place] + 1) / 2) / shops)
        below, best = below + rivals[place], max(best, odds[place])
    for place in range(len(gains)):
        total += math.exp(odds[place] - best)
        odds[place] = total
    chosen = 0
    while odds[chosen] < chance * total:
        chosen += 1
    return chosen


@jit(allocates=False)
def _learn(
    posted: NDArray[np.int32],
    holders: Integers,
    gains: Floats,
    q: float,
    turns: int,
    key: int,
    draw: int,
    odds: Floats,
) -> None:
    """Let shops picked at random revise one at a time, evenly through the year's dates."""
    days, count = posted.shape
    for day in range(days):
        for shop in range(count):
            posted[day, shop] = posted[day - 1, shop]  # the year opens as the last one closed
        for turn in range(day * turns // days, (day + 1) * turns // days):
            shop = int(uniform(key, 2 * turn, draw) * count)
            holders[posted[day, shop]] -= 1
            chosen = logit_choice(holders, gains, q, uniform(key, 2 * turn + 1, draw), odds)
            posted[day, shop] = chosen
            holders[chosen] += 1
