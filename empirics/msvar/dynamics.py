"""What one regime's VAR implies while that regime lasts, for a stack of draws."""

import numpy as np

from empirics.msvar.parameters import companion
from stockout.arrays import Floats

_CHUNK_CELLS = 200_000


def stationary_covariances(lags: Floats, covariances: Floats) -> Floats:
    """The top block of V = C V C' + blockdiag(Sigma, 0), by (draw, volatility regime).

    Each step doubles the terms of the sum, so that roots near 1 cost only a few steps more.
    """
    count, volatilities, series, _ = covariances.shape
    size = max(lags.shape[1], 1) * series
    result, chunk = np.empty(covariances.shape), max(1, _CHUNK_CELLS // size**2)
    for first in range(0, count, chunk):
        rows = np.arange(first, min(first + chunk, count))
        # In units of the shocks, one threshold serves series of any size.
        scale = np.sqrt(np.diagonal(covariances[rows, 0], axis1=1, axis2=2))
        outer = (scale[:, :, None] * scale[:, None, :])[:, None]
        powers = companion(lags[rows] * (scale[:, None, :] / scale[:, :, None])[:, None])[:, None]
        sums = np.zeros((len(rows), volatilities, size, size))
        sums[..., :series, :series] = covariances[rows] / outer
        while len(rows):
            sums += powers @ sums @ np.ascontiguousarray(powers.swapaxes(-1, -2))
            powers = powers @ powers
            result[rows] = sums[..., :series, :series] * outer
            going = np.abs(powers).max(axis=(1, 2, 3)) > 1e-8
            rows, powers, sums, outer = rows[going], powers[going], sums[going], outer[going]
    return result


def responses(lags: Floats, covariances: Floats, horizon: int) -> Floats:
    """Responses to one-sd Cholesky shocks, by (draw, shock, series, step)."""
    steps = [np.linalg.cholesky(covariances)]
    for step in range(1, horizon + 1):
        terms = (lags[:, lag] @ steps[step - 1 - lag] for lag in range(min(step, lags.shape[1])))
        steps.append(sum(terms, np.zeros(covariances.shape)))
    return np.stack(steps, axis=-1).swapaxes(1, 2)
