"""Clear the markets of a finite sample of firms."""

import math

import numpy as np

from abm.rationing.constants import Offers
from equilibrium.rationing.scenario import Parameters
from stockout.arrays import Floats
from stockout.jit import jit


@jit(allocates=False, fastmath={"reassoc"})
def _clearing_factor(wanted: Floats, offered: Floats) -> float:
    """The factor at which the mean of min(wanted, factor * offered) is 1.

    That mean is concave and piecewise linear, so Newton's method climbs to the exact root.
    """
    factor = 0.0
    while True:
        met, capped = 0.0, 0.0
        for firm in range(len(wanted)):
            meets = wanted[firm] <= factor * offered[firm]
            met += wanted[firm] if meets else 0.0
            capped += 0.0 if meets else offered[firm]
        better = (len(wanted) - met) / capped
        if not factor < better < math.inf:
            return factor
        factor = better


def _aggregator_terms(log_shocks: Floats, log_quantities: Floats, given: Parameters) -> Floats:
    """Each firm's term in the aggregator; goods make up output exactly when their mean is 1."""
    terms = log_quantities * (1 - 1 / given.elasticity)
    terms += log_shocks
    terms += math.log1p(1 / given.demand_shape)
    return np.exp(terms, out=terms)


def _mean_input(log_sales: Floats, log_price_of_input: float, given: Parameters) -> float:
    """Mean spending on input; it overwrites `log_sales`."""
    log_sales /= 1 - given.fixed_share
    log_sales += log_price_of_input
    return float(np.exp(log_sales, out=log_sales).mean())


def clear_with_rationing(offers: Offers, given: Parameters) -> dict[str, float] | None:
    """Find the input cost at which what firms sell makes up aggregate output.

    None if there is none: output would fall short even if every firm met its demand.
    """
    wanted = _aggregator_terms(offers.log_shocks, offers.log_demands, given)
    if not (uncapped := float(wanted.mean())) > 1:
        return None
    factor = _clearing_factor(wanted, _aggregator_terms(offers.log_shocks, offers.log_caps, given))
    power, alpha = 1 - 1 / given.elasticity, given.fixed_share
    shift = float(np.log(factor)) / power
    log_cost, caps = -shift * alpha / (1 - alpha), offers.log_caps + shift
    rationing = np.count_nonzero(offers.log_demands > caps) / len(caps)
    return {
        "log_cost": log_cost,
        "labor_share": _mean_input(np.minimum(offers.log_demands, caps, out=caps), log_cost, given),
        "excess_demand_share": 1 - uncapped ** (-1 / power),
        "rationing_probability": rationing,
    }


def clear_without_rationing(offers: Offers, given: Parameters) -> dict[str, float]:
    """Find the price level, over the limit's, at which demand makes up aggregate output."""
    wanted = _aggregator_terms(offers.log_shocks, offers.log_demands, given)
    log_level = -np.log(wanted.mean()) / (given.elasticity - 1)
    return {
        "price_level": float(np.exp(log_level)),
        "input_demand": _mean_input(offers.log_demands + given.elasticity * log_level, 0, given),
    }
