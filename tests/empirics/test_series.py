import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from empirics.series import read_series
from empirics.series.dates import positions_of, to_periods
from stockout import InputError, StockoutWarning

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")

QUARTERS = ["%Yq{q}", "%Y:Q{q}", "%Y-Q{q}", "%Y Q{q}", "Q{q} %Y", "{q}Q%Y", "%Y:{q}"]
MONTHS = ["%Y-%m", "%Ym{m}", "%Y:%m", "%b %Y", "%B %Y", "%Y%m", "%m/%Y"]
DAYS = ["%Y-%m-%d", "%Y/%m/%d", "{m}/{d}/%Y", "%d/%m/%Y", "%d.%m.%Y", "%d%b%Y", "%Y%m%d"]
DAYS += ["%d-%b-%Y", "%b %d, %Y", "%Y-%m-%d 00:00:00", "%Y-%m-%dT00:00:00Z"]


@pytest.mark.parametrize(
    ("freq", "spelling"),
    [("Q", one) for one in QUARTERS + MONTHS + DAYS] + [("M", one) for one in MONTHS + DAYS],
)
@given(
    first=st.integers(-400, 200), count=st.integers(6, 14), end=st.sampled_from(["start", "end"])
)
def test_every_spelling_gives_the_same_calendar(freq, spelling, first, count, end):
    periods = pd.PeriodIndex.from_ordinals(first + np.arange(count), freq=freq)
    days = periods.to_timestamp(how=end)
    labels = [day.strftime(spelling).format(q=day.quarter, m=day.month, d=day.day) for day in days]
    assert to_periods(labels, "").equals(periods)


@given(st.lists(st.text("0123456789qQmM-/:. jan", max_size=11), min_size=1, max_size=3))
def test_any_text_is_a_calendar_or_an_input_error(labels):
    try:
        assert len(to_periods(labels, "file")) == len(labels)
    except InputError as error:
        assert str(error).startswith("file: ")


@pytest.mark.parametrize(
    ("label", "rows"),
    [
        ("2020", (4, 7)),
        ("2020:2", (5, 5)),
        ("2020-05-01", (5, 5)),
        ("2020Q2..2021", (5, 11)),
        ("2020:Q2:2020:Q3", (5, 6)),
        ("2020Q2-2020Q3", (5, 6)),
        (("2019Q4", pd.Period("2020Q1")), (3, 4)),
    ],
)
def test_dates_years_and_ranges_name_rows(label, rows):
    assert positions_of(label, pd.period_range("2019Q1", periods=12, freq="Q"), "") == rows


@pytest.fixture
def write(tmp_path):
    def file(text, name="a.csv"):
        (tmp_path / name).write_text(text.replace(" | ", "\n") + "\n")
        return tmp_path / name

    return file


def test_files_join_on_their_dates_and_empty_ends_are_trimmed(write):
    first = write("x,when | 100,1999q4 | 110,2000q1 | 121,2000q2 | 100,2000q3 | ,2000q4")
    second = write(
        "sasdate,y | factors,1 | transform,5 | 3/1/2000,. | 6/1/2000,242 | 9/1/2000,50",
        "b.csv",
    )
    with pytest.warns(StockoutWarning, match="'y' starts in 2000Q2 and 'x' ends in 2000Q3"):
        table = read_series([first, second], ["growth:x", "ratio:x/y", "y"])
    assert list(table.index.astype(str)) == ["2000Q2", "2000Q3"]
    np.testing.assert_allclose(table.T, [100 * np.log([1.1, 100 / 121]), [50, 200], [242, 50]])


def test_growth_uses_the_period_before_the_sample_and_ignores_the_rest(write, recwarn):
    file = write(
        "DATE,x | 2000-01-01,-1 | 2000-02-01,. | 2000-03-01,1 | 2000-04-01,2 | 2000-05-01,0"
    )
    table = read_series(file, "growth:x", start="2000Q2", end="2000-04")
    assert not recwarn
    assert table["growth:x"].to_dict() == {pd.Period("2000-04"): pytest.approx(100 * np.log(2))}


def test_newest_first_split_dates_a_row_of_units_and_far_futures_are_read(write):
    for text in (
        "date,x | 2000Q2,2 | 2000Q1,1",
        "x,Year,Quarter | 1,2000,1 | 2,2000,2",
        "date,x | ,(bn dollars) | 2000Q1,1 | 2000Q2,2",
    ):
        assert read_series(write(text), "x")["x"].to_dict() == {
            pd.Period("2000Q1"): 1,
            pd.Period("2000Q2"): 2,
        }
    far = read_series(write("date,x | 9999Q4,1 | 10000Q1,2"), "growth:x")
    assert list(far.index.astype(str)) == ["10000Q1"]


def test_two_digit_years_are_completed_aloud(write):
    with pytest.warns(StockoutWarning, match="read as 1999 to 2000"):
        table = read_series(write("date,x | 9/1/99,1 | 12/1/99,2 | 3/1/00,3"), "x")
    assert list(table.index.astype(str)) == ["1999Q3", "1999Q4", "2000Q1"]


def test_the_date_column_can_be_named_and_a_frame_stands_for_a_file(write):
    file = write("released,period,x | 2000-04-28,2000Q1,1 | 2000-07-28,2000Q2,2")
    with pytest.raises(InputError, match="'released' and 'period' hold different dates"):
        read_series(file, "x")
    table = read_series(file, "x", date_column="period")
    assert str(table.index[0]) == "2000Q1"
    assert read_series(table, "x").equals(table)
    assert read_series(table.to_timestamp().reset_index(), "x").equals(table)


def test_months_become_quarters_only_on_request(write):
    rows = [
        f"2000-{month:02}-01,{month},{month if month % 3 == 1 else '.'}" for month in range(1, 9)
    ]
    file = write(" | ".join(["DATE,monthly,sparse", *rows]))
    with pytest.raises(
        InputError, match=r"'sparse' is quarterly.*'monthly' is monthly \(from 2000-01"
    ):
        read_series(file, ["monthly", "sparse"])
    table = read_series(file, ["quarterly:monthly", "sparse"], end="2000Q2")
    assert table.to_numpy().tolist() == [[2, 1], [5, 4]]


def test_a_name_in_two_files_must_say_which(write):
    files = [write("date,x | 2000Q1,1", "old.csv"), write("date,x | 2000Q1,2", "new.csv")]
    with pytest.raises(InputError, match=r"write old\.x or new\.x"):
        read_series(files, "x")
    assert read_series(files, ["old.x", "new.x"]).to_numpy().tolist() == [[1, 2]]


def test_a_masked_period_may_be_missing(write):
    file = write("date,x | 2000Q1,1 | 2000Q2,. | 2000Q3,2 | 2000Q4,2")
    table = read_series(file, "growth:x", mask=["2000Q2..2000Q3"])
    np.testing.assert_array_equal(table["growth:x"], [np.nan, np.nan, 0])


@pytest.mark.parametrize(
    ("rows", "series", "message"),
    [
        ("2000Q1,1 | 2000Q2,. | 2000Q3,2", "gdp", "'gdp' has a gap at 2000Q2"),
        ("2000Q1,1 | 2000Q3,2 | 2000Q4,2", "growth:gdp", "'gdp' has a gap at 2000Q2"),
        ("2000Q1,1 | 2000Q2,-2", "growth:gdp", "'gdp' is -2 at 2000Q2, but growth needs"),
        ("2000Q1,1 | 2000Q2,0", "ratio:gdp/gdp", "'gdp' is 0 at 2000Q2"),
        ("2000Q1,1 | 2000Q2,lots", "gdp", r"row 3 \(2000Q2\): 'lots' in the column 'gdp'"),
        ("2000Q1,1 | 2000Q1,2", "gdp", "'2000Q1' appears twice"),
        ("2000Q1,1 | 2000Q2,1 | 2000Q5,2", "gdp", "'2000Q5' is not a date"),
        ("2000Q1,1 | 2000-04,2", "gdp", "mix quarters and months"),
        ("160,1 | 161,2", "gdp", "Stata's count.*date_numbers"),
        ("2000Q1,. | 2000Q2,.", "gdp", "'gdp' has no values"),
        ("2000Q1,1", "growth:gdp", "no period is left"),
        ("2000Q1,1", "gpd", "did you mean 'gdp'"),
        ("2000Q1,1", "grwth:gdp", "growth:NAME"),
        ("2000Q1,1", "ratio:gdp", "needs two series"),
    ],
)
def test_bad_files_are_refused_by_series_and_date(write, rows, series, message):
    with pytest.raises(InputError, match=message):
        read_series(write(f"date,gdp | {rows}"), series)


@pytest.mark.filterwarnings("ignore:trimmed empty ends")
@pytest.mark.parametrize(
    ("file", "name", "first", "last", "value"),
    [
        ("quarterly_FRED.txt", "rGDP", "1947Q1", "2016Q3", 1934.471),
        ("GDPC1_2016.csv", "GDPC1", "1947Q1", "2016Q3", 1934.5),
        ("GDPC1.csv", "GDPC1", "1947Q1", "2025Q4", 2182.681),
        ("GDPPOT.csv", "GDPPOT", "1949Q1", "2036Q4", 2244.696747),
        ("USREC.csv", "USREC", "1854-12", "2024-12", 1),
        ("USRECQ.csv", "USRECQ", "1854Q4", "2019Q3", 1),
        ("FRED-QD.csv", "GDPC1", "1959Q1", "2024Q4", 3352.129),
        ("fredgraph.csv", "FEDFUNDS", "1954Q3", None, 1.03),
    ],
)
def test_every_real_layout_is_read(data_folder, file, name, first, last, value):
    series = read_series(data_folder / "us_macro" / file, name)[name]
    assert (str(series.index[0]), series.iloc[0]) == (first, pytest.approx(value))
    assert last in (None, str(series.index[-1])) and series.notna().all()
