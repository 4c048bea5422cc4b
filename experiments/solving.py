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
    """Solve a scenario in the mean-field limit, with infinitely many agents.

    Parameters
    ----------
    scenario : str, path or Scenario
        A built-in name, a TOML file, or what `load_scenario` returned.
    **options
        Where the work runs and is stored, such as `out` and `workers`; see `RunOptions`.

    Returns
    -------
    Outcome
        `results` holds the headline values, and `tables` the paths and distributions.

    Examples
    --------
    >>> import stockout
    >>> outcome = stockout.solve("storage")
    >>> outcome.results["converged"], round(outcome.results["max_stock"], 2)
    (True, 7.8)
    """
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
