"""The arrays that the kernels share.

T periods, N series, p lags, M regimes of means and lags, K of covariances, E eras, S expanded
states. Means enter D dates: p + 1, or 1 in the intercept form. Chain 0 is the regime chain s and
chain 1 the volatility chain v. An expanded state has the number v_t + K (s_t + M s_{t-1} + ...),
and holds at least s_{t-1}.

Only the sweep takes these tuples. Its subroutines take arrays, which are quicker to compile.
"""

from functools import lru_cache
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from numpy.typing import NDArray

from stockout.arrays import Floats, Integers

if TYPE_CHECKING:  # else a change to the calendar would recompile the kernels
    from empirics.msvar.specification import Specification

# Unsigned subscripts spare numba its check for negative ones, which would stop vectorisation.
Subscripts = NDArray[np.uint64]


class Sample(NamedTuple):
    """The data. Time is the last axis, so that loops over it vectorise."""

    stacked: Floats  # (1 or M, (p + 1) N, T): y_t, ..., y_{t-p}, less what exogenous series add
    used: Floats  # (T,): 1 where the period's density counts, else 0
    precisions: Floats  # (T,): that, times the period's precision if the shocks are Student's
    eras: Integers  # (T,)
    stretches: Subscripts  # bounds of the stretches in which no lag changes its era
    ruled_out: Floats  # (M, K, T): a huge negative log density where a fixed path says so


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
    """One Markov chain's current draw. The parameters are views of `flat`, which may hold more."""

    flat: Floats
    means: Floats  # (M, E, N)
    lags: Floats  # (M, N, pN): [Phi_1 ... Phi_p]
    whiteners: Floats  # (K, N, N): inverses of the covariances' lower Cholesky factors
    transitions: Floats  # (M, M)
    volatility_transitions: Floats  # (K, K)
    moves: Floats  # (1, M, M), a view of `transitions`; with covariates, P_t for each period
    paths: Integers  # (2, T)


class Workspace(NamedTuple):
    """A chain's working memory."""

    weights: Floats  # (M, K, N, (p + 1) N): from stacked deviations to unit shocks
    densities: Floats  # (S, T), relative to each period's largest
    peaks: Floats  # (T,): the log of that largest density
    filtered: Floats  # (T, S), not normalised
    totals: Floats  # (T,): the sums of those rows
    histories: Subscripts  # (S / K, D): each history's regime at each date
    parts: Floats  # (D, M, E): what the means at each date take from one unit shock
    offsets: Floats  # (S / K, stretches): those parts summed over the dates
    products: Floats  # (M, K, (p + 1) N, (p + 1) N)
    levels: Floats  # (N + 1, T): each period's means, and zeros
    cells: Integers  # (2, T)
    laws: Floats  # (2, max(M, K))
    # These have no meaning between kernels, and are large enough for any of them.
    rows: Floats
    columns: Floats
    matrix: Floats
    vector: Floats


def stack_lags(values: Floats, lags: int) -> Floats:
    """`values` (T, N) as ((p + 1) N, T), with zeros before the sample."""
    periods, series = values.shape
    stacked = np.zeros((lags + 1, series, periods))
    for lag in range(lags + 1):
        stacked[lag, :, lag:] = values[: periods - lag].T
    return stacked.reshape((lags + 1) * series, periods)


def make_sample(values: Floats, model: "Specification", known: list[Integers | None]) -> Sample:
    """Lay out `values` (T, N), which holds no NaN. `known` are the chains' paths, where fixed."""
    periods, lags, used = len(values), model.lags, model.used.astype(float)
    ruled_out = np.zeros((model.regimes, model.volatility_regimes, periods))
    for labels, path in zip(np.indices(ruled_out.shape)[:2], known, strict=True):
        if path is not None:
            ruled_out[labels != path] = -1e300
    changes = (np.flatnonzero(np.diff(model.eras))[:, None] + np.arange(1, model.dates + 1)).ravel()
    bounds = np.unique(np.clip([lags, *changes, periods], lags, periods)).astype(np.uint64)
    return Sample(stack_lags(values, lags)[None], used, used, model.eras, bounds, ruled_out)


def split_parameters(flat: Floats, shapes: list[tuple[int, ...]]) -> list[Floats]:
    """Cut the last axis of `flat` into views of these shapes."""
    parts = np.split(flat, np.cumsum([np.prod(shape, dtype=int) for shape in shapes[:-1]]), axis=-1)
    return [part.reshape(flat.shape[:-1] + one) for part, one in zip(parts, shapes, strict=True)]


def make_state(parameters: list[Floats], paths: Integers) -> tuple[State, list[Floats]]:
    """Copy means, lags, whiteners and both transition matrices; the rest come back as views."""
    flat = np.concatenate([array.ravel() for array in parameters], dtype=float)
    means, lags, whiteners, p, q, *rest = split_parameters(flat, [a.shape for a in parameters])
    return State(flat, means, lags, whiteners, p, q, p[None], np.array(paths, dtype=np.int64)), rest


@lru_cache(maxsize=8)
def _histories(regimes: int, dates: int, count: int) -> Subscripts:
    """`Workspace.histories`; kept, as an optimiser asks at every call."""
    places = [min(regimes**lag, count) for lag in range(dates)]
    return (np.arange(count)[:, None] // places % regimes).astype(np.uint64)


def make_workspace(model: "Specification", states: int) -> Workspace:
    """Allocate for a filter over `states` expanded states, and for every step of a sweep."""
    regimes, volatilities = model.regimes, model.volatility_regimes
    periods, series, eras = len(model.index), len(model.names), len(model.era_starts)
    width, labels = (model.lags + 1) * series, max(regimes, volatilities)
    means, padded = regimes * eras * series, periods + -periods % 8  # to whole vectors
    size = max(means, model.lags * series**2, labels) + 1
    return Workspace(
        np.empty((regimes, volatilities, series, width)),
        np.zeros((states, padded)),
        np.full(padded, np.inf),
        np.empty((periods, states)),
        np.empty(periods),
        _histories(regimes, model.dates, states // volatilities),
        np.empty((model.dates, regimes, eras)),
        np.empty((states // volatilities, eras * model.dates)),
        np.empty((regimes, volatilities, width, width)),
        np.zeros((series + 1, periods)),
        np.empty((2, periods), dtype=np.int64),
        np.empty((2, labels)),
        np.empty((max(means + 1, width, labels), max(series * periods, labels))),
        np.empty((max(periods, labels), max(width + 1, labels))),
        np.empty((size, size)),
        np.empty(max(size, periods, width, states)),
    )


def make_powers(model: "Specification") -> Floats | None:
    """Room for the test of stability; None without lags, so that their steps are not compiled."""
    size = model.lags * len(model.names)
    return np.empty((2, size, size)) if size else None
