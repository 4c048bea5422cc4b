import math
import pickle

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.integrate import quad

from equilibrium import rationing
from equilibrium.rationing import Scenario, solve
from equilibrium.rationing.economy import Economy
from stockout import InputError, NoSolutionError

BASE = Scenario()
VARIANTS = rationing.variants(BASE)


def steady(variant="rationing", **changes):
    return solve(VARIANTS[variant].replace(parameters=changes)).steady


# Reference values are from a separate, model-written solver of the same equations.
@pytest.mark.parametrize(
    ("variant", "inflation", "expected", "tolerance"),
    [
        ("rationing", 0.02, {"output": 0.8538768, "labor": 0.7343900}, 1e-6),
        ("rationing", 0.02, {"wage": 0.4605202, "reset_price": 1.0078125}, 1e-6),
        ("rationing", 0.02, {"excess_demand_share": 0.109604, "phillips_slope": 0.53152}, 1e-5),
        ("rationing", 0.02, {"rationing_probability": 0.50873}, 1e-5),
        ("no rationing", 0.02, {"output": 0.8294139, "labor": 0.7379107}, 1e-6),
        ("no rationing", 0.02, {"wage": 0.4516260, "reset_price": 1.0195803}, 1e-6),
        ("rationing", 0.08, {"output": 0.8520789, "reset_price": 1.0253669}, 2e-6),
        ("rationing", 0.08, {"excess_demand_share": 0.443452}, 2e-6),
        ("rationing", 0.08, {"new_price_rationing_probability": 0}, 0),
        ("rationing, endogenous", 0.04, {"output": 0.8523929, "reset_rate": 1.91610}, 1e-5),
        ("rationing, endogenous", 0.02, {"adjustment_labor_share": 0.006101}, 1e-5),
        ("no rationing, endogenous", 0.02, {"adjustment_labor_share": 0.048014}, 1e-5),
        ("rationing, endogenous", 0.001, {"output": 0.85550}, 1e-5),
        ("no rationing, endogenous", 0.001, {"output": 0.85643}, 1e-5),
    ],
)
def test_reference_steady_states(variant, inflation, expected, tolerance):
    state = steady(variant, inflation=inflation)
    assert {key: getattr(state, key) for key in expected} == pytest.approx(expected, abs=tolerance)


def test_reference_calibrations():
    theta = rationing.calibrate(BASE, stockout_share=0.11).parameters.demand_shape
    assert theta == pytest.approx(30.9007, abs=1e-3)
    for name, values in {
        "rationing, endogenous": (0.00453766, 0.9878351),
        "no rationing, endogenous": (0.03746147, 0.9062771),
    }.items():
        found = VARIANTS[name].parameters
        assert (found.adjustment_cost, found.labor_disutility) == pytest.approx(values, abs=1e-7)


def test_reference_exercises():
    solution = solve(BASE)
    turn = rationing.phillips_curve(solution).query("turn")
    assert 100 * turn[["price_level", "output"]].to_numpy()[0] == pytest.approx(
        [5.460, 2.456], abs=1e-3
    )
    life = rationing.sales_by_age(solution).set_index("week")
    assert (life["curve"].idxmax(), life["sales"].idxmax(), len(life)) == (45, 157, 208)
    curve = [0.881, 2.136, 2.3769, 1.320, -4.690]
    assert list(life["curve"][[10, 30, 45, 80, 150]]) == pytest.approx(curve, abs=1e-3)
    best = rationing.best_inflation
    assert 100 * best(BASE, "output") == pytest.approx(0.839, abs=0.005)
    assert 100 * best(VARIANTS["no rationing"], "output") == pytest.approx(0.029, abs=0.005)
    assert 100 * best(BASE, "welfare") == pytest.approx(7.72, abs=0.02)


class Primitives:
    """The economy by quadrature, from demand, production and the firm's choice of sales alone."""

    def __init__(self, given, state):
        self.given, self.state = given, state
        self.places, self.weights = np.polynomial.legendre.leggauss(60)

    def expected(self, price, what):
        alpha, eps, theta = self.given.fixed_share, self.given.elasticity, self.given.demand_shape
        mean, state = theta / (theta + 1), self.state
        wage = state.wage / self.given.productivity
        cap = ((1 - alpha) * price / wage) ** ((1 - alpha) / alpha)
        cap = cap if self.given.rationing else math.inf
        kink = min(mean * price * (cap / state.output) ** (1 / eps), 1)
        total = 0.0
        for low, high in ((0, kink), (kink, 1)):
            shock = low + (high - low) * (self.places + 1) / 2
            sold = np.minimum((shock / (mean * price)) ** eps * state.output, cap)
            used = sold ** (1 / (1 - alpha))
            value = {
                "aggregator": shock / mean * (sold / state.output) ** (1 - 1 / eps),
                "input": used,
                "profit": price * sold - wage * used,
            }[what]
            total += (high - low) / 2 * self.weights @ (value * theta * shock ** (theta - 1))
        return total

    def over_ages(self, what, weight, price=None):
        price = price or self.state.reset_price

        def term(age):
            return weight(age) * self.expected(price * math.exp(-self.given.inflation * age), what)

        return quad(term, 0, 60, points=(0.5, 2, 8), epsabs=1e-11, limit=200)[0]


@pytest.mark.parametrize(
    ("variant", "changes"),
    [
        ("rationing", {}),
        ("rationing", {"inflation": 0.09, "productivity": 2, "inverse_frisch": 1}),
        ("rationing, endogenous", {"inflation": -0.03}),
        ("no rationing, endogenous", {"inflation": 0.03, "demand_shape": 12}),
    ],
)
def test_the_steady_state_meets_the_primitives(variant, changes):
    scenario = VARIANTS[variant].replace(parameters=changes)
    given, state = scenario.parameters, solve(scenario).steady
    model, rate, rho = Primitives(given, state), state.reset_rate, given.discount_rate

    def density(age):
        return rate * math.exp(-rate * age)

    def value(factor):
        return model.over_ages(
            "profit", lambda age: math.exp(-(rho + rate) * age), factor * state.reset_price
        )

    assert model.over_ages("aggregator", density) == pytest.approx(1, abs=1e-8)
    assert model.over_ages("input", density) == pytest.approx(given.productivity * state.labor)
    hours = state.labor + given.adjustment_cost * rate**2 / 2
    supply_price = given.labor_disutility * hours**given.inverse_frisch
    assert supply_price == pytest.approx(state.wage / state.output)
    lower, best, higher = map(value, (1 - 1e-4, 1, 1 + 1e-4))
    assert abs(higher - lower) < 0.01 * (2 * best - lower - higher)
    profit = model.over_ages("profit", density) / state.output
    assert profit - given.fixed_share == pytest.approx(state.excess_profit_share)
    if given.endogenous:
        mean = model.over_ages("profit", lambda age: density(age) * -math.expm1(-rho * age) / rho)
        assert given.adjustment_cost * rate * state.wage == pytest.approx(best - mean, rel=1e-5)


def test_flexible_prices_without_shocks_are_efficient():
    state = steady("no rationing", inflation=0, demand_shape=1e5)
    assert (state.relative_productivity, state.markup) == pytest.approx((1, 10 / 9), abs=1e-6)


def test_the_phillips_slope_is_the_curves():
    curve = rationing.phillips_curve(solve(BASE))
    near = curve.loc[curve["output"].abs().nsmallest(7).index]
    slope = np.polyfit(near["output"], near["price_level"], 4)[-2]
    assert slope == pytest.approx(steady().phillips_slope, abs=1e-4)


def test_a_lifetime_is_smooth_where_its_formula_divides_by_zero():
    flow = Economy(BASE.parameters).profit
    singular = 0.02 * BASE.parameters.elasticity / (1 - BASE.parameters.fixed_share)
    values = [flow.lifetime(0.01, singular + shift, 0.02) for shift in (-1e-7, 0, 1e-7)]
    assert values[1] == pytest.approx((values[0] + values[2]) / 2, rel=1e-10)


@given(
    st.floats(0.2, 0.9), st.floats(2, 20), st.floats(1, 500), st.floats(-0.1, 0.05), st.booleans()
)
def test_steady_states_are_sane(alpha, eps, theta, inflation, allowed):
    state = steady(
        fixed_share=alpha,
        elasticity=eps,
        demand_shape=theta,
        inflation=inflation,
        rationing=allowed,
        reset_rate=11,
    )
    assert 0 <= state.excess_demand_share < 1
    assert 0 <= state.rationing_probability <= 1
    assert state.relative_productivity <= 1 + 1e-12
    assert state.aggregator_profit_share >= -1e-12


@given(st.floats(0.08, 0.4), st.floats(0.3, 0.8))
def test_calibration_meets_its_targets_and_repeats(share, probability):
    targets = {"stockout_share": share, "adjustment_probability": probability}
    solution = solve(BASE.replace(calibration=targets))
    found = solution.steady.excess_demand_share, solution.steady.adjustment_probability
    assert found == pytest.approx((share, probability))
    again = rationing.calibrate(solution.scenario, **targets).parameters.model_dump()
    assert again == pytest.approx(solution.scenario.parameters.model_dump())


@pytest.mark.parametrize(
    ("variant", "inflation", "words"),
    [
        ("no rationing", 0.0627, "6.26%"),
        ("rationing", 0.157, "15.66%"),
        ("rationing, endogenous", 0, "never go stale"),
        ("rationing, endogenous", 1e-300, "floating point"),
    ],
)
def test_no_steady_state_is_explained(variant, inflation, words):
    with pytest.raises(NoSolutionError, match=words):
        steady(variant, inflation=inflation)
    table = rationing.trend_inflation(VARIANTS[variant], [0.02, inflation])
    assert list(table["output"].isna()) == [False, True]
    assert words in table["reason"][1]


def test_an_unreachable_target_names_the_range():
    with pytest.raises(NoSolutionError, match="lies between"):
        rationing.calibrate(BASE, stockout_share=0.001)
    with pytest.raises(NoSolutionError, match="away from zero"):
        rationing.calibrate(BASE.replace(parameters={"inflation": 0}), adjustment_probability=0.3)


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda: Scenario(parameters={"elasticity": 1}), "parameters.elasticity"),
        (lambda: rationing.calibrate(BASE, stockout_share=11), "stockout_share"),
        (lambda: rationing.calibrate(VARIANTS["no rationing"], stockout_share=0.1), "runs out"),
        (lambda: rationing.sales_by_age(solve(BASE), 0), "weeks"),
        (lambda: rationing.best_inflation(BASE, "wage"), "objective"),
        (lambda: rationing.market_welfare(BASE, [0]), "positive"),
        (lambda: rationing.persistence(BASE, []), "decays"),
        (lambda: solve(BASE).at([-1]), "times"),
    ],
)
def test_bad_input(call, words):
    with pytest.raises(InputError, match=words):
        call()


def test_market_surplus_is_the_area_between_demand_and_marginal_cost():
    table = rationing.market_welfare(BASE, [0.95, 1.05])
    lost = quad(lambda y: y**1.25 - y**-0.1, 0.95**0.8, 0.95**-10)[0]
    assert list(table["gain"]) == pytest.approx([lost, 0])


def test_a_solution_survives_pickling():
    solution = solve(BASE)
    copy = pickle.loads(pickle.dumps(solution))
    assert rationing.sales_by_age(copy).equals(rationing.sales_by_age(solution))
