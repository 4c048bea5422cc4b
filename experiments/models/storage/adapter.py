"""The storage model's adapter."""

from collections.abc import Iterable
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from abm.population import Engine
from abm.storage import Run, independent_economies, simulate
from abm.storage.economies import BLOCK, economy_states
from abm.storage.simulation import memory_needed
from equilibrium.storage import Scenario, Solution, forecast, solve
from equilibrium.storage.forward import report_times
from experiments.models.adapter import Adapter
from experiments.models.storage import report, verification
from experiments.montecarlo import Sample, Samples
from experiments.output.findings import Findings
from experiments.verifying.convergence import Plan
from stockout import InputError


class StorageAdapter(Adapter[Scenario, Solution]):
    """A run is a market's `Run`, or the table of independent economies' means."""

    scenario_type = Scenario
    behaviours = ("trader", "storer")

    def solve(self, scenario: Scenario) -> Solution:
        return solve(scenario)

    def simulate(self, solution: Solution, agents: int, seed: int, **options: Any) -> Any:
        if solution.scenario.agents.design == "market":
            return simulate(solution, agents, seed, **options)
        return independent_economies(solution, agents, seed, replication=options["replication"])

    def sample(self, run: Run | pd.DataFrame) -> Sample:
        if not isinstance(run, Run):
            paths = {f"economies_{name}": run[name].to_numpy() for name in report.OUTLOOK}
            return {name: run[name].iloc[-1] for name in report.OUTLOOK} | paths
        found: dict[str, object] = dict(run.results())
        del found["stock_gap"]  # `summarise` pools the squares of all replications
        for name in ("stock", "price"):
            found[f"limit_{name}"] = run.limit[name].to_numpy()
            found[f"market_{name}_gap"] = (run.series[name] - run.limit[name]).to_numpy()
        return found | {"crisis": run.series["crisis"].to_numpy(dtype=float)}

    def describe(self, solution: Solution) -> Findings:
        return report.describe(solution)

    def summarise(self, solution: Solution, agents: int, samples: Samples) -> Findings:
        return report.summarise(solution, agents, samples)

    def time_paths(self, solution: Solution) -> pd.DataFrame:
        return forecast(solution).moments

    def plan(self, solution: Solution) -> Plan:
        return verification.plan(solution, partial(self._both_designs, solution))

    def memory(self, solution: Solution, agents: int, engine: Engine) -> float:
        solution.start()
        if solution.scenario.agents.design == "market":
            return memory_needed(solution, agents, engine)
        if engine != "fast" or self.behaviour:
            raise InputError(
                "engine: independent economies have no events to order and no agents to subclass; "
                "use 'fast', or set agents.design to 'market'"
            )
        return 2000 * min(agents, BLOCK)

    def panel(
        self, solution: Solution, agents: int, seed: int, engine: Engine
    ) -> Iterable[pd.DataFrame]:
        if solution.scenario.agents.design == "market":
            yield simulate(
                solution, agents, seed, engine=engine, events=True, **self.behaviour
            ).events
            return
        times = report_times(solution.scenario)
        for block, (crisis, stock) in enumerate(economy_states(solution, agents, seed, 0)):
            columns = {
                "economy": block * BLOCK + np.arange(len(stock)).repeat(len(times)),
                "time": np.tile(times, len(stock)),
                "crisis": crisis.ravel(),
                "price": solution.price(crisis, stock).ravel(),
                "stock": stock.ravel(),
            }
            yield pd.DataFrame(columns)

    def _both_designs(
        self, solution: Solution, agents: int, seed: int, engine: Engine, replication: int
    ) -> Sample:
        options = {"engine": engine, **self.behaviour}
        market = simulate(solution, agents, seed, replication=replication, **options)
        economies = independent_economies(solution, agents, seed, replication=replication)
        return {**self.sample(economies), **self.sample(market)}


ADAPTER = StorageAdapter()
