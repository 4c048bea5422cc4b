"""The forward equation, as a Markov chain on equal cells.

The stock crosses each cell at one over its exact crossing time, and time advances by implicit
Euler steps. That conserves mass, stays positive, carries both atoms, and costs the same however
fast the stock moves. Both errors are of first order, so two resolutions extrapolate them away.
"""

import math
from dataclasses import dataclass

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy.linalg import lapack
from scipy.special import ndtr

from equilibrium.storage.motion import DRAIN, FILL, INFLOW
from equilibrium.storage.scenario import Regime, Scenario
from equilibrium.storage.solution import Solution
from stockout import InputError
from stockout.arrays import Floats

_CELLS = 600
_STEPS = 200  # no step is longer than the time reached, over this
_MAX_TIMES = 2000


@dataclass(frozen=True)
class Forecast:
    """The distribution of the state over time, as `forecast` returns it.

    Parameters
    ----------
    moments : DataFrame
        By time: the stock's mean and deviation, the mean price, and the chances of a crisis, a
        stock-out and a full store.
    errors : DataFrame
        A cautious bound on their numerical errors.
    distribution : DataFrame
        The mass at each time, stock and regime, from the finer chain alone, which smears a moving
        atom.
    """

    moments: pd.DataFrame
    errors: pd.DataFrame
    distribution: pd.DataFrame


def report_times(scenario: Scenario) -> Floats:
    """21 times up to the horizon, closer together at the start."""
    return scenario.path.horizon * np.linspace(0, 1, 21) ** 2


def forecast(
    solution: Solution,
    times: ArrayLike | None = None,
    *,
    regime: Regime | None = None,
    stock: float | None = None,
) -> Forecast:
    """Solve the forward equation from a known state.

    Parameters
    ----------
    solution : Solution
        From `solve`.
    times : array_like, optional
        Rising, from 0 up, in the scenario's unit; by default 21 times up to `path.horizon`.
    regime : {"abundance", "crisis"}, optional
        At time 0; by default the scenario's `path.regime`.
    stock : float, optional
        Units in store at time 0; by default the scenario's `path.stock`.

    Returns
    -------
    Forecast
        Moments, their errors and the distribution.
    """
    crisis, level = solution.start(regime, stock)
    dates = np.ravel(report_times(solution.scenario) if times is None else times).astype(float)
    ordered = np.isfinite(dates).all() and (np.diff(dates) > 0).all()
    if not (0 < len(dates) <= _MAX_TIMES and ordered and dates[0] >= 0):
        raise InputError(f"times must be 1 to {_MAX_TIMES:,} finite, rising numbers from 0 up")
    # No stock is worth a node that cannot be reached in time or that no mass is left at.
    reach = level + 1.5 * float(solution.motion.at(INFLOW, 0.0)) * dates[-1]
    last = min(solution.max_stock, reach or 1.0)
    if solution.summary["decay_rate"] > 0:
        last = min(last, level + 20 / solution.summary["decay_rate"])
    estimates = []
    for fineness in (1, 2):
        nodes = np.linspace(0, last, fineness * _CELLS + 1 if last else 1)
        start = _point_mass(nodes, crisis, level)
        masses = _evolve(solution, nodes, start, dates, fineness)
        estimates.append(_moments(solution, nodes, masses))
        estimates[-1]["stock_variance"] -= start.sum(axis=1) @ (nodes - level) ** 2  # the split's
    coarse, fine = estimates
    moments = (2 * fine - coarse).clip(lower=0)
    probabilities = moments.filter(like="probability").clip(upper=1)
    moments = moments.assign(**probabilities, stock_variance=moments["stock_variance"] ** 0.5)
    errors = abs(fine - coarse).drop(columns="stock_variance")
    end = "stockout_probability" if crisis else "full_probability"
    errors[end] += _smear(solution, crisis, level, last / _CELLS, dates)
    distribution = {
        "time": np.repeat(dates, len(nodes)),
        "stock": np.tile(nodes, len(dates)),
        "crisis": masses[:, :, 0].ravel(),
        "abundance": masses[:, :, 1].ravel(),
    }
    for table in (moments, errors):
        table.insert(0, "time", dates)
    moments = moments.rename(columns={"stock_variance": "stock_deviation"})
    return Forecast(moments, errors, pd.DataFrame(distribution))


def _smear(solution: Solution, crisis: bool, stock: float, cell: float, dates: Floats) -> Floats:
    """The error that extrapolation leaves around the jump when the starting atom reaches an end."""
    given, at, top = solution.scenario.parameters, solution.motion.at, solution.max_stock
    distance = stock if crisis else top - stock
    if not (distance > 0 and (crisis or solution.capacity_binds)):
        return np.zeros(len(dates))
    arrival = at(DRAIN, stock) if crisis else at(FILL, top) - at(FILL, stock)
    mass = np.exp(-arrival * (given.recovery_rate if crisis else given.crisis_rate))
    # Where the speed falls to zero like a square root, the last cells add a logarithm.
    spread = arrival * math.sqrt(cell / distance * math.log(math.e + distance / cell) + 1 / _STEPS)
    return mass * ndtr(-abs(dates - arrival) / spread)


def _point_mass(nodes: Floats, crisis: bool, stock: float) -> Floats:
    """Split the start between its two neighbours, which keeps its mean."""
    masses, place = np.zeros((len(nodes), 2)), np.interp(stock, nodes, np.arange(len(nodes)))
    masses[:, 0 if crisis else 1] = np.maximum(1 - abs(np.arange(len(nodes)) - place), 0)
    return masses


def _generator(solution: Solution, nodes: Floats) -> Floats:
    """Rates in LAPACK's banded form; states alternate (crisis, abundance) from the bottom up."""
    given, bands = solution.scenario.parameters, np.zeros((7, 2 * len(nodes)))
    down, up = (np.diff(solution.motion.at(clock, nodes)) for clock in (DRAIN, FILL))
    bands[2, 2::2], bands[6, 1:-1:2] = 1 / down, 1 / up
    bands[3, 1::2], bands[5, 0::2] = given.crisis_rate, given.recovery_rate
    bands[4] = -bands.sum(axis=0)
    return bands


def _evolve(
    solution: Solution, nodes: Floats, start: Floats, dates: Floats, fineness: int
) -> Floats:
    """Masses by (date, node, regime)."""
    rates, mass, history = _generator(solution, nodes), start.ravel(), []
    for date, length in zip(dates, np.diff(dates, prepend=0), strict=True):
        if length:
            steps = fineness * math.ceil(_STEPS * length / date)
            system = -length / steps * rates
            system[4] += 1
            factors, pivots, _ = lapack.dgbtrf(system, 2, 2)
            for _ in range(steps):
                # The floor keeps the far tail clear of denormal numbers, which are slow.
                mass = lapack.dgbtrs(factors, 2, 2, mass + 1e-200, pivots)[0]
            mass /= mass.sum()
        history.append(mass.reshape(-1, 2))
    return np.array(history)


def _moments(solution: Solution, nodes: Floats, masses: Floats) -> pd.DataFrame:
    by_stock = masses.sum(axis=2)
    mean, prices = by_stock @ nodes, solution.price(np.array([True, False]), nodes[:, None])
    can_fill = solution.capacity_binds and nodes[-1] == solution.max_stock
    columns = {
        "mean_stock": mean,
        "stock_variance": (by_stock * (nodes - mean[:, None]) ** 2).sum(axis=1),
        "mean_price": (masses * prices).sum(axis=(1, 2)),
        "crisis_probability": masses[:, :, 0].sum(axis=1),
        "stockout_probability": masses[:, 0, 0],
        "full_probability": masses[:, -1, 1] * can_fill,
    }
    return pd.DataFrame(columns)
