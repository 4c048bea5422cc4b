"""The town's engines, rules and accounts."""

import dataclasses
import math
import warnings
from types import SimpleNamespace
from unittest.mock import Mock

import numpy as np
import pandas as pd
import pytest
import simpy
from hypothesis import given, settings
from hypothesis import strategies as st

from abm import panic, town
from abm.panic import accounts
from abm.town import best_response, fast_engine, precompiling, rules
from equilibrium import rationing
from equilibrium.town import units
from stockout import InputError, NoSolutionError, StockoutWarning

COARSE = {"step": 0.1}
ONE_STORE = {
    "store": {"count": 1, "delivery_interval": 0},
    "shoppers": {"habitual": 0, "alarmed": 0},
    "retailers": {"ordering": "steady"},
}


@pytest.fixture(scope="module")
def shocked():
    return town.solve(town.Scenario(shock={}, numerics=COARSE))


@pytest.fixture(scope="module")
def calm():
    return town.solve(town.Scenario(numerics=COARSE))


@pytest.fixture(scope="module")
def busy():
    """Every instrument at once, with households that come and go quickly."""
    scenario = town.Scenario(
        parameters={"exit_rate": 0.05},
        shock={"lifting": 2, "end": 3},
        prices={"weeks": (0, 2, 4), "factors": (1, 1.02, 1)},
        tax={"start": 0.5, "end": 1.5},
        gift={"units": 0.5, "share": 0.4},
        quota={"units": 4, "end": 2},
        numerics={"step": 0.1, "horizon": 6},
        retailers={"pricing": "dispersed"},
        cost_shock={"start": 1, "end": 3},
    )
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", StockoutWarning)
        return town.solve(scenario)


def vary(solution, **tables):
    """Change keys that the shoppers' problem does not depend on, without solving it again."""
    scenario = solution.scenario.replace(**tables)
    return dataclasses.replace(solution, scenario=scenario, industry=units.industry(scenario))


towns = st.fixed_dictionaries(
    {
        "store": st.fixed_dictionaries(
            {
                "count": st.integers(1, 6),
                "rule": st.sampled_from(["whole-order", "all-or-nothing", "partial"]),
                "delivery_interval": st.sampled_from([0, 0.3, 0.5, 1]),
            }
        ),
        "shoppers": st.fixed_dictionaries(
            {"alarmed": st.sampled_from([0.7, 0]), "alarm_weeks": st.sampled_from([0.4, 3])}
        ),
        "retailers": st.fixed_dictionaries(
            {
                "count": st.integers(1, 4),
                "lead_time": st.sampled_from([0.25, 0, 1, 1.7]),
                "quota": st.sampled_from([None, 2.5]),
                "quota_share": st.sampled_from([1, 0.5]),
            }
        ),
        "firms": st.fixed_dictionaries(
            {"count": st.integers(1, 3), "reset_rate": st.sampled_from([30, 1.4])}
        ),
    }
)


@given(tables=towns, seed=st.integers(0, 99), is_steady=st.booleans())
def test_both_engines_give_the_same_events(busy, tables, seed, is_steady):
    solution = vary(busy, **tables)
    if is_steady:
        solution = vary(solution, retailers={"ordering": "steady"}, cost_shock=None)
    fast, slow = (
        town.simulate(solution, 80, seed, engine=engine, events=True)
        for engine in ("fast", "simpy")
    )
    pd.testing.assert_frame_equal(fast.events, slow.events, check_exact=True)
    pd.testing.assert_frame_equal(fast.shelves, slow.shelves)
    assert fast.results() == pytest.approx(slow.results(), nan_ok=True)


@settings(max_examples=12)
@given(tables=towns, seed=st.integers(0, 99))
def test_goods_and_money_are_conserved_at_every_event(busy, tables, seed):
    seen, totals, step = {"homes": 0.0}, [], simpy.Environment.step

    class Counted(town.Shopper):
        def start(self):
            seen["town"] = self.town

        def _trade(self):
            before = self.stock
            outcome = super()._trade()
            seen["homes"] += self.stock - before
            return outcome

    def audited(clock):
        place = seen["town"]
        in_stores = sum(store.shelf(clock.now) + store.on_order for store in place.stores)
        goods = seen["homes"] + in_stores - sum(firm.shipped for firm in place.firms)
        cash = sum(agent.cash for agent in (*place.shoppers, *place.retailers, *place.firms))
        totals.append((goods, cash + place.tax_revenue))
        step(clock)

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(simpy.Environment, "step", audited)
        run = town.simulate(vary(busy, **tables), 40, seed, shopper=Counted)
    goods, money = np.array(totals).T
    assert len(totals) > run.results()["visits"] > 0
    assert np.ptp(goods) < 1e-9 and np.abs(money).max() < 1e-9
    retailers = sum(retailer.cash for retailer in seen["town"].retailers)
    assert retailers == pytest.approx(run.stores["revenue"].sum() - run.firms["revenue"].sum())


@given(tables=towns, seed=st.integers(0, 99))
def test_the_compiled_log_replays_to_the_same_shelves_and_bills(busy, tables, seed):
    run = town.simulate(vary(busy, **tables), 200, seed, events=True)
    events = run.events.assign(bill=run.events["received"] * run.events["price"])
    sign = events["kind"].map({"served": -1, "delivery": 1}).astype(float).fillna(0)
    change = sign * events["received"]
    before = change.groupby(events["store"]).cumsum() - change
    counted = events["kind"].isin(["order", "delivery"])
    first = (events["stock"] - before)[counted].groupby(events["store"]).agg(["min", "max"])
    assert np.allclose(first["min"], first["max"], rtol=0, atol=1e-9)
    assert first["min"].sum() == pytest.approx(200 * (1 - 0.2))  # less the gift
    bought, shipped = (
        events[events["kind"] == kind].groupby("week")[["order", "received", "bill"]].sum()
        for kind in ("order", "shipment")
    )
    pd.testing.assert_frame_equal(bought, shipped)
    goods = run.goods
    gained = goods["sold"] + goods["turnover"] - goods["consumed"]
    assert goods["first_stock"] + gained == pytest.approx(goods["last_stock"])
    assert run.stores["sold"].sum() == pytest.approx(goods["sold"])


@pytest.mark.parametrize("rule", ["whole-order", "all-or-nothing", "partial"])
@pytest.mark.parametrize("interval", [0, 0.5])
def test_one_store_gives_the_panic_models_events(shocked, rule, interval):
    store = {"rule": rule, "delivery_interval": interval}
    ours = town.simulate(vary(vary(shocked, **ONE_STORE), store=store), 150, 3, events=True)
    limit = dataclasses.replace(shocked.panic, scenario=shocked.panic.scenario.replace(store=store))
    theirs = panic.simulate(limit, 150, 3, engine="simpy", events=True)
    columns = ["week", "stock", "order", "received"]
    pd.testing.assert_frame_equal(ours.events[columns], theirs.events[columns], check_exact=True)
    assert ours.welfare() == pytest.approx(theirs.results())
    pd.testing.assert_frame_equal(ours.series[theirs.series.columns], theirs.series)


@pytest.mark.parametrize(("agents", "runs"), [(1_000, 20), (100_000, 1)])
def test_the_default_town_is_calm_without_a_shock(calm, agents, runs):
    series = pd.concat(town.simulate(calm, agents, replication=r).series for r in range(runs))
    assert series["availability"].mean() > 0.995
    assert (series["fill_rate"] < 0.9).mean() < 0.005
    by_week = series.groupby(series["week"] // 1)["store_stock"].mean()
    assert by_week.between(0.68, 0.85).all()  # 0.75 halfway between deliveries


def test_the_announcement_empties_the_shelves(shocked):
    run = town.simulate(shocked, 5_000)
    results = run.results()
    assert results["shortage_probability"] == 1 and results["order_amplification"] > 1
    assert results["rationing_probability"] > shocked.industry.rationing_probability
    assert run.shelves.query("week == 1")["availability"].max() < 0.8


def test_tables_by_kind_and_by_store_add_up_to_the_town(busy):
    run = town.simulate(busy, 3_000)
    kinds, whole = run.shoppers, run.results()
    assert kinds["shoppers"].tolist() == pytest.approx([1500, 900, 600], abs=3)
    for name in ("consumer_surplus", "tax_revenue"):
        assert np.average(kinds[name], weights=kinds["shoppers"]) == pytest.approx(whole[name])
    assert run.stores["visits"].sum() == kinds["visits"].sum() == whole["visits"]
    series = run.series
    lengths = np.diff(np.minimum(2 * series["week"][0] * np.arange(len(series) + 1), 6))
    mean_shelf = run.shelves["shelf"].sum() / (6 * 3_000)
    assert np.average(series["store_stock"], weights=lengths) == pytest.approx(mean_shelf)


def test_an_alarm_raises_the_target_until_it_lapses(shocked):
    shoppers = {"habitual": 0, "alarmed": 1, "alarm_units": 2, "alarm_weeks": 4.5}
    solution = vary(shocked, shoppers=shoppers, firms={"capacity": 0.86})
    events = town.simulate(solution, 400, events=True).events
    visits = events[events["kind"].isin(["served", "refused"])]
    visits = visits[~visits["agent"].isin(events.query("kind == 'replaced'")["agent"])]
    refusals = visits["week"].where(visits["kind"] == "refused").groupby(visits["agent"])
    since = visits["week"] - refusals.shift().groupby(visits["agent"]).ffill()
    raised, normal = 2 * (since < 4.5), shocked.panic.stationary
    assert (since < 4.5).sum() > 50 and (since > 4.5).sum() > 10
    assert np.allclose(visits["stock"] + visits["order"], normal.target + raised, atol=1e-5)
    assert (visits["stock"] <= normal.threshold + raised).all()
    assert (visits["stock"] > normal.threshold).any()


def test_comparing_takes_the_cheaper_store_that_has_stock():
    assert rules.prefers_rival(1.0, 10.0, 1.0, 9.0)
    assert rules.prefers_rival(0.0, 9.0, 1.0, 10.0)
    assert not rules.prefers_rival(1.0, 10.0, 0.0, 9.0)
    assert not rules.prefers_rival(1.0, 10.0, 1.0, 10.0)


@given(owned=st.lists(st.integers(1, 4), min_size=1, max_size=5), compare=st.floats(0, 1))
def test_posted_prices_earn_equal_profits_over_all_pairs_of_stores(owned, compare):
    scenario = town.Scenario(shoppers={"compare": compare}, retailers={"pricing": "dispersed"})
    posted = units.posted_prices(scenario, np.array(owned, float))
    prices, shares = (np.repeat(values, owned) for values in posted)
    wins = (prices[:, None] < prices) + 0.5 * (prices[:, None] == prices)
    chances = (1 - compare + 2 * compare * wins.mean(axis=1)) / len(prices)
    assert shares == pytest.approx(chances)
    assert (prices - 7) * chances == pytest.approx(3 * (1 - compare) / len(prices), abs=1e-12)
    assert prices @ chances == pytest.approx(units.mean_price(scenario))


def test_many_firms_in_a_calm_town_match_the_rationing_model(calm):
    solution = vary(calm, firms={"count": 3_000}, shoppers={"habitual": 1, "alarmed": 0})
    run = town.simulate(solution, 100_000)
    steady, reviews = rationing.solve(rationing.Scenario()).steady, run.reviews
    shares = reviews["rationing_probability"]
    assert abs(shares.mean() - steady.rationing_probability) < 4 * shares.std()
    assert shares.std() < 0.02
    assert run.firms["revenue"].sum() / run.firms["shipped"].sum() == pytest.approx(7, rel=1e-3)


def test_a_cost_shock_cuts_output_to_where_marginal_cost_meets_the_price(calm):
    # Firms too small for any order always ship their cap, and these never reset their prices.
    firms = {"capacity": 0.01, "inflation": 0, "reset_rate": 0.001}
    solution = vary(calm, firms=firms, cost_shock={"factor": 2, "start": 2.25, "end": 4.25})
    shipped = town.simulate(solution, 500).reviews.set_index("week")["shipments"]
    assert shipped[3.25] / shipped[2.25] == pytest.approx(2 ** -(4 / 5))
    assert shipped[4.75] == pytest.approx(shipped[2.25])


def test_quotas_bind_only_where_and_when_they_are_set(busy):
    solution = vary(busy, retailers={"quota": 2, "quota_share": 1 / 3})
    visits = town.simulate(solution, 1_000, events=True).events.query("kind == 'served'")
    limited, early = visits["store"] < 4, visits["week"] < 2
    assert visits["received"][limited].max() == 2
    assert visits["received"][early].max() == 4 < visits["received"].max()
    taxed = visits["week"].between(0.5, 1.5)
    assert np.allclose(visits["tax"], 0.05 * visits["price"] * taxed)


def test_all_four_kinds_of_agent_can_be_replaced(shocked):
    class Loyal(town.Shopper):
        def choose_store(self):
            return self.town.stores[self.number % len(self.town.stores)]

    class ClosedOnSundays(town.Store):
        def serve(self, week, order):
            return (False, 0.0) if week % 1 > 6 / 7 else super().serve(week, order)

    class Careful(town.Retailer):
        def quota(self, store, week):
            return 2.0 if store.shelf(week) < store.target / 4 else math.inf

        def price(self, store, week):
            return 11.0

    class OnStrike(town.Firm):
        def capacity(self, week):
            return 0.0 if 2 < week < 3 else super().capacity(week)

        def choose_price(self, week):
            return 1.1 * super().choose_price(week)

    classes = {"shopper": Loyal, "store": ClosedOnSundays, "retailer": Careful, "firm": OnStrike}
    events = town.simulate(shocked, 300, events=True, **classes).events
    served, shipments = events.query("kind == 'served'"), events.query("kind == 'shipment'")
    assert (served["store"] == served["agent"] % 12).all() and (served["week"] % 1 <= 6 / 7).all()
    assert (served["received"] == 2).any() and (served["price"] == 11).all()
    assert shipments.query("2 < week < 3")["received"].sum() == 0 < shipments["received"].sum()
    assert shipments["price"].mean() == pytest.approx(7.7, rel=0.02)


def test_surplus_counts_the_prices_that_shoppers_paid(calm):
    class Dear(town.Retailer):
        def price(self, store, week):
            return 12.0

    usual, dear = town.simulate(calm, 100), town.simulate(calm, 100, retailer=Dear)
    loss = usual.welfare()["consumer_surplus"] - dear.welfare()["consumer_surplus"]
    assert loss == pytest.approx(2 * usual.goods["sold"] / 100, rel=0.01)  # less discounting


@pytest.mark.parametrize(
    ("role", "method"),
    [
        ("Shopper", "order"),
        ("Shopper", "choose_store"),
        ("Retailer", "price"),
        ("Retailer", "order"),
        ("Retailer", "quota"),
        ("Firm", "capacity"),
        ("Firm", "choose_price"),
    ],
)
def test_a_subclass_that_returns_nonsense_is_named(calm, role, method):
    broken = type("Broken", (getattr(town, role),), {method: lambda *_: math.nan})
    with pytest.raises(InputError, match=f"Broken.{method} returned nan"):
        town.simulate(calm, 50, **{role.lower(): broken})


@pytest.mark.parametrize(
    ("agents", "tables"),
    [
        (1, {}),
        (5, {"store": {"count": 300}, "retailers": {"count": 1000}}),
        (50, {"store": {"delivery_interval": 1000}}),
        (50, {"store": {"delivery_interval": 1e-12}, "retailers": {"lead_time": 1000}}),
        (50, {"firms": {"capacity": 0}, "shoppers": {"alarm_units": 100, "alarm_weeks": 1e6}}),
        (50, {"firms": {"capacity": 1e6, "wholesale_share": 1, "elasticity": 50}}),
        (50, {"firms": {"fixed_share": 0.02}, "cost_shock": {"factor": 0.01}}),
        (50, {"firms": {"inflation": -0.5, "reset_rate": 0.01, "demand_shape": 0.01}}),
        (50, {"retailers": {"shelf_target": 0, "quota": 1e-9}, "shoppers": {"compare": 1}}),
    ],
)
@pytest.mark.filterwarnings("ignore::stockout.StockoutWarning", "error::RuntimeWarning")
def test_extreme_towns_give_finite_results(shocked, agents, tables):
    run = town.simulate(vary(shocked, **tables), agents)
    undefined = {name for name, value in run.results().items() if not math.isfinite(value)}
    assert undefined <= {"order_amplification", "unfilled_share", "fill_rate"}  # if nothing moves
    assert np.isfinite(run.panel.to_numpy()).all() and np.isfinite(run.stores["profit"]).all()


def test_bad_input_and_doubtful_towns_are_explained(calm):
    with pytest.raises(InputError, match="add up to more than 1"):
        town.Scenario(shoppers={"habitual": 0.9})
    with pytest.raises(InputError, match="does not come from firms"):
        town.Scenario(cost_shock={}, retailers={"ordering": "steady"})
    with pytest.raises(InputError, match=r"cost_shock\.end"):
        town.Scenario(cost_shock={"end": 20}, numerics={"horizon": 10})
    with pytest.raises(NoSolutionError, match=r"firms\.inflation"):
        town.solve(town.Scenario(firms={"inflation": 0.5}))
    with pytest.raises(InputError, match="cannot run a subclass"):
        town.simulate(calm, 50, engine="fast", firm=type("Own", (town.Firm,), {}))
    with pytest.raises(InputError, match=r"subclass of abm\.town\.Shopper"):
        town.simulate(calm, 50, shopper=panic.Shopper)
    huge = {"store": {"count": 10**5}, "retailers": {"count": 10**5}, "firms": {"count": 10**7}}
    with pytest.raises(InputError, match=r"lower store\.count"):
        town.simulate(vary(calm, **huge), 50)
    with pytest.warns(StockoutWarning, match="less than one purchase"):
        town.simulate(calm, 10)
    with pytest.warns(StockoutWarning) as caught:
        town.solve(calm.scenario.replace(store={"delivery_interval": 2}))
    assert any("empty even in normal times" in str(warning.message) for warning in caught)


def test_the_town_that_is_compiled_ahead_has_the_types_of_a_real_one(busy):
    precompiling.compile_engine()
    precompiling._compile_results()
    assert accounts._accumulate.signatures
    town.simulate(busy, 200).results()
    assert len(fast_engine._run_slabs.signatures) == len(best_response._backward.signatures) == 1
    assert len(accounts._accumulate.signatures) == 1


def test_another_process_compiles_only_into_an_empty_cache(tmp_path, monkeypatch):
    kernel = SimpleNamespace(signatures=[], _cache=SimpleNamespace(cache_path=tmp_path))
    monkeypatch.setattr(fast_engine, "_run_slabs", kernel)
    monkeypatch.setattr(precompiling.subprocess, "Popen", start := Mock())
    with pytest.raises(NoSolutionError), precompiling.compiling_meanwhile():
        raise NoSolutionError
    assert [call[0] for call in start.return_value.method_calls] == ["kill", "wait"]
    (tmp_path / "kernel.nbc").touch()
    with precompiling.compiling_meanwhile():
        assert start.call_count == 1
