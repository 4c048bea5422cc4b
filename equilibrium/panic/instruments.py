"""The paths of the search cost and the price, and their exact averages over time steps."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from equilibrium.panic.scenario import Scenario
from stockout.arrays import Floats


class Terms(NamedTuple):
    """What shoppers face, averaged over each step."""

    search_cost: Floats
    price: Floats  # after tax
    tax: Floats  # per unit
    quota_share: Floats  # the part of the step in which the quota applies


def search_cost(scenario: Scenario, weeks: Floats) -> Floats:
    """c(t)."""
    normal, shock = scenario.parameters.search_cost, scenario.shock
    if shock is None:
        return np.full_like(weeks, normal)
    falling = np.interp(weeks, [shock.lifting, shock.end], [shock.search_cost, normal])
    return np.where((weeks >= shock.start) & (weeks < shock.end), falling, normal)


def shelf_price(scenario: Scenario, weeks: Floats) -> Floats:
    """p(t), before tax."""
    price, path = scenario.parameters.price, scenario.prices
    if path is None:
        return np.full_like(weeks, price)
    return price * np.interp(weeks, path.weeks, path.factors, left=1.0, right=1.0)


def unit_tax(scenario: Scenario, weeks: Floats) -> Floats:
    """The tax on one unit."""
    tax = scenario.tax
    if tax is None:
        return np.zeros_like(weeks)
    return tax.rate * shelf_price(scenario, weeks) * ((weeks >= tax.start) & (weeks < tax.end))


def step_terms(scenario: Scenario, edges: Floats) -> Terms:
    """Average each path over the steps between `edges`.

    A date inside a step splits it, and every path is linear on the pieces, so the averages are
    exact and no date is moved to the grid.
    """
    shock, tax, quota = scenario.shock, scenario.tax, scenario.quota
    dates = [
        *((shock.start, shock.lifting, shock.end) if shock else ()),
        *((tax.start, tax.end) if tax else ()),
        *(scenario.prices.weeks if scenario.prices else ()),
        *((quota.end,) if quota else ()),
    ]
    cuts = np.union1d(edges, np.minimum(dates, edges[-1]))
    middles, firsts = (cuts[:-1] + cuts[1:]) / 2, np.searchsorted(cuts, edges[:-1])

    def average(path: Callable[[Scenario, Floats], Floats]) -> Floats:
        return np.add.reduceat(path(scenario, middles) * np.diff(cuts), firsts) / np.diff(edges)

    quota_end = quota.end if quota else 0.0
    # Rounding keeps a date that is on the grid from leaking into the next step.
    limited = average(lambda _, weeks: (weeks < quota_end).astype(float)).round(9)
    taxes = average(unit_tax)
    return Terms(average(search_cost), average(shelf_price) + taxes, taxes, limited)
