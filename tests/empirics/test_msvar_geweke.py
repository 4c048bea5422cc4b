"""Geweke's (2004) test: simulating data and sweeping, in turn, must leave the prior unchanged.

Each batch is an independent chain that starts from an exact draw of the prior, so batch means
give exact standard errors.
"""

import numpy as np
import pytest
from scipy.stats import invwishart

from empirics.msvar import MSVAR, Prior
from empirics.msvar.conditionals import cross_products, draw_covariance
from empirics.msvar.gibbs import Record, run_sweeps
from empirics.msvar.layout import make_sample, make_state, make_workspace
from empirics.msvar.parameters import Draws, companion, side_by_side
from empirics.msvar.simulation import continue_path, propagate, stationary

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
)
FIRST_ROWS = np.array([[0.3, -0.5], [-0.2, 0.8]])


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
    starts = [(rng.random(count) > stationary(matrix)[:, 0]).astype(int) for matrix in chains]
    paths = [continue_path(m, s, PERIODS, rng) for m, s in zip(chains, starts, strict=True)]
    return draws, np.stack(paths, axis=1)


def moments(draws, paths):
    firsts = [array.reshape(len(paths), -1) for array in draws[:3]]
    firsts += [np.diagonal(matrix, axis1=1, axis2=2) for matrix in draws[3:]]
    firsts += [paths.mean(axis=2), np.abs(np.diff(paths)).mean(axis=2)]
    start = [(paths[:, k, :1] == 0) * draws[3 + k][:, 0, :1] for k in range(2)]
    return np.hstack([*firsts, np.hstack(firsts) ** 2, *start])


def largest_z(batches, sweeps, switching, degrees=None, prior=PRIOR):
    """With `degrees`, each sweep ends by drawing the covariances again on that count of periods."""
    rng = np.random.default_rng(0)
    placeholder = rng.normal(size=(PERIODS, SERIES))
    estimator = MSVAR(placeholder, LAGS, switching=switching, order_by="1", breaks=[12], mask=[17])
    sampler = estimator._sampler(prior, [None, None])
    model, arrays, layout = sampler.model, sampler.prior, sampler.sample
    record = Record(*(array[0] for array in sampler.records(1, 1)))
    work = make_workspace(layout, SERIES, model.states)
    (draws, paths), total = from_prior(rng, batches, model, prior), 0
    whiteners = np.linalg.inv(np.linalg.cholesky(draws.covariances))
    blocks = zip(draws.means, side_by_side(draws.lags), whiteners, *draws[3:], paths, strict=True)
    states = [make_state(parameters, path) for *parameters, path in blocks]
    for _ in range(sweeps):
        for state, y in zip(states, simulate_data(rng, draws, paths, model), strict=True):
            sample = make_sample(y, layout.used, layout.eras, LAGS, layout.ruled_out)
            run_sweeps(rng, sample, arrays, state, work, record, 0, 1, 0)
            if degrees:
                products, counts = cross_products(sample, state)
                for b in range(2):
                    draw_covariance(rng, arrays, state, products, b, degrees(counts, b))
        draws = sampler.in_data_units(np.array([s.flat for s in states]), np.zeros(2), np.ones(2))
        paths = np.array([state.paths for state in states])
        total += moments(draws, paths) / sweeps
    direct = moments(*from_prior(rng, 10 * batches, model, prior))
    errors = np.sqrt(total.var(axis=0) / len(total) + direct.var(axis=0) / len(direct))
    return np.abs((total.mean(axis=0) - direct.mean(axis=0)) / errors).max()


def simulate_data(rng, draws, paths, model):
    """Two stretches, each conditional on given rows: the first p, and the p after the mask."""
    y, rows = np.zeros((len(paths), PERIODS, SERIES)), np.arange(len(paths))[:, None]
    for start, stop in ((LAGS, 17), (20, PERIODS)):
        given, rest = slice(start - LAGS, start), slice(start, stop)
        y[:, given] = FIRST_ROWS
        past = FIRST_ROWS - draws.means[rows, paths[:, 0, given], model.eras[given]]
        y[:, rest] = propagate(
            draws, paths[:, 0, rest], paths[:, 1, rest], model.eras[rest], past, rng
        )
    return y


EVERYTHING = ("means", "lags", "covariance")


@pytest.mark.slow
@pytest.mark.parametrize(
    ("switching", "batches", "prior"),
    [
        (EVERYTHING, 2000, PRIOR.replace(persistence=[(2, 2), (6, 1)])),
        (("means", "covariance"), 400, PRIOR),
        (("lags", "covariance"), 400, PRIOR),
    ],
)
def test_the_sweep_leaves_the_prior_unchanged(switching, batches, prior):
    assert largest_z(batches, 50, switching, prior=prior) < 4


def test_a_short_run_passes_and_catches_the_papers_degrees_of_freedom():
    assert largest_z(300, 10, EVERYTHING) < 4
    assert largest_z(300, 10, EVERYTHING, degrees=lambda counts, b: counts.sum()) > 20
