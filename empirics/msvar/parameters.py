"""The model's parameters: one set, or a stack of draws."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from stockout import InputError
from stockout.arrays import Floats

Extras = dict[str, Floats]
"""Of "exogenous", "transition_slopes" and "shock_degrees", those that a model has."""


class Draws(NamedTuple):
    """The five main arrays of `Parameters`, with the same leading axes, such as chain and draw."""

    means: Floats
    lags: Floats
    covariances: Floats
    transitions: Floats
    volatility_transitions: Floats


@dataclass(frozen=True, init=False, eq=False)
class Parameters:
    """One checked set of parameters, in the data's units.

    Parameters
    ----------
    means : array
        mu, by (regime, era, series), or by (regime, series) without breaks. In the intercept form
        these are the intercepts.
    covariances : array
        Sigma, by (volatility regime, series, series), or one matrix.
    lags : array, optional
        Phi, by (regime, lag, equation, series); without the first axis all regimes share them.
    transitions, volatility_transitions : array, default [[1]]
        P and Q, the probabilities of a move in one period, with rows "from". With covariates, P
        holds where they are at their sample means.
    exogenous : array, optional
        B, by (regime, series, exogenous series); without the first axis all regimes share it.
    transition_slopes : array, optional
        gamma, by (from, to, covariate): what one unit of a covariate adds to the log weight of a
        move.
    shock_degrees : float, optional
        nu, above 2, for Student's shocks. Sigma is still their covariance.
    """

    means: Floats
    lags: Floats
    covariances: Floats
    transitions: Floats
    volatility_transitions: Floats
    exogenous: Floats | None = None
    transition_slopes: Floats | None = None
    shock_degrees: float | None = None

    def __init__(
        self,
        *,
        means: ArrayLike,
        covariances: ArrayLike,
        lags: ArrayLike | None = None,
        transitions: ArrayLike = ((1.0,),),
        volatility_transitions: ArrayLike = ((1.0,),),
        exogenous: ArrayLike | None = None,
        transition_slopes: ArrayLike | None = None,
        shock_degrees: float | None = None,
    ) -> None:
        mu, sigma = _numbers("means", means, 2, 3), _numbers("covariances", covariances, 2, 3)
        mu = mu if mu.ndim == 3 else mu[:, None]
        sigma = sigma if sigma.ndim == 3 else sigma[None]
        regimes, series = len(mu), mu.shape[-1]
        phi = _numbers("lags", np.zeros((0, series, series)) if lags is None else lags, 3, 4)
        phi = phi if phi.ndim == 4 else np.repeat(phi[None], regimes, axis=0)
        first = _numbers("transitions", transitions, 2, 2)
        second = _numbers("volatility_transitions", volatility_transitions, 2, 2)
        shapes = {
            "means": (mu, mu.shape),
            "lags": (phi, (regimes, phi.shape[1], series, series)),
            "covariances": (sigma, (len(sigma), series, series)),
            "transitions": (first, (regimes, regimes)),
            "volatility_transitions": (second, (len(sigma), len(sigma))),
        }
        if exogenous is not None:
            effects = _numbers("exogenous", exogenous, 2, 3)
            effects = effects if effects.ndim == 3 else np.repeat(effects[None], regimes, axis=0)
            shapes["exogenous"] = effects, (regimes, series, effects.shape[-1])
        if transition_slopes is not None:
            slopes = _numbers("transition_slopes", transition_slopes, 3, 3)
            shapes["transition_slopes"] = slopes, (regimes, regimes, slopes.shape[-1])
        if shock_degrees is not None:
            degrees = float(_numbers("shock_degrees", shock_degrees, 0, 0))
            if degrees <= 2:
                raise InputError("shock_degrees must be above 2, or the shocks have no covariance")
            object.__setattr__(self, "shock_degrees", degrees)
        for name, (array, shape) in shapes.items():
            if array.shape != shape or not (array.size or name == "lags"):
                raise InputError(f"{name} has the shape {array.shape}, but needs {shape}")
            object.__setattr__(self, name, array)
        _check_covariances(sigma)
        _check_transitions("transitions", first)
        _check_transitions("volatility_transitions", second)

    def as_draws(self) -> Draws:
        """A stack of one draw.

        Returns
        -------
        Draws
            The five arrays, each with a leading axis of length 1.
        """
        return Draws(*(getattr(self, name)[None] for name in Draws._fields))


def extras_of(parameters: Parameters) -> Extras:
    """The optional parameters that were given, as stacks of one draw."""
    names = ("exogenous", "transition_slopes", "shock_degrees")
    given = {name: getattr(parameters, name) for name in names}
    return {name: np.array([value]) for name, value in given.items() if value is not None}


def tilted(transitions: Floats, slopes: Floats, covariates: Floats) -> Floats:
    """P_t by (..., period, from, to), for centred `covariates` by (period, covariate)."""
    logs = np.moveaxis(slopes @ covariates.T, -1, -3)
    weights = (
        transitions[..., None, :, :] * np.exp(logs - logs.max(axis=-1, keepdims=True)) + 1e-300
    )
    return np.ascontiguousarray(weights / weights.sum(axis=-1, keepdims=True))


def _numbers(name: str, values: ArrayLike, fewest: int, most: int) -> Floats:
    try:
        array = np.array(values, dtype=float, order="C")
    except (TypeError, ValueError):
        raise InputError(f"{name} must be a rectangular array of numbers") from None
    if not fewest <= array.ndim <= most:
        raise InputError(f"{name} needs {most} axes, but has {array.ndim}")
    if not np.isfinite(array).all():
        raise InputError(f"{name} holds a missing or infinite value")
    return array


def _check_covariances(covariances: Floats) -> None:
    for regime, matrix in enumerate(covariances):
        try:
            factor = np.linalg.cholesky(matrix)
            scales = np.sqrt(np.outer(matrix.diagonal(), matrix.diagonal()))
            is_valid = (np.abs(factor @ factor.T - matrix) <= 1e-9 * scales).all()
        except np.linalg.LinAlgError:
            is_valid = False
        if not is_valid:
            raise InputError(f"covariances[{regime}] must be symmetric and positive definite")


def _check_transitions(name: str, matrix: Floats) -> None:
    if (matrix < 0).any() or np.abs(matrix.sum(axis=1) - 1).max() > 1e-9:
        raise InputError(f"{name}: each row must hold probabilities that sum to 1")
    reachable = np.linalg.matrix_power((matrix > 0) | np.eye(len(matrix), dtype=bool), len(matrix))
    if not reachable.all():
        raise InputError(f"{name}: every regime must be reachable from every other")


def side_by_side(lags: Floats) -> Floats:
    """[Phi_1 ... Phi_p] from (..., lag, equation, series)."""
    *leading, order, series, _ = lags.shape
    return np.ascontiguousarray(np.swapaxes(lags, -3, -2)).reshape(*leading, series, order * series)


def companion(lags: Floats) -> Floats:
    """The companion matrices; that of a model without lags is zero."""
    *leading, order, series, _ = lags.shape
    size = max(order, 1) * series
    matrices = np.broadcast_to(np.eye(size, k=-series), (*leading, size, size)).copy()
    matrices[..., :series, : order * series] = side_by_side(lags)
    return matrices
