"""The steady state, and the log-linear rule around it."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.optimize import brentq

from equilibrium.inventory.markets import Market, goods_gap, production, utility_value
from stockout import NoSolutionError
from stockout.arrays import Floats

_STEP = 1e-5


def _root(function: Callable[[float], float], equation: str) -> float:
    """Walk outwards from 0 in both directions until the sign changes, then close in."""
    origin, inner = function(0.0), {1: 0.0, -1: 0.0}
    for reach in 0.5 * 1.3 ** np.arange(26):
        for side in inner:
            if origin * function(side * reach) <= 0:
                try:
                    return brentq(function, inner[side], side * reach, xtol=1e-14)
                except (ValueError, RuntimeError):  # not a number somewhere in between
                    continue
            inner[side] = side * reach
    raise NoSolutionError(
        f"no steady state: {equation} has no root within floating-point range; "
        "move the parameters towards their defaults"
    )


def steady_controls(market: Market) -> Floats:
    """The two controls at which nothing changes, with productivity at 1."""
    given = market.parameters
    carry = given.discount_factor * (1 - given.depreciation)

    def first_control(log_consumption: float) -> float:
        def carrying_loss(control: float) -> float:
            quarter = market.quarter(control, log_consumption)
            return quarter["resale_value"] - carry * quarter["unit_value"]

        return _root(carrying_loss, "the condition for holding inventories")

    def excess_orders(log_consumption: float) -> float:
        quarter = market.quarter(first_control(log_consumption), log_consumption)
        orders = quarter["stock"] - quarter["inventory"]
        return np.tanh(np.log(orders / production(given, quarter, 0.0)))  # finite on overflow

    log_consumption = _root(excess_orders, "the labour market's condition")
    return np.array([first_control(log_consumption), log_consumption])


@dataclass(frozen=True)
class LinearRule:
    """Slopes on the log deviations of (opening inventories, productivity)."""

    controls: Floats  # one row a control
    inventory: Floats
    sales: Floats


def linearise(market: Market, controls: Floats) -> LinearRule:
    """The stable first-order solution, by central differences and undetermined coefficients."""
    given = market.parameters
    point = np.array([*controls, np.log(market.quarter(*controls)["inventory"]), 0.0])

    def logs(at: Floats) -> Floats:
        quarter = market.quarter(at[0], at[1])
        kept = quarter["resale_value"] / quarter["consumption"]
        levels = [quarter["inventory"], kept, utility_value(quarter), quarter["sales"]]
        return np.array([goods_gap(given, quarter, np.exp(at[2]), at[3]), *np.log(levels)])

    slopes = np.array([logs(point + s) - logs(point - s) for s in _STEP * np.eye(4)]).T / 2 / _STEP
    if not np.isfinite(slopes).all() or np.linalg.cond(slopes[:2, :2]) > 1e12:
        raise NoSolutionError(
            "the steady state is degenerate (inventories or their value are all but zero), so it "
            "has no dynamics; move the parameters towards their defaults"
        )
    # The controls in terms of opening inventories, closing inventories and productivity.
    loads = np.linalg.solve(slopes[:2, :2], [[-slopes[0, 2], 0, -slopes[0, 3]], [0, 1, 0]])
    now, later = slopes[2:4, :2] @ loads
    roots = np.roots([later[1], later[0] - now[1], -now[0]])
    stable = roots[abs(roots) < 1]
    if len(stable) != 1:
        raise NoSolutionError(
            f"the steady state has {len(stable)} stable roots where a unique equilibrium needs "
            "one (Blanchard and Kahn's condition); move the parameters towards their defaults"
        )
    own, rho = stable[0].real, given.persistence
    shock = (rho * later[2] - now[2]) / (now[1] - later[0] - later[1] * (own + rho))
    rule = loads @ np.array([[1, 0], [own, shock], [0, 1]])
    return LinearRule(rule, np.array([own, shock]), slopes[4, :2] @ rule)
