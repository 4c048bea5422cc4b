"""What `verify` compares in the panic model."""

import warnings
from dataclasses import replace

import numpy as np

from abm.panic.ledger import steps_per_bin
from abm.panic.run import bin_means
from equilibrium.panic import Solution, solve
from experiments.verifying.convergence import Plan, Statistic
from stockout import StockoutWarning
from stockout.arrays import Floats

SERIES = ("availability", "searching", "hoarders", "stockless", "store_stock")
_LADDER = (1_000, 4_000, 16_000, 64_000, 256_000, 1_024_000)
_DEEP_SHORTAGE = 0.5
_NO_GRID_ERROR = (
    "the solver did not converge at half the step, so the limit's own error is unknown; "
    "try another numerics.step"
)
_MILD_SHORTAGE = (
    f"it never falls below {_DEEP_SHORTAGE} in a bin, and near its bound of 1 a small population "
    "has no fixed rate; the store's stock tests the same flows"
)


def plan(solution: Solution) -> Plan:
    """Compare three series and the surplus; a solve at half the step gives the grid error."""
    step, limits = solution.policy.step, binned_limits(solution)
    bin_steps = steps_per_bin(step, len(solution.path))
    numerics = {"step": step / 2, "horizon": solution.edges[-1]}
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", StockoutWarning)  # they would repeat the first solve's
        refined = solve(solution.scenario.replace(numerics=numerics))
    finer = binned_limits(refined, 2 * bin_steps)

    def statistic(name: str, weights: Floats | float = 1.0) -> Statistic:
        # The scheme is at least first order: half the step removes half its error or more.
        return Statistic(name, limits[name], 2 * abs(limits[name] - finer[name]), weights)

    # Availability cannot pass 1, so it has a rate only where a shortage is deep beside noise.
    deep = limits["availability"] < _DEEP_SHORTAGE
    availability = replace(statistic("availability"), rate=None, note=_MILD_SHORTAGE)
    if deep.any():
        availability = statistic("availability", limits["searching"] * deep)
    others = map(statistic, ("store_stock", "stockless", "consumer_surplus"))
    doubt = "" if refined.converged else _NO_GRID_ERROR
    return Plan([availability, *others], _LADDER, replications=48, pictured=1, doubt=doubt)


def binned_limits(solution: Solution, bin_steps: int | None = None) -> dict[str, Floats]:
    """What a population's binned series and realised welfare tend to."""
    path = solution.path
    bin_steps = bin_steps or steps_per_bin(solution.policy.step, len(path))
    limits = {name: bin_means(path[name].to_numpy(), bin_steps) for name in ("week", *SERIES)}
    served = bin_means((path["availability"] * path["searching"]).to_numpy(), bin_steps)
    visited = limits["searching"] > 0
    limits["availability"] = np.divide(
        served, limits["searching"], where=visited, out=served * 0 + 1
    )
    return limits | {"consumer_surplus": np.array(solution.welfare.realised_surplus)}
