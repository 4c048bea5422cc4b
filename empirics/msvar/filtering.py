"""Forward filtering and backward sampling over the expanded state.

The first p periods are filtered like masked ones, with density 1. As both chains start from their
ergodic laws, that is the likelihood conditional on those periods.
"""

import math

import numpy as np

from empirics.msvar.layout import Subscripts
from stockout.arrays import Floats, Integers
from stockout.jit import jit
from stockout.subroutine import long_loops, short_loops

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


@short_loops
def fill_weights(lags: Floats, whiteners: Floats, weights: Floats) -> None:
    """Sigma[b]^(-1/2) [I, -Phi_1[a], ..., -Phi_p[a]]: from stacked deviations to unit shocks."""
    regimes, volatilities, series, width = weights.shape
    for a in range(regimes):
        for b in range(volatilities):
            for i in range(series):
                for k in range(width):
                    total = whiteners[b, i, k] if k < series else 0.0
                    for j in range(0 if k < series else i + 1):
                        total -= whiteners[b, i, j] * lags[a, j, k - series]
                    weights[a, b, i, k] = total


@long_loops
def whiten(weights: Floats, stacked: Floats, white: Floats) -> None:
    """Put one row of `weights` times the `stacked` data in `white`."""
    last = len(stacked) - 1
    for t in range(stacked.shape[1]):
        white[t] = 0.0
    for k in range(0, last + 1, 3):  # three rows a pass; those past the last get no weight
        j, m = min(k + 1, last), min(k + 2, last)
        first, second, third = weights[k], weights[j] * (k < j), weights[m] * (j < m)
        for t in range(stacked.shape[1]):
            white[t] += first * stacked[k, t] + second * stacked[j, t] + third * stacked[m, t]


@short_loops
def whiten_means(weights: Floats, means: Floats, parts: Floats) -> None:
    """What each regime's mean, at each date, takes from the shock of one row of `weights`."""
    (dates, regimes, eras), series = parts.shape, means.shape[2]
    for lag in range(dates):
        for regime in range(regimes):
            for era in range(eras):
                total = 0.0
                for k in range(series):
                    total += weights[np.uint64(lag * series + k)] * means[regime, era, k]
                parts[lag, regime, era] = total


@short_loops
def fill_offsets(
    parts: Floats, histories: Subscripts, a: int, eras: Integers, stretches: Subscripts,
    offsets: Floats,
) -> None:  # fmt: skip
    """Sum `parts` over the dates, for each stretch and each history that ends in regime `a`."""
    for stretch in range(len(stretches) - 1):
        for history in range(np.uint64(a), np.uint64(len(histories)), np.uint64(parts.shape[1])):
            total = 0.0
            for lag in range(len(parts)):
                era = np.uint64(eras[stretches[stretch] - np.uint64(lag)])
                total += parts[lag, histories[history, lag], era]
            offsets[history, stretch] = total


@long_loops
def add_squares(
    white: Floats, offsets: Floats, stretches: Subscripts, is_first: bool, squares: Floats
) -> None:
    """Add one shock's squares for one state, from period p on."""
    for stretch in range(len(stretches) - 1):
        offset = offsets[stretch]
        for t in range(stretches[stretch], stretches[stretch + 1]):
            squares[t] = (0.0 if is_first else squares[t]) + (white[t] - offset) ** 2


@long_loops
def take_logs(
    constant: float,
    used: Floats,
    precisions: Floats,
    ruled_out: Floats,
    logs: Floats,
    is_first: bool,
    peaks: Floats,
) -> None:
    """Turn one state's squares into log densities, less the terms that all states share."""
    for t in range(len(used)):
        value = ruled_out[t] + (constant - 0.5 * precisions[t] * logs[t] if used[t] else 0.0)
        logs[t] = value
        peaks[t] = value if is_first | (value > peaks[t]) else peaks[t]


@jit(allocates=False, fastmath={"contract"})
def exponentiate(densities: Floats, peaks: Floats) -> None:
    """Turn log densities into densities over each period's peak."""
    for x in range(len(densities)):
        for t in range(len(peaks)):
            relative = densities[x, t] - peaks[t]
            densities[x, t] = exp(relative if relative > _FLOOR else _FLOOR)


@short_loops
def filter_forward(
    densities: Floats, laws: Floats, moves: Floats, switches: Floats,
    filtered: Floats, totals: Floats, merged: Floats,
) -> None:  # fmt: skip
    """Fill `filtered` and `totals`, from the chains' first `laws` and their transitions."""
    (periods, states), regimes, volatilities = filtered.shape, moves.shape[1], len(switches)
    half, total = states // regimes, 0.0
    for state in range(states):
        # Regimes before the sample enter no density, so they may as well all be 0.
        a = state // volatilities
        first = laws[0, a] * laws[1, state % volatilities] if a < regimes else 0.0
        filtered[0, state] = first * densities[state, 0]
        total += filtered[0, state]
    totals[0] = total
    is_usual, far = regimes == 2 and volatilities == 2, min(volatilities - 1, 1)
    stay, rise, fall, hold = switches[0, 0], switches[0, far], switches[far, 0], switches[far, far]
    for before in range(periods - 1):
        t, scale, total = before + 1, 1.0 / total, 0.0
        old, new, move = filtered[before], filtered[t], moves[t if len(moves) > 1 else 0]
        if is_usual:  # unrolled
            q0, q1, q2, q3 = stay * scale, rise * scale, fall * scale, hold * scale
            one, two, three = np.uint64(1), np.uint64(2), np.uint64(3)
            for known in range(half >> 1):
                x, y, z = np.uint64(4 * known), np.uint64(2 * known), np.uint64(2 * known + half)
                was_calm, was_volatile = old[y] + old[z], old[y + one] + old[z + one]
                calm = was_calm * q0 + was_volatile * q2
                volatile = was_calm * q1 + was_volatile * q3
                low, high = move[known & 1, 0], move[known & 1, 1]
                w0, w1 = calm * low * densities[x, t], volatile * low * densities[x + one, t]
                w2, w3 = (
                    calm * high * densities[x + two, t],
                    volatile * high * densities[x + three, t],
                )
                new[x], new[x + one], new[x + two], new[x + three] = w0, w1, w2, w3
                total += (w0 + w1) + (w2 + w3)
        else:
            for n in range(half):  # sum out the oldest regime
                mass = 0.0
                for oldest in range(regimes):
                    mass += old[np.uint64(oldest * half + n)]
                merged[n] = mass * scale
            last = 0
            for known in range(half // volatilities):
                for b in range(volatilities):
                    mass = 0.0
                    for was in range(volatilities):
                        mass += merged[np.uint64(known * volatilities + was)] * switches[was, b]
                    for a in range(regimes):
                        x = np.uint64((known * regimes + a) * volatilities + b)
                        new[x] = mass * move[np.uint64(last), a] * densities[x, t]
                        total += new[x]
                last = last + 1 if last + 1 < regimes else 0
        totals[t] = total


@short_loops
def sample_backward(
    filtered: Floats, totals: Floats, switches: Floats, regimes: int, uniforms: Floats,
    regime_path: Integers, volatility_path: Integers,
) -> None:  # fmt: skip
    """Draw both paths from the filtered laws, with one uniform number a period."""
    (periods, states), volatilities = filtered.shape, len(switches)
    last, stride = periods - 1, states // regimes // volatilities
    x, rest = 0, uniforms[last] * totals[last]
    while x + 1 < states and rest >= filtered[last, x]:
        rest -= filtered[last, x]
        x += 1
    history, volatility = x // volatilities, x % volatilities
    for t in range(last, -1, -1):
        # The state at t holds s_{t-1}, so only the volatility chain's step is left to weigh.
        known = history >> 1 if regimes == 2 else history // regimes
        regime_path[t], volatility_path[t] = history - known * regimes, volatility
        if t == 0:
            break
        old, after, total = filtered[t - 1], np.uint64(volatility), 0.0
        if regimes == 2 and volatilities == 2:  # unrolled, and without a branch to mispredict
            y, z = 2 * known, 2 * (stride + known)
            first = old[y] * switches[0, after]
            second = first + old[y + 1] * switches[1, after]
            third = second + old[z] * switches[0, after]
            rest = uniforms[t - 1] * (third + old[z + 1] * switches[1, after])
            pick = int(rest >= first) + int(rest >= second) + int(rest >= third)
            history, volatility = (pick >> 1) * stride + known, pick & 1
            continue
        for oldest in range(regimes):
            for b in range(volatilities):
                total += old[(oldest * stride + known) * volatilities + b] * switches[b, after]
        rest = uniforms[t - 1] * total
        for oldest in range(regimes):
            for b in range(volatilities):
                weight = old[(oldest * stride + known) * volatilities + b] * switches[b, after]
                if rest >= 0.0 and weight > 0.0:
                    history, volatility = oldest * stride + known, b
                rest -= weight
