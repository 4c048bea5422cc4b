"""The fixed point converges on scenarios that users would try, not only on the paper's."""

import numpy as np
import pytest

from abm.panic import simulate
from benchmarks.panic_solver import random_scenario
from equilibrium.panic import Scenario, solve
from equilibrium.panic.fixed_point import FixedPoint
from stockout import StockoutWarning, load_scenario

pytestmark = pytest.mark.filterwarnings("ignore:the store is still short")

# Ahead of the shortage, the gain from searching is flat over a wide range of stocks.
FLAT_GAIN = Scenario(
    parameters={"stockout_cost": 13030, "holding_cost": 0.63, "price": 10.6, "match_rate": 3.42,
                "search_cost": 33.7, "store_stock": 0.7},
    shock={"search_cost": 83.3, "start": 1.19, "lifting": 3.34, "end": 5.5},
    gift={"units": 0.22, "share": 0.35},
    numerics={"step": 0.05},
)  # fmt: skip
DEEP = Scenario(
    parameters={"stockout_cost": 11020, "holding_cost": 1.209, "price": 14.72, "match_rate": 3.796,
                "search_cost": 31.33, "store_stock": 0.598},
    shock={"search_cost": 78.2, "start": 1.518, "lifting": 6.595, "end": 9.455},
    tax={"rate": 0.02, "start": 0.395, "end": 1.131},
    quota={"units": 6.639, "end": 5.955},
    numerics={"step": 0.05},
)  # fmt: skip


def test_a_gap_that_rotates_is_followed_to_its_centre():
    centre, spin = np.array([0.4, 0.6]), np.array([[-0.2, 30.0], [-30.0, -0.2]])
    search = FixedPoint(lambda belief, _: (belief + spin @ (belief - centre), 0.0), 1.0)
    start = np.array([0.5, 0.5])
    assert search.damp(start, 0.0, 100, 0.1).residual > 1
    assert search.extrapolate(start, 0.0, 500)[0].belief == pytest.approx(centre, abs=1e-5)


def test_a_map_with_no_fixed_point_is_not_called_converged():
    search = FixedPoint(lambda belief, _: (np.where(belief < 0.5, 1.0, 0.1), 0.0), 1.0)
    last = search.solve(np.ones(3), holding_cost=2.0, budget=100)
    assert not last.converged and last.temperature == pytest.approx(0.006)


def test_shoppers_who_follow_a_smoothed_threshold_realise_its_surplus():
    solution = solve(FLAT_GAIN)
    assert solution.converged and 0 < solution.best_response_gain < 0.01
    runs = [simulate(solution, 100_000, replication=n).results() for n in range(12)]
    surplus = np.array([run["consumer_surplus"] for run in runs])
    # The solver's surplus moves by 0.1 when its step is halved.
    allowed = 0.2 + 4 * surplus.std(ddof=1) / np.sqrt(len(runs))
    assert surplus.mean() == pytest.approx(solution.welfare.consumer_surplus, abs=allowed)


def test_a_deep_panic_reports_its_drift_as_the_error():
    solution = solve(DEEP)
    warm, cool, cold = solution.stages["consumer_surplus"].iloc[-3:]
    assert solution.converged
    # From a separate, model-written prototype, in which only the targets mixed.
    assert (warm, cool) == pytest.approx((-1708, -1764), rel=0.01)
    assert solution.results()["surplus_drift"] == pytest.approx(abs(cold - cool))
    assert solution.welfare.realised_surplus == pytest.approx(cold, rel=0.003)


@pytest.mark.parametrize(
    "tables", [{}, {"shock": {"search_cost": 25}, "tax": {"rate": 0}, "quota": {"units": 9}}]
)
def test_with_no_shock_an_empty_shelf_starts_no_panic(tables):
    solution = solve(Scenario(parameters={"store_stock": 0}, **tables))
    results = solution.results()
    assert (results["converged"], results["min_availability"]) == (True, 1)
    assert results["consumer_surplus"] == pytest.approx(0, abs=1e-6)
    assert (solution.path["store_stock"] == 0).all()


def test_a_stall_is_reported_with_no_claim_of_accuracy(monkeypatch):
    monkeypatch.setattr(FixedPoint, "cool", lambda search, *_: search.stages[-1])
    with pytest.warns(StockoutWarning, match="did not converge.*error is unknown"):
        solution = solve(FLAT_GAIN)
    assert not solution.converged and solution.residual > 1e-4


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "key", "value"),
    [
        *(("panic-quota", "quota.units", units) for units in (2, 3, 3.5, 5)),
        *(("panic-tax", "tax.rate", rate) for rate in (0.1, 0.15, 0.2)),
    ],
)
def test_tight_quotas_and_high_taxes_converge(name, key, value):
    solution = solve(load_scenario(name, {key: value}))
    assert solution.converged and solution.best_response_gain < 0.01


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::stockout.StockoutWarning")
def test_a_census_of_random_scenarios():
    # Twice the default step costs a quarter as much; benchmarks/panic_solver.py uses the default.
    converged = 0
    for seed in range(100):
        solution = solve(random_scenario(seed, step=0.05))
        converged += solution.converged
        if solution.converged:  # the second route: the population's flows, not the value function
            welfare = solution.welfare
            assert welfare.realised_surplus == pytest.approx(
                welfare.consumer_surplus, rel=0.01, abs=0.5
            ), seed
    assert converged >= 98
