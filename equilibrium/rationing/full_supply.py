"""The response without rationing, which is explicit.

The price index ties the reset price to inflation. Differentiating the pricing condition then
gives the marginal cost at which firms choose that price.
"""

import numpy as np

from equilibrium.rationing.steady import CrossSection
from equilibrium.rationing.timeline import ResponsePath, Timeline, accumulate
from stockout import NoSolutionError


def full_supply_response(firms: CrossSection, timeline: Timeline) -> ResponsePath:
    """The path when firms must meet all demand and the reset rate is exogenous."""
    given, rate, trend = firms.economy.parameters, firms.reset_rate, timeline.trend
    if given.endogenous:
        raise NoSolutionError(
            "the response without rationing and with an endogenous reset rate is indeterminate: "
            "the linearised economy has two stable roots but one predetermined variable, so many "
            "paths fit the same shock. Remove [shock], set parameters.adjustment_cost to 0, or "
            "set parameters.rationing to true"
        )
    dates, eta, tilt = timeline.dates, firms.economy.input_elasticity, given.elasticity - 1
    inflation = timeline.inflation(dates)
    room = rate - tilt * inflation
    if room.min() <= 0:
        raise NoSolutionError(
            f"no response to a shock of size {timeline.size:g}: without rationing, no reset price "
            f"can lift inflation to reset_rate / (elasticity - 1) = {rate / tilt:.4g}, because "
            "buyers turn away from new prices; use a smaller shock"
        )
    price = -np.log(room / (rate - tilt * trend)) / tilt
    price_growth = -timeline.decay * (inflation - trend) / room
    steady_revenue = 1 / (given.discount_rate + rate - tilt * trend)
    backwards = -(given.discount_rate + room[::-1])
    revenue = accumulate(dates[::-1], np.full_like(dates, -1), backwards, steady_revenue)[::-1]
    power = eta - tilt
    margin = 1 - power * revenue * (inflation + price_growth)
    if margin.min() <= 0:
        raise NoSolutionError(
            f"no response to a shock of size {timeline.size:g} and decay {timeline.decay:g}: "
            "without rationing, firms would choose the reset prices that this inflation needs "
            "only at a negative marginal cost; use a smaller or slower shock"
        )
    log_cost = power * price + np.log(margin / (1 - power * steady_revenue * trend))
    inflow = (rate - eta * trend) * np.exp(-eta * price)
    input_demand = accumulate(dates, inflow, rate - eta * inflation, 1.0)
    return ResponsePath(
        firms.log_price + price,
        firms.log_threshold + log_cost / power,
        np.full_like(dates, rate),
        firms.labor_share * np.exp(log_cost) * input_demand,
        np.zeros_like(dates),
        0.0,
    )
