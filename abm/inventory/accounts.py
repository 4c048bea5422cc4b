"""Aggregate shocks, and the quarterly accounts that a statistician would see."""

import numpy as np
import pandas as pd

from abm.population import check_count
from abm.streams import generator
from equilibrium.inventory import Scenario
from stockout.arrays import Floats

BURN_IN = 200
_FIRST_YEAR = 1950


def productivity_paths(
    scenario: Scenario, quarters: int, paths: int = 1, seed: int = 0, *, replication: int = 0
) -> Floats:
    """Draw paths of productivity, each starting from its stationary distribution.

    Parameters
    ----------
    scenario : equilibrium.inventory.Scenario
        It gives the persistence and the volatility.
    quarters : int
        The length of each path.
    paths : int, default 1
        How many.
    seed : int, default 0
        With `replication`, it decides every random draw.
    replication : int, default 0
        Which of a seed's independent runs this is.

    Returns
    -------
    ndarray
        ln A, with a row for each quarter and a column for each path.
    """
    given = scenario.parameters
    shape = check_count(quarters, "quarters"), check_count(paths, "paths")
    values = given.volatility * generator(seed, replication, "productivity").standard_normal(shape)
    values[0] /= np.sqrt(1 - given.persistence**2)
    for now in range(1, len(values)):
        values[now] += given.persistence * values[now - 1]
    return values


def with_trend(inventory: Floats, sales: Floats, trend: float) -> dict[str, Floats]:
    """The accounts when sales and opening inventories grow at the rate `trend`.

    Time runs down the first axis, and `inventory` has one more row than `sales`.
    """
    growth = np.exp(trend * np.arange(len(inventory)))
    stocks, sold = (inventory.T * growth).T, (sales.T * growth[:-1]).T
    investment = np.diff(stocks, axis=0)
    return {
        "sales": sold,
        "gdp": sold + investment,
        "inventory_investment": investment,
        "inventories": stocks[1:],
    }


def quarterly_panel(
    series: pd.DataFrame, scenario: Scenario, seed: int = 0, *, replication: int = 0
) -> pd.DataFrame:
    """The national accounts that a statistician would see.

    Parameters
    ----------
    series : DataFrame
        A run's `series` or `limit`.
    scenario : equilibrium.inventory.Scenario
        Its `[panel]` table gives the trend and the measurement noise.
    seed : int, default 0
        With `replication`, it decides every random draw.
    replication : int, default 0
        Which of a seed's independent runs this is.

    Returns
    -------
    DataFrame
        `date` (from 1950Q1), sales, gdp, inventory_investment and inventories, in units a firm.
        Noise breaks the identity GDP = sales + inventory investment, and adds a column that says
        so.
    """
    closing, noise = series["inventory"].to_numpy(), scenario.panel.measurement_noise
    inventory = np.append(closing[0] - series["inventory_investment"].iloc[0], closing)
    columns = with_trend(inventory, series["sales"].to_numpy(), scenario.panel.trend)
    dates = [f"{_FIRST_YEAR + now // 4}Q{now % 4 + 1}" for now in range(len(series))]
    panel = pd.DataFrame({"date": dates, **columns})
    if noise:
        random = generator(seed, replication, "measurement noise")
        for name, errors in zip(columns, random.normal(0, noise, (len(series), 4)).T, strict=True):
            panel[name] += errors * columns["gdp" if name == "inventory_investment" else name]
        panel["measurement_noise"] = noise
    return panel
