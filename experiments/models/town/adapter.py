"""The town's adapter."""

from collections.abc import Iterable
from contextlib import AbstractContextManager
from importlib import import_module
from typing import Any

import numpy as np
import pandas as pd

from abm.population import Engine
from abm.town import Run, simulate
from abm.town.precompiling import compiling_meanwhile
from abm.town.simulation import memory_needed
from equilibrium.town import Scenario, Solution, solve
from equilibrium.town.layout import delivery_interval
from experiments.models.adapter import Adapter
from experiments.models.town import special_towns, summary, verification
from experiments.models.town.few_firms import few_firms
from experiments.models.town.report import describe
from experiments.montecarlo import Sample, Samples
from experiments.output.findings import Findings
from experiments.verifying.convergence import Plan


class TownAdapter(Adapter[Scenario, Solution]):
    """Our own composition of the panic, shopping and rationing models."""

    scenario_type = Scenario
    default_agents = 20_000
    behaviours = ("rules", "shopper", "store", "retailer", "firm")

    def solve(self, scenario: Scenario) -> Solution:
        return solve(scenario)

    def while_solving(self) -> AbstractContextManager[None]:
        return compiling_meanwhile(lambda: import_module("experiments.output.report"))

    def quick_results(self, solution: Solution) -> dict[str, object]:
        return solution.town_results()

    def describe(self, solution: Solution) -> Findings:
        return describe(solution)

    def memory(self, solution: Solution, agents: int, engine: Engine) -> float:
        return memory_needed(solution, agents, engine)

    def simulate(self, solution: Solution, agents: int, seed: int, **options: Any) -> Run:
        return simulate(solution, agents, seed, **options)

    def sample(self, run: Run) -> Sample:
        shelves, stores, kinds = map(run.columns, ("shelves", "stores", "shoppers"))
        shown = np.isin(shelves["store"], summary.mapped_stores(run.solution))
        return {
            **run.results(best_response=run.replication < summary.BEST_RESPONSES),
            **summary.paths(run),
            **{f"store_{name}": stores[name] for name in summary.BY_STORE},
            **{f"map_{name}": shelves[name][shown] for name in summary.MAPPED},
            **{f"kind_{name}": kinds[name] for name in ("shoppers", *summary.BY_KIND)},
        }

    def summarise(self, solution: Solution, agents: int, samples: Samples) -> Findings:
        if special_towns.PROFIT in samples:
            return verification.summarise(solution, agents, samples)
        found = summary.summarise(solution, agents, samples)
        if self.behaviour:
            return found
        return found + few_firms(solution, agents, len(samples["visits"]))

    def plan(self, solution: Solution) -> Plan:
        return verification.plan(solution, self.behaviour, self.default_agents)

    def panel(
        self, solution: Solution, agents: int, seed: int, engine: Engine
    ) -> Iterable[pd.DataFrame]:
        return simulate(solution, agents, seed, engine=engine, **self.behaviour).panel_chunks()

    def time_paths(self, solution: Solution) -> pd.DataFrame:
        columns = solution.limit.columns(solution.limit.bin_steps)
        return pd.DataFrame({name: columns[name] for name in ("week", *summary.SERIES)})

    def observed_series(self, solution: Solution) -> pd.DataFrame:
        columns, edges, supply = solution.limit.columns(), solution.edges, solution.normal.supply
        series = {
            "start": edges[:-1],
            "end": edges[1:],
            "sales": columns["sales"] / supply,
            "deliveries": solution.limit.relative_deliveries,
            "availability": columns["availability"],
        }
        if (full := solution.scenario.parameters.store_stock) > 0:
            # A shelf runs down between deliveries, so its normal level is its mean over that time.
            sold = supply * delivery_interval(solution.scenario)
            mean = full - sold / 2 if sold < full else full**2 / (2 * sold)
            series["store_stock"] = columns["store_stock"] / mean
        return pd.DataFrame(series)


ADAPTER = TownAdapter()
