"""Spending over the life cycle, by the endogenous-grid method (Carroll 2006).

The utility of spending is concave once search is chosen best, so no upper envelope is needed.
"""

import math
from typing import NamedTuple

import numpy as np

from equilibrium.shopping.choice import Menu, locate, read, tabulate
from equilibrium.shopping.income import Grids
from equilibrium.shopping.prices import PriceDistribution
from equilibrium.shopping.scenario import Parameters
from stockout.arrays import Floats
from stockout.jit import jit

_STRIDE = 12


class Policy(NamedTuple):
    """`spending[t, j, k]` is spent by one who saves `assets[k]`, in year t, at `states[j]`."""

    spending: Floats
    assets: Floats
    states: Floats
    worker: Menu
    retiree: Menu
    working_years: int

    def menu(self, year: int) -> Menu:
        """The choices of those who started work `year` years ago."""
        return self.worker if year < self.working_years else self.retiree


def solve_policy(parameters: Parameters, prices: PriceDistribution, grids: Grids) -> Policy:
    """Work back from the last year, after which savings are worth nothing."""
    assets, gross = grids.assets, 1 + parameters.interest_rate
    spending = np.empty((parameters.lifespan, len(grids.states), len(assets)))
    worker, retiree = tabulate(parameters, prices, grids)
    policy = Policy(spending, assets, grids.states, worker, retiree, parameters.working_years)
    worth, marginal = np.zeros((2, *spending.shape[1:]))
    for year in reversed(range(parameters.lifespan)):
        menu = policy.menu(year)
        _invert(menu, worth, spending[year])
        incomes, chances = grids.incomes[year], grids.chances[year]
        _expect(menu, spending[year], assets, gross, incomes, chances, marginal)
        worth = parameters.discount_factor * gross * grids.moves[year] @ marginal
    return policy


@jit(allocates=False)
def _invert(menu: Menu, worth: Floats, spending: Floats) -> None:
    """The spending whose marginal utility is `worth`, which falls along each row."""
    marginal, last = menu.marginal, len(menu.marginal) - 2
    for state in range(worth.shape[0]):
        node = 0
        for saving in range(worth.shape[1]):
            wanted = worth[state, saving]
            while node + _STRIDE <= last and marginal[np.uint64(node + _STRIDE)] >= wanted:
                node += _STRIDE
            while node < last and marginal[np.uint64(node + 1)] >= wanted:
                node += 1
            weight = (marginal[node] - wanted) / (marginal[node] - marginal[node + 1])
            spending[state, saving] = read(menu.spending, node, weight if weight > 0 else 0.0)


@jit(allocates=False)
def _expect(
    menu: Menu,
    spending: Floats,
    assets: Floats,
    gross: float,
    incomes: Floats,
    chances: Floats,
    marginal: Floats,
) -> None:
    """Marginal utility by state and opening assets, averaged over the transitory shock."""
    top, size = menu.spending[-1], len(menu.spending)
    for state in range(len(spending)):
        knots, row = spending[state], marginal[state]
        for held in range(len(assets)):
            row[held] = 0.0
        for shock in range(len(chances)):
            knot, income, chance = 0, incomes[state, shock], chances[shock]
            for held in range(len(assets)):
                cash = gross * assets[held] + income
                knot = advance(knots, assets, knot, cash)
                node, weight = locate(spend(knots, assets, knot, cash), top, size)
                row[held] += chance * read(menu.marginal, node, weight)


@jit(inline=True, allocates=False)
def advance(knots: Floats, assets: Floats, knot: int, cash: float) -> int:
    """The last knot that `cash` can pay for, looking up from `knot`."""
    while knot < len(knots) - 2 and knots[np.uint64(knot + 1)] + assets[np.uint64(knot + 1)] < cash:
        knot += 1
    return knot


@jit(inline=True, allocates=False)
def spend(knots: Floats, assets: Floats, knot: int, cash: float) -> float:
    """Spending out of `cash` along one segment of a rule, with no borrowing."""
    low, high = np.uint64(knot), np.uint64(knot + 1)
    rise = knots[high] - knots[low]
    slope = rise / (rise + assets[high] - assets[low])
    return min(knots[low] + slope * (cash - knots[low] - assets[low]), cash)


@jit(inline=True, allocates=False)
def _spend_anywhere(knots: Floats, assets: Floats, cash: float) -> float:
    knot, span = 0, len(knots) - 1
    while span > 1:
        half = span >> 1
        probe = np.uint64(knot + half)
        knot += half * (knots[probe] + assets[probe] < cash)
        span -= half
    return spend(knots, assets, knot, cash)


@jit(allocates=False)
def plan_spending(rule: Floats, assets: Floats, states: Floats, state: float, cash: float) -> float:
    """One year's rule at any income state, before the cap of satiation.

    The two nearest lattice states are read at the same cash per unit of permanent income. That is
    exact without frictions, and nearly so with them.
    """
    place = min(max((state - states[0]) / (states[1] - states[0]), 0.0), len(states) - 1.0)
    below = min(int(place), len(states) - 2)
    planned = 0.0
    for node in range(below, below + 2):
        scale = math.exp(states[node] - state)
        planned += (
            (1 - abs(place - node)) * _spend_anywhere(rule[node], assets, scale * cash) / scale
        )
    return min(planned, cash)


@jit(allocates=False)
def _plan_all(
    rule: Floats, assets: Floats, states: Floats, state: Floats, cash: Floats, planned: Floats
) -> None:
    for point in range(len(cash)):
        planned[point] = plan_spending(rule, assets, states, state[point], cash[point])


def spending_at(policy: Policy, year: int, state: Floats, cash: Floats) -> Floats:
    """Spending, element by element, of those who started work `year` years ago."""
    state, cash = np.broadcast_arrays(state, cash)
    planned = np.empty(cash.size)
    rule = policy.spending[year]
    _plan_all(rule, policy.assets, policy.states, state.flatten(), cash.flatten(), planned)
    return np.minimum(planned, policy.menu(year).spending[-1]).reshape(cash.shape)
