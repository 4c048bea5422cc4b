"""Users' own models: a function given to verify_model, a registered adapter, and a plug-in."""

import json
import math
import os
import runpy
import shutil
import subprocess
import sys
import tomllib
from pathlib import Path
from typing import ClassVar

import numpy as np
import pytest

import stockout
from experiments.models import registry
from stockout import InputError, StockoutWarning, verify_model

EXAMPLES = Path(__file__).parents[2] / "examples" / "own_models"
DAYS = np.arange(1, 6)


def decay(agents, seed, survival=0.8):
    lives = np.random.RandomState(seed).geometric(1 - survival, agents)
    alive = (lives[:, None] > DAYS).mean(axis=0)
    return {"alive": alive, "life": lives.mean(), "label": "not a number"}


LIMIT = {"alive": 0.8**DAYS, "life": 5}


def test_a_right_model_passes_and_a_wrong_limit_fails():
    outcome = verify_model(decay, LIMIT, workers=1)
    assert outcome.results["passed"]
    assert outcome.results["slopes"] == pytest.approx({"alive": -0.5, "life": -0.5}, abs=0.1)
    assert [chart.name for chart in outcome.charts] == ["convergence", "series"]
    assert verify_model(decay, LIMIT | {"life": 5.2}, workers=1).results["status"] == "failed"


def test_a_rate_of_ones_own():
    def lowest(agents, seed):
        return {"lowest": np.random.default_rng(seed).uniform(size=agents).min()}

    options = {"replications": 200, "workers": 1}
    assert verify_model(lowest, {"lowest": 0}, **options).results["status"] == "failed"
    assert verify_model(lowest, {"lowest": 0}, rates={"lowest": -1}, **options).results["passed"]
    unjudged = verify_model(lowest, {"lowest": 0}, rates={"lowest": None}, workers=1)
    assert "no statistic could be judged" in unjudged.summary[0]


def test_it_resumes_but_never_with_another_functions_samples(tmp_path):
    options = {"out": tmp_path / "run", "report": False, "workers": 1}
    verify_model(decay, LIMIT, replications=8, **options)
    more = verify_model(decay, LIMIT, replications=12, **options)
    assert more.timing["reused"] == 24
    assert more.results == verify_model(decay, LIMIT, replications=12, workers=1).results
    assert stockout.open_run(options["out"]).results == more.results
    with pytest.raises(InputError, match="force"):
        verify_model(lambda agents, seed: decay(agents, seed, 0.7), LIMIT, **options)


@pytest.mark.parametrize(
    ("simulate", "limit", "options", "message"),
    [
        ({}, LIMIT, {}, "must be a function"),
        (decay, 5, {}, "limit must be a dict"),
        (decay, {}, {}, "limit must be a dict"),
        (decay, {"life": math.nan}, {}, "finite number"),
        (decay, {"life": "five"}, {}, "finite number"),
        (decay, {"lives": 5}, {}, "gave only alive, life, label"),
        (decay, {"alive": [1, 2]}, {}, "has 2 values, but the simulation gave 5"),
        (decay, {"label": 1}, {}, "must be a number"),
        (decay, LIMIT, {"rates": {"lif": -1}}, "did you mean 'life'"),
        (decay, LIMIT, {"rates": {"life": 0.5}}, "negative slope"),
        (decay, LIMIT, {"agents": 1000}, "100 times the smallest"),
        (lambda agents, seed: 5.0, LIMIT, {}, "must return a dict"),
        (lambda agents, seed: {"x": np.ones(agents)}, {"x": 1}, {}, "same length"),
    ],
)
def test_bad_input(simulate, limit, options, message):
    with pytest.raises(InputError, match=message):
        verify_model(simulate, limit, workers=1, replications=2, **options)


def test_an_unused_seed_and_lost_values_are_pointed_out():
    with pytest.warns(StockoutWarning, match="use its seed"):
        assert not verify_model(lambda n, _: decay(n, 1), LIMIT, workers=1).results["passed"]
    with pytest.warns(StockoutWarning, match="missing or infinite"):
        verify_model(lambda n, s: {"x": s % 7 / n if s % 2 else math.inf}, {"x": 0}, workers=1)


@pytest.fixture
def coins(monkeypatch):
    monkeypatch.setattr(registry, "_plug_ins", {})

    class Scenario(stockout.BaseScenario):
        model: str = "coins"
        chance: float = stockout.setting(0.5, "of heads", ge=0, le=1)

    class Coins(stockout.Adapter):
        scenario_type = Scenario
        variants: ClassVar = {"bent": {"chance": 0.9}}

        def solve(self, scenario):
            return {"heads": scenario.chance}

        def simulate(self, solution, agents, seed, *, replication, engine):
            random = np.random.default_rng([seed, replication])
            return {"heads": random.binomial(agents, solution["heads"]) / agents}

        def limits(self, solution):
            return solution

    return stockout.register(Coins)


def test_every_command_takes_a_registered_model(coins, tmp_path):
    (tmp_path / "s.toml").write_text(stockout.scenario_text("coins-bent"))
    assert stockout.solve(tmp_path / "s.toml").results == {"heads": 0.9}
    assert {"coins", "coins-bent"} <= stockout.scenarios().keys()
    results = stockout.simulate("coins-bent", replications=8, workers=1).results
    assert results["heads"] == pytest.approx(0.9, abs=4 * results["standard_errors"]["heads"])
    assert stockout.verify("coins", workers=1).results["passed"]
    swept = stockout.sweep("coins", {"chance": [0.0, 1.0]}, agents=10, workers=1)
    assert [point["heads"] for point in swept.results["points"]] == [0, 1]
    with pytest.raises(InputError, match="no micro data"):
        stockout.simulate("coins", panel=tmp_path / "p.csv", workers=1)
    with pytest.raises(InputError, match="rules: the coins model takes no"):
        coins().with_behaviour(rules=object())


def test_register_says_what_is_lacking(coins):
    class Unnamed(coins):
        scenario_type = stockout.BaseScenario

    class Taken(coins):
        scenario_type = type(stockout.load_scenario("panic"))

    class Empty(stockout.Adapter):
        pass

    cases = {Unnamed: "name its model", Taken: "built-in", Empty: "solve", decay: "subclass of"}
    for adapter, message in cases.items():
        with pytest.raises(InputError, match=message):
            stockout.register(adapter)


@pytest.fixture(scope="module")
def installed(tmp_path_factory):
    """Run the command outside the checkout, with the queue laid out as pip would install it."""
    site, folder = tmp_path_factory.mktemp("site"), tmp_path_factory.mktemp("work")
    shutil.copy(EXAMPLES / "queue_plugin" / "stockout_queue.py", site)
    project = tomllib.loads((EXAMPLES / "queue_plugin" / "pyproject.toml").read_text())["project"]
    entries = project["entry-points"]["stockout.models"] | {"broken": "no_such_module:Adapter"}
    (info := site / "stockout_queue-1.0.dist-info").mkdir()
    (info / "METADATA").write_text("Metadata-Version: 2.1\nName: stockout-queue\nVersion: 1.0\n")
    lines = ["[stockout.models]", *(f"{name} = {value}" for name, value in entries.items())]
    (info / "entry_points.txt").write_text("\n".join(lines))

    def run(command, status=0):
        done = subprocess.run(
            [sys.executable, "-m", "stockout", *command.split()],
            cwd=folder, env=os.environ | {"PYTHONPATH": str(site)}, capture_output=True, text=True,
        )  # fmt: skip
        assert done.returncode == status, done.stdout + done.stderr
        return json.loads(done.stdout)["results"] if "--json" in command else done

    return run


@pytest.mark.slow
def test_the_commands_take_an_installed_plug_in(installed):
    solved = installed("solve queue --json --no-report")
    assert solved["mean_queue"] == pytest.approx(
        sum(0.9 ** (2**i - 1) for i in range(1, 10)), abs=1e-3
    )
    options = "--agents 30,300,3000 --json --no-report"
    assert installed(f"verify queue {options} --workers 2")["passed"]
    wrong = installed(f"verify queue-wrong {options} --workers 1 --replications 8", status=1)
    assert wrong["status"] == "failed"
    # With one choice the servers are independent, and a queue's length is geometric.
    points = installed("sweep queue --vary load=0.3,0.5 --set choices=1 --json --no-report")
    for load, point in zip((0.3, 0.5), points["points"], strict=True):
        exact = np.average(np.arange(10), weights=load ** np.arange(10))
        assert point["mean_queue"] == pytest.approx(exact, rel=1e-6)


@pytest.mark.slow
def test_a_broken_plug_in_is_named_and_stops_nothing_else(installed):
    assert "no_such_module" in installed("solve broken", status=2).stderr
    listed = installed("scenarios")
    assert "queue-wrong" in listed.stdout and "'broken'" in listed.stderr


@pytest.mark.slow
@pytest.mark.parametrize(
    ("servers", "capacity", "expected"),
    [
        # The simulations printed in Gast's rmf_tool, which fit queues with no cap.
        *[(10, 50, 2.8003), (20, 50, 2.5662), (50, 50, 2.4350), (100, 50, 2.3931)],
        # The stationary mean of the chain's 92,378 states, by a model-written power iteration.
        (10, 9, 2.7773),
    ],
)
def test_the_queue_meets_known_means(installed, servers, capacity, expected):
    results = installed(
        f"simulate queue --agents {servers} --set capacity={capacity} --replications 16 "
        f"--set duration={1e6 / servers} --workers 1 --json --no-report"
    )
    error = results["standard_errors"]["mean_queue"]
    assert 4 * error < expected - 2.353  # sharp enough to tell these servers from the limit
    assert results["mean_queue"] == pytest.approx(expected, abs=4 * error)


@pytest.mark.slow
@pytest.mark.parametrize("name", ["mesa_rumour", "simpy_repairs"])
def test_the_examples_pass(name, tmp_path, monkeypatch, capsys):
    pytest.importorskip(name.partition("_")[0])
    monkeypatch.chdir(tmp_path)
    runpy.run_path(str(EXAMPLES / f"{name}.py"), run_name="__main__")
    assert capsys.readouterr().out.startswith("Passed")
