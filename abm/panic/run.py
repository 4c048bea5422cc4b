"""A finished run: its series, welfare and event log."""

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
import pandas as pd

from abm.caching import once_per_solution
from abm.event_log import no_event_log
from abm.panic.accounts import Accounts, Valuation, mean_supply_weeks
from abm.panic.ledger import (
    EVENT,
    EVENTS,
    KINDS,
    Ledger,
)
from abm.panic.rules import Constants
from equilibrium.panic import Solution
from equilibrium.panic.instruments import shelf_price, unit_tax
from stockout import InputError
from stockout.arrays import Floats
from stockout.display import Displayed


def bin_means(values: Floats, bin_steps: int) -> Floats:
    """Average a series by time step over the bins of `Run.series`."""
    starts = np.arange(0, len(values), bin_steps)
    return np.add.reduceat(values, starts) / np.diff(starts, append=len(values))


@once_per_solution
def _valuation(solution: Solution) -> tuple[Valuation, Floats]:
    """The weights of welfare, and by bin the weeks' worth of supply delivered so far."""
    valuation = Valuation(solution.scenario, solution.stationary, solution.edges)
    weeks = mean_supply_weeks(valuation.edges, solution.scenario.store.delivery_interval)
    return valuation, valuation.bin_means(weeks)


@dataclass(frozen=True, eq=False)
class Run(Displayed):
    """One finite population. Quantities are per household unless they are counts.

    Parameters
    ----------
    solution : Solution
        The limit whose rule the shoppers followed.
    agents : int
        The number of shoppers.
    seed, replication : int, default 0
        What the random draws were keyed by.
    """

    solution: Solution = field(repr=False)
    agents: int
    _constants: Constants = field(repr=False)
    _ledger: Ledger = field(repr=False)
    seed: int = field(default=0, kw_only=True)
    replication: int = field(default=0, kw_only=True)

    def results(self) -> dict[str, float]:
        """The headline values.

        Returns
        -------
        dict
            The single values that `stockout simulate` prints for one replication.
        """
        return self._accounts.results()

    @cached_property
    def series(self) -> pd.DataFrame:
        """Averages over bins of about a quarter week, centred on `week`.

        `availability` is the share of visits served, and missing where there were none.
        `hoarders` hold more than the normal target; they are counted at the edges of each bin.
        """
        return pd.DataFrame(self.columns())

    def columns(self) -> dict[str, Floats]:
        """The columns of `series` as arrays, which is quicker over many small runs.

        Returns
        -------
        dict
            An array for each column.
        """
        constants, weeks = self._constants, _valuation(self.solution)[1]
        supplied = (constants.first_shelf + constants.supply * weeks) / self.agents
        return self._accounts.columns(supplied)

    @cached_property
    def distribution(self) -> pd.DataFrame:
        """The density of stocks at each bin's edge; the lowest cell includes the stockless."""
        ledger, counts = self._ledger, np.cumsum(self._ledger.runouts, axis=0, dtype=float)
        steps = np.minimum(ledger.bin_steps * np.arange(len(counts)), len(ledger.flows))
        starts = np.arange(0, counts.shape[1] - len(ledger.flows) - 1, ledger.bin_steps)
        density = np.empty((len(counts), len(starts)))
        for row, now in enumerate(steps):
            density[row] = np.add.reduceat(counts[row], np.r_[0, now + 1 + starts[1:]])
        return pd.DataFrame(
            {
                "week": np.repeat(ledger.step * steps, len(starts)),
                "stock": np.tile(ledger.step * (starts + ledger.bin_steps / 2), len(counts)),
                "density": density.ravel() / (self.agents * ledger.step * ledger.bin_steps),
            }
        )

    @property
    def goods(self) -> dict[str, float]:
        """The population's accounts, in units.

        first_stock + sold + turnover - consumed = last_stock, where turnover is what entrants
        brought less what leavers took.
        """
        return self._accounts.goods()

    @cached_property
    def events(self) -> pd.DataFrame:
        """Every visit and exit in time order, with the `stock` held just before it.

        For `kind` "replaced", `received` is the stock that the entrant brings.
        """
        ledger = self._ledger
        if len(ledger.events) == 0:
            return no_event_log(EVENT.names or ())
        records = ledger.events[: int(ledger.totals[EVENTS])]
        table = pd.DataFrame(records[np.lexsort((records["shopper"], records["week"]))])
        return table.assign(kind=pd.Categorical.from_codes(table["kind"], KINDS))

    @cached_property
    def panel(self) -> pd.DataFrame:
        """One row a store visit. An entrant is a new `household`; `price` includes `tax`."""
        if len(self._ledger.events) == 0:
            raise InputError("a panel needs the event log; simulate with events=True")
        events, scenario = self.events, self.solution.scenario
        exits = (events["kind"] == "replaced").astype("int64").groupby(events["shopper"]).cumsum()
        visits = events.assign(household=events["shopper"] + self.agents * exits)
        visits = visits[visits["kind"] != "replaced"].reset_index(drop=True)
        weeks = visits["week"].to_numpy()
        tax = unit_tax(scenario, weeks)
        panel = visits[["household", "week", "stock", "order"]].assign(
            units=visits["received"], price=shelf_price(scenario, weeks) + tax, tax=tax
        )
        return panel.assign(spending=panel["units"] * panel["price"])

    @cached_property
    def _accounts(self) -> Accounts:
        return Accounts(_valuation(self.solution)[0], self._ledger, self.agents)
