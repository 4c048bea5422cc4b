import codecs
import gzip
import io
import sys
import zipfile

import numpy as np
import pandas as pd
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from empirics import ReadOptions, read_table
from empirics.argument_names import naming_flags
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


LONG = [2**60 + 1, None, 2**60 + 2]


@pytest.mark.parametrize("method", ["to_csv", "to_parquet"])
def test_long_ids_stay_exact_beside_nulls(tmp_path, method):
    frame = pd.DataFrame({"x": [1, 2, 3], "id": pd.array(LONG, "Int64")})
    getattr(frame, method)(tmp_path / "a", index=False)
    table = read_table(tmp_path / "a", ReadOptions(missing="3"))
    assert table.labels("id")[1] == table.to_frame()["id"].dropna().tolist() == LONG[::2]
    with pytest.warns(StockoutWarning, match="rounded"):
        read_table(frame.astype(float)).labels("id")


def test_stray_quotes_swallow_no_rows(saved):
    rows = [f"{n}\t{name}\t{n}" for n, name in enumerate(['"BIG', 'THIN 12"', "COLA"] * 3)]
    table = read_table(saved("\n".join(["a\tname\tb", *rows])))
    assert table.numbers("a").tolist() == table.numbers("b").tolist() == list(range(9))


@pytest.mark.parametrize(
    ("name", "last", "rows"),
    [
        ("{}", "Total,66,12", 12),
        ("p{}", "Grand total,66,12", 12),
        ("p{}", ",66,", 12),
        ("{}", "99,66,12", 12),
        ("p{}", "Total,5,1\np99,1,1", 14),  # a brand
        ("{}", "99,66,1", 13),
    ],
)
def test_totals_are_no_rows(saved, name, last, rows):
    lines = [f"{name.format(n)},{n},1" for n in range(12)]
    table = read_table(saved("\n".join(["id,x,y", *lines, last])))
    assert (len(table), table.skipped["totals"]) == (rows, int(rows == 12))


def test_rows_of_words_under_the_header_are_data_or_units(saved):
    table = read_table(saved("code,kind\n85001A,mugs\n85002B,mugs\n71003,lamps\n"))
    assert (table.header, len(table)) == (["code", "kind"], 3)
    table = read_table(saved("shop,cost,sold\ncode,USD,count\n1,2.5,3\n2,2.5,4\n"))
    assert (table.header[0], len(table), table.captions) == ("shop", 2, [["code", "USD", "count"]])


def test_mixed_encodings_do_not_split_a_category(saved):
    path = saved("a,b\n1,Café\n".encode() + "2,Café\n".encode("cp1252"))
    with pytest.warns(StockoutWarning, match="Windows-1252"):
        assert read_table(path).categories("b")[1] == ["Café"]


def test_a_copied_sheet_invents_no_rows(tmp_path):
    with pd.ExcelWriter(path := tmp_path / "book.xlsx") as writer:
        for title in "AB":
            FRAME.to_excel(writer, sheet_name=title)
    with pytest.raises(InputError, match="several sheets"):
        read_table(path, columns=list(FRAME))


def test_marks_for_missing_values(saved):
    path = saved("country,x,y\nNA,-9.0,-9\nZA,refused,2\n")
    table = read_table(path, ReadOptions(missing=["x=-9", "Refused"], keep_na=True))
    assert np.isnan(table.numbers("x")).all() and table.numbers("y").tolist() == [-9, 2]
    assert table.categories("country")[1] == ["NA", "ZA"]
    with pytest.warns(StockoutWarning, match="keep_na"):
        assert read_table(path).categories("country")[1] == ["ZA"]
    with pytest.warns(StockoutWarning, match="99999 in 'x'"):
        read_table(pd.DataFrame({"x": [300, 99999, 500]})).amounts("x")


def test_a_formula_without_a_value_is_named(tmp_path):
    pd.DataFrame({"a": [1, 2], "price": ["=A2*2", "=A3*2"]}).to_excel(tmp_path / "a.xlsx")
    with pytest.raises(InputError, match=r"row 2: the formula .* no saved value"):
        read_table(tmp_path / "a.xlsx").numbers("price")


def open_document(frame):
    def cell(value):
        kind = f'"float" office:value="{value}"' if isinstance(value, int | float) else '"string"'
        filled = f"<table:table-cell office:value-type={kind}><text:p>{value}</text:p>"
        return "<table:table-cell/>" if pd.isna(value) else f"{filled}</table:table-cell>"

    rows = [list(frame), *frame.to_numpy().tolist()]
    body = "".join(f"<table:table-row>{''.join(map(cell, row))}</table:table-row>" for row in rows)
    with zipfile.ZipFile(packed := io.BytesIO(), "w") as archive:
        archive.writestr("mimetype", "application/vnd.oasis.opendocument.spreadsheet")
        archive.writestr("META-INF/manifest.xml", "<manifest/>")
        archive.writestr("content.xml", f'<a><table:table table:name="A">{body}</table:table></a>')
    return packed.getvalue()


@pytest.mark.parametrize(
    ("module", "write", "kind"),
    [
        ("rdata", lambda lib, path: lib.write_rds(path, FRAME.astype({"name": object})), "an R"),
        (
            "rdata",
            lambda lib, path: lib.write_rda(path, {"t": FRAME.astype({"name": object})}),
            "an R",
        ),
        ("pyreadstat", lambda lib, path: lib.write_sav(FRAME, path), "an SPSS"),
        ("pyreadstat", lambda lib, path: lib.write_xport(FRAME, path), "a SAS"),
        ("python_calamine", lambda _, path: path.write_bytes(open_document(FRAME)), ".ods"),
    ],
)
def test_formats_of_the_extra(tmp_path, saved, monkeypatch, module, write, kind):
    write(pytest.importorskip(module), path := tmp_path / "a")
    assert_is_clean(read_table(path))
    assert_is_clean(read_table(saved(zipped(a=path.read_bytes()))))
    monkeypatch.setitem(sys.modules, module, None)
    with pytest.raises(InputError, match=rf"{kind}.*stockout\[formats\]"):
        read_table(path)


def test_our_own_fault_is_not_called_damage(saved, monkeypatch):
    monkeypatch.setattr(delimited, "tidy_table", lambda *_, **__: [][0])
    with pytest.raises(IndexError):
        read_table(saved(CLEAN))


def test_only_the_command_line_names_flags(saved):
    path = saved("a;price\n1;1.234\n")
    with naming_flags(), pytest.raises(InputError, match="with --decimal point"):
        read_table(path).numbers("price")
