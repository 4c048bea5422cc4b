"""One population of firms, by observation date."""

from dataclasses import dataclass

import pandas as pd

from abm.base_run import BaseRun, EventLog


@dataclass(frozen=True, repr=False, eq=False)
class Run(BaseRun):
    """One population of firms, as `simulate` returns it.

    Parameters
    ----------
    series : DataFrame
        By `time`, in years. With rationing: output, labor, wage, excess_demand_share and
        rationing_probability (the share of firms that turn demand away). Without it: price_level
        (over the limit's) and input_demand. Both have resets_per_firm (since date 0) and `cleared`;
        where that is false, the market's columns are missing.
    events : DataFrame, optional
        Each reset's time, firm and nominal price. Without a log it reads as empty, and warns.
    solution, agents, seed, replication
        As given to `simulate`.
    """

    series: pd.DataFrame
    events: EventLog = EventLog("time", "firm", "price")  # noqa: RUF009

    def results(self) -> dict[str, float]:
        """What `stockout simulate` prints.

        Returns
        -------
        dict
            Each series' mean over the dates that cleared, resets a firm and year, and the share of
            dates that did not clear.
        """
        series, cleared = self.series, self.series["cleared"].to_numpy()
        market = series[cleared].drop(columns=["time", "resets_per_firm", "cleared"])
        means = {name: float(column.mean()) for name, column in market.items()}
        return means | {
            "reset_rate": float(series["resets_per_firm"].iloc[-1] / series["time"].iloc[-1]),
            "uncleared_share": float(1 - cleared.mean()),
        }
