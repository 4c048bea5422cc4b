"""Solve, and simulate, a scenario at every combination of some keys' values."""

from collections.abc import Callable, Iterable, Mapping
from typing import Any, Unpack

from abm.population import Engine, check_count, check_run
from experiments.jobs import RunOptions, run_command
from experiments.models.registry import adapter_for
from experiments.montecarlo import Execution
from experiments.output.findings import Findings, Outcome
from experiments.scenario_files.loading import ScenarioLike, load_scenario
from experiments.simulating import MAX_REPLICATIONS
from experiments.sweeping.grid import build_points
from experiments.sweeping.running import Populations, Sweep
from experiments.sweeping.statistic import Statistic
from experiments.sweeping.summary import summarise
from stockout import InputError


def sweep(
    scenario: ScenarioLike,
    vary: Mapping[str, Iterable[Any]],
    *,
    agents: float | None = None,
    replications: int | None = None,
    statistic: Callable[[Any], Any] | None = None,
    seed: int = 0,
    engine: Engine = "fast",
    **options: Unpack[RunOptions],
) -> Outcome:
    """Solve every combination of `vary`, as in `{"shock.start": [0, 1]}`; see `tables["points"]`.

    With `agents`, each point is also simulated `replications` times (by default once) on shared
    random draws, and compared with the first. `statistic` takes the model's `Run` and returns a
    number or a dict of numbers, in place of the model's own statistics.
    """
    base = load_scenario(scenario)
    points, populations = build_points(base, vary), None
    axes = [
        [key, list({repr(p.values[key]): p.values[key] for p in points}.values())] for key in vary
    ]
    inputs: dict[str, Any] = {"scenario": base.model_dump(), "vary": axes}
    if agents is not None:
        size = check_run(agents, seed, 0, engine, bytes_per_agent=0)
        asked = 1 if replications is None else replications
        count = check_count(asked, "replications", most=max(MAX_REPLICATIONS // len(points), 1))
        own = None if statistic is None else Statistic(statistic)
        populations = Populations(size, count, seed, engine, own)
        inputs |= {"agents": size, "engine": engine, "replications": count}
        inputs |= {"statistic": own.fingerprint} if own else {}
    elif replications is not None or statistic is not None:
        needy = "replications need" if statistic is None else "a statistic needs"
        raise InputError(f"{needy} a population to simulate; give --agents (agents= in Python)")
    else:
        check_run(1, seed, 0, engine, bytes_per_agent=0)

    def compute(execution: Execution) -> Findings:
        job = Sweep(adapter_for(base.model), points, populations, execution)
        job.run()
        return Findings(timing=job.timing) + summarise(points, job.answers, populations)

    used = seed if populations else None
    return run_command("sweep", base.model, inputs, compute, title=base.title, seed=used, **options)
