import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from empirics import PanelColumns, fit_pass_through, gini, lorenz, top_share
from stockout import InputError, StockoutWarning

TRUTH = pd.Series({"permanent": 0.7, "transitory": 0.1})


def simulate(households, seed=0, permanent=0.7):
    """Eight years of a random walk plus noise, with a tenth of the rows lost."""
    random, shape = np.random.default_rng(seed), (households, 8)
    lasting, passing = random.normal(0, 0.15, shape), random.normal(0, 0.2, shape)
    columns = {
        "household": np.repeat(np.arange(households), 8),
        "year": np.tile(np.arange(2000, 2008), households),
        "income": np.exp(lasting.cumsum(axis=1) + passing),
        "spending": np.exp(
            (permanent * lasting + 0.1 * passing).cumsum(axis=1) + random.normal(0, 0.1, shape)
        ),
        "permanent_shock": lasting,
        "transitory_shock": passing,
    }
    frame = pd.DataFrame({name: values.ravel() for name, values in columns.items()})
    return frame.sample(frac=0.9, random_state=seed)


@pytest.fixture(scope="module")
def panel():
    return simulate(2000)


def test_matches_two_stage_least_squares_on_a_wide_table(panel):
    dy, dc = (
        np.log(panel.pivot(index="household", columns="year", values=name)).diff(axis=1)
        for name in ("income", "spending")
    )
    ahead, result = dy.shift(-1, axis=1), fit_pass_through(panel)
    for term, instrument in (("permanent", dy.shift(axis=1) + dy + ahead), ("transitory", ahead)):
        rows = pd.DataFrame({"y": dc.stack(), "x": dy.stack(), "z": instrument.stack()}).dropna()
        x, z = (rows[[name]].assign(one=1.0).to_numpy() for name in "xz")
        bread = np.linalg.inv(z.T @ x)
        slopes = bread @ z.T @ rows["y"].to_numpy()
        errors = rows["y"].to_numpy() - x @ slopes
        scores = pd.DataFrame(z * errors[:, None], rows.index).groupby("household").sum().to_numpy()
        assert result.params[term] == pytest.approx(slopes[0])
        assert result.bse[term] == pytest.approx(np.linalg.norm(scores @ bread[0]))
        assert result.samples.loc[term, "rows"] == len(rows)
    assert result.steps["dropped"].sum() + result.samples["rows"].min() == len(panel)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:.*weak instrument")
def test_intervals_have_their_level():
    draws, terms = 100, [*TRUTH.index, *("true_" + TRUTH.index)]
    fits = [fit_pass_through(simulate(300, seed)) for seed in range(draws)]
    scores = np.array([(fit.params - np.tile(TRUTH, 2))[terms] / fit.bse for fit in fits])
    assert np.abs(scores.mean(axis=0)).max() < 4 / np.sqrt(draws)
    assert np.abs(scores.std(axis=0) - 1).max() < 4 / np.sqrt(2 * draws)


def test_groups_are_their_own_estimates(panel):
    other = simulate(500, 1, permanent=0.2).eval("household = household + 10000")
    both = pd.concat([panel.assign(kind="poor"), other.assign(kind="rich")])
    groups = fit_pass_through(both, by="Kind").groups.set_index(["group", "term"])
    columns = ["estimate", "std_error", "low", "high"]
    for kind, rows in (("poor", panel), ("rich", other)):
        np.testing.assert_allclose(
            groups.loc[kind, columns], fit_pass_through(rows).tidy()[columns]
        )


def test_a_weight_of_two_is_a_second_copy(panel):
    is_double = panel["household"] % 3 == 0
    copied = pd.concat([panel, panel[is_double].eval("household = household + 10000")])
    weighted = fit_pass_through(panel.assign(w=1 + is_double), columns=PanelColumns(weight="w"))
    expected = fit_pass_through(copied)
    np.testing.assert_allclose(weighted.params, expected.params)
    np.testing.assert_allclose(weighted.inequality["gini"], expected.inequality["gini"])


def test_age_profiles_and_retirement_do_not_count(panel):
    aged = panel.assign(age=panel["year"] - 1980 + panel["household"] % 5)
    aged["retired"] = aged["age"] > 28
    bent = aged.assign(
        income=aged["income"].mask(aged["retired"], 1) * np.exp(np.sin(aged["age"])),
        spending=aged["spending"] * aged["age"] ** 3,
    )
    working = aged[~aged["retired"]].drop(columns="retired")
    expected = fit_pass_through(working, ages=(22, 99))
    np.testing.assert_allclose(fit_pass_through(bent).params, expected.params)


def test_logs_give_what_levels_give(panel):
    logs = panel.assign(y=np.log(panel["income"]), c=np.log(panel["spending"]))
    result = fit_pass_through(logs, form="logs", columns=PanelColumns(income="y", spending="c"))
    np.testing.assert_allclose(result.params, fit_pass_through(panel).params)


def test_a_stated_form_applies_to_the_plain_names(panel):
    logs = panel.assign(income=np.log(panel["income"]), spending=np.log(panel["spending"]))
    result = fit_pass_through(logs, form="logs")
    np.testing.assert_allclose(result.params, fit_pass_through(panel).params)


def test_constant_income_warns_rather_than_divides(panel):
    with pytest.warns(StockoutWarning, match="cannot be estimated"):
        assert fit_pass_through(panel.assign(income=3.0)).params[TRUTH.index].isna().all()


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda p: pd.concat([p, p[3:4]], ignore_index=True), "is a duplicate of row 3"),
        (lambda p: p[p["year"] % 2 == 0], "biennial"),
        (
            lambda p: p.drop(columns="spending"),
            "it has household, year, income.*PanelColumns.spending",
        ),
        (lambda p: p.assign(year=np.nan), "no row with both"),
    ],
)
def test_bad_input(panel, change, message):
    with pytest.raises(InputError, match=message):
        fit_pass_through(change(panel))


@pytest.mark.parametrize("file", ["CohA.csv", "cohA.dta"])
def test_the_psid_matches_a_separate_calculation(data_folder, file):
    """The figures are covariance ratios from a separate, model-written program."""
    result = fit_pass_through(data_folder / "psid" / file)
    np.testing.assert_allclose(result.params, [0.350002, 0.040553], atol=1e-6)
    np.testing.assert_allclose(result.bse, [0.0712, 0.0583], atol=5e-5)
    assert result.samples["rows"].tolist() == [9027, 10_472]
    result = fit_pass_through(data_folder / "psid" / file, form="logs")
    np.testing.assert_allclose(result.params, [0.366541, 0.078497], atol=1e-6)


@given(st.lists(st.tuples(st.integers(1, 20), st.integers(1, 4)), min_size=1, max_size=12))
def test_inequality_matches_its_definitions(pairs):
    values, weights = np.array(pairs).T
    people = np.sort(np.repeat(values, 10 * weights))
    assert gini(values, weights) == pytest.approx(
        np.abs(people[:, None] - people).mean() / (2 * people.mean()), abs=1e-12
    )
    deciles = people.reshape(10, -1).sum(axis=1) / people.sum()
    np.testing.assert_allclose(np.diff(lorenz(values, weights, 11)["share"]), deciles)
    assert top_share(values, weights, 0.1) == pytest.approx(deciles[-1])


@pytest.mark.parametrize(
    ("values", "weights"), [([], None), ([1, np.nan], None), ([0, 0], None), ([1, 2], [1, -1])]
)
def test_inequality_refuses_what_has_no_shares(values, weights):
    with pytest.raises(InputError):
        gini(values, weights)


def assert_same(one, other):
    pd.testing.assert_frame_equal(one.covariance, other.covariance)
    pd.testing.assert_frame_equal(one.inequality, other.inequality)


def test_dates_members_and_exact_ages_change_nothing(panel):
    aged = panel.assign(age=panel["year"] - 1980 + panel["household"] % 5)
    expected = fit_pass_through(aged)
    assert_same(
        fit_pass_through(aged.assign(year=pd.to_datetime(aged["year"].astype(str)))), expected
    )
    assert_same(fit_pass_through(aged.assign(age=aged["age"] + aged.index % 97 / 97)), expected)
    people = pd.concat([aged.assign(id=2 * aged["household"] + n) for n in (0, 1)])
    found = fit_pass_through(people.rename(columns={"household": "hhid"}))
    assert_same(found, expected)
    assert "household 'hhid'" in found.summary()
    with pytest.raises(InputError, match="if 'id' is the unit"):
        fit_pass_through(people.assign(income=people["income"] + people["id"]))


def test_codes_and_logs_are_not_silent(panel):
    is_coded = panel.index % 9 == 0
    with pytest.warns(StockoutWarning, match="impossible"):
        coded = fit_pass_through(panel.assign(income=panel["income"].mask(is_coded, -9)))
    assert_same(coded, fit_pass_through(panel.assign(income=panel["income"].mask(is_coded))))
    with pytest.warns(StockoutWarning, match="'income' looks like logs"):
        fit_pass_through(panel.assign(income=10 + np.log(panel["income"])))


def test_exclusions_have_their_true_cause(panel):
    rows = panel.query("year != 2005").assign(
        age=lambda p: p["year"].mask(p["household"] < 50) - 1980
    )
    dropped = fit_pass_through(rows).steps.set_index("step")["dropped"]
    steps = rows.dropna().sort_values("year").groupby("household")["year"].diff()
    assert dropped["classed"] == rows["age"].isna().sum() and dropped["changes"] == 0
    assert (dropped["first"], dropped["gaps"]) == (steps.isna().sum(), (steps > 1).sum())
