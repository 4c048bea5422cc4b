"""One population of firms beside the continuum, by quarter."""

from dataclasses import dataclass

import pandas as pd

from abm.base_run import BaseRun
from abm.event_log import no_event_log

_AVERAGED = (
    "reselling_share", "sales", "gdp", "inventory", "consumption", "match_probability",
    "stockout_probability",
)  # fmt: skip


@dataclass(frozen=True, repr=False, eq=False)
class Run(BaseRun):
    """One population of firms, as `simulate` returns it.

    Parameters
    ----------
    series, limit : DataFrame
        Means over firms, and the continuum on the same path of productivity, by `quarter`.
    firms : DataFrame
        Each firm's `inventory` at the end.
    solution, agents, seed, replication
        As given to `simulate`.
    """

    series: pd.DataFrame
    limit: pd.DataFrame
    firms: pd.DataFrame

    @property
    def events(self) -> pd.DataFrame:
        """An empty table, with a warning: the model ticks in periods."""
        return no_event_log(fix="the inventory model has none, so use its series")

    def results(self) -> dict[str, float]:
        """What `stockout simulate` prints.

        Returns
        -------
        dict
            Means over quarters: quantities a firm, and shares.
        """
        return {name: float(self.series[name].mean()) for name in _AVERAGED if name in self.series}
