"""One market's path beside the continuum's, and its agents' accounts."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from abm.base_run import BaseRun, EventLog


@dataclass(frozen=True, repr=False, eq=False)
class Run(BaseRun):
    """One market, as `simulate` returns it.

    Parameters
    ----------
    series, limit : DataFrame
        The market and the continuum by `time`: crisis, stock, price, stockout and full.
    spells : DataFrame
        The start and end of each spell of crisis or abundance.
    traders, storers : DataFrame
        Final accounts. `lots` are net purchases, with a storer's opening lots, and `cash` is net
        receipts, before interest and storage costs.
    trades : int
        The number of lots traded.
    events : DataFrame, optional
        Every trade. Without a log it reads as empty, and warns.
    solution, agents, seed, replication
        As given to `simulate`.
    """

    series: pd.DataFrame
    limit: pd.DataFrame
    spells: pd.DataFrame
    traders: pd.DataFrame
    storers: pd.DataFrame
    trades: int
    events: EventLog = EventLog("time", "crisis", "trader", "storer", "price", "stock")  # noqa: RUF009

    def results(self) -> dict[str, float]:
        """What `stockout simulate` prints.

        Returns
        -------
        dict
            Means from time 0 to the horizon, the number of trades, and the root-mean-square gap to
            the continuum's stock.
        """
        series, gap = self.series, self.series["stock"] - self.limit["stock"]
        return {
            "mean_stock": float(series["stock"].mean()),
            "mean_price": float(series["price"].mean()),
            "stockout_probability": float(series["stockout"].mean()),
            "full_probability": float(series["full"].mean()),
            "trades": self.trades,
            "stock_gap": float(np.sqrt((gap**2).mean())),
        }
