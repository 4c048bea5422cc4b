"""Reference values come from a separate, model-written program: this scheme at finer steps."""

import functools
import math
import warnings

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.integrate import quad
from scipy.optimize import minimize

from equilibrium.panic import Parameters, Scenario, solve, stationary
from equilibrium.panic.instruments import step_terms
from experiments import load_scenario
from stockout import InputError, NoSolutionError, StockoutWarning

# name: published CS, converged CS, tolerance (None for 1.5%), min R, peak stockless in percent
REFERENCE = {
    "panic": (-130.8, -131.6, None, 0.162, 0.72),
    "panic-large": (-385.7, -386.4, None, 0.112, 2.05),
    "panic-small": (-9.0, -9.01, 0.15, 0.635, 0.009),
    "panic-immediate": (-8.2, -8.20, 0.05, 0.995, 0.016),
    "panic-early-notice": (-11.3, -11.4, 0.3, 0.545, None),
    "panic-low-inflation": (-263.1, -262.4, None, 0.130, 1.43),
    "panic-high-inflation": (-744.7, -744.4, None, 0.092, 3.63),
    "panic-tax": (-10.6, -10.6, 0.15, 0.711, 0.009),
    "panic-tax-delayed": (-68.2, -68.2, None, 0.195, 0.34),
    "panic-gift-all": (-9.5, -9.47, 0.15, 0.629, 0.010),
    "panic-gift-half": (-9.3, -9.27, 0.15, 0.634, 0.010),
    "panic-quota": (-9.4, -9.32, 0.15, 0.728, 0.005),
    "panic-tax-small": (None, -63.9, None, 0.210, 0.31),
    "panic-tax-late": (None, -84.3, None, 0.182, 0.43),
    "panic-gift-quarter": (None, -32.4, None, 0.269, 0.12),
}


@functools.cache
def solved(name, **overrides):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", StockoutWarning)
        return solve(load_scenario(name, {k.replace("__", "."): v for k, v in overrides.items()}))


def test_normal_times_match_the_reference():
    normal = stationary(Parameters())
    assert (normal.threshold, normal.target) == pytest.approx((2.228143, 5.987480), abs=1e-5)
    assert normal.searching_share == pytest.approx(0.070633, abs=1e-6)
    assert normal.stockless_share == pytest.approx(2.898e-5, rel=1e-3)


def test_the_closed_form_maximises_the_value_of_a_shopping_cycle():
    parameters = Parameters(discount_rate=0.02, stockout_cost=500.0)
    rate, alpha, price = parameters.effective_rate, parameters.match_rate, parameters.price

    def value_at_target(rule):
        low, high = rule
        idle = quad(lambda t: -math.exp(-rate * t) * (high - t), 0, high - low)[0]

        def searching(t):
            stock = max(low - t, 0)
            flow = (-stock if stock else -500) - parameters.search_cost
            return math.exp(-(rate + alpha) * t) * (flow - alpha * price * (high - stock))

        delay = math.exp(-rate * (high - low))
        cycle = idle + delay * quad(searching, 0, 30, points=[low])[0]
        return cycle / (1 - delay * alpha / (alpha + rate))

    best = minimize(
        lambda rule: price * rule[1] - value_at_target(rule),
        [1.0, 5.0],
        method="Nelder-Mead",
        options={"xatol": 1e-6, "fatol": 1e-12},
    )
    normal = stationary(parameters)
    assert best.x == pytest.approx([normal.threshold, normal.target], abs=1e-4)
    assert value_at_target(best.x) == pytest.approx(normal.value(normal.target), abs=1e-3)


@given(st.floats(200, 1e6), st.floats(0.1, 5), st.floats(1, 20), st.floats(1, 100))
def test_values_match_at_the_threshold_and_slope_is_the_price_at_the_target(a, b, alpha, c):
    parameters = Parameters(stockout_cost=a, holding_cost=b, match_rate=alpha, search_cost=c)
    normal = stationary(parameters)
    below, above = normal.value([0.0, normal.target + 1e-4]), normal.value(normal.target - 1e-4)
    assert (below[1] - above) / 2e-4 == pytest.approx(10, abs=1e-4)
    # A household with nothing pays a and c until it buys its target.
    buying = normal.value(normal.target) - 10 * normal.target
    expected = (alpha * buying - a - c) / (alpha + parameters.effective_rate)
    assert below[0] == pytest.approx(expected, rel=1e-8)
    assert normal.distribution(normal.target) == pytest.approx(1)


@pytest.mark.parametrize("name", REFERENCE)
def test_the_papers_scenarios(name):
    published, converged, tolerance, least, peak = REFERENCE[name]
    solution = solved(name)
    surplus, path = solution.welfare.consumer_surplus, solution.path
    for target in filter(None, (published, converged)):
        assert surplus == pytest.approx(target, abs=tolerance or 0.015 * abs(target))
    assert path["availability"].min() == pytest.approx(least, abs=0.015)
    if peak:
        found = path.loc[path["week"] < 10, "stockless"].max()
        assert found == pytest.approx(peak / 100, abs=0.05 * peak / 100 + 3e-5)
    assert solution.converged and solution.residual < 1e-4
    assert solution.best_response_gain < 0.01
    # The second route: the population's flows instead of the value function.
    allowed = max(0.003 * abs(surplus), 0.05, solution.surplus_drift)
    assert solution.welfare.realised_surplus == pytest.approx(surplus, abs=allowed)


def test_welfare_components():
    for name, loss in (("panic", -9.68), ("panic-large", -11.61), ("panic-small", -7.74)):
        assert solved(name).welfare.direct_loss == pytest.approx(loss, abs=0.05)
    assert solved("panic-tax").welfare.tax_revenue == pytest.approx(1.0, abs=0.01)
    assert solved("panic-tax-delayed").welfare.tax_revenue == pytest.approx(0.5, abs=0.01)
    gift = solved("panic-gift-half").welfare
    assert gift.social_welfare == pytest.approx(gift.consumer_surplus - 5)


def test_the_benchmark_at_week_0():
    path = solved("panic").path
    assert (path["threshold"][0], path["target"][0]) == pytest.approx((4.52, 8.33), abs=0.03)
    short = path.loc[path["availability"] < 1, "week"]
    assert (short.min(), short.max()) == pytest.approx((0.12, 4.17), abs=0.03)


def test_without_a_shock_nothing_moves():
    solution = solve(Scenario())
    assert solution.welfare.consumer_surplus == 0
    assert solution.path["availability"].min() == 1
    assert np.allclose(solution.path["threshold"], solution.stationary.threshold, atol=0.015)
    assert np.allclose(solution.path["store_stock"], 1, atol=0.005)


def test_goods_are_conserved_under_every_instrument_at_once():
    solution = solved(
        "panic-low-inflation",
        parameters__exit_rate=0.0,
        tax__start=0.31, tax__end=1.27, gift__units=0.33, quota__units=4.71, quota__end=3.33,
        numerics__step=0.05,
    )  # fmt: skip
    path = solution.path
    goods = (path["store_stock"] + path["household_stock"]).to_numpy()
    unused = np.cumsum(solution.stationary.supply - 1 + path["stockless"].to_numpy()) * 0.05
    assert np.ptp(goods - unused) < 1e-3


def test_a_date_between_grid_points_is_not_moved():
    low, middle, high = (
        solved("panic", shock__lifting=week).welfare.consumer_surplus for week in (5, 5.01, 5.025)
    )
    assert (middle - low) / (high - low) == pytest.approx(0.4, abs=0.1)


@given(st.lists(st.floats(0, 9), min_size=3, max_size=3), st.floats(0.01, 0.5))
def test_step_averages_integrate_exactly(dates, step):
    start, lifting, end = sorted(dates)
    scenario = Scenario(
        shock={"start": start, "lifting": lifting, "end": end},
        tax={"start": start, "end": end},
        quota={"end": lifting},
    )
    terms = step_terms(scenario, step * np.arange(math.ceil(10 / step)))
    extra = 25 * (lifting - start + (end - lifting) / 2)
    assert step * np.sum(terms.search_cost - 25) == pytest.approx(extra, abs=1e-8)
    assert step * terms.tax.sum() == pytest.approx(0.5 * (end - start), abs=1e-8)
    assert step * terms.quota_share.sum() == pytest.approx(lifting, abs=1e-8)


def test_the_normal_rule_is_a_poor_response_to_a_panic():
    panic, calm = solved("panic"), solve(Scenario())
    best, gain = panic.best_response(panic.path["availability"], calm.policy)
    assert gain > 10
    assert np.allclose(best.threshold, panic.policy.threshold, atol=0.01)


def test_the_grid_grows_with_hoarding():
    solution = solved("panic-immediate", shock__search_cost=400.0, shock__lifting=14, shock__end=15,
                      parameters__store_stock=20.0, numerics__step=0.1)  # fmt: skip
    assert solution.path["target"].max() > 14


def test_hoarding_beyond_the_largest_grid_has_no_solution(monkeypatch):
    monkeypatch.setattr("equilibrium.panic.solver._MAX_CELLS", 200)
    prices = {"weeks": [0, 1, 30], "factors": [1, 5, 5]}
    with pytest.raises(NoSolutionError, match="want to hoard"):
        solve(Scenario(parameters={"store_stock": 100}, prices=prices, numerics={"step": 0.1}))


@pytest.mark.parametrize(
    ("values", "message"),
    [
        ({"parameters": {"stockout_cost": 10.5}}, "Assumption 2"),
        ({"parameters": {"match_rate": 0.05}}, "Assumption 3"),
        ({"parameters": {"exit_rate": -1}}, "parameters.exit_rate: must be greater"),
        ({"parameters": {"price": math.nan}}, "parameters.price: must be a finite"),
        ({"parameters": {"pric": 1}}, "did you mean 'price'"),
        ({"shock": {"start": 6}}, "out of order: lifting"),
        ({"prices": {"weeks": [2, 1], "factors": [1, 1]}}, "out of order"),
        ({"gift": {"units": 3}}, "more than the store's stock"),
        ({"shock": {}, "numerics": {"horizon": 6}}, "past numerics.horizon"),
        ({"numerics": {"step": 1e-6}}, "GB of memory"),
        ({"numerics": {"step": 1e-300}}, "numerics.step"),
    ],
)
def test_bad_input(values, message):
    with pytest.raises(InputError, match=message):
        solve(Scenario(**values))
