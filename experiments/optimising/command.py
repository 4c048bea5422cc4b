"""`optimise`, for any model."""

import math
import warnings
from typing import Any, Unpack, cast

from abm.population import Engine, check_count, check_run
from experiments.behaviour import AgentOptions, choose_agents
from experiments.jobs import RunOptions, run_command
from experiments.montecarlo import Execution
from experiments.optimising.confirmation import Confirmation
from experiments.optimising.objective import Objective, find_best
from experiments.optimising.reporting import describe
from experiments.output.findings import Findings, Outcome
from experiments.scenario_files.loading import ScenarioLike, load_scenario
from experiments.searching.free_keys import Bounds, FreeKeys
from experiments.searching.multistart import MAX_STARTS, Search
from experiments.searching.scenario_file import check_not_taken, found_scenario, write_scenario
from experiments.simulating import MAX_REPLICATIONS
from stockout.errors import InputError, NoSolutionError, StockoutWarning

_REPLICATIONS = 20


def optimise(
    scenario: ScenarioLike,
    free: Bounds,
    *,
    maximise: str | None = None,
    minimise: str | None = None,
    agents: float | None = None,
    replications: int | None = None,
    starts: int = 4,
    seed: int = 0,
    engine: Engine | None = None,
    **options: Unpack[AgentOptions],
) -> Outcome:
    """Find the keys, within bounds, that give the best result in the mean-field limit.

    The search runs on the limit, which knows no user's rule or subclass. Those act only in the
    populations that confirm the winner.

    Parameters
    ----------
    scenario : str, path or Scenario
        A built-in name, a TOML file or a scenario. As given, it is the baseline.
    free : mapping of str to (float, float)
        The keys to choose and their bounds, as in `{"quota.units": (1, 6)}`.
    maximise, minimise : str, optional
        One of the numbers that `solve` reports. By default "social_welfare" is maximised.
    agents : int, optional
        Also simulate the winner and the baseline with this population, on shared draws.
    replications : int, optional
        Pairs of such populations; 20 by default.
    starts : int, default 4
        Local searches, which begin at the best of some space-filling points.
    seed : int, default 0
        The seed of those points, and of the populations.
    engine : {"fast", "simpy"}, optional
        By default the fastest that can run the agents.
    **options
        Your own `rules` and subclasses, and where the work runs and is stored; see `AgentOptions`.

    Returns
    -------
    Outcome
        `results` has `best` (by key), `value`, `baseline`, `nearly_as_good`, `at_bounds`, the best
        `scenario`, which a run folder holds as scenario.toml, and with `agents` a `confirmation`.

    Examples
    --------
    >>> import stockout
    >>> free = {"retailers.shelf_target": (0.5, 1.0)}
    >>> outcome = stockout.optimise("town-fuel", free, starts=1, workers=1)
    >>> outcome.results["value"] > outcome.results["baseline"]
    True
    """
    base = load_scenario(scenario)
    keys, count = FreeKeys(base, free), check_count(starts, "starts", most=MAX_STARTS)
    if maximise is not None and minimise is not None:
        raise InputError("give --maximise or --minimise, not both")
    adapter, engine, behaviour = choose_agents(base.model, engine, options)
    name = next(str(x) for x in (minimise, maximise, "social_welfare") if x is not None)
    objective = Objective(adapter, keys, name, -1 if minimise is None else 1)
    inputs = {"scenario": base.model_dump(), "free": keys.identity(), "starts": count}
    inputs["maximise" if minimise is None else "minimise"] = name
    size = check_run(1 if agents is None else agents, seed, 0, engine, bytes_per_agent=0)
    confirmation = None
    if agents is not None:
        asked = _REPLICATIONS if replications is None else replications
        pairs = check_count(asked, "replications", least=2, most=MAX_REPLICATIONS)
        confirmation = Confirmation(objective, size, pairs, seed, engine)
        inputs |= {"agents": size, "engine": engine, "replications": pairs} | behaviour
    elif replications is not None or adapter.behaviour:
        needy = "rules and subclasses" if adapter.behaviour else "replications"
        raise InputError(
            f"the search runs on the limit, so {needy} need a population that confirms the "
            "winner; give --agents (agents= in Python)"
        )
    check_not_taken(options)

    def compute(execution: Execution) -> Findings:
        given, baseline = _baseline(objective, is_needed=confirmation is not None)
        if confirmation:
            confirmation.check(given)
        search = Search(objective, execution)
        found = describe(objective, search, find_best(search, count, seed), baseline)
        best = objective.solve(search.point)  # for its warnings, too
        if confirmation:
            confirmed = confirmation.run(given, best, execution)
            found.summary[1:1], confirmed.summary = confirmed.summary, []
            found += confirmed
        found.results["scenario"] = found_scenario(keys, found.results["best"], "optimised")
        return found + Findings(timing={"reused": search.reused})

    shared = cast(RunOptions, options)
    outcome = run_command(
        "optimise", base.model, inputs, compute, title=base.title, seed=seed, **shared
    )
    write_scenario(outcome, keys)
    return outcome


optimize = optimise


def _baseline(objective: Objective, *, is_needed: bool) -> tuple[Any, float | None]:
    """The solution of the scenario as given, and its result if it converged."""
    solution = None
    try:
        solution = objective.adapter.solve(objective.free.base)
        value = float(objective.measure(solution)[0])
        if objective.is_converged(solution):
            return solution, value if math.isfinite(value) else None
    except NoSolutionError as error:
        if is_needed:
            raise NoSolutionError(f"the baseline for --agents cannot be solved: {error}") from None
    message = "the scenario as given has no converged equilibrium, so there is no baseline"
    warnings.warn(message, StockoutWarning, stacklevel=2)
    return solution, None
