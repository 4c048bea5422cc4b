import pytest

from experiments import load_scenario
from experiments.replication.claims import score
from experiments.replication.papers.shopping import compute

SHORT = ["--set", "parameters.lifespan=12", "--set", "parameters.working_years=7"]
QUIET = ["--json", "--no-report", "--workers", 1]


def test_solve_reports_equilibria_and_the_benchmark(cli):
    found = cli("solve", "shopping", *SHORT, *QUIET).results
    assert [row["stable"] for row in found["equilibria"]] == [True, False, True]
    assert found["aggregate_search"] == found["equilibria"][-1]["aggregate_search"]
    assert found["frictionless"]["wealth_to_income"] == pytest.approx(
        found["wealth_to_income"], 1e-4
    )
    assert found["converged"]
    assert found["mean_euler_error"] < 1e-3


def test_the_published_scenario_explains_that_nobody_searches(cli):
    run = cli("solve", "shopping-published", "--set", "numerics.asset_nodes=60", "--no-report")
    assert run.status == 0
    assert "Only the no-search equilibrium exists" in run.out
    assert "no equilibrium with dispersed prices" in run.err


def test_the_frictionless_scenario_holds_its_wealth(cli):
    found = cli("solve", "shopping-frictionless", *QUIET).results
    assert found["wealth_to_income"] == pytest.approx(2.5, abs=0.01)
    assert (found["captive_price"], found["mean_search"]) == (1, 0)


def test_a_scenario_can_ask_for_a_calibration(cli, tmp_path):
    file = tmp_path / "fit.toml"
    file.write_text(
        'model = "shopping"\n[calibration]\nfree = ["wage"]\n'
        "[calibration.targets]\naggregate_search = 0.7\n"
    )
    found = cli("solve", file, *SHORT, *QUIET).results
    assert found["aggregate_search"] == pytest.approx(0.7, abs=1e-4)
    assert found["wage"] < load_scenario("shopping").parameters.wage
    assert "match_efficiency" in found["calibration"]["weakly_identified"]


@pytest.mark.parametrize(
    "name", ["shopping-learning", "shopping-published", "shopping-frictionless"]
)
def test_one_household_can_be_simulated(cli, name):
    run = cli("simulate", name, "--agents", 1, *SHORT, *QUIET)
    assert (run.status, run.results["purchases"]) == (0, 500)


def test_simpy_is_refused_with_a_reason(cli):
    run = cli("simulate", "shopping", "--agents", 10, "--engine", "simpy", *SHORT, *QUIET)
    assert run.status == 2
    assert "no simpy engine" in run.err


@pytest.mark.slow
def test_verify_passes_and_draws_its_report(cli, tmp_path):
    run = cli("verify", "shopping", "--json", "--workers", 1, "--out", "run")
    assert (run.status, run.results["passed"]) == (0, True)
    assert [check["name"] for check in run.results["checks"]] == ["equal profit"]
    drawn = {path.stem for path in (tmp_path / "run" / "figures").iterdir()}
    assert drawn >= {"prices", "search", "life_cycle", "lorenz"}


def test_verify_rejects_the_wrong_prices(cli):
    run = cli("verify", "shopping-wrong", "--replications", 12, *SHORT, *QUIET)
    statuses = {row["statistic"]: row["status"] for row in run.results["statistics"]}
    assert run.status == 1
    assert statuses["paid_distribution"] == statuses["profit_by_price"] == "failed"
    assert not run.results["checks"][0]["passed"]


@pytest.mark.slow
def test_the_estimators_read_the_panel_as_it_is(cli):
    cli("simulate", "shopping", "--agents", 40_000, "--panel", "panel.parquet", *QUIET)
    shocks = cli("estimate", "pass-through", "panel.parquet", "--json", "--no-report").results
    time = cli("estimate", "time-use", "panel.parquet", "--json", "--no-report").results
    time = time["specifications"]["auxiliary"]
    found = shocks | time["coefficients"]
    errors = shocks["standard_errors"] | time["standard_errors"]
    reference = {  # from a separate, model-written solver and simulation
        "permanent": 1.124,
        "transitory": 0.236,
        "true_permanent": 0.871,
        "retired": 0.335,
        "top_tertile": 0.197,
        "age": 0.0022,
    }
    for term, value in reference.items():
        assert found[term] == pytest.approx(value, abs=4 * errors[term]), term


@pytest.mark.slow
def test_the_scorecard_finds_the_price_theory_but_not_the_search():
    found = compute(None)
    rows = score("shopping", found.results).set_index("id")
    assert rows.verdict["prices_captive_ratio"] == "reproduced"
    for name in (
        "prices_table_13_as_headed",
        "prices_table_14_as_headed",
        "printed_aggregate_search",
    ):
        assert (rows.verdict[name], rows.fit_verdict[name]) == ("not-reproduced", "fitted")
    assert found.results["prices_table_14"] == pytest.approx(0.0082, abs=1e-4)
    # Table 8's benchmark, from a separate, model-written solver and simulation.
    assert found.results["frictionless_permanent"] == pytest.approx(1.130, abs=0.03)
    assert found.results["frictionless_transitory"] == pytest.approx(0.233, abs=0.01)
    assert found.results["frictionless_true_permanent"] == pytest.approx(0.881, abs=0.015)
