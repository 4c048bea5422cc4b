"""Priors, stated for series with a centre m_i, a spread d_i and shocks of size r_i."""

from typing import Annotated, Any, Self

import numpy as np
import pandas as pd
from pydantic import Field

from empirics.msvar.layout import PriorArrays
from empirics.msvar.specification import Specification
from stockout import InputError
from stockout.arrays import Floats
from stockout.settings import Settings, setting

_Weight = Annotated[float, Field(ge=0.01, le=1e9)]
_Shift = Annotated[float, Field(ge=-1e6, le=1e6)]
_RECESSION, _EXPANSION, _PERSISTENT = (8.0, 2.0), (38.0, 2.0), (19.0, 1.0)


class Prior(Settings):
    """The informative prior; give any key to replace its value. The paper states none."""

    center: list[Annotated[float, Field(ge=-1e100, le=1e100)]] | None = setting(
        None, "m_i, one a series; by default the sample means"
    )
    scale: list[Annotated[float, Field(ge=1e-100, le=1e100)]] | None = setting(
        None,
        "d_i and r_i, one a series, in its units; by default d_i is its standard deviation, and "
        "r_i that of the residuals of its own autoregression",
    )
    mean_shifts: list[_Shift | list[_Shift]] | None = setting(
        None, "by regime, (E mu_i - m_i) / d_i, for all series or each; by default -1 to 0.25"
    )
    mean_sd: float = setting(0.5, "the sd of mu_i, over d_i", ge=1e-6, le=1e6)
    own_lag_mean: float = setting(0.0, "the mean of Phi_1[i, i]; all others have 0", ge=-1, le=1)
    lag_sd: float = setting(0.2, "the sd of Phi_1[i, i]", ge=1e-6, le=1e6)
    lag_decay: float = setting(1.0, "lag j's sd is divided by j to this power", ge=0, le=10)
    cross_lag: float = setting(
        0.5, "the sd of Phi_j[i, k] over that of Phi_j[i, i], times r_k / r_i", ge=1e-6, le=1e6
    )
    covariance_degrees: float | None = setting(
        None, "nu0 of the inverse Wishart law; by default the series plus 2", ge=0, le=1e9
    )
    covariance_scale: float = setting(0.5, "its S0, over diag(r_i^2)", ge=0, le=1e12)
    persistence: list[tuple[_Weight, _Weight]] | None = setting(
        None, "by regime, Beta weights of staying and leaving; by default (8, 2), then (38, 2)"
    )
    volatility_persistence: tuple[_Weight, _Weight] = setting(
        _PERSISTENT, "those weights for every volatility regime"
    )
    exogenous_sd: float = setting(
        2.0,
        "the sd of the effect on series i of one sd of an exogenous series, over d_i",
        ge=1e-6,
        le=1e6,
    )
    slope_sd: float = setting(
        1.0,
        "the sd of the effect of one sd of a covariate on the log odds of a move",
        ge=1e-6,
        le=100,
    )
    shock_degrees_mean: float = setting(
        10.0, "the mean of Student's nu, where nu - 2 has a gamma law of shape 2", gt=2, le=1e4
    )

    @classmethod
    def flat(cls, **changes: Any) -> Self:
        """Nearly flat on lags and improper on covariances: for regimes that are not sampled.

        Parameters
        ----------
        **changes
            Keys of `Prior` to set otherwise.

        Returns
        -------
        Prior
            The prior under which the staged method nears the tables of Chen (2017).
        """
        lags = {"lag_sd": 1e5**0.5, "lag_decay": 0.0, "cross_lag": 1.0}
        covariances = {"covariance_degrees": 0.0, "covariance_scale": 0.0}
        keys: dict[str, Any] = lags | covariances | {"mean_sd": 1.0}
        return cls(**keys | changes)

    def degrees(self, series: int) -> float:
        """nu0 for this many series.

        Parameters
        ----------
        series : int
            How many series the model has.

        Returns
        -------
        float
            The degrees of freedom of the covariances' inverse Wishart law.
        """
        return series + 2.0 if self.covariance_degrees is None else self.covariance_degrees

    def is_proper(self, series: int) -> bool:
        """Whether an empty regime can draw its covariance from this prior.

        Parameters
        ----------
        series : int
            How many series the model has.

        Returns
        -------
        bool
            True if paths of regimes may be sampled under it.
        """
        return self.covariance_scale > 0 and self.degrees(series) >= series


def scaling(prior: Prior, values: Floats) -> tuple[Floats, Floats]:
    """m and d, from the prior or from the periods in `values`."""
    series = values.shape[1]
    for key in ("center", "scale"):
        if (given := getattr(prior, key)) is not None and len(given) != series:
            raise InputError(f"prior: {key} has {len(given)} values; give one a series, {series}")
    center = values.mean(axis=0) if prior.center is None else np.array(prior.center)
    return center, values.std(axis=0, ddof=1) if prior.scale is None else np.array(prior.scale)


def spread_of(regressors: pd.DataFrame, model: Specification) -> tuple[Floats, Floats]:
    """The means and standard deviations of exogenous series or covariates, outside the mask."""
    seen = regressors.to_numpy()[~model.masked]
    return seen.mean(axis=0), seen.std(axis=0, ddof=1)


def standardised(regressors: pd.DataFrame, model: Specification) -> Floats:
    """Exogenous series in standard deviations from their means; 0 where masked."""
    center, scale = spread_of(regressors, model)
    return np.where(model.masked[:, None], 0.0, (regressors.to_numpy() - center) / scale)


def prior_arrays(
    prior: Prior,
    model: Specification,
    values: Floats,
    *,
    is_ordered: bool,
    sampled: tuple[bool, bool],
) -> PriorArrays:
    """The prior of the standardised `values`. `sampled` says which chains' paths are drawn."""
    series, own = len(model.names), np.eye(len(model.names))
    decay = np.arange(1.0, model.lags + 1) ** -prior.lag_decay
    shocks = np.ones(series)
    if prior.scale is None:
        shocks = own_residuals(values, model).std(
            axis=0, ddof=model.lags + model.exogenous.shape[1] + 1
        )
    spreads = shocks if model.form == "intercept" else np.ones(series)
    cross = prior.cross_lag * shocks[:, None] / shocks
    lag_sds = prior.lag_sd * np.kron(decay, np.where(own, 1.0, cross))
    return PriorArrays(
        _mean_shifts(prior, model, is_ordered) * spreads,
        (prior.mean_sd * spreads) ** -2,
        prior.own_lag_mean * np.eye(series, series * model.lags),
        np.ascontiguousarray(lag_sds**-2),
        float(prior.degrees(series)),
        prior.covariance_scale * shocks**2,
        _dirichlet_weights(_persistence(prior, model, sampled[0])),
        _dirichlet_weights([prior.volatility_persistence] * model.volatility_regimes),
        model.lag_groups,
        model.order_by if is_ordered else -1,
        *sampled,
    )


def own_residuals(values: Floats, model: Specification) -> Floats:
    """In the used periods, from least squares of each series on its own lags and exogenous ones."""
    rows, residuals = np.flatnonzero(model.used), []
    exogenous = standardised(model.exogenous, model)[rows]
    for column in values.T:
        own = np.hstack([column[rows[:, None] - np.arange(model.lags + 1)], exogenous])
        own -= own.mean(axis=0)
        residuals.append(own[:, 0] - own[:, 1:] @ np.linalg.lstsq(own[:, 1:], own[:, 0])[0])
    return np.array(residuals).T


def _mean_shifts(prior: Prior, model: Specification, is_ordered: bool) -> Floats:
    groups, series = model.mean_groups, len(model.names)
    default = list(np.linspace(-1, 0.25, groups)) if groups > 1 else [0.0]
    rows = default if prior.mean_shifts is None else prior.mean_shifts
    if len(rows) != groups or any(np.size(row) not in (1, series) for row in rows):
        raise InputError(
            f"prior: mean_shifts needs {groups} entries, one for each regime with its own means; "
            f"each is a number, or a list of {series}"
        )
    shifts = np.array([np.broadcast_to(row, series) for row in rows], dtype=float)
    if is_ordered and (np.diff(shifts[:, model.order_by]) < 0).any():
        name = model.names[model.order_by]
        raise InputError(f"prior: mean_shifts of '{name}' must not fall, as it ranks the regimes")
    return shifts


def _persistence(prior: Prior, model: Specification, is_sampled: bool) -> list[tuple[float, float]]:
    if prior.persistence is None:
        if model.mean_groups == 1:
            return [_PERSISTENT] * model.regimes
        return [_RECESSION] + [_EXPANSION] * (model.regimes - 1)
    if len(prior.persistence) != model.regimes:
        raise InputError(f"prior: persistence needs {model.regimes} pairs, one for each regime")
    if is_sampled and model.mean_groups == 1 and len(set(prior.persistence)) > 1:
        raise InputError("prior: persistence must be the same in all regimes when only lags switch")
    return prior.persistence


def _dirichlet_weights(pairs: list[tuple[float, float]]) -> Floats:
    """The weight of leaving is shared equally among the other regimes."""
    staying, leaving = np.array(pairs, dtype=float).T[:, :, None]
    return np.where(np.eye(len(pairs)), staying, leaving / max(len(pairs) - 1, 1))
