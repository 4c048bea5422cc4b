"""Each block of parameters given the rest (Chen 2017, appendix A.3)."""

import math

import numpy as np

from empirics.msvar.algebra import ergodic, factorise, is_stable, solve_lower, solve_upper
from empirics.msvar.layout import PriorArrays, Sample, State
from stockout.arrays import Floats, Integers
from stockout.jit import jit

# A draw's outcome. Keeping the current value after TRIES restricted draws is still a valid step.
DRAWN, KEPT, SINGULAR = 0, 1, 2
TRIES = 100


@jit
def draw_transitions(
    rng: np.random.Generator, weights: Floats, path: Integers, transitions: Floats
) -> None:
    """Propose from the Dirichlet posterior, and accept by the ergodic law of the first period."""
    size = len(weights)
    proposal = np.empty((size, size))
    for row in range(size):
        for column in range(size):
            proposal[row, column] = weights[row, column]
    for t in range(1, len(path)):
        proposal[path[t - 1], path[t]] += 1.0
    for row in range(size):
        total = 0.0
        for column in range(size):
            # The floor keeps the chain irreducible when a tiny weight's draw underflows.
            proposal[row, column] = rng.standard_gamma(proposal[row, column]) + 1e-30
            total += proposal[row, column]
        for column in range(size):
            proposal[row, column] /= total
    if rng.random() * ergodic(transitions)[path[0]] < ergodic(proposal)[path[0]]:
        for row in range(size):
            for column in range(size):
                transitions[row, column] = proposal[row, column]


@jit
def _draw_normal(rng: np.random.Generator, factor: Floats, solved: Floats, draw: Floats) -> None:
    """Draw from N(H^-1 h, H^-1), given H = L L' as `factor` and L^-1 h as `solved`."""
    for k in range(len(draw)):
        draw[k] = solved[k] + rng.standard_normal()
    solve_upper(factor, draw)


@jit(allocates=False)
def _run_end(sample: Sample, paths: Integers, start: int, lags: int) -> int:
    """The end of the run of periods whose regressors for the means equal those at `start`."""
    regime, era, end = paths[0, start], sample.eras[start], start + 1
    for t in range(start - lags, start):
        if paths[0, t] != regime or sample.eras[t] != era:
            return end
    while end < len(sample.used) and sample.used[end] and sample.eras[end] == era:
        if paths[0, end] != regime or paths[1, end] != paths[1, start]:
            break
        end += 1
    return end


@jit(fastmath={"contract"})
def _add_mean_evidence(
    sample: Sample, paths: Integers, weights: Floats, groups: int, precision: Floats, shift: Floats
) -> None:
    """Add X'WX and X'Wr, once for each run of periods with the same X."""
    series, width, size = weights.shape[2], weights.shape[3], len(shift)
    eras, lags = size // (groups * series), width // series - 1
    rows, sums = np.empty((size + 1, series * len(sample.used))), np.empty(width)
    count, end = np.uint64(0), 0
    for start in range(len(sample.used)):
        if start < end or not sample.used[start]:
            continue
        end = _run_end(sample, paths, start, lags)
        root = math.sqrt(end - start)
        for k in range(width):
            total = 0.0
            for t in range(np.uint64(start), np.uint64(end)):
                total += sample.stacked[k, t]
            sums[k] = total / root
        own = weights[paths[0, start], paths[1, start]]
        for i in range(series):
            for k in range(size):
                rows[k, count] = 0.0
            target = 0.0
            for lag in range(lags + 1):
                group = paths[0, start - lag] if groups > 1 else 0
                first = (group * eras + sample.eras[start - lag]) * series
                for k in range(series):
                    rows[np.uint64(first + k), count] += root * own[i, lag * series + k]
                    target += own[i, lag * series + k] * sums[lag * series + k]
            rows[size, count] = target
            count += np.uint64(1)
    products = np.empty((size + 1, size + 1))
    _multiply_rows(rows, int(count), products)
    for j in range(size):
        shift[j] += products[size, j]
        for k in range(j + 1):
            precision[j, k] += products[j, k]


@jit
def draw_means(
    rng: np.random.Generator, sample: Sample, prior: PriorArrays, state: State, weights: Floats
) -> int:
    """Draw all the means at once, with the ordering series' rising by regime in every era."""
    regimes, eras, series = state.means.shape
    groups, block = len(prior.means), eras * series
    size = groups * block
    precision, shift, draw = np.empty((size, size)), np.empty(size), np.empty(size)
    for j in range(size):
        for k in range(size):
            precision[j, k] = prior.mean_precisions[j % series] if j == k else 0.0
        shift[j] = precision[j, j] * prior.means[j // block, j % series]
    _add_mean_evidence(sample, state.paths, weights, groups, precision, shift)
    if not factorise(precision):
        return SINGULAR
    solve_lower(precision, shift)
    for _ in range(TRIES):
        _draw_normal(rng, precision, shift, draw)
        is_ordered = True
        if prior.order_by >= 0:
            for k in range(block + prior.order_by, size, series):
                is_ordered &= draw[k - block] < draw[k]
        if is_ordered:
            for a in range(regimes):
                for k in range(block):
                    state.means[a, k // series, k % series] = draw[a % groups * block + k]
            return DRAWN
    return KEPT


@jit(fastmath={"contract"})
def cross_products(sample: Sample, state: State) -> tuple[Floats, Floats]:
    """Sums of Z_t Z_t' by pair of regimes, and periods by volatility regime.

    Z_t stacks the deviations from the means, z_t to z_{t-p}. The lags and the covariances need
    nothing else from the data.
    """
    regimes, volatilities, periods = sample.ruled_out.shape
    series, width = state.means.shape[2], len(sample.stacked)
    products, counts = np.empty((regimes, volatilities, width, width)), np.empty(volatilities)
    deviations = np.empty((width, periods))
    for k in range(width):
        lag, i = k // series, k % series
        for t in range(periods):
            if lag == 0:
                mean = state.means[state.paths[0, t], sample.eras[t], i]
                deviations[k, t] = sample.stacked[k, t] - mean
            elif t < lag:
                deviations[k, t] = 0.0
            else:
                deviations[k, t] = deviations[i, np.uint64(t - lag)]
    for b in range(volatilities):
        counts[b] = 0.0
    chosen = np.empty((width, periods))
    members = np.empty(periods, np.uint64)
    for a in range(regimes):
        for b in range(volatilities):
            count = 0
            for t in range(periods):
                members[count] = t
                count += (state.paths[0, t] == a) & (state.paths[1, t] == b) & (sample.used[t] > 0)
            counts[b] += count
            for k in range(width):
                for t in range(count):
                    chosen[k, t] = deviations[k, members[t]]
            _multiply_rows(chosen, count, products[a, b])
    return products, counts


@jit(allocates=False, fastmath={"contract", "reassoc"})
def _multiply_rows(rows: Floats, length: int, products: Floats) -> None:
    for j in range(len(rows)):
        for k in range(j + 1):
            total = 0.0
            for t in range(length):
                total += rows[j, t] * rows[k, t]
            products[j, k] = products[k, j] = total


@jit(allocates=False, fastmath={"contract"})
def _add_lag_evidence(whitener: Floats, products: Floats, precision: Floats, shift: Floats) -> None:
    """Add Sigma^-1 kron sum u u', and the rows of Sigma^-1 sum z u'."""
    series = len(whitener)
    width = len(products) - series
    for i in range(series):
        for j in range(series):
            inverse = 0.0
            for k in range(series):
                inverse += whitener[k, i] * whitener[k, j]
            for k in range(width):
                shift[i * width + k] += inverse * products[j, series + k]
                if j <= i:
                    into, source = precision[i * width + k], products[series + k]
                    for m in range(width):
                        into[np.uint64(j * width + m)] += inverse * source[np.uint64(series + m)]


@jit
def draw_lags(
    rng: np.random.Generator, prior: PriorArrays, state: State, products: Floats, group: int
) -> int:
    """Draw a stable [Phi_1 ... Phi_p] for one regime, or for all if they share it."""
    regimes, series, width = state.lags.shape
    size = series * width
    precision, shift, draw = np.empty((size, size)), np.empty(size), np.empty(size)
    for j in range(size):
        for k in range(size):
            precision[j, k] = 0.0
        precision[j, j] = prior.lag_precisions[j // width, j % width]
        shift[j] = precision[j, j] * prior.lags[j // width, j % width]
    for a in range(group, regimes, prior.lag_groups):
        for b in range(len(state.whiteners)):
            _add_lag_evidence(state.whiteners[b], products[a, b], precision, shift)
    if not factorise(precision):
        return SINGULAR
    solve_lower(precision, shift)
    for _ in range(TRIES):
        _draw_normal(rng, precision, shift, draw)
        if is_stable(draw, series):
            for a in range(group, regimes, prior.lag_groups):
                for j in range(size):
                    state.lags[a, j // width, j % width] = draw[j]
            return DRAWN
    return KEPT


@jit(fastmath={"contract"})
def _add_residual_scatter(lags: Floats, products: Floats, scatter: Floats) -> None:
    """Add B `products` B', where B = [I, -`lags`]."""
    series, width = lags.shape
    row = np.empty(series + width)
    for i in range(series):
        for k in range(series + width):
            total = products[i, k]
            for m in range(width):
                total -= lags[i, m] * products[k, series + m]
            row[k] = total
        for j in range(i + 1):
            total = row[j]
            for m in range(width):
                total -= lags[j, m] * row[series + m]
            scatter[i, j] += total


@jit
def draw_covariance(
    rng: np.random.Generator,
    prior: PriorArrays,
    state: State,
    products: Floats,
    b: int,
    count: float,
) -> int:
    """Draw Sigma[b] from its inverse Wishart law; `count` is the periods in regime `b`."""
    regimes, series, _ = state.lags.shape
    scatter = np.empty((series, series))
    for i in range(series):
        for j in range(series):
            scatter[i, j] = prior.scatter[i] if i == j else 0.0
    for a in range(regimes):
        _add_residual_scatter(state.lags[a], products[a, b], scatter)
    if not factorise(scatter):
        return SINGULAR
    # Bartlett's triangle, in reverse order so that the result is itself lower triangular.
    for i in range(series):
        row = state.whiteners[b, i]
        for j in range(series):
            row[j] = rng.standard_normal() if j < i else 0.0
        degrees = prior.degrees + count - (series - 1 - i)
        row[i] = math.sqrt(2.0 * rng.standard_gamma(0.5 * degrees))
        solve_upper(scatter, row)
    return DRAWN
