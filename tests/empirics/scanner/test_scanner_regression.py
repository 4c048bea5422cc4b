import itertools
import pickle

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm

from empirics import fit_scanner, scanner_rows
from stockout import NoSolutionError, StockoutWarning

pytestmark = pytest.mark.filterwarnings("ignore::stockout.StockoutWarning")
OLDEST = 12
AGES = list(range(4, OLDEST + 1))
CLUSTERINGS = ["block", "age", "week", "spell", "age+week", "age+spell", "week+spell", "three-way"]


@pytest.fixture(scope="module")
def rows(panel):
    """The informative rows, with an id for each way to cluster."""
    rows = scanner_rows(panel, max_age=OLDEST)
    rows = rows[rows.duplicated(["block", "week"], keep=False)].reset_index(drop=True)
    ids = {f"by_{name}": rows.groupby(["block", name]).ngroup() for name in CLUSTERINGS[1:4]}
    return rows.assign(by_block=rows["block"], **ids)


def with_dummies(rows, weights=1.0):
    dummies = [pd.get_dummies(rows["age"])[AGES], pd.get_dummies(rows["by_week"])]
    return sm.WLS(rows["growth"].to_numpy(), np.hstack(dummies).astype(float), weights).fit()


def sandwich(fitted, rows, name):
    """statsmodels' one-way covariances, by inclusion and exclusion, with fixest's correction."""
    parts = [f"by_{part}" for part in name.replace("three-way", "age+week+spell").split("+")]
    total = 0
    for count in range(1, len(parts) + 1):
        for keys in itertools.combinations(parts, count):
            groups = rows.groupby(list(keys)).ngroup().to_numpy()
            one_way = sm.stats.sandwich_covariance.cov_cluster(fitted, groups, False)
            total = total - (-1) ** count * one_way[: len(AGES), : len(AGES)]
    fewest = rows[parts].nunique().min()
    fitted = len(AGES) + (1 if {"by_block", "by_week"} & set(parts) else rows["by_week"].nunique())
    return total * fewest / (fewest - 1) * (len(rows) - 1) / (len(rows) - fitted)


def assert_matches(result, fitted, rows):
    np.testing.assert_allclose(result.params[AGES], fitted.params[: len(AGES)], atol=1e-9)
    for name, found in result.covariances.items():
        np.testing.assert_allclose(found.loc[AGES, AGES], sandwich(fitted, rows, name), atol=1e-10)


def test_ols_matches_statsmodels_with_every_dummy(panel, rows):
    result = fit_scanner(panel, max_age=OLDEST, cluster=CLUSTERINGS, repair=False)
    assert result.nobs - result.singletons == len(rows) and result.params[3] == 0
    assert_matches(result, with_dummies(rows), rows)


def test_fgls_matches_statsmodels_with_weights_from_pandas(panel, rows):
    squares = pd.Series(with_dummies(rows).resid ** 2)
    factors = pd.DataFrame(1.0, rows.index, ["by_age", "by_spell", "by_week"])
    for name in 5 * list(factors):
        ratios = (squares / squares.mean() / factors.drop(columns=name).prod(axis=1)).groupby(
            rows[name]
        )
        factors[name] = (ratios.transform("sum") + 20) / (ratios.transform("size") + 20)
    result = fit_scanner(panel, max_age=OLDEST, method="fgls", repair=False)
    assert_matches(result, with_dummies(rows, 1 / factors.prod(axis=1).to_numpy()), rows)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("name", ["block", "spell", "age+week", "age+spell"])
def test_errors_match_pyfixest(panel, rows, name):
    pyfixest = pytest.importorskip("pyfixest")
    vcov = {"CRV1": "+".join(f"by_{part}" for part in name.split("+"))}
    peer = pyfixest.feols("growth ~ C(age) | by_week", rows, vcov=vcov)
    result = fit_scanner(panel, max_age=OLDEST, cluster=name, repair=False)
    np.testing.assert_allclose(result.bse[AGES], peer.se(), rtol=1e-7)
    np.testing.assert_allclose(result.conf_int().loc[AGES], peer.confint(), atol=1e-7)


def test_repair_clips_negative_eigenvalues_and_says_so(panel):
    few = panel[panel["store"] < 3]
    raw = fit_scanner(few, cluster="three-way", repair=False)
    with pytest.warns(StockoutWarning, match="not positive semi-definite"):
        mended = fit_scanner(few, cluster="three-way")
    known = raw.params.dropna().index
    before, after = (np.linalg.eigvalsh(r.covariance.loc[known, known]) for r in (raw, mended))
    assert before[0] < -1e-6 and (raw.repaired, mended.repaired) == ([], ["three-way"])
    np.testing.assert_allclose(after, np.maximum(before, 0), atol=1e-10)


def test_curve_is_the_detrended_sum_with_its_own_error(panel):
    result = fit_scanner(panel, max_age=OLDEST, anchor=10)
    curve = result.curve().set_index("age")
    assert (curve.loc[[2, 10], ["estimate", "std_error"]] == 0).all(axis=None)
    contrast = 100 * ((result.params.index <= 6) - (result.params.index <= 10) / 2)
    assert curve.loc[6, "estimate"] == pytest.approx(contrast @ result.params)
    error = np.sqrt(contrast @ result.covariance @ contrast)
    reach = curve.loc[6, "high"] - curve.loc[6, "estimate"]
    assert reach == pytest.approx(2.744 * error, rel=1e-3)  # Student's t with 31 degrees


def test_ages_linked_only_to_each_other_are_unidentified():
    def good(product, rises):
        prices = np.searchsorted([rises, 30], np.arange(32), side="right") + 1
        sold = np.arange(32) % 5 + 1 + product
        rows = pd.DataFrame({"week": range(32), "price": prices, "units": sold})
        return rows.assign(store=1, product=product)

    with pytest.warns(StockoutWarning, match="one cluster"):
        result = fit_scanner([good(1, 1), good(2, 3)], max_age=10)
    assert result.unidentified == [4, 6, 8, 10] and result.bse[[4, 5]].isna().all()
    assert "Unidentified ages: 4, 6, 8, 10" in result.summary()
    with pytest.raises(NoSolutionError, match="no age effect"):
        fit_scanner([good(1, 1), good(2, 1)])


def test_the_result_holds_no_data(panel):
    larger = pd.concat(panel.assign(store=panel["store"] + 10 * n) for n in range(8))
    sizes = [len(pickle.dumps(fit_scanner(data, max_age=OLDEST))) for data in (panel, larger)]
    assert sizes[1] < sizes[0] + 200


@pytest.mark.slow
def test_bands_cover_a_planted_curve(panel):
    """Sales gain 1% in each week of age from 3 to 6, against any shock to the cell."""
    random, draws = np.random.default_rng(1), 100
    runs = (panel.groupby(["store", "product"])["price"].diff() != 0).cumsum()
    age = panel["week"] - panel.groupby(runs)["week"].transform("first") + 1
    cell = panel.groupby(["category", "store", "week"]).ngroup()
    scores = []
    for _ in range(draws):
        noise = random.normal(0, 0.3, cell.max() + 1)[cell] + random.normal(0, 0.02, len(panel))
        data = panel.assign(units=np.exp(0.01 * np.minimum(age, 6) + noise))
        options = {"spell": "run", "growth": "log", "max_age": 10, "cluster": "block"}
        at_six = fit_scanner(data, **options).curve().set_index("age").loc[6]
        scores.append((at_six["estimate"] - 2) / at_six["std_error"])
    assert abs(np.mean(scores)) < 4 / np.sqrt(draws)
    assert abs(np.std(scores) - 1) < 4 / np.sqrt(2 * draws)
