import pickle
import warnings

import numpy as np
import pandas as pd
import pytest

from empirics.msvar import MSVAR, Parameters, Prior, simulate
from stockout import InputError, StockoutWarning

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")

TRUTH = Parameters(
    means=[[-2.0, -10.0], [1.0, 10.0]],
    lags=[[[[0.1, 0.0], [2.0, 0.2]]], [[[0.5, 0.02], [-1.0, 0.3]]]],
    covariances=[[[0.25, 1.0], [1.0, 25.0]], [[2.0, -3.0], [-3.0, 150.0]]],
    transitions=[[0.85, 0.15], [0.06, 0.94]],
    volatility_transitions=[[0.97, 0.03], [0.05, 0.95]],
)
BRIEF = {"draws": 40, "burn": 30, "chains": 2, "workers": 1}


def quietly(model, *arguments, **options):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", StockoutWarning)
        return model.fit(*arguments, **BRIEF | options)


@pytest.fixture(scope="module")
def economy():
    return simulate(TRUTH, 1500, seed=0, names=["gdp", "sales"])


@pytest.fixture(scope="module")
def data(economy):
    return economy.data[:160]


@pytest.fixture(scope="module")
def posterior(economy):
    with warnings.catch_warnings():
        warnings.simplefilter("error", StockoutWarning)
        return MSVAR(economy.data, 1).fit(draws=400, burn=100, chains=2, workers=1)


def test_the_joint_method_recovers_parameters_and_regimes(economy, posterior):
    for name, draws in posterior.draws._asdict().items():
        z = (draws.mean(axis=(0, 1)) - getattr(TRUTH, name)) / draws.std(axis=(0, 1))
        assert np.abs(z).max() < 4, name
    assert (posterior.regime_path == economy.regime_path).mean() > 0.95
    assert (posterior.volatility_path == economy.volatility_path).mean() > 0.9
    np.testing.assert_allclose(posterior.regime_probabilities.sum(axis=1), 1)


def test_every_draw_obeys_the_restrictions(posterior):
    draws = posterior.draws
    assert (draws.means[:, :, 0, :, 0] < draws.means[:, :, 1, :, 0]).all()
    assert (np.abs(np.linalg.eigvals(draws.lags[:, :, :, 0])) < 1).all()
    assert (np.diff(np.linalg.det(draws.covariances)) > 0).all()


def test_tables_are_quantiles_of_the_draws_under_their_own_labels(posterior):
    draws = posterior.draws
    leaving = posterior.transitions(0.9).set_index(["from", "to"]).loc["recession", "expansion"]
    assert leaving["low"] == pytest.approx(np.quantile(draws.transitions[..., 0, 1], 0.05))
    spell = posterior.durations(0.9).set_index("regime").loc["recession"]
    assert [spell["median"], spell["high"]] == pytest.approx(1 / leaving[["median", "low"]])
    summary = posterior.summary().set_index("parameter")
    assert len(summary) == 4 + 8 + 6 + 2 + 2
    expected = np.median(draws.lags[:, :, 0, 0, 1, 0])
    assert summary.loc["lags[recession, 1, sales, gdp]", "median"] == pytest.approx(expected)
    keys = ["regime", "volatility", "shock", "series", "step"]
    responses = posterior.impulse_responses(2).set_index(keys)["median"]
    assert responses["recession", "calm", "sales", "gdp", 0] == 0
    after = draws.lags[:, :, 1, 0] @ np.linalg.cholesky(draws.covariances[:, :, 1])
    expected = np.median(after[..., 1, 0])
    assert responses["expansion", "volatile", "gdp", "sales", 1] == pytest.approx(expected)


def test_moments_are_those_of_a_long_stay_in_the_regime(posterior):
    means, lags, covariances = (np.median(array, axis=(0, 1)) for array in posterior.draws[:3])
    stay = Parameters(means=means[1:], lags=lags[1], covariances=covariances[1])
    sample = simulate(stay, 20_000, seed=1).data
    rows = posterior.moments().query("regime == 'expansion' and volatility == 'volatile'")
    assert list(rows["statistic"]) == ["sd", "correlation", "sd"]
    sds = sample.std().to_numpy()
    errors = np.array([sds[0], 1, sds[1]]) * 0.01  # the sampling errors are just below these
    assert (abs(rows["median"] - [sds[0], sample.corr().iloc[0, 1], sds[1]]) < 4 * errors).all()


def test_forecasts_match_the_closed_form_of_an_autoregression():
    truth = Parameters(means=[[[1.0], [5.0]]], lags=[[[0.9]], [[-0.3]]], covariances=[[4.0]])
    y = simulate(truth, 2000, seed=2, breaks=["2100Q1"]).data.copy()
    y.iloc[-2:, 0] = 2.0, 11.0
    fit = quietly(MSVAR(y, 2, switching=(), breaks=["2100Q1"]), draws=200)
    mean, (first, second) = fit.draws.means[..., 1, 0].mean(), fit.draws.lags.mean((0, 1)).ravel()
    sd, table = np.sqrt(fit.draws.covariances.mean()), fit.forecast(2, band=0.6827)
    one = first * (11 - mean) + second * (2 - mean)
    sds = sd * np.sqrt([1, 1 + first**2])
    error = 1.5 * sds / np.sqrt(4000)  # of a quantile one sd from the centre
    expected = mean + np.array([one, first * one + second * (11 - mean)])
    assert (abs(table["median"] - expected) < 4 * error).all()
    assert (abs(table["high"] - expected - sds) < 4 * error).all()
    assert list(table["date"]) == [y.index[-1] + 1, y.index[-1] + 2]


def test_forecasts_start_from_the_last_regime_and_let_it_switch():
    lasting = [[0.9, 0.1], [0.03, 0.97]]
    run = simulate(Parameters(means=[[-9], [9]], covariances=[[1]], transitions=lasting), 900)
    y = run.data[: run.regime_path[run.regime_path == 0].index[-1]]
    path = quietly(MSVAR(y, 0, volatility_regimes=1)).forecast(60)["median"]
    assert path.iloc[0] < -7 and path.iloc[-1] > 7


def test_one_seed_gives_the_same_draws_whatever_the_workers_or_chunks(data, monkeypatch):
    model, reports = MSVAR(data, 2), []
    first = quietly(model, progress=lambda *done: reports.append(done))
    monkeypatch.setattr("empirics.msvar.chains._WORK_BETWEEN_REPORTS", 1e5)
    second = quietly(model, workers=2, chains=3)
    np.testing.assert_array_equal(first.draws.lags, second.draws.lags[:2])
    assert not np.array_equal(first.draws.lags[0], first.draws.lags[1])
    assert not np.array_equal(first.draws.lags, quietly(model, seed=1).draws.lags)
    assert reports[-1] == (140, 140)
    assert pickle.loads(pickle.dumps(first)).forecast().equals(first.forecast())


def test_units_do_not_matter(data):
    units = np.array([1e-30, 1e25])
    plain, scaled = quietly(MSVAR(data, 1)), quietly(MSVAR(data * units, 1))
    np.testing.assert_allclose(scaled.draws.means / units, plain.draws.means, rtol=1e-6)
    ratios = scaled.moments()["median"] / plain.moments()["median"]
    np.testing.assert_allclose(ratios, [1e-30, 1, 1e25] * 4, rtol=1e-6)
    assert scaled.min_ess == pytest.approx(plain.min_ess)


def test_the_default_prior_leaves_the_shocks_of_series_in_levels_their_size():
    steps = np.random.default_rng(0).normal([0.6, 0.9], [0.7, 0.3], (160, 2))
    model = MSVAR(steps.cumsum(axis=0), 1, switching=())

    def variances(prior):
        draws = quietly(model, prior=prior, draws=200).draws.covariances
        return np.median(draws, axis=(0, 1, 2)).diagonal()

    assert variances(None) == pytest.approx(steps.var(axis=0), rel=0.2)
    by_level = Prior(scale=list(steps.cumsum(axis=0).std(axis=0, ddof=1)))
    assert (variances(by_level) > 4 * steps.var(axis=0)).all()


def test_masked_values_change_nothing(data):
    damaged = data.copy()
    damaged.loc["1970Q1":"1970Q4"] = [np.nan, 1e12]
    for method in ("joint", "staged"):
        clean = quietly(MSVAR(data, 1, mask=["1970"]), method)
        masked = quietly(MSVAR(damaged, 1, mask=["1970Q1..1970Q4"]), method)
        np.testing.assert_array_equal(clean.draws.covariances, masked.draws.covariances)


def test_fixed_regimes_under_a_flat_prior_give_least_squares(economy):
    path = economy.regime_path.map({0: "recession", 1: "expansion"})
    model = MSVAR(economy.data, 0, volatility_regimes=1)
    fit = model.fit("fixed", regime_path=path, draws=500, burn=10, chains=1)
    assert fit.prior == Prior.flat() and fit.regime_path.equals(economy.regime_path)
    groups = economy.data.groupby(economy.regime_path)
    means = fit.draws.means[0, :, :, 0]
    assert (np.abs(means.mean(0) - groups.mean().to_numpy()) < 0.3 * means.std(0)).all()
    shocks = economy.data - groups.transform("mean")
    np.testing.assert_allclose(fit.draws.covariances.mean((0, 1))[0], shocks.cov(), rtol=0.03)


def test_one_path_can_be_fixed_while_the_other_is_sampled(economy):
    model = MSVAR(economy.data[:500], 1)
    fit = quietly(model, "fixed", regime_path=economy.regime_path, draws=100)
    assert fit.regime_probabilities["expansion"].equals(economy.regime_path[:500].astype(float))
    assert (fit.volatility_path == economy.volatility_path[:500]).mean() > 0.85
    fit = quietly(model, "fixed", volatility_path=economy.volatility_path, draws=100)
    assert fit.volatility_path.equals(economy.volatility_path[:500])
    assert (fit.regime_path == economy.regime_path[:500]).mean() > 0.95


def test_the_staged_method_finds_well_separated_regimes(economy):
    fit = quietly(MSVAR(economy.data, 1), "staged")
    assert fit.prior == Prior.flat()
    assert (fit.regime_path == economy.regime_path).mean() > 0.9
    assert (fit.volatility_path == economy.volatility_path).mean() > 0.85


@pytest.mark.parametrize("method", ["joint", "staged"])
@pytest.mark.parametrize(
    ("lags", "options", "free"),
    [
        (0, {}, 4 + 6 + 4),
        (1, {"regimes": 3, "volatility_regimes": 3}, 6 + 12 + 9 + 12),
        (2, {"switching": ["means"], "breaks": ["1960Q1", "1975"]}, 12 + 8 + 3 + 2),
        (1, {"switching": "covariance"}, 2 + 4 + 6 + 2),
        (1, {"regimes": 1, "volatility_regimes": 1}, 2 + 4 + 3),
    ],
)
def test_every_shape_of_model_gives_every_table(data, method, lags, options, free):
    fit = quietly(MSVAR(data, lags, **options), method, initial="random")
    assert len(fit.summary()) == free
    for table in (fit.summary(), fit.moments(), fit.impulse_responses(2), fit.forecast(2)):
        assert np.isfinite(table[["median", "low", "high"]]).all(axis=None)
        assert ((table["low"] <= table["median"]) & (table["median"] <= table["high"])).all()
    assert (fit.durations()["low"] >= 1).all()


def test_netcdf_holds_the_draws_in_arvizs_layout(posterior, tmp_path):
    xarray = pytest.importorskip("xarray")
    pytest.importorskip("h5netcdf")
    posterior.to_netcdf(tmp_path / "new" / "draws.nc")
    with xarray.open_dataset(tmp_path / "new" / "draws.nc", group="posterior") as stored:
        assert all(array.dims[:2] == ("chain", "draw") for array in stored.values())
        chosen = stored["lags"].sel(regime="recession", lag=1, equation="sales", series="gdp")
        np.testing.assert_array_equal(chosen, posterior.draws.lags[:, :, 0, 0, 1, 0])
    with pytest.raises(InputError, match="cannot write"):
        posterior.to_netcdf(tmp_path)


def messages(model, *arguments, **options):
    with pytest.warns(StockoutWarning) as caught:
        model.fit(*arguments, **BRIEF | options)
    return " | ".join(str(item.message) for item in caught)


def test_warnings_say_what_is_wrong(economy, data):
    far = Prior(mean_shifts=[-50, 0])
    assert "recession regime is all but empty" in messages(MSVAR(data, 0), prior=far)
    assert "the chains disagree: R-hat" in messages(
        MSVAR(data, 1), draws=8, burn=0, initial="random"
    )
    flag = 1 - economy.regime_path
    assert "give 1 minus it" in messages(MSVAR(data, 0), "fixed", regime_path=flag)
    assert "in place of the flat one" in messages(MSVAR(data[:40], 5), "staged")
    growing = pd.DataFrame({"level": 1.03 ** np.arange(160) + data["gdp"].to_numpy() / 100})
    explosive = Prior(mean_sd=1e-3, own_lag_mean=1, covariance_scale=1e-6, center=[0])
    assert "no draw of the lags was stable" in messages(
        MSVAR(growing, 1, switching=()), prior=explosive
    )
    total = data.sum(axis=1) + np.random.default_rng(0).normal(0, 0.1, 160)
    assert "nearly satisfy an identity" in messages(MSVAR(data.assign(total=total), 1))


@pytest.mark.parametrize(
    ("edit", "message"),
    [
        (lambda y: y.assign(flat=3.0), "'flat' is constant at 3 from 1950Q2 to 1989Q4"),
        (lambda y: y.assign(sum=y.gdp + y.sales), "'sum' is collinear with 'gdp' and 'sales' from"),
        (
            lambda y: y.assign(twice=(2 * y.sales).round(4)),
            "'twice' is collinear with 'sales' from",
        ),
        (
            lambda y: y.assign(late=y.gdp.shift().bfill()),
            "'late' is collinear with the lags of 'gdp'",
        ),
        (lambda y: y.assign(trend=np.arange(160)), "collinear with the lags of 'trend'"),
        (lambda y: y.assign(gdp=y.gdp.mask(y.index == "1960Q2")), "'gdp' is missing at 1960Q2"),
        (lambda y: y.assign(gdp=np.inf), "'gdp' is inf at 1950Q1"),
        (lambda y: y.drop(pd.Period("1960Q2")), "1960Q3 follows 1960Q1"),
        (lambda y: y.to_timestamp().drop(pd.Timestamp("1960-04")), "1960Q3 follows 1960Q1"),
        (lambda y: y.assign(name="a"), "'name' does not hold numbers"),
        (lambda y: y[["gdp", "gdp"]], "given twice"),
        (lambda y: y[:5], "4 usable periods are too few"),
        (lambda y: y[:0], "empty"),
    ],
)
def test_unusable_data_are_refused_by_name_and_date(data, edit, message):
    with pytest.raises(InputError, match=message):
        MSVAR(edit(data), 1).fit()


@pytest.mark.parametrize(
    ("model", "fit", "message"),
    [
        ({"lags": 38}, {}, "gdp, sales from 1950Q1 to 1989Q4 with 38 lags and [0-9,]+ states"),
        ({"lags": -1}, {}, "lags must be a whole number"),
        ({"regimes": 0}, {}, "regimes must be"),
        ({"switching": ["mean"]}, {}, "did you mean 'means'"),
        ({"switching": ["lags"], "lags": 0}, {}, "no lags to switch"),
        ({"switching": ["lags"]}, {"method": "staged"}, "by their means"),
        ({"order_by": "GDP"}, {}, "no series is named 'GDP'"),
        ({"breaks": ["2050Q1"]}, {}, "within the sample, 1950Q1 to 1989Q4"),
        ({"breaks": ["1950Q2"]}, {}, "the era from 1950Q1 has no usable period"),
        ({"mask": ["2020"]}, {}, "outside the sample"),
        ({"mask": ["1950..1989"]}, {}, "leave no period"),
        ({}, {"method": "stage"}, "did you mean 'staged'"),
        ({}, {"method": "fixed"}, "takes a regime path"),
        ({}, {"method": "fixed", "regime_path": [2] * 160}, "is 2 at 1950Q1"),
        ({}, {"method": "fixed", "regime_path": [0, 1]}, "each of the 160 periods"),
        ({}, {"prior": Prior.flat()}, "a sampled regime can be empty"),
        ({}, {"prior": Prior(scale=[1])}, "scale has 1 values"),
        ({}, {"prior": Prior(mean_shifts=[1, -1])}, "must not fall"),
        ({}, {"draws": 10**9}, "keeping 4,000,000,000 draws"),
    ],
)
def test_bad_options_are_refused(data, model, fit, message):
    with pytest.raises(InputError, match=message):
        MSVAR(data, **model).fit(**fit)


def test_the_simulator_follows_its_transitions_and_seed(economy):
    path = economy.regime_path.to_numpy()
    leaves = path[1:][path[:-1] == 0]
    assert abs(leaves.mean() - 0.15) < 4 * np.sqrt(0.15 * 0.85 / len(leaves))
    monthly = simulate(TRUTH, 5, seed=3, start="2000-01").data
    assert str(monthly.index[-1]) == "2000-05"
    np.testing.assert_array_equal(monthly, simulate(TRUTH, 5, seed=3).data)
    with pytest.raises(InputError, match="not stable"):
        simulate(Parameters(means=[[0]], covariances=[[1]], lags=[[[1.0]]]), 5)
