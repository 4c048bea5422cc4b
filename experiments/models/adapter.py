"""What the commands need to know about a model."""

from abc import ABC, abstractmethod
from collections.abc import Iterable
from typing import Generic, TypeVar

import numpy as np
import pandas as pd

from abm.population import Engine
from experiments.montecarlo import Sample, Samples
from experiments.output.findings import Findings
from experiments.verifying.convergence import Plan
from stockout.settings import BaseScenario

ScenarioT = TypeVar("ScenarioT", bound=BaseScenario)
SolutionT = TypeVar("SolutionT")


class Adapter(ABC, Generic[ScenarioT, SolutionT]):
    """Stateless. Adapters and solutions are pickled on their way to workers."""

    scenario_type: type[ScenarioT]
    default_agents = 10_000

    @abstractmethod
    def solve(self, scenario: ScenarioT) -> SolutionT:
        """The mean-field equilibrium."""

    @abstractmethod
    def results(self, solution: SolutionT) -> dict[str, object]:
        """The solution's headline values. Cheap: a sweep calls this at every point."""

    @abstractmethod
    def describe(self, solution: SolutionT) -> Findings:
        """What `solve` shows besides `results`: sentences, tables, charts and further results."""

    @abstractmethod
    def memory(self, solution: SolutionT, agents: int, engine: Engine) -> float:
        """Bytes for one replication. Raises `InputError` if the model cannot run that way."""

    @abstractmethod
    def replicate(
        self, solution: SolutionT, agents: int, seed: int, engine: Engine, replication: int
    ) -> Sample:
        """Run one population. Its scalars become results: means, with standard errors."""

    @abstractmethod
    def summarise(self, solution: SolutionT, agents: int, samples: Samples) -> Findings:
        """Sentences, tables and charts that set the replications beside the limit."""

    @abstractmethod
    def plan(self, solution: SolutionT) -> Plan:
        """What `verify` compares, and on which ladder."""

    @abstractmethod
    def panel(
        self, solution: SolutionT, agents: int, seed: int, engine: Engine
    ) -> Iterable[pd.DataFrame]:
        """The micro data of replication 0, in at least one chunk."""


def bands(samples: Samples, names: Iterable[str]) -> dict[str, np.ndarray]:
    """Columns `name` (the mean), `name_low` and `name_high` (5% and 95%) of sampled series."""
    columns: dict[str, np.ndarray] = {}
    for name in names:
        series = pd.DataFrame(samples[name])  # pandas skips missing values without a warning
        low, high = series.quantile([0.05, 0.95]).to_numpy()
        columns |= {name: series.mean().to_numpy(), f"{name}_low": low, f"{name}_high": high}
    return columns
