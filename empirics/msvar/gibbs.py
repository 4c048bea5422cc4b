"""The Gibbs sweep."""

from typing import NamedTuple

import numpy as np

from empirics.msvar.algebra import log_determinant
from empirics.msvar.conditionals import (
    cross_products,
    draw_covariance,
    draw_lags,
    draw_means,
    draw_transitions,
)
from empirics.msvar.filtering import filter_forward, sample_backward, shock_weights
from empirics.msvar.layout import PriorArrays, Sample, State, Workspace
from stockout.arrays import Floats, Integers
from stockout.jit import jit

MEANS, LAGS, COVARIANCES = 0, 1, 2


class Record(NamedTuple):
    """What one Markov chain leaves behind."""

    parameters: Floats  # (draws, the length of `State.flat`)
    endings: Integers  # (draws, 2, max(p, 1)): the paths' last periods, where forecasts start
    visits: Integers  # (2, T, max(M, K)): draws in each regime
    outcomes: Integers  # (3, 3): by block of parameters, the draws with each outcome


@jit(allocates=False)
def _sort_labels(keys: Floats, blocks: Floats, transitions: Floats, path: Integers) -> None:
    """Rename regimes so that `keys` rise. The prior must treat all labels alike."""
    for end in range(1, len(keys)):
        for high in range(end, 0, -1):
            low = high - 1
            if keys[low] <= keys[high]:
                break
            keys[low], keys[high] = keys[high], keys[low]
            for i in range(blocks.shape[1]):
                for j in range(blocks.shape[2]):
                    blocks[low, i, j], blocks[high, i, j] = blocks[high, i, j], blocks[low, i, j]
            moves = transitions
            for k in range(len(keys)):
                moves[low, k], moves[high, k] = moves[high, k], moves[low, k]
            for k in range(len(keys)):
                moves[k, low], moves[k, high] = moves[k, high], moves[k, low]
            for t in range(len(path)):
                if low <= path[t] <= high:
                    path[t] = low + high - path[t]


@jit
def _relabel(prior: PriorArrays, state: State) -> None:
    """Rank covariances by determinant, and regimes that share their means by persistence.

    Rejecting draws in the wrong order instead can trap a chain at the boundary.
    """
    if prior.draws_volatility:
        keys = np.empty(len(state.whiteners))
        for b in range(len(keys)):
            keys[b] = -log_determinant(state.whiteners[b])
        _sort_labels(keys, state.whiteners, state.volatility_transitions, state.paths[1])
    if prior.draws_regimes and len(prior.means) == 1:
        regimes, series, width = state.lags.shape
        keys = np.empty(regimes)
        for a in range(regimes):
            keys[a] = 0.0
            for k in range(prior.order_by, width, series):
                keys[a] += state.lags[a, prior.order_by, k]
        _sort_labels(keys, state.lags, state.transitions, state.paths[0])


@jit
def _draw_paths(
    rng: np.random.Generator, prior: PriorArrays, state: State, work: Workspace
) -> None:
    periods = state.paths.shape[1]
    uniforms, paths = np.empty(periods), np.empty((2, periods), np.int64)
    for t in range(periods):
        uniforms[t] = rng.random()
    sample_backward(state, work, uniforms, paths)
    for t in range(periods):
        if prior.draws_regimes:
            state.paths[0, t] = paths[0, t]
        if prior.draws_volatility:
            state.paths[1, t] = paths[1, t]


@jit(allocates=False)
def _keep(state: State, record: Record, draw: int) -> None:
    periods, ending = state.paths.shape[1], record.endings.shape[2]
    for k in range(len(state.flat)):
        record.parameters[draw, k] = state.flat[k]
    for chain in range(2):
        for t in range(periods):
            record.visits[chain, t, state.paths[chain, t]] += 1
        for k in range(ending):
            record.endings[draw, chain, k] = state.paths[chain, periods - ending + k]


@jit
def run_sweeps(
    rng: np.random.Generator,
    sample: Sample,
    prior: PriorArrays,
    state: State,
    work: Workspace,
    record: Record,
    start: int,
    stop: int,
    held_until: int,
) -> None:
    """Do sweeps `start` to `stop`. Negative numbers are the burn-in, and are not recorded."""
    for sweep in range(start, stop):
        weights = shock_weights(state.lags, state.whiteners)
        if sweep >= held_until and (prior.draws_regimes or prior.draws_volatility):
            filter_forward(sample, state, work, weights)
            _draw_paths(rng, prior, state, work)
        draw_transitions(rng, prior.transitions, state.paths[0], state.transitions)
        draw_transitions(
            rng, prior.volatility_transitions, state.paths[1], state.volatility_transitions
        )
        record.outcomes[MEANS, draw_means(rng, sample, prior, state, weights)] += 1
        products, counts = cross_products(sample, state)
        for group in range(prior.lag_groups if state.lags.size else 0):
            record.outcomes[LAGS, draw_lags(rng, prior, state, products, group)] += 1
        for b in range(len(counts)):
            outcome = draw_covariance(rng, prior, state, products, b, counts[b])
            record.outcomes[COVARIANCES, outcome] += 1
        _relabel(prior, state)
        if sweep >= 0:
            _keep(state, record, sweep)
