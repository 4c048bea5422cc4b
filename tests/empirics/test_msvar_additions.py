"""Regressors, the intercept form, Student's shocks, filtering, `apply` and `compare`."""

import warnings

import numpy as np
import pandas as pd
import pytest
from scipy.stats import multivariate_t
from statsmodels.regression.linear_model import OLS
from statsmodels.tsa.regime_switching.markov_autoregression import MarkovAutoregression
from statsmodels.tsa.regime_switching.markov_regression import MarkovRegression
from statsmodels.tsa.vector_ar.var_model import VAR

import stockout
from benchmarks import hamilton
from empirics.msvar import MSVAR, Parameters, compare, simulate
from empirics.msvar.comparison import _standard_error
from empirics.msvar.likelihood import Filter
from empirics.msvar.parameters import extras_of
from stockout import InputError, StockoutWarning

pytestmark = pytest.mark.filterwarnings("ignore::stockout.StockoutWarning")

BRIEF = {"draws": 150, "burn": 100, "chains": 2, "workers": 1}
MOVES = [[0.8, 0.2], [0.1, 0.9]]
TRUTH = {"means": [[-2.0, 1.0], [1.0, 3.0]], "covariances": [[0.3, 0.1], [0.1, 0.5]]}
TRUTH |= {"lags": [[[0.5, 0.1], [0.2, 0.3]]], "transitions": MOVES}
PLAIN = {"switching": ["means"]}


def two_regimes(stay, enter):
    return [[stay, 1 - stay], [enter, 1 - enter]]


def filtered(model, parameters):
    run = Filter(model._model, model._values)
    return run.average(parameters.as_draws(), extras_of(parameters))[1][:, 0]


def test_the_federal_funds_rule_equals_statsmodels_and_stata():
    """Stata's published estimates: intercept, lag, output gap and inflation all switch."""
    rate, gap, inflation = (
        hamilton.series("markov_regression", name) for name in ("fedfunds", "ogap", "inf")
    )
    vector = [0.7279288, 0.2114578, 0.6554954, -0.0944924, 0.8314458, 0.9292574, 0.1355425]
    vector = np.r_[vector, 0.0343072, -0.0273928, 0.2125275, 0.5764495**2]
    parameters = Parameters(
        means=vector[2:4, None],
        lags=vector[4:6, None, None, None],
        exogenous=vector[6:10].reshape(2, 1, 2).T,
        covariances=[vector[10:]],
        transitions=two_regimes(*vector[:2]),
    )
    x = np.c_[gap, inflation]
    switching = ["means", "lags", "exogenous"]
    model = MSVAR(
        rate[3:], 1, form="intercept", switching=switching, exogenous=np.nan_to_num(x[3:])
    )
    theirs = MarkovRegression(rate[4:], 2, exog=np.c_[rate[3:-1], x[4:]]).filter(vector)
    assert model.log_likelihood(parameters) == pytest.approx(theirs.llf, abs=1e-9)
    assert theirs.llf == pytest.approx(-229.25614, abs=1e-4)
    expected = theirs.filtered_marginal_probabilities[:, 0]
    np.testing.assert_allclose(filtered(model, parameters)[1:], expected, atol=1e-10)


def test_filardos_model_equals_statsmodels():
    table = pd.read_csv(hamilton.TESTS / "results" / "mar_filardo.csv")[1:]
    growth, leading = table["dlip"].to_numpy(), table["dmdlleading"].to_numpy()
    vector = [4.35941747, -1.6493936, 1.7702123, 0.9945672, 0.517298, -0.865888]
    vector = np.r_[vector, np.exp(-0.362469) ** 2, 0.189474, 0.079344, 0.110944, 0.122251]
    to_first = 1 / (1 + np.exp(-vector[:2] - vector[2:4] * leading.mean()))
    parameters = Parameters(
        means=vector[4:6, None],
        covariances=[vector[6:7]],
        lags=vector[7:, None, None],
        transitions=two_regimes(*to_first),
        transition_slopes=[[[0], [-vector[2]]], [[vector[3]], [0]]],
    )
    model = MSVAR(growth, 4, covariates=leading, **PLAIN)
    lagged = np.c_[np.ones(len(growth)), np.r_[leading[0], leading[:-1]]]
    theirs = MarkovAutoregression(growth, 2, 4, switching_ar=False, exog_tvtp=lagged).filter(vector)
    assert model.log_likelihood(parameters) == pytest.approx(theirs.llf, abs=1e-9)
    expected = theirs.filtered_marginal_probabilities[:, 0]
    np.testing.assert_allclose(filtered(model, parameters)[4:], expected, atol=1e-10)


def test_an_exogenous_series_in_the_mean_form_equals_statsmodels():
    growth, (plain, vector) = hamilton.growth(), hamilton.estimates()
    x = np.random.default_rng(0).normal(3, 2, len(growth))
    parameters = Parameters(**vars(plain) | {"exogenous": [[0.1]]})
    ours = MSVAR(growth, 4, volatility_regimes=1, exogenous=x).log_likelihood(parameters)
    theirs = MarkovAutoregression(growth, 2, 4, exog=x).loglike(np.insert(vector, 4, 0.1))
    assert ours == pytest.approx(theirs, abs=1e-9)


def test_students_likelihood_equals_scipys():
    y, sigma = np.random.default_rng(0).standard_t(3, (30, 2)), np.array(TRUTH["covariances"])
    parameters = Parameters(means=[[0, 0]], covariances=sigma, lags=TRUTH["lags"], shock_degrees=5)
    ours = MSVAR(y, 1, switching=(), shocks="student-t").log_likelihood(parameters)
    shocks = y[1:] - y[:-1] @ parameters.lags[0, 0].T
    assert ours == pytest.approx(multivariate_t(shape=sigma * 3 / 5, df=5).logpdf(shocks).sum())


def test_the_intercept_forms_state_does_not_grow_with_the_lags():
    y = np.random.default_rng(0).normal(size=200)
    assert np.isfinite(
        MSVAR(y, 40, form="intercept").fit(draws=8, burn=0, chains=1).log_scores[40:]
    ).all()


@pytest.mark.parametrize("form", ["mean", "intercept"])
def test_every_addition_is_recovered_in_the_datas_units(form):
    rng = np.random.default_rng(0)
    x, w = rng.normal(50, 10, (900, 1)), rng.normal(-30, 0.1, (900, 1))
    effects = [[[0.05], [-0.1]], [[0.05 if form == "mean" else 0.07], [-0.1]]]
    slopes = [[[0], [8.0]], [[-10.0], [0]]]
    truth = Parameters(**TRUTH, exogenous=effects, transition_slopes=slopes, shock_degrees=5)
    options = {"form": form, "exogenous": x, "covariates": w}
    data = simulate(truth, 900, **options).data
    switching = ["means"] + ["exogenous"] * (form == "intercept")
    fit = MSVAR(data, 1, shocks="student-t", switching=switching, **options).fit(**BRIEF)
    for name, draws in (fit.draws._asdict() | fit.extra_draws).items():
        gaps = np.abs(draws.mean(axis=(0, 1)) - getattr(truth, name))
        assert (gaps <= 4 * draws.std(axis=(0, 1))).all(), name
    assert len(fit.summary()) == 4 + 4 + 3 + 2 + (2 if form == "mean" else 4) + 2 + 1
    # A long stay in the expansion, at the regressors' means, has these means; so has its forecast.
    stay = np.array(TRUTH["means"][1]) + np.ravel(effects[1]) * x.mean()
    stay = np.linalg.solve(np.eye(2) - truth.lags[1, 0], stay) if form == "intercept" else stay
    means = fit.means(0.9999).query("regime == 'expansion'")
    assert ((means["low"] < stay) & (stay < means["high"])).all()
    ahead = {"exogenous": np.full(30, x.mean()), "covariates": np.full(30, -28.0)}
    forecast = fit.forecast(30, **ahead).groupby("series")["median"].last()
    assert forecast.to_numpy() == pytest.approx(means["median"], abs=0.08)
    with pytest.raises(InputError, match="exogenous needs 1 series"):
        fit.forecast(2)


@pytest.fixture(scope="module")
def data():
    return simulate(Parameters(**TRUTH), 240, seed=1).data


@pytest.fixture(scope="module")
def fit(data):
    return MSVAR(data[:160], 1, breaks=["1970"], mask=["1960"], **PLAIN).fit(**BRIEF)


def test_filtered_probabilities_use_no_later_observation(data, fit):
    longer = fit.apply(data[::-1].to_timestamp())
    assert longer.draws is fit.draws and len(fit.data) == 160
    pd.testing.assert_frame_equal(
        longer.filtered_probabilities[:160], fit.filtered_probabilities, check_names=False
    )
    assert longer.masked.sum() == 4 and longer.log_scores.isna().sum() == 6
    assert str(longer.forecast(1)["date"][0]) == "2010Q1"
    ends = longer.filtered_probabilities.iloc[-1] - longer.regime_probabilities.iloc[-1]
    assert ends.abs().max() < 4 * 0.5 / np.sqrt(300)


def test_apply_smooths_as_the_sampler_does_and_dates_new_data(data, fit):
    gaps = fit.apply(data[:160]).regime_probabilities - fit.regime_probabilities
    assert gaps.abs().max(axis=None) < 4 * np.sqrt(0.5 / 300)
    new = simulate(Parameters(**TRUTH), 100, seed=2, start="2030Q1")
    applied = fit.apply(new.data[["y2", "y1"]].assign(other=1))
    assert (applied.regime_path == new.regime_path).mean() > 0.95
    with pytest.raises(InputError, match="but the fit has"):
        fit.apply(new.data[["y1"]])
    with pytest.raises(InputError, match="same frequency"):
        fit.apply(simulate(Parameters(**TRUTH), 50, start="2000-01").data)


def test_a_fit_without_dates_displays_and_plots(data):
    plain = MSVAR(data.to_numpy(), 1, mask=[5]).fit(**BRIEF)
    assert "means[recession" in plain._repr_html_()
    axes = stockout.plot(plain).axes[0]
    assert (axes.get_xlabel(), axes.get_ylim()) == ("period", (0, 1))
    assert stockout.plot(plain, "forecasts").axes[0].lines[-1].get_xdata()[0] == 240


def test_variance_shares_are_near_those_of_least_squares():
    truth = Parameters(
        means=[[0, 0]], lags=[[[0.5, 0.4], [0.1, 0.6]]], covariances=[[1, 0.3], [0.3, 2]]
    )
    y = simulate(truth, 3000).data
    table = MSVAR(y, 1, switching=()).fit(**BRIEF).variance_decomposition(6)
    theirs = VAR(y.to_numpy()).fit(1).fevd(6).decomp.transpose(2, 0, 1).ravel()
    assert (abs(table["median"] - theirs) <= (table["high"] - table["low"]) / 2 + 1e-12).all()
    assert list(table["step"][:6]) == [1, 2, 3, 4, 5, 6]


def test_compare_prefers_the_truth_and_scores_by_the_fit_to_earlier_periods(data):
    models = [MSVAR(data, lags, regimes=m, **PLAIN) for lags in (0, 1) for m in (1, 2)]
    table = compare(models, "1990Q1", **BRIEF)
    assert table["specification"][0] == "lags 1, regimes 2" and set(table["periods"]) == {80}
    assert (table["difference"] < -2 * table["standard_error"])[1:].all()
    scores = MSVAR(data[:160], 1, **PLAIN).fit(**BRIEF).apply(data).log_scores
    assert table["log_score"][0] == pytest.approx(scores[160:].mean())
    for others, held_out, message in (
        ([models[0], MSVAR(data[1:])], 0.25, "same series and periods"),
        (models[:1], 0.25, "two or more"),
        (models, 1.5, "must be a share"),
        (models, 0.01, "hold out at least 8"),
    ):
        with pytest.raises(InputError, match=message):
            compare(others, held_out)


def test_the_standard_error_is_newey_and_wests():
    gaps = np.random.default_rng(0).normal(size=100).cumsum()
    theirs = OLS(gaps, np.ones(100)).fit(cov_type="HAC", cov_kwds={"maxlags": 4})
    assert _standard_error(gaps) == pytest.approx(theirs.bse[0])


def test_newest_first_days_are_sorted_with_all_that_goes_with_them():
    days, rng = pd.bdate_range("2019-06-03", periods=450), np.random.default_rng(0)
    y, x, path = (
        pd.Series(rng.normal(size=450), days),
        rng.normal(size=450),
        np.arange(450) // 50 % 2,
    )
    fits = [
        MSVAR(y[::way], 1, mask=["2020"], exogenous=x[::way], **PLAIN).fit(
            "fixed", regime_path=path[::way], draws=8, burn=0, chains=1
        )
        for way in (1, -1)
    ]
    np.testing.assert_array_equal(*(fit.draws.lags for fit in fits))
    assert list(fits[1].masked) == list(days.year == 2020)


def warnings_of(values, **options):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", StockoutWarning)
        index = pd.period_range("1950Q1", periods=len(values), freq="Q")
        MSVAR(pd.Series(np.asarray(values), index), 0, **options).fit(**BRIEF)
    return " | ".join(str(item.message) for item in caught)


def test_warnings_of_blurred_regimes_outliers_and_seasons(data):
    noise = np.random.default_rng(0).normal(size=240)
    blurred = warnings_of(noise, **PLAIN)
    assert "not told apart" in blurred and "try lags=0, switching=['means'], shocks=" in blurred
    noise[[100, 101]] = -12, 12
    assert "outliers drive the volatile regime (1975Q1, 1975Q2)" in warnings_of(noise)
    assert "not seasonally adjusted" in warnings_of(noise + np.tile([4, 0, 0, -4], 60))
    clean = warnings_of(data["y1"], **PLAIN)
    assert not any(word in clean for word in ("told apart", "outliers drive", "seasonal"))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (lambda y: {"exogenous": np.ones(240)}, "'exogenous 1' is constant"),
        (lambda y: {"exogenous": y["y1"].shift().bfill()}, "'y1' is collinear with the means"),
        (lambda y: {"exogenous": y["y1"][5:].rename("x")}, "'x' is missing at 1950Q1"),
        (lambda y: {"covariates": np.arange(9)}, "each of the 240 periods"),
        (lambda y: {"covariates": y, "regimes": 1}, "give two or more"),
        (lambda y: {"form": "intercept", "switching": ["lags"]}, "switch the means too"),
        (lambda y: {"exogenous": y, "switching": ["means", "exogenous"]}, "form='intercept'"),
        (lambda y: {"switching": ["means", "exogenous"]}, "there is no exogenous series"),
        (lambda y: {"shocks": "student"}, "did you mean 'student-t'"),
    ],
)
def test_bad_additions_are_refused(data, options, message):
    with pytest.raises(InputError, match=message):
        MSVAR(data, 1, **options(data)).fit()
