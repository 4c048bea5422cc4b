"""A finished town: its series, and its tables by kind of shopper, store, retailer and firm."""

import math
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
import pandas as pd

from abm import panic
from abm.event_log import no_event_log
from abm.panic.ledger import ORDERED, RAN_OUT, SOLD
from abm.panic.run import bin_means
from abm.town import trade
from abm.town.best_response import gain, offer_chances
from abm.town.layout import Layout
from abm.town.learning import LearnedPolicy
from abm.town.ledger import EVENT_COLUMNS, EVENT_KINDS, TownLedger, household_ledger
from abm.town.rules import KINDS
from equilibrium.panic import Policy
from equilibrium.panic.instruments import step_terms
from equilibrium.panic.welfare import discounted_weeks
from equilibrium.town.solution import Solution
from stockout import InputError
from stockout.arrays import Floats
from stockout.display import Displayed

SHORTAGE_BELOW = 0.9
"""A bin of the series is in shortage if shoppers get less than this share of what they order."""


@dataclass(frozen=True, eq=False)
class Run(Displayed):
    """One finite town.

    Parameters
    ----------
    solution : Solution
        The limit whose rule the shoppers followed.
    agents : int
        The number of shoppers.
    policy : Policy
        The rule that its rational shoppers followed.
    seed, replication : int, default 0
        What the random draws were keyed by.
    """

    solution: Solution = field(repr=False)
    agents: int
    policy: Policy = field(repr=False)
    _learned: LearnedPolicy | None = field(repr=False)
    _layout: Layout = field(repr=False)
    _ledger: TownLedger = field(repr=False)
    seed: int = field(default=0, kw_only=True)
    replication: int = field(default=0, kw_only=True)

    def results(self) -> dict[str, float]:
        """The headline values.

        Returns
        -------
        dict
            The single values that `stockout simulate` prints for one replication.
        """
        columns, ledger = self.columns(), self._ledger
        short = np.repeat(columns["fill_rate"] < SHORTAGE_BELOW, ledger.bin_steps)
        weeks = round(float(short[: len(ledger.offers)].sum()) * ledger.step, 9)
        results = self.welfare() | {
            "shortage_probability": float(weeks > 0),
            "shortage_weeks": weeks,
        }
        for kind, name in enumerate(KINDS):
            if ledger.members[kind]:
                results[f"{name}_surplus"] = self._by_kind[name]["consumer_surplus"]
        results["best_response_gain"] = self.best_response_gain
        if len(ledger.reviews) > 1:
            results |= trade.chain_results(self.reviews, self.chain)
        if learned := self._learned:
            names = ("converged", "rounds", "first_gain", "gain", "noise")
            results |= {f"learning_{name}": float(getattr(learned, name)) for name in names}
        return results

    def welfare(self, kind: str | None = None) -> dict[str, float]:
        """The panic model's results for one `kind` of shopper, or for all, at the prices paid.

        Parameters
        ----------
        kind : {"rational", "habitual", "alarmed"}, optional
            By default all shoppers.

        Returns
        -------
        dict
            Visits, visits served, the fill rate, surplus and tax a household, and the peak
            stockless share.
        """
        present = [name for name, n in zip(KINDS, self._ledger.members, strict=False) if n]
        if kind is not None and kind not in present:
            raise InputError(
                f"this town has no {kind!r} shoppers; choose from {', '.join(present)}"
            )
        number = None if kind is None else KINDS.index(kind)
        households, ledger, limit = self._households(number), self._ledger, self.solution.panic
        rows = slice(None) if number is None else [number]
        paid, tax = ledger.spending[rows].sum(axis=0).T / households.agents
        sales = ledger.flows[rows, :, SOLD].sum(axis=0) / households.agents
        expected = step_terms(limit.scenario, limit.edges).price * sales
        weights = discounted_weeks(limit.scenario.parameters.effective_rate, limit.edges)
        results = households.results()
        results["consumer_surplus"] += float(weights @ (expected - paid - tax)) / ledger.step
        return results | {"tax_revenue": float(weights @ tax) / ledger.step}

    @cached_property
    def best_response_gain(self) -> float:
        """What a rational household would gain had it known this run's shelves, step by step."""
        return gain(self.solution.grid, offer_chances(self._ledger.offers), self.policy)

    @cached_property
    def series(self) -> pd.DataFrame:
        """The panic model's series for the whole town, and `fill_rate`: units got over ordered."""
        return pd.DataFrame(self.columns())

    def columns(self) -> dict[str, Floats]:
        """The columns of `series` as arrays, which is quicker over many small runs.

        Returns
        -------
        dict
            An array for each column.
        """
        ledger, columns = self._ledger, self._households(None).columns()
        units, weighted = ledger.arrivals.T / self.agents
        arrived = np.cumsum(units) - units + weighted / ledger.step
        columns["store_stock"] = columns["store_stock"] + bin_means(arrived, ledger.bin_steps)
        flows = ledger.flows.sum(axis=0)
        ordered, sold = (
            bin_means(flows[:, column], ledger.bin_steps) for column in (ORDERED, SOLD)
        )
        return columns | {"fill_rate": trade.share(sold, ordered)}

    @cached_property
    def shoppers(self) -> pd.DataFrame:
        """A row for each kind that is present: its number of `shoppers`, and its `welfare`."""
        counts = dict(zip(KINDS, self._ledger.members.tolist(), strict=False))
        return pd.DataFrame(
            {"kind": kind, "shoppers": counts[kind], **row} for kind, row in self._by_kind.items()
        )

    @cached_property
    def shelves(self) -> pd.DataFrame:
        """A row for each store and week, from week 1. `shelf` is the week's mean, in units."""
        return trade.shelves(self._layout, self._ledger)

    @cached_property
    def stores(self) -> pd.DataFrame:
        """A row for each store, over the whole run. `profit` is revenue less the cost of sales."""
        return trade.stores(self.solution, self._layout, self._ledger)

    @cached_property
    def firms(self) -> pd.DataFrame:
        """A row for each firm. `rationing_probability` is the share of its orders that it cut."""
        return trade.firms(self._layout, self._ledger)

    @cached_property
    def reviews(self) -> pd.DataFrame:
        """A row for each review: the flows since the one before, per household and week."""
        return trade.reviews(self._layout, self._ledger, self.agents, self._stockless)

    @cached_property
    def chain(self) -> pd.DataFrame:
        """The mean, standard deviation and peak of those flows, from households up to firms."""
        return trade.chain(self.reviews)

    @cached_property
    def panel(self) -> pd.DataFrame:
        """The scanner panel: store, category, product, week, price and units."""
        return pd.concat(trade.scanner_chunks(self._layout, self._ledger), ignore_index=True)

    def panel_chunks(self) -> trade.Chunks:
        """The same rows, a few stores at a time.

        Returns
        -------
        iterator of DataFrame
            Parts of `panel`.
        """
        return trade.scanner_chunks(self._layout, self._ledger)

    @property
    def goods(self) -> dict[str, float]:
        """Households' accounts, in units, as in the panic model."""
        return self._households(None).goods

    @cached_property
    def events(self) -> pd.DataFrame:
        """Every event in time order. `agent` numbers the shopper, firm or retailer behind it."""
        ledger = self._ledger
        if len(ledger.events) == 0:
            return no_event_log(EVENT_COLUMNS)
        rows = ledger.events[: ledger.members[-1]]
        table = pd.DataFrame(rows[np.lexsort(rows[:, 3::-1].T)], columns=EVENT_COLUMNS)
        return table.assign(
            kind=pd.Categorical.from_codes(table["kind"].astype(int), EVENT_KINDS),
            agent=table["agent"].astype("int64"),
            store=table["store"].where(table["store"] >= 0, math.nan).astype("Int64"),
        )

    @cached_property
    def _by_kind(self) -> dict[str, dict[str, float]]:
        present = zip(KINDS, self._ledger.members, strict=False)
        return {kind: self.welfare(kind) for kind, count in present if count}

    @property
    def _stockless(self) -> Floats:
        """The share of households without the good, by step."""
        flows = self._ledger.flows[:, :, RAN_OUT:].sum(axis=0) / self.agents
        return np.cumsum(flows[:, 0]) - flows[:, 0] + flows[:, 1] / self._ledger.step

    def _households(self, kind: int | None) -> panic.Run:
        """One kind of shopper, or all, as a run of the panic model without the deliveries."""
        ledger, constants = self._ledger, self._layout.constants
        if self.solution.scenario.has_firms:
            constants = constants._replace(supply=0.0, delivery_interval=0.0)
        count = self.agents if kind is None else int(ledger.members[kind])
        return panic.Run(self.solution.panic, count, constants, household_ledger(ledger, kind))
