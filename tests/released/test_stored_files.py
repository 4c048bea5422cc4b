"""Scenario files and run folders that a release stored still open, whole."""

import json
import shutil
import tomllib
from pathlib import Path

import pytest

import experiments
from experiments.output.values import plain

HERE = Path(__file__).parent


def named(pattern):
    paths = sorted(HERE.glob(pattern))
    assert paths, pattern
    return [pytest.param(path, id=str(path.relative_to(HERE))) for path in paths]


def assert_holds(found, stored):
    """`found` may have gained keys, but has lost none and changed no value."""
    if isinstance(stored, dict):
        for key, value in stored.items():
            assert_holds(found[key], value)
    else:
        assert found == stored


@pytest.mark.parametrize("path", named("format-*/scenarios/*.toml"))
def test_a_scenario_file_keeps_its_values(path):
    stored = tomllib.loads(path.read_text(encoding="utf-8"))
    stored.pop("format", None)
    assert len(stored) > 2
    assert_holds(plain(experiments.load_scenario(path).model_dump()), stored)


@pytest.mark.parametrize("original", named("format-*/run-folders/*"))
def test_a_run_folder_opens_and_redraws(original, tmp_path):
    folder = shutil.copytree(original, tmp_path / "run")
    stored = json.loads((folder / "run.json").read_bytes())
    run = experiments.report(folder)
    assert_holds(run.results, stored["results"])
    assert_holds(run.inputs, {key: stored[key] for key in stored["input_keys"]})
    for name, entry in stored["tables"].items():
        assert len(run.tables[name]) == entry["rows"]
        assert set(entry["columns"]) <= set(run.tables[name])
    figures = {path.stem for path in folder.glob("figures/*.png")}
    assert figures == {chart["name"] for chart in stored["charts"]} != set()
    assert (folder / "report.html").stat().st_size > 10_000
