"""The income process, and the grids that carry it.

A household's income state is its permanent log earnings. In its last working year the state takes
in that year's transitory shock, because from then on the pension depends only on their sum.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from equilibrium.shopping.scenario import Parameters, Scenario
from stockout.arrays import Floats
from stockout.memory import require_memory

_STEP = 0.17  # near sqrt(3) standard deviations of the paper's lasting shock: a normal's kurtosis
_REACH = 5.0  # standard deviations


class Process(NamedTuple):
    """By years since starting work: median income, and the standard deviations of both shocks."""

    median: Floats
    permanent: Floats
    transitory: Floats
    working_years: int


@dataclass(frozen=True)
class Grids:
    """Lists run over ages. Both shocks move along one even lattice of `states`."""

    process: Process
    states: Floats
    assets: Floats
    moves: list[Floats]  # from last year's state (row) to this year's (column)
    chances: list[Floats]  # of each transitory shock
    incomes: list[Floats]  # by state and transitory shock


def income_process(parameters: Parameters) -> Process:
    """Earnings until retirement, then a constant pension."""
    work, life = parameters.working_years, parameters.lifespan
    earnings = parameters.wage * np.exp(parameters.log_profile())
    median = np.append(earnings, np.full(life - work, parameters.replacement_rate * earnings[-1]))
    permanent, transitory = np.zeros((2, life))
    permanent[0] = math.sqrt(parameters.initial_variance)
    permanent[1:work] = math.sqrt(parameters.permanent_variance)
    transitory[:work] = math.sqrt(parameters.transitory_variance)
    return Process(median, permanent, transitory, work)


def build_grids(scenario: Scenario) -> Grids:
    """Lay the lattice and the asset grid over the scenario's range of incomes."""
    process, numerics = income_process(scenario.parameters), scenario.numerics
    spread = math.hypot(*process.permanent, process.transitory[0])
    shocks = {*process.permanent, *process.transitory}
    finest = min([_STEP] + [1.7 * size for size in shocks if size > 0])
    step = max(finest, spread / 6, 1e-3) / numerics.income_refinement
    half = math.ceil(_REACH * spread / step) + 1
    states = step * np.arange(-half, half + 1, dtype=np.float64)
    require_memory(
        48.0 * len(process.median) * len(states) * (numerics.asset_nodes + len(states)),
        "the solver's grid",
        "lower numerics.asset_nodes or numerics.income_refinement",
    )
    weights = {size: lattice_normal(size / step) for size in shocks}
    moves = {size: _move(weights[size], len(states)) for size in shocks}
    yearly = [moves[size] for size in process.permanent]
    chances = [weights[size] for size in process.transitory]
    last = process.working_years - 1
    yearly[last], chances[last] = yearly[last] @ moves[process.transitory[last]], np.ones(1)
    incomes = [
        median * np.exp(states[:, None] + step * (np.arange(len(chance)) - len(chance) // 2))
        for median, chance in zip(process.median, chances, strict=True)
    ]
    assets = _asset_grid(scenario, process, spread)
    return Grids(process, states, assets, yearly, chances, incomes)


def lattice_normal(deviation: float) -> Floats:
    """Bell-shaped weights on the integers around 0, with exactly this standard deviation."""
    if deviation < 1e-8:
        return np.ones(1)
    if deviation < 0.6:
        return np.array([deviation**2 / 2, 1 - deviation**2, deviation**2 / 2])
    reach = max(round(3.6 * deviation), 2)
    squares = np.arange(-reach, reach + 1.0) ** 2
    decay = 1 / (2 * deviation**2)
    for _ in range(8):  # Newton's method, from a start that is within a few percent
        weights = np.exp(-decay * squares)
        weights /= weights.sum()
        variance = weights @ squares
        decay += (variance - deviation**2) / (weights @ squares**2 - variance**2)
    return weights


def _move(weights: Floats, size: int) -> Floats:
    """The transition matrix of one shock; what would leave the lattice stays at its edge."""
    matrix, rows = np.zeros((size, size)), np.arange(size)
    for shift, weight in enumerate(weights, start=-(len(weights) // 2)):
        matrix[rows, np.clip(rows + shift, 0, size - 1)] += weight
    return matrix


def _asset_grid(scenario: Scenario, process: Process, spread: float) -> Floats:
    """Even in log(assets + a poor household's income), up to a rich one's lifetime hoard."""
    parameters = scenario.parameters
    typical = process.median[: process.working_years].mean()
    offset = min(typical * min(0.25, math.exp(-2.2 * spread)), process.median.min())
    growth = (1 + parameters.interest_rate) ** np.arange(parameters.lifespan)[::-1]
    hoard = max(growth @ process.median, process.median.sum()) * math.exp(4.5 * spread)
    return offset * np.expm1(
        np.linspace(0, math.log1p(hoard / offset), scenario.numerics.asset_nodes)
    )
