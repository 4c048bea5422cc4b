"""`verify`, for any model."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import Unpack, cast

from abm.population import Engine, check_count, check_run
from experiments.behaviour import AgentOptions, choose_agents
from experiments.jobs import RunOptions, run_command
from experiments.montecarlo import Execution
from experiments.output.findings import Findings, Outcome
from experiments.scenario_files.loading import ScenarioLike, load_scenario
from experiments.simulating import MAX_REPLICATIONS, checked_memory
from experiments.solving import timed_solve
from experiments.verifying.ladder import checked_ladder, run_plan

_UNCONVERGED = "the solver did not converge, so there is no limit to compare with"
_OWN_AGENTS = (
    "The agents follow your rules, but the limit is that of the standard agents: a failure says "
    "that your rules change the economy."
)


def verify(
    scenario: ScenarioLike,
    agents: Sequence[float] | None = None,
    *,
    replications: int | None = None,
    seed: int = 0,
    engine: Engine | None = None,
    **options: Unpack[AgentOptions],
) -> Outcome:
    """Test that finite populations converge to the limit, at the rate that theory gives.

    Parameters
    ----------
    scenario : str, path or Scenario
        A built-in name, a TOML file, or what `load_scenario` returned.
    agents : sequence of int, optional
        The populations; the largest must be at least 100 times the smallest. Each model has its
        own default.
    replications : int, optional
        Runs of each population. Each model has its own default.
    seed : int, default 0
        Decides every random draw.
    engine : {"fast", "simpy"}, optional
        Both give the same events. The default is "fast", or "simpy" with a subclass.
    **options
        Your own agents (`rules=`, `shopper=`, ...), as for `simulate`. Also where the work runs and
        is stored, such as `out` and `workers`; see `RunOptions`.

    Returns
    -------
    Outcome
        `results["passed"]` holds the answer, `results["status"]` tells "failed" from
        "inconclusive", and `results["slopes"]` has each statistic's rate.

    Examples
    --------
    >>> import stockout
    >>> stockout.verify("panic", [500, 5_000, 50_000], replications=24, workers=1).results["passed"]
    True
    """
    chosen = load_scenario(scenario)
    adapter, engine, behaviour = choose_agents(chosen.model, engine, options)
    check_run(1, seed, 0, engine, bytes_per_agent=0)
    asked = None if agents is None else checked_ladder(agents)
    if replications is not None:
        replications = check_count(replications, "replications", most=MAX_REPLICATIONS)

    def compute(execution: Execution) -> Findings:
        solution, found = timed_solve(adapter, chosen)
        plan = adapter.plan(solution)
        if behaviour and engine == "simpy":  # the compiled engine's populations would take hours
            plan = replace(plan, agents=[plan.agents[0] * factor for factor in (1, 10, 100)])
        plan = replace(
            plan,
            agents=asked or plan.agents,
            replications=replications or plan.replications,
            notes=[*plan.notes, *[_OWN_AGENTS] * bool(behaviour)],
            doubt=plan.doubt if adapter.results(solution).get("converged", True) else _UNCONVERGED,
        )
        measure = plan.measure or partial(adapter.replicate, solution)
        judged, samples = run_plan(
            plan,
            lambda size, own_seed: partial(measure, size, own_seed, engine),
            lambda size: checked_memory(adapter, solution, size, engine),
            seed,
            execution,
        )
        judged.summary += adapter.summarise(solution, plan.agents[-1], samples[-1]).summary
        rung = plan.pictured % len(samples)
        pictured = adapter.summarise(solution, plan.agents[rung], samples[rung])
        return Findings(tables=pictured.tables, charts=pictured.charts) + found + judged

    inputs = {"scenario": chosen.model_dump(), "agents": asked, "engine": engine}
    return run_command(
        "verify",
        chosen.model,
        {**inputs, **behaviour, "replications": replications},
        compute,
        title=chosen.title,
        seed=seed,
        **cast(RunOptions, options),
    )
