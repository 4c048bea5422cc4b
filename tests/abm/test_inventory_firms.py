import math

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from abm.inventory import deviation_losses, quarterly_panel, simulate
from abm.inventory.fast_engine import trade
from abm.inventory.rules import FirmInputs, firm_keys
from abm.streams import uniform
from equilibrium.inventory import Scenario, solve
from stockout import InputError, StockoutWarning


@pytest.fixture(scope="module")
def solution():
    return solve(Scenario())


@pytest.fixture(scope="module")
def run(solution):
    return simulate(solution, 10_000)


@given(
    firms=st.sampled_from([1, 7, 513]),
    stock=st.floats(0.1, 2),
    sigma=st.floats(0, 5),
    quarter=st.integers(0, 1000),
)
def test_the_kernel_is_the_plain_model(firms, stock, sigma, quarter):
    keys, opening = firm_keys(1, 2, "firm"), np.linspace(0, 1, firms)
    closing = opening.copy()
    totals = trade(closing, FirmInputs(stock, 0.4, 0.8, sigma, 1.2, 0.99, False), keys, quarter)
    sales, bundle, matches = np.zeros(firms), 0.0, 0
    for firm in range(firms):
        if uniform(keys[0], firm, quarter) < 0.8:
            radius = math.sqrt(-2 * math.log(uniform(keys[1], firm, quarter)))
            normal = -radius * math.cos(math.pi * uniform(~keys[1], firm, quarter))
            shifter = math.exp(sigma * normal - sigma**2 / 2)
            sales[firm] = min(stock, 0.4 * shifter)
            bundle += shifter ** (1 - 1 / 1.2) * sales[firm] ** (1 / 1.2)
            matches += 1
    np.testing.assert_allclose(closing, 0.99 * (stock - sales), atol=1e-12)
    assert totals[:3] == pytest.approx((sales.sum(), closing.sum(), bundle), rel=1e-11)
    assert totals[3:] == (matches, (sales == stock).sum(), (opening > stock).sum())


def test_gaps_have_the_size_that_theory_gives(run):
    gaps = run.series / run.limit - 1
    quarters = len(gaps)
    # One quarter's sampling noise is 0.517 / sqrt(N); feedback through inventories adds a little.
    assert 100 * gaps["sales"].std() == pytest.approx(0.53, abs=4 * 0.53 / math.sqrt(2 * quarters))
    for name in ("sales", "consumption", "match_probability", "stockout_probability"):
        assert abs(gaps[name].mean()) < 4 * gaps[name].sem(), name


def test_firms_hold_their_own_stocks(run):
    stocks = run.firms["inventory"]
    assert stocks.mean() == pytest.approx(run.series["inventory"].iloc[-1])
    assert stocks.min() == 0 and stocks.nunique() > 5000


def test_a_seed_fixes_the_run_and_its_shocks_at_any_size(solution, run):
    small = simulate(solution, 200)
    assert small.series.equals(simulate(solution, 200).series)
    assert small.limit.equals(run.limit)
    assert not simulate(solution, 200, replication=1).limit.equals(run.limit)


def test_one_firm_runs_and_says_when_it_leaves_the_range(solution):
    with pytest.warns(StockoutWarning, match="left the solved range"):
        series = simulate(solution, 1).series
    assert np.isfinite(series[["sales", "inventory", "gdp"]]).all(axis=None)


def test_a_lone_firm_loses_what_an_independent_reference_calculation_gives(solution):
    table = deviation_losses(solution)
    misses = abs(table["loss"] - [0.0091, 0.0113, 0.0038, 0.0051])
    assert (misses < 4 * table["standard_error"] + 5e-5).all()
    assert (table["loss"] > 10 * table["standard_error"]).all()


def test_panel_obeys_its_identities_under_a_trend(run):
    panel = quarterly_panel(run.series, Scenario(panel={"trend": 0.004}))
    assert list(panel) == ["date", "sales", "gdp", "inventory_investment", "inventories"]
    assert list(panel["date"]) == list(pd.period_range("1950Q1", periods=300, freq="Q").astype(str))
    np.testing.assert_allclose(panel["gdp"], panel["sales"] + panel["inventory_investment"])
    np.testing.assert_allclose(np.diff(panel["inventories"]), panel["inventory_investment"][1:])
    np.testing.assert_allclose(np.diff(np.log(panel["sales"] / run.series["sales"])), 0.004)


def test_measurement_noise_is_labelled_and_has_its_size(run):
    clean = quarterly_panel(run.series, Scenario())
    noisy = quarterly_panel(run.series, Scenario(panel={"measurement_noise": 0.002}))
    assert (noisy["measurement_noise"] == 0.002).all()
    breach = (noisy["gdp"] - noisy["sales"] - noisy["inventory_investment"]) / clean["gdp"]
    assert breach.std() == pytest.approx(0.002 * math.sqrt(3), rel=4 / math.sqrt(600))


def test_what_cannot_run_is_refused(solution):
    with pytest.raises(InputError, match="no simpy engine"):
        simulate(solution, 10, engine="simpy")
    with pytest.raises(InputError, match="agents"):
        simulate(solution, 0)
    with pytest.raises(InputError, match="bargain"):
        deviation_losses(solve(Scenario(retailers={})))
