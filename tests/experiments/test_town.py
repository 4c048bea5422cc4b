"""The town through the commands."""

import numpy as np
import pandas as pd
import pytest

import experiments
from abm import town
from experiments.models.town import verification
from experiments.verifying.convergence import judge

QUICK = ("--set", "numerics.step=0.1", "--workers", 1, "--json")


def test_solve_gives_the_panic_equilibrium_at_the_mean_price(cli):
    ours = cli("solve", "town-dispersed", *QUICK, "--no-report").results
    price = ours.pop("mean_price")
    assert price == pytest.approx(7 + 3 * (1 - 0.3))
    theirs = cli("solve", "panic", "--set", f"parameters.price={price}", *QUICK, "--no-report")
    assert ours == theirs.results


def test_simulate_gives_bands_shortages_a_heat_map_and_a_panel(cli, tmp_path):
    flags = ("--agents", 2000, "--replications", 3, "--panel", "panel.csv", "--out", "run")
    done = cli("simulate", "town", *flags, *QUICK)
    assert done.status == 0 and done.results["shortage_probability"] == 1
    assert 0.5 < done.results["shortage_weeks"] < 7
    assert len(done.results["availability_by_store"]) == 12
    assert (tmp_path / "run/figures/shelves.png").exists()
    series = experiments.open_run(tmp_path / "run").tables["series"]
    assert (series["store_stock_low"] < series["store_stock_high"]).all()
    panel = pd.read_csv(tmp_path / "panel.csv")
    assert list(panel) == ["store", "category", "product", "week", "price", "units"]
    assert len(panel) == 12 * 8 * 14
    solution = town.solve(experiments.load_scenario("town", {"numerics.step": 0.1}))
    sold = town.simulate(solution, 2000).stores["sold"]
    assert np.allclose(panel.groupby("store")["units"].sum(), sold)


@pytest.mark.parametrize(
    ("name", "agents", "key"),
    [
        ("town", 1, "store.count=1"),
        ("town", 5, "store.count=150"),
        ("town", 200, "store.delivery_interval=100"),
        ("town-one-store", 200, "store.rule=partial"),
        ("town-cost-shock", 200, "tax.rate=0.1"),
        ("town-calm", 200, "learning.rounds=0"),
    ],
)
def test_odd_towns_run(cli, name, agents, key):
    done = cli("simulate", name, "--agents", agents, "--set", key, *QUICK, "--no-report")
    assert done.status == 0 and done.results["served"] <= done.results["visits"]
    assert done.results["consumer_surplus"] is not None


def test_a_sweep_shows_on_shared_draws_that_a_quota_shortens_the_shortage():
    scenario = experiments.load_scenario("town", {"numerics.step": 0.1})
    vary = {"quota": [None, {"units": 4, "end": 5}]}
    found = experiments.sweep(scenario, vary, agents=3000, replications=5, workers=1)
    assert found.tables["points"]["shortage_weeks_difference_high"][1] < 0


@pytest.mark.slow
def test_verify_passes_on_all_three_limits(cli):
    done = cli("verify", "town", "--workers", 1, "--json", "--no-report")
    assert done.status == 0 and done.results["passed"]
    limits_judged = {"consumer_surplus", "rationing_probability", "retailer_profit"}
    assert limits_judged < done.results["slopes"].keys()


@pytest.mark.slow
def test_verify_rejects_the_wrong_town(cli):
    flags = ("--agents", "500,5000,50000", "--replications", 10, "--no-report")
    done = cli("verify", "town-wrong", *flags, *QUICK)
    assert done.status == 1 and done.results["status"] == "failed"


@pytest.mark.slow
def test_the_firm_and_retailer_limits_can_fail(monkeypatch):
    right = verification.calm_market(town.Scenario())
    wrong, posted = town.solve(right.replace(firms={"capacity": 1.05})), town.units.posted_prices

    def too_spread_out(scenario, stores):
        prices, shares = posted(scenario, stores)
        return 2 * prices - prices.mean(), shares

    monkeypatch.setattr(town.units, "posted_prices", too_spread_out)
    ladder, samples = (500, 50_000), []
    for agents in ladder:
        runs = [verification.measure_market(wrong, agents, 0, "fast", r) for r in range(10)]
        samples.append({name: np.array([run[name] for run in runs]) for name in runs[0]})
    for statistic in verification.market_statistics(town.solve(right)):
        assert "bias" in judge(statistic, ladder, samples, 0).reason


@pytest.mark.slow
def test_the_scanner_regression_reads_the_panel(cli):
    flags = ("--agents", 5000, "--panel", "panel.parquet", "--no-report", "--workers", 1)
    assert cli("simulate", "town-scanner", *flags).status == 0
    done = cli("estimate", "scanner", "panel.parquet", "--json", "--no-report")
    assert done.status == 0 and done.results["rows"] > 400_000
    assert np.isfinite(done.results["age_effects"]["45"])


def test_the_town_has_a_default_population(cli):
    done = cli("simulate", "town", "--replications", 2, "--json", "--no-report")
    assert (done.status, done.results["agents"], done.results["replications"]) == (0, 20_000, 2)
