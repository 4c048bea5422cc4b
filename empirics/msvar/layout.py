"""The arrays that the kernels share.

T periods, N series, p lags, M regimes of means and lags, K of covariances, E eras. Chain 0 is the
regime chain s and chain 1 the volatility chain v. An expanded state has the number
v_t + K (s_t + M s_{t-1} + M^2 s_{t-2} + ...), and holds at least s_{t-1}.
"""

from functools import lru_cache
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from stockout.arrays import Floats, Integers

# Unsigned subscripts spare numba its check for negative ones, which would stop vectorisation.
Subscripts = NDArray[np.uint64]


class Sample(NamedTuple):
    """The data. Time is the last axis, so that loops over it vectorise."""

    stacked: Floats  # ((p + 1) N, T): y_t, y_{t-1}, ..., y_{t-p}
    used: Floats  # (T,): 1 where the period's density counts, else 0
    eras: Integers  # (T,)
    stretches: Subscripts  # bounds of the stretches in which no lag changes its era
    ruled_out: (
        Floats  # (M, K, T): a huge negative log density where a fixed path rules the pair out
    )


class PriorArrays(NamedTuple):
    """The prior of standardised series, and the restrictions."""

    means: Floats  # (1 or M, N); one row makes the regimes share their means
    mean_precisions: Floats  # (N,)
    lags: Floats  # (N, pN)
    lag_precisions: Floats  # (N, pN)
    degrees: float
    scatter: Floats  # (N,): the diagonal of S0
    transitions: Floats  # (M, M) Dirichlet weights
    volatility_transitions: Floats  # (K, K)
    lag_groups: int  # 1 or M
    order_by: int  # the series that ranks the regimes, or -1 to leave the labels alone
    draws_regimes: bool
    draws_volatility: bool


class State(NamedTuple):
    """One Markov chain's current draw. The parameters are views of `flat`."""

    flat: Floats
    means: Floats  # (M, E, N)
    lags: Floats  # (M, N, pN): [Phi_1 ... Phi_p]
    whiteners: Floats  # (K, N, N): inverses of the covariances' lower Cholesky factors
    transitions: Floats  # (M, M)
    volatility_transitions: Floats  # (K, K)
    paths: Integers  # (2, T)


class Workspace(NamedTuple):
    """The filter's working memory, for S expanded states."""

    densities: Floats  # (S, T), relative to each period's largest
    peaks: Floats  # (T,): the log of that largest density
    filtered: Floats  # (T, S), not normalised
    totals: Floats  # (T,): the sums of those rows
    white: Floats  # (N, T)
    parts: Floats  # (p + 1, M, E, N): the means, whitened as each lag enters the shocks
    regimes: Subscripts  # (S / K, p + 1): each history's regime at each lag
    merged: Floats  # (S / M,): filtered probabilities with the oldest regime summed out
    steps: Floats  # (K, S): the probability of reaching a state from each volatility regime
    sources: Subscripts  # (S,): where a state's predecessors start in `merged`


def make_sample(
    values: Floats, used: Floats, eras: Integers, lags: int, ruled_out: Floats
) -> Sample:
    """Lay out `values` (T, N), which holds no NaN."""
    periods, series = values.shape
    stacked = np.zeros((lags + 1, series, periods))
    for lag in range(lags + 1):
        stacked[lag, :, lag:] = values[: periods - lag].T
    changes = (np.flatnonzero(np.diff(eras))[:, None] + np.arange(1, lags + 2)).ravel()
    bounds = np.unique(np.clip([lags, *changes, periods], lags, periods)).astype(np.uint64)
    return Sample(stacked.reshape(-1, periods), used, eras, bounds, ruled_out)


def split_parameters(flat: Floats, shapes: list[tuple[int, ...]]) -> list[Floats]:
    """Cut the last axis of `flat` into views of these shapes."""
    parts = np.split(flat, np.cumsum([np.prod(shape) for shape in shapes[:-1]]), axis=-1)
    return [part.reshape(flat.shape[:-1] + one) for part, one in zip(parts, shapes, strict=True)]


def make_state(parameters: list[Floats], paths: Integers) -> State:
    """Copy means, lags, whiteners and the two transition matrices into a state."""
    flat = np.concatenate([array.ravel() for array in parameters], dtype=float)
    means, lags, whiteners, first, second = split_parameters(flat, [a.shape for a in parameters])
    return State(flat, means, lags, whiteners, first, second, np.array(paths, dtype=np.int64))


@lru_cache(maxsize=8)
def _subscripts(
    regimes: int, volatilities: int, dates: int, states: int
) -> tuple[Subscripts, Subscripts]:
    """`Workspace.regimes` and `Workspace.sources`; kept, as an optimiser asks at every call."""
    places = [min(regimes**lag, states) for lag in range(dates)]
    histories = np.arange(states // volatilities)[:, None] // places % regimes
    sources = np.arange(states) // (regimes * volatilities) * volatilities
    return histories.astype(np.uint64), sources.astype(np.uint64)


def make_workspace(sample: Sample, series: int, states: int) -> Workspace:
    """Allocate for a filter over `states` expanded states."""
    regimes, volatilities, periods = sample.ruled_out.shape
    dates = len(sample.stacked) // series
    histories, sources = _subscripts(regimes, volatilities, dates, states)
    return Workspace(
        np.empty((states, periods)),
        np.empty(periods),
        np.empty((periods, states)),
        np.empty(periods),
        np.empty((series, periods)),
        np.empty((dates, regimes, sample.eras.max() + 1, series)),
        histories,
        np.empty(states // regimes),
        np.empty((volatilities, states)),
        sources,
    )
