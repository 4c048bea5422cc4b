"""The shopping model's adapter."""

from collections.abc import Iterable

import pandas as pd

from abm.population import Engine
from abm.shopping import household_years, simulate
from abm.shopping.simulation import memory
from equilibrium.shopping import Scenario, Solution, solve
from experiments.models.adapter import Adapter
from experiments.models.shopping import populations, report, verification
from experiments.montecarlo import Sample, Samples
from experiments.output.findings import Findings
from experiments.verifying.convergence import Plan


class Shopping(Adapter[Scenario, Solution]):
    scenario_type = Scenario

    def solve(self, scenario: Scenario) -> Solution:
        return solve(scenario)

    def results(self, solution: Solution) -> dict[str, object]:
        return report.results(solution)

    def describe(self, solution: Solution) -> Findings:
        return report.describe(solution)

    def memory(self, solution: Solution, agents: int, engine: Engine) -> float:
        return memory(solution.scenario, agents, engine)

    def replicate(
        self, solution: Solution, agents: int, seed: int, engine: Engine, replication: int
    ) -> Sample:
        run = simulate(solution, agents, seed, replication=replication, engine=engine)
        return populations.sample(solution, run)

    def summarise(self, solution: Solution, agents: int, samples: Samples) -> Findings:
        return populations.summarise(solution, agents, samples)

    def plan(self, solution: Solution) -> Plan:
        return verification.plan(solution)

    def panel(
        self, solution: Solution, agents: int, seed: int, engine: Engine
    ) -> Iterable[pd.DataFrame]:
        return household_years(solution, agents, seed)


ADAPTER = Shopping()
