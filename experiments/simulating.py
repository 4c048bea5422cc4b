"""`simulate`, for any model."""

import copy
from contextlib import nullcontext
from functools import partial
from pathlib import Path
from typing import Any, Unpack, cast

import pandas as pd

from abm.population import Engine, check_count, check_run
from experiments.behaviour import AgentOptions, choose_agents
from experiments.jobs import RunOptions, run_command
from experiments.models.adapter import Adapter
from experiments.montecarlo import Batch, Execution, Samples, run_batches
from experiments.output.findings import Findings, Outcome
from experiments.output.tables import check_panel_path, write_panel
from experiments.scenario_files.loading import ScenarioLike, load_scenario
from experiments.solving import timed_solve
from stockout.memory import available_cores

MAX_REPLICATIONS = 10_000_000
OWN_AGENTS = "These agents follow your own rules; the limit is that of the standard agents."


def simulate(
    scenario: ScenarioLike,
    agents: float | None = None,
    *,
    replications: int = 1,
    seed: int = 0,
    engine: Engine | None = None,
    panel: str | Path | None = None,
    **options: Unpack[AgentOptions],
) -> Outcome:
    """Run finite populations beside the limit.

    Parameters
    ----------
    scenario : str, path or Scenario
        A built-in name, a TOML file, or what `load_scenario` returned.
    agents : int, optional
        The size of each population: by default 10,000, and 20,000 in the town.
    replications : int, default 1
        The number of independent populations.
    seed : int, default 0
        Decides every random draw.
    engine : {"fast", "simpy"}, optional
        By default "fast", or "simpy" for subclasses. Both give the same events.
    panel : str or path, optional
        A .parquet, .csv or .csv.gz file for the micro data of the first replication.
    **options
        Your own agents: `rules` (the model's `Rules`, or a Python file), or subclasses as
        `shopper`, `store`, `retailer` or `firm`. For the rest, such as `out`, see `RunOptions`.

    Returns
    -------
    Outcome
        `results` holds means over the replications, and their `standard_errors`.

    Examples
    --------
    >>> import stockout
    >>> outcome = stockout.simulate("panic", agents=1000, replications=4, seed=1)
    >>> len(outcome.tables["replications"])
    4
    """
    chosen = load_scenario(scenario)
    adapter, engine, behaviour = choose_agents(chosen.model, engine, options)
    agents = adapter.default_agents if agents is None else agents
    size = check_run(agents, seed, 0, engine, bytes_per_agent=0)
    count = check_count(replications, "replications", most=MAX_REPLICATIONS)
    if panel is not None:
        check_panel_path(Path(panel))

    def compute(execution: Execution) -> Findings:
        has_spare_core = engine == "fast" and _local_cores(execution) > 1
        with adapter.while_solving() if has_spare_core else nullcontext():
            solution, found = timed_solve(adapter, chosen)
        work = partial(
            _with_spare_cores(adapter, execution, count).replicate, solution, size, seed, engine
        )
        batch = Batch("simulate", work, count, checked_memory(adapter, solution, size, engine))
        finished = run_batches([batch], execution)
        found.timing |= {"simulate_seconds": finished.seconds, "reused": finished.reused}
        found.results |= {"agents": size, "replications": count}
        found += _means(finished.samples[0]) + adapter.summarise(
            solution, size, finished.samples[0]
        )
        if behaviour:
            found.summary.append(OWN_AGENTS)
        if panel is not None:
            rows = write_panel(adapter.panel(solution, size, seed, engine), Path(panel))
            found.summary.append(f"The panel has {rows:,} rows: {panel}")
        return found

    inputs = {"scenario": chosen.model_dump(), "agents": size, "engine": engine}
    inputs |= {"replications": count, **behaviour}
    shared = cast(RunOptions, options)
    return run_command(
        "simulate", chosen.model, inputs, compute, title=chosen.title, seed=seed, **shared
    )


def checked_memory(adapter: Adapter[Any, Any], solution: Any, agents: int, engine: Engine) -> float:
    needed = adapter.memory(solution, agents, engine)
    check_run(agents, 0, 0, engine, bytes_per_agent=needed / agents)
    return needed


def _local_cores(execution: Execution) -> int:
    is_local = execution.scheduler is None and execution.executor is None
    return min(execution.workers or available_cores(), available_cores()) if is_local else 1


def _with_spare_cores(
    adapter: Adapter[Any, Any], execution: Execution, replications: int
) -> Adapter[Any, Any]:
    """Give each run the local cores that the replications leave idle."""
    adapter = copy.copy(adapter)
    adapter.threads = max(_local_cores(execution) // replications, 1)
    return adapter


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
