"""The distribution of households, pushed forward from entry as a histogram (Young 2010)."""

from dataclasses import dataclass

import numpy as np

from equilibrium.shopping.choice import Menu, locate
from equilibrium.shopping.income import Grids, build_grids
from equilibrium.shopping.policy import Policy, advance, solve_policy, spend
from equilibrium.shopping.prices import PriceDistribution
from equilibrium.shopping.scenario import Scenario
from stockout.arrays import Floats
from stockout.jit import jit

_NEGLIGIBLE = 1e-18  # of a cohort; most cells hold less


@dataclass(frozen=True, repr=False)
class Economy:
    """Households who face given prices. Each cohort has mass 1."""

    scenario: Scenario
    prices: PriceDistribution
    grids: Grids
    policy: Policy
    opening: Floats  # mass by age, last year's income state and opening assets
    spenders: tuple[Floats, Floats]  # mass of workers and of retirees at their menus' nodes

    def price(self, menu: Menu) -> Floats:
        """The mean price paid at each node of a menu, before tax."""
        return self.prices.captive_price - menu.search * self.prices.search_benefit

    def implied_search(self) -> float:
        """The share of quotes that face a rival, when households behave like this (Q)."""
        units = compared = 0.0
        for mass, menu in zip(
            self.spenders, (self.policy.worker, self.policy.retiree), strict=True
        ):
            bought = mass * menu.spending / self.price(menu)
            units, compared = units + bought.sum(), compared + (bought * menu.search).sum()
        return float(2 * compared / (units + compared))

    def opening_at(self, year: int, ranks: Floats) -> tuple[Floats, Floats]:
        """Last year's income state and the opening assets, at `ranks` through a cohort's cells."""
        mass = np.cumsum(self.opening[year])
        state, node = np.divmod(np.searchsorted(mass, ranks * mass[-1]), len(self.grids.assets))
        return self.grids.states[state], self.grids.assets[node]

    def tally(self, year: int, counted: Floats | float = 1.0) -> Floats:
        """One cohort's mass by spending node. `counted` weighs income states and shocks."""
        spenders = np.zeros(len(self.policy.menu(year).spending))
        self.push(year, counted, spenders, np.zeros_like(self.opening[0]))
        return spenders

    def push(self, year: int, counted: Floats | float, spenders: Floats, closing: Floats) -> None:
        """Add one cohort's spending to `spenders`, and its savings to `closing`."""
        grids, incomes = self.grids, self.grids.incomes[year]
        _push(
            grids.moves[year].T @ self.opening[year],
            self.policy.spending[year],
            grids.assets,
            1 + self.scenario.parameters.interest_rate,
            incomes,
            np.ones_like(incomes) * grids.chances[year] * counted,
            self.policy.menu(year).spending[-1],
            spenders,
            closing,
        )


def respond(scenario: Scenario, aggregate_search: float, grids: Grids | None = None) -> Economy:
    """How households behave at the prices that go with `aggregate_search`."""
    parameters, grids = scenario.parameters, grids or build_grids(scenario)
    ceiling = 1.0 if parameters.frictionless else parameters.max_price
    prices = PriceDistribution(aggregate_search, ceiling)
    policy = solve_policy(parameters, prices, grids)
    opening = np.zeros((parameters.lifespan + 1, *policy.spending.shape[1:]))
    opening[0, len(grids.states) // 2, 0] = 1.0
    spenders = np.zeros(len(policy.worker.spending)), np.zeros(len(policy.retiree.spending))
    economy = Economy(scenario, prices, grids, policy, opening[:-1], spenders)
    for year in range(parameters.lifespan):
        economy.push(year, 1.0, spenders[year >= parameters.working_years], opening[year + 1])
    return economy


@jit(allocates=False)
def _push(
    mass: Floats,
    spending: Floats,
    assets: Floats,
    gross: float,
    incomes: Floats,
    chances: Floats,
    top: float,
    spenders: Floats,
    closing: Floats,
) -> None:
    """Split each cell between neighbouring nodes, so that means are kept."""
    for state in range(len(mass)):
        knots, row, saved = spending[state], mass[state], closing[state]
        for shock in range(incomes.shape[1]):
            knot, income, chance = 0, incomes[state, shock], chances[state, shock]
            for held in range(len(assets)):
                share = chance * row[held]
                if share < _NEGLIGIBLE:
                    continue
                cash = gross * assets[held] + income
                knot = advance(knots, assets, knot, cash)
                spent = min(spend(knots, assets, knot, cash), top)
                node, weight = locate(spent, top, len(spenders))
                spenders[np.uint64(node)] += share * (1 - weight)
                spenders[np.uint64(node + 1)] += share * weight
                low, high = np.uint64(knot), np.uint64(knot + 1)
                upper = (cash - spent - assets[low]) / (assets[high] - assets[low])
                upper = min(max(upper, 0.0), 1.0)
                saved[low] += share * (1 - upper)
                saved[high] += share * upper
