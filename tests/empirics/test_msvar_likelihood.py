"""The filter and the small kernels, each against an independent route."""

import itertools
import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.linalg import solve_discrete_lyapunov
from scipy.special import logsumexp
from scipy.stats import multivariate_normal
from statsmodels.tsa.regime_switching.markov_autoregression import MarkovAutoregression

from benchmarks import hamilton
from empirics.msvar import MSVAR, Parameters
from empirics.msvar.algebra import ergodic, is_stable
from empirics.msvar.dynamics import responses, stationary_covariances
from empirics.msvar.filtering import exp
from empirics.msvar.likelihood import Filter
from empirics.msvar.parameters import Draws, companion, side_by_side
from stockout import InputError


def random_parameters(rng, series, lags, regimes, volatilities, eras=2, shared_means=False):
    factors = rng.normal(size=(volatilities, series, series + 2))
    means = rng.normal(size=(regimes, eras, series))
    return Parameters(
        means=np.broadcast_to(means[0], means.shape) if shared_means else means,
        lags=0.3 * rng.normal(size=(regimes, lags, series, series)),
        covariances=factors @ factors.swapaxes(1, 2),
        transitions=rng.dirichlet(np.ones(regimes), regimes),
        volatility_transitions=rng.dirichlet(np.ones(volatilities), volatilities),
    )


def every_path(transitions, periods):
    paths = np.array(list(itertools.product(range(len(transitions)), repeat=periods)))
    start = np.linalg.matrix_power(transitions, 2**16)[0]
    moves = np.log(transitions[paths[:, :-1], paths[:, 1:]]).sum(axis=1)
    return paths, np.log(start[paths[:, 0]] / start.sum()) + moves


def path_weights(y, parameters, eras, skipped=()):
    """The joint log density of the data and of every pair of paths; v starts after the lags."""
    order = parameters.lags.shape[1]
    regimes, first = every_path(parameters.transitions, len(y))
    volatility, second = every_path(parameters.volatility_transitions, len(y) - order)
    logs, z = first[:, None] + second, y - parameters.means[regimes, eras]
    for t in set(range(order, len(y))) - set(skipped):
        shocks = z[:, t].copy()
        for lag in range(order):
            shocks -= np.einsum(
                "nij,nj->ni", parameters.lags[regimes[:, t], lag], z[:, t - 1 - lag]
            )
        each = [multivariate_normal(cov=cov).logpdf(shocks) for cov in parameters.covariances]
        logs += np.column_stack(each)[:, volatility[:, t - order]]
    return regimes, volatility, logs


@pytest.mark.parametrize(
    ("recession_lags", "expected"),
    [(hamilton.LAGS, -181.263394263), ([0.3, 0.1, -0.1, 0.0], -182.631249410)],
)
def test_likelihood_equals_statsmodels_on_hamiltons_data(recession_lags, expected):
    growth, (parameters, vector) = hamilton.growth(), hamilton.estimates(recession_lags)
    ours = MSVAR(growth, 4, volatility_regimes=1).log_likelihood(parameters)
    theirs = MarkovAutoregression(growth, 2, 4).loglike(vector)
    assert ours == pytest.approx(expected, abs=1e-8)
    assert ours == pytest.approx(theirs, abs=1e-10)


@pytest.mark.parametrize(
    ("series", "lags", "regimes", "volatilities", "shared_means"),
    [
        (3, 2, 2, 2, False),
        (1, 0, 2, 2, False),
        (2, 1, 3, 1, False),
        (2, 3, 2, 3, False),
        (2, 2, 1, 2, False),
        (2, 3, 2, 2, True),
        (2, 1, 1, 1, False),
    ],
)
def test_likelihood_equals_the_sum_over_all_paths(
    series, lags, regimes, volatilities, shared_means
):
    rng = np.random.default_rng(0)
    y = rng.normal(size=(7, series))
    parameters = random_parameters(rng, series, lags, regimes, volatilities, 2, shared_means)
    switching = ["lags", "covariance"] + ["means"] * (not shared_means)
    model = MSVAR(
        y, lags, regimes=regimes, volatility_regimes=volatilities, switching=switching, breaks=[3]
    )
    expected = logsumexp(path_weights(y, parameters, (np.arange(7) >= 3).astype(int))[2])
    assert model.log_likelihood(parameters) == pytest.approx(expected, abs=1e-10)


def test_a_mask_drops_its_period_and_those_that_have_it_as_a_lag():
    rng = np.random.default_rng(1)
    y, parameters = rng.normal(size=(8, 2)), random_parameters(rng, 2, 2, 2, 2, eras=1)
    expected = logsumexp(path_weights(y, parameters, np.zeros(8, int), skipped=[3, 4, 5])[2])
    y[3] = np.nan, 1e300
    assert MSVAR(y, 2, mask=[3]).log_likelihood(parameters) == pytest.approx(expected, abs=1e-10)


def test_an_outlier_does_not_underflow_the_filter():
    rng = np.random.default_rng(2)
    y, parameters = rng.normal(size=(7, 2)), random_parameters(rng, 2, 1, 2, 2, eras=1)
    y[3] = 150.0
    expected = logsumexp(path_weights(y, parameters, np.zeros(7, int))[2])
    assert expected < -2000  # far below the log of the smallest float
    assert MSVAR(y, 1).log_likelihood(parameters) == pytest.approx(expected, rel=1e-12)


@pytest.mark.parametrize("volatilities", [2, 3])
def test_backward_sampling_draws_paths_with_their_exact_probabilities(volatilities):
    rng, count = np.random.default_rng(3), 10_000
    y, parameters = rng.normal(size=(5, 2)), random_parameters(rng, 2, 2, 2, volatilities, eras=1)
    regimes, volatility, logs = path_weights(y, parameters, np.zeros(5, int))
    exact = np.exp(logs - logsumexp(logs))
    draws = Draws(*(np.repeat(array, count, axis=0) for array in parameters.as_draws()))
    runs = Filter(MSVAR(y, 2, volatility_regimes=volatilities)._model, y).run(draws, {}, rng)
    paths = np.array([drawn for *_, drawn in runs])
    for options, drawn, law in (
        (regimes, paths[:, 0], exact.sum(axis=1)),
        (volatility, paths[:, 1, 2:], exact.sum(axis=0)),
    ):
        counts = (drawn[:, None] == options).all(axis=2).sum(axis=0)
        assert (np.abs(counts - count * law) < 4 * np.sqrt(count * law * (1 - law)) + 1).all()


@given(st.floats(-600, 0))
def test_the_vectorised_exponential_is_accurate(x):
    assert exp(x) == pytest.approx(math.exp(x), rel=1e-15, abs=0)


@given(st.integers(0, 999), st.integers(1, 3), st.integers(1, 4), st.floats(1e-7, 0.5))
def test_stability_agrees_with_eigenvalues_on_both_sides_of_one(seed, series, order, gap):
    lags = np.random.default_rng(seed).normal(size=(order, series, series))
    radius = np.abs(np.linalg.eigvals(companion(lags))).max()
    for wanted in (1 - gap, 1 + gap):
        scaled = lags * (wanted / radius) ** np.arange(1, order + 1)[:, None, None]
        assert is_stable(
            side_by_side(scaled).ravel(), series, np.empty((2, *[order * series] * 2))
        ) == (wanted < 1)


@given(st.integers(0, 999), st.integers(1, 5))
def test_the_ergodic_law_is_stationary(seed, size):
    transitions = np.random.default_rng(seed).dirichlet(np.ones(size), size)
    law = np.empty(size)
    ergodic(transitions, size, np.empty((size, size)), law)
    np.testing.assert_allclose([*law @ transitions, law.sum()], [*law, 1], atol=1e-14)


@pytest.mark.parametrize("radius", [0.5, 0.999])
def test_moments_solve_the_lyapunov_equation_and_sum_the_responses(radius):
    parameters = random_parameters(np.random.default_rng(4), 3, 2, 1, 2)
    shrink = radius / np.abs(np.linalg.eigvals(companion(parameters.lags))).max()
    lags = parameters.lags * (shrink ** np.array([1, 2]))[:, None, None]
    ours = stationary_covariances(lags, parameters.covariances[None])[0]
    for covariance, variance in zip(parameters.covariances, ours, strict=True):
        expected = solve_discrete_lyapunov(companion(lags)[0], np.pad(covariance, (0, 3)))
        np.testing.assert_allclose(variance, expected[:3, :3], rtol=1e-9)
    paths = responses(lags, parameters.covariances[:1], int(12 / (1 - radius)) + 20)[0]
    np.testing.assert_allclose(np.einsum("kih,kjh->ij", paths, paths), ours[0], rtol=1e-7)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"covariances": [[-1.0]]}, "positive definite"),
        ({"transitions": [[0.5, 0.4], [0.1, 0.9]]}, "sum to 1"),
        ({"transitions": np.eye(2)}, "reachable"),
        ({"means": [[0.0], [np.nan]]}, "missing or infinite"),
        ({"lags": np.zeros((1, 2, 2))}, r"lags has the shape \(2, 1, 2, 2\)"),
        ({"lags": np.zeros((2, 1, 1))}, "this model needs"),
    ],
)
def test_bad_parameters_are_refused(change, message):
    good = {"means": [[0], [1]], "covariances": [[1]], "transitions": np.full((2, 2), 0.5)}
    with pytest.raises(InputError, match=message):
        MSVAR(np.arange(9.0), 0, volatility_regimes=1).log_likelihood(Parameters(**good | change))
