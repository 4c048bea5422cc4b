"""What a recovery study provides."""

import math
from abc import ABC, abstractmethod
from collections.abc import Mapping
from typing import ClassVar, NamedTuple

import pandas as pd

from experiments.montecarlo import Sample, Samples
from experiments.output.findings import Findings

LEVEL = 0.95
ALPHA = 0.05
NO_ESTIMATE = (math.nan, math.nan, math.nan)


class Truth(NamedTuple):
    """What a case should find for a quantity, and the error of a truth that is itself simulated."""

    case: str
    quantity: str
    value: float
    error: float = 0.0


def label(case: str, quantity: str) -> str:
    """The name under which a trial reports an estimate and the two ends of its interval."""
    return f"{case}: {quantity}"


class Study(ABC):
    """One estimator on one simulated economy. Creating it solves the model."""

    title: ClassVar[str]
    unit: ClassVar[str]  # what a size counts
    sizes: ClassVar[tuple[int, ...]]
    limits: ClassVar[tuple[int, int]]  # the least and the greatest size
    replications: ClassVar[int]
    bytes_per_unit: ClassVar[float]
    design: ClassVar[str]  # a sentence or two on the data and the truth
    plotted: ClassVar[tuple[str, ...]]  # the quantities that get a figure

    @abstractmethod
    def trial(self, size: int, seed: int, number: int) -> Sample:
        """Simulate one sample, and give (estimate, low, high) under each truth's `label`."""

    @abstractmethod
    def truths(self, population: Samples) -> list[Truth]:
        """The rows of the table. A study with a `population` is given its samples."""

    @classmethod
    def population(cls, largest: int) -> tuple[int, int] | None:
        """The size and number of the samples that give the truth, if it has no closed form."""
        return None

    def population_sample(self, size: int, seed: int, number: int) -> Sample:
        """One of those samples."""
        return self.trial(size, seed, number)

    def extra_findings(self, table: pd.DataFrame, samples: Mapping[int, Samples]) -> Findings:
        """Whatever the study measures besides bias, RMSE and coverage."""
        return Findings()
