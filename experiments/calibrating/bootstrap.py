"""The sampling errors of a least-squares fit, by a parametric bootstrap of its linearisation.

Each series' noise is an ARMA(1, 1) process over the data's periods, of constant size or in
proportion to the series. A few dozen rows say little about which, and residuals look less
correlated than the noise was. So each draw takes its process and its variance from their posterior
under the restricted likelihood (Patterson and Thompson 1971), which allows for the fitted keys.
Noise in the baseline rows enters through the normal level.
"""

import itertools

import numpy as np
import pandas as pd

from abm.streams import generator
from experiments.calibrating.observations import FITTED
from stockout.arrays import Floats

_DRAWS = 4000
_BURN_IN = 60  # periods
_PERSISTENCES = (-0.5, -0.3, -0.1, 0.1, 0.3, 0.45, 0.6, 0.7, 0.8, 0.88, 0.95)
_MOVING_AVERAGES = (0.0, 0.6)  # over the persistence; the second adds white noise to an AR(1)
_LEAST_SCALE = 0.2  # of proportional noise, since empty shelves are not measured exactly
_LEAST_NOISE = 1e-4  # solvers are no more exact than this


def sampling_errors(rows: pd.DataFrame, jacobian: Floats, seed: int) -> tuple[Floats, Floats]:
    """Draws of the estimates' errors, in places, and the inverse of the sum of squares' curvature.

    `jacobian` has a row for each fitted row.
    """
    random, keys = generator(seed, 0, "intervals"), jacobian.shape[1]
    rows = rows[(rows["role"] == FITTED) | rows["is_baseline"]]
    rows = rows.assign(period=rows["period"] - rows["period"].min() + _BURN_IN)
    fitted, periods = rows[rows["role"] == FITTED], rows["period"].max() + 1
    # A normal prior as wide as the bounds gives keys that change nothing their whole range.
    ridge = max((fitted["residual"] ** 2).mean(), _LEAST_NOISE**2)
    inverse = np.linalg.inv(jacobian.T @ jacobian + ridge * np.eye(keys))
    errors = ridge * random.standard_normal((_DRAWS, keys)) @ inverse
    correlation = _correlation(fitted)
    shocks = random.multivariate_normal(
        np.zeros(len(correlation)), correlation, (_DRAWS, periods), check_valid="ignore"
    )
    for number, series in enumerate(correlation.columns):
        slopes = jacobian[(fitted["series"] == series).to_numpy()]
        own = rows[rows["series"] == series]
        errors += _gradients(own, slopes, shocks[:, :, number], random) @ inverse
    return errors, inverse


def _correlation(fitted: pd.DataFrame) -> pd.DataFrame:
    """Between the series' shocks, from the changes in their residuals."""
    changes = fitted.pivot(index="period", columns="series", values="residual").diff()
    correlation = changes.corr(min_periods=5).fillna(0.0)
    return correlation.mask(np.eye(len(correlation), dtype=bool), 1.0)


def _gradients(
    rows: pd.DataFrame, slopes: Floats, shocks: Floats, random: np.random.Generator
) -> Floats:
    """For each row of `shocks`, one series' simulated residuals times its `slopes`."""
    from scipy.linalg import null_space
    from scipy.signal import lfilter
    from scipy.special import softmax

    fitted = rows[rows["role"] == FITTED]
    loadings, scales = _loadings(rows, shocks.shape[1]), np.ones((2, shocks.shape[1]))
    scales[1, fitted["period"]] = np.maximum(fitted["model"], _LEAST_SCALE)
    contrasts = null_space(slopes.T, rcond=1e-6)  # what no choice of the keys can change
    contrasts = contrasts if contrasts.shape[1] else np.eye(len(fitted))
    left, freedom = contrasts.T @ fitted["residual"].to_numpy(), contrasts.shape[1]
    stacked = np.vstack([contrasts.T, slopes.T]) @ loadings
    likelihoods, squares, responses = [], [], []
    for size, rho, share in itertools.product(scales, _PERSISTENCES, _MOVING_AVERAGES):
        response = lfilter([1, -share * rho], [1, -rho], (stacked * size)[:, ::-1])[:, ::-1]
        covariance = response[:freedom] @ response[:freedom].T + 1e-9 * np.eye(freedom)
        square = max(left @ np.linalg.solve(covariance, left), freedom * _LEAST_NOISE**2)
        likelihoods.append(-(np.linalg.slogdet(covariance)[1] + freedom * np.log(square)) / 2)
        squares.append(square)
        responses.append(response[freedom:].copy())
    picks = random.choice(len(squares), _DRAWS, p=softmax(likelihoods))
    sizes = np.sqrt(np.array(squares)[picks] / random.chisquare(freedom, _DRAWS))
    gradients = np.empty((_DRAWS, slopes.shape[1]))
    for pick, response in enumerate(responses):
        gradients[picks == pick] = shocks[picks == pick] @ response.T
    return sizes[:, None] * gradients


def _loadings(rows: pd.DataFrame, periods: int) -> Floats:
    """How each period's noise enters each fitted row: directly, and through its normal level."""
    fitted, baseline = rows[rows["role"] == FITTED], rows[rows["is_baseline"]]
    loadings = np.zeros((len(fitted), periods))
    loadings[np.arange(len(fitted)), fitted["period"]] = 1
    if rows["series"].iloc[0] != "availability":
        shares = fitted["weekday"].to_numpy()[:, None] == baseline["weekday"].to_numpy()
        shares = shares / shares.sum(axis=1, keepdims=True)
        loadings[:, baseline["period"]] -= fitted["model"].to_numpy()[:, None] * shares
    return loadings
