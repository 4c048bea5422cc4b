"""Welfare as it is realised: the same accounts for the continuum and for a finite population."""

import numpy as np

from equilibrium.panic.instruments import Terms
from equilibrium.panic.scenario import Parameters
from stockout.arrays import Floats


def discounted_weeks(rate: float, edges: Floats) -> Floats:
    """The integral of exp(-r t) over each step."""
    return np.exp(-rate * edges[:-1]) * -np.expm1(-rate * np.diff(edges)) / rate


def realised_payoff(
    parameters: Parameters,
    terms: Terms,
    edges: Floats,
    *,
    visits: Floats,
    sales: Floats,
    stock: Floats,
    stockless: Floats,
) -> float:
    """The discounted payoff per household up to the horizon.

    By step and per household: `visits` and `sales` are totals, `stock` and `stockless` time
    averages. Each visit is charged c(t) / alpha, the expected cost of the search behind it.
    """
    weeks = discounted_weeks(parameters.effective_rate, edges)
    living = parameters.holding_cost * stock + parameters.stockout_cost * stockless
    shopping = terms.search_cost / parameters.match_rate * visits + terms.price * sales
    return -float(np.sum(weeks * (living + shopping / np.diff(edges))))
