import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from empirics import ScannerColumns, fit_scanner, scanner_rows
from empirics.reading import binary
from stockout import InputError, spill

pytestmark = pytest.mark.filterwarnings("ignore::stockout.StockoutWarning")
KEYS = ["store", "product", "week"]


def by_hand(panel, spell, max_age):
    """The filters in pandas, as the paper words them: the rows, and the count after each."""
    rows = panel.sort_values(KEYS)
    good = rows.groupby(KEYS[:2])
    changed = good["price"].diff() != 0
    rows = rows.assign(run=changed.cumsum(), born=rows["week"].where(changed).ffill())
    passes = [
        rows["price"] != good["price"].transform("first"),
        rows["price"] != good["price"].transform("last"),
        rows["price"] >= good["price"].cummax(),
        ~changed & (good["week"].diff() == 1),
    ]
    left = np.logical_and.accumulate(passes)
    rows, keys = rows[left[-1]], [*KEYS[:2], "price" if spell == "level" else "run"]
    born = rows.groupby(keys)["week"].transform("min") - 1 if spell == "level" else rows["born"]
    rows = rows.assign(age=rows["week"] - born + 1).query(f"age <= {max_age}")
    counts, spells = [*left.sum(axis=1), len(rows)], rows.groupby(keys)
    rows = rows.assign(growth=spells["units"].diff() / spells["units"].transform("mean"))
    rows = rows[spells["week"].diff() == 1]
    return rows.dropna(subset="growth"), [*counts, len(rows), rows["growth"].count()]


def assert_same(one, other):
    pd.testing.assert_series_equal(one.params, other.params, check_exact=True)
    pd.testing.assert_frame_equal(one.covariance, other.covariance, check_exact=True)


@pytest.fixture(scope="module")
def clean(panel):
    return fit_scanner(panel)


@pytest.mark.parametrize("spell", ["level", "run"])
def test_filters_match_pandas(panel, spell):
    expected, counts = by_hand(panel, spell, 12)
    assert fit_scanner(panel, spell=spell, max_age=12).steps["rows"].tolist()[-7:] == counts
    assert all(np.diff(counts) < 0)
    found = scanner_rows(panel, spell=spell, max_age=12).sort_values(KEYS)
    columns = [*KEYS, "age", "growth"]
    np.testing.assert_allclose(found[columns].to_numpy(float), expected[columns], atol=1e-12)


def test_a_sale_restarts_the_age_only_of_a_run():
    prices = [1, 2, 2, 2, 1.5, 2, 2, 2, 3]
    good = pd.DataFrame({"store": 1, "product": 1, "week": range(9), "price": prices, "units": 5})
    assert scanner_rows(good)["age"].tolist() == [3, 7]
    assert scanner_rows(good, spell="run")["age"].tolist() == [3, 3]


@settings(max_examples=4)
@given(seed=st.integers(0, 1000), pieces=st.integers(1, 4))
def test_order_and_split_change_no_digit(panel, clean, seed, pieces):
    shuffled = panel.sample(frac=1, random_state=seed)
    assert_same(fit_scanner(shuffled.iloc[n::pieces] for n in range(pieces)), clean)


@pytest.mark.parametrize("method", ["ols", "fgls"])
def test_rows_that_do_not_fit_in_memory_give_the_same(panel, tmp_path, monkeypatch, method):
    expected = fit_scanner(panel, method=method)
    panel.sample(frac=1, random_state=0).to_parquet(tmp_path / "panel.parquet")
    monkeypatch.setattr(spill, "MEMORY_BYTES", 20_000)
    monkeypatch.setattr(binary, "CHUNK_ROWS", 1000)
    assert_same(fit_scanner(tmp_path / "panel.parquet", method=method), expected)


def test_any_names_and_dates(panel, clean, tmp_path):
    days = pd.Timestamp("1999-12-02") + pd.to_timedelta(7 * panel["week"], "D")
    other = panel.assign(week=days.dt.strftime("%d/%m/%Y"))
    other = other.rename(columns={"store": "Shop", "week": "When", "units": "Qty"})
    other.to_csv(path := tmp_path / "panel.txt", sep=";", decimal=",", index=False)
    assert_same(fit_scanner(path, columns=ScannerColumns(store="shop", week="when")), clean)
    with pytest.raises(InputError, match=r"no column 'week'.*category, Shop.*ScannerColumns.week"):
        fit_scanner(path)
    with pytest.raises(InputError, match=r"duplicate.*ScannerColumns.store"):
        fit_scanner(path, columns=ScannerColumns(week="when"))


def test_native_files(panel, clean, tmp_path):
    size = 1 + panel["week"] % 3
    native = panel.assign(price=panel["price"] * size, QTY=size, OK=1, PRICE_HEX="4E5")
    native = native.rename(columns={"product": "UPC", "units": "MOVE", "category": "COM_CODE"})
    suspect = native.head(5).assign(week=range(50, 55), price=99, OK=0)
    unpriced = native.head(3).assign(week=range(60, 63), price=0, MOVE=0)
    rows = pd.concat([suspect, native, unpriced]).drop(columns="COM_CODE")
    rows.to_csv(tmp_path / "WBER.csv.zip", index=False)
    native[["COM_CODE", "UPC"]].drop_duplicates().to_csv(tmp_path / "upcber.csv", index=False)
    found = fit_scanner(tmp_path / "WBER.csv.zip", products=tmp_path / "upcber.csv")
    assert_same(found, clean)
    dropped = found.steps.set_index("step")["dropped"]
    assert (dropped["flagged"], dropped["unpriced"]) == (5, 3)
    assert dropped.sum() + found.nobs == len(rows)


def test_each_of_dominicks_files_is_a_category_without_product_files(panel, clean, tmp_path):
    paths = [tmp_path / f"w{code}.csv" for code in ("ana", "ber", "cer", "did")]
    for path, (_, rows) in zip(paths, panel.groupby("category"), strict=True):
        rows.drop(columns="category").to_csv(path, index=False)
    np.testing.assert_allclose(fit_scanner(paths).params, clean.params, atol=1e-10)


def test_items_join_relaunched_and_twin_products(panel, clean):
    late = panel[panel["week"] >= 20]
    gap = np.where(late["units"] > 0, 0.01, 0)  # with none sold, there is no mean price paid
    twins = [
        late.assign(product=late["product"] + shift, price=late["price"] + gap * n, units=units)
        for shift, n, units in ((1000, 3, late["units"] / 4), (2000, -1, late["units"] * 3 / 4))
    ]
    rows = pd.concat([panel[panel["week"] < 20], *twins])
    products = pd.DataFrame({"UPC": rows["product"].unique()}).eval("NITEM = UPC % 1000 + 1")
    assert_same(fit_scanner(rows, products=products, match_items=True), clean)


def test_unusable_rows_are_counted(panel):
    extra = panel.head(3).assign(week=[90, 91, 92], store=[np.nan, 0, 0], units=[1, np.nan, -2])
    dropped = fit_scanner([panel, extra]).steps.set_index("step")["dropped"]
    assert (dropped["incomplete"], dropped["returns"]) == (2, 1)


@pytest.mark.parametrize(
    ("change", "options", "message"),
    [
        (lambda p: pd.concat([p, p.iloc[[7]]], ignore_index=True), {}, "duplicate of .*row 7"),
        (lambda p: p.assign(week=p["week"] / 2), {}, "row 0.*not a whole number"),
        (lambda p: p.assign(week=p["week"] ** 4), {}, "no week's number"),
        (lambda p: p.assign(week=200001 + p["week"] // 12 * 88 + p["week"]), {}, "like a month"),
        (
            lambda p: p.assign(week=pd.to_datetime(p["week"], unit="D")),
            {},
            "another weekday.*sum_weeks",
        ),
        (lambda p: p.assign(price=1.0), {}, "no rows are left.*first price"),
        (lambda p: p.head(0), {}, "no rows are left"),
        (lambda p: p, {"match_items": True}, "needs item codes"),
        (lambda p: p, {"cluster": "block+age"}, "^cluster"),
        (lambda p: p, {"shrinkage": np.nan}, "^shrinkage"),
        (lambda p: p, {"max_age": 3}, "^max_age"),
        (lambda p: p, {"anchor": 100}, "unidentified"),
    ],
)
def test_bad_input(panel, change, options, message):
    with pytest.raises(InputError, match=message):
        fit_scanner(change(panel), **options)


@pytest.mark.parametrize(
    ("match_items", "left", "alone", "effects", "curve"),
    [
        (
            False,
            [1_600_572, 1_267_049, 976_077, 397_187, 240_861, 240_145, 157_489, 157_489],
            11_838,
            [-0.004248, 0.005149, 0.052374, -0.000724],
            [-1.591, -10.048, -1.085],
        ),
        (
            True,
            [1_595_000, 1_264_367, 979_231, 399_318, 242_719, 242_001, 159_073, 159_073],
            12_090,
            [-0.005630, 0.005451, 0.054776, -0.002404],
            [-1.009, -10.883, -4.430],
        ),
    ],
)
def test_beer_matches_a_separate_calculation(data_folder, match_items, left, alone, effects, curve):
    """The figures are from a model-written program: filters in pandas, and then pyfixest."""
    sales, products = (data_folder / "scanner" / n for n in ("wber_extract.csv.gz", "upcber.csv"))
    result = fit_scanner(sales, products=products, match_items=match_items)
    assert result.steps["rows"].tolist()[-8:] == left and result.singletons == alone
    np.testing.assert_allclose(result.params[[4, 5, 10, 20]], effects, atol=5e-7)
    found = result.curve().set_index("age")["estimate"]
    np.testing.assert_allclose(found[[10, 30, 50]], curve, atol=5e-4)


def test_five_stores_leave_old_ages_unidentified(data_folder):
    sales = pd.read_csv(data_folder / "scanner/wber_extract.csv.gz")
    few = sales[sales["STORE"].isin([8, 9, 12, 14, 18])]
    result = fit_scanner(few, products=data_folder / "scanner/upcber.csv")
    assert (result.nobs, result.singletons, result.unidentified[0]) == (11_209, 956, 162)
    assert result.params[10] == pytest.approx(0.069980, abs=5e-7)
    assert result.curve()["age"].max() == 161
