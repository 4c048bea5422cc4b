"""Forward filtering and backward sampling over the expanded state.

The first p periods are filtered like masked ones, with density 1. As both chains start from their
ergodic laws, that is the likelihood conditional on those periods.
"""

import math

import numpy as np

from empirics.msvar.algebra import ergodic, log_determinant
from empirics.msvar.layout import Sample, State, Workspace
from stockout.arrays import Floats, Integers
from stockout.jit import jit

_FLOOR = -600.0  # on relative log densities, so that no outlier can zero a whole period
_ROUNDER = 1.5 * 2.0**52  # adding it leaves the nearest whole number in the low bits
_LOG_2_HIGH, _LOG_2_LOW = 0.6931471803691238, 1.9082149292705877e-10


@jit(inline=True, allocates=False, fastmath={"contract"})
def exp(x: float) -> float:
    """The exponential of a number from -700 to 700. Unlike a call to libm it vectorises."""
    shifted = x * (1.0 / math.log(2.0)) + _ROUNDER
    doublings = shifted - _ROUNDER
    r = x - doublings * _LOG_2_HIGH - doublings * _LOG_2_LOW
    r2 = r * r
    r4 = r2 * r2
    low = 1 + r + r2 * (1 / 2 + r * (1 / 6))
    middle = 1 / 24 + r * (1 / 120) + r2 * (1 / 720 + r * (1 / 5040))
    high = 1 / 40320 + r * (1 / 362880) + r2 * (1 / 3628800 + r * (1 / 39916800))
    scale = np.int64((np.float64(shifted).view(np.int64) + 1023) << 52).view(np.float64)
    return float(scale * (low + r4 * (middle + r4 * (high + r4 * (1 / 479001600)))))


@jit
def shock_weights(lags: Floats, whiteners: Floats) -> Floats:
    """Sigma[b]^(-1/2) [I, -Phi_1[a], ..., -Phi_p[a]]: from stacked deviations to unit shocks."""
    regimes, series, width = lags.shape
    weights = np.empty((regimes, len(whiteners), series, series + width))
    for a in range(regimes):
        for b in range(len(whiteners)):
            for i in range(series):
                for k in range(series):
                    weights[a, b, i, k] = whiteners[b, i, k]
                for k in range(width):
                    total = 0.0
                    for j in range(i + 1):
                        total += whiteners[b, i, j] * lags[a, j, k]
                    weights[a, b, i, series + k] = -total
    return weights


@jit(allocates=False, fastmath={"contract"})
def _whiten(weights: Floats, stacked: Floats, white: Floats) -> None:
    for i in range(len(white)):
        for t in range(white.shape[1]):
            white[i, t] = 0.0
        for k in range(len(stacked)):
            weight = weights[i, k]
            for t in range(white.shape[1]):
                white[i, t] += weight * stacked[k, t]


@jit(allocates=False, fastmath={"contract"})
def _whiten_means(weights: Floats, means: Floats, parts: Floats) -> None:
    """What each regime's mean, at each lag, takes from the unit shocks."""
    lags, regimes, eras, series = parts.shape
    for lag in range(lags):
        for regime in range(regimes):
            for era in range(eras):
                for i in range(series):
                    total = 0.0
                    for k in range(series):
                        total += weights[i, lag * series + k] * means[regime, era, k]
                    parts[lag, regime, era, i] = total


@jit(inline=True, allocates=False, fastmath={"contract"})
def _subtract_squares(sample: Sample, work: Workspace, history: int, logs: Floats) -> None:
    """Take half the squared shocks of one history of regimes from its log densities."""
    white, parts, regimes = work.white, work.parts, work.regimes[history]
    for stretch in range(len(sample.stretches) - 1):
        start, stop = sample.stretches[stretch], sample.stretches[stretch + 1]
        for i in range(len(white)):
            offset = 0.0
            for lag in range(len(parts)):
                offset += parts[lag, regimes[lag], sample.eras[start - np.uint64(lag)], i]
            for t in range(start, stop):
                shock = white[i, t] - offset
                logs[t] -= 0.5 * shock * shock


@jit(allocates=False, fastmath={"contract"})
def _fill_densities(sample: Sample, work: Workspace, means: Floats, weights: Floats) -> None:
    regimes, volatilities, periods = sample.ruled_out.shape
    densities, peaks = work.densities, work.peaks
    for t in range(periods):
        peaks[t] = -math.inf
    for a in range(regimes):
        for b in range(volatilities):
            _whiten(weights[a, b], sample.stacked, work.white)
            _whiten_means(weights[a, b], means, work.parts)
            constant = log_determinant(weights[a, b]) - 0.5 * means.shape[2] * math.log(2 * math.pi)
            for history in range(a, len(densities) // volatilities, regimes):
                logs = densities[history * volatilities + b]
                for t in range(periods):
                    logs[t] = constant
                _subtract_squares(sample, work, history, logs)
                for t in range(periods):
                    value = logs[t] * sample.used[t] + sample.ruled_out[a, b, t]
                    logs[t] = value
                    peaks[t] = value if value > peaks[t] else peaks[t]
    for state in range(len(densities)):
        for t in range(periods):
            relative = densities[state, t] - peaks[t]
            densities[state, t] = exp(relative if relative > _FLOOR else _FLOOR)


@jit(allocates=False, fastmath={"contract", "reassoc"})
def _recurse(work: Workspace) -> None:
    """Update the prediction in row 0 of `filtered`, then predict and update every later row."""
    filtered, merged, steps = work.filtered, work.merged, work.steps
    periods, states = filtered.shape
    width = np.uint64(len(merged))
    for t in range(periods):
        total = 0.0
        for x in range(states):
            filtered[t, x] *= work.densities[x, t]
        for x in range(states):
            total += filtered[t, x]
        work.totals[t] = total
        if t + 1 == periods:
            break
        scale = 1.0 / total
        for i in range(width):
            merged[i] = filtered[t, i] * scale
        for first in range(width, np.uint64(states), width):
            for i in range(width):
                merged[i] += filtered[t, first + i] * scale
        for x in range(states):
            filtered[t + 1, x] = merged[work.sources[x]] * steps[0, x]
        for b in range(1, len(steps)):
            for x in range(states):
                filtered[t + 1, x] += merged[work.sources[x] + np.uint64(b)] * steps[b, x]


@jit
def filter_forward(sample: Sample, state: State, work: Workspace, weights: Floats) -> None:
    """Fill `work`. The log likelihood is then the sum of its peaks and its totals' logs."""
    regimes, volatilities, _ = sample.ruled_out.shape
    first, second = ergodic(state.transitions), ergodic(state.volatility_transitions)
    for x in range(work.filtered.shape[1]):
        history, b = x // volatilities, x % volatilities
        a, before = history % regimes, history // regimes % regimes
        # Regimes before the sample enter no density, so they may as well all be 0.
        work.filtered[0, x] = first[a] * second[b] if history < regimes else 0.0
        for previous in range(volatilities):
            step = state.volatility_transitions[previous, b]
            work.steps[previous, x] = state.transitions[before, a] * step
    _fill_densities(sample, work, state.means, weights)
    _recurse(work)


@jit(allocates=False)
def sample_backward(state: State, work: Workspace, uniforms: Floats, paths: Integers) -> None:
    """Draw both `paths` from the filtered laws, with one uniform number a period."""
    filtered, switches = work.filtered, state.volatility_transitions
    regimes, volatilities = len(state.transitions), len(switches)
    last, stride = len(filtered) - 1, len(work.merged) // volatilities
    x, rest = 0, uniforms[last] * work.totals[last]
    while x + 1 < filtered.shape[1] and rest >= filtered[last, x]:
        rest -= filtered[last, x]
        x += 1
    history, volatility = x // volatilities, x % volatilities
    for t in range(last, -1, -1):
        paths[0, t], paths[1, t] = history % regimes, volatility
        if t == 0:
            break
        # The state at t holds s_{t-1}, so only the volatility chain's step is left to weigh.
        known, after, total = history // regimes, volatility, 0.0
        for oldest in range(regimes):
            for b in range(volatilities):
                x = (oldest * stride + known) * volatilities + b
                total += filtered[t - 1, x] * switches[b, after]
        rest = uniforms[t - 1] * total
        for oldest in range(regimes):
            for b in range(volatilities):
                x = (oldest * stride + known) * volatilities + b
                weight = filtered[t - 1, x] * switches[b, after]
                if rest >= 0.0 and weight > 0.0:
                    history, volatility = oldest * stride + known, b
                rest -= weight
