"""Every town key means the same in the limit and in the simulators."""

import numpy as np
import pandas as pd
import pytest

from abm.town import simulate
from equilibrium.town import Scenario, Solution, units
from equilibrium.town.limit import Limit

TOWNS = {
    "fuel": {
        "parameters": {"match_rate": 2.9, "store_stock": 0.67},
        "shoppers": {"habitual": 1, "alarmed": 0, "storage": "target"},
        "calibration": {"refill_weeks": 1.37, "reserve_weeks": 0.8},
        "store": {"waves": 12, "delivery_interval": 3 / 7},
        "retailers": {"lead_time": 2 / 7},
        "scare": {"share": 1, "start": 0.55, "spread": 0.02, "units": 1.08, "weeks": 5.9},
    },
    "scare of every kind": {
        "scare": {"share": 0.6, "start": 0.73, "spread": 0.4, "units": 1.7, "weeks": 1.2},
        "shoppers": {"alarmed": 0.4},
    },
    "small storage and a gift": {
        "shoppers": {"storage": 5.03},
        "gift": {"units": 1, "share": 0.3},
        "scare": {"spread": 0},
    },
    "waves and a cost shock": {
        "store": {"waves": 5, "delivery_interval": 0.7},
        "shoppers": {"alarmed": 0.5, "compare": 0.5},
        "cost_shock": {"factor": 1.6, "start": 0.33, "end": 3.1},
        "retailers": {"lead_time": 0.9},
    },
    "waves of a steady supply": {
        "store": {"waves": 3, "delivery_interval": 0.7, "rule": "partial"},
        "retailers": {"ordering": "steady"},
        "scare": {},
    },
    "quotas": {
        "retailers": {"quota": 2.5, "quota_share": 0.34},
        "quota": {"units": 4.5, "end": 1.33},
        "store": {"delivery_interval": 0.61},
        "scare": {"share": 0.9},
    },
    "dispersed prices and a tax": {
        "retailers": {"pricing": "dispersed", "count": 5},
        "shoppers": {"compare": 0.8},
        "tax": {"rate": 0.02, "start": 0.51, "end": 2.03},
        "prices": {"weeks": [0, 2, 5], "factors": [1, 1.05, 1]},
        "parameters": {"exit_rate": 0.05},
        "scare": {},
    },
    "expecting this town": {
        "shock": {"search_cost": 60, "lifting": 3, "end": 5},
        "shoppers": {"expectations": "town"},
    },
}
SERIES = ["store_stock", "sales", "searching", "household_stock"]


def assert_agree(name, agents, replications, firms, engine, series):
    scenario = Scenario(numerics={"step": 0.05, "horizon": 7}, firms={"count": firms})
    scenario = scenario.replace(**TOWNS[name])
    solution = Solution(scenario, units.mean_price(scenario))
    limit = solution.limit
    finer = Limit(limit.town, solution.policy, limit.step / 2, 2 * len(solution.path))
    seed = list(TOWNS).index(name)
    runs = [
        simulate(solution, agents, seed, replication=number, engine=engine)
        for number in range(replications)
    ]
    found = pd.DataFrame([run.welfare() for run in runs])
    found[["visits", "served"]] /= agents
    for key in ("consumer_surplus", "served", "tax_revenue"):
        expected, grid_error = finer.welfare()[key], finer.welfare()[key] - limit.welfare()[key]
        assert abs(found[key].mean() - expected) <= 4 * found[key].sem() + abs(grid_error), key
    paths = pd.concat([run.series for run in runs]).groupby(level=0)
    coarse, fine = limit.columns(limit.bin_steps), finer.columns(2 * limit.bin_steps)
    for key in series:
        gaps = np.abs(paths[key].mean() - fine[key]) - np.abs(fine[key] - coarse[key])
        noise = np.sqrt((paths[key].sem() ** 2).mean())
        assert np.sqrt((gaps.clip(lower=0) ** 2).mean()) < 2.5 * noise, key


@pytest.mark.filterwarnings("ignore:in the town's panic model")
@pytest.mark.parametrize("name", TOWNS)
def test_the_compiled_engine_agrees_with_the_limit(name):
    assert_agree(name, 50_000, 12, 300, "fast", SERIES)


@pytest.mark.slow
def test_the_simpy_engine_agrees_with_the_limit():
    assert_agree("fuel", 800, 8, 8, "simpy", ["sales", "searching", "household_stock"])
