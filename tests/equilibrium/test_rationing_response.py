from functools import cache

import numpy as np
import pytest
from scipy.integrate import simpson

from equilibrium import rationing
from equilibrium.rationing import Scenario, solve
from equilibrium.rationing.scenario import Shock
from equilibrium.rationing.steady import cross_section
from equilibrium.rationing.timeline import Timeline, accumulate
from equilibrium.rationing.vintages import _Grid
from stockout import NoSolutionError, StockoutWarning

VARIANTS = rationing.variants(Scenario())
FIXED, CHOSEN, FORBIDDEN = "rationing", "rationing, endogenous", "no rationing"


@cache
def solved(variant, size, form="auto", decay=2, inflation=0.02):
    return solve(
        VARIANTS[variant].replace(
            shock={"size": size, "decay": decay},
            numerics={"form": form},
            parameters={"inflation": inflation},
        )
    )


def percent(*arguments):
    return 100 * solved(*arguments).response.table.set_index("time")


# Reference values are from a separate, model-written solver of the same equations.
@pytest.mark.parametrize(
    ("variant", "size", "column", "pick", "value", "date"),
    [
        (FORBIDDEN, 0.07, "output_deviation", "max", 35.289, 0),
        (FORBIDDEN, -0.07, "output_deviation", "min", -9.383, 0),
        (FIXED, 0.07, "excess_demand_share", "max", 21.011, 0.64),
        (FIXED, 0.07, "output_deviation", "max", 0.441, 0.38),
        (FIXED, -0.07, "output_deviation", "min", -1.925, 0.45),
        (CHOSEN, 0.07, "adjustment_probability", "max", 43.55, 0.30),
        (CHOSEN, 0.07, "output_deviation", "min", -0.185, None),
        (CHOSEN, -0.07, "output_deviation", "min", -2.055, None),
    ],
)
def test_reference_peaks(variant, size, column, pick, value, date):
    series = percent(variant, size)[column]
    assert series.agg(pick) == pytest.approx(value, abs=0.002)
    assert date is None or series.agg(f"idx{pick}") == pytest.approx(date, abs=0.01)


@pytest.mark.parametrize(
    ("variant", "size", "column", "value"),
    [
        (FIXED, 0.07, "output_deviation", 0),
        (CHOSEN, 0.07, "output_deviation", -0.143),
        (CHOSEN, 0.07, "adjustment_probability", 37.55),
        (CHOSEN, -0.07, "adjustment_probability", 36.01),
        (FORBIDDEN, 0.07, "cpi_inflation", 13.25),
        (FORBIDDEN, -0.07, "cpi_inflation", -4.48),
    ],
)
def test_reference_impacts(variant, size, column, value):
    assert percent(variant, size)[column].iloc[0] == pytest.approx(value, abs=0.005)


@pytest.mark.parametrize(
    ("variant", "size", "cpi", "furthest", "cutoff"),
    [
        (FIXED, 0.07, 4.49, 0.442, 1.0066),
        (FIXED, -0.07, -1.64, 2.007, 1.0103),
        (CHOSEN, 0.07, 4.90, 0.185, 1.0010),
        (CHOSEN, -0.07, -1.87, 2.148, 1.0116),
    ],
)
def test_reference_finite_state_paths_outside_their_range(variant, size, cpi, furthest, cutoff):
    with pytest.warns(StockoutWarning, match="not exact"):
        response = solved.__wrapped__(variant, size, "finite-state").response
    assert 100 * response.table["cpi_inflation"][0] == pytest.approx(cpi, abs=0.006)
    assert 100 * response.table["output_deviation"].abs().max() == pytest.approx(furthest, abs=1e-3)
    assert response.largest_cutoff == pytest.approx(cutoff, abs=1e-4)
    assert solved(variant, size).response.form == "vintage"


def test_reference_persistence():
    for variant, peak in ((FORBIDDEN, 70.0), (FIXED, 0.628), (CHOSEN, 0.307)):
        table = rationing.persistence(VARIANTS[variant], [8.685])
        assert 100 * table["output_deviation"].max() == pytest.approx(peak, abs=0.005)
        last = table.iloc[-1]
        assert last["log_price_level"] - 0.02 * last["time"] == pytest.approx(0.01)


@pytest.mark.parametrize("variant", [FIXED, CHOSEN])
def test_the_two_forms_agree_where_both_are_exact(variant):
    finite, vintage = solved(variant, 0.02).response, solved(variant, 0.02, "vintage").response
    assert (finite.form, vintage.form) == ("finite-state", "vintage")
    assert (finite.table - vintage.table).abs().max().max() < 1e-6


def test_the_form_switches_where_the_cutoff_passes_one():
    forms = [solved(FIXED, size).response.form for size in (-0.052, -0.05, 0.039, 0.042)]
    assert forms == ["vintage", "finite-state", "finite-state", "vintage"]


@pytest.mark.parametrize(
    ("variant", "size", "inflation"),
    [(FORBIDDEN, 0.07, 0.02), (CHOSEN, -0.07, 0.02), (FIXED, 0.03, 0.08), (FIXED, 0.03, -0.02)],
)
def test_the_reset_price_beats_its_neighbours_along_the_path(variant, size, inflation):
    solution = solved(variant, size, "auto", 2, inflation)
    given, path = solution.scenario.parameters, solution.at(0.2 + np.linspace(0, 5, 601) ** 2)
    alpha, eps, theta = given.fixed_share, given.elasticity, given.demand_shape
    output, wage = (path[name].to_numpy()[:, None] for name in ("output", "wage"))
    shocks = ((np.arange(2000) + 0.5) / 2000) ** (1 / theta) * (theta + 1) / theta
    erosion = np.exp(path["log_price_level"][0] - path["log_price_level"]).to_numpy()[:, None]
    weight = np.exp(-given.discount_rate * path["time"] - path["reset_clock"]) / path["output"]

    def value(factor):
        price = factor * path["reset_price"][0] * erosion
        sold = (shocks / price) ** eps * output
        if given.rationing:
            sold = np.minimum(sold, ((1 - alpha) * price / wage) ** ((1 - alpha) / alpha))
        profit = (price * sold - wage * sold ** (1 / (1 - alpha))).mean(axis=1)
        return simpson(weight * profit, x=path["time"])

    lower, best, higher = map(value, (1 - 2e-4, 1, 1 + 2e-4))
    assert abs(higher - lower) < 0.1 * (2 * best - lower - higher)  # within 0.001% of the best
    assert solution.converged


def test_no_shock_is_no_response():
    solution = solved(FIXED, 0, "auto", 2, 0.08)
    calm = solve(solution.scenario.replace(shock=None))
    dates = [0, 0.3, 5, 500]
    assert solution.response.form == "vintage"
    assert (solution.at(dates) - calm.at(dates)).abs().max(skipna=False).max(skipna=False) < 1e-9


def test_the_vintage_jacobian_matches_differences():
    firms = cross_section(VARIANTS[CHOSEN].parameters)
    timeline = Timeline.after(Shock(size=-0.07), firms)
    grid, random = _Grid(firms, timeline, 8, 12), np.random.default_rng(0)
    point, direction = 0.003 * random.standard_normal((2, 27))
    ahead, behind = (grid.conditions(point + step * direction, timeline) for step in (1e-4, -1e-4))
    exact = grid.conditions(point, timeline, True) @ direction
    assert exact == pytest.approx((ahead - behind) / 2e-4, rel=1e-5, abs=1e-9)


def test_linear_equations_are_solved_in_both_directions():
    dates = np.linspace(0, 2, 201)
    exact, inflow = np.sin(dates), np.cos(dates) + dates * np.sin(dates)
    assert accumulate(dates, inflow, dates, 0) == pytest.approx(exact, abs=1e-8)
    backwards = accumulate(dates[::-1], inflow[::-1], dates[::-1], exact[-1])
    assert backwards[::-1] == pytest.approx(exact, abs=1e-8)


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (("no rationing, endogenous", 0.01), "indeterminate"),
        ((FORBIDDEN, 0.2), "no reset price"),
        ((FORBIDDEN, -0.2, "auto", 20), "negative marginal cost"),
        ((FIXED, 0.01, "finite-state", 2, 0.08), "numerics.form"),
        ((FIXED, 10), "only up to a size"),
    ],
)
def test_no_response_is_explained(arguments, words):
    with pytest.raises(NoSolutionError, match=words):
        solved(*arguments)


def test_a_rough_response_is_not_called_converged():
    with pytest.warns(StockoutWarning, match="rough"):
        solution = solve(Scenario(parameters={"fixed_share": 0.01}, shock={"size": 0.03}))
    assert not solution.converged
