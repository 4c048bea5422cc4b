import json
import pickle
import sys
import warnings
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from experiments import open_run, sweep
from experiments.sweeping import running
from experiments.sweeping.grid import parse_vary
from stockout import InputError, NoSolutionError, StockoutWarning
from stockout.settings import BaseScenario, Settings, setting


class Market(Settings):
    price: float = setting(1.0, "", ge=0)
    spread: float = setting(1.0, "", ge=0)
    weeks: tuple[float, ...] = setting((1.0,), "")


class Tax(Settings):
    rate: float = setting(0.5, "")


class Toy(BaseScenario):
    model: str = "toy"
    market: Market = Market()
    tax: Tax | None = None


def noise(seed, replication):
    return np.random.default_rng([seed, replication]).normal()


class ToyAdapter:
    """Sales are the price plus the spread times one shared draw. No price above 9 clears."""

    scenario_type = Toy

    def __init__(self):
        self.solved = []

    def solve(self, scenario):
        self.solved.append(price := scenario.market.price)
        if price > 9:
            raise NoSolutionError("nobody buys")
        if price == 7:
            warnings.warn("the grid is coarse", StockoutWarning, stacklevel=1)
        return scenario

    def results(self, solution):
        revenue = solution.tax.rate if solution.tax else 0.0
        return {"sales": solution.market.price, "revenue": revenue, "converged": True}

    def memory(self, solution, agents, engine):
        if engine == "simpy":
            raise InputError("this model has no SimPy engine")
        return agents

    def replicate(self, solution, agents, seed, engine, replication):
        market = solution.market
        if market.price == 8 and replication >= 2:
            raise NoSolutionError(f"replication {replication} does not clear")
        return {"sales": market.price + market.spread * noise(seed, replication), "path": [1, 2]}


@pytest.fixture
def model(monkeypatch):
    adapter = ToyAdapter()

    def simulate(solution, agents, seed, *, replication, engine):
        return SimpleNamespace(**adapter.replicate(solution, agents, seed, engine, replication))

    for module in ("experiments.sweeping.command", "experiments.scenario_files.loading"):
        monkeypatch.setattr(f"{module}.adapter_for", lambda _: adapter)
    monkeypatch.setitem(sys.modules, "abm.toy", SimpleNamespace(simulate=simulate))
    return adapter


def run(vary, **options):
    return sweep(Toy(), vary, **{"workers": 1, "report": False} | options)


def test_points_come_in_order_each_solved_once_and_a_failure_is_recorded(model):
    outcome = run({"market.price": [2, 10, 1], "market.spread": np.array([1, 0])})
    rows = [list(row.values()) for row in outcome.results["points"]]
    assert rows == [
        [price, spread, *([False, "nobody buys", None, None, None] if price > 9 else found)]
        for price in (2, 10, 1)
        for spread in (1, 0)
        for found in [[True, None, price, 0, True]]
    ]
    assert model.solved == [2, 2, 10, 10, 1, 1]
    assert "passed" not in outcome.results
    assert run({"market.price": [10, 11]}, agents=5).results["passed"] is False


def test_summaries_and_paired_intervals_agree_with_scipy(model):
    outcome = run({"market.price": [1, 3], "market.spread": [1, 1.1]}, agents=5, replications=40)
    draws = np.array([noise(0, number) for number in range(40)])
    base, policy = 1 + draws, 3 + 1.1 * draws
    last = outcome.tables["points"].iloc[-1]
    expected = {
        "mean": policy.mean(),
        "se": stats.sem(policy),
        "low": stats.ttest_1samp(policy, 0).confidence_interval().low,
        "q05": np.percentile(policy, 5),
        "median": np.median(policy),
        "difference_low": stats.ttest_rel(policy, base).confidence_interval().low,
        "difference_high": stats.ttest_rel(policy, base).confidence_interval().high,
        "difference_se": 0.1 * stats.sem(draws),
    }
    assert {name: last[f"sales_{name}"] for name in expected} == pytest.approx(expected)
    assert outcome.tables["replications"]["sales"].tolist()[-40:] == policy.tolist()


def test_the_baseline_is_the_first_point_that_could_be_simulated(model):
    results = run({"market.price": [10, 8, 2, 5]}, agents=5, replications=4).results
    assert results["baseline"] == {"market.price": 2}
    assert results["points"][1]["reason"] == "replication 2 does not clear"
    differences = [point["sales_difference"] for point in results["points"]]
    assert differences == [None, None, 0, pytest.approx(3)]


def test_a_stored_sweep_solves_and_simulates_only_what_is_missing(model, tmp_path):
    def again(count, **options):
        model.solved.clear()
        with pytest.warns(StockoutWarning, match=r"^at market.price=7: the grid is coarse$"):
            return run({"market.price": [1, 7, 10]}, agents=5, replications=count, **options)

    first, repeated = again(3, out=tmp_path), again(3, out=tmp_path)
    assert (repeated.results, repeated.timing["reused"], model.solved) == (first.results, 6, [1])
    longer = again(5, out=tmp_path)
    assert (longer.timing["reused"], model.solved) == (6, [1, 1, 7])  # the first is a check
    assert longer.results == again(5).results == open_run(tmp_path).results


def test_solutions_that_do_not_fit_in_memory_together_go_in_rounds(model, monkeypatch):
    vary = {"market.price": [10, 1, 2, 3, 4, 5]}
    expected, rounds = run(vary, agents=5, replications=3).results, []
    monkeypatch.setattr(running, "available_memory", lambda: 7 * len(pickle.dumps(Toy())))
    whole = running.run_batches
    monkeypatch.setattr(
        running, "run_batches", lambda b, e, **k: rounds.append(len(b)) or whole(b, e, **k)
    )
    assert run(vary, agents=5, replications=3).results == expected
    assert rounds == [2, 2, 1]


@pytest.mark.parametrize(
    ("vary", "options", "message"),
    [
        ({"market.price": [1, -1]}, {}, "at market.price=-1: market.price: must be greater"),
        ({"market.price": [1, float("nan")]}, {}, "finite"),
        ({"market.prise": [1]}, {}, "did you mean 'price'"),
        ({"market.price": [1, 1.0]}, {}, "comes twice"),
        ({"market.price": []}, {}, "needs a list"),
        ({"market.price": 3}, {}, "needs a list"),
        ({}, {}, "vary must map"),
        ({"model": ["toy"]}, {}, "not a parameter"),
        ({"tax": [None], "tax.rate": [1]}, {}, "only one of them"),
        ({"market.price": range(400), "market.spread": range(400)}, {}, "160,000 points"),
        ({"market.price": [1]}, {"replications": 3}, "--agents"),
        ({"market.price": [1]}, {"agents": 5, "replications": 0}, "at least 1"),
        ({"market.price": [1]}, {"agents": 5, "statistic": "sales"}, "must be a function"),
    ],
)
def test_bad_input_is_refused_before_any_work(model, tmp_path, vary, options, message):
    with pytest.raises(InputError, match=message):
        run(vary, out=tmp_path / "run", **options)
    assert (model.solved, list(tmp_path.iterdir())) == ([], [])


def test_an_engine_that_the_model_lacks_is_refused_after_one_solve(model):
    with pytest.raises(InputError, match="no SimPy engine"):
        run({"market.price": [1, 2, 3]}, agents=5, engine="simpy")
    assert model.solved == [1]


def test_tables_lists_and_none_can_be_varied(model):
    vary = parse_vary(["tax = none, {rate=0.2}", "market.weeks=[1, 2],[3]"])
    table = run(vary).tables["points"]
    assert table["tax"].tolist() == ["none", "none", "{rate=0.2}", "{rate=0.2}"]
    assert table["market.weeks"].tolist()[:2] == ["[1.0, 2.0]", "[3.0]"]
    assert table["revenue"].tolist() == [0, 0, 0.2, 0.2]


SCALARS = st.floats(allow_nan=False, allow_infinity=False) | st.booleans() | st.text("a,[}' ")


@given(st.lists(SCALARS | st.lists(st.integers(-9, 9)), min_size=1))
def test_typed_values_are_read_back(values):
    assert parse_vary([f"a.b={','.join(map(json.dumps, values))}"]) == {"a.b": values}


@pytest.mark.parametrize("flags", [["a"], ["=1"], ["a="], ["a=1,,2"], ["a=1", "a=2"]])
def test_malformed_flags_are_refused(flags):
    with pytest.raises(InputError, match="--vary"):
        parse_vary(flags)


def test_a_users_statistic_is_resumed_but_never_mixed_with_a_changed_one(model, tmp_path):
    def scaled(factor, **options):
        options |= {"agents": 5, "replications": 3, "out": tmp_path}
        return run({"market.spread": [0]}, statistic=lambda run: factor * run.sales, **options)

    assert scaled(2).results["points"][0]["statistic_mean"] == 2
    assert scaled(2).timing["reused"] == 3
    with pytest.raises(InputError, match="different run"):
        scaled(3)
    assert scaled(3, force=True).results["points"][0]["statistic_mean"] == 3


def test_a_statistic_may_name_several_numbers_and_gaps_are_counted(model):
    def statistic(run):
        return pd.Series({"sold": run.sales > 1, "gain": run.sales if run.sales > 1 else np.nan})

    gains = [1 + noise(0, number) for number in range(20) if noise(0, number) > 0]
    with pytest.warns(StockoutWarning, match=f"gain has no finite value in {20 - len(gains)} "):
        outcome = run({"market.price": [1]}, agents=5, replications=20, statistic=statistic)
    point = outcome.results["points"][0]
    assert (point["gain_count"], point["sold_mean"]) == (len(gains), len(gains) / 20)
    assert point["gain_mean"] == pytest.approx(np.mean(gains))


@pytest.mark.parametrize("value", [None, "1", [1, 2], {}, {"a": [1]}, pd.Series([1.0])])
def test_a_statistic_that_is_not_numbers_is_explained(model, value):
    with pytest.raises(InputError, match="statistic must return a number"):
        run({"market.price": [1]}, agents=5, statistic=lambda _: value)


@pytest.mark.parametrize("changed", ["results", "replicate"])
def test_stored_points_are_recomputed_when_the_model_changed_unseen(model, tmp_path, changed):
    def again():
        return run({"market.price": [10, 1, 2]}, agents=5, replications=3, out=tmp_path)

    again()
    setattr(model, changed, lambda *_: {"sales": 42.0})
    with pytest.warns(StockoutWarning, match="nothing stored is reused"):
        outcome = again()
    column = "sales" if changed == "results" else "sales_mean"
    assert [point[column] for point in outcome.results["points"]] == [None, 42, 42]
    assert (outcome.timing["reused"], outcome.timing["reused_points"]) == (0, 0)
    assert again().timing["reused"] == 6


def test_a_report_has_lines_differences_and_a_heat_map(model, tmp_path):
    vary = {"market.price": [2, 1, 10], "market.spread": [0, 1, 2]}
    run(vary, agents=5, replications=3, out=tmp_path, report=True)
    names = {path.stem for path in tmp_path.glob("figures/*.png")}
    assert names == {"limit", "simulated", "differences", "heat-map"}
    assert "nobody buys" in (tmp_path / "report.html").read_text()


@pytest.mark.slow
def test_a_point_of_the_command_equals_solve_and_simulate(cli):
    flags = ["--json", "--no-report", "--workers", 1]
    size = ["--agents", "2e2", "--replications", 3, "--seed", 4]
    point = cli("sweep", "panic", "--vary", "shock.start=0,1", *size, *flags).results["points"][1]
    solved = cli("solve", "panic", "--set", "shock.start=1", *flags).results
    simulated = cli("simulate", "panic", "--set", "shock.start=1", *size, *flags).results
    assert point["consumer_surplus"] == pytest.approx(solved["consumer_surplus"], rel=1e-12)
    assert point["visits_mean"] == pytest.approx(simulated["visits"], rel=1e-12)
    assert point["visits_se"] == pytest.approx(simulated["standard_errors"]["visits"])
