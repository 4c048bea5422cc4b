"""A finished town: its series, and its tables by kind of shopper, store, retailer and firm."""

import math
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
import pandas as pd

from abm.caching import once_per_solution
from abm.event_log import no_event_log
from abm.panic.accounts import Accounts, Valuation, mean_supply_weeks
from abm.town import trade
from abm.town.best_response import gain, offer_chances
from abm.town.layout import AGE, FIRST_SHELF, SUPPLY, Layout
from abm.town.learning import LearnedPolicy
from abm.town.ledger import EVENT_COLUMNS, EVENT_KINDS, TownLedger, household_ledger
from abm.town.rules import KINDS
from equilibrium.panic import Policy
from equilibrium.town import Solution
from equilibrium.town.limit import SHORTAGE_BELOW
from stockout import InputError
from stockout.arrays import Floats
from stockout.display import Displayed
from stockout.errors import suggest


@once_per_solution
def valuation_of(solution: Solution) -> Valuation:
    scenario = solution.scenario.as_panic(solution.mean_price)
    return Valuation(scenario, solution.normal, solution.edges)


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

    Notes
    -----
    The columns of `events` mean, by `kind`:

    - "served", "refused": a shopper with `stock` at home asked for `order`, and `received` that
      much at `price` plus `tax`.
    - "replaced": a shopper left with `stock`, and the entrant holds `received`.
    - "reset": a firm set its wholesale `price`.
    - "shipment": a firm was asked for `order`, and shipped `received` at `price`.
    - "order": a retailer asked for `order` for a store with `stock` on its shelf, and `received`
      was shipped to it.
    - "delivery": `received` reached a retailer's store with `stock` on its shelf.
    """

    solution: Solution = field(repr=False)
    agents: int
    policy: Policy = field(repr=False)
    _learned: LearnedPolicy | None = field(repr=False)
    _layout: Layout = field(repr=False)
    _ledger: TownLedger = field(repr=False)
    seed: int = field(default=0, kw_only=True)
    replication: int = field(default=0, kw_only=True)

    def results(self, *, best_response: bool = True) -> dict[str, float]:
        """The headline values.

        Parameters
        ----------
        best_response : bool, default True
            False leaves `best_response_gain` as NaN. It solves the household's problem, which
            takes longer than simulating a small town.

        Returns
        -------
        dict
            The single values that `stockout simulate` prints for one replication.
        """
        ledger = self._ledger
        short = np.repeat(self._accounts.fill_rate() < SHORTAGE_BELOW, ledger.bin_steps)
        weeks = round(float(short[: len(ledger.offers)].sum()) * ledger.step, 9)
        results = self.welfare() | {
            "shortage_probability": float(weeks > 0),
            "shortage_weeks": weeks,
        }
        for kind, name in enumerate(KINDS):
            if ledger.members[kind]:
                results[f"{name}_surplus"] = self._by_kind[name]["consumer_surplus"]
        results["best_response_gain"] = self.best_response_gain if best_response else math.nan
        if len(self._reviews["week"]) > 1:
            results |= trade.chain_results(self._reviews)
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
        if kind is None:
            return self._accounts.results(self._ledger.spending.sum(axis=0))
        return dict(self._by_kind[kind])

    @cached_property
    def best_response_gain(self) -> float:
        """What a rational household would gain had it known this run's shelves, step by step."""
        return gain(self.solution.grid, offer_chances(self._ledger.offers), self.policy)

    @cached_property
    def series(self) -> pd.DataFrame:
        """The panic model's series for the whole town, and `fill_rate`: units got over ordered."""
        return pd.DataFrame(self.columns())

    def columns(self, table: str = "series") -> dict[str, Floats]:
        """A table's columns as arrays, which is quicker over many small runs.

        Parameters
        ----------
        table : {"series", "shoppers", "shelves", "stores", "firms", "reviews", "chain"}
            By default the series.

        Returns
        -------
        dict
            An array for each column.
        """
        layout, ledger = self._layout, self._ledger
        makers = {
            "series": self._series,
            "shoppers": self._shoppers,
            "shelves": lambda: trade.shelves(layout, ledger),
            "stores": lambda: trade.stores(self.solution, layout, ledger),
            "firms": lambda: trade.firms(layout, ledger),
            "reviews": lambda: {name: values.copy() for name, values in self._reviews.items()},
            "chain": lambda: trade.chain(self._reviews),
        }
        if table not in makers:
            raise InputError(f"a run has no table '{table}'; {suggest(table, makers)}")
        return makers[table]()

    @cached_property
    def shoppers(self) -> pd.DataFrame:
        """A row for each kind that is present: its number of `shoppers`, and its `welfare`."""
        return pd.DataFrame(self.columns("shoppers"))

    @cached_property
    def shelves(self) -> pd.DataFrame:
        """A row for each store and week, from week 1. `shelf` is the week's mean, in units."""
        return pd.DataFrame(self.columns("shelves"))

    @cached_property
    def stores(self) -> pd.DataFrame:
        """A row for each store, over the whole run. `profit` is revenue less the cost of sales."""
        return pd.DataFrame(self.columns("stores"))

    @cached_property
    def firms(self) -> pd.DataFrame:
        """A row for each firm. `rationing_probability` is the share of its orders that it cut."""
        return pd.DataFrame(self.columns("firms"))

    @cached_property
    def reviews(self) -> pd.DataFrame:
        """A row for each review: the flows since the last, per household and week.

        Under `store.waves` a row adds up one review of each wave, and is dated by the first wave's.
        """
        return pd.DataFrame(self.columns("reviews"))

    @cached_property
    def chain(self) -> pd.DataFrame:
        """The mean, standard deviation and peak of those flows, from households up to firms."""
        return pd.DataFrame(self.columns("chain"))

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
        return self._accounts.goods()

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
    def _accounts(self) -> Accounts:
        return Accounts(
            valuation_of(self.solution), household_ledger(self._ledger, None), self.agents
        )

    @cached_property
    def _by_kind(self) -> dict[str, dict[str, float]]:
        ledger, valuation = self._ledger, valuation_of(self.solution)
        return {
            name: Accounts(valuation, household_ledger(ledger, kind), count).results(
                ledger.spending[kind]
            )
            for kind, (name, count) in enumerate(zip(KINDS, ledger.members.tolist(), strict=False))
            if count
        }

    @cached_property
    def _reviews(self) -> trade.Columns:
        return trade.reviews(self._layout, self._ledger, self.agents, self._accounts.flows)

    def _shoppers(self) -> trade.Columns:
        counts, rows = self._ledger.members[:-1], list(self._by_kind.values())
        columns = {name: np.array([row[name] for row in rows]) for name in rows[0]}
        return {
            "kind": np.array(list(self._by_kind), object),
            "shoppers": counts[counts > 0],
            **columns,
        }

    def _series(self) -> trade.Columns:
        layout, ledger, accounts = self._layout, self._ledger, self._accounts
        units, weighted = ledger.arrivals.T
        supplied = (
            layout.stores[:, FIRST_SHELF].sum() + units.cumsum() - units + weighted / ledger.step
        )
        for wave in range(0 if layout.chain.suppliers else layout.chain.waves):
            stores = layout.stores[wave :: layout.chain.waves]
            edges = accounts.valuation.edges + stores[0, AGE]
            supplied += stores[:, SUPPLY].sum() * mean_supply_weeks(
                edges, layout.constants.delivery_interval
            )
        columns = accounts.columns(accounts.valuation.bin_means(supplied) / self.agents)
        return columns | {"fill_rate": accounts.fill_rate()}
