"""Starting paths, and the staged estimator's classification of periods by maximum likelihood."""

import math
import warnings
from collections.abc import Callable

import numpy as np
import pandas as pd

from empirics.msvar.algebra import ergodic
from empirics.msvar.specification import Specification
from stockout import StockoutWarning
from stockout.arrays import Floats, Integers
from stockout.jit import jit

RECESSION_CUTOFF = 0.7  # the author's
_LOW_SHARE = 0.15
_MAX_STEPS, _TOLERANCE = 2000, 1e-6
_RIDGE = 1e-8  # keeps a regime of one period from having no variance


def starting_paths(values: Floats, model: Specification) -> Integers:
    """The lowest 15% of the ordering series in regime 0; volatility by era or by local variance."""
    used, periods = model.used, len(values)
    ordering = values[:, model.order_by]
    cuts = np.quantile(ordering[used], np.linspace(_LOW_SHARE, 1, model.regimes)[:-1])
    regimes = np.searchsorted(cuts, ordering)
    if model.mean_groups == 1:  # regimes that differ in their lags show only in long spells
        regimes = np.arange(periods) * model.regimes // periods
    if model.volatility_regimes == 2 and model.eras[-1]:
        squares, early = (values**2).sum(axis=1), model.eras == 0
        is_calming = squares[early & used].mean() > squares[~early & used].mean()
        return np.array([regimes, early == is_calming])
    return np.array([regimes, _by_local_variance(values, model, 21)])


def _by_local_variance(values: Floats, model: Specification, window: int) -> Integers:
    """Equal shares of the periods, ranked by the mean square in a window around each."""
    squares = pd.Series((values**2).sum(axis=1)).where(model.used)
    local = squares.rolling(window, center=True, min_periods=1).mean().bfill().ffill()
    ranks = local.rank(method="first").to_numpy(dtype=np.int64) - 1
    return ranks * model.volatility_regimes // len(values)


def classify(values: Floats, model: Specification) -> tuple[Integers, list[Floats]]:
    """Both paths, and the smoothed probabilities that they were cut from."""
    starts = starting_paths(values, model)
    regimes, means = _classify_means(values, model, starts[0])
    shocks = _shocks(values - means, model, regimes.argmax(axis=1))
    volatility = _classify_covariances(shocks, model, starts[1])
    first = np.zeros(len(values), dtype=np.int64)
    if model.regimes > 1:
        first = np.where(regimes[:, 0] > RECESSION_CUTOFF, 0, 1 + regimes[:, 1:].argmax(axis=1))
    return np.array([first, volatility.argmax(axis=1)]), [regimes, volatility]


def _classify_means(values: Floats, model: Specification, start: Integers) -> tuple[Floats, Floats]:
    """Means by regime and era, no lags, one diagonal covariance. Also each period's mean."""
    seen = ~model.masked
    eras = np.eye(model.eras[-1] + 1)[model.eras] * seen[:, None]

    def means_given(weights: Floats) -> Floats:
        cells = (eras[:, :, None] * weights[:, None, :]).transpose(1, 2, 0)
        return (cells @ values / (cells.sum(axis=2, keepdims=True) + 1e-300))[model.eras]

    def log_densities(weights: Floats) -> Floats:
        squares = (values[:, None] - means_given(weights)) ** 2
        variances = np.einsum("ta,tai->i", weights[seen], squares[seen]) / seen.sum() + _RIDGE
        return -0.5 * (squares @ (1 / variances) + np.log(variances).sum()) * seen[:, None]

    weights, _ = _maximise(log_densities, start, model.regimes)
    means = means_given(weights)
    order = np.argsort(means[seen, :, model.order_by].mean(axis=0))
    return weights[:, order], np.einsum("ta,tai->ti", weights, means)


def _shocks(deviations: Floats, model: Specification, regimes: Integers) -> Floats:
    """Residuals of a least-squares VAR in each regime; zero in periods that are not used."""
    shocks = deviations * model.used[:, None]
    groups = regimes % model.lag_groups
    # A VAR fitted to a handful of periods would leave them no residuals, so they share one.
    if np.bincount(groups[model.used]).min() < len(model.names) * (model.lags + 1):
        groups = 0 * groups
    for group in np.unique(groups[model.used]) if model.lags else []:
        rows = np.flatnonzero(model.used & (groups == group))
        past = np.hstack([deviations[rows - lag] for lag in range(1, model.lags + 1)])
        shocks[rows] -= past @ np.linalg.lstsq(past, deviations[rows])[0]
    return shocks


def _classify_covariances(shocks: Floats, model: Specification, start: Integers) -> Floats:
    used = model.used[:, None]

    def covariances(weights: Floats) -> Floats:
        shares = weights * used / ((weights * used).sum(axis=0) + 1e-300)
        return (shares.T[:, None] * shocks.T) @ shocks + _RIDGE * np.eye(shocks.shape[1])

    def log_densities(weights: Floats) -> Floats:
        matrices = covariances(weights)
        squares = (shocks @ np.linalg.inv(matrices) * shocks).sum(axis=2).T
        return -0.5 * (squares + np.linalg.slogdet(matrices)[1]) * used

    # EM from a path with few switches can stop at a lower maximum, so also try one with many.
    white = np.linalg.qr(shocks)[0]
    starts = start, _by_local_variance(white, model, 1)
    fits = [_maximise(log_densities, path, model.volatility_regimes) for path in starts]
    weights, _ = max(fits, key=lambda fit: fit[1])
    return weights[:, np.argsort(np.linalg.slogdet(covariances(weights))[1])]


def _maximise(
    log_densities: Callable[[Floats], Floats], start: Integers, regimes: int
) -> tuple[Floats, float]:
    """EM from the path `start`: the smoothed probabilities, and the log likelihood.

    `log_densities` refits the regimes to the probabilities that it is given.
    """
    weights = np.eye(regimes)[start]
    moves = weights[:-1].T @ weights[1:] + 0.5  # EM could never leave a probability of zero
    for _ in range(_MAX_STEPS):
        logs = log_densities(weights)
        densities = np.exp(np.maximum(logs - logs.max(axis=1, keepdims=True), -600.0), order="C")
        transitions = (moves + 1e-12) / (moves + 1e-12).sum(axis=1, keepdims=True)
        before, weights, moves = weights, np.empty(densities.shape), np.zeros_like(moves)
        likelihood = smooth(densities, transitions, weights, moves) + logs.max(axis=1).sum()
        if np.abs(weights - before).max() < _TOLERANCE:
            return weights, likelihood
    warnings.warn(
        f"the staged classification was still changing after {_MAX_STEPS} steps, so the data "
        "hardly tell its regimes apart; try fewer regimes, or the joint method",
        StockoutWarning,
        stacklevel=6,
    )
    return weights, likelihood


@jit
def smooth(densities: Floats, transitions: Floats, weights: Floats, moves: Floats) -> float:
    """Kim's smoother for one chain, which returns the log likelihood.

    It fills `weights`, and adds the expected transitions to `moves`.
    """
    likelihood = 0.0
    periods, regimes = densities.shape
    predicted, law = np.empty((periods, regimes)), np.empty(regimes)
    ergodic(transitions, regimes, np.empty((regimes, regimes)), law)
    for t in range(periods):
        total = 0.0
        for a in range(regimes):
            predicted[t, a] = 0.0 if t else law[a]
            for before in range(regimes if t else 0):
                predicted[t, a] += weights[t - 1, before] * transitions[before, a]
            weights[t, a] = predicted[t, a] * densities[t, a]
            total += weights[t, a]
        for a in range(regimes):
            weights[t, a] /= total
        likelihood += math.log(total)
    for t in range(periods - 2, -1, -1):
        for a in range(regimes):
            total = 0.0
            for after in range(regimes):
                ratio = weights[t + 1, after] / predicted[t + 1, after]
                moves[a, after] += weights[t, a] * transitions[a, after] * ratio
                total += transitions[a, after] * ratio
            weights[t, a] *= total
    return likelihood
