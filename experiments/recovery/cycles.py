"""Inventories' share of recessions and expansions, in the inventory economy."""

import math
from collections.abc import Mapping

import numpy as np
import pandas as pd

from abm.inventory import quarterly_panel
from abm.streams import generator
from empirics import cycles
from empirics.series import read_series
from equilibrium.inventory import Scenario, solve
from experiments.montecarlo import Sample, Samples
from experiments.output.findings import Findings
from experiments.recovery.inventory_economy import US_TREND, simulated_quarters
from experiments.recovery.scoring import mean_and_error
from experiments.recovery.study import ALPHA, Study, Truth, label
from stockout.arrays import Floats

_TRENDS = {"no trend": 0.0, "trend": US_TREND}
_AVERAGES = {"mean": "mean", "median": "median", "ratio_of_sums": "ratio of sums"}
_QUANTITIES = {"recession": "recession share", "expansion": "expansion share"}
_RESAMPLES = 400


class CycleStudy(Study):
    """The three averages of `empirics.cycles`, against the economy's long-run share."""

    title = "Recovery: inventories over the business cycle"
    unit = "quarters"
    sizes = (140, 280, 560)
    limits = (40, 5000)
    replications = 150
    bytes_per_unit = 10_000
    plotted = tuple(_QUANTITIES.values())
    design = (
        f"The inventory economy runs without a trend, and with one of {US_TREND:.1%} a quarter. "
        "The truth is its long-run ratio of sums, each change being relative to GDP as its phase "
        "begins. The estimator gives no intervals; these come from resampling phases."
    )

    def __init__(self) -> None:
        self.solution = solve(Scenario())

    @classmethod
    def population(cls, largest: int) -> tuple[int, int]:
        return cls.limits[1], math.ceil(50 * max(largest, cls.sizes[-1]) / cls.limits[1]) + 14

    def _phases(self, size: int, seed: int, number: int) -> dict[str, pd.DataFrame]:
        """Each economy's dated phases, with GDP at their start."""
        series, found = simulated_quarters(self.solution, size, seed, number), {}
        for name, trend in _TRENDS.items():
            panel = quarterly_panel(series, self.solution.scenario.replace(panel={"trend": trend}))
            data = read_series(panel, ["gdp", "inventory_investment"])
            turns = cycles.bry_boschan(data["gdp"])
            phases = cycles.contributions(data["inventory_investment"], data["gdp"], turns)
            found[name] = phases.assign(level=data["gdp"].loc[phases["start"]].to_numpy())
        return found

    def trial(self, size: int, seed: int, number: int) -> Sample:
        found, random = {}, generator(seed, number, "resampled phases")
        for name, phases in self._phases(size, seed, number).items():
            averages = cycles.average_shares(phases).set_index("phase")
            for phase, quantity in _QUANTITIES.items():
                ends = _resampled(phases[phases["phase"] == phase], random)
                for column, average in _AVERAGES.items():
                    estimate = averages.loc[phase, column]
                    found[label(f"{name}, {average}", quantity)] = [estimate, *ends[column]]
        return found

    def population_sample(self, size: int, seed: int, number: int) -> Sample:
        found = {}
        for name, phases in self._phases(size, seed, number).items():
            changes = phases[["component_change", "output_change"]].div(phases["level"], axis=0)
            for phase, quantity in _QUANTITIES.items():
                part, total = changes[phases["phase"] == phase].sum()
                found[label(name, quantity)] = part / total
        return found

    def truths(self, population: Samples) -> list[Truth]:
        return [
            Truth(
                f"{name}, {average}", quantity, *mean_and_error(population[label(name, quantity)])
            )
            for name in _TRENDS
            for average in _AVERAGES.values()
            for quantity in self.plotted
        ]

    def extra_findings(self, table: pd.DataFrame, samples: Mapping[int, Samples]) -> Findings:
        truth = table.groupby(["case", "quantity"])["truth"].first()
        flat, growing = (
            " and ".join(f"{truth[f'{name}, mean', share]:.2f}" for share in self.plotted)
            for name in _TRENDS
        )
        shares = f"{flat} without the trend, and {growing} with it"
        return Findings([f"The true shares of recessions and expansions are {shares}."])


def _resampled(phases: pd.DataFrame, random: np.random.Generator) -> dict[str, Floats]:
    """The ends of a percentile interval for each average; one phase alone gives none."""
    if len(phases) < 2:
        return dict.fromkeys(_AVERAGES, np.full(2, np.nan))
    picks = random.integers(len(phases), size=(_RESAMPLES, len(phases)))
    part, total = (phases[name].to_numpy()[picks] for name in ("component_change", "output_change"))
    draws = {
        "mean": (part / total).mean(axis=1),
        "median": np.median(part / total, axis=1),
        "ratio_of_sums": part.sum(axis=1) / total.sum(axis=1),
    }
    return {name: np.quantile(x, [ALPHA / 2, 1 - ALPHA / 2]) for name, x in draws.items()}
