"""One panel, however it is saved, gives one result."""

import bz2
import gzip
import importlib.util
import shutil
import tarfile

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from empirics import ReadOptions, ScannerColumns, fit_scanner, scanner_rows
from empirics.scanner import partitions
from stockout import InputError, StockoutWarning

pytestmark = pytest.mark.filterwarnings("ignore::stockout.StockoutWarning")


@pytest.fixture(scope="module")
def small(panel):
    return panel.query("store < 2 and category < 2").reset_index(drop=True)


@pytest.fixture(scope="module")
def clean(small):
    return fit_scanner(small, cluster="block")


def assert_same(data, clean, **options):
    found = fit_scanner(data, cluster="block", **options)
    assert found.nobs == clean.nobs
    np.testing.assert_allclose(found.params, clean.params, atol=1e-9)
    return found


def days(week, start="2020-08-03"):
    """Mondays that cross the end of 2020, a year with 53 ISO weeks."""
    return pd.Timestamp(start) + pd.to_timedelta(7 * week, "D")


def of_52(week):
    return 2020 + (week + 30) // 52, (week + 30) % 52 + 1


def iso(week):
    return days(week).dt.isocalendar().astype(int)


CALENDARS = {
    "numbers": lambda w: {"week": w + 90},
    "timestamps": lambda w: {"week": days(w)},
    **{
        spelling: lambda w, spelling=spelling: {"week": days(w).dt.strftime(spelling)}
        for spelling in ("%Y-%m-%d", "%d/%m/%Y", "%m/%d/%y", "%d%b%Y", "%G-W%V", "%Y-%W")
    },
    "yyyymmdd": lambda w: {"week": days(w).dt.strftime("%Y%m%d").astype(int)},
    "iso code": lambda w: {"week": 100 * iso(w)["year"] + iso(w)["week"]},
    "iso columns": lambda w: {"year": iso(w)["year"], "week": iso(w)["week"]},
    **{
        f"calendar year from {start}": lambda w, start=start: {
            "year": days(w, start).dt.year,
            "week": days(w, start).dt.isocalendar()["week"].astype(int),
        }
        for start in ("2019-08-05", "2020-08-07")
    },
    "periods": lambda w: {"week": days(w).dt.to_period("W").astype(str)},
    "retail code": lambda w: {"week": 100 * (of_52(w)[0] - 1900) + of_52(w)[1]},
    "week of year": lambda w: dict(zip(("year", "week"), of_52(w), strict=True)),
    "count beside a year": lambda w: {"year": days(w).dt.year, "week": w},
    "serial": lambda w: {"week": 44_046 + 7 * w},
    "stata text": lambda w: {"week": of_52(w)[0].astype(str) + "w" + of_52(w)[1].astype(str)},
    "stata dates": lambda w: {
        "week": pd.to_datetime(of_52(w)[0].astype(str)) + pd.to_timedelta(7 * of_52(w)[1] - 7, "D")
    },
}


def write_text(frame, path, draw):
    separator, decimal = draw(st.sampled_from([",.", ";,", "\t.", "\t,", "|."]))
    text = frame.to_csv(
        sep=separator, decimal=decimal, index=False, quoting=draw(st.integers(0, 1))
    )
    head, _, body = text.partition("\n")
    title = draw(st.sampled_from(["", "Weekly sales\n\n", "# exported\n"]))
    units = draw(st.sampled_from(["", separator.join(["unit"] * frame.shape[1]) + "\n"]))
    foot = draw(
        st.sampled_from(
            ["", "\nSource: a shop\n", "Total" + separator * (frame.shape[1] - 1) + "9\n"]
        )
    )
    text = f"{title}{head}\n{units}{body}{foot}".replace(
        "\n", draw(st.sampled_from(["\n", "\r\n"]))
    )
    pack = draw(st.sampled_from([bytes, gzip.compress, lambda raw: bz2.compress(raw, 1)]))
    path.write_bytes(pack(text.encode(draw(st.sampled_from(["utf-8", "utf-8-sig", "utf-16"])))))


def write_tar(frame, path, _):
    frame.to_csv(inner := path.with_name("inner.csv"), index=False)
    with tarfile.open(path, "w:gz") as archive:
        archive.add(inner, "extract/sales.csv")


def write_sheets(frame, path, _):
    with pd.ExcelWriter(path.open("wb"), engine="openpyxl") as book:
        for store, rows in frame.groupby("store"):
            rows.set_index(["store", "product"]).to_excel(book, sheet_name=f"Store {store}")
    book._handles.handle.close()


def write_spss(frame, path, _):
    import pyreadstat

    pyreadstat.write_sav(frame, path)


WRITERS = {
    "text": write_text,
    "tar": write_tar,
    "merged sheets": write_sheets,
    "parquet": lambda frame, path, _: frame.astype({"price": "f4"}).to_parquet(path),
    "folder": lambda frame, path, _: frame.to_parquet(path, partition_cols=["store"]),
    "stata": lambda frame, path, _: frame.astype({"price": "f4"}).to_stata(path, write_index=False),
} | ({"spss": write_spss} if importlib.util.find_spec("pyreadstat") else {})


@pytest.mark.parametrize("writer", WRITERS)
@settings(max_examples=5, derandomize=True, deadline=None)
@given(data=st.data())
def test_any_dialect_calendar_and_format(small, clean, tmp_path_factory, writer, data):
    calendar = CALENDARS[data.draw(st.sampled_from(list(CALENDARS)))]
    frame = small.assign(**calendar(small["week"]))
    frame = frame.sample(frac=1, random_state=0) if data.draw(st.booleans()) else frame
    WRITERS[writer](frame, path := tmp_path_factory.mktemp("panel") / "sales", data.draw)
    found = assert_same(path, clean)
    assert found.steps["rows"][0] == len(small)


@pytest.mark.parametrize("calendar", CALENDARS)
def test_every_calendar(small, clean, calendar):
    assert_same(small.assign(**CALENDARS[calendar](small["week"])), clean)


def test_statas_own_weeks(small, clean, tmp_path):
    dated = small.assign(**CALENDARS["stata dates"](small["week"]))
    dated.to_stata(tmp_path / "a.dta", convert_dates={"week": "tw"})
    assert_same(tmp_path / "a.dta", clean)


def test_a_regular_jump_is_not_silent(small):
    with pytest.warns(StockoutWarning, match="jump at regular intervals"):
        fit_scanner(small.assign(week=small["week"] // 13 * 1000 + small["week"] % 13 + 60))


def test_prices_agree_across_storage(small, clean):
    dear = small.assign(price=small["price"] * 123.4)
    units = np.maximum(dear["units"], 1).astype("f4")
    single = dear.assign(price=(dear["price"] * units).astype("f4") / units)
    assert_same([dear[::2], single[1::2]], clean)
    assert_same(small.assign(price=small["price"] / 1e7), clean)


def test_a_product_is_one_good_whatever_its_category_says(small, clean):
    names = small["category"].map({0: "Café", 1: "Tea"})
    names[::3] = names[::3].str.upper().str.normalize("NFD") + " "
    names[1::7], names[2::11] = None, "Misc"
    assert "each good took" in assert_same(small.assign(category=names), clean).summary()


def test_transactions_and_days_sum_to_weeks(small, clean):
    dated = small.assign(date=days(small["week"]))
    later = dated.assign(date=dated["date"] + pd.Timedelta("4D5h"), units=small["units"] + 2)
    both = pd.concat([dated.assign(units=-2), later], ignore_index=True)
    with pytest.raises(InputError, match="sum_weeks") as caught:
        fit_scanner(both.drop(columns="date").assign(units=1))
    assert "keep one" not in str(caught.value)
    found = assert_same(both.drop(columns="week"), clean, sum_weeks=True)
    assert found.steps["dropped"].sum() + found.nobs == len(both) and "Monday" in found.summary()
    shifted = fit_scanner(both.drop(columns="week"), sum_weeks=True, week_starts="Thu")
    assert shifted.steps.set_index("step")["dropped"]["returned"] > 0
    halves = pd.concat([dated, later]).assign(units=np.tile(small["units"] / 2, 2))
    with pytest.warns(StockoutWarning, match="the rows are days"):
        assert_same(halves, clean)


def test_revenue_replaces_a_price(small):
    sold = small.assign(units=small["units"] + 1)
    takings = sold.assign(takings=sold["price"] * sold["units"], price=1)
    expected = fit_scanner(sold)
    assert_same(takings, expected, columns=ScannerColumns(revenue="takings"))
    assert_same(takings.drop(columns="price").rename(columns={"takings": "revenue"}), expected)


def test_rows_can_be_chosen_and_a_store_can_be_absent(small):
    one = small.query("store == 1")
    found = assert_same(small, fit_scanner(one), reading=ReadOptions(where="Store=1"))
    assert found.skipped == {"not chosen": len(small) - len(one)}
    with pytest.warns(StockoutWarning, match="one store's"):
        assert_same(one.drop(columns="store"), found)


def test_product_files(small, clean, tmp_path):
    sales, products = small.drop(columns="category"), small[["product", "category"]]
    assert_same(sales, clean, products=products)  # rows that agree
    with pd.ExcelWriter(path := tmp_path / "both.xlsx") as book:
        products.drop_duplicates().to_excel(book, sheet_name="Products", index=False)
        sales.to_excel(book, sheet_name="Sales", index=False)
    assert_same(path, clean, products=path)
    with pytest.warns(StockoutWarning, match="no product matched"):
        fit_scanner(sales, products=products.eval("product = 10 * product + 5007"))
    with pytest.raises(InputError, match="differs from that in another row"):
        fit_scanner(sales, products=products.assign(category=products.index))


@pytest.mark.parametrize("sum_weeks", [False, True])
def test_rounded_barcodes_are_named_as_the_cause(small, sum_weeks):
    rounded = small.assign(product=[f"{4e12 + n * 1e6:.5E}" for n in small["product"]])
    with pytest.raises(InputError, match="rounded by a spreadsheet"):
        fit_scanner(rounded, sum_weeks=sum_weeks)


@pytest.mark.parametrize("kind", ["zip", "gztar"])
@pytest.mark.parametrize("inside", [".", "sales"])
def test_a_packed_parquet_folder_is_read_whole(small, clean, tmp_path, kind, inside):
    small.to_parquet(tmp_path / "all" / inside, partition_cols=["store", "category"])
    found = assert_same(shutil.make_archive(tmp_path / "packed", kind, tmp_path / "all"), clean)
    assert found.steps["rows"][0] == len(small)


def test_two_packed_folders_are_not_taken_for_one(small, tmp_path):
    for name in ("sales", "returns"):
        small.to_parquet(tmp_path / "all" / name, partition_cols=["store"])
    with pytest.raises(InputError, match="parts of one table, unpack them"):
        fit_scanner(shutil.make_archive(tmp_path / "packed", "zip", tmp_path / "all"))


def test_large_partitions_are_split_between_blocks(panel, monkeypatch):
    many = pd.concat([panel.assign(store=panel["store"] + 8 * n) for n in range(4)])
    expected, sizes, load = fit_scanner(many), [], partitions.Partitioner._load
    monkeypatch.setattr(partitions, "MOST_ROWS", 300)

    def measured(self, loaders):
        partition = load(self, loaders)
        sizes.append(len(partition.good))
        return partition

    monkeypatch.setattr(partitions.Partitioner, "_load", measured)
    np.testing.assert_allclose(assert_same(many, expected).bse, expected.bse, rtol=1e-9)
    assert max(sizes) <= 300 and sum(sizes) == len(many)
    assert scanner_rows(many)["block"].nunique() == 128


@pytest.mark.slow
@pytest.mark.filterwarnings("error::RuntimeWarning")
def test_the_m5_extract_as_it_is_published(data_folder):
    """The count is that of the same data summed to weeks by a separate, model-written program."""
    pytest.importorskip("rdata")
    found = fit_scanner(data_folder / "agencies/tiny_m5.rda", columns=ScannerColumns(units="value"))
    assert (found.nobs, found.anchor) == (13_059, 100)
