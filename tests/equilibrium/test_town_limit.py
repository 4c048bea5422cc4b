"""The town's limit, against closed forms, the models in it, and a separate prototype."""

import pickle
import warnings

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from equilibrium import panic
from equilibrium.town import Scenario, Solution, expectations, solve, units
from equilibrium.town.population import FLOWS
from stockout import InputError, StockoutWarning

HABITUAL = {"habitual": 1, "alarmed": 0}
FUEL = Scenario().replace(
    parameters={"match_rate": 2.9, "store_stock": 0.67},
    numerics={"horizon": 6},
    store={"waves": 12, "delivery_interval": 3 / 7},
    shoppers=HABITUAL | {"storage": "target"},
    retailers={"lead_time": 2 / 7},
    calibration={"refill_weeks": 1.4, "reserve_weeks": 0.8},
)


def coarse(**tables):
    return Scenario(numerics={"step": 0.1}).replace(**tables)


def unchecked(scenario):
    """A solution without the warnings of `solve`."""
    return Solution(scenario, units.mean_price(scenario))


def surplus(scenario):
    return unchecked(scenario).town_results()["consumer_surplus"]


# From a model-written prototype of the forward equation, with a scheme of its own within a step.
@pytest.mark.parametrize(
    ("tables", "expected", "visits", "unfilled"),
    [
        ({"shock": {}}, -20.50, 3.590, 0.3740),
        (
            {"shock": {}, "store": {"delivery_interval": 1}, "parameters": {"store_stock": 1.5}},
            -10.87, 3.310, 0.2460,
        ),
        ({"shock": {}, "shoppers": {"alarmed": 0.6, "habitual": 0}}, -14.91, 3.434, 0.3625),
        ({"cost_shock": {"factor": 1.75}}, -517.7, 5.548, 0.5208),
    ],
)  # fmt: skip
def test_the_limit_matches_the_prototype(tables, expected, visits, unfilled):
    results = solve(Scenario(**tables)).results()
    assert results["consumer_surplus"] == pytest.approx(expected, rel=1e-3)
    assert results["visits"] == pytest.approx(visits, abs=1e-3)
    assert results["unfilled_share"] == pytest.approx(unfilled, abs=2e-4)


def test_one_store_with_a_steady_flow_is_the_panic_model():
    solution = solve(
        Scenario(
            shock={},
            store={"count": 1, "delivery_interval": 0},
            shoppers={"habitual": 0, "alarmed": 0},
            retailers={"ordering": "steady"},
        )
    )
    results = solution.results()
    for name in ("consumer_surplus", "peak_stockless", "min_availability", "direct_loss"):
        assert results[name] == pytest.approx(results["panic"][name], rel=0.01)
    assert np.abs(solution.path["store_stock"] - solution.panic.path["store_stock"]).max() < 0.01


@pytest.mark.parametrize("inflation", [-0.05, 0.02, 0.1])
def test_normal_times_last_and_firms_ration_as_in_the_rationing_model(inflation):
    solution = solve(FUEL.replace(firms={"inflation": inflation}))
    results, reviews = solution.town_results(), solution.reviews
    assert results["consumer_surplus"] == pytest.approx(0, abs=1e-9)
    assert np.allclose(reviews[["sales", "shipments"]], solution.normal.supply, atol=2e-3)
    for name in ("rationing_probability", "unfilled_share"):
        assert results[name] == pytest.approx(getattr(solution.industry, name), abs=2e-3)


@settings(max_examples=25, deadline=None, derandomize=True)
@given(
    alarmed=st.floats(0, 1),
    alarm_weeks=st.floats(0, 9),
    compare=st.floats(0, 1),
    storage=st.sampled_from([None, "target", 4.03, 6.5]),
    interval=st.floats(0.05, 1.5),
    waves=st.integers(1, 12),
    lead_time=st.floats(0, 2),
    quota=st.floats(0.5, 7),
    date=st.floats(0, 4),
    spread=st.floats(0, 1),
    pricing=st.sampled_from(["single", "dispersed"]),
    ordering=st.sampled_from(["target", "steady"]),
)
def test_goods_and_households_are_conserved(
    alarmed, alarm_weeks, compare, storage, interval, waves, lead_time, quota, date, spread,
    pricing, ordering,
):  # fmt: skip
    scenario = coarse(
        parameters={"exit_rate": 0},
        numerics={"step": 0.1, "horizon": 6},
        store={"delivery_interval": interval, "waves": waves},
        shoppers={"habitual": 1 - alarmed, "alarmed": alarmed, "alarm_weeks": alarm_weeks},
        retailers={"pricing": pricing, "ordering": ordering, "lead_time": lead_time},
        quota={"units": 5, "end": date},
        scare={"start": date / 2, "spread": spread, "share": 0.9},
    ).replace(
        shoppers={"compare": compare, "storage": storage},
        retailers={"quota": quota, "quota_share": 0.5},
    )
    solution = unchecked(scenario)
    limit, path, step = solution.limit, solution.path, 0.1
    sold, delivered = path["sales"].sum() * step, path["deliveries"].sum() * step
    first = limit.market.shelves.first_stock.sum()
    assert first + delivered - sold == pytest.approx(limit.trade.stock.sum(), abs=1e-8)
    assert limit.last_mass.sum() == pytest.approx(1) and limit.last_mass.min() > -1e-12
    bought = (path["sales"][:-1].to_numpy() + path["sales"][1:].to_numpy()) / 2
    used = 1 - limit.flows[:-1, FLOWS.index("stockless")].sum(axis=1)
    assert np.allclose(np.diff(path["household_stock"]), (bought - used) * step, atol=1e-9)
    assert path["fill_rate"].between(0, 1 + 1e-12).all()
    assert limit.last_mass[:, int(min(solution.storage, 99) / step) + 2 :].sum() == 0


@pytest.mark.parametrize(
    ("table", "key", "value"),
    [
        ("scare", "start", 0.5),
        ("store", "delivery_interval", 0.4),
        ("retailers", "lead_time", 0.3),
        ("quota", "end", 0.2),
        ("cost_shock", "end", 2.0),
        ("shoppers", "alarm_weeks", 0.55),
    ],
)
def test_no_date_snaps_to_the_grid(table, key, value):
    scenario = coarse(
        shoppers={"habitual": 0.5, "alarmed": 0.5},
        scare={"share": 1, "start": 0.5, "spread": 0},
        quota={"units": 4.5, "end": 1.0},
        cost_shock={"factor": 1.3, "start": 0.5, "end": 2.0},
    )
    dates = value + np.array([-0.002, -1e-6, 0, 1e-6, 0.002])
    values = np.array([surplus(scenario.replace(**{table: {key: date}})) for date in dates])
    assert np.abs(values[[0, -1]] - values[2]).min() > 1e-6
    assert np.ptp(values[1:-1]) < 0.01 * np.abs(values[[0, -1]] - values[2]).max()


@pytest.mark.parametrize(("spread", "weeks"), [(0.3, 0.3), (0, 1), (0.5, 2), (1, 0)])
def test_the_share_of_the_scared_is_that_of_two_exponential_waits(spread, weeks):
    scare = {"share": 1, "start": 0.33, "spread": spread, "weeks": weeks}
    people = unchecked(coarse(shoppers=HABITUAL, scare=scare)).limit.people
    draws = np.random.default_rng(0).exponential(size=(2, 100_000))
    hears = 0.33 + spread * draws[0]
    calms, waiting, scared = hears + weeks * draws[1], 1.0, 0.0
    for step in range(30):
        scared = (scared + waiting * people.hearing[step]) * (1 - people.calming[step])
        waiting *= 1 - people.hearing[step]
        overlap = np.diff(np.clip([hears, calms], step / 10, (step + 1) / 10), axis=0) * 10
        assert abs(scared - overlap.mean()) <= 4 * overlap.std() / 100_000**0.5 + 1e-6


@settings(max_examples=30, deadline=None, derandomize=True)
@given(refill=st.floats(0.6, 12), reserve=st.floats(0.05, 3), rate=st.floats(2, 6))
def test_calibration_gives_back_what_was_observed(refill, reserve, rate):
    observed = {"refill_weeks": refill, "reserve_weeks": reserve}
    normal = unchecked(Scenario(parameters={"match_rate": rate}, calibration=observed)).normal
    assert normal.threshold == pytest.approx(reserve, rel=1e-6)
    assert 1 / (rate * normal.searching_share) == pytest.approx(refill, rel=1e-6)


def test_small_storage_has_the_normal_times_that_the_household_problem_finds():
    solution = solve(Scenario(shoppers={"storage": 4}))
    assert solution.normal.target == 4
    assert solution.normal.threshold < panic.stationary(panic.Parameters()).threshold - 0.05
    assert np.allclose(solution.policy.threshold, solution.normal.threshold, atol=2e-3)
    assert solution.results()["consumer_surplus"] == pytest.approx(0, abs=0.01)


def test_a_habitual_town_solves_no_panic_model_and_others_solve_it_once(monkeypatch):
    calls, real = [], panic.solve
    monkeypatch.setattr(panic, "solve", lambda scenario: calls.append(scenario) or real(scenario))
    expectations._solve_quietly.cache_clear()
    assert solve(FUEL.replace(scare={})).town_results()["consumer_surplus"] < 0
    assert not calls
    first, second = (solve(coarse(shock={}, firms={"capacity": size})) for size in (1, 1.2))
    assert len(calls) == 1
    assert first.results()["consumer_surplus"] < second.results()["consumer_surplus"]
    assert pickle.loads(pickle.dumps(first)).results() == first.results()


def test_shoppers_who_expect_this_town_hardly_panic():
    scenario = Scenario(shock={}, numerics={"step": 0.05})
    results = solve(scenario.replace(shoppers={"expectations": "town"})).results()
    assert results["converged"] and results["best_response_gain"] < 1e-3
    # The prototype's plain damping stopped at a residual of 0.006.
    assert results["consumer_surplus"] == pytest.approx(-9.44, abs=0.1)
    assert results["fearful_start_surplus"] == pytest.approx(results["consumer_surplus"], abs=0.01)
    assert solve(scenario).results()["best_response_gain"] > 3


@pytest.mark.slow
def test_a_cost_shock_that_shoppers_see_coming_does_more_harm():
    tables = {"cost_shock": {"factor": 1.75}, "shoppers": {"expectations": "town"}}
    results = solve(Scenario(numerics={"step": 0.05}, **tables)).results()
    assert results["converged"] and results["best_response_gain"] < 0.05
    assert results["consumer_surplus"] == pytest.approx(-2800, rel=0.05)  # prototype: unconverged


@pytest.mark.slow
def test_expecting_the_town_includes_a_quota_that_every_chain_sets():
    shoppers = {"habitual": 0, "alarmed": 0, "expectations": "town"}
    limited = coarse(shoppers=shoppers, retailers={"quota": 2})
    assert surplus(limited) > surplus(limited.replace(shoppers={"expectations": "panic"}))
    with pytest.warns(StockoutWarning, match="leaves out retailers.quota"):
        solve(limited.replace(retailers={"quota_share": 0.5}))


@pytest.mark.parametrize(
    ("tables", "messages"),
    [
        ({"firms": {"capacity": 0.8}}, ["cannot be supplied", "still short in its last week"]),
        ({"firms": {"capacity": 0.87}, "numerics": {"horizon": 2}}, ["cannot be supplied"]),
        ({"cost_shock": {"factor": 2, "start": 9, "end": 12}}, ["still short in its last week"]),
        ({"retailers": {"quota": 0.2}}, ["still short in its last week"]),
        ({"firms": {"capacity": 0.95}}, []),
        ({"learning": {}}, ["[learning] has no limit"]),
        (
            {
                "store": {"rule": "partial", "delivery_interval": 0},
                "retailers": {"ordering": "steady"},
            },
            ["steady flow"],
        ),
    ],
)
def test_solve_warns(tables, messages):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        solve(coarse(**tables))
    assert len(caught) == len(messages)
    assert all(text in str(item.message) for text, item in zip(messages, caught, strict=True))


@pytest.mark.parametrize(
    ("tables", "message"),
    [
        ({"store": {"waves": 13}}, "13 waves need as many stores"),
        ({"store": {"waves": 2, "delivery_interval": 0}}, "delivery_interval above 0"),
        ({"store": {"waves": 2}, "gift": {"units": 0.9}}, "whose delivery is next have 0.75"),
        ({"shoppers": {"storage": "tank"}}, 'shoppers.storage: .* or "target"'),
        ({"shoppers": {"storage": 1e-4}}, "not worth a search"),
        ({"calibration": {"refill_weeks": 0.2}}, "must exceed the 0.286 weeks"),
        ({"calibration": {"reserve_weeks": 30}}, "implies a stock-out cost above"),
        ({"scare": {"start": 9}, "numerics": {"horizon": 5}}, "scare.start: week 9"),
    ],
)
def test_bad_keys_are_refused(tables, message):
    with pytest.raises(InputError, match=message):
        solve(coarse(**tables))
