"""Weighted measures of inequality. Observations of equal value may be in any order."""

from numbers import Integral, Real

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from stockout import InputError
from stockout.arrays import Floats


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


def _corners(values: ArrayLike, weights: ArrayLike | None) -> tuple[Floats, Floats]:
    """The corners of the Lorenz curve, from (0, 0) to (1, 1)."""
    amounts = _vector(values, "values")
    masses = np.ones(len(amounts)) if weights is None else _vector(weights, "weights")
    if len(masses) != len(amounts):
        raise InputError(f"there are {len(amounts):,} values but {len(masses):,} weights")
    if masses.min() < 0 or not masses.any():
        raise InputError("weights must not be negative, nor all zero")
    order = np.argsort(amounts)
    people, total = (np.append(0, np.cumsum(part[order])) for part in (masses, masses * amounts))
    if not total[-1] > 0:
        raise InputError("values must have a positive total for their shares to mean anything")
    return people / people[-1], total / total[-1]


def gini(values: ArrayLike, weights: ArrayLike | None = None) -> float:
    """Half the mean absolute difference, over the mean. Negative values can take it above 1."""
    people, share = _corners(values, weights)
    return float(1 - 2 * np.trapezoid(share, people))


def lorenz(values: ArrayLike, weights: ArrayLike | None = None, points: int = 101) -> pd.DataFrame:
    """The `share` of the total held by the poorest `population`, at evenly spaced points."""
    if not isinstance(points, Integral) or not 2 <= points <= 10**7:
        raise InputError(f"points must be a whole number from 2 to 10,000,000, but is {points!r}")
    grid = np.linspace(0, 1, points)
    return pd.DataFrame({"population": grid, "share": np.interp(grid, *_corners(values, weights))})


def top_share(values: ArrayLike, weights: ArrayLike | None = None, top: float = 0.01) -> float:
    """The share of the total held by the richest `top` of the population, split at the edge."""
    if not isinstance(top, Real) or not 0 <= top <= 1:
        raise InputError(f"top must lie between 0 and 1, as 0.01 does, but is {top!r}")
    return float(1 - np.interp(1 - top, *_corners(values, weights)))
