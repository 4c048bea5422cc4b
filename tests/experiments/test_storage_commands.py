import runpy
from pathlib import Path

import pandas as pd
import pytest

from experiments.replication.claims import score
from experiments.replication.papers import storage as paper

QUIET = "--json", "--no-report", "--workers", 1


@pytest.mark.parametrize(
    ("name", "top"),
    [
        ("storage", 7.80127),
        ("storage-figure", 9.50318),
        ("storage-costs", 6.567906),
        ("storage-capacity", 5),
        ("storage-peg", None),
    ],
)
def test_built_ins_solve(cli, name, top):
    results = cli("solve", name, *QUIET).results
    assert results["max_stock"] == (top and pytest.approx(top, rel=1e-6)) and results["converged"]
    assert {"full_probability", "mean_stock", "drain_time", "storage_price"} <= results.keys()


def test_exit_statuses(cli):
    unprofitable = cli("solve", "storage", "--set", "parameters.storage_cost=5", *QUIET)
    assert unprofitable.status == 0 and unprofitable.results["max_stock"] == 0
    assert cli("solve", "storage", "--set", "parameters.price_peg=3", *QUIET).status == 1
    refused = cli("simulate", "storage", "--agents", 5, "--set", "path.stock=9", *QUIET)
    assert refused.status == 2 and "path.stock" in refused.err


def test_both_engines_give_one_result_and_one_panel(cli):
    fast, simpy = (
        cli("simulate", "storage", "--agents", 20, "--engine", e, "--panel", f"{e}.csv", *QUIET)
        for e in ("fast", "simpy")
    )
    assert fast.results == simpy.results
    panel = pd.read_csv("fast.csv")
    assert panel.equals(pd.read_csv("simpy.csv")) and len(panel) == fast.results["trades"]


def test_the_panel_of_economies_holds_the_run(cli):
    design = "--set", "agents.design=economies", "--panel", "panel.parquet"
    results = cli("simulate", "storage", "--agents", 50, *design, *QUIET).results
    last = pd.read_parquet("panel.parquet").query("time == 20")
    assert len(last) == 50 and last["stock"].mean() == pytest.approx(results["mean_stock"])


@pytest.mark.slow
def test_the_report_has_its_figures(cli, tmp_path):
    assert cli("solve", "storage-capacity", "--out", "run").status == 0
    figures = {file.stem for file in (tmp_path / "run" / "figures").iterdir()}
    assert figures == {"phase_diagram", "prices", "densities", "forecast"}


@pytest.mark.slow
@pytest.mark.parametrize(("name", "status"), [("storage-capacity", 0), ("storage-wrong", 1)])
def test_verify_rejects_only_the_wrong_charge(cli, name, status):
    done = cli("verify", name, "--agents", "50,500,5000", "--replications", 24, *QUIET)
    assert done.status == status
    assert [check["passed"] for check in done.results["checks"]] == [not status] * 2
    assert {row["status"] for row in done.results["statistics"]} == {"passed"}


@pytest.mark.slow
def test_the_scorecard_misses_the_example_and_the_errata_only():
    table = score("storage", paper.compute(None).results).set_index("id")
    assert set(table.index[table["verdict"] == "not-reproduced"]) == {
        "max_stock",
        "dense_near_top",
        "ambiguous_sign",
        "prices_homogeneous",
        "printed_slope_at_top",
        "tail_by_crisis_price",
    }
    assert table.loc["max_stock", "fit_verdict"] == "fitted"


@pytest.mark.slow
def test_the_script_prints_both_maximum_stocks(capsys):
    runpy.run_path(
        str(Path(__file__).parents[2] / "examples/replication/storage.py"), run_name="__main__"
    )
    printed = capsys.readouterr().out
    assert "7.801270" in printed and "9.503181" in printed
