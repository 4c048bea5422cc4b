"""The common path of regimes, and the continuum's stock along it."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from abm.streams import generator
from equilibrium.storage import Scenario, Solution
from stockout import InputError
from stockout.arrays import Floats

MAX_SPELLS = 100_000


def expected_spells(scenario: Scenario) -> float:
    """The mean number of regime spells within the horizon, if that is within our limit."""
    given = scenario.parameters
    spells = 1 + 2 * scenario.path.horizon * given.crisis_rate * given.abundance_share
    if spells > MAX_SPELLS:
        raise InputError(
            f"path.horizon: it holds about {spells:.2g} changes of regime, above the limit of "
            f"{MAX_SPELLS:,}; shorten it"
        )
    return spells


@dataclass(frozen=True)
class RegimePath:
    """Regimes alternate from `crisis` at time 0; the last of the spells' `ends` is the horizon."""

    crisis: bool
    ends: Floats

    @property
    def starts(self) -> Floats:
        return np.append(0.0, self.ends[:-1])

    @property
    def crises(self) -> np.ndarray:
        return np.arange(len(self.ends)) % 2 != self.crisis

    def spell_at(self, times: Floats) -> np.ndarray:
        return np.searchsorted(self.starts, times, side="right") - 1

    def table(self) -> pd.DataFrame:
        return pd.DataFrame({"start": self.starts, "end": self.ends, "crisis": self.crises})


def draw_regimes(scenario: Scenario, seed: int, replication: int) -> RegimePath:
    """Exponential spells up to the horizon."""
    given, path = scenario.parameters, scenario.path
    expected_spells(scenario)
    random, crisis, ends = generator(seed, replication, "regimes"), path.regime == "crisis", [0.0]
    while ends[-1] < path.horizon:
        rate = given.recovery_rate if len(ends) % 2 == crisis else given.crisis_rate
        ends.append(min(ends[-1] + random.standard_exponential() / rate, path.horizon))
    return RegimePath(crisis, np.array(ends[1:]))


def continuum_stock(solution: Solution, regimes: RegimePath, times: Floats) -> Floats:
    """The limit's stock at `times`, moved along the clocks with no time step."""
    crises, starts, advance = regimes.crises, regimes.starts, solution.motion.advance
    opening, lengths = np.full(len(starts), solution.start()[1]), regimes.ends - starts
    for spell in range(len(starts) - 1):
        opening[spell + 1] = advance(crises[spell], opening[spell], lengths[spell])
    spells = regimes.spell_at(times)
    since = opening[spells], times - starts[spells]
    return np.where(crises[spells], advance(True, *since), advance(False, *since))


def series_table(
    solution: Solution, regimes: RegimePath, times: Floats, stock: Floats, top: float
) -> pd.DataFrame:
    """The state by time, in a store that is full at `top`."""
    crisis = regimes.crises[regimes.spell_at(times)]
    columns = {
        "time": times,
        "crisis": crisis,
        "stock": stock,
        "price": solution.price(crisis, stock),
        "stockout": crisis & (stock <= 0),
        "full": ~crisis & (stock >= top) & solution.capacity_binds,
    }
    return pd.DataFrame(columns)
