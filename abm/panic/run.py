"""A finished run: its series, welfare and event log."""

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
import pandas as pd

from abm.event_log import no_event_log
from abm.panic.ledger import (
    EVENT,
    EVENTS,
    FIRST_STOCK,
    KINDS,
    LAST_STOCK,
    RAN_OUT,
    SERVED_VISITS,
    SOLD,
    SOLD_WEEKS,
    TURNOVER,
    VISITS,
    Ledger,
)
from abm.panic.rules import Constants
from equilibrium.panic import Solution
from equilibrium.panic.instruments import shelf_price, step_terms, unit_tax
from equilibrium.panic.welfare import discounted_weeks, realised_payoff
from stockout import InputError
from stockout.arrays import Floats
from stockout.display import Displayed


def bin_means(values: Floats, bin_steps: int) -> Floats:
    """Average a series by time step over the bins of `Run.series`."""
    starts = np.arange(0, len(values), bin_steps)
    return np.add.reduceat(values, starts) / np.diff(starts, append=len(values))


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
        flows, edges = self._ledger.flows, self.solution.edges
        visits, served, ordered, sold = flows[:, :SOLD_WEEKS].sum(axis=0)
        parameters, terms = (
            self.solution.scenario.parameters,
            step_terms(self.solution.scenario, edges),
        )
        steps = self._by_step
        payoff = realised_payoff(
            parameters, terms, edges,
            visits=steps["visits"], sales=steps["sales"],
            stock=steps["household_stock"], stockless=steps["stockless"],
        )  # fmt: skip
        # The ledger knows each stock to within a step; V is taken at the middle of that range.
        counts, value = self._snapshots, self.solution.stationary.value
        dates = self._ledger.step * (np.arange(counts.shape[1]) - 0.5)
        first = counts[0] @ value(np.maximum(dates, 0))
        last = counts[-1] @ value(np.maximum(dates - edges[-1], 0))
        change = (np.exp(-parameters.effective_rate * edges[-1]) * last - first) / self.agents
        weeks = discounted_weeks(parameters.effective_rate, edges) / self._ledger.step
        return {
            "visits": int(visits),
            "served": int(served),
            "fill_rate": float(sold / ordered) if ordered else float("nan"),
            "consumer_surplus": payoff + float(change),
            "tax_revenue": float(weeks @ (terms.tax * steps["sales"])),
            "peak_stockless": float(steps["stockless"].max()),
        }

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
        ledger, steps, normal = self._ledger, self._by_step, self.solution.stationary
        means = {name: bin_means(values, ledger.bin_steps) for name, values in steps.items()}
        visits = means.pop("visits")
        dates = np.arange(self._snapshots.shape[1]) - self._snapshot_steps[:, None]
        above = np.clip(dates - normal.target / ledger.step, 0, 1)
        hoarders = (self._snapshots * above).sum(axis=1) / self.agents
        return {
            "week": means.pop("week"),
            "availability": means.pop("served") / np.where(visits > 0, visits, np.nan),
            "searching": visits * self._constants.mean_wait / ledger.step,
            "hoarders": (hoarders[:-1] + hoarders[1:]) / 2,
            **means,
            "sales": means["sales"] / ledger.step,
        }

    @cached_property
    def distribution(self) -> pd.DataFrame:
        """The density of stocks at each bin's edge; the lowest cell includes the stockless."""
        ledger, counts = self._ledger, self._snapshots
        starts = np.arange(0, counts.shape[1] - len(ledger.flows) - 1, ledger.bin_steps)
        density = np.empty((len(counts), len(starts)))
        for row, now in enumerate(self._snapshot_steps):
            density[row] = np.add.reduceat(counts[row], np.r_[0, now + 1 + starts[1:]])
        return pd.DataFrame(
            {
                "week": np.repeat(ledger.step * self._snapshot_steps, len(starts)),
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
        ledger = self._ledger
        fed = np.sum(1 - self._by_step["stockless"])
        return {
            "first_stock": float(ledger.totals[FIRST_STOCK]),
            "sold": float(ledger.flows[:, SOLD].sum()),
            "turnover": float(ledger.flows[:, TURNOVER].sum()),
            "consumed": float(fed * ledger.step * self.agents),
            "last_stock": float(ledger.totals[LAST_STOCK]),
        }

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
    def _snapshots(self) -> Floats:
        return np.cumsum(self._ledger.runouts, axis=0, dtype=float)

    @property
    def _snapshot_steps(self) -> Floats:
        ledger = self._ledger
        return np.minimum(ledger.bin_steps * np.arange(len(ledger.runouts)), len(ledger.flows))

    @cached_property
    def _by_step(self) -> dict[str, Floats]:
        ledger, constants, edges = self._ledger, self._constants, self.solution.edges
        flows = ledger.flows / self.agents

        def average(column: int) -> Floats:
            """The time average, over each step, of a column's running total."""
            earlier = np.cumsum(flows[:, column]) - flows[:, column]
            return earlier + flows[:, column + 1] / ledger.step

        stockless, sold = np.maximum(average(RAN_OUT), 0), average(SOLD)
        consumed = ledger.step * (np.cumsum(1 - stockless) - (1 - stockless) / 2)
        first = ledger.totals[FIRST_STOCK] / self.agents
        arrived = constants.supply * mean_supply_weeks(edges, constants.delivery_interval)
        return {
            "week": (edges[:-1] + edges[1:]) / 2,
            "visits": flows[:, VISITS],
            "served": flows[:, SERVED_VISITS],
            "stockless": stockless,
            "store_stock": (constants.first_shelf + arrived) / self.agents - sold,
            "sales": flows[:, SOLD],
            "household_stock": first + sold + average(TURNOVER) - consumed,
        }


def mean_supply_weeks(edges: Floats, interval: float) -> Floats:
    """The weeks' worth of supply delivered so far, averaged over each step."""
    if interval == 0:
        return (edges[:-1] + edges[1:]) / 2
    last = np.floor(edges / interval) * interval
    return np.diff(last * (edges - (last + interval) / 2)) / np.diff(edges)
