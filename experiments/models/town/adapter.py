"""The town's adapter."""

from collections.abc import Iterable

import numpy as np
import pandas as pd

from abm.population import Engine
from abm.town import simulate
from abm.town.simulation import memory_needed
from equilibrium.town import Scenario, Solution, solve
from equilibrium.town.layout import delivery_interval
from experiments.models.adapter import Adapter
from experiments.models.panic.adapter import PanicAdapter
from experiments.models.town import summary, verification
from experiments.montecarlo import Sample, Samples
from experiments.output.findings import Findings
from experiments.verifying.convergence import Plan


class TownAdapter(Adapter[Scenario, Solution]):
    """Our own composition of the panic, shopping and rationing models."""

    scenario_type = Scenario
    default_agents = 20_000

    def solve(self, scenario: Scenario) -> Solution:
        return solve(scenario)

    def results(self, solution: Solution) -> dict[str, object]:
        return dict(solution.results())

    def describe(self, solution: Solution) -> Findings:
        opening = (
            "A town has no limit of its own. This is the panic model's equilibrium at the town's "
            f"mean price of {solution.mean_price:.4g}, whose rule its rational shoppers follow; "
            "use simulate for the town itself."
        )
        return Findings([opening]) + PanicAdapter().describe(solution.panic)

    def memory(self, solution: Solution, agents: int, engine: Engine) -> float:
        return memory_needed(solution, agents, engine)

    def replicate(
        self, solution: Solution, agents: int, seed: int, engine: Engine, replication: int
    ) -> Sample:
        run = simulate(solution, agents, seed, replication=replication, engine=engine)
        columns, shelves = run.columns(), run.shelves
        shown = shelves[np.isin(shelves["store"], summary.mapped_stores(solution))]
        return {
            **run.results(),
            **{name: columns[name] for name in ("week", *summary.SERIES)},
            **{f"store_{name}": run.stores[name].to_numpy() for name in summary.BY_STORE},
            **{f"map_{name}": shown[name].to_numpy() for name in summary.MAPPED},
            **{f"review_{name}": values.to_numpy() for name, values in run.reviews.items()},
            "kind_shoppers": run.shoppers["shoppers"].to_numpy(),
            **{f"kind_{name}": run.shoppers[name].to_numpy() for name in summary.BY_KIND},
        }

    def summarise(self, solution: Solution, agents: int, samples: Samples) -> Findings:
        if verification.PROFIT in samples:
            return verification.summarise(solution, agents, samples)
        return summary.summarise(solution, agents, samples)

    def plan(self, solution: Solution) -> Plan:
        return verification.plan(solution)

    def panel(
        self, solution: Solution, agents: int, seed: int, engine: Engine
    ) -> Iterable[pd.DataFrame]:
        return simulate(solution, agents, seed, engine=engine).panel_chunks()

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
