import json
import os
import shutil
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from experiments import open_run, report
from experiments.jobs import run_command
from experiments.montecarlo import Batch, run_batches
from experiments.output import run_folder
from experiments.output.charts import Chart, Line, Panel
from experiments.output.findings import Findings
from stockout import InputError, StockoutWarning


@pytest.fixture
def folder(tmp_path):
    return tmp_path / "run"


def run(out, level=1, *, count=3, during=lambda: None, title="", seed=0, **options):
    def compute(execution):
        finished = run_batches([Batch("toy", lambda n: {"x": level + n}, count)], execution)
        during()
        table = pd.DataFrame({"n": range(count), "x": finished.samples[0]["x"]})
        return Findings(
            results={"level": level, "gap": np.nan},
            tables={"draws": table, f"only-{level}": table},
            charts=[Chart("draws", "Draws", [Panel("", "n", "x", [Line("draws", "n", "x")])])],
            shown=["draws"],
            timing={"reused": finished.reused},
        )

    inputs = {"level": level, "replications": count, "format": "csv"}
    options = {"report": False, "workers": 1} | options
    return run_command("toy", "toy", inputs, compute, title=title, seed=seed, out=out, **options)


def contents(folder):
    return {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()}


def interrupt():
    raise KeyboardInterrupt


def edit(folder, change):
    record = json.loads((folder / "run.json").read_text())
    change(record)
    (folder / "run.json").write_text(json.dumps(record))


def test_a_run_opens_as_it_was_stored(folder):
    with pytest.warns(StockoutWarning):
        stored = run(folder, during=lambda: warnings.warn("mind", StockoutWarning, stacklevel=1))
    opened = open_run(folder / "run.json")
    assert opened.results == {"level": 1, "gap": None}
    assert opened.inputs == {"level": 1, "replications": 3, "format": "csv"}
    assert (opened.charts, opened.warnings) == (stored.charts, ["mind"])
    pd.testing.assert_frame_equal(opened.tables["draws"], stored.tables["draws"])


def test_identity_is_the_inputs_seed_and_version_alone(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    first = run(True).folder
    longer = run(True, count=5, workers=2, seed=np.int64(0))
    assert (first.parent, longer.folder, longer.timing["reused"]) == (Path("runs"), first, 3)
    others = [run(True, level=2).folder, run(True, seed=1).folder]
    monkeypatch.setattr(run_folder, "__version__", "9.9")
    assert len({first, *others, run(True).folder}) == 4


def test_a_different_run_is_replaced_only_by_force_and_only_once_finished(folder):
    run(folder)
    (folder / "tables" / "mine.csv").write_text("the user's")
    before = contents(folder)
    with pytest.raises(InputError, match=r"holds a different run.*--force"):
        run(folder, level=2)
    assert contents(folder) == before
    with pytest.raises(KeyboardInterrupt):
        run(folder, level=2, force=True, during=interrupt)
    assert before.items() <= contents(folder).items()
    assert run(folder).timing["reused"] == 3
    assert run(folder, level=2, force=True).timing["reused"] == 3
    assert {path.stem for path in folder.glob("tables/*")} == {"draws", "mine", "only-2"}
    assert len(list(folder.glob("replications/*"))) == 1


def test_an_unfinished_run_is_protected_too(folder):
    with pytest.raises(KeyboardInterrupt):
        run(folder, during=interrupt)
    with pytest.raises(InputError, match="a different run, which is unfinished"):
        run(folder, level=2)
    with pytest.raises(InputError, match="is unfinished; run its command again"):
        open_run(folder)


@pytest.mark.parametrize("name", ["report.html", "run.json", "tables/draws.csv", "figures/a.png"])
def test_a_users_own_files_are_not_overwritten(folder, name):
    (folder / name).parent.mkdir(parents=True)
    (folder / name).write_text("mine")
    with pytest.raises(InputError, match="--force"):
        run(folder)
    assert (folder / name).read_text() == "mine"


def test_a_crash_at_any_rename_leaves_one_whole_run(tmp_path, monkeypatch):
    run(tmp_path / "run")
    snapshots = []

    def photographed(rename):
        def call(*paths):
            snapshots.append(shutil.copytree(tmp_path / "run", tmp_path / str(len(snapshots))))
            return rename(*paths)

        return call

    with monkeypatch.context() as patch:
        patch.setattr(os, "replace", photographed(os.replace))
        patch.setattr(os, "rename", photographed(os.rename))
        run(tmp_path / "run", level=2, force=True)
    levels = []
    for snapshot in snapshots:
        opened = open_run(snapshot)
        levels.append(level := opened.results["level"])
        assert opened.tables["draws"]["x"][0] == level
        assert {path.stem for path in snapshot.glob("tables/*")} == {"draws", f"only-{level}"}
    assert levels == [1, 2, 2, 2, 2, 2]


@pytest.mark.parametrize("end", [0, 1], ids=["cannot be moved", "cannot be replaced"])
def test_a_table_open_in_excel_is_named_and_nothing_is_lost(folder, monkeypatch, end):
    def visible():
        return {
            k: v
            for k, v in contents(folder).items()
            if not {".stockout.ready", "replications"} & {*k.parts}
        }

    def replace(*paths, real=os.replace):
        if Path(paths[end]) == folder / "tables" / "draws.csv" and "staging" not in str(paths[0]):
            raise PermissionError(13, "in use")
        real(*paths)

    run(folder, report=True)
    before = visible()
    with monkeypatch.context() as patch:
        patch.setattr(os, "replace", replace)
        with pytest.raises(
            InputError, match=r"draws\.csv is open in another program.*stockout report"
        ):
            run(folder, count=5, report=True)
    assert visible() == before and folder / "report.html" in before
    assert len(report(folder).tables["draws"]) == 5


def test_replications_of_other_code_are_kept_until_the_run_is_redone(folder, monkeypatch):
    run(folder)
    with monkeypatch.context() as patch:
        patch.setattr("experiments.jobs.source_key", lambda *_: "edited")
        with (
            pytest.warns(StockoutWarning, match="code .* has changed"),
            pytest.raises(KeyboardInterrupt),
        ):
            run(folder, during=interrupt)
    assert run(folder).timing["reused"] == 3
    monkeypatch.setattr("experiments.jobs.source_key", lambda *_: "edited")
    with pytest.warns(StockoutWarning, match="nothing stored .* is reused"):
        outcome = run(folder)
    assert (outcome.timing["reused"], len(outcome.warnings)) == (0, 1)
    assert len(list(folder.glob("replications/*"))) == 1


def test_a_folder_in_use_is_left_to_its_holder(folder):
    with run_folder.claim(folder, "0" * 12, "code", force=False) as store:
        store.mkdir(parents=True)
        with pytest.raises(InputError, match="in use by another stockout process"):
            run(folder, force=True)
        assert store.is_dir()
    assert not folder.exists()


DAMAGE = {
    "torn record": lambda f: (f / "run.json").write_text('{"format": 1, "ide'),
    "no key": lambda f: edit(f, lambda record: record.pop("results")),
    "wrong type": lambda f: edit(f, lambda record: record.update(results=[1])),
    "bad chart": lambda f: edit(f, lambda record: record["charts"][0].update(panels=3)),
    "table unlisted": lambda f: edit(f, lambda record: record["tables"].pop("draws")),
    "file outside": lambda f: edit(f, lambda r: r["tables"]["draws"].update(file="../x.csv")),
    "figure outside": lambda f: edit(f, lambda r: r["charts"][0].update(name="../../x")),
    "no table": lambda f: (f / "tables/draws.csv").unlink(),
    "short table": lambda f: (f / "tables/draws.csv").write_text("n,x\n0,1.0\n"),
    "torn table": lambda f: (f / "tables/draws.csv").write_text("n,x\n0,1.0\n1,2.0\n2,"),
    "other columns": lambda f: (f / "tables/draws.csv").write_text("x,n\n0,1\n1,2\n2,3\n"),
}


@pytest.mark.parametrize("damage", DAMAGE.values(), ids=DAMAGE)
def test_damage_is_named_and_the_same_command_mends_it(folder, damage):
    run(folder)
    damage(folder)
    with pytest.raises(InputError, match="is damaged"):
        report(folder)
    assert run(folder).timing["reused"] == 3
    assert open_run(folder).tables["draws"]["x"].tolist() == [1, 2, 3]


def test_a_newer_format_is_neither_misread_nor_overwritten(folder):
    run(folder)
    edit(folder, lambda record: record.update(format=2))
    with pytest.raises(InputError, match="format 2; upgrade stockout"):
        open_run(folder)
    with pytest.raises(InputError, match="from a newer stockout"):
        run(folder)


def test_places_that_cannot_hold_a_run_are_refused_and_left_alone(tmp_path):
    (tmp_path / "file").touch()
    for out in (tmp_path / "file", tmp_path / "file" / "run", "", 3):
        with pytest.raises(InputError, match="out"):
            run(out)
    for place in (tmp_path, tmp_path / "nowhere"):
        with pytest.raises(InputError, match="is not a run folder"):
            report(place)
    assert [path.name for path in tmp_path.iterdir()] == ["file"]


def test_a_report_is_redrawn_with_text_as_text_and_never_outlives_its_numbers(folder):
    run(folder, title="<script>x</script>")
    report(folder)
    page = (folder / "report.html").read_text()
    assert "&lt;script&gt;" in page
    assert "<script>" not in page
    assert (folder / "figures/draws.png").read_bytes().startswith(b"\x89PNG")
    run(folder, count=4)
    assert not [*folder.glob("report.html"), *folder.glob("figures/*")]
