import pickle

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import minimize_scalar

from equilibrium.shopping import PriceDistribution, Scenario, calibrate, frictionless, solve
from equilibrium.shopping.choice import choose, locate, read, spending_limits
from equilibrium.shopping.fixed_point import crossings, select
from equilibrium.shopping.income import lattice_normal
from stockout import InputError, StockoutWarning
from stockout.lorenz_curve import lorenz_curve

PUBLISHED = Scenario(parameters={"wage": 14.041, "discount_factor": 0.951})
SHORT = Scenario(parameters={"lifespan": 12, "working_years": 7}, numerics={"asset_nodes": 60})

# (value, tolerance) from a separate, model-written endogenous-grid solver.
SHOPPING = {
    "aggregate_search": (0.2709, 0.005),
    "wealth_to_income": (2.497, 0.03),
    "mean_search": (0.2645, 0.006),
    "searchers_intensity": (0.386, 0.01),
    "working_searching_share": (0.547, 0.015),
    "retired_searching_share": (0.846, 0.015),
    "searching_share": (0.685, 0.015),
    "working_searchers_intensity": (0.265, 0.01),
    "retired_searchers_intensity": (0.478, 0.01),
    "retired_time": (1.335, 0.015),
    "top_third_time": (1.197, 0.015),
    "age_trend": (0.0022, 0.0005),
    "earner_price_gap": (0.0179, 0.001),
    "retired_price_gap": (-0.0135, 0.001),
    "spending_gini": (0.289, 0.005),
    "working_spending_gini": (0.245, 0.005),
    "retired_spending_gini": (0.327, 0.005),
    "retired_spending_ratio": (0.792, 0.01),
    "wealth_gini": (0.591, 0.01),
}
FRICTIONLESS = {
    "spending_gini": (0.285, 0.005),
    "working_spending_gini": (0.248, 0.005),
    "retired_spending_gini": (0.317, 0.005),
    "retired_spending_ratio": (0.790, 0.01),
    "wealth_gini": (0.574, 0.01),
}


@pytest.fixture(scope="module")
def solution():
    return solve()


@pytest.fixture(scope="module")
def benchmark(solution):
    return frictionless(solution)


@pytest.mark.parametrize(
    ("retired", "limits", "search", "consumption", "marginal"),
    [
        (False, (3.9978, 22.961), (0.73927, 0.23713), 0.042135, 7.720),
        (True, (5.1456, 29.553), (0.79699, 0.40162), 0.042502, 7.672),
    ],
)
def test_choices_match_the_reference(retired, limits, search, consumption, marginal):
    held = solve(SHORT, aggregate_search=0.271)
    table = held.choices([1, 3, 100], retired=retired)
    assert held.spending_limits(retired=retired) == pytest.approx(limits, rel=3e-5)
    assert list(table.search) == pytest.approx([*search, 0], abs=1e-5)
    assert table.consumption[1] == pytest.approx(consumption, abs=1e-6)
    assert list(table.marginal_utility[1:]) == pytest.approx([marginal, 0], abs=1e-3)


@given(
    st.floats(0.05, 0.9), st.floats(0, 4), st.floats(1.5, 4), st.floats(0.01, 0.9), st.booleans()
)
def test_search_and_marginal_utility_match_direct_maximisation(q, phi, sigma, share, retired):
    changes = {"effort_curvature": phi, "risk_aversion": sigma, "sales_tax": 0.1}
    parameters = Scenario(parameters=changes).parameters
    prices = PriceDistribution(q, parameters.max_price)
    spending = share * spending_limits(parameters, prices, retired)[1]

    def loss(search, spent):
        bought = spent / 1.1 / (prices.captive_price - search * prices.search_benefit)
        effort = (1 + search) / (1 - search) * bought / parameters.match_efficiency
        cost = (parameters.retiree_effort_cost if retired else 1) * effort ** (1 + phi) / (1 + phi)
        return cost - bought ** (1 - sigma) / (1 - sigma)

    best = minimize_scalar(loss, bounds=(0, 1 - 1e-9), args=(spending,), options={"xatol": 1e-9})
    slope = (loss(best.x, spending * 0.9999) - loss(best.x, spending * 1.0001)) / (2e-4 * spending)
    choice = choose(parameters, prices, np.array([spending]), retired)
    assert choice.search[0] == pytest.approx(best.x, abs=1e-4)
    assert np.exp(choice.log_marginal[0]) == pytest.approx(slope, rel=1e-4)


@given(st.floats(0.01, 20))
def test_a_menu_is_read_at_the_right_place(solution, spending):
    levels = solution.economy.policy.worker.spending
    assert read(levels, *locate(spending, levels[-1], len(levels))) == pytest.approx(spending)


@given(st.floats(0, 30))
def test_lattice_shocks_have_the_variance_asked_for(deviation):
    weights = lattice_normal(deviation)
    steps = np.arange(len(weights)) - len(weights) // 2
    assert weights.min() >= 0
    assert [weights.sum(), weights @ steps**2] == pytest.approx([1, deviation**2])


@given(st.lists(st.tuples(st.floats(0.01, 100), st.integers(1, 4)), min_size=1, max_size=12))
def test_gini_is_half_the_relative_mean_difference(cells):
    values, counts = map(np.array, zip(*cells, strict=True))
    everyone = np.repeat(values, counts)
    expected = np.abs(everyone[:, None] - everyone).mean() / (2 * everyone.mean())
    assert lorenz_curve(values, counts).gini() == pytest.approx(expected, abs=1e-12)
    assert lorenz_curve(everyone).gini() == pytest.approx(expected, abs=1e-12)


def test_statistics_match_the_reference(solution, benchmark):
    for economy, expected in ((solution, SHOPPING), (benchmark, FRICTIONLESS)):
        for name, (value, tolerance) in expected.items():
            assert economy.statistics[name] == pytest.approx(value, abs=tolerance), name
    assert benchmark.scenario.parameters.discount_factor == pytest.approx(0.9276, abs=5e-4)
    assert solution.converged


def test_shares_match_the_reference(solution, benchmark):
    for economy, spending, wealth in (
        (solution, [0.084, 0.134, 0.176, 0.232, 0.374], [0.004, 0.037, 0.119, 0.250, 0.590]),
        (benchmark, [0.086, 0.135, 0.176, 0.231, 0.372], [0.005, 0.040, 0.126, 0.258, 0.571]),
    ):
        shares = economy.shares.set_index("group")
        assert list(shares.spending[:5]) == pytest.approx(spending, abs=0.004)
        assert list(shares.wealth[:5]) == pytest.approx(wealth, abs=0.01)
        assert shares.spending["top_percent"] == pytest.approx(0.036, abs=0.003)


def test_all_three_equilibria_are_listed(solution):
    found = solution.equilibria
    assert list(found.aggregate_search) == pytest.approx([0, 0.063, 0.271], abs=0.002)
    assert list(found.stable) == [True, False, True]
    assert found.slope[2] == pytest.approx(0.63, abs=0.01)
    response = solution.response.set_index("aggregate_search").implied_search
    expected = [0.046, 0.110, 0.218, 0.329, 0.348, 0.318, 0.117]
    assert list(response[[0.05, 0.1, 0.2, 0.4, 0.5, 0.7, 0.9]]) == pytest.approx(expected, abs=1e-3)


@pytest.mark.parametrize(
    ("sign", "expected"),
    [(1, [(0.165, True), (0.155, False), (0, True)]), (-1, [(0.165, False), (0.155, True)])],
)
def test_a_pair_between_two_scanned_points_is_found(sign, expected):
    class Parabola:
        scenario = SHORT

        def excess(self, q, sign=1.0, turn=sign):
            return sign * (-1 if q == 1 else turn * (0.165 - q) * (q - 0.155))

    found = [(round(q, 6), stable) for q, stable in crossings(Parabola()) if q < 0.9]
    assert found[: len(expected)] == expected
    assert select(Parabola()) == pytest.approx(0.165 if sign == 1 else 1)


@pytest.mark.slow
def test_dispersion_vanishes_where_the_reference_says():
    assert solve(Scenario(parameters={"wage": 2.595})).aggregate_search > 0.1
    with pytest.warns(StockoutWarning, match="no-search"):
        assert solve(Scenario(parameters={"wage": 2.61})).aggregate_search == 0


def test_the_published_parameters_do_not_support_the_published_search():
    held = solve(PUBLISHED, aggregate_search=0.271)
    assert held.implied_search < 0.001
    assert held.statistics["wealth_to_income"] == pytest.approx(19.0, abs=0.4)
    assert held.statistics["satiated_share"] == pytest.approx(0.36, abs=0.01)
    assert not held.converged


def test_euler_errors_are_small_and_show_a_coarse_grid(solution):
    assert solution.euler_errors["mean"] < 3e-4
    assert solution.euler_errors["max"] < 0.01
    coarse = solve(Scenario(numerics={"asset_nodes": 20}), aggregate_search=0.271)
    assert coarse.euler_errors["mean"] > 5 * solution.euler_errors["mean"]


def test_budgets_add_up_over_the_life_cycle(solution):
    ages = solution.life_cycle
    saved = 1.04 * ages.wealth + ages.income - ages.spending
    assert list(saved[:-1]) == pytest.approx(list(ages.wealth[1:]), abs=1e-7)
    assert solution.economy.opening.sum(axis=(1, 2)) == pytest.approx(1, abs=1e-9)


def test_without_risk_or_frictions_spending_is_the_annuity_of_income():
    certain = {"transitory_variance": 0, "permanent_variance": 0, "age_profile": (0, 0, 0)}
    patient = {"frictionless": True, "discount_factor": 1 / 1.04}
    plain = solve(Scenario(parameters=certain | patient))
    ages, discounts = plain.life_cycle, 1.04 ** -np.arange(65)
    annuity = ages.income @ discounts / discounts.sum()
    assert list(ages.spending) == pytest.approx([annuity] * 65, rel=1e-3)
    assert plain.spending(89, [0.5, 7.0]) == pytest.approx([0.5, 7.0])


def test_a_tax_acts_like_a_lower_wage():
    taxed = solve(SHORT.replace(parameters={"sales_tax": 0.25, "wage": 2.5}))
    poorer = solve(SHORT.replace(parameters={"wage": 2.0}))
    assert taxed.statistics == pytest.approx(poorer.statistics, rel=1e-6, abs=1e-9)


@pytest.mark.filterwarnings("error::RuntimeWarning", "ignore::stockout.StockoutWarning")
@pytest.mark.parametrize(
    "changes",
    [
        {"wage": 1e-6},
        {"wage": 1e9},
        {"effort_curvature": 20},
        {"risk_aversion": 1},
        {"risk_aversion": 0.2, "effort_curvature": 0, "match_efficiency": 1e-6},
        {"transitory_variance": 0, "permanent_variance": 0},
        {"initial_variance": 2, "replacement_rate": 0.01},
    ],
)
def test_extreme_economies_solve(changes):
    found = solve(SHORT.replace(parameters=changes))
    assert found.converged
    assert found.euler_errors["mean"] < 0.005
    assert np.isfinite(found.life_cycle.to_numpy()).all()


def test_a_solution_survives_pickling(solution):
    assert pickle.loads(pickle.dumps(solution)).spending(40, 5.0) == solution.spending(40, 5.0)


@pytest.mark.parametrize(
    ("tables", "message"),
    [
        ({"parameters": {"working_years": 65}}, "less than lifespan"),
        ({"parameters": {"age_profile": [0, 1]}}, "three numbers"),
        ({"parameters": {"age_profile": [0, 1, 0]}}, "within"),
        ({"parameters": {"max_price": 1}}, "max_price"),
        ({"calibration": {"free": ["wages"]}}, "did you mean 'wage'"),
        ({"calibration": {"free": []}}, "at least one"),
        ({"calibration": {"targets": {}}}, "empty"),
        ({"calibration": {"targets": {"wealth_ratio": 2}}}, "unknown key"),
        ({"calibration": {"scales": {"age_trend": 0}}}, "scales.age_trend"),
        ({"parameters": {"frictionless": True}, "retailers": {"pricing": "logit"}}, "pricing"),
        (
            {"parameters": {"frictionless": True}, "calibration": {"targets": {"age_trend": 0}}},
            "no shopping",
        ),
    ],
)
def test_bad_scenarios_are_refused(tables, message):
    with pytest.raises(InputError, match=message):
        Scenario(**tables)


def test_bad_arguments_are_refused(solution):
    for call in (
        lambda: solve("shopping"),
        lambda: solve(aggregate_search=2),
        lambda: solution.spending(24, 1.0),
        lambda: solution.choices([0.0]),
    ):
        with pytest.raises(InputError):
            call()


def test_calibration_recovers_known_parameters_from_a_start_without_search():
    truth = solve(SHORT)
    names = ("aggregate_search", "wealth_to_income", "retired_time")
    start = SHORT.replace(
        parameters={"wage": 14, "discount_factor": 0.96, "retiree_effort_cost": 1}
    )
    fitted = calibrate(start, {name: truth.statistics[name] for name in names})
    found = fitted.scenario.parameters
    assert [found.wage, found.discount_factor, found.retiree_effort_cost] == pytest.approx(
        [2.474, 0.9262, 0.588], rel=1e-3
    )
    assert fitted.fit.loss < 1e-4
    assert fitted.scenario.calibration is None


def test_calibration_warns_of_parameters_that_offset_each_other():
    targets = {"aggregate_search": 0.5, "mean_search": 0.4, "retired_time": 1.3}
    with pytest.warns(StockoutWarning, match="hardly pin down wage, match_efficiency"):
        calibrate(SHORT, targets, free=["wage", "match_efficiency"])


def test_the_frictionless_economy_is_calibrated_to_its_wealth():
    fitted = calibrate(Scenario(parameters={"frictionless": True}))
    assert fitted.scenario.parameters.discount_factor == pytest.approx(0.9276, abs=1e-4)


@pytest.mark.slow
def test_the_defaults_are_the_fit_that_they_claim_to_be():
    targets = {"aggregate_search": 0.271, "wealth_to_income": 2.5}
    start = Scenario(parameters={"wage": 2.3, "discount_factor": 0.93})
    found = calibrate(start, targets, free=["wage", "discount_factor"]).scenario.parameters
    assert found.wage == pytest.approx(Scenario().parameters.wage, abs=0.002)
    assert found.discount_factor == pytest.approx(Scenario().parameters.discount_factor, abs=1e-4)


@pytest.mark.slow
def test_calibration_to_the_papers_targets_matches_the_reference():
    fitted = calibrate(PUBLISHED)  # far from the answer, and nobody searches there
    found, fit = fitted.scenario.parameters, fitted.fit
    assert [found.wage, found.retiree_effort_cost] == pytest.approx([2.37, 0.62], abs=0.005)
    assert fit.loss == pytest.approx(36, abs=0.5)
    expected = [1.296, 1.096, 0.002, 1.38, 0.024, -0.015, 2.49]
    assert list(fit.moments.model) == pytest.approx(expected, abs=0.005)
    assert fit.weakly_identified == ["effort_curvature", "match_efficiency", "max_price"]
