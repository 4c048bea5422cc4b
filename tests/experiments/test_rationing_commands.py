import runpy
from pathlib import Path

import pandas as pd
import pytest

import experiments
from equilibrium.rationing import Scenario, variants
from experiments.replication.claims import score
from experiments.replication.papers.rationing import compute
from stockout import StockoutWarning

QUICK = ("--no-report", "--workers", 1, "--json")
LADDER = ("--agents", "200,2000,20000", "--replications", 30)
FEW_DATES = ("--set", "agents.observations_per_year=2")


def test_solve_gives_the_documented_results(cli):
    run = cli("solve", "rationing-forbidden", "--set", "shock.size=0.07", *QUICK)
    names = "output labor wage reset_price reset_rate excess_demand_share rationing_probability"
    assert {*names.split(), "phillips_slope"} <= run.results.keys()
    assert run.results["impact_output"] == pytest.approx(0.35289, abs=1e-5)


@pytest.mark.parametrize(
    ("name", "variant"),
    [
        ("rationing-endogenous", "rationing, endogenous"),
        ("rationing-forbidden-endogenous", "no rationing, endogenous"),
    ],
)
def test_built_in_costs_are_the_calibrated_ones(name, variant):
    stored = experiments.load_scenario(name).parameters.model_dump()
    assert stored == pytest.approx(variants(Scenario())[variant].parameters.model_dump(), rel=1e-10)


@pytest.mark.parametrize(
    ("arguments", "status", "words"),
    [
        (("solve", "rationing-forbidden", "--set", "parameters.inflation=0.07"), 1, "6.26%"),
        (
            ("solve", "rationing-forbidden-endogenous", "--set", "shock.size=0.01"),
            1,
            "indeterminate",
        ),
        (("solve", "rationing", "--set", "parameters.fixed_share=1"), 2, "fixed_share"),
        (("simulate", "rationing", "--agents", 9, "--set", "panel.draw=2"), 2, "'draws'"),
    ],
)
def test_errors_explain_themselves(cli, arguments, status, words):
    run = cli(*arguments, *QUICK)
    assert run.status == status
    assert words in " ".join(run.err.split())


def test_figures_survive_variants_that_have_no_steady_state():
    scenario = experiments.load_scenario("rationing", {"parameters.inflation": 0.08})
    table = experiments.solve(scenario).tables["trend_inflation"]
    assert set(table["variant"]) == {"rationing", "rationing, endogenous", "no rationing"}


def test_a_small_population_reports_the_dates_that_did_not_clear():
    with pytest.warns(StockoutWarning, match="too small"):
        outcome = experiments.simulate("rationing", 5, replications=10, workers=1)
    assert 0 < outcome.results["uncleared_share"] < 1
    assert "too small to clear" in outcome.summary[-1]


@pytest.mark.parametrize("file", ["panel.parquet", "panel.csv"])
def test_the_panel_reaches_its_file(cli, file):
    arguments = ("--agents", 200, "--set", "panel.weeks=10", "--set", "panel.missing_share=0")
    run = cli("simulate", "rationing-scanner", *arguments, "--panel", file, *QUICK)
    table = pd.read_csv(file) if file.endswith("csv") else pd.read_parquet(file)
    assert (run.status, table.shape) == (0, (2000, 6))
    assert table["units"].dtype.kind == "i"


@pytest.mark.parametrize("name", ["rationing", "rationing-shock", "rationing-forbidden"])
def test_verify_passes(cli, name):
    run = cli("verify", name, *LADDER, *FEW_DATES, *QUICK)
    assert (run.status, run.results["passed"]) == (0, True)
    assert {item["status"] for item in run.results["statistics"]} == {"passed"}


@pytest.mark.parametrize("allowed", ["true", "false"])
def test_verify_rejects_regular_resets(cli, allowed):
    change = ("--set", f"parameters.rationing={allowed}")
    run = cli("verify", "rationing-wrong", *change, *LADDER, *FEW_DATES, *QUICK)
    assert (run.status, run.results["status"]) == (1, "failed")


@pytest.mark.parametrize(
    ("inflation", "words"), [(0.04, "infinite above 3.13%"), (0.025, "no third moment")]
)
def test_verify_does_not_demand_a_rate_of_heavy_tails(cli, inflation, words):
    change = ("--set", f"parameters.inflation={inflation}")
    run = cli("verify", "rationing-forbidden", *change, *LADDER, *FEW_DATES, *QUICK)
    row = next(item for item in run.results["statistics"] if item["statistic"] == "input_demand")
    assert (run.status, row["status"]) == (0, "not judged")
    assert words in row["reason"]


@pytest.mark.slow
def test_the_scorecard_and_its_figures():
    from experiments.output.drawing import make_figure, png

    found = compute(None)
    table = score("rationing", found.results).query("verdict == 'not-reproduced'")
    assert set(table["id"]) == {"forbidden_lower_endogenous", "markup_rises", "cutoff_at_most_one"}
    for number in (2, 3, *range(6, 14)):
        (chart,) = (
            c for c in found.charts if f"Figure {number}{',' if number == 2 else ')'}" in c.title
        )
        assert png(make_figure(chart.panels, found.tables)).startswith(b"\x89PNG")


@pytest.mark.slow
def test_the_replication_script_runs(capsys):
    runpy.run_path(
        str(Path(__file__).parents[2] / "examples/replication/rationing.py"), run_name="__main__"
    )
    assert "output is highest at 0.84% inflation" in capsys.readouterr().out
