"""The paper's data, against the paper and a separate, model-written sampler and dating."""

import warnings

import numpy as np
import pandas as pd
import pytest

import experiments
from empirics import MSVAR, cycles, read_series
from empirics.msvar import Prior
from experiments.replication.claims import read_claims, score
from experiments.replication.papers import inventory_data
from stockout import StockoutWarning

pytestmark = pytest.mark.filterwarnings("ignore:trimmed empty ends")

SERIES = ["growth:rSalesGoods", "growth:rGDP", "ratio:rCIPI/GDPPOT"]
RECESSIONS = """1949Q2-1949Q4 1953Q3-1954Q2 1957Q2-1958Q2 1960Q2-1961Q1 1969Q4-1970Q4 1974Q1-1975Q2
1979Q4-1980Q3 1981Q2-1981Q2 1981Q4-1983Q1 1990Q4-1991Q1 2001Q1-2001Q4 2008Q1-2009Q4"""
VOLATILE = "1949Q2-1961Q3 1977Q4-1984Q2"
PEAKS = "1948Q4 1953Q2 1957Q3 1960Q1 1969Q3 1973Q4 1980Q1 1981Q3 1990Q3 2007Q4"
TROUGHS = "1947Q3 1949Q2 1954Q1 1958Q1 1960Q4 1970Q1 1975Q1 1980Q3 1982Q1 1991Q1 2009Q2"
# The three sds, then the correlations sales-GDP, sales-inventories and GDP-inventories.
STAGED_MOMENTS = {
    ("expansion", "calm"): [1.09, 0.60, 0.32, 0.67, -0.17, 0.25],
    ("recession", "calm"): [1.65, 0.97, 1.04, 0.67, -0.23, 0.04],
    ("expansion", "volatile"): [1.80, 1.16, 0.55, 0.63, -0.13, 0.38],
    ("recession", "volatile"): [2.91, 1.83, 1.79, 0.59, -0.24, 0.10],
}


@pytest.fixture(scope="module")
def folder(data_folder):
    return data_folder / "us_macro"


@pytest.fixture(scope="module")
def file(folder):
    return folder / "quarterly_FRED.txt"


@pytest.fixture(scope="module")
def series(file):
    return read_series(file, SERIES, start="1949Q2", end="2016Q3")


@pytest.fixture(scope="module")
def nber(file):
    return read_series(file, "recession_dum", end="2016Q3")["recession_dum"]


def model(series, lags):
    return MSVAR(series, lags, order_by=SERIES[1], breaks=["1984Q1"])


def inside(spans, index):
    ends = (span.split("-") for span in spans.split())
    return pd.Series(np.any([(index >= a) & (index <= b) for a, b in ends], axis=0), index)


def assert_moments(posterior, expected):
    table = posterior.moments().groupby(["regime", "volatility"])["median"]
    for pair, values in expected.items():
        ours = table.get_group(pair).to_numpy()[[0, 2, 5, 1, 3, 4]]
        relative, absolute = (0.03, 0.03) if pair[0] == "expansion" else (0.1, 0.05)
        assert ours[:3] == pytest.approx(values[:3], rel=relative), pair
        assert ours[3:] == pytest.approx(values[3:], abs=absolute), pair


def test_the_three_series(series):
    assert len(series) == 270
    assert list(series.mean()) == pytest.approx([0.8102, 0.7847, 0.3950], abs=5e-5)
    assert list(series.std()) == pytest.approx([1.3924, 0.9460, 0.4952], abs=5e-5)


@pytest.mark.slow
def test_the_staged_method_tracks_the_nber_and_nears_tables_3_and_4(series, nber):
    fit = model(series, 3).fit("staged", draws=5000, workers=1)
    assert (fit.regime_path == 0).equals(inside(RECESSIONS, series.index))
    assert (fit.volatility_path == 1).equals(inside(VOLATILE, series.index))
    assert cycles.auc(fit.regime_probabilities["recession"], nber) > 0.98
    assert fit.max_rhat < 1.02 and fit.min_ess > 400 and fit.prior == Prior.flat()
    assert_moments(fit, STAGED_MOMENTS)


@pytest.mark.slow
def test_the_joint_method_with_three_lags_does_not_find_the_recessions(series):
    with pytest.warns(StockoutWarning, match="recession regime is all but empty"):
        fit = model(series, 3).fit(workers=1)
    volatile = fit.volatility_probabilities["volatile"]
    assert fit.regime_probabilities["recession"].mean() < 0.03
    halves = [volatile[:"1983Q4"].mean(), volatile["1984Q1":].mean()]
    assert halves == pytest.approx([0.69, 0.05], abs=0.05)
    assert fit.max_rhat < 1.02 and fit.min_ess > 400
    assert_moments(fit, {("expansion", "calm"): [0.96, 0.56, 0.33, 0.71, 0.04, 0.36]})


@pytest.mark.slow
def test_the_joint_method_without_lags_finds_them(file):
    options = {"order_by": "rGDP", "breaks": ["1984Q1"], "recessions": "recession_dum"}
    results = experiments.estimate_msvar(
        file, SERIES, lags=0, start="1949Q2", workers=1, **options
    ).results
    assert results["recession_auc"] == pytest.approx(0.94, abs=0.02)
    assert results["recession_share"] == pytest.approx(0.25, abs=0.03)


@pytest.mark.slow
def test_masking_2020_restores_the_volatile_regime(folder):
    data = read_series(
        folder / "FRED-QD.csv", ["growth:CMRMTSPLx", "growth:GDPC1", "A014RE1Q156NBEA"]
    )
    for mask, expected in (([], 1.60), (["2020"], 1.00)):
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", StockoutWarning)
            estimator = MSVAR(data, 3, order_by="growth:GDPC1", breaks=["1984Q1"], mask=mask)
            fit = estimator.fit(draws=2000, chains=2, workers=1)
        sd = np.sqrt(np.median(fit.draws.covariances[:, :, 1, 1, 1]))
        assert sd == pytest.approx(expected, rel=0.1)


@pytest.mark.slow
def test_on_us_gdp_the_default_warns_and_the_manuals_models_date_the_recessions(folder):
    def fit(**options):
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", StockoutWarning)
            options |= {"recessions": "nber", "draws": 3000, "chains": 2, "workers": 1}
            return experiments.estimate_msvar(folder / "GDPC1.csv", "growth:GDPC1", **options)

    said = " ".join(fit().warnings)
    assert "not told apart" in said and "outliers drive the recession regime" in said
    masked = fit(lags=0, switching=["means"], mask=["2020Q2..2020Q3"])
    assert masked.results["recession_spells"][-1] == ["2020Q1", "2020Q1"]
    for run in (masked, fit(lags=0, switching=["means"], shocks="student-t", regimes=3)):
        assert run.results["recession_auc"] > 0.95 and run.results["recession_hits"] > 27
        assert run.results["recession_false_alarms"] < 7 and "told apart" not in str(run.warnings)


def test_cycle_statistics(file):
    named = {"output": "rGDP", "inventory_investment": "rCIPI", "inventories": "rInventory"}
    whole = experiments.estimate_cycles(
        file, **named, sales="rSalesGoods", recessions="nber"
    ).results
    assert (whole["peaks"], whole["troughs"]) == (PEAKS.split(), TROUGHS.split())
    for phase, expected in (("recession", [97.6, 47.1, 53.4]), ("expansion", [8.3, 5.5, 3.8])):
        averages = whole["shares"]["reference"][phase]
        ours = [100 * averages[key] for key in ("mean", "median", "ratio_of_sums")]
        assert ours == pytest.approx(expected, abs=0.1)
    for name, expected in (("rInventory", [2, 0.842]), ("inventories / sales", [-2, -0.503])):
        ours = [whole["lags"][name][key] for key in ("lag", "correlation")]
        assert ours == pytest.approx(expected, abs=0.005)
    ratio = read_series(file, ["rISratio", "rGDP"], end="2016Q3").apply(cycles.hp_cycle)
    highest = cycles.leads_and_lags(ratio["rISratio"], ratio["rGDP"])
    assert (highest.idxmax(), highest.max()) == (4, pytest.approx(0.387, abs=0.005))
    table = experiments.estimate_cycles(file, **named, recessions="recession_dum", end=2015).results
    counts = [(row["falls"], row["periods"]) for row in table["decumulation"].values()]
    assert counts == [(31, 51), (18, 224)]
    assert [table["base_odds"], table["odds_ratio"]] == pytest.approx([0.0874, 17.739], abs=0.001)


def test_no_end_date_of_us_gdp_leaves_a_false_open_recession(folder):
    gdp = read_series(folder / "GDPC1.csv", "GDPC1")["GDPC1"]
    found = cycles.bry_boschan(gdp)
    assert [str(date) for date, _ in found.turns()[-2:]] == ["2019Q4", "2020Q2"]
    assert found.flag(gdp.index).mean() == pytest.approx(0.146, abs=5e-4)
    open_ends = 0
    for end in gdp.index[12:]:
        date, kind = cycles.bry_boschan(gdp[:end]).turns()[-1]
        if kind == "peak":
            assert date in found.peaks and gdp[date:end].idxmax() == date, end
            open_ends += 1
    assert open_ends > 20


def test_the_built_in_chronology_is_the_one_in_freds_flags(folder):
    for name, frequency in (("USREC", "month"), ("USRECQ", "quarter")):
        flag = read_series(folder / f"{name}.csv", name, start=1946)[name] == 1
        assert cycles.nber(frequency).flag(flag.index, includes_peak=False).equals(flag)


def test_every_way_to_give_the_recessions_agrees(file, folder):
    def results(*files, recessions, **options):
        named = {"output": "rGDP", "inventory_investment": "rCIPI", "recessions": recessions}
        return experiments.estimate_cycles([file, *files], **named | options).results

    authors = results(recessions="recession_dum")
    assert results(folder / "USREC.csv", recessions="quarterly:USREC") == authors
    assert results(folder / "USREC.csv", recessions="USREC", frequency="quarter") == authors
    freds = results(folder / "USRECQ.csv", recessions="USRECQ")
    assert freds["shares"] == results(recessions="nber")["shares"]
    with pytest.raises(ValueError, match="write quarterly:USREC"):
        results(folder / "USREC.csv", recessions="USREC")


def test_without_the_file_the_scorecard_asks_for_it(tmp_path):
    assert inventory_data.compute(tmp_path).results == inventory_data.compute(None).results == {}
    claims = [claim for claim in read_claims("inventory") if claim.id.startswith("data_")]
    assert {claim.verdict(None)[0] for claim in claims} == {"needs-data"}


@pytest.mark.slow
def test_the_scorecard_scores_every_claim_about_the_data(data_folder):
    claims = {claim.id: claim for claim in read_claims("inventory")}
    computed = inventory_data.compute(data_folder).results
    needed = {key for c in claims.values() if c.needs for key in (c.id, c.fit_id) if key}
    assert computed.keys() == needed
    table = score("inventory", dict.fromkeys(claims, 0) | computed).query("id in @needed")
    assert "cause unknown" not in set(table["reason"])
    assert set(table.query("where == 'Table 1'")["verdict"]) == {"reproduced"}
    medians = [
        key.removesuffix("median")
        for key in computed
        if key.endswith("_median") and "staged" in key
    ]
    is_inside = [
        claims[f"{key}low"].published <= computed[f"{key}median"] <= claims[f"{key}high"].published
        for key in medians
    ]
    assert len(is_inside) == 24 and sum(is_inside) == 22
