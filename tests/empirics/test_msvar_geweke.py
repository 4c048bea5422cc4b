"""Geweke's (2004) test: simulating data and sweeping, in turn, must leave the prior unchanged.

Each batch is an independent chain that starts from an exact draw of the prior, so batch means
give exact standard errors.
"""

from dataclasses import replace

import numpy as np
import pytest
from scipy.stats import invwishart

from empirics.msvar import MSVAR, Prior
from empirics.msvar.chains import Chain
from empirics.msvar.gibbs import Record
from empirics.msvar.layout import stack_lags
from empirics.msvar.parameters import Draws, companion, side_by_side
from empirics.msvar.simulation import continue_path, levels_of, propagate, stationary

PERIODS, SERIES, LAGS = 24, 2, 2
PRIOR = Prior(
    center=[0, 0],
    scale=[1, 1],
    lag_sd=0.4,
    own_lag_mean=0.2,
    covariance_degrees=10,
    covariance_scale=5,
    persistence=[(3, 2), (3, 2)],
    volatility_persistence=(3, 1),
    exogenous_sd=0.7,
    slope_sd=1.2,
    shock_degrees_mean=7,
)
FIRST_ROWS = np.array([[0.3, -0.5], [-0.2, 0.8]])
# Standardised outside the masked row, so that the sampler's units are the data's.
REGRESSORS = np.random.default_rng(1).normal(size=(PERIODS, 3))
REGRESSORS = (REGRESSORS - np.delete(REGRESSORS, 17, 0).mean(0)) / np.delete(REGRESSORS, 17, 0).std(
    0, ddof=1
)
REGRESSORS[17] = 0
X, W = REGRESSORS[:, :2], REGRESSORS[:, 2:]


def keep_drawing(draw, is_allowed, count):
    candidates = draw(3 * count)
    return candidates[is_allowed(candidates)][:count]


def from_prior(rng, count, model, prior):
    """The prior as the manual states it, written without the sampler's own arrays."""
    shifts = np.array([-1, 0.25] if model.mean_groups == 2 else [0])[:, None, None]
    means = keep_drawing(
        lambda n: shifts + 0.5 * rng.normal(size=(n, model.mean_groups, 2, SERIES)),
        lambda mu: (np.diff(mu[..., 1], axis=1) > 0).all(axis=(1, 2)),
        count,
    )
    sds = 0.4 / np.array([1, 2])[:, None, None] * np.where(np.eye(SERIES), 1, 0.5)
    centre = np.array([0.2 * np.eye(SERIES), np.zeros((SERIES, SERIES))])
    lags = keep_drawing(
        lambda n: centre + sds * rng.normal(size=(n, model.lag_groups, *sds.shape)),
        lambda phi: (np.abs(np.linalg.eigvals(companion(phi))) < 1).all(axis=(1, 2)),
        count,
    )
    rows = np.arange(count)[:, None]
    if model.mean_groups == 1:
        lags = lags[rows, np.argsort(lags[..., 1, 1].sum(axis=2))]
    sigma = invwishart(10, 5 * np.eye(SERIES)).rvs(2 * count, rng).reshape(count, 2, SERIES, SERIES)
    chains = []
    for weights in (np.transpose(prior.persistence), (3, 1)):
        stay = rng.beta(*weights, size=(count, 2))[..., None]
        chains.append(np.where(np.eye(2), stay, 1 - stay))
    both = [np.repeat(block, 2 // block.shape[1], axis=1) for block in (means, lags)]
    draws = Draws(*both, sigma[rows, np.argsort(np.linalg.det(sigma))], *chains)
    extras = {}
    if model.exogenous.size:
        effects = 0.7 * rng.normal(size=(count, model.exogenous_groups, SERIES, 2))
        extras["exogenous"] = np.repeat(effects, 2 // model.exogenous_groups, axis=1)
    moves = [np.repeat(matrix[:, None], PERIODS, axis=1) for matrix in chains]
    if model.covariates.size:
        slopes = 1.2 * rng.normal(size=(count, 2, 2)) * (1 - np.eye(2))
        extras["transition_slopes"] = slopes[..., None]
        moves[0] *= np.exp(slopes[:, None] * np.r_[W[:1], W[:-1]][:, :, None])
        moves[0] /= moves[0].sum(axis=-1, keepdims=True)
    if model.shocks == "student-t":
        extras["shock_degrees"] = 2 + rng.gamma(2, 2.5, count)
    paths = []
    for matrices in moves:
        first = (rng.random(count) > stationary(matrices[:, 0])[:, 0]).astype(int)
        paths.append(np.c_[first, continue_path(matrices[:, 1:], first, PERIODS - 1, rng)])
    return draws, extras, np.stack(paths, axis=1)


def moments(draws, extras, paths):
    """Of `draws` whose covariances are the scale matrices that the prior describes."""
    firsts = [array.reshape(len(paths), -1) for array in (*draws[:3], *extras.values())]
    firsts += [np.diagonal(matrix, axis1=1, axis2=2) for matrix in draws[3:]]
    firsts += [paths.mean(axis=2), np.abs(np.diff(paths)).mean(axis=2)]
    joint = [(paths[:, k, :1] == 0) * draws[3 + k][:, 0, :1] for k in range(2)]
    if "transition_slopes" in extras:
        entering = np.maximum(-np.diff(paths[:, 0]), 0) @ W[:-1]
        joint.append(entering * extras["transition_slopes"][:, 1, 0])
    found = np.hstack([*firsts, np.hstack(firsts) ** 2, *joint])
    return found[:, found.any(axis=0)]


def rescaled(draws, extras, power):
    """From Student's scale matrices to covariances, or with a `power` of -1 back."""
    nu = extras.get("shock_degrees", np.full(len(draws.means), np.inf))[:, None, None, None]
    return draws._replace(covariances=draws.covariances / (1 - 2 / nu) ** power)


def largest_z(batches, sweeps, prior=PRIOR, sampler_prior=None, **options):
    """The sampler is given `sampler_prior` in place of the true one, if there is one."""
    rng = np.random.default_rng(0)
    placeholder = rng.normal(size=(PERIODS, SERIES))
    estimator = MSVAR(placeholder, LAGS, order_by="1", breaks=[12], mask=[17], **options)
    sampler = estimator._sampler(sampler_prior or prior, [None, None])
    model, record = sampler.model, Record(*(array[0] for array in sampler.records(1, 1)))
    (draws, extras, paths), total, chains = from_prior(rng, batches, model, prior), 0, []
    whiteners = np.linalg.inv(np.linalg.cholesky(draws.covariances))
    blocks = draws.means, side_by_side(draws.lags), whiteners, *draws[3:], *extras.values()
    for *parameters, path in zip(*blocks, paths, strict=True):
        own = replace(
            sampler, sample=sampler.sample._replace(stacked=sampler.sample.stacked.copy())
        )
        chains.append((Chain(own, parameters, path, record), own.sample.stacked))
    draws = rescaled(draws, extras, 1)
    for _ in range(sweeps):
        for (chain, stacked), y in zip(
            chains, simulate_data(rng, draws, extras, paths, model), strict=True
        ):
            stacked[0] = stack_lags(y, LAGS)
            if "exogenous" in extras:
                chain.steps._subtract_exogenous()
            chain.run(rng, 0, 1, 0)
        draws, extras = sampler.in_data_units(
            np.array([chain.steps.state.flat for chain, _ in chains])
        )
        paths = np.array([chain.steps.state.paths for chain, _ in chains])
        total += moments(rescaled(draws, extras, -1), extras, paths) / sweeps
    direct = moments(*from_prior(rng, 10 * batches, model, prior))
    errors = np.sqrt(total.var(axis=0) / len(total) + direct.var(axis=0) / len(direct))
    return np.abs((total.mean(axis=0) - direct.mean(axis=0)) / errors).max()


def simulate_data(rng, draws, extras, paths, model):
    """Two stretches, each conditional on given rows: the first p, and the p after the mask."""
    y, levels = (
        np.zeros((len(paths), PERIODS, SERIES)),
        levels_of(draws, extras, paths[:, 0], model.eras, X),
    )
    for start, stop in ((LAGS, 17), (20, PERIODS)):
        given, rest = slice(start - LAGS, start), slice(start, stop)
        y[:, given] = FIRST_ROWS
        past = FIRST_ROWS - levels[:, given] * (model.form == "mean")
        both = paths[:, 0, rest], paths[:, 1, rest]
        y[:, rest] = propagate(draws, extras, both, levels[:, rest], past, model.form, rng)
    return y


EVERY_ADDITION = {
    "form": "intercept",
    "shocks": "student-t",
    "exogenous": X,
    "covariates": W,
    "switching": ("means", "lags", "covariance", "exogenous"),
}


@pytest.mark.slow
@pytest.mark.parametrize(
    ("batches", "sweeps", "options"),
    [
        (1000, 50, {"prior": PRIOR.replace(persistence=[(2, 2), (6, 1)])}),
        (400, 30, {"switching": ("means", "covariance")}),
        (400, 30, {"switching": ("lags", "covariance")}),
        (400, 30, {"form": "intercept"}),
        (400, 30, {"shocks": "student-t"}),
        (400, 30, {"exogenous": X}),
        (400, 30, {"covariates": W}),
        (400, 30, EVERY_ADDITION),
    ],
)
def test_the_sweep_leaves_the_prior_unchanged(batches, sweeps, options):
    assert largest_z(batches, sweeps, **options) < 4


def test_a_short_run_passes_and_catches_the_papers_degrees_of_freedom():
    """The paper counts all 19 used periods for each covariance, about 10 too many."""
    assert largest_z(300, 10) < 4
    assert largest_z(300, 10, sampler_prior=PRIOR.replace(covariance_degrees=20)) > 20


@pytest.mark.slow
@pytest.mark.parametrize(
    "wrong", [{"exogenous_sd": 1.0}, {"slope_sd": 1.7}, {"shock_degrees_mean": 10}]
)
def test_it_catches_a_wrong_step_for_each_addition(wrong):
    assert largest_z(300, 15, sampler_prior=PRIOR.replace(**wrong), **EVERY_ADDITION) > 5
