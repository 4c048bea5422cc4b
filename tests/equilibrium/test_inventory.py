"""Expected values are from a separate, model-written collocation solver, or derived here."""

import pickle

import numpy as np
import pytest
from hypothesis import Phase, given, settings
from hypothesis import strategies as st
from scipy import integrate, optimize, stats

from equilibrium.inventory import Scenario, solve
from stockout import InputError, NoSolutionError, StockoutWarning


@pytest.fixture(scope="module")
def solution():
    return solve(Scenario())


@pytest.fixture(scope="module")
def retailers():
    return solve(Scenario(retailers={}))


def test_steady_state(solution):
    expected = {
        "stockout_threshold": 1.48213113,
        "consumption": 0.33568392,
        "search_effort": 3.55882821,
        "match_probability": 0.86165035,
        "price": 0.96604339,
        "wholesale_price": 0.79290380,
        "resale_value": 0.77712502,
        "elasticity": 5.11354925,
        "stock": 0.61212114,
        "sales": 0.34604566,
        "inventory": 0.26341473,
        "orders": 0.34870641,
        "stockout_probability": 0.09693226,
        "inventory_to_sales": 0.76121380,
    }
    assert solution.steady_state[list(expected)].to_dict() == pytest.approx(expected, rel=1e-6)


def test_retailers_steady_state(retailers):
    names = ["tightness", "match_probability", "wholesale_price", "consumption", "inventory"]
    expected = [2.79225675, 0.82230719, 0.91208726, 0.36066850, 0.08459463]
    assert list(retailers.steady_state[names]) == pytest.approx(expected, rel=1e-6)
    assert retailers.converged


def test_retailers_earn_nothing_and_split_the_surplus_away_from_the_steady_state(retailers):
    row = retailers.decisions(0.06, 0.05).iloc[0]
    finding = row["match_probability"] / row["tightness"]
    assert 0.02 + 0.02 * finding == pytest.approx(finding * (1 - row["price"]))
    assert 1 - row["price"] == pytest.approx(0.8 * (1 - row["resale_value"]))


def test_decisions_away_from_the_steady_state(solution):
    steady = solution.steady_state["inventory"]
    rows = solution.decisions([steady, 0.95 * steady], [0.02, 0])
    expected = [[0.3416245, 0.3577822, 0.2664740], [0.3337660, 0.3517917, 0.2553261]]
    np.testing.assert_allclose(rows[["consumption", "orders", "inventory"]], expected, rtol=1e-5)


def test_global_and_linear_rules_have_the_same_slope(solution):
    steady = solution.steady_state["inventory"]
    closing = solution.decisions([steady - 1e-4, steady + 1e-4])["inventory"]
    assert np.diff(closing)[0] / 2e-4 == pytest.approx(0.6224, abs=1e-3)
    assert solution.linear.inventory[0] == pytest.approx(0.6224, abs=1e-3)


def test_price_and_stock_maximise_profit_by_quadrature(solution):
    at = solution.steady_state
    density = stats.lognorm(0.35, scale=np.exp(-(0.35**2) / 2))

    def loss(choice):
        price, stock = choice
        demand = at["demand"] * (price / at["price"]) ** -6
        served = integrate.fixed_quad(density.sf, 0, stock / demand, n=80)[0]
        sales = at["match_probability"] * demand * served
        return at["wholesale_price"] * stock - price * sales - at["resale_value"] * (stock - sales)

    options = {"xatol": 1e-8, "fatol": 1e-14}
    best = optimize.minimize(loss, [1.0, 0.5], method="Nelder-Mead", options=options)
    assert list(best.x) == pytest.approx([at["price"], at["stock"]], rel=1e-6)
    assert -best.fun == pytest.approx(0.055716, rel=1e-5)


def test_conditions_hold_off_the_grid_with_another_quadrature(solution):
    shocks, weights = np.polynomial.hermite_e.hermegauss(4)
    now = solution.decisions(0.13, -0.04).iloc[0]
    later = solution.decisions(now["inventory"], 0.95 * -0.04 + 0.007 * shocks)
    expected = np.average(later["wholesale_price"] / later["consumption"], weights=weights)
    assert now["resale_value"] / now["consumption"] == pytest.approx(0.99**2 * expected, rel=1e-7)
    hours, wage = now["orders"] / np.exp(-0.04), np.exp(-0.04) * now["wholesale_price"]
    assert 4 * hours**0.5 == pytest.approx(wage / now["consumption"], rel=1e-7)


@pytest.mark.parametrize("frozen", [False, True])
@pytest.mark.parametrize("variant", [None, {}])
def test_small_impulses_are_linear_and_frozen_search_stays_put(variant, frozen):
    solution = solve(Scenario(retailers=variant), frozen_search=frozen)
    exact, linear = (solution.impulse_response(1e-4, linear=choice) for choice in (False, True))
    names = ["gdp", "sales", "inventory", "inventory_investment"]
    np.testing.assert_allclose(exact[names] / 1e-4, linear[names] / 1e-4, atol=0.01)
    assert exact["gdp"][0] > 1e-4
    assert (exact["match_probability"] == 0).all() == frozen


@settings(max_examples=6, phases=[Phase.generate])  # shrinking would take minutes
@given(
    rho=st.floats(1.1, 1.5),
    sigma=st.floats(0.1, 0.8),
    psi=st.floats(0.2, 2),
    delta=st.floats(0, 0.05),
)
def test_goods_add_up_and_firms_earn_a_markup(rho, sigma, psi, delta):
    changes = {"love_of_variety": rho, "demand_dispersion": sigma, "inverse_frisch": psi}
    solution = solve(Scenario(parameters=changes | {"depreciation": delta}))
    path = solution.path(0.02 * np.sin(np.arange(12)))
    lost = delta * (path["stock"] - path["sales"])
    np.testing.assert_allclose(path["gdp"], path["orders"] - lost)
    assert (path["price"] > rho * path["resale_value"]).all()
    assert solution.converged


def test_three_times_the_shocks_widen_the_range(solution):
    wide = solve(Scenario(parameters={"volatility": 0.021}))
    assert wide.converged
    assert wide.policy.productivity_reach == pytest.approx(3 * solution.policy.productivity_reach)


def test_few_terms_warn_and_are_not_converged():
    with pytest.warns(StockoutWarning, match="inventory_terms"):
        assert not solve(Scenario(numerics={"inventory_terms": 3})).converged


def test_leaving_the_range_is_reported(solution):
    with pytest.warns(StockoutWarning, match="left the solved range"):
        solution.path([0.0], start=5)


def test_solution_survives_pickling(solution):
    assert pickle.loads(pickle.dumps(solution)).decisions(0.2).equals(solution.decisions(0.2))


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"parameters": {"love_of_variety": 1}}, "love_of_variety"),
        ({"parameters": {"love_of_variety": 2.5}}, "search would cost more"),
        ({"retailers": {"entry_cost": 0.9}}, "no retailer would enter"),
        ({"parameters": {"persistence": 1}}, "persistence"),
    ],
)
def test_violated_assumptions_are_named(changes, message):
    with pytest.raises(InputError, match=message):
        Scenario(**changes)


def test_bad_states_are_refused(solution):
    with pytest.raises(InputError, match="log_productivity"):
        solution.path([0, np.nan])
    with pytest.raises(InputError, match="quarters"):
        solution.impulse_response(quarters=0)


@pytest.mark.parametrize("changes", [{"labor_disutility": 1e300}, {"discount_factor": 1e-9}])
def test_degenerate_economies_have_no_solution(changes):
    with pytest.raises(NoSolutionError, match="steady state"):
        solve(Scenario(parameters=changes))


def test_slow_moving_inventories_converge():
    changes = {"demand_dispersion": 0.75, "inverse_frisch": 1, "depreciation": 0}
    solution = solve(Scenario(parameters=changes | {"love_of_variety": 1.125}))
    assert solution.converged and solution.linear.inventory[0] > 0.85
