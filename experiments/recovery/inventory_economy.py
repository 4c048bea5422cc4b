"""The inventory economy as a statistician sees it."""

import pandas as pd

from abm.inventory.accounts import BURN_IN, productivity_paths
from equilibrium.inventory import Solution

US_TREND = 0.008  # a quarter; about that of real GDP since 1947


def simulated_quarters(solution: Solution, quarters: int, seed: int, number: int) -> pd.DataFrame:
    """The continuum's quarters after a burn-in, for `quarterly_panel`."""
    shocks = productivity_paths(solution.scenario, BURN_IN + quarters, 1, seed, replication=number)
    return solution.path(shocks).iloc[BURN_IN:].reset_index(drop=True)
