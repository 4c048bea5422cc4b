"""The stationary distribution, by quadrature along the stock.

The flux through a stock is proportional to exp(lam_A drain - lam_C fill), in the two clocks.
Each regime's density is that flux over its speed.
"""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.interpolate import CubicSpline

from equilibrium.storage import motion
from equilibrium.storage.motion import Pegged, Tabulated
from equilibrium.storage.scenario import Parameters
from equilibrium.storage.trajectory import Arbitrage
from stockout.arrays import Floats

_NODES = 2001
_E_FOLDS = 40  # the flux beyond them is below rounding


@dataclass(frozen=True)
class Nodes:
    """Stocks from the bottom up, at rising values of a parameter in which all is smooth.

    Each pair of rows is (crisis, abundance); `dwell` is time spent per unit of the parameter.
    """

    parameter: Floats
    stock: Floats
    prices: Floats
    dwell: Floats
    clocks: Floats
    overhang: float = 0.0  # the mass in a crisis above the last node, per unit of flux there


@dataclass(frozen=True)
class Stationary:
    """The long-run law. `cumulative` holds each regime's mass inside (0, stock]."""

    stock: Floats
    cumulative: Floats
    log_flux_at_zero: float
    empty: float
    full: float  # the mass in abundance above the last node
    means: dict[str, float]  # of stock, price and their squared deviations


def _running_integral(parameter: Floats, values: Floats) -> Floats:
    return CubicSpline(parameter, values, axis=-1).antiderivative()(parameter)


def log_flux(given: Parameters, drain: Any, fill: Any) -> Floats:
    """The log of the flux over its value at a stock of zero."""
    return given.recovery_rate * drain - given.crisis_rate * fill


def stationary_law(given: Parameters, nodes: Nodes) -> Stationary:
    """Normalise the flux, its two densities and the masses at either end."""
    logs = log_flux(given, *nodes.clocks)
    flux = np.exp(logs - logs.max())  # the tail exponent can run into the thousands
    # Masses beyond the nodes: the stock-out, and each regime's above the last node.
    returning = 1 + given.recovery_rate * nodes.overhang
    ends = flux[[0, -1, -1]] * [
        1 / given.recovery_rate,
        nodes.overhang,
        returning / given.crisis_rate,
    ]
    cumulative = _running_integral(nodes.parameter, flux * nodes.dwell)
    total = cumulative[:, -1].sum() + ends.sum()

    def mean(within: Floats, at_ends: Floats) -> float:
        weighted = (flux * nodes.dwell * within).sum(axis=0)
        return float(_running_integral(nodes.parameter, weighted)[-1] + ends @ at_ends) / total

    means = {}
    end_prices = np.array([given.crisis_price, nodes.prices[0, -1], given.abundance_price])
    for name, within, at_ends in (
        ("stock", nodes.stock, nodes.stock[[0, -1, -1]]),
        ("price", nodes.prices, end_prices),
    ):
        centre = means[f"mean_{name}"] = mean(within, at_ends)
        variance = mean((within - centre) ** 2, (at_ends - centre) ** 2)
        means[f"{name}_deviation"] = math.sqrt(max(variance, 0))
    empty, _, full = ends / total
    return Stationary(
        nodes.stock, cumulative / total, -logs.max() - math.log(total), empty, full, means
    )


def pegged_nodes(given: Parameters, peg: Pegged) -> Nodes:
    """Even nodes over the stocks that hold the mass."""
    decay = -float(log_flux(given, 1 / peg.outflow, 1 / peg.inflow))
    width = min(peg.top, _E_FOLDS / abs(decay)) if decay else peg.top
    shares = np.linspace(0, 1, _NODES)
    stock = width * shares if decay >= 0 else peg.top - width * shares[::-1]
    slowness = np.array([[1 / peg.outflow], [1 / peg.inflow]])
    dwell = width * slowness * np.ones(_NODES)
    return Nodes(shares, stock, np.full((2, _NODES), peg.price), dwell, slowness * stock)


def tabulate(arbitrage: Arbitrage, trajectory: Any, top: float) -> tuple[Nodes, Tabulated]:
    """Sample a trajectory, densely where prices or the flux change. `top` is its exact depth."""
    given, speeds, end = arbitrage.given, arbitrage.speeds, trajectory.t[-1]
    steps = -trajectory.t[::-1]
    parameter = np.interp(np.linspace(0, 1, _NODES), np.linspace(0, 1, len(steps)), steps)
    for last_pass in (False, False, True):
        parameter = np.unique(parameter)
        crisis, abundance, depth = trajectory.sol(np.clip(-parameter, 0, end))
        crisis[0] = arbitrage.room
        outflow, inflow = speeds.outflow(arbitrage.room - crisis), speeds.inflow(abundance)
        dwell = np.array([inflow, outflow])
        clocks = _running_integral(parameter, dwell)
        if not last_pass:
            parameter = _regrade(parameter, depth, log_flux(given, *clocks))
    depth *= top / depth[0]
    depth[0] = top
    crisis_price = given.break_even + given.release_cost
    prices = np.array([crisis_price + crisis, given.abundance_price + abundance])
    columns = np.array([*prices, outflow, inflow, *clocks])
    at_top = np.array([crisis_price, given.abundance_price, speeds.outflow(arbitrage.room), 0, 0])
    at_top[motion.DRAIN] = clocks[0, -1] + depth[-1] / at_top[motion.OUTFLOW]
    overhang = depth[-1] / at_top[motion.OUTFLOW] / (1 + arbitrage.saddle.tail_exponent)
    return Nodes(parameter, top - depth, prices, dwell, clocks, overhang), Tabulated(
        depth, columns, at_top
    )


def _regrade(parameter: Floats, depth: Floats, logs: Floats) -> Floats:
    """New nodes at equal steps of a blend of everything that a spline must follow."""
    measures = [
        parameter,
        motion.position(np.maximum(depth[0] - depth, 0), depth),
        np.log(depth) if depth[-1] > 0 else parameter,
    ]
    steps = [abs(np.diff(measure)) / np.ptp(measure) for measure in measures]
    # The flux counts by its length as a curve, which has no kink at its peak.
    weight = np.exp((logs - logs.max()) / 8)
    steps.append(np.hypot(np.diff(weight), steps[1]))
    length = np.append(0, np.cumsum(sum(steps)))
    return np.interp(np.linspace(0, length[-1], _NODES), length, parameter)
