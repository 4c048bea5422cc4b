import numpy as np
import pandas as pd
import pytest

from empirics import ReadOptions, read_series, read_table
from empirics.series.dates import in_order, masked_rows, period_of, to_periods, unit_of
from stockout import InputError, StockoutWarning

QUARTERS = pd.period_range("1999Q3", periods=8, freq="Q")
MONTHS = pd.period_range("1999-09", periods=8, freq="M")
VALUES = np.arange(8) + 100.5
SPELLED = {
    "dashed quarters": (QUARTERS, lambda p: f"{p.year}-{p.quarter}"),
    "quarter codes": (QUARTERS, lambda p: f"{p.year}{p.quarter}"),
    "dotted quarters": (QUARTERS, lambda p: f"{p.year}.{p.quarter}"),
    "roman": (QUARTERS, lambda p: f"{p.year} {['I', 'II', 'III', 'IV'][p.quarter - 1]}"),
    "french": (QUARTERS, lambda p: f"{p.year}-T{p.quarter}"),
    "provisional": (QUARTERS, lambda p: f"{p.year} Q{p.quarter} (p)"),
    "decimal years": (QUARTERS, lambda p: f"{p.year + (p.quarter - 1) / 4:g}"),
    "year once": (
        QUARTERS,
        lambda p: f"{p.year} " * (p.quarter == 1 or p == QUARTERS[0]) + f"Q{p.quarter}",
    ),
    "month spans": (QUARTERS, lambda p: f"{p.year}/{p.month - 2:2}-{p.month:2}."),
    "serials": (QUARTERS, lambda p: (p.start_time - pd.Timestamp("1899-12-30")).days),
    "stata days": (MONTHS, lambda p: (p.start_time - pd.Timestamp("1960-01-01")).days),
    "ecb": (MONTHS, lambda p: p.strftime("%Y%b")),
    "shiller": (MONTHS, lambda p: p.year + p.month / 100),
    "decimal months": (MONTHS, lambda p: f"{p.year + (p.month - 1) / 12:.3f}"),
    "years": (pd.period_range("1995", periods=8, freq="Y"), str),
    "year ends": (pd.period_range("1995", periods=8, freq="Y"), lambda p: f"31/12/{p.year}"),
    "weeks": (
        pd.period_range("2020-12-01", periods=8, freq="W"),
        lambda p: p.start_time.strftime("%G-W%V"),
    ),
    "days": (pd.period_range("2020-12-28", periods=8, freq="D"), lambda p: p.strftime("%d.%m.%Y")),
}


@pytest.fixture
def read(tmp_path):
    def series(text, name="x", frequency=None, **options):
        (tmp_path / "a.csv").write_text(text.replace(" | ", "\n") + "\n")
        reading = ReadOptions(**options)
        return read_series(tmp_path / "a.csv", name, reading=reading, frequency=frequency)[name]

    return series


@pytest.mark.filterwarnings("ignore:.*was read as")
@pytest.mark.parametrize("spelling", SPELLED)
def test_agencies_spellings(read, spelling):
    periods, spell = SPELLED[spelling]
    rows = [f"{spell(period)},{value}" for period, value in zip(periods, VALUES, strict=True)]
    for step in (1,) if spelling == "year once" else (1, -1):
        series = read(" | ".join(["date,x", *rows[::step]]))
        assert series.index.equals(periods) and series.tolist() == VALUES.tolist()


@pytest.mark.parametrize(
    ("text", "options"),
    [
        ("year,quarter,x | 2000,3,1 | ,4,2 | 2001,1,3", {}),
        ("Year,Period,x | 2000,Q03,1 | 2000,Q04,2 | 2001,Q01,3", {}),
        ("UPDATE,TIME,x | 13/2/2024,2000Q3,1 | 13/2/2024,2000Q4,2 | 13/2/2024,2001Q1,3", {}),
        ("date,x | 162,1 | 163,2 | 164,3", {"date_numbers": "tq"}),
        ("Price,Close | Ticker,x | Date, | 2000-07-01,1 | 2000-10-01,2 | 2001-01-01,3", {}),
        (",x | 2000Q3,1 | 2000Q4,2 | 2001Q1,3 | Last updated in May,", {}),
        ("Table 1 |  | Line,,2000Q3,2000Q4,2001Q1 | 1,y,7,8,9 | 2,x,1,2,3 | 3,Total,8,10,12", {}),
        ("Line,,2000,2000,2001 | Line,,Q3,Q4,Q1 | 1,y,7,8,9 | 2,x,1,2,3", {}),
        ("unit,geo\\time\t2001Q1 \t2000Q4 \t2000Q3 | EUR,x\t3 p\t2 \t1 e | EUR,y\t: \t1 \t: c", {}),
        ("t,geo,x | 2000Q3,N,1 | 2000Q3,S,9 | 2000Q4,N,2 | 2001Q1,n,3", {"where": "geo=N"}),
        ("date,x | 2000Q3,1 | 2000Q4,2 | 2001Q1,3 | 2001Q2,-99", {"missing": [-99]}),
    ],
)
@pytest.mark.filterwarnings("ignore:trimmed")
def test_layouts(read, text, options):
    assert read(text, **options).to_dict() == dict(zip(QUARTERS[4:7], [1, 2, 3], strict=True))


@pytest.mark.filterwarnings("ignore:trimmed")
def test_a_row_a_year_and_statas_weeks(read):
    assert read("Year,Q1,Q2,Q3,Q4 | 2000,,,1,2 | 2001,3,,,", "value").index.equals(QUARTERS[4:7])
    weeks = read("week,x | 2020w51,1 | 2020w52,2 | 2021w1,3 | 2021w2,5", "diff:x")
    assert weeks.tolist() == [1, 1, 2] and str(weeks.index[1]) == "2021-01-01"
    assert unit_of(read("week,x | 2020w51,1 | 2020w52,2 | 2021w1,3 | 2021w2,5").index) == "week"
    with pytest.raises(InputError, match="gap"):
        read("week,x | 2020-W51,1 | 2020-W52,2 | 2021-W01,3")


def test_years_above_quarters_in_one_column(read):
    text = "Title,Output | CDID,x | Released,1-2-2010 | 2000,9 | 2001,8 | 2000 Q4,1 | 2001 Q1,2"
    with pytest.warns(StockoutWarning, match="the 2 quarters were taken"):
        assert read(text, "Output").tolist() == [1, 2]
    assert read(text, frequency="year").tolist() == [9, 8]


def test_a_long_table_names_the_column_that_tells_its_series_apart(read):
    rows = [f"{period},{geo},{n}" for n, period in enumerate(QUARTERS) for geo in "NS"]
    with pytest.raises(InputError, match=r"'geo' tells them apart.*where 'geo=N'"):
        read(" | ".join(["time,geo,x", *rows]))
    with pytest.raises(InputError, match="no row with geo=E; 'geo' holds N, S"):
        read(" | ".join(["time,geo,x", *rows]), where="geo=E")
    with pytest.raises(InputError, match="no column 'goe'"):
        read(" | ".join(["time,geo,x", *rows]), where="goe=N")


@pytest.mark.filterwarnings("ignore:trimmed")
@pytest.mark.parametrize("given", ["B", "W-FRI", "MS"])
def test_finer_series_average_over_whole_periods(given):
    days = pd.date_range("2019-02-11", "2020-05-20", freq=given)
    frame = pd.DataFrame({"x": np.arange(len(days)) ** 1.5}, days)
    expected = frame["x"].resample("QE").mean().to_period()[1:-1]
    found = read_series(frame[::-1], "x", frequency="quarter")["x"]
    assert found.index.equals(expected.index)
    np.testing.assert_allclose(found, expected)
    with pytest.raises(InputError, match="cannot be averaged"):
        read_series(found.to_frame(), "x", frequency="month")


def test_differences_and_logs_nest():
    frame = pd.DataFrame({"x": VALUES**2}, pd.bdate_range("2020-01-01", periods=8))
    table = read_series(frame, ["diff:log:x", "growth:x", "diff:diff:x", "log:x"])
    np.testing.assert_allclose(100 * table["diff:log:x"], table["growth:x"])
    np.testing.assert_allclose(table[["diff:diff:x", "log:x"]].T, [[2] * 6, 2 * np.log(VALUES[2:])])


@pytest.mark.filterwarnings("ignore:.*two-digit")
def test_files_flags_and_indexes_agree():
    labels = ["3/1/59", "6/1/59", "9/1/59"]
    day = read_table(pd.DataFrame({"d": labels})).days("d")[0]
    assert day == period_of(labels[0], "").ordinal == pd.Period("1959-03-01").ordinal
    assert str(to_periods(labels, "")[0]) == "1959Q1"
    assert str(period_of("01/04/2002", "", "dmy")) == "2002-04-01"


@pytest.mark.parametrize(
    ("index", "unit"),
    [
        (MONTHS.to_timestamp().date, "month"),
        (MONTHS.strftime("%Y%m").astype(int), "month"),
        (QUARTERS.to_timestamp(how="end").tz_localize("Asia/Tokyo"), "quarter"),
        (
            pd.MultiIndex.from_arrays([QUARTERS.year, QUARTERS.quarter], names=["year", "quarter"]),
            "quarter",
        ),
        (pd.RangeIndex(2015, 2023), "year"),
        (pd.date_range("2019-12-01", periods=8, freq="W"), "week"),
        (pd.bdate_range("2019-12-27", periods=8), "day"),
    ],
)
def test_any_index_of_dates_is_sorted_and_has_a_frequency(index, unit):
    series = in_order(pd.Series(VALUES, index)[::-1], "")
    assert series.tolist() == VALUES.tolist() and unit_of(series.index) == unit


def test_a_year_masks_all_its_days_and_a_count_is_no_calendar():
    days = pd.bdate_range("2019-12-20", "2021-01-08")
    np.testing.assert_array_equal(masked_rows(["2020"], days), days.year == 2020)
    assert unit_of(pd.RangeIndex(3000)) == "period"
    with pytest.raises(InputError, match="jumps at regular intervals"):
        in_order(pd.Series(1.0, [100 * year + n for year in (1, 2, 3) for n in range(1, 13)]), "")


@pytest.mark.filterwarnings("ignore:.*were taken")
@pytest.mark.parametrize(
    ("file", "name", "where", "first", "rows", "value"),
    [
        ("ons_gdp.csv", "ABMI", (), "1955Q1", 279, 134_886),
        ("eurostat_gdp.csv", "Value", "GEO=Belgium", "2005Q1", 48, 84_546.2),
        ("ecb_m3.csv", "BSI.M.U2.Y.V.M30.X.1.U2.2300.Z01.E", (), "1980-01", 425, 1_097_360),
        ("world_bank_gdp.csv", "Value", "Country Code=AFG", "2000", 23, 3_521_418_059.923445),
    ],
)
def test_agencies_files_as_they_come(data_folder, file, name, where, first, rows, value):
    series = read_series(data_folder / "agencies" / file, name, reading=ReadOptions(where=where))
    assert (str(series.index[0]), len(series), series[name].iloc[0]) == (first, rows, value)
