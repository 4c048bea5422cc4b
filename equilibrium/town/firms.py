"""A continuum of rationing firms: what they ship of an order, over the ages of their prices."""

import math
from typing import NamedTuple

from stockout.arrays import Floats
from stockout.subroutine import short_loops


class Supply(NamedTuple):
    """Firms at each review (one row for all, if nothing changes), by the age of their price."""

    slack: Floats  # ln of the supply cap over the largest order, if the chain's order is normal
    firms: Floats  # shares of firms
    orders: Floats  # shares of the units ordered
    shock_power: float  # theta / eps: an order over the largest is below x with chance x to this


@short_loops
def ship(supply: Supply, review: int, order: float) -> tuple[float, float]:
    """The share of a chain's `order` (1 is normal sales) shipped, and of firms that cut theirs."""
    if order <= 0.0:
        return 1.0, 0.0
    row, power = min(review, len(supply.slack) - 1), supply.shock_power
    log_order, unfilled, rationing = math.log(order), 0.0, 0.0
    for age in range(supply.slack.shape[1]):
        slack = supply.slack[row, age] - log_order
        if slack < 0.0:
            uncut = math.exp(power * slack)
            filled = math.exp(slack) * (1.0 + (1.0 - uncut) / power)
            unfilled += supply.orders[row, age] * (1.0 - filled)
            rationing += supply.firms[row, age] * (1.0 - uncut)
    return max(1.0 - unfilled, 0.0), rationing
