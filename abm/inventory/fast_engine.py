"""One quarter of trade, firm by firm."""

import math
from typing import NamedTuple

import numpy as np

from abm.inventory.rules import FirmInputs, units_sold
from abm.streams import exponential, uniform
from stockout.arrays import Floats
from stockout.jit import jit

_BLOCK = 512  # firms whose draws are made together, in the first-level cache
_SINE = tuple((-1) ** k / math.factorial(2 * k + 1) for k in range(9, -1, -1))
_EXPONENTIAL = tuple(1 / math.factorial(k) for k in range(12, -1, -1))


class Totals(NamedTuple):
    """Sums over firms. `bundle` is consumption to the power 1/rho."""

    sales: float
    inventory: float
    bundle: float
    matches: int
    stockouts: int
    resellers: int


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


@jit
def trade(inventory: Floats, inputs: FirmInputs, keys: tuple[int, int], quarter: int) -> Totals:
    """Each firm orders up to the stock, meets its demand and keeps the rest, in place."""
    wanted, worth = np.empty(_BLOCK), np.empty(_BLOCK)
    sigma, share = inputs.dispersion, 1 / inputs.love_of_variety
    ceiling = math.inf if inputs.backorders else math.log(inputs.stock / inputs.demand)
    sales = closing = bundle = 0.0
    matches = stockouts = resellers = 0
    for first in range(0, len(inventory), _BLOCK):
        count = min(_BLOCK, len(inventory) - first)
        for place in range(count):
            met = (
                1.0 if uniform(keys[0], first + place, quarter) < inputs.match_probability else 0.0
            )
            shifter = sigma * _normal(keys[1], first + place, quarter) - 0.5 * sigma * sigma
            wanted[place] = met * inputs.demand * _exp(shifter)
            worth[place] = met * _exp((1 - share) * shifter + share * min(shifter, ceiling))
        block = inventory[first : first + count]
        for place in range(count):
            sold = units_sold(wanted[place], inputs.stock, inputs.backorders)
            resellers += block[place] > inputs.stock
            block[place] = inputs.survival * (inputs.stock - sold)
            matches += wanted[place] > 0
            stockouts += wanted[place] > sold
            sales += sold
            closing += block[place]
            bundle += worth[place]
    return Totals(sales, closing, bundle * inputs.demand**share, matches, stockouts, resellers)
