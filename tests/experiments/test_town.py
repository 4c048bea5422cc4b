"""The town through the commands."""

import numpy as np
import pandas as pd
import pytest

import experiments
from abm import town
from equilibrium.town import units
from experiments.models.town import special_towns, verification
from experiments.models.town.adapter import ADAPTER
from experiments.models.town.few_firms import few_firms
from experiments.verifying.convergence import judge

QUICK = ("--set", "numerics.step=0.1", "--workers", 1, "--json")


def test_solve_gives_the_towns_limit_and_keeps_the_panic_models_results(cli):
    ours = cli("solve", "town-dispersed", *QUICK, "--out", "run").results
    assert ours["mean_price"] == pytest.approx(7 + 3 * (1 - 0.3))
    price = f"parameters.price={ours['mean_price']}"
    assert ours["panic"] == cli("solve", "panic", "--set", price, *QUICK, "--no-report").results
    assert -25 < ours["consumer_surplus"] < -18 and ours["panic"]["consumer_surplus"] < -120
    cheapest, *_, dearest = ours["availability_by_store"]
    assert cheapest != dearest and ours["has_limit"]


def test_a_sweep_gives_the_towns_own_results():
    scenario = experiments.load_scenario("town", {"numerics.step": 0.1})
    points = experiments.sweep(scenario, {"store.delivery_interval": [0.5, 1 / 7]}, workers=1)
    twice_weekly, daily = points.tables["points"]["consumer_surplus"]
    assert twice_weekly < -18 and daily > -12


def test_solve_says_where_there_is_no_limit(cli):
    done = cli(
        "solve",
        "town-one-store",
        "--set",
        "store.rule=partial",
        *QUICK,
        "--out",
        "run",
        "--no-report",
    )
    run = experiments.open_run("run")
    assert done.status == 0 and not done.results["has_limit"]
    assert "no limit" in run.summary[0] and '"whole-order"' in run.warnings[0]


def test_simulate_warns_of_a_town_that_cannot_be_supplied(cli):
    cli(
        "simulate",
        "town-calm",
        "--set",
        "firms.capacity=0.8",
        "--agents",
        500,
        *QUICK,
        "--out",
        "run",
        "--no-report",
    )
    assert "cannot be supplied" in experiments.open_run("run").warnings[0]


def test_few_firms_make_most_of_the_spread_under_a_cost_shock_and_little_otherwise():
    def share(name):
        solution = town.solve(experiments.load_scenario(name, {"numerics.step": 0.1}))
        return few_firms(solution, 20_000, 16).results["few_firms_share"]

    assert share("town") < 0.35 and share("town-cost-shock") > 0.6


def test_observed_series_are_1_in_normal_times():
    tables = {"store": {"waves": 4}, "shoppers": {"habitual": 1, "alarmed": 0}}
    series = ADAPTER.observed_series(town.solve(town.Scenario(**tables)))
    weekly = series.drop(columns=["start", "end"]).groupby(series.index // 40).mean()
    assert weekly.shape == (14, 4) and np.allclose(weekly, 1, atol=1e-3)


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
    found = experiments.sweep(scenario, vary, agents=3000, replications=10, workers=1)
    assert found.tables["points"]["shortage_weeks_difference_high"][1] < 0
    assert found.tables["points"]["best_response_gain_mean"].notna().all()


@pytest.mark.slow
def test_verify_passes_on_the_town_and_the_three_special_ones(cli):
    flags = ("--agents", "2000,20000,200000", "--replications", 24, "--workers", 1, "--json")
    done = cli("verify", "town", *flags, "--set", "numerics.step=0.05", "--no-report")
    assert done.status == 0 and done.results["passed"]
    own = {"consumer_surplus", "fill_rate", "store_stock", "stockless", "shipments"}
    special = {"one_store_consumer_surplus", "rationing_probability", "retailer_profit"}
    assert own | special < done.results["slopes"].keys()


def verdicts(solution, ladder, replications, **behaviour):
    """The town's own statistics, as `verify` judges them."""
    samples = []
    for agents in ladder:
        runs = [
            verification.measure_town(solution, agents, agents, "fast", number, **behaviour)
            for number in range(replications)
        ]
        samples.append({name: np.array([run[name] for run in runs]) for name in runs[0]})
    statistics = verification.town_statistics(solution)
    return {item.name: judge(item, ladder, samples, 0) for item in statistics}


@pytest.mark.slow
@pytest.mark.parametrize("name", ["town-dispersed", "town-cost-shock"])
def test_other_towns_converge_to_their_limits(name):
    solution = town.solve(experiments.load_scenario(name, {"numerics.step": 0.05}))
    found = verdicts(solution, (2_000, 20_000, 200_000), 24)
    assert {item.status for item in found.values()} == {"passed"}


def forgetful_order(view):
    return max(view.target - view.stock, 0.0)


@pytest.mark.slow
def test_verify_rejects_retailers_who_forget_the_goods_on_their_way():
    # Goods are on their way at a review only if the lead time exceeds the delivery interval.
    tables = {"retailers": {"lead_time": 0.75}, "numerics": {"step": 0.1, "horizon": 8}}
    solution = town.solve(town.Scenario(shock={}, **tables))
    ladder, faulty = (1_000, 10_000, 100_000), town.Rules(retailer_order=forgetful_order)
    right, wrong = verdicts(solution, ladder, 16), verdicts(solution, ladder, 16, rules=faulty)
    assert "failed" not in {item.status for item in right.values()}
    # Firms cap what the extra orders bring in a shortage, so the fault shows on the shelves.
    assert "bias" in wrong["store_stock"].reason and "bias" in wrong["shipments"].reason


@pytest.mark.slow
def test_verify_rejects_the_wrong_town(cli):
    flags = ("--agents", "500,5000,50000", "--replications", 10, "--no-report")
    done = cli("verify", "town-wrong", *flags, *QUICK)
    assert done.status == 1 and done.results["status"] == "failed"


@pytest.mark.slow
def test_the_firm_and_retailer_limits_can_fail(monkeypatch):
    right = special_towns.calm_market(town.Scenario())
    wrong, posted = town.solve(right.replace(firms={"capacity": 1.05})), units.posted_prices

    def too_spread_out(scenario, stores):
        prices, shares = posted(scenario, stores)
        return 2 * prices - prices.mean(), shares

    monkeypatch.setattr(units, "posted_prices", too_spread_out)
    ladder, samples = (500, 50_000), []
    for agents in ladder:
        runs = [special_towns.measure_market(wrong, agents, 0, "fast", r) for r in range(10)]
        samples.append({name: np.array([run[name] for run in runs]) for name in runs[0]})
    for statistic in special_towns.market_statistics(town.solve(right)):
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
