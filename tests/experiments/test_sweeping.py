import json
import pickle
import warnings
from dataclasses import dataclass
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from experiments import open_run, report, sweep
from experiments.models.adapter import Adapter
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


@dataclass(frozen=True)
class Rules:
    parameters: dict

    def replace(self, parameters):
        return Rules(parameters)


class ToyAdapter(Adapter):
    """Sales are the price plus the spread times one shared draw. No price above 9 clears."""

    scenario_type, behaviours = Toy, ("rules",)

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

    def sample(self, run):
        return vars(run)

    def simulate(self, solution, agents, seed, *, replication, engine, rules=None):
        market = solution.market
        if market.price == 8 and replication >= 2:
            raise NoSolutionError(f"replication {replication} does not clear")
        sales = market.price + market.spread * noise(seed, replication)
        sales += rules.parameters["extra"] if rules else 0
        series = pd.DataFrame({"week": [0.5, 1.5], "sales": [sales, 2 * sales]})
        return SimpleNamespace(sales=sales, series=series)

    def time_paths(self, solution):
        return pd.DataFrame({"week": [0, 1, 2], "sales": np.arange(3) * solution.market.price})


@pytest.fixture
def model(monkeypatch):
    adapter = ToyAdapter()

    for module in ("experiments.behaviour", "experiments.scenario_files.loading"):
        monkeypatch.setattr(f"{module}.adapter_for", lambda _: adapter)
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
        running,
        "run_batches",
        lambda b, e, **k: rounds.append(sum(batch.replications for batch in b)) or whole(b, e, **k),
    )
    assert run(vary, agents=5, replications=3).results == expected
    assert rounds == [6, 6, 3]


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


@pytest.mark.parametrize("value", [None, "1", [], {}, {"a": [[1]]}, {1: 1}, pd.Series(["a"])])
def test_a_statistic_that_is_not_numbers_is_explained(model, value):
    with pytest.raises(InputError, match="statistic must return a number"):
        run({"market.price": [1]}, agents=5, statistic=lambda _: value)


@pytest.mark.parametrize("changed", ["results", "sample"])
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


def test_a_table_of_points_runs_its_rows_and_no_other_combination(model, tmp_path):
    file = tmp_path / "points.csv"
    file.write_text("title;market.price;tax.rate\nas now;1,5;\na tax;2;0,25\n", encoding="utf-16")
    rows = [{"title": "as now", "market.price": 1.5}]
    rows += [{"title": "a tax", "market.price": 2, "tax.rate": 0.25}]
    for points in (file, rows, pd.DataFrame(rows)):
        found = run(None, points=points).results["points"]
        assert [(p["title"], p["sales"], p["revenue"]) for p in found] == [
            ("as now", 1.5, 0),
            ("a tax", 2, 0.25),
        ]
    assert len(run({"market.spread": [1, 2]}, points=rows).results["points"]) == 4


@pytest.mark.parametrize(
    ("points", "message"),
    [
        ([{"market.prize": 1}], "did you mean 'price'"),
        ([{"market.price": 1}, {"market.price": 1.0}], "comes twice"),
        (pd.DataFrame({"market.price": [1, 2], "note": ["a", None]}), "note: unknown key"),
        ([], "a row for each point"),
        ([{"rules.extra": 1}], "give those too"),
    ],
)
def test_bad_points_are_refused(model, points, message):
    with pytest.raises(InputError, match=message):
        run(None, points=points)


def test_a_whole_table_that_resets_other_keys_says_which(model):
    with pytest.warns(StockoutWarning, match=r"market.spread \(3.0 becomes 1.0\).*--points"):
        outcome = sweep(Toy(market={"spread": 3}), {"market": [{"price": 1}, {"price": 2}]})
    assert len(outcome.warnings) == 1
    assert not sweep(Toy(), {"market": [{"price": 1}, {"price": 2}]}).warnings


def test_points_that_did_not_converge_are_counted(model, monkeypatch):
    results = lambda _, solution: {"sales": 1.0, "converged": solution.market.price < 2}  # noqa: E731
    monkeypatch.setattr(ToyAdapter, "results", results)
    outcome = run({"market.price": [1, 2, 3]})
    assert outcome.results["unconverged"] == 2
    assert "2 of 3 did not converge" in outcome.summary[0]
    assert outcome.tables["limit"]["converged"].tolist() == [True, False, False]


def test_a_rules_parameter_can_be_varied(model):
    options = {"rules": Rules({"extra": 0.0}), "agents": 5, "replications": 3}
    points = run({"rules.extra": [0, 2]}, **options).tables["points"]
    assert points["sales_difference"].tolist() == pytest.approx([0, 2])
    with pytest.raises(InputError, match="did you mean 'extra'"):
        run({"rules.xtra": [0, 2]}, **options)
    with pytest.raises(InputError, match="need a population"):
        run({"market.price": [1, 2]}, rules=options["rules"])


def test_a_statistic_may_return_a_series_with_its_own_times(model, tmp_path):
    def weekly(run):
        return {"weekly": run.series.set_index("week")["sales"], "total": 3 * run.sales}

    options = {"agents": 5, "replications": 9, "out": tmp_path, "report": True}
    outcome = run({"market.price": [1, 3]}, statistic=weekly, **options)
    draws, series = np.array([noise(0, n) for n in range(9)]), outcome.tables["series"]
    assert series[["market.price", "time"]].values.tolist() == [
        [1, 0.5],
        [1, 1.5],
        [3, 0.5],
        [3, 1.5],
    ]
    assert series["mean"].iloc[-1] == pytest.approx(2 * (3 + draws.mean()))
    assert series["se"].iloc[-1] == pytest.approx(2 * stats.sem(draws))
    assert series["difference"].tolist() == pytest.approx([0, 0, 2, 4])
    assert outcome.tables["points"]["total_difference"].tolist() == pytest.approx([0, 6])
    assert (tmp_path / "figures" / "series.png").exists()
    bare = run({"market.price": [1, 3]}, agents=5, statistic=lambda run: [run.sales, 0])
    assert bare.tables["series"]["time"].tolist() == [0, 1, 0, 1]


def test_a_statistic_can_ask_for_events():
    arguments = ("storage", {"parameters.storage_cost": [0.1, 0.2]})
    options = {"agents": 50, "workers": 1}
    options["statistic"] = lambda run: {"logged": len(run.events), "trades": run.trades}
    points = sweep(*arguments, events=True, **options).tables["points"]
    assert points["logged_mean"].tolist() == points["trades_mean"].tolist() != [0, 0]
    with pytest.raises(InputError, match="pass events=True"):
        sweep(*arguments, **options)


def test_the_reports_controls_redraw_a_point_beside_the_baseline(model, tmp_path, page):
    odd = "</script><img src=x onerror=alert(1)>"
    rows = [("as now", 1, 1), ("as now", 2, 1), (odd, 4, 2), (odd, 10, 2)]
    points = pd.DataFrame(rows, columns=["title", "market.price", "market.spread"])
    run(None, points=points, agents=5, replications=3, out=tmp_path)
    report(tmp_path)  # from the stored tables alone
    page.goto((tmp_path / "report.html").as_uri())

    def sales():
        return page.locator("#comparison tr").nth(1).locator("td").all_inner_texts()[:3]

    def heights(role):
        """The limit's path, as distances above its start."""
        drawn = page.locator(f"#curves path.{role}").first.get_attribute("d")
        down = np.array([float(step.split()[1]) for step in drawn[1:].split("L")])
        return down[0] - down

    assert sales() == ["2", "1", "1"]
    assert heights("chosen") == pytest.approx(2 * heights("baseline"), abs=0.3)
    page.keyboard.press("Tab")
    page.keyboard.press("Tab")
    page.keyboard.press("ArrowDown")
    assert page.get_by_label("market.price").input_value() == "4"
    assert sales() == ["4", "1", "3"]
    assert heights("chosen") == pytest.approx(4 * heights("baseline"), abs=0.5)
    status = page.get_by_role("status")
    assert "nearest" in status.inner_text() and odd in status.inner_text()
    assert page.locator("#curves figure").count() == 2  # the limit, and the first replication
    page.get_by_label("market.price").select_option("10")
    assert "nobody buys" in status.inner_text()
    assert page.locator("#curves path.chosen").count() == page.locator("img[src=x]").count() == 0
    assert page.evaluate("document.documentElement.scrollWidth <= innerWidth")
