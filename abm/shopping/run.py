"""One population of households and shops, by year."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from abm.base_run import BaseRun
from abm.event_log import no_event_log
from equilibrium.shopping import Solution
from stockout.arrays import Floats


@dataclass(frozen=True, repr=False, eq=False)
class Run(BaseRun):
    """One population of households and shops, as `simulate` returns it.

    Parameters
    ----------
    statistics : dict
        Search, prices and inequality in the last year, and all years' `purchases`.
    years : DataFrame
        Each year's accounts, in units of marginal cost.
    life_cycle, lorenz : DataFrame
        The last year's means by age, and its Lorenz curves.
    retailers, prices : DataFrame
        All years added up, by shop and by posted price.
    panel : DataFrame or None
        Every household-year, if it was asked for.
    solution, agents, seed, replication
        As given to `simulate`.
    """

    statistics: dict[str, float]
    years: pd.DataFrame
    life_cycle: pd.DataFrame
    lorenz: pd.DataFrame
    retailers: pd.DataFrame
    prices: pd.DataFrame
    panel: pd.DataFrame | None

    @property
    def series(self) -> pd.DataFrame:
        """`years`, under the name that every model's run gives it."""
        return self.years

    @property
    def events(self) -> pd.DataFrame:
        """An empty table, with a warning: the model ticks in periods."""
        return no_event_log(fix="the shopping model has none, so use its series")

    def results(self) -> dict[str, float]:
        """What `stockout simulate` prints.

        Returns
        -------
        dict
            `statistics` and, where there are shops, the spread of their profits and the distance of
            their prices from the limit's.
        """
        if self.solution.scenario.parameters.frictionless:
            return dict(self.statistics)
        profits, (price, posted) = self.retailers.profit, self.prices.to_numpy().T[:2]
        return self.statistics | {
            "profit_spread": float(profits.std(ddof=0) / profits.mean()),
            "quote_distance": quote_distance(self.solution, price, np.cumsum(posted)),
        }


def quote_distance(solution: Solution, prices: Floats, quoted: Floats) -> float:
    """The largest gap, over the listed prices, between the shares `quoted` and the limit's."""
    last = np.append(np.diff(prices) > 0, True)  # of each run of equal prices
    return float(np.abs(quoted - solution.prices.quoted_cdf(prices))[last].max())
