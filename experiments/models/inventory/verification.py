"""What `verify` compares in the inventory model."""

from functools import partial

from abm.inventory import deviation_losses
from equilibrium.inventory import Solution
from experiments.models.inventory.report import compared_series
from experiments.montecarlo import Samples
from experiments.verifying.convergence import Check, Plan, Statistic

_STANDARD_ERRORS = 3.5


def plan(solution: Solution) -> Plan:
    """Each series' gap to the continuum, and a lone firm's gain from deviating."""
    steady = solution.steady_state
    names = [name for name in compared_series(solution) if name != "gdp"]
    statistics = [
        Statistic(f"{name}_gap", 0.0, solution.residual * steady[name], scale=steady[name])
        for name in names
    ]
    if solution.scenario.retailers is not None:  # all-or-nothing sales are noisier
        return Plan(statistics, (1000, 10_000, 100_000), 16)
    return Plan(statistics, (300, 3000, 30_000), 16, partial(_lone_firm, solution))


def _lone_firm(solution: Solution, agents: int, samples: Samples, seed: int) -> list[Check]:
    return [
        Check(
            f"a lone firm's {row.deviation}",
            bool(row.loss > -_STANDARD_ERRORS * row.standard_error),
            f"it {'loses' if row.loss >= 0 else 'gains'} {abs(row.loss):.2%} of its profit "
            f"(standard error {row.standard_error:.3%}).",
        )
        for row in deviation_losses(solution, seed=seed).itertuples()
    ]
