import math
from dataclasses import replace
from functools import cache

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from abm.storage import Storer, Trader, holding_gains, independent_economies, simulate
from equilibrium.storage import Scenario, forecast, solve
from stockout import InputError

CASES = {
    "table": {},
    "frictions": {"capacity": 3, "injection_cost": 0.1, "release_cost": 0.2, "crisis_rate": 0.6},
    "fat tail": {"crisis_rate": 0.5, "recovery_rate": 2},
    "peg": {"price_peg": 1.5},
    "capped peg": {"price_peg": 2, "capacity": 2},
    "no storage": {"storage_cost": 5},
}


@cache
def solved(case="table", **path):
    return solve(Scenario(parameters=CASES[case], path=path))


@pytest.mark.parametrize("case", CASES)
@settings(max_examples=4)
@given(agents=st.integers(1, 25), seed=st.integers(0, 1000))
def test_both_engines_make_the_same_trades(case, agents, seed):
    fast, simpy = (
        simulate(solved(case), agents, seed, engine=engine, events=True)
        for engine in ("fast", "simpy")
    )
    for table in ("events", "series", "traders", "storers"):
        assert getattr(fast, table).equals(getattr(simpy, table)), table


@given(agents=st.integers(1, 300), seed=st.integers(0, 1000))
def test_goods_and_money_add_up(agents, seed):
    run = simulate(solved("frictions", regime="crisis", stock=2), agents, seed, events=True)
    assert run.traders["lots"].sum() + run.storers["lots"].sum() == 2 * agents
    assert run.traders["cash"].sum() + run.storers["cash"].sum() == pytest.approx(0, abs=1e-9)
    assert run.storers["lots"].min() >= 0 and run.events["stock"].between(0, 3).all()
    assert run.storers["lots"].sum() == round(agents * run.series["stock"].iloc[-1])
    steps = np.diff(run.events["stock"], prepend=2) * agents
    np.testing.assert_allclose(steps, np.where(run.events["crisis"], -1, 1))


def test_trades_are_at_the_equilibrium_price_and_the_log_changes_nothing():
    solution = solved("frictions")
    run = simulate(solution, 100, events=True)
    before = np.append(0, run.events["stock"][:-1])
    np.testing.assert_allclose(
        run.events["price"], solution.price(run.events["crisis"], before), 1e-6
    )
    assert run.trades == len(run.events) > 1000
    assert simulate(solution, 100).series.equals(run.series)


def test_the_gap_to_the_continuum_is_that_of_an_independent_reference_calculation():
    runs = [simulate(solved(horizon=200), 1000, replication=number) for number in range(12)]
    gaps = np.array([1000 * np.mean((r.series["stock"] - r.limit["stock"]) ** 2) for r in runs])
    error = gaps.std(ddof=1) / math.sqrt(len(gaps)) / (2 * 1.2)
    assert math.sqrt(gaps.mean()) == pytest.approx(1.2, abs=0.05 + 4 * error)


def test_long_run_averages_of_one_market_are_stationary():
    solution = solved(horizon=1000, stock=3)
    runs = [simulate(solution, 400, replication=number).series for number in range(8)]
    biases = {"stock": ("mean_stock", 0.28 / 400), "stockout": ("stockout_probability", 0.055 / 20)}
    for column, (name, bias) in biases.items():
        means = np.array([series[column].mean() for series in runs])
        error = means.std(ddof=1) / math.sqrt(len(means))
        assert means.mean() == pytest.approx(solution.summary[name], abs=4 * error + bias)


@pytest.mark.parametrize("case", CASES)
def test_independent_economies_follow_the_forward_equation(case):
    solution = solved(case, regime="crisis", stock=0 if case == "no storage" else 1.5, horizon=8)
    ours, limit = independent_economies(solution, 10_000), forecast(solution)
    chances = limit.moments.filter(like="probability")
    deviations = (chances * (1 - chances)) ** 0.5
    deviations["mean_stock"] = limit.moments["stock_deviation"]
    for name, deviation in deviations.items():
        allowed = 4 * deviation / 100 + limit.errors[name] + 1e-9
        assert (abs(ours[name] - limit.moments[name]) <= allowed).all(), name


@pytest.mark.parametrize("case", ["table", "frictions", "fat tail"])
@pytest.mark.parametrize("regime", ["abundance", "crisis"])
def test_storers_break_even(case, regime):
    gains = holding_gains(solved(case), 50_000, regime=regime, stock=2)
    assert abs(gains.mean()) < 4 * gains.sem()


def test_the_wrong_charge_and_a_forgotten_rent_show_in_the_gains():
    overcharged = solve(Scenario(agents={"storage_charge": 0.12}))
    gains = holding_gains(overcharged, 100_000, stock=2)
    assert gains.mean() == pytest.approx(-0.070, abs=4 * math.hypot(gains.sem(), 0.0014))
    assert gains.mean() < -10 * gains.sem()
    summary = solved("frictions").summary.copy()
    summary["scarcity_rent"] = 0
    gains = holding_gains(replace(solved("frictions"), summary=summary), 50_000)
    assert gains.mean() > 10 * gains.sem()


def test_subclasses_change_the_market():
    class Patient(Trader):
        def posts(self, price):
            return not self.market.crisis or price < 3

    class Absent(Storer):
        def accepts(self, price):
            return self.number > 0

    run = simulate(solved(), 20, events=True, trader=Patient, storer=Absent)
    assert 2.5 < run.events["price"].max() < 3
    assert set(run.events["storer"]) == set(range(1, 20)) and run.storers["lots"].min() == 0


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: simulate(solved(), 10, engine="fast", trader=type("Own", (Trader,), {})), "simpy"),
        (lambda: simulate(solved(), 10, trader=Storer), r"subclass of abm\.storage\.Trader"),
        (lambda: simulate(solved(stock=8), 10), "path.stock"),
        (lambda: simulate(solved(horizon=1e6), 1), "changes of regime"),
        (lambda: simulate(solved(), 1e7, engine="simpy"), "limit"),
        (lambda: holding_gains(solved("peg"), 10), "no private storer"),
        (lambda: independent_economies(solved(), 0.5), "whole number"),
    ],
)
def test_what_cannot_run_is_refused(call, message):
    with pytest.raises(InputError, match=message):
        call()
