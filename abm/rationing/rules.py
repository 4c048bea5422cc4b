"""What a firm does. Both engines and the scanner panel call these rules.

Prices, shocks and quantities are logarithms; prices are real. The *reset clock* is the integral of
the reset rate over time, so that a firm resets once per unit of it on average.
"""

import math

from abm.streams import exponential, uniform
from stockout.arrays import Floats
from stockout.jit import jit


@jit(inline=True)
def log_demand_shock(key: int, firm: int, draw: int, demand_shape: float) -> float:
    """ln zeta, for zeta drawn from Beta(theta, 1)."""
    return -exponential(key, firm, draw) / demand_shape


@jit(inline=True)
def log_demand(log_price: float, log_shock: float, elasticity: float, demand_shape: float) -> float:
    """What buyers want, over aggregate output: (zeta / (mean zeta * price))^eps."""
    return elasticity * (log_shock + math.log1p(1.0 / demand_shape) - log_price)


@jit(inline=True)
def log_supply_cap(log_price: float, log_wage: float, fixed_share: float) -> float:
    """The output y = input^(1 - alpha) at which marginal cost meets the price.

    `log_wage` is the cost of one unit of input.
    """
    return (1.0 - fixed_share) / fixed_share * (math.log(1.0 - fixed_share) + log_price - log_wage)


@jit(inline=True)
def sales(log_wanted: float, log_cap: float) -> float:
    """The lesser of demand and the supply cap, as a level."""
    return math.exp(min(log_wanted, log_cap))


@jit(inline=True)
def expected_sales(
    log_most_wanted: float, log_cap: float, elasticity: float, demand_shape: float
) -> float:
    """The mean of `sales` over demand shocks, given demand at the highest shock."""
    lost = elasticity / (demand_shape + elasticity)
    if log_cap >= log_most_wanted:
        return (1.0 - lost) * math.exp(log_most_wanted)
    served = math.exp(demand_shape / elasticity * (log_cap - log_most_wanted))
    return math.exp(log_cap) * (1.0 - lost * served)


@jit(inline=True)
def first_reset(key: int, firm: int, regular: bool) -> float:
    """The clock, below 0, when the firm set the price that it starts with."""
    return -uniform(key, firm, 0) if regular else -exponential(key, firm, 0)


@jit(inline=True)
def next_reset(previous: float, key: int, firm: int, draw: int, regular: bool) -> float:
    """The clock at reset number `draw`, from 1. A Poisson firm's wait before 0 is forgotten."""
    return previous + 1.0 if regular else max(previous, 0.0) + exponential(key, firm, draw)


@jit(inline=True)
def read_off(clock: float, clocks: Floats, values: Floats) -> float:
    """A value at a reading of the clock: linear between `clocks`, and beyond both ends."""
    low, high = 0, len(clocks) - 1
    while high - low > 1:
        middle = (low + high) // 2
        if clocks[middle] <= clock:
            low = middle
        else:
            high = middle
    part = (clock - clocks[low]) / (clocks[high] - clocks[low])
    return values[low] + part * (values[high] - values[low])
