"""`solve`, `simulate` and `verify`, for any model."""

import time
from collections.abc import Sequence
from functools import partial
from pathlib import Path
from typing import Any, Unpack

import pandas as pd

from abm.population import MAX_AGENTS, Engine, check_count, check_run
from abm.streams import stream_key
from experiments.convergence import judge
from experiments.findings import Findings, Outcome
from experiments.jobs import RunOptions, carry_out
from experiments.models import adapter_for
from experiments.models.adapter import Adapter
from experiments.montecarlo import Batch, Execution, Samples, run_batches
from experiments.scenario_files import ScenarioLike, load_scenario
from experiments.tables import check_panel_path, write_panel
from experiments.verdict import verdict
from stockout import InputError
from stockout.settings import BaseScenario

MAX_REPLICATIONS = 10_000_000


def solve(scenario: ScenarioLike, **options: Unpack[RunOptions]) -> Outcome:
    """Solve a scenario (a built-in name, a TOML file or a `Scenario`) in the mean-field limit."""
    chosen = load_scenario(scenario)
    adapter = adapter_for(chosen.model)

    def compute(_: Execution) -> Findings:
        solution, timing = _solve(adapter, chosen)
        return timing + Findings(results=adapter.results(solution)) + adapter.describe(solution)

    inputs = {"scenario": chosen.model_dump()}
    return carry_out("solve", chosen.model, inputs, compute, title=chosen.title, **options)


def simulate(
    scenario: ScenarioLike,
    agents: float | None = None,
    *,
    replications: int = 1,
    seed: int = 0,
    engine: Engine = "fast",
    panel: str | Path | None = None,
    **options: Unpack[RunOptions],
) -> Outcome:
    """Run finite populations beside the limit. Results are means over the replications.

    `agents` is 10,000 by default, and 20,000 in the town. `panel` names a .parquet, .csv or .csv.gz
    file for the micro data of the first replication.
    """
    chosen = load_scenario(scenario)
    adapter = adapter_for(chosen.model)
    agents = adapter.default_agents if agents is None else agents
    size = check_run(agents, seed, 0, engine, bytes_per_agent=0)
    count = check_count(replications, "replications", most=MAX_REPLICATIONS)
    if panel is not None:
        check_panel_path(Path(panel))

    def compute(execution: Execution) -> Findings:
        solution, found = _solve(adapter, chosen)
        work = partial(adapter.replicate, solution, size, seed, engine)
        batch = Batch("simulate", work, count, _memory(adapter, solution, size, engine))
        harvest = run_batches([batch], execution)
        found.timing |= {"simulate_seconds": harvest.seconds, "reused": harvest.reused}
        found.results |= {"agents": size, "replications": count}
        found += _means(harvest.samples[0]) + adapter.summarise(solution, size, harvest.samples[0])
        if panel is not None:
            rows = write_panel(adapter.panel(solution, size, seed, engine), Path(panel))
            found.summary.append(f"The panel has {rows:,} rows: {panel}")
        return found

    inputs = {"scenario": chosen.model_dump(), "agents": size, "engine": engine}
    inputs["replications"] = count
    return carry_out(
        "simulate", chosen.model, inputs, compute, title=chosen.title, seed=seed, **options
    )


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
        solution, found = _solve(adapter, chosen)
        plan = adapter.plan(solution)
        ladder, count = asked or list(plan.agents), replications or plan.replications
        measure = plan.measure or partial(adapter.replicate, solution)
        batches = [
            Batch(
                f"{size} agents",
                # Rungs get their own seeds, because the bootstrap takes them as independent.
                partial(measure, size, stream_key(seed, size, "rung"), engine),
                count,
                _memory(adapter, solution, size, engine),
                cost=size,
            )
            for size in ladder
        ]
        harvest = run_batches(batches, execution)
        found.timing |= {"simulate_seconds": harvest.seconds, "reused": harvest.reused}
        judgements = [judge(item, ladder, harvest.samples, seed) for item in plan.statistics]
        checks = plan.checks(ladder[-1], harvest.samples[-1], seed) if plan.checks else []
        found += verdict(judgements, checks, count)
        found.results |= {"agents": ladder, "replications": count}
        largest = adapter.summarise(solution, ladder[-1], harvest.samples[-1])
        found.summary += [*plan.notes, *largest.summary]
        rung = plan.pictured % len(ladder)
        pictured = adapter.summarise(solution, ladder[rung], harvest.samples[rung])
        return Findings(tables=pictured.tables, charts=pictured.charts) + found

    inputs = {"scenario": chosen.model_dump(), "agents": asked, "engine": engine}
    return carry_out(
        "verify",
        chosen.model,
        {**inputs, "replications": replications},
        compute,
        title=chosen.title,
        seed=seed,
        **options,
    )


def _solve(adapter: Adapter[Any, Any], scenario: BaseScenario) -> tuple[Any, Findings]:
    started = time.perf_counter()
    solution = adapter.solve(scenario)
    return solution, Findings(timing={"solve_seconds": time.perf_counter() - started})


def _memory(adapter: Adapter[Any, Any], solution: Any, agents: int, engine: Engine) -> float:
    needed = adapter.memory(solution, agents, engine)
    check_run(agents, 0, 0, engine, bytes_per_agent=needed / agents)
    return needed


def _ladder(agents: Sequence[float]) -> list[int]:
    sizes = [agents] if isinstance(agents, int | float) else agents
    ladder = sorted({check_count(size, "agents", most=MAX_AGENTS) for size in sizes})
    if not ladder or ladder[-1] < 100 * ladder[0]:
        raise InputError(
            "agents: the largest population must be at least 100 times the smallest, "
            "as in 1000,10000,100000"
        )
    return ladder


def _means(samples: Samples) -> Findings:
    """Each scalar's mean and standard error. Whole numbers from one replication stay whole."""
    table = pd.DataFrame({name: item for name, item in samples.items() if item.ndim == 1})
    results: dict[str, Any] = {
        name: int(mean) if len(table) == 1 and mean.is_integer() else mean
        for name, mean in table.mean().items()
    }
    results["standard_errors"] = table.sem().to_dict()
    return Findings(
        results=results, tables={"replications": table.reset_index(names="replication")}
    )
