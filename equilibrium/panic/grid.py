"""The scenario on the exact-characteristics grid.

Time and stock share one step, so stock falls by exactly one cell a step and nothing diffuses.
All trade happens at mid-step, when cell j holds j steps' worth of stock.
"""

import math
from typing import NamedTuple

import numpy as np

from equilibrium.panic.instruments import step_terms
from equilibrium.panic.normal_times import Stationary
from equilibrium.panic.scenario import Scenario
from stockout.arrays import Floats, Integers
from stockout.memory import require_memory

MAX_PEAKS = 16
_BYTES_PER_CELL = 120


class Grid(NamedTuple):
    """Everything the kernels need, as numbers and arrays."""

    step: float
    discount: float  # over one step
    match_rate: float
    turnover: float  # the share of households replaced in one step
    supply: float
    shelf: float  # S(0), after any gift
    quota: float  # in cells
    search_cost: Floats  # by step, like the next two
    price: Floats
    quota_share: Floats
    flow: Floats  # by cell, like the rest: the payoff until the next mid-step
    final_value: Floats
    final_search_value: Floats
    first_mass: Floats
    entrants: Floats


class Decisions(NamedTuple):
    """What households do at each step. Surplus is the value of a stock less its price."""

    search_gain: Floats  # (step, cell): V* less the value of waiting, up to cell `reach`
    reach: Integers  # (step): no cell from this one up searches
    surplus: Floats  # (step, cell): after trade
    peaks: Integers  # (step): the number of local maxima of the surplus
    peak_cell: Floats  # (step, peak): where they lie, rising
    peak_surplus: Floats


def build_grid(scenario: Scenario, normal: Stationary, step: float, top: float) -> Grid:
    """Lay out steps up to the horizon (rounded up to a whole step) and stocks up to `top`."""
    require_memory(
        _BYTES_PER_CELL * (scenario.horizon / step) * (top / step),
        f"numerics.step: a grid of step {step:g} over {scenario.horizon:g} weeks "
        f"and {top:.3g} units of stock",
        "use a larger step or a shorter horizon",
    )
    steps, cells = math.ceil(scenario.horizon / step - 1e-9), math.ceil(top / step) + 3
    parameters, gift = scenario.parameters, scenario.gift
    terms = step_terms(scenario, step * np.arange(steps + 1.0))
    stocks, rate = step * np.arange(cells), parameters.effective_rate
    flow = -parameters.holding_cost * (stocks - step / 2)
    flow[0] = -parameters.stockout_cost

    def masses(shift: float) -> Floats:
        return np.diff(normal.distribution(stocks + step - shift), prepend=0.0)

    def at_mid_step(value: Floats) -> Floats:
        """Values at the start of a step, less the half step that passes before trade."""
        half = -math.expm1(-rate * step / 2) / rate
        return (value + parameters.holding_cost * (stocks + step / 4) * half) / (1 - rate * half)

    entrants = masses(0.0)
    return Grid(
        step=step,
        discount=math.exp(-rate * step),
        match_rate=parameters.match_rate,
        turnover=-math.expm1(-parameters.exit_rate * step),
        supply=normal.supply,
        shelf=max(parameters.store_stock - scenario.gift_per_household, 0.0),
        quota=min(round(scenario.quota.units / step, 9), float(cells)) if scenario.quota else 0.0,
        search_cost=terms.search_cost,
        price=terms.price,
        quota_share=terms.quota_share,
        flow=flow * -math.expm1(-rate * step) / rate,
        final_value=at_mid_step(normal.value(stocks + step / 2)),
        final_search_value=at_mid_step(normal.search_value(stocks + step / 2)),
        first_mass=entrants + gift.share * (masses(gift.units) - entrants) if gift else entrants,
        entrants=entrants,
    )


def empty_decisions(grid: Grid) -> Decisions:
    """Room for a backward pass to fill."""
    steps, cells = len(grid.price), len(grid.flow)
    return Decisions(
        np.empty((steps, cells)),
        np.zeros(steps, np.int64),
        np.empty((steps, cells)),
        np.zeros(steps, np.int64),
        np.zeros((steps, MAX_PEAKS)),
        np.zeros((steps, MAX_PEAKS)),
    )
