import functools
import warnings
from unittest.mock import Mock

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from abm.panic import Shopper, Store, halves, simulate
from equilibrium.panic import solve
from equilibrium.panic.instruments import search_cost
from experiments import load_scenario
from stockout import InputError, StockoutWarning

EVERYTHING = {
    "tax.start": 0.31, "tax.end": 1.27, "gift.units": 0.66, "gift.share": 0.5,
    "quota.units": 4.71, "quota.end": 3.33, "parameters.exit_rate": 0.05,
}  # fmt: skip
INSTRUMENTS = {
    "shock": ("panic", {}),
    "prices": ("panic-high-inflation", {}),
    "tax, with mixing": ("panic-tax", {}),
    "gift": ("panic-gift-half", {}),
    "quota": ("panic-quota", {}),
    "tight quota": ("panic-quota", {"quota.units": 1.5, "numerics.step": 0.1}),
    "everything": ("panic-low-inflation", EVERYTHING),
}
STORES = {
    "whole-order": {},
    "all-or-nothing": {"rule": "all-or-nothing"},
    "partial": {"rule": "partial"},
    "weekly": {"delivery_interval": 1.0},
    "partial, daily": {"rule": "partial", "delivery_interval": 1 / 7},
}


@functools.cache
def solved(instrument, step=0.05):
    name, overrides = INSTRUMENTS[instrument]
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", StockoutWarning)
        return solve(load_scenario(name, {"numerics.step": step} | overrides))


def with_store(solution, store):
    return type(solution)(**vars(solution) | {"scenario": solution.scenario.replace(store=store)})


def assert_engines_agree(solution, agents, seed):
    fast, slow = (
        simulate(solution, agents, seed, engine=e, events=True) for e in ("fast", "simpy")
    )
    pd.testing.assert_frame_equal(fast.events, slow.events, check_exact=True)
    pd.testing.assert_frame_equal(fast.series, slow.series, atol=1e-10)
    assert fast.results() == pytest.approx(slow.results(), abs=1e-7, nan_ok=True)
    return fast


@pytest.mark.parametrize("store", STORES)
@pytest.mark.parametrize("instrument", INSTRUMENTS)
def test_both_engines_give_the_same_events(instrument, store):
    run = assert_engines_agree(with_store(solved(instrument), STORES[store]), 400, 3)
    assert len(run.events) > 1000


@pytest.mark.slow
def test_the_engines_agree_when_steps_hold_several_slabs():
    assert_engines_agree(solved("everything"), 40_000, 1)
    assert_engines_agree(solved("shock"), 60_000, 2)


@given(
    st.sampled_from(list(INSTRUMENTS)),
    st.sampled_from(list(STORES)),
    st.integers(1, 3000),
    st.integers(0, 2**63 - 1),
)
def test_goods_are_conserved(instrument, store, agents, seed):
    run = simulate(with_store(solved(instrument), STORES[store]), agents, seed, events=True)
    goods, events = run.goods, run.events
    gained = goods["sold"] + goods["turnover"] - goods["consumed"]
    assert goods["first_stock"] + gained == pytest.approx(goods["last_stock"], rel=1e-9, abs=1e-9)
    sales = events[events["kind"] != "replaced"]
    assert sales["received"].sum() == goods["sold"]
    assert (sales["received"] <= sales["order"]).all()
    # The store never hands over what it does not have, beyond the one order its rule allows.
    scenario, interval = run.solution.scenario, STORES[store].get("delivery_interval")
    weeks = np.floor(sales["week"] / interval) * interval if interval else sales["week"]
    gift = scenario.gift.units * round(scenario.gift.share * agents) if scenario.gift else 0
    shelf = (
        agents * (1 + run.solution.stationary.supply * weeks) - gift - sales["received"].cumsum()
    )
    slack = sales["received"] if scenario.store.rule == "whole-order" else 0
    assert ((shelf + slack)[sales["received"] > 0] > -1e-9).all()


def test_recording_changes_nothing_and_seeds_matter():
    solution = solved("shock")
    plain = simulate(solution, 5000, 1)
    assert plain.results() == simulate(solution, 5000, 1, events=True).results()
    assert plain.results() != simulate(solution, 5000, 1, replication=1).results()
    with pytest.warns(StockoutWarning, match="events=True"):
        assert plain.events.empty


def test_welfare_agrees_with_an_integration_of_the_event_log():
    solution = solve(solved("everything").scenario.replace(parameters={"exit_rate": 0.0}))
    firsts = []

    class Observed(Shopper):
        def start(self):
            firsts.append(self.stock)

    run = simulate(solution, 4000, 5, events=True, shopper=Observed)
    rate, end = 0.01 / 52, solution.edges[-1]
    total, value = 0.0, solution.stationary.value
    assert run.panel["household"].nunique() == 4000
    for household, visits in run.panel.groupby("household"):
        weeks = visits["week"].to_numpy()
        first = firsts[household]
        starts, stocks = np.r_[0, weeks], np.r_[first, visits["stock"] + visits["units"]]
        lengths = np.diff(starts, append=end)
        fed = np.minimum(stocks, lengths)
        total -= np.sum(np.exp(-rate * (starts + fed / 2)) * fed * (stocks - fed / 2))
        total -= 1e4 * np.sum(np.exp(-rate * (starts + fed)) * (lengths - fed))
        costs = search_cost(solution.scenario, weeks) / 3.5 + visits["spending"].to_numpy()
        total -= np.exp(-rate * weeks) @ costs
        total += np.exp(-rate * end) * value(stocks[-1] - fed[-1]) - value(first)
    assert run.results()["consumer_surplus"] == pytest.approx(total / 4000, abs=0.05)


def test_the_quota_binds_until_its_exact_date():
    events = simulate(solved("everything"), 20_000, 1, events=True).events
    assert events.loc[events["week"] < 3.33, "order"].max() == pytest.approx(4.71, abs=1e-6)
    assert events.loc[events["week"].between(3.33, 3.35), "order"].max() > 4.72


def test_an_entrant_is_a_new_household_and_the_distribution_adds_up():
    run = simulate(solved("everything"), 1000, 1, events=True)
    assert run.panel["household"].nunique() > 1400
    assert np.allclose(run.distribution.groupby("week")["density"].sum() * 0.25, 1)


@pytest.mark.parametrize(
    ("store", "surplus", "error", "peak"),
    [
        ({}, -131.8, 0.3, 0.0072),
        ({"rule": "all-or-nothing"}, -266, 1, 0.0163),
        ({"rule": "partial"}, -11.1, 0.1, 0.00014),
        ({"delivery_interval": 1.0}, -1083, 2, 0.0464),
        ({"delivery_interval": 1 / 7}, -208, 1, 0.0101),
    ],
)
def test_store_rules_match_an_independent_simulation(store, surplus, error, peak):
    """The references are from a model-written event simulator that shares no code with ours."""
    solution = with_store(solved("shock", 0.025), store)
    runs = pd.DataFrame(
        [simulate(solution, 256_000, 0, replication=n).results() for n in range(12)]
    )
    allowed = 4 * np.hypot(runs["consumer_surplus"].sem(), error)
    assert runs["consumer_surplus"].mean() == pytest.approx(surplus, abs=allowed)
    # The reference's peak is over quarter weeks, which smooth the saw teeth of deliveries.
    assert runs["peak_stockless"].mean() == pytest.approx(peak, rel=0.1, abs=3e-5)


def test_subclasses_change_behaviour():
    class Wary(Shopper):
        def start(self):
            self.caution = 1.0

        def order(self):
            return super().order() + 1

    class Endless(Store):
        def shelf(self, week):
            return np.inf

    solution = solved("shock")
    usual, wary = (simulate(solution, 500, 1, shopper=kind, store=Endless, events=True)
                   for kind in (Shopper, Wary))  # fmt: skip
    assert usual.results()["served"] == usual.results()["visits"]
    late = [run.events.query("week > 6")["stock"].mean() for run in (usual, wary)]
    assert late[1] - late[0] == pytest.approx(1, abs=0.1)
    with pytest.raises(InputError, match="cannot run a subclass"):
        simulate(solution, 10, shopper=Wary, engine="fast")


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"agents": 0}, "at least 1"),
        ({"agents": 1e12}, "at most"),
        ({"agents": 2.5}, "whole number"),
        ({"agents": 2e9, "engine": "simpy"}, "GB of memory"),
        ({"agents": 10, "seed": -1}, "seed"),
        ({"agents": 10, "engine": "simpi"}, "did you mean 'simpy'"),
    ],
)
def test_bad_input(arguments, message):
    with pytest.raises(InputError, match=message):
        simulate(solved("shock"), **arguments)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("instrument", "store"),
    [("shock", "whole-order"), ("everything", "partial, daily"), ("tax, with mixing", "weekly")],
)
def test_a_run_in_halves_is_the_same_run_on_one_thread_or_two(instrument, store, monkeypatch):
    solution = with_store(solved(instrument), STORES[store])
    whole = simulate(solution, 400_001, 1)
    monkeypatch.setattr(halves, "_LEAST_AGENTS", 0)
    monkeypatch.setattr(halves, "_run_slabs", Mock(wraps=halves._run_slabs))
    one, two = (simulate(solution, 400_001, 1, threads=threads) for threads in (1, 2))
    assert {call.args[4] for call in halves._run_slabs.call_args_list} == {0, 1, halves._BOTH}
    assert one.results() == two.results() and one.series.equals(two.series)
    assert one.goods["sold"] == whole.goods["sold"] and one.distribution.equals(whole.distribution)
    assert one.results() == pytest.approx(whole.results(), rel=1e-9)
