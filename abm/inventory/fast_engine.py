"""One quarter of trade, firm by firm."""

import math
from typing import NamedTuple

import numpy as np

from abm.streams import exponential, stream_key, uniform
from equilibrium.inventory import Scenario
from equilibrium.inventory.markets import Quarter
from stockout.arrays import Floats
from stockout.jit import jit

_BLOCK = 512  # firms whose draws are made together, in the first-level cache
_SINE = tuple((-1) ** k / math.factorial(2 * k + 1) for k in range(9, -1, -1))
_EXPONENTIAL = tuple(1 / math.factorial(k) for k in range(12, -1, -1))


class Terms(NamedTuple):
    """What every firm chooses or faces in a quarter."""

    stock: float
    demand: float  # at a shifter of 1
    match_probability: float
    dispersion: float
    love_of_variety: float
    survival: float
    backorders: bool


class Totals(NamedTuple):
    """Sums over firms. `bundle` is consumption to the power 1/rho."""

    sales: float
    inventory: float
    bundle: float
    matches: int
    stockouts: int
    resellers: int


def terms_of(scenario: Scenario, quarter: Quarter) -> Terms:
    """A retailer takes the whole stock of the producer it meets, so its demand has no spread."""
    given, varieties = scenario.parameters, scenario.retailers is None
    return Terms(
        float(quarter["stock"]),
        float(quarter["demand" if varieties else "stock"]),
        float(quarter["match_probability"]),
        given.demand_dispersion if varieties else 0.0,
        given.love_of_variety,
        1 - given.depreciation,
        scenario.agents.backorders,
    )


def firm_keys(seed: int, replication: int, who: str) -> tuple[int, int]:
    """The streams of matches and of demand shifters."""
    return stream_key(seed, replication, f"{who} match"), stream_key(seed, replication, who)


@jit(inline=True)
def _exp(x: float) -> float:
    """exp(x) for |x| < 700. Unlike a call to libm it lets the loop of draws vectorise."""
    twos = np.floor(x / math.log(2.0) + 0.5)
    rest, total = x - twos * math.log(2.0), 0.0
    for coefficient in _EXPONENTIAL:
        total = total * rest + coefficient
    return total * np.int64((np.int64(twos) + 1023) << 52).view(np.float64)


@jit(inline=True)
def _normal(key: int, firm: int, quarter: int) -> float:
    """Box and Muller's transform on a half turn, where a short series gives the sine."""
    angle, total = math.pi * (uniform(~key, firm, quarter) - 0.5), 0.0
    for coefficient in _SINE:
        total = total * (angle * angle) + coefficient
    return math.sqrt(2.0 * exponential(key, firm, quarter)) * total * angle


@jit(inline=True)
def units_sold(wanted: float, stock: float, backorders: bool) -> float:
    """A firm sells what is wanted, as far as its stock goes."""
    return wanted if backorders else min(wanted, stock)


@jit
def trade(inventory: Floats, terms: Terms, keys: tuple[int, int], quarter: int) -> Totals:
    """Each firm orders up to the stock, meets its demand and keeps the rest, in place."""
    wanted, worth = np.empty(_BLOCK), np.empty(_BLOCK)
    sigma, share = terms.dispersion, 1 / terms.love_of_variety
    ceiling = math.inf if terms.backorders else math.log(terms.stock / terms.demand)
    sales = closing = bundle = 0.0
    matches = stockouts = resellers = 0
    for first in range(0, len(inventory), _BLOCK):
        count = min(_BLOCK, len(inventory) - first)
        for place in range(count):
            met = 1.0 if uniform(keys[0], first + place, quarter) < terms.match_probability else 0.0
            shifter = sigma * _normal(keys[1], first + place, quarter) - 0.5 * sigma * sigma
            wanted[place] = met * terms.demand * _exp(shifter)
            worth[place] = met * _exp((1 - share) * shifter + share * min(shifter, ceiling))
        block = inventory[first : first + count]
        for place in range(count):
            sold = units_sold(wanted[place], terms.stock, terms.backorders)
            resellers += block[place] > terms.stock
            block[place] = terms.survival * (terms.stock - sold)
            matches += wanted[place] > 0
            stockouts += wanted[place] > sold
            sales += sold
            closing += block[place]
            bundle += worth[place]
    return Totals(sales, closing, bundle * terms.demand**share, matches, stockouts, resellers)
