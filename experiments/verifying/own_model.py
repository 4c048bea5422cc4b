"""`verify_model`: the test of `verify`, for any function that simulates a population."""

import warnings
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Any, Unpack

import numpy as np
from numpy.typing import ArrayLike

from abm.population import check_count, check_run
from abm.streams import stream_key
from experiments.jobs import RunOptions, run_command
from experiments.models.adapter import beside_limits
from experiments.montecarlo import Execution, Sample, Samples
from experiments.output.findings import Findings, Outcome
from experiments.simulating import MAX_REPLICATIONS
from experiments.verifying.convergence import plan_from_limits
from experiments.verifying.ladder import checked_ladder, run_plan
from stockout.code_keys import code_key
from stockout.errors import InputError, StockoutWarning


def verify_model(
    simulate: Callable[[int, int], Mapping[str, Any]],
    limit: Mapping[str, ArrayLike],
    agents: Iterable[float] = (100, 1_000, 10_000),
    *,
    rates: Mapping[str, float | None] | None = None,
    replications: int = 32,
    seed: int = 0,
    title: str = "",
    **options: Unpack[RunOptions],
) -> Outcome:
    """Test that a model of your own converges to its limit as its population grows.

    Parameters
    ----------
    simulate : callable
        `simulate(agents, seed)` runs one population and returns a dict of numbers or series. The
        seed, a whole number below 2**31, must decide every random draw.
    limit : dict
        The limit of each number or series to test. Other entries of a simulation are ignored.
    agents : sequence of int, default (100, 1_000, 10_000)
        The populations; the largest must be at least 100 times the smallest.
    rates : dict, optional
        By name, the slope of log error on log population, where it is not -0.5. None reports a
        statistic without judging it.
    replications : int, default 32
        Runs of each population.
    seed : int, default 0
        Decides the seeds that `simulate` is given.
    title : str, optional
        The report's heading; by default the function's name.
    **options
        Where the work runs and is stored, such as `out` and `workers`; see `RunOptions`.

    Returns
    -------
    Outcome
        As from `verify`: `results["passed"]` holds the answer, and `results["slopes"]` the rates.

    Examples
    --------
    >>> import numpy as np, stockout
    >>> def tosses(agents, seed):
    ...     return {"heads": np.random.default_rng(seed).binomial(agents, 0.5) / agents}
    >>> stockout.verify_model(tosses, {"heads": 0.5}, workers=1).results["passed"]
    True
    """
    if not callable(simulate):
        raise InputError(f"simulate must be a function of (agents, seed), not {simulate!r:.80}")
    check_run(1, seed, 0, bytes_per_agent=0)
    plan = replace(
        plan_from_limits(limit, {} if rates is None else rates),
        agents=checked_ladder(agents),
        replications=check_count(replications, "replications", most=MAX_REPLICATIONS),
    )
    limits = {item.name: item.limit for item in plan.statistics}

    def compute(execution: Execution) -> Findings:
        work = partial(partial, _replicate, simulate, tuple(limits))
        found, samples = run_plan(plan, work, lambda _: 0, seed, execution)
        _warn_of_odd_samples(samples)
        return found + beside_limits(limits, plan.agents[-1], samples[-1])

    inputs = {
        "simulate": code_key(simulate),
        "limit": limits,
        "rates": {item.name: item.rate for item in plan.statistics},
        "agents": plan.agents,
        "replications": plan.replications,
    }
    title = title or getattr(simulate, "__name__", "")
    return run_command("verify", "own-model", inputs, compute, title=title, seed=seed, **options)


def _replicate(
    simulate: Callable[[int, int], Any], names: Sequence[str], agents: int, seed: int, number: int
) -> Sample:
    # Older generators, such as NumPy's RandomState, refuse a larger seed.
    sample = simulate(agents, stream_key(seed, number, "own model") % 2**31)
    if not hasattr(sample, "keys"):
        raise InputError(
            f"simulate must return a dict, as in {{{names[0]!r}: ...}}, but gave {sample!r:.80}"
        )
    if all(name in sample for name in names):
        return {name: sample[name] for name in names}
    return dict(sample)  # to be refused, with the names that it does have


def _warn_of_odd_samples(samples: Sequence[Samples]) -> None:
    messages = [
        f"{share:.1%} of the values of '{name}' are missing or infinite, and were left out"
        for name in samples[0]
        if (share := np.mean([~np.isfinite(population[name]) for population in samples]))
    ]
    rows = [values for population in samples for values in population.values()]
    if all(len(values) > 1 and (values == values[0]).all() for values in rows):
        messages.append("every replication gave the same values; does simulate use its seed?")
    for message in messages:
        warnings.warn(message, StockoutWarning, stacklevel=2)
