"""Each block of parameters given the rest (Chen 2017, appendix A.3).

A normal law is held as a system: its precision H in a lower triangle, and H times its mean in the
row below.
"""

import math

import numpy as np

from stockout.arrays import Floats, Integers
from stockout.subroutine import short_loops

_RECENT_CELLS = 48


@short_loops
def propose_transitions(
    rng: np.random.Generator, weights: Floats, path: Integers, proposal: Floats
) -> None:
    """Draw each row from its Dirichlet posterior."""
    size = len(weights)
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


@short_loops
def sum_cells(
    stacked: Floats, precisions: Floats, eras: Integers, paths: Integers, parts: Floats,
    cells: Integers, sums: Floats,
) -> int:  # fmt: skip
    """Group the periods whose regimes and eras agree at every date, and count the groups.

    `cells` gets each group's key and one of its periods; `sums` its data and, last, its precision.
    """
    (dates, regimes, era_count), width = parts.shape, stacked.shape[1]
    bits, count, cell, recent = 1, 0, 0, 0
    while 1 << bits < regimes * era_count:
        bits += 1
    has_keys = dates * bits < 58  # else they would overflow, and periods stay apart
    for t in range(len(precisions)):
        if has_keys:
            recent &= (1 << (dates - 1) * bits) - 1
            recent = (recent << bits) + paths[0, t] * era_count + eras[t]
        if precisions[t] == 0.0:
            continue
        key = (recent << 4) + paths[1, t]
        if not (has_keys and count and cells[0, cell] == key):
            cell = count - 1
            while has_keys and cell >= 0 and cells[0, cell] != key and count - cell < _RECENT_CELLS:
                cell -= 1
            if not has_keys or cell < 0 or cells[0, cell] != key:
                cell, count = count, count + 1
                cells[0, cell], cells[1, cell] = key, t
                for k in range(width + 1):
                    sums[cell, k] = 0.0
        into, own = sums[cell], stacked[paths[0, t] if len(stacked) > 1 else 0]
        for k in range(width):
            into[k] += precisions[t] * own[k, t]
        into[width] += precisions[t]
    return count


@short_loops
def mean_regressors(
    periods: Integers, sums: Floats, count: int, eras: Integers, paths: Integers,
    weights: Floats, parts: Floats, groups: int, rows: Floats,
) -> None:  # fmt: skip
    """For each group of periods and each series, the whitened regressors and then the target."""
    series, width, era_count = weights.shape[2], weights.shape[3], parts.shape[2]
    size = groups * era_count * series
    for k in range(size):
        for n in range(count * series):
            rows[k, n] = 0.0
    for cell in range(count):
        t, root = periods[cell], math.sqrt(sums[cell, width])
        own = weights[paths[0, t], paths[1, t]]
        for i in range(series):
            column, target = np.uint64(cell * series + i), 0.0
            for lag in range(len(parts)):
                first = (
                    (paths[0, t - lag] if groups > 1 else 0) * era_count + eras[t - lag]
                ) * series
                for k in range(series):
                    rows[np.uint64(first + k), column] += root * own[i, np.uint64(lag * series + k)]
            for k in range(width):
                target += own[i, k] * sums[cell, k]
            rows[size, column] = target / root


@short_loops
def fill_levels(means: Floats, paths: Integers, eras: Integers, levels: Floats) -> None:
    """Look up each period's means."""
    for t in range(levels.shape[1]):
        for i in range(len(levels) - 1):
            levels[i, t] = means[np.uint64(paths[0, t]), np.uint64(eras[t]), i]


@short_loops
def gather_deviations(
    stacked: Floats, precisions: Floats, paths: Integers, levels: Floats, dates: int,
    a: int, b: int, members: Integers, roots: Floats, rows: Floats,
) -> int:  # fmt: skip
    """Put Z_t, the deviations z_t to z_{t-p}, in a column for each period in regimes `a` and `b`.

    The lags and the covariances need nothing of the data but the products of these rows.
    `levels` are the periods' means, and then a row of zeros.
    """
    series, count = len(levels) - 1, 0
    for t in range(len(precisions)):
        members[np.uint64(count)] = t
        count += (paths[0, t] == a) & (paths[1, t] == b) & (precisions[t] > 0.0)
    for n in range(count):
        roots[n] = math.sqrt(precisions[np.uint64(members[n])])
    for k in range(len(stacked)):
        own, into, lag = stacked[k], rows[k], np.uint64(k // series)
        level = levels[k % series if k < dates * series else series]
        for n in range(count):
            then = np.uint64(members[n])
            into[n] = roots[n] * (own[then] - level[then - lag])
    return count


@short_loops
def lag_system(
    means: Floats, precisions: Floats, whiteners: Floats, products: Floats,
    group: int, groups: int, system: Floats,
) -> None:  # fmt: skip
    """The prior, plus Sigma^-1 kron sum u u' and the rows of Sigma^-1 sum z u', for one group."""
    series, width = means.shape
    size = series * width
    for i in range(series):
        for k in range(width):
            row = i * width + k
            for column in range(size):
                system[row, column] = 0.0
            system[row, row] = precisions[i, k]
            system[size, row] = precisions[i, k] * means[i, k]
    for a in range(group, len(products), groups):
        for b in range(len(whiteners)):
            own = products[a, b]
            for i in range(series):
                for j in range(series):
                    inverse = 0.0
                    for k in range(series):
                        inverse += whiteners[b, k, i] * whiteners[b, k, j]
                    for k in range(width):
                        row, source = i * width + k, series + k
                        system[size, row] += inverse * own[j, source]
                        for m in range(width if j <= i else 0):
                            system[row, np.uint64(j * width + m)] += (
                                inverse * own[source, np.uint64(series + m)]
                            )


@short_loops
def residual_scatter(
    prior: Floats, lags: Floats, products: Floats, b: int, row: Floats, scatter: Floats
) -> None:
    """S0, plus B `products` B' for each regime of the lags, where B = [I, -`lags`]."""
    regimes, series, width = lags.shape
    for i in range(series):
        for j in range(i + 1):
            scatter[i, j] = prior[i] if i == j else 0.0
        for a in range(regimes):
            for k in range(series + width):
                total = products[a, b, i, k]
                for m in range(width):
                    total -= lags[a, i, m] * products[a, b, k, np.uint64(series + m)]
                row[k] = total
            for j in range(i + 1):
                total = row[j]
                for m in range(width):
                    total -= lags[a, j, m] * row[np.uint64(series + m)]
                scatter[i, j] += total
