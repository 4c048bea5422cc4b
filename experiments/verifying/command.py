"""`verify`, for any model."""

from collections.abc import Sequence
from functools import partial
from typing import Unpack

from abm.population import MAX_AGENTS, Engine, check_count, check_run
from abm.streams import stream_key
from experiments.jobs import RunOptions, run_command
from experiments.models.registry import adapter_for
from experiments.montecarlo import Batch, Execution, run_batches
from experiments.output.findings import Findings, Outcome
from experiments.scenario_files.loading import ScenarioLike, load_scenario
from experiments.simulating import MAX_REPLICATIONS, checked_memory
from experiments.solving import timed_solve
from experiments.verifying.convergence import judge
from experiments.verifying.verdict import verdict
from stockout import InputError


def verify(
    scenario: ScenarioLike,
    agents: Sequence[float] | None = None,
    *,
    replications: int | None = None,
    seed: int = 0,
    engine: Engine = "fast",
    **options: Unpack[RunOptions],
) -> Outcome:
    """Test that populations converge to the limit; `results["passed"]` holds the answer.

    `agents` is a ladder that spans at least two decades. Each model has a default ladder and a
    default number of replications.
    """
    chosen = load_scenario(scenario)
    adapter = adapter_for(chosen.model)
    check_run(1, seed, 0, engine, bytes_per_agent=0)
    asked = None if agents is None else _ladder(agents)
    if replications is not None:
        replications = check_count(replications, "replications", most=MAX_REPLICATIONS)

    def compute(execution: Execution) -> Findings:
        solution, found = timed_solve(adapter, chosen)
        plan = adapter.plan(solution)
        ladder, count = asked or list(plan.agents), replications or plan.replications
        measure = plan.measure or partial(adapter.replicate, solution)
        batches = [
            Batch(
                f"{size} agents",
                # Rungs get their own seeds, because the bootstrap takes them as independent.
                partial(measure, size, stream_key(seed, size, "rung"), engine),
                count,
                checked_memory(adapter, solution, size, engine),
                cost=size,
            )
            for size in ladder
        ]
        finished = run_batches(batches, execution)
        found.timing |= {"simulate_seconds": finished.seconds, "reused": finished.reused}
        judgements = [judge(item, ladder, finished.samples, seed) for item in plan.statistics]
        checks = plan.checks(ladder[-1], finished.samples[-1], seed) if plan.checks else []
        found += verdict(judgements, checks, count)
        found.results |= {"agents": ladder, "replications": count}
        largest = adapter.summarise(solution, ladder[-1], finished.samples[-1])
        found.summary += [*plan.notes, *largest.summary]
        rung = plan.pictured % len(ladder)
        pictured = adapter.summarise(solution, ladder[rung], finished.samples[rung])
        return Findings(tables=pictured.tables, charts=pictured.charts) + found

    inputs = {"scenario": chosen.model_dump(), "agents": asked, "engine": engine}
    return run_command(
        "verify",
        chosen.model,
        {**inputs, "replications": replications},
        compute,
        title=chosen.title,
        seed=seed,
        **options,
    )


def _ladder(agents: Sequence[float]) -> list[int]:
    sizes = [agents] if isinstance(agents, int | float) else agents
    ladder = sorted({check_count(size, "agents", most=MAX_AGENTS) for size in sizes})
    if not ladder or ladder[-1] < 100 * ladder[0]:
        raise InputError(
            "agents: the largest population must be at least 100 times the smallest, "
            "as in 1000,10000,100000"
        )
    return ladder
