"""`solve`, for any model."""

import time
from typing import Any, Unpack

from experiments.jobs import RunOptions, run_command
from experiments.models.adapter import Adapter
from experiments.models.registry import adapter_for
from experiments.montecarlo import Execution
from experiments.output.findings import Findings, Outcome
from experiments.scenario_files.loading import ScenarioLike, load_scenario
from stockout.settings import BaseScenario


def solve(scenario: ScenarioLike, **options: Unpack[RunOptions]) -> Outcome:
    """Solve a scenario (a built-in name, a TOML file or a `Scenario`) in the mean-field limit."""
    chosen = load_scenario(scenario)
    adapter = adapter_for(chosen.model)

    def compute(_: Execution) -> Findings:
        solution, timing = timed_solve(adapter, chosen)
        return timing + Findings(results=adapter.results(solution)) + adapter.describe(solution)

    inputs = {"scenario": chosen.model_dump()}
    return run_command("solve", chosen.model, inputs, compute, title=chosen.title, **options)


def timed_solve(adapter: Adapter[Any, Any], scenario: BaseScenario) -> tuple[Any, Findings]:
    started = time.perf_counter()
    solution = adapter.solve(scenario)
    return solution, Findings(timing={"solve_seconds": time.perf_counter() - started})
