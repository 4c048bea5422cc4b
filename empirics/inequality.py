"""Weighted measures of inequality. Observations of equal value may be in any order."""

from numbers import Integral, Real

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from stockout import InputError
from stockout.arrays import Floats
from stockout.lorenz_curve import Lorenz, lorenz_curve


def _vector(values: ArrayLike, what: str) -> Floats:
    try:
        vector = np.asarray(values, dtype=float)
    except (TypeError, ValueError):
        raise InputError(f"{what} must be numbers, with none missing") from None
    if vector.ndim != 1 or not len(vector):
        raise InputError(f"{what} must be one column of numbers, but have shape {vector.shape}")
    for position in np.flatnonzero(~np.isfinite(vector))[:1]:
        raise InputError(f"{what}: number {position} is {vector[position]}; drop or mend it")
    return vector / (np.abs(vector).max() or 1.0)  # so that no sum overflows


def _checked_curve(values: ArrayLike, weights: ArrayLike | None) -> Lorenz:
    amounts = _vector(values, "values")
    masses = np.ones(len(amounts)) if weights is None else _vector(weights, "weights")
    if len(masses) != len(amounts):
        raise InputError(f"there are {len(amounts):,} values but {len(masses):,} weights")
    if masses.min() < 0 or not masses.any():
        raise InputError("weights must not be negative, nor all zero")
    if not (curve := lorenz_curve(amounts, masses)).total > 0:
        raise InputError("values must have a positive total for their shares to mean anything")
    return curve


def gini(values: ArrayLike, weights: ArrayLike | None = None) -> float:
    """Half the mean absolute difference, over the mean. Negative values can take it above 1.

    Parameters
    ----------
    values : array_like
        One amount for each observation, in any unit, with a positive total.
    weights : array_like, optional
        Sampling weights; equal by default.

    Returns
    -------
    float
        The Gini index: 0 when all are equal.

    Examples
    --------
    >>> from empirics import gini
    >>> gini([0, 0, 0, 8])
    0.75
    """
    return _checked_curve(values, weights).gini()


def lorenz(values: ArrayLike, weights: ArrayLike | None = None, points: int = 101) -> pd.DataFrame:
    """The Lorenz curve, at evenly spaced shares of the population.

    Parameters
    ----------
    values : array_like
        One amount for each observation, in any unit, with a positive total.
    weights : array_like, optional
        Sampling weights; equal by default.
    points : int, default 101
        The number of rows, from a share of 0 to 1.

    Returns
    -------
    DataFrame
        The `share` of the total held by the poorest share `population`.
    """
    if not isinstance(points, Integral) or not 2 <= points <= 10**7:
        raise InputError(f"points must be a whole number from 2 to 10,000,000, but is {points!r}")
    grid = np.linspace(0, 1, points)
    return pd.DataFrame({"population": grid, "share": _checked_curve(values, weights).at(grid)})


def top_share(values: ArrayLike, weights: ArrayLike | None = None, top: float = 0.01) -> float:
    """The share of the total that the richest hold.

    Parameters
    ----------
    values : array_like
        One amount for each observation, in any unit, with a positive total.
    weights : array_like, optional
        Sampling weights; equal by default.
    top : float, default 0.01
        Their share of the population. An observation on the edge is split.

    Returns
    -------
    float
        A decimal.
    """
    if not isinstance(top, Real) or not 0 <= top <= 1:
        raise InputError(f"top must lie between 0 and 1, as 0.01 does, but is {top!r}")
    return float(1 - _checked_curve(values, weights).at(1 - top))
