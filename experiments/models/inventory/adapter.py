"""The inventory model's adapter."""

from collections.abc import Iterable
from functools import partial

import numpy as np
import pandas as pd

from abm.inventory import deviation_losses, quarterly_panel, simulate
from abm.inventory.simulation import BYTES_PER_FIRM, check_engine
from abm.population import Engine
from equilibrium.inventory import Scenario, Solution, solve
from experiments.models.adapter import Adapter
from experiments.montecarlo import Sample, Samples
from experiments.output.charts import Chart, Line, Panel
from experiments.output.findings import Findings
from experiments.verifying.convergence import Check, Plan, Statistic

_TITLES = {
    "sales": "Sales",
    "gdp": "GDP",
    "inventory": "Inventories",
    "consumption": "Consumption",
    "match_probability": "Share of firms matched",
    "stockout_probability": "Share of matched firms out of stock",
}
_VARIETIES_ONLY = ("consumption", "stockout_probability")
_STANDARD_ERRORS = 3.5


def _compared(solution: Solution) -> list[str]:
    varieties = solution.scenario.retailers is None
    return [name for name in _TITLES if varieties or name not in _VARIETIES_ONLY]


class InventoryAdapter(Adapter[Scenario, Solution]):
    scenario_type = Scenario

    def solve(self, scenario: Scenario) -> Solution:
        return solve(scenario)

    def results(self, solution: Solution) -> dict[str, object]:
        steady = solution.steady_state
        # A retailer takes all of the unit it finds, so that variant has no stock-outs to count.
        return steady.to_dict() | {
            "stockout_probability": steady.get("stockout_probability", np.nan),
            "inventory_persistence": solution.linear.inventory[0],
            "residual": solution.residual,
            "converged": solution.converged,
        }

    def describe(self, solution: Solution) -> Findings:
        from experiments.models.inventory.report import describe

        return describe(solution)

    def memory(self, solution: Solution, agents: int, engine: Engine) -> float:
        check_engine(engine)
        return BYTES_PER_FIRM * agents + 2000 * solution.scenario.agents.quarters

    def replicate(
        self, solution: Solution, agents: int, seed: int, engine: Engine, replication: int
    ) -> Sample:
        run = simulate(solution, agents, seed, replication=replication, engine=engine)
        sample = {"reselling_share": run.series["reselling_share"].mean()}
        for name in _compared(solution):
            ours, limit = run.series[name], run.limit[name]
            sample |= {name: ours.mean(), f"{name}_limit": limit.to_numpy()}
            sample[f"{name}_gap"] = (ours - limit).to_numpy()
        return sample

    def summarise(self, solution: Solution, agents: int, samples: Samples) -> Findings:
        table = pd.DataFrame({"quarter": np.arange(solution.scenario.agents.quarters)})
        panels, gaps = [], {}
        for name in _compared(solution):
            limit, gap = samples[f"{name}_limit"], samples[f"{name}_gap"]
            table[name], table[f"{name}_limit"] = limit[0] + gap[0], limit[0]
            gaps[name] = np.sqrt(pd.Series(gap.ravel() ** 2).mean()) / (limit.mean() or np.nan)
            layers = [
                Line("series", "quarter", name, label=f"{agents:,} firms", color=5),
                Line("series", "quarter", f"{name}_limit", label="continuum", color=6),
            ]
            unit = "share" if "probability" in name else "units per firm"
            panels.append(Panel(_TITLES[name], "quarter", unit, layers))
        summary = [
            f"On the same path of productivity, {agents:,} firms miss the continuum's sales by "
            f"{gaps['sales']:.2%} and its inventories by {gaps['inventory']:.2%} "
            "(root mean square)."
        ]
        if noise := solution.scenario.panel.measurement_noise:
            summary.append(
                f"A panel of this run carries measurement noise of {noise:.2%}, which is no part "
                "of the model and breaks its accounting identity."
            )
        chart = Chart("series", "Firms beside the continuum", panels, "The first replication.")
        return Findings(summary, {"relative_gaps": gaps}, {"series": table}, [chart])

    def plan(self, solution: Solution) -> Plan:
        steady = solution.steady_state
        names = [name for name in _compared(solution) if name != "gdp"]
        statistics = [
            Statistic(f"{name}_gap", 0.0, solution.residual * steady[name], scale=steady[name])
            for name in names
        ]
        if solution.scenario.retailers is not None:  # all-or-nothing sales are noisier
            return Plan(statistics, (1000, 10_000, 100_000), 16)
        return Plan(statistics, (300, 3000, 30_000), 16, partial(_lone_firm, solution))

    def panel(
        self, solution: Solution, agents: int, seed: int, engine: Engine
    ) -> Iterable[pd.DataFrame]:
        run = simulate(solution, agents, seed, engine=engine)
        return [quarterly_panel(run.series, solution.scenario, seed)]


def _lone_firm(solution: Solution, agents: int, samples: Samples, seed: int) -> list[Check]:
    return [
        Check(
            f"a lone firm's {row.deviation}",
            bool(row.loss > -_STANDARD_ERRORS * row.standard_error),
            f"it {'loses' if row.loss >= 0 else 'gains'} {abs(row.loss):.2%} of its profit "
            f"(standard error {row.standard_error:.3%}).",
        )
        for row in deviation_losses(solution, seed=seed).itertuples()
    ]


ADAPTER = InventoryAdapter()
