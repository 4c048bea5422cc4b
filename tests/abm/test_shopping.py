import math

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from abm.shopping import household_years, simulate
from abm.shopping.retailers import logit_choice
from abm.streams import normal, stream_key, uniform
from equilibrium.shopping import Scenario, solve
from stockout import InputError

LIFE, WORK, TAX = 8, 5, 0.1


@pytest.fixture(scope="module")
def solution():
    return solve(aggregate_search=0.2708)


@pytest.fixture(scope="module")
def short():
    lives = {"lifespan": LIFE, "working_years": WORK, "sales_tax": TAX, "initial_variance": 0.1}
    return solve(Scenario(parameters=lives, agents={"purchases": 7}, retailers={"count": 5}))


def plain_life(solution, agent, age, seed):
    """One household from entry to `age`, written from the model's description."""
    parameters, quotes = solution.scenario.parameters, solution.prices
    shops = quotes.quoted_quantile((np.arange(5) + 0.5) / 5)
    keys = [stream_key(seed, 0, purpose) for purpose in ("permanent", "transitory", "purchase")]
    permanent = assets = income = 0.0
    for year in range(age + 1):
        draw, sales = LIFE - age + year, np.zeros(5)
        if year < WORK:
            permanent += math.sqrt(0.01 if year else 0.1) * normal(keys[0], agent, draw)
            passing = math.sqrt(0.05) * normal(keys[1], agent, draw)
            income = 2.474 * math.exp(parameters.log_profile()[year] + permanent + passing)
            permanent += passing * (year == WORK - 1)
        elif year == WORK:
            income *= 0.45
        planned = solution.spending(25 + year, 1.04 * assets + income, permanent)
        choice = solution.choices(planned, retired=year >= WORK).iloc[0]
        for purchase in range(7):
            first, rest = divmod(5 * uniform(keys[2], agent, 7 * draw + purchase), 1)
            second, coin = divmod(5 * rest, 1)
            sales[int(min(first, second) if coin < choice.search else first)] += 1 / 7
        sales *= choice.consumption
        assets = 1.04 * assets + income - (1 + TAX) * sales @ shops
    return income, (1 + TAX) * sales @ shops, sales


def test_the_engine_agrees_with_a_plain_reference(short):
    run = simulate(short, 2 * LIFE, seed=3, years=1, start="birth", panel=True)
    lives = [plain_life(short, agent, agent // 2, 3) for agent in range(2 * LIFE)]
    incomes, bills, sales = map(np.array, zip(*lives, strict=True))
    assert run.panel.income.to_numpy() == pytest.approx(incomes, rel=1e-12)
    assert run.panel.spending.to_numpy() == pytest.approx(bills, rel=1e-4)
    assert run.retailers.units.to_numpy() == pytest.approx(sales.sum(axis=0), rel=1e-4)


@given(
    st.integers(1, 200),
    st.integers(1, 12),
    st.integers(1, 9),
    st.sampled_from(["equilibrium", "logit", "uniform"]),
    st.sampled_from(["stationary", "birth"]),
)
def test_money_and_goods_add_up(short, agents, shops, purchases, pricing, start):
    economy = short.with_population(
        agents={"purchases": purchases}, retailers={"count": shops, "pricing": pricing}
    )
    run = simulate(economy, agents, seed=agents, start=start)
    years = {name: column.to_numpy() for name, column in run.years.items()}
    means = years["wealth"] + years["interest"] + years["income"]
    assert years["spending"] + years["savings"] + years["estates"] == pytest.approx(means)
    assert years["wealth"][1:] == pytest.approx(years["savings"][:-1], abs=1e-9)
    assert years["spending"] == pytest.approx(years["revenue"] + years["tax"])
    assert years["units_bought"] == pytest.approx(years["units_sold"])
    assert run.retailers.profit.sum() == pytest.approx(years["profit"].sum())
    assert [run.prices.posted.sum(), run.prices.paid.sum()] == pytest.approx([1, 1])


def test_the_panel_follows_households_and_their_true_shocks(short):
    run = simulate(short, 400, seed=1, panel=True)
    panel = run.panel.sort_values(["household", "year"])
    pd.testing.assert_frame_equal(
        pd.concat(household_years(short, 400, 1), ignore_index=True), run.panel
    )
    assert run.statistics == simulate(short, 400, seed=1).statistics
    assert run.statistics != simulate(short, 400, seed=1, replication=1).statistics
    assert set(panel.groupby("household").age.diff().dropna()) == {1}
    assert (panel.retired == (panel.age >= 25 + WORK)).all()
    assert list(panel.spending) == pytest.approx(list((1 + TAX) * panel.price * panel.consumption))
    assert (panel.minutes / panel.effort).std() < 1e-9
    workers = panel[panel.retired == 0]
    profile = np.array(short.scenario.parameters.log_profile())[workers.age - 25]
    lasting = np.log(workers.income) - profile - workers.transitory_shock
    change = lasting.groupby(workers.household).diff().dropna()
    assert list(change) == pytest.approx(list(workers.permanent_shock[change.index]), abs=1e-12)


def test_a_population_has_the_noise_and_the_means_of_the_reference(solution):
    runs = [simulate(solution, 2600, replication=number, years=1) for number in range(40)]
    table = pd.DataFrame(run.statistics for run in runs)
    table["spread"] = [run.retailers.profit.std() / run.retailers.profit.mean() for run in runs]
    for name in ("aggregate_search", "mean_paid_price", "mean_search", "wealth_to_income"):
        assert abs(table[name].mean() - solution.statistics[name]) < 4 * table[name].sem(), name
    relative_error = 4 / math.sqrt(2 * len(runs))
    assert table.aggregate_search.std() == pytest.approx(0.0056, rel=relative_error)
    assert table.wealth_to_income.std() == pytest.approx(0.041, rel=relative_error)
    assert table.spread.mean() == pytest.approx(0.022, abs=0.0005 + 4 * table.spread.sem())


def test_logit_odds_follow_from_counting_sales():
    prices, rivals, q = np.array([2.0, 2.2, 2.5]), np.array([1, 2, 1]), 0.4
    profits = []
    for price in prices:
        others = np.append(np.repeat(prices, rivals), price)
        wins = np.mean((price < others) + 0.5 * (price == others))
        profits.append((price - 1) * (1 - q + q * wins))
    odds = np.exp(np.array(profits) / 0.2)
    chances = (np.arange(1000) + 0.5) / 1000
    picks = [logit_choice(rivals, (prices - 1) / 0.2, q, u, np.empty(3)) for u in chances]
    assert np.bincount(picks) / 1000 == pytest.approx(odds / odds.sum(), abs=1e-3)


@pytest.mark.parametrize(
    ("shops", "temperature", "settles"), [(50, 0.01, True), (200, 0.01, True), (50, 1.0, False)]
)
def test_learning_shops_settle_near_the_equilibrium(solution, shops, temperature, settles):
    learners = {"pricing": "logit", "count": shops, "temperature": temperature}
    prices = simulate(solution.with_population(retailers=learners), 1, years=4000 // shops).prices
    distance = np.abs(prices.posted.cumsum() - solution.prices.quoted_cdf(prices.price)).max()
    assert (distance < 0.05) == settles


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"agents": 0}, "at least 1"),
        ({"agents": 2e9, "panel": True, "years": 1000}, "memory"),
        ({"agents": 10, "engine": "simpy"}, "no simpy engine"),
        ({"agents": 10, "years": 0}, "agents.years"),
    ],
)
def test_bad_runs_are_refused(short, arguments, message):
    with pytest.raises(InputError, match=message):
        simulate(short, **arguments)
