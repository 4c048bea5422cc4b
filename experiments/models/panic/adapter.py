"""The panic model's adapter."""

from collections.abc import Iterator
from typing import Any

import pandas as pd

from abm.panic import Run, simulate
from abm.panic.simulation import BYTES_PER_SHOPPER
from abm.population import Engine
from equilibrium.panic import Scenario, Solution, solve
from experiments.models.adapter import Adapter
from experiments.models.panic import report, verification
from experiments.montecarlo import Sample, Samples
from experiments.output.findings import Findings
from experiments.verifying.convergence import Plan


class PanicAdapter(Adapter[Scenario, Solution]):
    """Noda and Teramoto (2021)."""

    scenario_type = Scenario
    behaviours = ("rules", "shopper", "store")

    def solve(self, scenario: Scenario) -> Solution:
        return solve(scenario)

    def describe(self, solution: Solution) -> Findings:
        return report.describe(solution)

    def memory(self, solution: Solution, agents: int, engine: Engine) -> float:
        return BYTES_PER_SHOPPER[engine] * agents

    def simulate(self, solution: Solution, agents: int, seed: int, **options: Any) -> Run:
        return simulate(solution, agents, seed, threads=self.threads, **options)

    def sample(self, run: Run) -> Sample:
        columns = run.columns()
        return run.results() | {name: columns[name] for name in verification.SERIES}

    def summarise(self, solution: Solution, agents: int, samples: Samples) -> Findings:
        return report.summarise(solution, agents, samples)

    def plan(self, solution: Solution) -> Plan:
        return verification.plan(solution)

    def panel(
        self, solution: Solution, agents: int, seed: int, engine: Engine
    ) -> Iterator[pd.DataFrame]:
        yield simulate(solution, agents, seed, engine=engine, events=True, **self.behaviour).panel

    def time_paths(self, solution: Solution) -> pd.DataFrame:
        return solution.path[["week", "sales", *verification.SERIES]]

    def observed_series(self, solution: Solution) -> pd.DataFrame:
        path, edges = solution.path, solution.edges
        series = {
            "start": edges[:-1],
            "end": edges[1:],
            "sales": path["sales"] / solution.stationary.supply,
            "deliveries": 1.0,
            "availability": path["availability"],
        }
        if (normal_stock := solution.scenario.parameters.store_stock) > 0:
            series["store_stock"] = path["store_stock"] / normal_stock
        return pd.DataFrame(series)


ADAPTER = PanicAdapter()
