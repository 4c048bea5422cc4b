"""The panic model's adapter."""

import math
import warnings
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from abm.panic import Run, simulate
from abm.panic.ledger import steps_per_bin
from abm.panic.run import bin_means
from abm.panic.simulation import BYTES_PER_SHOPPER
from abm.population import Engine
from equilibrium.panic import Scenario, Solution, solve
from experiments.models.adapter import Adapter, bands
from experiments.models.panic.report import distribution_chart, six_panels
from experiments.montecarlo import Sample, Samples
from experiments.output.findings import Findings
from experiments.verifying.convergence import Plan, Statistic
from stockout import StockoutWarning
from stockout.arrays import Floats

_SERIES = ("availability", "searching", "hoarders", "stockless", "store_stock")
_LADDER = (1_000, 4_000, 16_000, 64_000, 256_000, 1_024_000)
_DEEP_SHORTAGE = 0.5
_MILD_SHORTAGE = (
    f"it never falls below {_DEEP_SHORTAGE} in a bin, and near its bound of 1 a small population "
    "has no fixed rate; the store's stock tests the same flows"
)


class PanicAdapter(Adapter[Scenario, Solution]):
    """Noda and Teramoto (2021)."""

    scenario_type = Scenario
    behaviours = ("rules", "shopper", "store")

    def solve(self, scenario: Scenario) -> Solution:
        return solve(scenario)

    def describe(self, solution: Solution) -> Findings:
        welfare, path = solution.welfare, solution.path
        short = path[path["availability"] < 0.99]
        shortage = "The store keeps up with demand."
        if len(short):
            shortage = (
                f"The store runs out in week {short['week'].iloc[0]:.2f}, and at worst "
                f"{path['availability'].min():.0%} of visits end in a purchase."
            )
        summary = [
            f"{shortage} Consumer surplus changes by {welfare.consumer_surplus:,.1f} a household; "
            f"with unchanged habits the shock itself would cost {-welfare.direct_loss + 0.0:,.1f}."
        ]
        if solution.temperature > 0:
            summary.append(
                f"Buyers are almost indifferent between targets and mix, by a logit at temperature "
                f"{solution.temperature:g}. A best response would gain "
                f"{solution.best_response_gain:.2g}."
            )
        tables = {"path": path, "distribution": solution.distribution, "stages": solution.stages}
        charts = [six_panels(solution), distribution_chart(solution)]
        return Findings(summary, {}, tables, charts, ["stages"] if solution.temperature else [])

    def memory(self, solution: Solution, agents: int, engine: Engine) -> float:
        return BYTES_PER_SHOPPER[engine] * agents

    def simulate(self, solution: Solution, agents: int, seed: int, **options: Any) -> Run:
        return simulate(solution, agents, seed, **options)

    def sample(self, run: Run) -> Sample:
        columns = run.columns()
        return run.results() | {name: columns[name] for name in _SERIES}

    def summarise(self, solution: Solution, agents: int, samples: Samples) -> Findings:
        surplus = samples["consumer_surplus"]
        error = "in one run"
        if len(surplus) > 1:
            error = f"(standard error {surplus.std(ddof=1) / math.sqrt(len(surplus)):,.2g})"
        summary = [
            f"With {agents:,} shoppers consumer surplus is {surplus.mean():,.1f} {error}, against "
            f"{solution.welfare.consumer_surplus:,.1f} in the limit."
        ]
        store = solution.scenario.store
        if store.rule != "whole-order" or store.delivery_interval > 0:
            summary.append(
                "The limit assumes a steady supply and the same chance for every order, as under "
                "the whole-order rule. This store differs, and its shoppers do not know it."
            )
        series = pd.DataFrame({"week": _limits(solution)["week"], **bands(samples, _SERIES)})
        tables = {"series": series, "path": solution.path, "distribution": solution.distribution}
        charts = [six_panels(solution, agents, len(surplus)), distribution_chart(solution)]
        return Findings(summary, {}, tables, charts)

    def plan(self, solution: Solution) -> Plan:
        step, limits = solution.policy.step, _limits(solution)
        bin_steps = steps_per_bin(step, len(solution.path))
        numerics = {"step": step / 2, "horizon": solution.edges[-1]}
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", StockoutWarning)  # any stall shows as grid error
            finer = _limits(solve(solution.scenario.replace(numerics=numerics)), 2 * bin_steps)

        def statistic(name: str, weights: Floats | float = 1.0) -> Statistic:
            # The scheme is at least first order: half the step removes half its error or more.
            return Statistic(name, limits[name], 2 * abs(limits[name] - finer[name]), weights)

        # Availability cannot pass 1, so it has a rate only where a shortage is deep beside noise.
        deep = limits["availability"] < _DEEP_SHORTAGE
        availability = replace(statistic("availability"), rate=None, note=_MILD_SHORTAGE)
        if deep.any():
            availability = statistic("availability", limits["searching"] * deep)
        others = map(statistic, ("store_stock", "stockless", "consumer_surplus"))
        return Plan([availability, *others], _LADDER, replications=48, pictured=1)

    def panel(
        self, solution: Solution, agents: int, seed: int, engine: Engine
    ) -> Iterator[pd.DataFrame]:
        yield simulate(solution, agents, seed, engine=engine, events=True, **self.behaviour).panel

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


def _limits(solution: Solution, bin_steps: int | None = None) -> dict[str, Floats]:
    """What a population's binned series and realised welfare tend to."""
    path = solution.path
    bin_steps = bin_steps or steps_per_bin(solution.policy.step, len(path))
    limits = {name: bin_means(path[name].to_numpy(), bin_steps) for name in ("week", *_SERIES)}
    served = bin_means((path["availability"] * path["searching"]).to_numpy(), bin_steps)
    visited = limits["searching"] > 0
    limits["availability"] = np.divide(
        served, limits["searching"], where=visited, out=served * 0 + 1
    )
    return limits | {"consumer_surplus": np.array(solution.welfare.realised_surplus)}


ADAPTER = PanicAdapter()
