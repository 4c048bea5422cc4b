import pickle

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf

from empirics import DiaryColumns, fit_time_use
from stockout import InputError, StockoutWarning

SHOPPING = ["t070101", "t080201", "t090101", "t180701", "t180801"]
OTHER = ["t010101", "t080401", "t100101", "t180804"]


@pytest.fixture(scope="module")
def summary():
    """An invented activity summary for two years, in BLS's layout."""
    random, size = np.random.default_rng(0), 1500
    status, partner = random.integers(1, 6, size), random.integers(1, 4, size)
    columns = {
        "TUCASEID": random.choice([2017, 2018], size) * 10**10 + np.arange(size),
        "TUFINLWGT": random.integers(1, 9, size) * 1000.5,
        "TELFS": status,
        "TRERNWA": np.where(status < 3, random.integers(1, 250, size) * 1000, -1),
        "TEAGE": random.integers(15, 85, size),
        "TESEX": random.integers(1, 3, size),
        "PTDTRACE": random.integers(1, 5, size),
        "TRSPPRES": partner,
        "TESPEMPNOT": np.where(partner < 3, random.integers(1, 3, size), -1),
        "TRCHILDNUM": random.integers(0, 3, size),
        "TUDIARYDAY": random.integers(1, 8, size),
    }
    minutes = {
        name: random.integers(0, 60, size) * (random.random(size) < 0.3)
        for name in SHOPPING + OTHER
    }
    return pd.DataFrame(columns | minutes)


@pytest.fixture(scope="module")
def households():
    random, size = np.random.default_rng(1), 3000
    frame = pd.DataFrame({"household": np.arange(size) // 3, "year": np.arange(size) % 3 + 1})
    frame["age"] = np.repeat(random.integers(1, 60, size // 3), 3) + frame["year"]
    frame["retired"] = (frame["age"] > 35).astype(int)
    frame["income"] = random.integers(10, 15, size) + 20.0 * frame["retired"]
    noise = np.repeat(random.normal(0, 0.2, size // 3), 3) + random.normal(0, 0.1, size)
    return frame.assign(minutes=np.exp(3 + 0.3 * frame["retired"] + 0.004 * frame["age"] + noise))


def test_survey_matches_a_formula_written_by_hand(summary):
    rows = summary.assign(minutes=summary[SHOPPING].sum(axis=1), year=summary["TUCASEID"] // 10**10)
    rows = rows.query("22 <= TEAGE <= 74").eval("earnings = TRERNWA / 100")
    top = rows.query("earnings >= 0")["earnings"].quantile(0.99)
    rows = rows[(rows["minutes"] <= rows["minutes"].quantile(0.99)) & (rows["earnings"] < top)]
    cuts = [-1, 250, 360, 461.53, 570, 675, 807.69, 961.53, 1192.30, 1538.46, np.inf]
    rows = rows.assign(decile=pd.cut(rows["earnings"], cuts))
    formula = """np.arcsinh(minutes) ~ decile + TELFS.isin([3, 4]) + I((TELFS == 5) & (TEAGE >= 62))
        + I(TESEX == 1) + TEAGE + I(TEAGE**2) + I(PTDTRACE == 2) + I(TRSPPRES == 3)
        + I(TESPEMPNOT == 2) + I(TRCHILDNUM > 0) + C(year) + C(TUDIARYDAY)"""
    expected = smf.wls(" ".join(formula.split()), rows, weights=rows["TUFINLWGT"]).fit()
    result = fit_time_use(summary)
    assert result.nobs == len(rows) == result.steps["rows"].iloc[-1]
    np.testing.assert_allclose(np.sort(result.params), np.sort(expected.params), rtol=1e-7)
    np.testing.assert_allclose(np.sort(result.bse), np.sort(expected.bse), rtol=1e-7)
    assert "proxy" in result.summary() and len(pickle.dumps(result)) < 50_000


def test_separate_files_give_what_the_summary_gives(summary):
    episodes = summary.melt("TUCASEID", SHOPPING + OTHER, "TRCODE", "TUACTDUR24")
    episodes["TRCODE"] = episodes["TRCODE"].str[1:]
    members = summary[["TUCASEID", "TEAGE", "TESEX", "PTDTRACE"]].assign(TULINENO=1)
    roster = pd.concat([members.assign(TULINENO=2, TEAGE=5), members])
    respondents = summary.drop(columns=[*SHOPPING, *OTHER, "TEAGE", "TESEX", "PTDTRACE"])
    respondents["TRHHCHILD"] = np.where(respondents.pop("TRCHILDNUM") > 0, 1, 2)
    result = fit_time_use([episodes, respondents[700:], roster, respondents[:700]])
    pd.testing.assert_series_equal(result.params, fit_time_use(summary).params, check_exact=True)
    assert result.skipped == {"of other household members": len(summary)}
    with pytest.raises(InputError, match=r"no file has a column for sex.*roster"):
        fit_time_use([episodes, respondents])


def test_2020_takes_its_own_weight(summary):
    weights, is_2020 = summary["TUFINLWGT"], summary.index % 2 == 0
    pooled = summary.assign(TUFNWGTP=weights.mask(is_2020, 0), TU20FWGT=weights.where(is_2020, -1))
    result = fit_time_use(pooled.drop(columns="TUFINLWGT"))
    pd.testing.assert_series_equal(result.params, fit_time_use(summary).params)


def test_the_cps_file_replaces_the_proxy(summary):
    said = np.where(summary["TEAGE"] >= 50, 5, 7)
    cps = summary[["TUCASEID"]].assign(TULINENO=1, PEMLR=said)
    result = fit_time_use([summary, cps])
    pd.testing.assert_series_equal(result.params, fit_time_use(summary, retirement_age=50).params)
    assert "proxy" not in result.summary()


@pytest.mark.filterwarnings("ignore:.*decile_3")
def test_plain_panel_clusters_by_household_and_splits_ties(households):
    result = fit_time_use(households, transform="log").regressions["auxiliary"]
    workers = households.query("retired == 0")["income"]
    share = (len(workers) / 3 - (workers == 14).sum()) / (workers == 13).sum()
    inside = households["income"].map({13: share, 14: 1}).fillna(0)
    sides = [households.assign(top=1, mass=inside), households.assign(top=0, mass=1 - inside)]
    rows = pd.concat(sides, ignore_index=True).query("mass > 0")
    model = smf.wls("np.log(minutes) ~ retired + age + top", rows, weights=rows["mass"])
    expected = model.fit(cov_type="cluster", cov_kwds={"groups": rows["household"]})
    assert 0 < share < 1 and result.nobs == len(households)
    np.testing.assert_allclose(result.params, expected.params, rtol=1e-8)
    np.testing.assert_allclose(result.bse, expected.bse, rtol=1e-8)
    assert abs(result.params["retired"] - 0.3) < 4 * result.bse["retired"]


def test_collinear_terms_are_left_out_with_a_warning(households):
    data = households.assign(age=households["year"], twice=2 * households["retired"])
    with pytest.warns(StockoutWarning) as caught:
        result = fit_time_use(data.drop(columns="income"), columns=DiaryColumns(controls=["twice"]))
    assert any("twice, the year dummies" in str(item.message) for item in caught)
    assert list(result.params.index) == ["constant", "retired", "age", "age_squared"]


@pytest.mark.parametrize(
    ("change", "options", "message"),
    [
        (
            lambda s: pd.concat([s, s[4:5]], ignore_index=True),
            {},
            "row 1500 is a duplicate of row 4",
        ),
        (lambda s: [s, s.assign(TESEX=1)], {}, "in an earlier file"),
        (lambda s: s, {"years": (2003, 2015)}, "run from 2017 to 2018"),
        (lambda s: s, {"years": (2018, 2017)}, "in that order"),
        (lambda s: s.drop(columns="TUCASEID"), {}, "no column 'minutes'.*it has TUFINLWGT"),
        (lambda s: pd.DataFrame({"minutes": [1, 2], "retired": [0, 2]}), {}, "neither 0 nor 1"),
        (lambda s: pd.DataFrame({"minutes": [1, 2], "retired": [0, 1]}), {}, "too few"),
    ],
)
def test_bad_input(summary, change, options, message):
    with pytest.raises(InputError, match=message):
        fit_time_use(change(summary), **options)


def test_the_survey_matches_a_separate_calculation(data_folder):
    """The figures are from a separate, model-written weighted regression on the same tables."""
    result = fit_time_use(sorted((data_folder / "time_use").glob("*.parquet")), years=(2003, 2015))
    assert result.steps["rows"].unique().tolist() == [181_335, 170_842, 143_089, 139_151, 127_875]
    terms = ["unemployed", "retired", "male", "black", "decile_10"]
    expected = {
        "I": [0.3075, 0.1507, -0.5309, -0.1724, 0.0829],
        "II": [0.3184, 0.1571, -0.5113, -0.1379, 0.0706],
        "III": [0.3240, 0.1413, -0.5127, -0.1375, 0.0824],
    }
    for name, values in expected.items():
        np.testing.assert_allclose(result.regressions[name].params[terms], values, atol=5e-5)
    np.testing.assert_allclose(result.bse[terms[:3]], [0.0338, 0.0350, 0.0144], atol=5e-5)


@pytest.mark.filterwarnings("ignore::stockout.StockoutWarning")
def test_the_real_summary_file_has_the_reference_minutes(data_folder):
    from empirics import read_table
    from empirics.time_use.survey import read_survey

    table = read_table(data_folder / "time_use/atussum_head.csv")
    people = read_survey([table], 62).frame
    assert (people["minutes"].sum(), (people["minutes"] == 0).sum()) == (14_271, 217)
    mean = np.average(people["minutes"], weights=people["weight"])
    assert mean == pytest.approx(34.0548, abs=5e-5) and people["earnings"][0] == 660
    assert 0 < fit_time_use(table).nobs < 368


def test_activity_codes_follow_the_year(summary):
    early = summary.assign(TUCASEID=2003 * 10**10 + summary.index)
    old = early.rename(columns=lambda name: name.replace("t18", "t17"))
    expected = fit_time_use([early, summary]).params
    pd.testing.assert_series_equal(fit_time_use([old, summary]).params, expected)
    pd.testing.assert_series_equal(fit_time_use(pd.concat([old, summary])).params, expected)


def test_one_column_within_the_survey(summary):
    found = fit_time_use(summary, columns=DiaryColumns(minutes="t070101"))
    expected = fit_time_use(summary.drop(columns=SHOPPING[1:]))
    pd.testing.assert_series_equal(found.params, expected.params)


def test_robust_errors_are_the_sandwich(households):
    rows = households[["minutes", "retired"]].assign(weight=1 + households["year"])
    result = fit_time_use(rows, robust=True, transform="log")
    x, weight = np.c_[np.ones(len(rows)), rows["retired"]], rows[["weight"]].to_numpy()
    scores = (
        x * weight * (np.log(rows[["minutes"]]).to_numpy() - x @ result.params.to_numpy()[:, None])
    )
    bread = np.linalg.inv(x.T @ (x * weight))
    expected = bread @ scores.T @ scores @ bread * len(rows) / (len(rows) - 2)
    np.testing.assert_allclose(result.covariance, expected)


@pytest.mark.filterwarnings("ignore:.*collinear")
def test_impossible_values_are_missing(households):
    is_coded = households.index % 9 == 0
    blank = fit_time_use(households.assign(income=households["income"].mask(is_coded)))
    with pytest.warns(StockoutWarning, match="impossible value.*'income', such as -1"):
        coded = fit_time_use(households.assign(income=households["income"].mask(is_coded, -1)))
    pd.testing.assert_series_equal(coded.params, blank.params)


def test_labelled_codes_are_dummies_and_couples_are_no_duplicates(households, tmp_path):
    rows = households[["minutes", "household"]].assign(year=2015, id=households.index)
    regions = pd.Categorical.from_codes(rows.index % 7 % 3, ["E", "N", "S"])
    rows.assign(region=regions).to_stata(tmp_path / "a.dta")
    found = fit_time_use(tmp_path / "a.dta", columns=DiaryColumns(controls="region"))
    means = np.arcsinh(rows["minutes"]).groupby(regions, observed=True).mean()
    np.testing.assert_allclose(found.params[["region_N", "region_S"]], means[1:] - means["E"])
    assert (found.nobs, found.df_resid) == (3000, 999)
