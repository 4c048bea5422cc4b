"""The shopping model's adapter."""

from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd

from abm.population import Engine
from abm.shopping import Run, household_years, simulate
from abm.shopping.simulation import memory_needed
from equilibrium.shopping import Scenario, Solution, solve
from experiments.models.adapter import Adapter
from experiments.models.shopping import report, verification
from experiments.montecarlo import Sample, Samples
from experiments.output.findings import Findings
from experiments.verifying.convergence import Plan


class ShoppingAdapter(Adapter[Scenario, Solution]):
    scenario_type = Scenario

    def solve(self, scenario: Scenario) -> Solution:
        return solve(scenario)

    def simulate(self, solution: Solution, agents: int, seed: int, **options: Any) -> Run:
        return simulate(solution, agents, seed, **options)

    def sample(self, run: Run) -> Sample:
        found: dict[str, object] = dict(run.results())
        found |= {f"{name}_by_age": run.life_cycle[name].to_numpy() for name in report.BY_AGE}
        found |= {f"{name}_lorenz": run.lorenz[name].to_numpy() for name in ("spending", "wealth")}
        if run.solution.scenario.parameters.frictionless:
            return found
        price, posted, paid, profit = run.prices.to_numpy().T
        columns = posted, paid, posted * np.nan_to_num(profit)
        grouped = [np.add.reduceat(x, report.group_starts(len(price))) for x in columns]
        with np.errstate(invalid="ignore"):  # a price that no learning shop posted
            found["profit_by_price"] = grouped[2] / grouped[0]
        deciles = verification.decile_prices(run.solution)
        return found | {
            "quoted_shares": np.cumsum(grouped[0]),
            "paid_shares": np.cumsum(grouped[1]),
            "paid_distribution": (price <= deciles[:, None]) @ paid,
        }

    def describe(self, solution: Solution) -> Findings:
        return report.describe(solution)

    def summarise(self, solution: Solution, agents: int, samples: Samples) -> Findings:
        return report.summarise(solution, agents, samples)

    def time_paths(self, solution: Solution) -> pd.DataFrame:
        return solution.life_cycle

    def plan(self, solution: Solution) -> Plan:
        return verification.plan(solution, self.replicate)

    def memory(self, solution: Solution, agents: int, engine: Engine) -> float:
        return memory_needed(solution, agents, engine)

    def panel(
        self, solution: Solution, agents: int, seed: int, engine: Engine
    ) -> Iterable[pd.DataFrame]:
        return household_years(solution, agents, seed)


ADAPTER = ShoppingAdapter()
