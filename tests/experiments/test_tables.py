import csv
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import example, given
from hypothesis import strategies as st

from experiments.output import tables
from experiments.output.tables import atomic, check_panel_path, load_table, store_table, write_panel
from stockout import InputError

TEXT = st.text(st.characters(exclude_categories=["Cs"], exclude_characters="\0\ufeff"), min_size=1)
FORMULAS = ["=1+1", "+1", "-1", "@SUM(A1)", "\t=1", "\r=1", "'quoted"]


def round_trip(table):
    with tempfile.TemporaryDirectory() as folder:
        return load_table(Path(folder), store_table(table, Path(folder), "t"))


@given(name=TEXT, texts=st.lists(TEXT, min_size=1, max_size=4))
@example("=name", [*FORMULAS, "NA", "007", " ", "a\rb", "a\nb", 'a,"b"'])
def test_any_text_comes_back_as_it_was(name, texts):
    assert round_trip(pd.DataFrame({name: texts})).to_dict("list") == {name: texts}


@given(st.lists(st.floats(), min_size=1, max_size=5))
def test_any_float_comes_back_exactly(values):
    np.testing.assert_array_equal(round_trip(pd.DataFrame({"x": values}))["x"], values)


@pytest.mark.parametrize("most_cells", [10**6, 0], ids=["csv", "parquet"])
def test_column_types_survive(monkeypatch, most_cells):
    monkeypatch.setattr(tables, "_MAX_CSV_CELLS", most_cells)
    dates = pd.to_datetime(["2020-03-01", None])
    same = {
        "count": [2**62, -1],
        "flag": [True, False],
        "gappy": pd.array([1, None], "Int64"),
        "date": dates,
        "zoned": dates.tz_localize("UTC"),
        "span": dates - dates[0],
    }
    other = {"maybe": [True, None], "mixed": [1, "a"], "kind": pd.Categorical([3, 4])}
    back = round_trip(pd.DataFrame(same | other))
    pd.testing.assert_frame_equal(back[list(same)], pd.DataFrame(same))
    assert back["maybe"].tolist() == [True, pd.NA]
    assert (back["mixed"].tolist(), back["kind"].tolist()) == (["1", "a"], [3, 4])


def test_empty_tables_come_back():
    assert round_trip(pd.DataFrame()).empty
    assert list(round_trip(pd.DataFrame({"a": [], "b": []}))) == ["a", "b"]


def test_no_cell_is_a_spreadsheet_formula(tmp_path):
    table = pd.DataFrame({"=head": FORMULAS, "kind": pd.Categorical(FORMULAS), "number": -1.5})
    write_panel([table], tmp_path / "panel.csv")
    for file in ("panel.csv", store_table(table, tmp_path, "t")["file"]):
        with (tmp_path / file).open(newline="") as lines:
            assert list(csv.reader(lines)) == [
                ["'=head", "kind", "number"],
                *([f"'{text}", f"'{text}", "-1.5"] for text in FORMULAS),
            ]


@pytest.mark.parametrize("name", ["p.csv", "p.csv.gz", "deep/p.parquet"])
def test_a_panel_is_its_chunks_in_order(tmp_path, name):
    chunks = [pd.DataFrame({"x": [0.5, 1.5]}), pd.DataFrame({"x": [2]})]
    assert write_panel(chunks, tmp_path / name) == 3
    read = pd.read_parquet if "parquet" in name else pd.read_csv
    assert read(tmp_path / name)["x"].tolist() == [0.5, 1.5, 2]


def test_a_failed_write_leaves_the_old_file_and_no_scratch(tmp_path):
    (path := tmp_path / "p.csv").write_text("old")
    with pytest.raises(KeyboardInterrupt), atomic(path) as scratch:
        scratch.write_text("half")
        raise KeyboardInterrupt
    assert [file.read_text() for file in tmp_path.iterdir()] == ["old"]


@pytest.mark.parametrize("name", ["p.xlsx", "file/p.csv", "folder.csv"])
def test_a_panel_path_that_cannot_work_is_refused(tmp_path, name):
    (tmp_path / "file").touch()
    (tmp_path / "folder.csv").mkdir()
    with pytest.raises(InputError, match=name):
        check_panel_path(tmp_path / name)
