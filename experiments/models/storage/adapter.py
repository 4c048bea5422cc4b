"""The storage model's adapter."""

from collections.abc import Iterable
from functools import partial

import numpy as np
import pandas as pd

from abm.population import Engine
from abm.storage import holding_gains, independent_economies, simulate
from abm.storage.economies import BLOCK, economy_states
from abm.storage.simulation import REPORTS, memory_needed
from equilibrium.storage import Scenario, Solution, forecast, solve
from equilibrium.storage.forward import report_times
from equilibrium.storage.scenario import Regime
from experiments.models.adapter import Adapter, bands
from experiments.models.storage.report import OUTLOOK, describe
from experiments.montecarlo import Sample, Samples
from experiments.output.charts import Band, Chart, Layer, Line, Panel, Points, Shade
from experiments.output.findings import Findings
from experiments.verifying.convergence import Check, Plan, Statistic
from stockout import InputError

_STORERS = 200_000
_PURCHASES: dict[Regime, float] = {"abundance": 0.25, "crisis": 0.75}  # shares of the top
_STANDARD_ERRORS = 3.5


class StorageAdapter(Adapter[Scenario, Solution]):
    scenario_type = Scenario

    def solve(self, scenario: Scenario) -> Solution:
        return solve(scenario)

    def results(self, solution: Solution) -> dict[str, object]:
        accuracy = {"residual": solution.residual, "converged": solution.converged}
        return solution.summary.to_dict() | accuracy

    def describe(self, solution: Solution) -> Findings:
        return describe(solution)

    def memory(self, solution: Solution, agents: int, engine: Engine) -> float:
        solution.start()
        if solution.scenario.agents.design == "market":
            return memory_needed(solution, agents, engine)
        if engine != "fast":
            raise InputError("engine: independent economies have no events to order; use 'fast'")
        return 2000 * min(agents, BLOCK)

    def replicate(
        self, solution: Solution, agents: int, seed: int, engine: Engine, replication: int
    ) -> Sample:
        if solution.scenario.agents.design == "market":
            return _market(solution, agents, seed, engine, replication)
        sample = _economies(solution, agents, seed, replication)
        return {name: sample[f"economies_{name}"][-1] for name in OUTLOOK} | sample

    def summarise(self, solution: Solution, agents: int, samples: Samples) -> Findings:
        found = Findings()
        if "market_stock_gap" in samples:
            found += _sample_path(solution, agents, samples)
        if "economies_mean_stock" in samples:
            found += _beside_forecast(solution, agents, samples)
        return found

    def plan(self, solution: Solution) -> Plan:
        outlook = forecast(solution)
        scale = solution.summary["mean_stock"] or 1.0
        statistics = [Statistic("market_stock_gap", 0.0, scale=scale)]
        statistics += [
            Statistic(f"economies_{name}", outlook.moments[name], outlook.errors[name])
            for name in OUTLOOK
        ]
        private = solution.scenario.parameters.price_peg is None and solution.max_stock > 0
        # The square-root law needs many lots in store, however the goods are measured.
        smallest = int(np.clip(10 ** np.ceil(np.log10(100 / scale)), 10, 10_000))
        return Plan(
            statistics,
            (smallest, 10 * smallest, 100 * smallest),
            32,
            partial(_no_arbitrage, solution) if private else None,
            partial(_both_designs, solution),
            [] if private else ["No private storer holds stocks, so no arbitrage test applies."],
        )

    def panel(
        self, solution: Solution, agents: int, seed: int, engine: Engine
    ) -> Iterable[pd.DataFrame]:
        if solution.scenario.agents.design == "market":
            yield simulate(solution, agents, seed, engine=engine, events=True).events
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


def _market(solution: Solution, agents: int, seed: int, engine: Engine, replication: int) -> Sample:
    run = simulate(solution, agents, seed, replication=replication, engine=engine)
    series, limit = run.series, run.limit
    return {
        "mean_stock": series["stock"].mean(),
        "mean_price": series["price"].mean(),
        "stockout_probability": series["stockout"].mean(),
        "full_probability": series["full"].mean(),
        "trades": run.trades,
        "crisis": series["crisis"].to_numpy(dtype=float),
        "limit_stock": limit["stock"].to_numpy(),
        "limit_price": limit["price"].to_numpy(),
        "market_stock_gap": (series["stock"] - limit["stock"]).to_numpy(),
        "market_price_gap": (series["price"] - limit["price"]).to_numpy(),
    }


def _economies(
    solution: Solution, agents: int, seed: int, replication: int
) -> dict[str, np.ndarray]:
    means = independent_economies(solution, agents, seed, replication=replication)
    return {f"economies_{name}": means[name].to_numpy() for name in OUTLOOK}


def _both_designs(
    solution: Solution, agents: int, seed: int, engine: Engine, replication: int
) -> Sample:
    market = _market(solution, agents, seed, engine, replication)
    return {**market, **_economies(solution, agents, seed, replication)}


def _no_arbitrage(solution: Solution, agents: int, samples: Samples, seed: int) -> list[Check]:
    checks = []
    for regime, share in _PURCHASES.items():
        stock = share * solution.max_stock
        gains = holding_gains(solution, _STORERS, seed, regime=regime, stock=stock)
        mean, error = gains.mean(), gains.sem()
        rounding = 1e-8 * solution.scenario.parameters.crisis_price
        detail = (
            f"{_STORERS:,} storers who buy at a stock of {stock:.3g} gain {mean:.2g} a unit on "
            f"average, with a standard error of {error:.2g}; theory says 0."
        )
        passed = bool(abs(mean) <= _STANDARD_ERRORS * error + rounding)
        checks.append(Check(f"no arbitrage in {regime}", passed, detail))
    return checks


def _sample_path(solution: Solution, agents: int, samples: Samples) -> Findings:
    times = np.linspace(0, solution.scenario.path.horizon, REPORTS)
    table, panels = pd.DataFrame({"time": times, "crisis": samples["crisis"][0] > 0}), []
    changes = np.flatnonzero(np.diff(samples["crisis"][0], prepend=0, append=0))
    edges = times[np.minimum(changes, REPORTS - 1)].tolist()
    spans = list(zip(edges[::2], edges[1::2], strict=True))
    for name in ("stock", "price"):
        table[f"{name}_limit"] = samples[f"limit_{name}"][0]
        table[name] = table[f"{name}_limit"] + samples[f"market_{name}_gap"][0]
        layers: list[Layer] = [
            Shade(spans, "crisis"),
            Line("path", "time", name, label=f"{agents:,} traders", color=0),
            Line("path", "time", f"{name}_limit", "dashed", label="continuum", color=6),
        ]
        room = (0, 1.4 * table[name].max() or 1)  # for the legend
        panels.append(Panel(name.capitalize(), "time", name, layers, y_range=room))
    gap = np.sqrt(np.mean(samples["market_stock_gap"] ** 2))
    summary = (
        f"On the same path of regimes, a market of {agents:,} traders misses the continuum's "
        f"stock by {gap:.3g} (root mean square). Its averages run from time 0 to {times[-1]:g}, "
        "so they are not the stationary values."
    )
    chart = Chart(
        "sample_path", "One market beside the continuum", panels, "The first replication."
    )
    return Findings([summary], {"stock_gap": gap}, {"path": table}, [chart])


def _beside_forecast(solution: Solution, agents: int, samples: Samples) -> Findings:
    limit, panels = forecast(solution).moments, []
    table = limit.assign(**bands(samples, [f"economies_{name}" for name in OUTLOOK]))
    for name, (title, unit) in OUTLOOK.items():
        ours = f"economies_{name}"
        layers: list[Layer] = [
            Line("economies", "time", name, label="forward equation", color=6),
            Band("economies", "time", f"{ours}_low", f"{ours}_high", color=0),
            Points("economies", "time", ours, label=f"{agents:,} economies", color=0),
        ]
        panels.append(Panel(title, "time", unit, layers))
    gap = np.sqrt(np.mean((samples["economies_mean_stock"] - limit["mean_stock"].to_numpy()) ** 2))
    summary = (
        f"The mean stock of {agents:,} independent economies misses the forward equation's by "
        f"{gap:.3g} (root mean square)."
    )
    caption = "Bands hold 90% of the replications."
    chart = Chart("economies", "Independent economies beside the forward equation", panels, caption)
    return Findings([summary], {"forecast_gap": gap}, {"economies": table}, [chart])


ADAPTER = StorageAdapter()
