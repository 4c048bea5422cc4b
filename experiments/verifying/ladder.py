"""Run a plan's replications at each population, and judge them."""

from collections.abc import Callable, Iterable, Mapping
from functools import partial
from typing import Any

import numpy as np

from abm.population import MAX_AGENTS, check_count
from abm.streams import stream_key
from experiments.montecarlo import Batch, Execution, Sample, Samples, run_batches
from experiments.output.findings import Findings
from experiments.verifying.convergence import Plan, judge
from experiments.verifying.verdict import verdict
from stockout.errors import InputError


def checked_ladder(agents: Iterable[float]) -> list[int]:
    """Populations in rising order, which must span two decades."""
    sizes: Any = [agents] if np.isscalar(agents) else agents
    ladder = sorted({check_count(size, "agents", most=MAX_AGENTS) for size in sizes})
    if not ladder or ladder[-1] < 100 * ladder[0]:
        raise InputError(
            "agents: the largest population must be at least 100 times the smallest, "
            "as in 1000,10000,100000"
        )
    return ladder


def run_plan(
    plan: Plan,
    work: Callable[[int, int], Callable[[int], Sample]],
    memory: Callable[[int], float],
    seed: int,
    execution: Execution,
) -> tuple[Findings, list[Samples]]:
    """The verdict, and each population's samples. `work(agents, seed)` runs a replication."""
    ladder, count = list(plan.agents), plan.replications
    sizes = {item.name: np.size(item.limit) for item in plan.statistics}
    batches = [
        Batch(
            f"{size} agents",
            # Populations get their own seeds, because the bootstrap takes them as independent.
            partial(_comparable, work(size, stream_key(seed, size, "rung")), sizes),
            count,
            memory(size),
            cost=size,
        )
        for size in ladder
    ]
    finished = run_batches(batches, execution)
    for name in sizes:
        if len({samples[name][0].size for samples in finished.samples}) > 1:
            raise InputError(f"'{name}' must have the same length in every population")
    judgements = [judge(item, ladder, finished.samples, seed) for item in plan.statistics]
    checks = plan.checks(ladder[-1], finished.samples[-1], seed) if plan.checks else []
    found = verdict(judgements, checks, count, plan.doubt)
    found.results |= {"agents": ladder, "replications": count}
    found.timing |= {"simulate_seconds": finished.seconds, "reused": finished.reused}
    found.summary += plan.notes
    return found, finished.samples


def _comparable(work: Callable[[int], Sample], sizes: Mapping[str, int], number: int) -> Sample:
    """One replication, refused at once if it cannot be set beside the limits."""
    sample = work(number)
    for name, size in sizes.items():
        if name not in sample:
            raise InputError(
                f"'{name}' has a limit, but the simulation gave only {', '.join(map(str, sample))}"
            )
        if size not in (1, np.size(sample[name])):
            raise InputError(
                f"the limit of '{name}' has {size} values, "
                f"but the simulation gave {np.size(sample[name])}"
            )
    return sample
