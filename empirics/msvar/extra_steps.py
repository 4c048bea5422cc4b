"""The steps for Student's shocks, exogenous series and covariates, which run between sweeps.

They change only what the sweep takes as data, so that one compiled sweep serves every model.
"""

import math

import numpy as np
from scipy.linalg.lapack import dpotrf, dtrtrs

from empirics.msvar.covariates import PASSES, draw_moves
from empirics.msvar.layout import PriorArrays, Sample, State, stack_lags
from empirics.msvar.parameters import Extras, tilted
from empirics.msvar.prior import Prior, spread_of, standardised
from empirics.msvar.specification import Specification
from stockout.arrays import Floats


def less_exogenous(stacked: Floats, effects: Floats, exogenous: Floats, dates: int) -> Floats:
    """`stacked` (1, (p + 1) N, T) for each group's `effects`, given the stacked `exogenous`."""
    (groups, series, count), periods = effects.shape, stacked.shape[2]
    result = np.repeat(stacked, groups, axis=0)
    parts = effects[:, None] @ exogenous.reshape(dates, count, periods)
    result[:, : dates * series] -= parts.reshape(groups, -1, periods)
    return result


class ExtraSteps:
    """One chain's optional parameters, for standardised data. `sample` and `state` follow them."""

    def __init__(
        self,
        model: Specification,
        prior: Prior,
        arrays: PriorArrays,
        sample: Sample,
        state: State,
        extras: Extras,
    ) -> None:
        self._model, self._prior, self._extras = model, prior, extras
        self._stacked, self._weights = sample.stacked, arrays.transitions
        self.sample, self.state = sample, state
        self._periods = np.flatnonzero(sample.used)
        self._dates = self._periods[:, None] - np.arange(model.dates)
        if "shock_degrees" in extras:
            self.sample = self.sample._replace(precisions=sample.used.copy())
        if "exogenous" in extras:
            self._exogenous = stack_lags(standardised(model.exogenous, model), model.dates - 1)
            self._subtract_exogenous()
        if "transition_slopes" in extras:
            drivers = model.drivers() / spread_of(model.covariates, model)[1]
            moves = tilted(state.transitions, extras["transition_slopes"], drivers)
            self.state = state._replace(moves=moves)
            self._design = np.pad(
                np.pad(drivers, ((0, 1), (0, 0))), ((0, 0), (1, 0)), constant_values=1
            )

    def draw(self, rng: np.random.Generator, weights: Floats) -> None:
        """Draw each optional block, given the sweep's state and the `weights` that it left."""
        if self._extras.keys() - {"transition_slopes"}:
            sample, (regimes, volatility), used = self.sample, self.state.paths, self._periods
            deviations = sample.stacked[regimes[used] % len(sample.stacked), :, used]
            means = self.state.means[regimes, sample.eras][self._dates].reshape(len(used), -1)
            deviations[:, : means.shape[1]] -= means
            weights = weights[regimes[used], volatility[used]]
            shocks = np.einsum("tik,tk->ti", weights, deviations)
            if "shock_degrees" in self._extras:
                self._draw_tails(rng, shocks)
            if "exogenous" in self._extras:
                self._draw_exogenous(rng, shocks, weights)
        if "transition_slopes" in self._extras:
            self._draw_moves(rng)

    def _draw_tails(self, rng: np.random.Generator, shocks: Floats) -> None:
        """nu, by a Metropolis step with the periods' precisions summed out; then the precisions."""
        (count, series), degrees = shocks.shape, self._extras["shock_degrees"]
        squares, rate = (
            np.einsum("ti,ti->t", shocks, shocks),
            2 / (self._prior.shock_degrees_mean - 2),
        )

        def log_posterior(nu: float) -> float:  # of log(nu - 2)
            half = (nu + series) / 2
            constant = math.lgamma(half) - math.lgamma(nu / 2) - series / 2 * math.log(nu)
            fit = count * constant - half * np.log1p(squares / nu).sum()
            return float(fit + 2 * math.log(nu - 2) - rate * (nu - 2))

        nu, width = float(degrees), min(1.5, 15 / math.sqrt(count * series))
        proposal = 2 + (nu - 2) * math.exp(width * rng.standard_normal())
        if -rng.standard_exponential() < log_posterior(proposal) - log_posterior(nu):
            degrees[...] = nu = proposal
        gammas = rng.standard_gamma((nu + series) / 2, count)
        self.sample.precisions[self._periods] = 2 * gammas / (nu + squares)

    def _draw_exogenous(self, rng: np.random.Generator, shocks: Floats, weights: Floats) -> None:
        """B, by generalised least squares on what the rest of the model leaves."""
        (count, series), used, effects = shocks.shape, self._periods, self._extras["exogenous"]
        dates, groups = self._model.dates, self._model.exogenous_groups
        own = weights[:, :, : dates * series].reshape(count, series, dates, series)
        exogenous = self._exogenous[:, used].T.reshape(count, 1, dates, -1)
        regressors = (own.swapaxes(2, 3) @ exogenous).reshape(count, series, -1)
        for group in range(groups):
            is_member = self.state.paths[0, used] % groups == group
            roots = np.sqrt(self.sample.precisions[used] * is_member)[:, None]
            x = (regressors * roots[..., None]).reshape(count * series, -1)
            target = (shocks * roots).ravel() + x @ effects[group].ravel()
            factor = dpotrf(x.T @ x + np.eye(x.shape[1]) / self._prior.exogenous_sd**2)[0]
            solved = dtrtrs(factor, x.T @ target, trans=1)[0] + rng.standard_normal(x.shape[1])
            effects[group::groups] = dtrtrs(factor, solved)[0].reshape(series, -1)
        self._subtract_exogenous()

    def _subtract_exogenous(self) -> None:
        effects = self._extras["exogenous"][: self._model.exogenous_groups]
        stacked = less_exogenous(self._stacked, effects, self._exogenous, self._model.dates)
        self.sample = self.sample._replace(stacked=stacked)

    def _draw_moves(self, rng: np.random.Generator) -> None:
        state, slopes = self.state, self._extras["transition_slopes"]
        odds = state.transitions / state.transitions.diagonal()[:, None]
        coefficients = np.concatenate([np.log(odds)[..., None], slopes], axis=2)
        shape = (*odds.shape, PASSES * coefficients.shape[2])
        draw_moves(
            coefficients, self._design, state.paths[0], self._weights, self._prior.slope_sd**-2,
            rng.standard_normal(shape), 1 - rng.random(shape), state.moves,
            np.empty((len(odds) + 1, len(odds))),
        )  # fmt: skip
        odds, slopes[:] = np.exp(coefficients[..., 0].clip(-300, 300)), coefficients[..., 1:]
        state.transitions[:] = odds / odds.sum(axis=1, keepdims=True)
