"""The inventory model's adapter."""

from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd

from abm.inventory import Run, quarterly_panel, simulate
from abm.inventory.simulation import BYTES_PER_FIRM
from abm.population import Engine, require_fast_engine
from equilibrium.inventory import Scenario, Solution, solve
from experiments.models.adapter import Adapter
from experiments.models.inventory import report, verification
from experiments.montecarlo import Sample, Samples
from experiments.output.findings import Findings
from experiments.verifying.convergence import Plan


class InventoryAdapter(Adapter[Scenario, Solution]):
    scenario_type = Scenario

    def solve(self, scenario: Scenario) -> Solution:
        return solve(scenario)

    def simulate(self, solution: Solution, agents: int, seed: int, **options: Any) -> Run:
        return simulate(solution, agents, seed, **options)

    def sample(self, run: Run) -> Sample:
        found: dict[str, object] = dict(run.results())
        for name in report.compared_series(run.solution):
            found[f"{name}_limit"] = run.limit[name].to_numpy()
            found[f"{name}_gap"] = (run.series[name] - run.limit[name]).to_numpy()
        return found

    def describe(self, solution: Solution) -> Findings:
        return report.describe(solution)

    def summarise(self, solution: Solution, agents: int, samples: Samples) -> Findings:
        return report.summarise(solution, agents, samples)

    def time_paths(self, solution: Solution) -> pd.DataFrame:
        """In levels, after productivity rises by 1%."""
        shocks = 0.01 * solution.scenario.parameters.persistence ** np.arange(40)
        return solution.path(shocks)[["quarter", *report.compared_series(solution)]]

    def plan(self, solution: Solution) -> Plan:
        return verification.plan(solution)

    def memory(self, solution: Solution, agents: int, engine: Engine) -> float:
        require_fast_engine("inventory", engine)
        return BYTES_PER_FIRM * agents + 2000 * solution.scenario.agents.quarters

    def panel(
        self, solution: Solution, agents: int, seed: int, engine: Engine
    ) -> Iterable[pd.DataFrame]:
        run = simulate(solution, agents, seed, engine=engine)
        return [quarterly_panel(run.series, solution.scenario, seed)]


ADAPTER = InventoryAdapter()
