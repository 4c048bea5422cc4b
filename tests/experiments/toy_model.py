"""A model with closed forms, on which `calibrate` and `optimise` can be checked quickly."""

import math

import numpy as np
import pandas as pd
import pytest

import stockout
from experiments.models import registry
from stockout.settings import Settings, setting


class Rush(Settings):
    """Sales jump by `size` in week `start`, and fall back over `weeks`."""

    size: float = setting(0.8, "the jump", ge=0, le=10)
    start: float = setting(0.5, "its date", ge=0)
    weeks: float = setting(0.6, "its mean life", gt=0)
    waves: int = setting(1, "multiplies the fall in stock", ge=1)
    idle: float = setting(0.0, "changes nothing")


class Policy(Settings):
    """Welfare has a broad hill at x = 0.2, and a higher, narrow one at x = 0.8."""

    x: float = setting(0.0, "the first instrument")
    y: float = setting(0.0, "the second instrument, best at 0.3")
    count: int = setting(7, "best at 7")
    stalls: float = setting(9.0, "from this x on, the solver stalls on a wild value")
    fails: float = setting(9.0, "from this x on, there is no equilibrium")


class Scenario(stockout.BaseScenario):
    model: str = "toy"
    rush: Rush = Rush()
    policy: Policy = Policy()


def mean_rush(rush, begin, end):
    """The mean of sales over normal, less 1, by integration."""
    before, after = (np.maximum(week - rush.start, 0) / rush.weeks for week in (begin, end))
    return rush.size * rush.weeks * (np.exp(-before) - np.exp(-after)) / (end - begin)


class Toy(stockout.Adapter):
    scenario_type = Scenario
    behaviours = ("rules",)

    def solve(self, scenario):
        policy = scenario.policy
        if policy.x >= policy.fails:
            raise stockout.NoSolutionError("nothing clears")
        hills = max(1 - 10 * (policy.x - 0.2) ** 2, 2 - 400 * (policy.x - 0.8) ** 2)
        welfare = hills - 4 * (policy.y - 0.3) ** 2 - 0.01 * abs(policy.count - 7)
        stalled = policy.x >= policy.stalls
        return {
            "social_welfare": 100.0 if stalled else welfare,
            "loss": -welfare,
            "converged": not stalled,
            "scenario": scenario,
        }

    def limits(self, solution):
        return {"social_welfare": solution["social_welfare"]}

    def simulate(self, solution, agents, seed, *, replication, engine, rules=None):
        shock = np.random.default_rng([seed, replication]).normal()
        x = solution["scenario"].policy.x
        noise = 100 * shock + x * shock / math.sqrt(agents)
        return {"social_welfare": solution["social_welfare"] + noise + (rules(x) if rules else 0)}

    def observed_series(self, solution):
        rush, edges = solution["scenario"].rush, np.arange(10 * 28 + 1) / 28
        extra = mean_rush(rush, edges[:-1], edges[1:])
        series = {"sales": 1 + extra, "store_stock": 1 - 0.05 * rush.waves * extra}
        return pd.DataFrame({"start": edges[:-1], "end": edges[1:], **series})


@pytest.fixture
def toy(monkeypatch):
    monkeypatch.setattr(registry, "_plug_ins", {})
    stockout.register(Toy)
    return Scenario()
