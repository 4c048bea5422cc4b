"""The Gibbs sweep.

It is one kernel, with every step as its subroutine, since numba would optimise a kernel again
inside each caller. A model without lags never compiles their steps.
"""

import math
from typing import NamedTuple

import numpy as np

from empirics.msvar.algebra import ergodic, factorise, is_stable, multiply_rows, solve_upper
from empirics.msvar.conditionals import (
    fill_levels,
    gather_deviations,
    lag_system,
    mean_regressors,
    propose_transitions,
    residual_scatter,
    sum_cells,
)
from empirics.msvar.filtering import (
    add_squares,
    exponentiate,
    fill_offsets,
    fill_weights,
    filter_forward,
    sample_backward,
    take_logs,
    whiten,
    whiten_means,
)
from empirics.msvar.layout import PriorArrays, Sample, State, Workspace
from stockout.arrays import Floats, Integers
from stockout.jit import jit
from stockout.subroutine import short_loops

MEANS, LAGS, COVARIANCES = 0, 1, 2
# A draw's outcome. Keeping the current value after TRIES restricted draws is still a valid step.
DRAWN, KEPT, SINGULAR = 0, 1, 2
TRIES = 100


class Record(NamedTuple):
    """What one Markov chain leaves behind."""

    parameters: Floats  # (draws, the length of `State.flat`)
    endings: Integers  # (draws, 2, max(p, 1)): the paths' last periods, where forecasts start
    visits: Integers  # (2, T, max(M, K)): draws in each regime
    outcomes: Integers  # (3, 3): by block of parameters, the draws with each outcome


@short_loops
def _sort_labels(keys: Floats, blocks: Floats, moves: Floats, path: Integers) -> None:
    """Rename regimes so that `keys` rise. The prior must treat all labels alike.

    Rejecting draws in the wrong order instead can trap a chain at the boundary.
    """
    size = len(moves)
    for end in range(1, size):
        for high in range(end, 0, -1):
            low = high - 1
            if keys[low] <= keys[high]:
                break
            keys[low], keys[high] = keys[high], keys[low]
            for i in range(blocks.shape[1]):
                for j in range(blocks.shape[2]):
                    blocks[low, i, j], blocks[high, i, j] = blocks[high, i, j], blocks[low, i, j]
            for k in range(size):
                moves[low, k], moves[high, k] = moves[high, k], moves[low, k]
            for k in range(size):
                moves[k, low], moves[k, high] = moves[k, high], moves[k, low]
            for t in range(len(path)):
                if low <= path[t] <= high:
                    path[t] = low + high - path[t]


@short_loops
def _draw_normal(rng: np.random.Generator, system: Floats, size: int, draw: Floats) -> None:
    """Draw from a system that has been factorised."""
    for k in range(size):
        draw[k] = system[size, k] + rng.standard_normal()
    solve_upper(system, draw, size)


@short_loops
def _fatten(nu: float, series: int, squares: Floats) -> None:
    """Give normal densities of these squares the shape of Student's, with unit covariance."""
    for t in range(len(squares)):
        squares[t] = (nu + series) * math.log1p(squares[t] / (nu - 2.0))


@short_loops
def _sweep(
    rng: np.random.Generator, sample: Sample, prior: PriorArrays, state: State, work: Workspace,
    powers: Floats | None, record: Record, start: int, stop: int, held_until: int,
    filters_only: bool, nu: float,
) -> None:  # fmt: skip
    stacked, used, precisions, eras, stretches, ruled_out = sample
    flat, means, lags, whiteners, transitions, switches, moves, paths = state
    weights, densities, peaks, filtered, totals, histories, parts, offsets = work[:8]
    products, levels, cells, laws, rows, columns, system, vector = work[8:]
    regimes, volatilities, series, width = weights.shape
    periods, groups, block = len(used), len(prior.means), means.shape[1] * series
    for sweep in range(start, stop + 1):
        fill_weights(lags, whiteners, weights)
        if sweep == stop:
            break

        if sweep >= held_until and (prior.draws_regimes or prior.draws_volatility):
            for pair in range(regimes * volatilities):
                a, b = divmod(pair, volatilities)
                constant = 0.0
                for i in range(series):
                    constant += math.log(whiteners[b, i, i])
                    whiten(weights[a, b, i], stacked[a % len(stacked)], vector)
                    whiten_means(weights[a, b, i], means, parts)
                    fill_offsets(parts, histories, a, eras, stretches, offsets)
                    for history in range(a, len(histories), regimes):
                        squares = densities[history * volatilities + b]
                        add_squares(vector, offsets[history], stretches, i == 0, squares)
                for x in range(pair, len(densities), regimes * volatilities):
                    if nu:
                        _fatten(nu, series, densities[x])
                    take_logs(
                        constant, used, precisions, ruled_out[a, b], densities[x], x == 0, peaks
                    )
            exponentiate(densities, peaks)
            ergodic(moves[0], regimes, system, laws[0])
            ergodic(switches, volatilities, system, laws[1])
            filter_forward(densities, laws, moves, switches, filtered, totals, vector)
            for t in range(periods):
                vector[t] = rng.random()
            first = paths[0] if prior.draws_regimes else cells[0]  # a fixed path's draw is dropped
            second = paths[1] if prior.draws_volatility else cells[1]
            sample_backward(filtered, totals, switches, regimes, vector, first, second)
        if filters_only:
            break

        # Accept P and Q by the ergodic law of the first period. Covariates have their own step.
        for chain in range(1 if len(moves) > 1 else 0, 2):
            matrix, opening = switches if chain else transitions, paths[chain, 0]
            counts = prior.volatility_transitions if chain else prior.transitions
            propose_transitions(rng, counts, paths[chain], columns)
            ergodic(matrix, len(matrix), system, laws[0])
            ergodic(columns, len(matrix), system, laws[1])
            if rng.random() * laws[0, opening] < laws[1, opening]:
                for j in range(len(matrix)):
                    for k in range(len(matrix)):
                        matrix[j, k] = columns[j, k]

        # All the means at once, with the ordering series' rising by regime in every era.
        size, outcome = groups * block, SINGULAR
        count = sum_cells(stacked, precisions, eras, paths, parts, cells, columns)
        mean_regressors(cells[1], columns, count, eras, paths, weights, parts, groups, rows)
        multiply_rows(rows, size + 1, count * series, system)
        for j in range(size):
            precision = prior.mean_precisions[j % series]
            system[j, j] += precision
            system[size, j] += precision * prior.means[j // block, j % series]
        for _ in range(TRIES if factorise(system, size, size + 1) else 0):
            _draw_normal(rng, system, size, vector)
            outcome = DRAWN
            for k in range(block + prior.order_by, size if prior.order_by >= 0 else 0, series):
                outcome = outcome if vector[k - block] < vector[k] else KEPT
            if outcome == DRAWN:
                for k in range(means.size):  # `flat` starts with the means
                    flat[k] = vector[k % size]
                break
        record.outcomes[MEANS, outcome] += 1

        fill_levels(means, paths, eras, levels)
        for a in range(regimes):
            for b in range(volatilities):
                own = stacked[a % len(stacked)]
                count = gather_deviations(
                    own, precisions, paths, levels, len(parts), a, b, cells[0], vector, rows
                )
                multiply_rows(rows, width, count, products[a, b])
                laws[0, b] = count + (laws[0, b] if a else 0.0)  # the periods in regime b

        if powers is not None:
            size, shared = prior.lags.size, prior.lag_groups
            for group in range(shared):
                outcome = SINGULAR
                lag_system(
                    prior.lags, prior.lag_precisions, whiteners, products, group, shared, system
                )
                for _ in range(TRIES if factorise(system, size, size + 1) else 0):
                    _draw_normal(rng, system, size, vector)
                    outcome = DRAWN if is_stable(vector, series, powers) else KEPT
                    if outcome == DRAWN:
                        for a in range(group, regimes, shared):
                            for k in range(size):  # the lags follow the means in `flat`
                                flat[means.size + a * size + k] = vector[k]
                        break
                record.outcomes[LAGS, outcome] += 1

        for b in range(volatilities):
            degrees = prior.degrees + laws[0, b] - (series - 1)
            residual_scatter(prior.scatter, lags, products, b, vector, system)
            outcome = DRAWN if factorise(system, series, series) else SINGULAR
            # Bartlett's triangle, in reverse order so that the result is itself lower triangular.
            for i in range(series if outcome == DRAWN else 0):
                row = whiteners[b, i]
                for j in range(i):
                    row[j] = rng.standard_normal()
                row[i] = math.sqrt(2.0 * rng.standard_gamma(0.5 * (degrees + i)))
                solve_upper(system, row, i + 1)
            record.outcomes[COVARIANCES, outcome] += 1

        # Rank covariances by determinant, and regimes that share their means by persistence.
        if prior.draws_volatility:
            for b in range(volatilities):
                vector[b] = 0.0
                for i in range(series):
                    vector[b] -= math.log(whiteners[b, i, i])
            _sort_labels(vector, whiteners, switches, paths[1])
        if powers is not None and prior.draws_regimes and groups == 1:
            for a in range(regimes):
                vector[a] = 0.0
                for k in range(prior.order_by, width - series, series):
                    vector[a] += lags[a, prior.order_by, k]
            _sort_labels(vector, lags, transitions, paths[0])

        if sweep >= 0:
            _keep(flat, paths, record.parameters[sweep], record.endings[sweep], record.visits)


@short_loops
def _keep(flat: Floats, paths: Integers, kept: Floats, ending: Integers, visits: Integers) -> None:
    periods, length = paths.shape[1], ending.shape[1]
    for k in range(len(flat)):
        kept[k] = flat[k]
    for chain in range(2):
        for t in range(periods):
            visits[chain, t, paths[chain, t]] += 1
        for k in range(length):
            ending[chain, k] = paths[chain, periods - length + k]


@jit
def run_sweeps(
    rng: np.random.Generator, sample: Sample, prior: PriorArrays, state: State, work: Workspace,
    powers: Floats | None, record: Record, start: int, stop: int, held_until: int,
    filters_only: bool, nu: float,
) -> None:  # fmt: skip
    """Do sweeps `start` to `stop`. Negative numbers are the burn-in, and are not recorded.

    `powers` is room for `is_stable`, or None without lags. `work.weights` is left up to date.
    With `filters_only` it stops once the paths are drawn; a `nu` above 0 then gives Student's
    densities with that many degrees of freedom.
    """
    _sweep(
        rng, sample, prior, state, work, powers, record, start, stop, held_until, filters_only, nu
    )
