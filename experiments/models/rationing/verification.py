"""What `verify` compares in the rationing model."""

from collections.abc import Callable
from functools import partial

from equilibrium.rationing import Solution
from experiments.models.rationing.report import limit_series
from experiments.montecarlo import Sample
from experiments.verifying.convergence import Plan, Statistic


def _heavy_tail(name: str, solution: Solution) -> str:
    """Why a series that averages a power of old prices has no rate to judge, if it has none.

    Its k-th moment is finite only if prices are reset faster than k times that power's growth.
    """
    given = solution.scenario.parameters
    power = {
        "excess_demand_share": given.elasticity - 1,
        "price_level": given.elasticity - 1,
        "input_demand": given.elasticity / (1 - given.fixed_share),
    }.get(name)
    if power is None or given.inflation < (bound := solution.steady.reset_rate / power) / 3:
        return ""
    if given.inflation >= bound / 2:
        return (
            f"its variance is infinite above {bound / 2:.2%} inflation, because a few very old "
            "prices dominate the sample; it converges, but more slowly than at slope -0.5"
        )
    return (
        f"it has no third moment above {bound / 3:.2%} inflation: its spread rests on prices too "
        "old and rare to be sampled, so its slope cannot be estimated"
    )


def plan(solution: Solution, replicate: Callable[..., Sample]) -> Plan:
    """Judge every series whose tail allows it, along its whole path."""
    limit, errors = (
        limit_series(solution),
        solution.response.grid_error if solution.response else {},
    )
    notes = {name: _heavy_tail(name, solution) for name in limit.columns[1:]}
    statistics = [
        Statistic(name, limit[name], errors.get(name, 0.0), rate=None if note else -0.5, note=note)
        for name, note in notes.items()
    ]
    return Plan(statistics, (300, 3_000, 30_000), 100, measure=partial(_paths, replicate))


def _paths(replicate: Callable[..., Sample], *arguments: object) -> Sample:
    """Whole paths under the names of the series, in place of their means."""
    sample = replicate(*arguments)
    return {**sample} | {name.removesuffix("_path"): value for name, value in sample.items()}
