"""Convergence statistics."""

import numpy as np

from stockout.arrays import Floats


def convergence(draws: Floats) -> tuple[Floats, Floats]:
    """Rank-normalised split R-hat and bulk ESS (Vehtari et al. 2021) of (parameter, chain, draw).

    A parameter that never moved has an infinite R-hat and an ESS of 0.
    """
    from arviz_stats.base import array_stats

    if draws.shape[1] == 1:  # R-hat needs two chains, so compare the halves of a single one
        draws = draws[..., : draws.shape[2] // 2 * 2].reshape(len(draws), 2, -1)
    rhat, ess = np.full(len(draws), np.inf), np.zeros(len(draws))
    with np.errstate(divide="ignore", invalid="ignore"):
        for row in np.flatnonzero(np.ptp(draws, axis=2).any(axis=1)):
            scaled = draws[row] / np.ptp(draws[row])  # ArviZ takes a tiny range for a constant
            rhat[row], ess[row] = array_stats.rhat(scaled), array_stats.ess(scaled)
    return np.where(np.isnan(rhat), np.inf, rhat), np.nan_to_num(ess)
