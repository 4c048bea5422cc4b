"""A user's own statistic of a run."""

import importlib
import numbers
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from abm.population import Engine
from experiments.montecarlo import Sample
from stockout import InputError
from stockout.code_keys import code_key


class Statistic:
    """A function of a model's `Run`, with a `fingerprint` of its code and all that it refers to."""

    def __init__(self, function: Callable[[Any], Any]) -> None:
        if not callable(function):
            raise InputError(f"statistic must be a function of a run, but is {function!r}")
        self.function, self.fingerprint = function, code_key(function)

    def __call__(self, run: Any) -> Any:
        return self.function(run)


def measure(
    statistic: Callable[[Any], Any],
    model: str,
    solution: Any,
    agents: int,
    seed: int,
    engine: Engine,
    replication: int,
) -> Sample:
    """Simulate one population, and return the statistic as named numbers."""
    simulate = importlib.import_module(f"abm.{model}").simulate
    value = statistic(simulate(solution, agents, seed, replication=replication, engine=engine))
    is_named = isinstance(value, Mapping) or (hasattr(value, "index") and hasattr(value, "items"))
    sample = dict(value.items()) if is_named else {"statistic": value}
    are_numbers = all(isinstance(item, numbers.Real | np.bool_) for item in sample.values())
    if not (sample and are_numbers and all(isinstance(name, str) for name in sample)):
        raise InputError(
            f"statistic must return a number, or a dict of names to numbers, but gave {value!r:.80}"
        )
    return sample
