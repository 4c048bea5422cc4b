import errno
import importlib
import shutil
import sys
import tempfile
import warnings
from functools import cache
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import stockout
from experiments.models import registry
from experiments.montecarlo import Batch, Execution, run_batches
from experiments.montecarlo.store import LOG
from stockout import StockoutWarning, code_keys


def run(folder, count, name="a"):
    """The samples' bits, and the replications that had to be computed."""
    computed = []

    def work(number):
        computed.append(number)
        return {"x": 0.1 * number, "odd": [np.nan, -0.0, np.inf, 5e-324]}

    finished = run_batches([Batch(name, work, count)], Execution(workers=1, store=folder))
    if finished.reused:
        del computed[0]  # the one that was checked
    assert finished.reused == count - len(computed)
    return [item.tobytes() for item in finished.samples[0].values()], computed


def test_more_replications_extend_a_run_and_fewer_lose_nothing(tmp_path):
    run(tmp_path, 5)
    assert run(tmp_path, 8) == (run(None, 8)[0], [5, 6, 7])
    assert run(tmp_path, 3) == (run(None, 3)[0], [])
    assert run(tmp_path, 8)[1] == []


@given(place=st.floats(0, 0.999), damage=st.sampled_from(["cut", "flip", "zeros", "newline"]))
def test_damage_anywhere_costs_only_the_records_that_it_touches(place, damage):
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        expected, _ = run(folder, 10)
        data = bytearray((folder / LOG).read_bytes())
        at = int(place * len(data))
        most = 1 + data[at:].count(b"\n") if damage == "cut" else 2
        if damage == "cut":
            del data[at:]
        else:
            new = {"flip": bytes([data[at] ^ 1]), "zeros": bytes(40), "newline": b"\n\n"}[damage]
            data[at : at + len(new)] = new
        (folder / LOG).write_bytes(data)
        samples, redone = run(folder, 10)
        assert samples == expected
        assert 1 <= len(redone) <= most or at == 0
        assert run(folder, 10) == (expected, [])


def test_records_of_another_run_batch_or_version_are_never_used(tmp_path, monkeypatch):
    run(tmp_path / "one", 2)
    shutil.copytree(tmp_path / "one", tmp_path / "other")
    assert run(tmp_path / "other", 2)[1] == [0, 1]
    assert run(tmp_path / "one", 2, name="b")[1] == [0, 1]
    monkeypatch.setattr(stockout, "__version__", "9.9")
    assert run(tmp_path / "one", 2)[1] == [0, 1]


def test_nothing_is_reused_once_a_stored_replication_comes_out_differently(tmp_path):
    def scaled(factor, count):
        batch = Batch("a", lambda number: {"x": factor * (number + 1)}, count)
        finished = run_batches([batch], Execution(workers=1, store=tmp_path))
        return finished.samples[0]["x"].tolist(), finished.reused

    scaled(1, 4)
    with pytest.warns(StockoutWarning, match="replication 0 of a now gives other numbers"):
        assert scaled(2, 2) == ([2, 4], 0)
    assert scaled(2, 4) == ([2, 4, 6, 8], 2)


def test_a_resumed_run_warns_as_the_first_did(tmp_path):
    def work(number):
        warnings.warn(f"thin sample {number % 2}", StockoutWarning, stacklevel=1)
        return {"x": number}

    for reused in (0, 6):
        with pytest.warns(StockoutWarning) as caught:
            finished = run_batches([Batch("a", work, 6)], Execution(workers=1, store=tmp_path))
        assert finished.reused == reused
        assert [str(item.message) for item in caught] == ["thin sample 0", "thin sample 1"]


def test_a_full_disk_is_explained_and_the_run_resumes(tmp_path):
    resource = pytest.importorskip("resource")
    limits = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (2000, limits[1]))
    try:
        with pytest.raises(OSError, match="the same command resumes") as caught:
            run(tmp_path, 100)
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)
    assert caught.value.errno == errno.EFBIG
    whole = (tmp_path / LOG).read_bytes().count(b",[]]")
    assert whole > 10
    assert run(tmp_path, 100) == (run(None, 100)[0], list(range(whole, 100)))


PLUG_IN = """
import stockout
from my_model import helper

class Scenario(stockout.BaseScenario):
    model: str = "mine"

class Mine(stockout.Adapter):
    scenario_type = Scenario

    def solve(self, scenario):
        return {"x": 0.0}

    def simulate(self, solution, agents, seed, *, replication, engine):
        return {"x": helper.FACTOR * replication}
"""


@pytest.mark.parametrize("place", ["site-packages", "project"])
def test_an_edited_plug_in_reuses_nothing(place, tmp_path, monkeypatch):
    """Replication 0 stays the same, so only the key of the source can tell."""
    (package := tmp_path / place / "my_model").mkdir(parents=True)
    (package / "__init__.py").write_text(PLUG_IN)
    monkeypatch.syspath_prepend(package.parent)
    monkeypatch.setattr(registry, "_plug_ins", {})

    def as_a_new_process(factor):
        (package / "helper.py").write_text(f"FACTOR = {factor}")
        monkeypatch.setattr("experiments.jobs.source_key", cache(code_keys.source_key.__wrapped__))
        registry.register(importlib.import_module("my_model").Mine)
        try:
            options = {"out": tmp_path / "run", "report": False, "workers": 1}
            outcome = stockout.simulate("mine", 10, replications=3, **options)
        finally:
            del sys.modules["my_model"], sys.modules["my_model.helper"]
        return outcome.results["x"], outcome.timing["reused"]

    assert [as_a_new_process(2), as_a_new_process(2)] == [(2, 0), (2, 3)]
    with pytest.warns(StockoutWarning, match="code of stockout or of the model has changed"):
        assert as_a_new_process(300) == (300, 0)
