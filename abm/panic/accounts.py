"""Households' series and welfare, from a finished ledger."""

import math
from functools import cached_property

import numpy as np

from abm.panic.ledger import (
    FIRST_STOCK,
    LAST_STOCK,
    RAN_OUT,
    SOLD,
    SOLD_WEEKS,
    TURNOVER,
    Ledger,
    steps_per_bin,
)
from equilibrium.panic import Scenario, Stationary
from equilibrium.panic.instruments import shelf_price, step_terms
from equilibrium.panic.welfare import discounted_weeks
from stockout.arrays import Floats, Integers
from stockout.jit import jit

# Rows of `Accounts.by_step`, per household. The first four are a step's totals, in the order of
# the ledger's columns, and the rest are averages over it.
_VISITS, _SERVED, _ORDERED, _SALES, _STOCKLESS, _SOLD_SO_FAR, _STOCK = range(7)


class Valuation:
    """The weights that turn flows into welfare, which all runs of a solution share.

    They are those of `equilibrium.panic.welfare.realised_payoff`.
    """

    def __init__(self, scenario: Scenario, normal: Stationary, edges: Floats) -> None:
        parameters, terms = scenario.parameters, step_terms(scenario, edges)
        step, steps = float(edges[1]), len(edges) - 1
        weeks = discounted_weeks(parameters.effective_rate, edges)
        self.normal, self.edges, self.discounts = normal, edges, weeks / step
        self.taxes, self.prices = self.discounts * terms.tax, self.discounts * terms.price
        self.costs = np.zeros((_STOCK + 1, steps))  # all but those of the goods
        self.costs[_VISITS] = self.discounts * terms.search_cost / parameters.match_rate
        self.costs[_STOCKLESS] = weeks * parameters.stockout_cost
        self.costs[_STOCK] = weeks * parameters.holding_cost
        self.gift_cost = scenario.gift_per_household * float(shelf_price(scenario, edges)[0])
        self.last_discount = math.exp(-parameters.effective_rate * edges[-1])
        self._starts = np.arange(0, steps, steps_per_bin(step, steps))
        self._lengths = np.diff(self._starts, append=steps)
        self.weeks = self.bin_means((edges[:-1] + edges[1:]) / 2)
        self._values: dict[int, Floats] = {}

    def bin_means(self, values: Floats) -> Floats:
        """Average rows by time step over the bins of `Run.series`."""
        return np.add.reduceat(values, self._starts, axis=-1) / self._lengths

    def stock_values(self, width: int) -> Floats:
        """V at week 0 and at the horizon, by the step in which a household runs out.

        The ledger knows each stock to within a step; V is taken at the middle of that range.
        """
        if width not in self._values:
            dates = self.edges[1] * (np.arange(width) - 0.5)
            self._values[width] = self.normal.value(np.maximum([dates, dates - self.edges[-1]], 0))
        return self._values[width]


class Accounts:
    """What became of `agents` households."""

    def __init__(self, valuation: Valuation, ledger: Ledger, agents: int) -> None:
        self.valuation, self.ledger, self.agents = valuation, ledger, agents
        snapshots, width = ledger.runouts.shape
        self.by_step, self.sums = np.empty((_STOCK + 1, len(ledger.flows))), np.zeros(SOLD_WEEKS)
        self.last_counts, self.hoarders = np.zeros(width, np.int64), np.empty(snapshots)
        _accumulate(
            ledger.flows, ledger.runouts, ledger.totals[FIRST_STOCK], agents, ledger.step,
            ledger.bin_steps, valuation.normal.target,
            self.by_step, self.sums, self.last_counts, self.hoarders,
        )  # fmt: skip

    @property
    def flows(self) -> tuple[Floats, Floats, Floats]:
        """By step and household: the units ordered and sold, and the stockless share."""
        return self.by_step[_ORDERED], self.by_step[_SALES], self.by_step[_STOCKLESS]

    def results(self, spending: Floats | None = None) -> dict[str, float]:
        """The headline values. `spending` has, by step, what all paid to stores and in tax."""
        valuation, sales = self.valuation, self.by_step[_SALES]
        if spending is None:
            cost, tax = float(valuation.prices @ sales), float(valuation.taxes @ sales)
        else:
            paid, tax = (valuation.discounts @ spending / self.agents).tolist()
            cost = paid + tax
        first, last = valuation.stock_values(len(self.last_counts))
        change = (
            valuation.last_discount * (last @ self.last_counts) - first @ self.ledger.runouts[0]
        )
        surplus = float(change / self.agents - np.vdot(valuation.costs, self.by_step)) - cost
        visits, served, ordered, sold = self.sums.tolist()
        return {
            "visits": int(visits),
            "served": int(served),
            "fill_rate": sold / ordered if ordered else math.nan,
            "consumer_surplus": surplus,
            "tax_revenue": tax,
            "social_welfare": surplus + tax - valuation.gift_cost,
            "peak_stockless": float(self.by_step[_STOCKLESS].max()),
        }

    @cached_property
    def _means(self) -> Floats:
        return self.valuation.bin_means(self.by_step)

    def columns(self, supplied: Floats) -> dict[str, Floats]:
        """The series, given by bin the units a household that stores have had so far."""
        means, step = self._means.copy(), self.ledger.step
        return {
            "week": self.valuation.weeks.copy(),
            "availability": share(means[_SERVED], means[_VISITS]),
            "searching": means[_VISITS] / (self.valuation.normal.parameters.match_rate * step),
            "hoarders": (self.hoarders[:-1] + self.hoarders[1:]) / 2,
            "stockless": means[_STOCKLESS],
            "store_stock": supplied - means[_SOLD_SO_FAR],
            "sales": means[_SALES] / step,
            "household_stock": means[_STOCK],
        }

    def fill_rate(self) -> Floats:
        """By bin, the units got over those ordered."""
        return share(self._means[_SALES], self._means[_ORDERED])

    def goods(self) -> dict[str, float]:
        """See `Run.goods`."""
        ledger, fed = self.ledger, np.sum(1 - self.by_step[_STOCKLESS])
        return {
            "first_stock": float(ledger.totals[FIRST_STOCK]),
            "sold": float(self.sums[SOLD]),
            "turnover": float(ledger.flows[:, TURNOVER].sum()),
            "consumed": float(fed * ledger.step * self.agents),
            "last_stock": float(ledger.totals[LAST_STOCK]),
        }


def share(part: Floats, whole: Floats) -> Floats:
    """A ratio that is missing where there is nothing to divide."""
    return part / np.where(whole > 0, whole, np.nan)


def mean_supply_weeks(edges: Floats, interval: float) -> Floats:
    """The weeks' worth of supply delivered so far, averaged over each step of the last axis."""
    if interval == 0:
        return (edges[..., :-1] + edges[..., 1:]) / 2
    last = np.floor(edges / interval) * interval
    return np.diff(last * (edges - (last + interval) / 2)) / np.diff(edges)


@jit(allocates=False)
def _accumulate(
    flows: Floats,
    runouts: Integers,
    first_stock: float,
    agents: int,
    step: float,
    bin_steps: int,
    target: float,
    by_step: Floats,
    sums: Floats,
    counts: Integers,
    hoarders: Floats,
) -> None:
    """Turn the ledger's changes into levels, in the last four arguments."""
    each, sold, brought, without, consumed = 1.0 / agents, 0.0, 0.0, 0.0, 0.0
    for number in range(len(flows)):
        for column in range(len(sums)):
            sums[column] += flows[number, column]
            by_step[column, number] = flows[number, column] * each
        # The column after each change weighs it by the time left in the step.
        stockless = max((without + flows[number, RAN_OUT + 1] / step) * each, 0.0)
        bought = (sold + flows[number, SOLD + 1] / step) * each
        held = (first_stock + brought + flows[number, TURNOVER + 1] / step) * each + bought
        by_step[_STOCKLESS, number], by_step[_SOLD_SO_FAR, number] = stockless, bought
        by_step[_STOCK, number] = held - consumed - step * (1.0 - stockless) / 2
        sold, brought = sold + flows[number, SOLD], brought + flows[number, TURNOVER]
        without, consumed = without + flows[number, RAN_OUT], consumed + step * (1.0 - stockless)
    for snapshot in range(len(runouts)):
        edge = min(snapshot * bin_steps, len(flows)) + target / step
        cut, above = int(edge) + 1, 0
        for date in range(len(counts)):
            counts[date] += runouts[snapshot, date]
            above += counts[date] if date > cut else 0
        hoarders[snapshot] = (above + (cut - edge) * counts[min(cut, len(counts) - 1)]) * each
