"""Cycle statistics are compared with a separate, model-written solver and simulation."""

import runpy
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from abm.inventory import productivity_paths, simulate
from abm.inventory.accounts import with_trend
from empirics.cycles import bry_boschan, contributions, hp_cycle
from equilibrium.inventory import Scenario, solve
from experiments.models.inventory.cycles import hp_cycles, phase_shares, study_cycles
from experiments.replication.papers import inventory_model as paper

QUIET = "--json", "--no-report", "--workers", 1
FEW_PATHS = "--set", "numerics.cycle_paths=20"


@pytest.fixture(scope="module")
def solution():
    return solve(Scenario())


@pytest.fixture(scope="module")
def cycles(solution):
    return study_cycles(solution)


def test_cycle_moments(cycles):
    moments = cycles.moments.set_index("model")
    ours = moments.loc["nonlinear"]
    assert ours["gdp_volatility"] == pytest.approx(0.01073, rel=0.03)
    names = ["volatility_ratio", "investment_correlation", "ratio_correlation"]
    assert list(ours[names]) == pytest.approx([1.283, 0.614, 0.745], abs=0.02)
    assert list(moments["ratio_lag"]) == [3, 3, 2]
    assert moments.loc["search frozen", "volatility_ratio"] == pytest.approx(1.327, abs=0.02)


@pytest.mark.parametrize(
    ("model", "trend", "expected", "tolerance"),
    [
        ("nonlinear", 0, [0.317, 0.317], 0.01),
        ("nonlinear", 0.004, [0.555, 0.142], 0.02),
        ("linearised", 0, [0.317, 0.316], 0.01),
        ("linearised", 0.004, [0.553, 0.141], 0.02),
        ("search frozen", 0, [0.351, 0.351], 0.01),
        ("search frozen", 0.004, [0.608, 0.161], 0.02),
    ],
)
def test_phase_shares(cycles, model, trend, expected, tolerance):
    row = cycles.shares.set_index(["model", "trend"]).loc[(model, trend)]
    assert list(row[["recession_share", "expansion_share"]]) == pytest.approx(
        expected, abs=tolerance
    )


def test_batched_statistics_are_those_of_the_estimators_path_by_path(solution):
    accounts = with_trend(*solution.accounts(productivity_paths(Scenario(), 300, 8)), 0.004)
    gdp, investment = accounts["gdp"], accounts["inventory_investment"]
    np.testing.assert_allclose(100 * hp_cycles(np.log(gdp))[:, 3], hp_cycle(gdp[:, 3]), atol=1e-7)
    changes = []
    for output, part in zip(gdp.T, investment.T, strict=True):
        phases = contributions(part, output, bry_boschan(output, phase=1, cycle=1))
        kept = phases.query("phase == 'recession' and end - start >= 2")
        changes.append(kept[["component_change", "output_change"]].T @ (1 / output[kept["start"]]))
    part, total = np.sum(changes, axis=0)
    ours = phase_shares(accounts)
    # The two differ only in the odd phase next to the end of a path.
    assert ours["recession_share"] == pytest.approx(part / total, abs=ours["recession_error"] / 2)


@pytest.mark.parametrize("name", ["inventory", "inventory-retailers"])
def test_shares_come_with_their_controls(cli, name):
    results = cli("solve", name, *FEW_PATHS, "--set", "panel.trend=0.002", *QUIET).results
    counts = pd.DataFrame(results["phase_shares"]).groupby("trend")["model"].nunique()
    assert counts.to_dict() == dict.fromkeys([0, 0.002, 0.004, 0.008], 3)
    assert {"consumption", "price", "stockout_probability", "inventory_to_sales"} <= results.keys()
    frozen_lag = results["cycle_moments"][-1]["ratio_lag"]
    assert (frozen_lag is None) == (name == "inventory-retailers")  # there the ratio is constant


def test_an_economy_without_shocks_has_no_cycles(cli):
    done = cli("solve", "inventory", "--set", "parameters.volatility=0", *QUIET)
    assert done.status == 0 and "phase_shares" not in done.results


def test_the_event_engine_is_refused(cli):
    done = cli("simulate", "inventory", "--agents", 10, "--engine", "simpy", *QUIET)
    assert done.status == 2 and "no simpy engine" in done.err


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "status"), [("inventory", 0), ("inventory-retailers", 0), ("inventory-wrong", 1)]
)
def test_verify_rejects_only_backorders(cli, name, status):
    sizes = "--agents", "1000,10000,100000", "--replications", 8, "--set", "agents.quarters=100"
    done = cli("verify", name, *sizes, *QUIET)
    assert done.status == status
    assert (abs(done.results["slopes"]["sales_gap"] + 0.5) < 0.1) == (status == 0)
    assert all(check["passed"] for check in done.results["checks"]) == (status == 0)


@pytest.mark.slow
def test_few_firms_hide_that_output_is_more_volatile_than_sales(solution):
    def ratio(firms):
        series = simulate(solution, firms).series
        gdp, sales = hp_cycles(np.log(series[["gdp", "sales"]].to_numpy())).std(axis=0)
        return gdp / sales

    assert ratio(1000) < 1 < ratio(100_000)


@pytest.mark.slow
def test_the_papers_claims_about_its_model():
    results = paper.compute().results
    assert results["model_asymmetry_with_trend"] and not results["model_asymmetry"]
    assert not results["model_search_widens_asymmetry"]
    assert results["model_printed_markup"] == pytest.approx(0.836, abs=5e-4)


@pytest.mark.slow
def test_the_script_shows_the_controls(capsys):
    runpy.run_path(
        str(Path(__file__).parents[2] / "examples/replication/inventory.py"), run_name="__main__"
    )
    printed = capsys.readouterr().out
    assert "linearised" in printed and "search frozen" in printed


def _write_panel(cli, *overrides):
    arguments = "--agents", 20_000, "--panel", "panel.csv", "--set", "panel.trend=0.004"
    assert cli("simulate", "inventory", *arguments, *overrides, *QUIET).status == 0


@pytest.mark.slow
def test_estimate_cycles_reads_the_panel_as_it_is(cli):
    _write_panel(cli)
    columns = "--inventory-investment", "inventory_investment", "--inventories", "inventories"
    done = cli("estimate", "cycles", "panel.csv", "--output", "gdp", *columns, *QUIET[:2])
    panel = pd.read_csv("panel.csv")
    peaks = panel["date"][bry_boschan(panel["gdp"]).peaks]
    assert done.status == 0 and done.results["peaks"] == list(peaks) and len(peaks) > 10


@pytest.mark.slow
def test_estimate_msvar_reads_the_noisy_panel_as_it_is(cli):
    _write_panel(cli, "--set", "panel.measurement_noise=0.002")
    names = "growth:sales", "growth:gdp", "ratio:inventory_investment/gdp"
    series = [word for name in names for word in ("--series", name)]
    done = cli("estimate", "msvar", "panel.csv", *series, "--draws", 200, *QUIET)
    assert done.status == 0 and 0 <= done.results["recession_share"] <= 1
