"""The adapter of the rationing model."""

from collections.abc import Iterable
from dataclasses import asdict

import pandas as pd

from abm.population import Engine
from equilibrium.rationing import Scenario, Solution, solve
from experiments.models.adapter import Adapter
from experiments.models.rationing import populations, report, responses
from experiments.montecarlo import Sample, Samples
from experiments.output.findings import Findings
from experiments.verifying.convergence import Plan


class RationingAdapter(Adapter[Scenario, Solution]):
    """The simulator is imported only when it runs, so that `solve` does not wait for numba."""

    scenario_type = Scenario

    def solve(self, scenario: Scenario) -> Solution:
        return solve(scenario)

    def results(self, solution: Solution) -> dict[str, object]:
        calibrated = {"demand_shape", "adjustment_cost", "labor_disutility"}
        return (
            asdict(solution.steady)
            | responses.results(solution)
            | solution.scenario.parameters.model_dump(include=calibrated)
            | {"residual": solution.residual, "converged": solution.converged}
        )

    def describe(self, solution: Solution) -> Findings:
        scenario = solution.scenario
        found = report.steady_state(solution) + responses.describe(solution)
        if scenario.shock or scenario.exercises.sizes or scenario.exercises.decays:
            return found
        return found + report.figures(solution)

    def memory(self, solution: Solution, agents: int, engine: Engine) -> float:
        from abm.rationing.simulation import BYTES_PER_FIRM

        return BYTES_PER_FIRM[engine] * agents

    def replicate(
        self, solution: Solution, agents: int, seed: int, engine: Engine, replication: int
    ) -> Sample:
        return populations.replicate(solution, agents, seed, engine, replication)

    def summarise(self, solution: Solution, agents: int, samples: Samples) -> Findings:
        return populations.summarise(solution, agents, samples)

    def plan(self, solution: Solution) -> Plan:
        return populations.plan(solution)

    def panel(
        self, solution: Solution, agents: int, seed: int, engine: Engine
    ) -> Iterable[pd.DataFrame]:
        from abm.rationing import scanner_panel

        return scanner_panel(solution, agents, seed)


ADAPTER = RationingAdapter()
