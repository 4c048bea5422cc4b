"""Households of all ages and their shops, a year at a time."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from abm.shopping.retailers import Shops
from abm.shopping.rules import ASSETS, FIELDS, STATE, CohortInputs, StreamKeys, earn_and_plan, shop
from abm.streams import stream_key, uniforms
from equilibrium.shopping import Solution
from equilibrium.shopping.scenario import FIRST_AGE
from stockout.arrays import Floats, Integers

_MEAN_MINUTES = 45.0  # a day; effort has no unit of its own, so this level is our choice


class Market:
    """Cohort k fills columns `bounds[k]` to `bounds[k + 1]`, and is k years into life in year 0.

    An entrant takes the column of each household that dies.
    """

    def __init__(self, solution: Solution, agents: int, seed: int, replication: int) -> None:
        self.solution, self.scenario = solution, solution.scenario
        self.lifespan = life = self.scenario.parameters.lifespan
        self.bounds = (2 * agents * np.arange(life + 1) + life) // (2 * life)
        self.households = np.zeros((len(FIELDS), agents))
        self.columns = dict(zip(FIELDS, self.households, strict=True))
        self.shops = Shops(self.scenario, solution.prices, seed, replication)
        self.year = -1
        self._keys = StreamKeys(
            *(stream_key(seed, replication, purpose) for purpose in StreamKeys._fields)
        )
        self._inputs = list(_inputs(solution))
        if self.scenario.agents.start == "birth":
            for year in range(1 - life, 0):
                self._run_year(year)
        else:
            ranks = uniforms(stream_key(seed, replication, "start"), agents, 0)
            for age, start, stop in self._cohorts(0):
                opening = solution.economy.opening_at(age, ranks[start:stop])
                self.households[STATE, start:stop], self.households[ASSETS, start:stop] = opening

    def advance(self) -> dict[str, float]:
        """Live one more year, and return its accounts."""
        self.year += 1
        units_sold, revenue = self.shops.record_sales(self._run_year(self.year))
        total = dict(zip(FIELDS, self.households.sum(axis=1), strict=True))
        oldest = (self.lifespan - 1 - self.year) % self.lifespan
        estates = self.columns["assets"][self.bounds[oldest] : self.bounds[oldest + 1]].sum()
        parameters = self.scenario.parameters
        return {
            "year": self.year + 1,
            "aggregate_search": 2 * total["compared"] / (total["consumption"] + total["compared"]),
            "mean_paid_price": revenue / units_sold,
            "mean_search": total["search"] / self.bounds[-1],
            "wealth_to_income": total["wealth"] / total["income"],
            "wealth": total["wealth"],
            "interest": parameters.interest_rate * total["wealth"],
            "income": total["income"],
            "spending": total["spending"],
            "savings": total["assets"] - estates,
            "estates": estates,
            "tax": parameters.sales_tax * revenue,
            "revenue": revenue,
            "profit": revenue - units_sold,
            "units_bought": total["consumption"],
            "units_sold": units_sold,
        }

    def by_age(self) -> pd.DataFrame:
        """This year's means; NaN at an age that no household has."""
        names = ["income", "spending", "wealth", "search", "price", "effort"]
        rows, means = [FIELDS.index(name) for name in names], np.full((self.lifespan, 6), np.nan)
        for age, start, stop in self._cohorts(self.year):
            means[age] = self.households[rows, start:stop].mean(axis=1)
        ages = {"age": FIRST_AGE + np.arange(self.lifespan)}
        return pd.DataFrame(ages | dict(zip(names, means.T, strict=True)))

    def cross_section(self) -> pd.DataFrame:
        """This year's rows of the panel."""
        agents, own = self.bounds[-1], self.columns
        lived: Integers = np.repeat(np.arange(self.lifespan), np.diff(self.bounds)) + self.year
        generation, age = np.divmod(lived, self.lifespan)
        mean_effort = self.solution.life_cycle.effort.mean()
        return pd.DataFrame(
            {
                "household": np.arange(agents) + agents * generation,
                "year": self.year + 1,
                "age": FIRST_AGE + age,
                "retired": (age >= self.scenario.parameters.working_years).astype(np.int8),
            }
            | {name: own[name] for name in ("income", "spending", "price", "effort")}
            | {"minutes": own["effort"] * (_MEAN_MINUTES / mean_effort if mean_effort else 0.0)}
            | {name: own[name] for name in ("permanent_shock", "transitory_shock")}
            | {name: own[name] for name in ("wealth", "consumption", "search")}
        )

    def _cohorts(self, year: int) -> Iterator[tuple[int, int, int]]:
        """Years into life, and the span of columns, of each cohort that has members by `year`."""
        bounds = self.bounds.tolist()
        for cohort in range(max(-year, 0), self.lifespan):
            if bounds[cohort] < bounds[cohort + 1]:
                yield (cohort + year) % self.lifespan, bounds[cohort], bounds[cohort + 1]

    def _run_year(self, year: int) -> Floats:
        """Let every cohort earn and shop. Returns the units sold, by date and shop."""
        draw, policy = year + self.lifespan, self.solution.economy.policy
        prices = self.shops.post(draw)
        sold = np.zeros_like(prices)
        for age, start, stop in self._cohorts(year):
            if age == 0:
                self.households[: ASSETS + 1, start:stop] = 0.0
            cohort, inputs = (self.households, start, stop, draw), self._inputs[age]
            rule = policy.spending[age], policy.assets, policy.states, policy.menu(age)
            earn_and_plan(*cohort, self._keys, inputs, *rule)
            shop(*cohort, self._keys.purchase, inputs, prices, sold)
        return sold


def _inputs(solution: Solution) -> Iterator[CohortInputs]:
    process, scenario = solution.economy.grids.process, solution.scenario
    common = (
        1.0 + scenario.parameters.interest_rate,
        1.0 + scenario.parameters.sales_tax,
        float(solution.prices.captive_price),
        float(solution.prices.search_benefit),
        scenario.agents.purchases,
    )
    for age, median in enumerate(process.median):
        is_last = age == process.working_years - 1
        yield CohortInputs(
            median, process.permanent[age], process.transitory[age], is_last, *common
        )
