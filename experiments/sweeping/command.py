"""Solve, and simulate, a scenario at every combination of some keys' values."""

import warnings
from collections.abc import Callable, Iterable, Mapping
from typing import Any, Unpack, cast

from abm.population import Engine, check_count, check_run
from experiments.behaviour import AgentOptions, choose_agents
from experiments.jobs import RunOptions, run_command
from experiments.montecarlo import Execution
from experiments.output.findings import Findings, Outcome
from experiments.scenario_files.loading import ScenarioLike, load_scenario
from experiments.simulating import MAX_REPLICATIONS
from experiments.sweeping.grid import build_points
from experiments.sweeping.running import Populations, Sweep
from experiments.sweeping.summary import summarise
from stockout import InputError
from stockout.code_keys import code_key


def sweep(
    scenario: ScenarioLike,
    vary: Mapping[str, Iterable[Any]] | None = None,
    *,
    points: Any = None,
    agents: float | None = None,
    replications: int | None = None,
    statistic: Callable[[Any], Any] | None = None,
    events: bool = False,
    seed: int = 0,
    engine: Engine | None = None,
    **options: Unpack[AgentOptions],
) -> Outcome:
    """Solve, and simulate, a scenario at many values of its keys.

    Simulated points share their random draws, and each is compared with the first.

    Parameters
    ----------
    scenario : str, path or Scenario
        A built-in name, a TOML file, or what `load_scenario` returned.
    vary : dict, optional
        Values by dotted key, as in `{"shock.start": [0, 1]}`; every combination is a point.
        "none" leaves a table out, and `rules.NAME` is a parameter of your rules.
    points : path, DataFrame or list of dicts, optional
        A row for each point, and a column for each key. An empty cell keeps the scenario's value.
    agents : int, optional
        Also simulate populations of this size.
    replications : int, optional
        Populations at each point; by default one.
    statistic : function, optional
        Takes the model's `Run`, and returns a number, a series, or a dict of those, in place of
        the model's own statistics.
    events : bool, default False
        Keep each run's event log, for the statistic to read.
    seed : int, default 0
        Decides every random draw.
    engine : {"fast", "simpy"}, optional
        By default "fast", or "simpy" for subclasses.
    **options
        Your own agents: `rules` (the model's `Rules`, or a Python file), or subclasses as
        `shopper`, `store`, `retailer` or `firm`. For the rest, such as `out`, see `RunOptions`.

    Returns
    -------
    Outcome
        `tables["points"]` has a row for each point, `tables["paths"]` their series over time, and
        `tables["series"]` those of the statistic.

    Examples
    --------
    >>> import stockout
    >>> outcome = stockout.sweep("storage", {"parameters.storage_cost": [0.1, 0.2]})
    >>> outcome.tables["points"]["max_stock"].is_monotonic_decreasing
    True
    """
    base = load_scenario(scenario)
    adapter, engine, behaviour = choose_agents(base.model, engine, options)
    with warnings.catch_warnings(record=True) as caught:  # repeated below, for the run's record
        warnings.simplefilter("always")
        grid = build_points(base, vary, points, adapter.behaviour.get("rules"))
    inputs: dict[str, Any] = {"scenario": base.model_dump(), **behaviour}
    if points is None:
        values = {key: {repr(p.values[key]): p.values[key] for p in grid} for key in grid[0].values}
        inputs["vary"] = [[key, list(distinct.values())] for key, distinct in values.items()]
    else:
        inputs["points"] = [point.values for point in grid]
    if statistic is not None and not callable(statistic):
        raise InputError(f"statistic must be a function of a run, but is {statistic!r}")
    if events and statistic is None:
        raise InputError("events are kept only for a statistic to read; give one")
    populations = None
    size = check_run(1 if agents is None else agents, seed, 0, engine, bytes_per_agent=0)
    if agents is not None:
        asked = 1 if replications is None else replications
        count = check_count(asked, "replications", most=max(MAX_REPLICATIONS // len(grid), 1))
        populations = Populations(size, count, seed, engine, statistic, bool(events))
        inputs |= {"agents": size, "engine": engine, "replications": count}
        inputs |= {"statistic": code_key(statistic)} if statistic else {}
    elif replications is not None or statistic is not None or behaviour:
        needy = "a statistic needs" if statistic else "replications need"
        needy = "your own agents need" if behaviour else needy
        raise InputError(f"{needy} a population to simulate; give --agents (agents= in Python)")

    def compute(execution: Execution) -> Findings:
        for item in caught:
            warnings.warn(item.message, stacklevel=2)
        job = Sweep(adapter, grid, populations, execution)
        job.run()
        return Findings(timing=job.timing) + summarise(grid, job.answers, populations)

    used = seed if populations else None
    shared = cast(RunOptions, options)
    return run_command("sweep", base.model, inputs, compute, title=base.title, seed=used, **shared)
