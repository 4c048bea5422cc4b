"""The rationing model's adapter."""

from collections.abc import Iterable
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from abm.population import Engine
from equilibrium.rationing import Scenario, Solution, solve
from experiments.models.adapter import Adapter
from experiments.models.rationing import report, verification
from experiments.montecarlo import Sample, Samples
from experiments.output.findings import Findings
from experiments.verifying.convergence import Plan
from stockout import InputError


class RationingAdapter(Adapter[Scenario, Solution]):
    """The simulator is imported only when it runs, so that `solve` does not wait for numba."""

    scenario_type = Scenario
    behaviours = ("firm",)

    def solve(self, scenario: Scenario) -> Solution:
        return solve(scenario)

    def simulate(self, solution: Solution, agents: int, seed: int, **options: Any) -> Any:
        from abm.rationing import simulate

        return simulate(solution, agents, seed, **options)

    def sample(self, run: Any) -> Sample:
        series = run.series.filter(list(report.SERIES))
        return run.results() | {f"{name}_path": path.to_numpy() for name, path in series.items()}

    def describe(self, solution: Solution) -> Findings:
        return report.describe(solution)

    def summarise(self, solution: Solution, agents: int, samples: Samples) -> Findings:
        return report.summarise(solution, agents, samples)

    def time_paths(self, solution: Solution) -> pd.DataFrame:
        if solution.response is None:
            return pd.DataFrame()
        shown = ["time", "output", "excess_demand_share", "cpi_inflation", "labor", "wage"]
        return solution.at(np.linspace(0, solution.scenario.agents.years, 101))[shown]

    def plan(self, solution: Solution) -> Plan:
        return verification.plan(solution, partial(self.replicate, solution))

    def memory(self, solution: Solution, agents: int, engine: Engine) -> float:
        from abm.rationing.simulation import BYTES_PER_FIRM

        return BYTES_PER_FIRM[engine] * agents

    def panel(
        self, solution: Solution, agents: int, seed: int, engine: Engine
    ) -> Iterable[pd.DataFrame]:
        from abm.rationing import scanner_panel

        if self.behaviour:
            raise InputError("panel: the scanner panel is of the model's own firms; drop `firm`")
        return scanner_panel(solution, agents, seed)


ADAPTER = RationingAdapter()
