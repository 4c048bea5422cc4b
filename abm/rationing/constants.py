"""What firms take from the solver, and their random streams."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from abm.streams import stream_key
from equilibrium.rationing import Scenario, Solution
from stockout.arrays import Floats


class Constants(NamedTuple):
    """The numbers that every firm needs, in a form that kernels accept.

    `dates` and the `log_prices` (nominal) that resetting firms post are given at `clocks`, the
    readings of the reset clock. The first entry lies in the steady state before date 0.
    """

    fixed_share: float
    elasticity: float
    demand_shape: float
    regular: bool
    reset_key: int
    demand_key: int
    clocks: Floats
    dates: Floats
    log_prices: Floats


@dataclass
class Offers:
    """Every firm at one date, before the market clears; quantities are over aggregate output.

    `log_caps` are the supply caps if input cost 1; they scale with the cost that clears the market.
    """

    log_shocks: Floats
    log_demands: Floats
    log_caps: Floats


def observation_dates(scenario: Scenario) -> Floats:
    """The dates, in years, at which a simulation clears the market."""
    plan = scenario.agents
    return np.linspace(0, plan.years, max(round(plan.years * plan.observations_per_year), 1) + 1)


def make_constants(solution: Solution, seed: int, replication: int) -> Constants:
    """The constants of one replication."""
    given, steady = solution.scenario.parameters, solution.steady
    known = solution.response.table["time"].to_numpy() if solution.response else np.zeros(1)
    path = solution.at(np.append(known, known[-1] + 1))
    posted = np.log(path["reset_price"].to_numpy()) + path["log_price_level"].to_numpy()
    # The reset price jumps at date 0, so the steady state's line gets an end of its own there.
    before = np.array([-1.0, 0.0])
    return Constants(
        given.fixed_share,
        given.elasticity,
        given.demand_shape,
        solution.scenario.agents.resets == "regular",
        stream_key(seed, replication, "reset"),
        stream_key(seed, replication, "demand"),
        np.append(steady.reset_rate * before, path["reset_clock"]),
        np.append(before, path["time"]),
        np.append(np.log(steady.reset_price) + given.inflation * before, posted),
    )
