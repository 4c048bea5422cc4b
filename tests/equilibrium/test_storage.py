"""Expected values are from a separate, model-written ODE solver, or derived here."""

import math
import pickle
from functools import cache

import numpy as np
import pytest
from hypothesis import Phase, assume, given, settings
from hypothesis import strategies as st
from scipy import integrate

from equilibrium.storage import Scenario, comparative_statics, forecast, solve
from stockout import InputError, NoSolutionError


@cache
def solved(**changes):
    return solve(Scenario(parameters=changes))


@pytest.mark.parametrize(
    ("changes", "tolerance", "expected"),
    [
        ({}, 1e-6, {"max_stock": 7.80127021, "tail_exponent": 2.66856492}),
        ({}, 1e-6, {"crisis_price_slope": -0.11052632, "abundance_price_slope": -0.07494665}),
        ({}, 1e-6, {"stockout_carry": 3.51033517, "full_probability": 0, "storage_price": 0.1}),
        ({}, 1e-5, {"stockout_probability": 0.09136134, "drain_time": 3.053823}),
        ({}, 1e-5, {"mean_stock": 2.888254, "stock_deviation": 2.029322}),
        ({}, 1e-5, {"mean_price": 2.207089, "price_deviation": 1.195519}),
        ({"abundance_slope": 1}, 1e-6, {"max_stock": 9.5031806, "tail_exponent": 10.790835}),
        ({"abundance_slope": 1}, 1e-5, {"stockout_probability": 0.14622098}),
        (
            {"crisis_rate": 0.5, "recovery_rate": 2},
            1e-5,
            {"max_stock": 2.817105, "stockout_probability": 0.0327675, "tail_exponent": 0.831623},
        ),
        (
            {"injection_cost": 0.1, "release_cost": 0.2},
            1e-5,
            {"max_stock": 6.567906, "stockout_probability": 0.0983978},
        ),
        ({"capacity": 5}, 1e-5, {"storage_price": 0.459539, "fill_time": 2.624065}),
        ({"capacity": 5}, 1e-5, {"stockout_probability": 0.0999703, "full_probability": 0.0704962}),
        ({"price_peg": 1.5}, 1e-6, {"decay_rate": 0.1142857, "stockout_probability": 0.1428571}),
        ({"price_peg": 1.5}, 1e-6, {"mean_stock": 7.5, "critical_peg": 5 / 3}),
        (
            {"price_peg": 1.5, "capacity": 5},
            1e-6,
            {"stockout_probability": 0.2394401, "full_probability": 0.1352162},
        ),
    ],
)
def test_headline_values(changes, tolerance, expected):
    solution = solved(**changes)
    assert solution.summary[list(expected)].to_dict() == pytest.approx(expected, rel=tolerance)
    assert solution.converged and solution.residual < 1e-8


def test_values_by_stock():
    table = solved().table([0, 2])
    assert list(table.loc[0, ["crisis_price", "abundance_price"]]) == pytest.approx([5, 2.08966483])
    names = ["crisis_price", "abundance_price", "crisis_density", "abundance_density", "drain_time"]
    expected = [2.400684, 1.624819, 0.0780273, 0.0649204, 1.294297]
    assert list(table.loc[1, names]) == pytest.approx(expected, rel=1e-5)
    assert solved(capacity=5).table(5)["crisis_price"][0] == pytest.approx(1.559539, rel=1e-5)


@pytest.mark.parametrize(
    ("crisis", "abundance"),
    [
        (lambda p: p - 5, lambda p: 5 * (p - 1)),
        (lambda p: 1 - 25 / p**2, lambda p: 5 * math.log(p)),
        (lambda p: p - 5, lambda p: min(5 * (p - 1), 0.5 + p)),
        (lambda p: p - 5, lambda p: (p - 1) ** 3),
    ],
    ids=["linear", "curved", "kinked", "flat at its zero"],
)
def test_any_increasing_supply_agrees_with_integrating_in_the_crisis_price(crisis, abundance):
    def slopes(price, state):  # equations 8 and 9 of the paper
        depth = -crisis(price) / (1.1 * price - state[0] + 0.1)
        return [(price - 1.1 * state[0] - 0.1) / abundance(state[0]) * depth, depth]

    start = 1e-3
    other = integrate.solve_ivp(
        slopes, (1.2 + start, 5), [1 + 0.8 * start, 0], "LSODA", rtol=1e-9, atol=1e-12
    )
    solution = solve(Scenario(), crisis_supply=crisis, abundance_supply=abundance)
    solution = pickle.loads(pickle.dumps(solution))  # it keeps no reference to the functions
    top = other.y[1, -1] - start * crisis(1.2) / 0.42
    assert solution.max_stock == pytest.approx(top, rel=1e-5)
    assert solution.table(0)["abundance_price"][0] == pytest.approx(other.y[0, -1], rel=1e-6)


@pytest.mark.parametrize(
    ("supply", "message"),
    [(lambda p: 5 - p, "increasing"), (lambda p: p - 4, "must be 0 at"), (3, "a function")],
)
def test_unusable_supply_is_refused(supply, message):
    with pytest.raises(InputError, match=message):
        solve(Scenario(), crisis_supply=supply)


@pytest.mark.parametrize("changes", [{"crisis_rate": 0.5, "recovery_rate": 2}, {"capacity": 5}])
def test_clocks_and_densities_agree_with_quadrature(changes):
    solution = solved(**changes)
    table = solution.table(solution.max_stock * np.linspace(0.1, 0.9, 401))
    density = table["crisis_density"] + table["abundance_density"]
    slopes = {"drain_time": 1 / table["outflow"], "fill_time": 1 / table["inflow"]}
    for name, slope in (slopes | {"distribution": density}).items():
        change = table[name].iloc[-1] - table[name].iloc[0]
        assert integrate.simpson(slope, x=table["stock"]) == pytest.approx(change, rel=1e-5)


@given(share=st.floats(0, 1), first=st.floats(0, 30), second=st.floats(0, 30), crisis=st.booleans())
def test_moving_twice_is_moving_once(share, first, second, crisis):
    for motion in (solved().motion, solved(capacity=5).motion):
        stock = share * motion.top
        twice = motion.advance(crisis, motion.advance(crisis, stock, first), second)
        assert twice == pytest.approx(motion.advance(crisis, stock, first + second), abs=1e-6)
        assert 0 <= twice <= motion.top


def test_comparative_statics():
    table = comparative_statics(Scenario())
    expected = {
        "storage_cost": (-28.506, -11.199),
        "interest_rate": (-39.058, -10.770),
        "recovery_rate": (-5.4419, -1.0133),
        "crisis_rate": (4.3970, 3.2102),
        "crisis_price": (3.3756, 0.55997),
        "abundance_price": (-6.2262, -1.6799),
        "crisis_slope": (8.7361, 2.1279),
        "abundance_slope": (-0.18697, -0.42557),
    }
    ours = table.loc[list(expected), ["max_stock", "tail_exponent"]]
    np.testing.assert_allclose(ours, list(expected.values()), rtol=1e-3)


economies = st.fixed_dictionaries(
    {
        "interest_rate": st.floats(0.02, 0.2),
        "storage_cost": st.floats(0.02, 0.3),
        "crisis_slope": st.floats(0.5, 3),
        "abundance_slope": st.floats(1, 8),
        "crisis_price": st.floats(3, 8),
        "abundance_price": st.floats(0.5, 1.5),
        "crisis_rate": st.floats(0.3, 2),
        "recovery_rate": st.floats(0.3, 2),
    }
)


@settings(max_examples=6, phases=[Phase.generate])  # shrinking would take minutes
@given(economies)
def test_signs_of_the_propositions(changes):
    assume(solved(**changes).max_stock > 0.1)
    table = comparative_statics(Scenario(parameters=changes))
    signs = {  # of the maximum stock, and of both prices
        "storage_cost": (-1, -1),
        "interest_rate": (-1, -1),
        "recovery_rate": (-1, -1),
        "crisis_rate": (1, 1),
        "crisis_price": (1, 1),
        "abundance_price": (-1, 1),
        "crisis_slope": (1, 1),
        "abundance_slope": (-1, -1),
    }
    for key, (stock, price) in signs.items():
        ours = np.sign(table.loc[key, ["max_stock", "crisis_price", "abundance_price"]])
        assert list(ours) == [stock, price, price], key
    tail = np.sign(table["tail_exponent"])
    assert (tail[["storage_cost", "recovery_rate", "abundance_slope", "abundance_price"]] < 0).all()
    assert (tail[["crisis_slope", "crisis_price"]] > 0).all()
    slope = table["max_stock"]  # raising all prices acts like a storage cost
    shifted = changes["interest_rate"] * slope["storage_cost"] - slope["crisis_price"]
    assert slope["abundance_price"] == pytest.approx(shifted, rel=1e-4)


@settings(max_examples=10, phases=[Phase.generate])  # shrinking would take minutes
@given(economies, st.floats(0.05, 0.95), st.floats(0.01, 100))
def test_extensions_and_scaling(changes, share, factor):
    free = solved(**changes)
    assume(free.max_stock > 0.1)
    limited = solved(**changes, capacity=share * free.max_stock)
    assert limited.converged and limited.summary["scarcity_rent"] > 0
    assert limited.summary["stockout_probability"] > free.summary["stockout_probability"]
    for cost in ("injection_cost", "release_cost"):
        assert solved(**changes, **{cost: 0.05}).max_stock < free.max_stock
    slopes = {key: factor * changes[key] for key in ("crisis_slope", "abundance_slope")}
    assert solved(**changes | slopes).max_stock == pytest.approx(factor * free.max_stock)


@pytest.mark.parametrize("slope", [0.2, 0.01, 1000])
def test_very_thin_and_very_fat_tails(slope):
    assert solved(abundance_slope=slope).converged


def test_slack_capacity_changes_nothing():
    assert solved(capacity=8).summary.equals(solved().summary)


def test_no_storage_is_a_result():
    solution = solved(storage_cost=5, recovery_rate=3)
    expected = {"max_stock": 0, "stockout_probability": 0.25, "mean_price": 2, "drain_time": 0}
    assert solution.summary[list(expected)].to_dict() == pytest.approx(expected)
    assert solution.table()[["crisis_price", "abundance_price"]].to_numpy().tolist() == [[5, 1]]
    assert forecast(solution, [50]).moments["stockout_probability"][0] == pytest.approx(0.25)


def test_the_rent_of_no_capacity_is_the_limit_of_a_small_one():
    rents = [solved(capacity=size).summary["storage_price"] for size in (0, 1e-10)]
    assert rents == pytest.approx([3.9, 3.9], rel=1e-4)


@pytest.mark.parametrize("peg", [5 / 3, 2])
def test_a_high_peg_needs_a_capacity(peg):
    with pytest.raises(NoSolutionError, match=r"below 1\.66667"):
        solved(price_peg=peg)
    assert solved(price_peg=peg, capacity=5).converged


def test_forward_equation_from_an_empty_store():
    moments = forecast(solved(), [1, 5]).moments
    np.testing.assert_allclose(moments["mean_stock"], [2.1131, 2.8223], atol=2e-3)
    np.testing.assert_allclose(moments["stockout_probability"], [0.0722, 0.0957], atol=2e-3)
    np.testing.assert_allclose(moments["crisis_probability"], -np.expm1([-2, -10]) / 2, atol=1e-5)


@pytest.mark.parametrize(
    "changes",
    [{"crisis_rate": 0.5, "recovery_rate": 2}, {"capacity": 5}, {"price_peg": 1.3, "capacity": 2}],
)
def test_forward_equation_ends_at_the_stationary_law(changes):
    solution = solved(**changes)
    found = forecast(solution, [0, 200], regime="crisis", stock=1.234)
    names = found.moments.columns.intersection(solution.summary.index)
    np.testing.assert_allclose(found.moments.loc[1, names], solution.summary[names], atol=3e-4)
    assert found.moments["mean_stock"][0] == pytest.approx(1.234)
    masses = found.distribution.set_index("time")[["crisis", "abundance"]]
    assert (masses >= 0).all(axis=None) and masses.loc[200].sum(axis=None) == pytest.approx(1)


def test_forward_error_covers_the_jump_at_the_first_possible_stockout():
    times = 1.294297 * np.array([0.8, 0.9, 0.95, 0.99])  # before it, the true chance is 0
    found = forecast(solved(), times, regime="crisis", stock=2)
    assert (found.moments["stockout_probability"] <= found.errors["stockout_probability"]).all()


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"abundance_price": 5}, "below crisis_price"),
        ({"interest_rate": 0, "storage_cost": 0}, "free storage"),
        ({"price_peg": 1}, "strictly between"),
        ({"capacity": -1}, "capacity"),
        ({"crisis_rate": math.nan}, "crisis_rate"),
    ],
)
def test_violated_assumptions_are_named(changes, message):
    with pytest.raises(InputError, match=message):
        Scenario(parameters=changes)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"stock": 9}, "maximum stock"),
        ({"regime": "crises"}, "crisis"),
        ({"times": [2, 1]}, "rising"),
    ],
)
def test_bad_forecasts_are_refused(arguments, message):
    with pytest.raises(InputError, match=message):
        forecast(solved(), **arguments)
