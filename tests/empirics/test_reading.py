import codecs
import gzip
import io
import zipfile

import numpy as np
import pandas as pd
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from empirics import ReadOptions, read_table
from empirics.reading import delimited, read_chunks
from stockout import InputError, StockoutWarning

CLEAN = "store,name,price\n1,Café,1234.5\n2,Tea,0.25\n3,Milk,\n"
FRAME = pd.read_csv(io.StringIO(CLEAN))
shares_folder = settings(suppress_health_check=[HealthCheck.function_scoped_fixture])


@pytest.fixture
def saved(tmp_path):
    def save(content, name="table.csv"):
        (tmp_path / name).write_bytes(content.encode() if isinstance(content, str) else content)
        return tmp_path / name

    return save


def zipped(**members):
    with zipfile.ZipFile(packed := io.BytesIO(), "w") as archive:
        for name, content in members.items():
            archive.writestr(name.replace("_", "."), content)
    return packed.getvalue()


def written(method, **options):
    getattr(FRAME, method)(buffer := io.BytesIO(), **options)
    return buffer.getvalue()


def assert_is_clean(table):
    np.testing.assert_array_equal(table.numbers(table.column("price")), [1234.5, 0.25, np.nan])
    assert table.labels(table.column("store"))[1] == [1, 2, 3]
    assert table.labels(table.column("name"))[1] == ["Café", "Milk", "Tea"]


SPELLINGS = {
    "clean": CLEAN,
    "byte-order mark": codecs.BOM_UTF8 + CLEAN.encode(),
    "utf-16": CLEAN.replace(",", "\t").encode("utf-16"),
    "unmarked utf-16": CLEAN.encode("utf-16-be"),
    "utf-32": CLEAN.encode("utf-32"),
    "windows": CLEAN.replace("\n", "\r\n") + "\x1a",
    "padded with nul": CLEAN.replace("Tea", "Tea\0\0"),
    "fenced": f"```csv\n{CLEAN}```\n",
    "old mac": CLEAN.replace("\n", "\r"),
    "no last line end": CLEAN.strip(),
    "decimal commas": "store;name;price\n1;Café;1.234,5\n2;Tea;0,25\n3;Milk;\n",
    "french": "store;name;price\n1;Café;1\u202f234,50 €\n2;Tea;0,25 €\n3;Milk;#N/A\n",
    "thousands": CLEAN.replace("1234.5", '"$1,234.50"'),
    "declared": "sep=|\n" + CLEAN.replace(",", "|"),
    "padded": ' STORE , Name , "Price" \n 1 , Café , 1234.5\n2.0, "Tea", .25 \n003, Milk, NA\n',
    "aligned": "store  name   price\n    1  Café  1,234.5\n    2  Tea     0.25\n    3  Milk  .\n",
    "titled": "Prices, weekly\nExported:,2024-01-31\n\n" + CLEAN + "\nSource: a shop, a, b, c\n",
    "titled sheet": "Prices,,\n,,\n" + CLEAN + ",,\nAll prices in dollars,,\n",
    "comments": "# store, name, price\n" + CLEAN.replace("2,", "# one, two, three, four\n2,", 1),
    "trailing separators": CLEAN.replace("\n", ",\n").replace("price,", "price"),
    "joined files": CLEAN.replace("2,", "\ufeffstore,name,price\n2,", 1),
    "r": '"store" "name" "price"\n"1" 1 "Café" 1234.5\n"2" 2 "Tea" 0.25\n"3" 3 "Milk" NA\n',
    "row labels": FRAME.to_csv(),
    "line in a cell": 'store,name,price,x\n1,Café,1234.5,"a\nb"\n2,Tea,0.25,5" tin\n3,Milk,,\n',
    "gzip": gzip.compress(CLEAN.encode()),
    "zip": zipped(data_dat=CLEAN, data_do="insheet", info_txt="Read me"),
    "parquet": written("to_parquet"),
    "stata": written("to_stata", version=118),
    "excel": written("to_excel", startrow=2, startcol=1, index=False, engine="openpyxl"),
}


@pytest.mark.parametrize("spelling", SPELLINGS)
def test_a_file_as_people_save_it_reads_like_a_clean_one(saved, spelling):
    assert_is_clean(read_table(saved(SPELLINGS[spelling])))


def test_a_guessed_code_page_is_owned_up_to_only_where_it_matters(saved, recwarn):
    path = saved(CLEAN.encode("cp1252"))
    assert read_table(path).numbers("price")[0] == 1234.5 and not recwarn
    with pytest.warns(StockoutWarning, match="ReadOptions.encoding"):
        assert_is_clean(read_table(path))
    assert_is_clean(read_table(saved(CLEAN.encode("cp850")), ReadOptions(encoding="cp850")))


def test_rows_keep_their_numbers_and_skipped_ones_are_counted(saved):
    table = read_table(saved("Title\n\na,b\n1,2\n\n , \n3,x\n# done\n"))
    assert list(table.frame.index) == [4, 7]
    assert table.skipped == {"above the header": 2, "empty": 2, "notes": 1}
    with pytest.raises(InputError, match=r"table.csv, row 7: 'x' in the column 'b' is not a num"):
        table.numbers("b")


def test_blocks_join_up_to_the_whole_file(saved, monkeypatch):
    lines = [f'{n},"two\nlines",{n / 4}\n' if n % 7 else "\n" for n in range(1, 200)]
    path = saved("a,b,c\n" + "".join(lines))
    whole = read_table(path)
    monkeypatch.setattr(delimited, "BLOCK_CHARACTERS", 300)
    assert len(list(read_chunks(path))) > 5
    pd.testing.assert_frame_equal(read_table(path).frame, whole.frame)
    np.testing.assert_array_equal(whole.numbers("a") + 1, whole.frame.index)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "is empty"),
        ("a,price\n", "no rows"),
        ("1,2\n3,4\n", "no column names"),
        ("a,prise\n1,2\n", "it has a, prise. Did you mean 'prise'"),
        ("Price,PRICE\n1,2\n", "2 columns"),
        ("a,price\n1,2\n3,4,5\n6,7\n", "row 3 has 3 cells"),
        ('a,b,price\n1,2,3\n3,"4\n5,6,7\n', "row 3: a quotation mark"),
        ("a,price\n1,inf\n", "row 2.*not"),
        ("a,price\n1,1e999\n2,0.5\n", "row 2.*not finite"),
        ("a,price\n1,0x10\n", "row 2.*not a number"),
        ("a;price\n1;1.5\n2;2.5\n3;3,5\n", "row 4.*decimal point"),
        ("a;price\n1;1.234\n", "may be 1.234 or 1234.*ReadOptions.decimal"),
        ('a,price\n1,"1,234"\n', "may be 1.234 or 1234.*ReadOptions.decimal"),
        ("<!DOCTYPE html>\n<p>404</p>\n", "no table"),
        (b"\x89PNG\r\n\x1a\n\0\0\0\rIHDR\0\0", "neither text"),
        (gzip.compress(CLEAN.encode())[:-12], "damaged"),
        (SPELLINGS["parquet"][:-20], "damaged"),
        (SPELLINGS["stata"][:400], "damaged"),
        (zipped(a_csv=CLEAN, b_csv=CLEAN), "a.csv, b.csv.*ReadOptions.member"),
    ],
    ids=lambda value: value[:20] if isinstance(value, str) else "bytes",
)
def test_what_cannot_be_read_names_the_cause(saved, content, message):
    with pytest.raises(InputError, match=message):
        table = read_table(saved(content))
        table.numbers(table.column("price"))


def test_options_settle_what_is_ambiguous(saved, tmp_path):
    path = saved("day;price\n01/02/2024;1.234\n")
    assert read_table(path, ReadOptions(decimal="comma")).numbers("price") == [1234]
    assert read_table(path, ReadOptions(decimal="point")).numbers("price") == [1.234]
    with pytest.raises(InputError, match=r"row 2.*day or the month.*ReadOptions.date_order"):
        read_table(path).days("day")
    days = [read_table(path, ReadOptions(date_order=way)).days("day")[0] for way in ("mdy", "dmy")]
    assert list(np.array(days, "datetime64[D]").astype(str)) == ["2024-01-02", "2024-02-01"]
    assert_is_clean(read_table(saved(zipped(a_csv="x", b_csv=CLEAN)), ReadOptions(member="b.csv")))
    with pd.ExcelWriter(book := tmp_path / "book.xlsx") as writer:
        FRAME.assign(price=0).to_excel(writer, sheet_name="Old")
        FRAME.to_excel(writer, sheet_name="New")
    with pytest.raises(InputError, match="sheet one of Old, New"):
        read_table(book)
    assert_is_clean(read_table(book, ReadOptions(sheet="new")))


def test_other_columns_show_the_decimal_mark(saved):
    assert read_table(saved("price;units\n2,99;1.234\n")).numbers("units") == [1234]


def test_short_rows_warn(saved):
    with pytest.warns(StockoutWarning, match="from row 4"):
        assert_is_clean(read_table(saved(CLEAN.replace("Milk,", "Milk"))))


def test_duplicates_name_both_rows(saved):
    table = read_table(saved("id,year\n1,2000\n2,2000\n1,2000.0\n"))
    with pytest.raises(InputError, match="row 4 is a duplicate of row 2"):
        table.check_unique({name: table.numbers(name) for name in ("id", "year")})


@pytest.mark.parametrize(
    "spelling", ["%Y-%m-%d", "%d/%m/%Y", "%m/%d/%y", "%d.%m.%Y", "%Y%m%d", "%d%b%Y", "%B %d, %Y"]
)
def test_dates(spelling):
    dates = pd.date_range("1991-12-05", periods=6, freq="7D")
    days = read_table(pd.DataFrame({"day": dates.strftime(spelling)})).days("day")
    np.testing.assert_array_equal(days, 8008 + 7 * np.arange(6))


@shares_folder
@given(
    cents=st.lists(st.integers(-(10**12), 10**12), min_size=1, max_size=8),
    marks=st.sampled_from([("", "."), (",", "."), (".", ","), (" ", ","), ("'", "."), ("", ",")]),
    separator=st.sampled_from(",;\t|"),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16"]),
)
def test_numbers_survive_any_locale(saved, cents, marks, separator, encoding):
    table = str.maketrans(dict(zip(",.", marks, strict=True)))
    frame = pd.DataFrame({"n": 1, "x": [f"{cent / 100:,.2f}".translate(table) for cent in cents]})
    path = saved(frame.to_csv(sep=separator, index=False).encode(encoding))
    np.testing.assert_array_equal(read_table(path).numbers("x"), np.array(cents) / 100)


@pytest.mark.filterwarnings("ignore::stockout.StockoutWarning")
@settings(shares_folder, max_examples=150)
@given(st.text('ab1,;.\t "#\n\r', max_size=40))
def test_any_text_is_read_or_refused_with_its_name(saved, text):
    try:
        table = read_table(saved(text))
    except InputError as error:
        assert "table.csv" in str(error) and "damaged" not in str(error)
    else:
        assert len(table) and table.frame.index.is_monotonic_increasing
