"""The forward equation of households' stocks, and the store that serves them."""

import math
from typing import NamedTuple

import numpy as np

from equilibrium.panic.grid import Decisions, Grid
from equilibrium.panic.household import (
    last_alike,
    purchase_options,
    search_outcome,
    searching_fraction,
)
from stockout.arrays import Floats
from stockout.jit import jit
from stockout.subroutine import subroutine


class Flows(NamedTuple):
    """What happens in each step, per household."""

    availability: Floats
    searching: Floats  # the share that starts the step searching
    visits: Floats
    sales: Floats
    shelf: Floats  # at the end of the step
    masses: Floats  # (step, cell) after trade; no rows unless asked for


def empty_flows(grid: Grid, *, masses: bool = False) -> Flows:
    """Room for a forward pass to fill."""
    steps = len(grid.price)
    availability, searching, visits, sales, shelf = np.empty((5, steps))
    table = np.empty((steps if masses else 0, len(grid.flow)))
    return Flows(availability, searching, visits, sales, shelf, table)


@subroutine
def _place_orders(
    decisions: Decisions,
    step: int,
    searchers: Floats,
    limit: float,
    share: float,
    temperature: float,
    options: Floats,
    arrivals: Floats,
) -> float:
    """Add to `arrivals` where a `share` of the searchers would go; return their orders in cells."""
    ordered, cell, reach = 0.0, 0, decisions.reach[step]
    while cell < reach:
        count = purchase_options(decisions, step, cell, limit, temperature, options)
        mass, after = 0.0, min(last_alike(decisions, cell, limit, options) + 1, reach)
        for member in range(cell, after):
            mass += share * searchers[member]
            ordered -= share * searchers[member] * member
        for option in range(count):
            place, movers = options[option, 0], mass * options[option, 1]
            below = min(int(place), len(arrivals) - 2)
            arrivals[below] += movers * (below + 1 - place)
            arrivals[below + 1] += movers * (place - below)
            ordered += movers * place
        cell = after
    return ordered


@jit
def advance(grid: Grid, decisions: Decisions, temperature: float, flows: Flows) -> None:
    """Move households through time at the availability that their own orders produce.

    Using that availability, not the guess behind `decisions`, conserves goods at every iterate.
    """
    cells, shelf = len(grid.flow), grid.shelf
    mass, traded = grid.first_mass.copy(), np.empty(cells)
    searchers, arrivals, options = np.empty(cells), np.empty(cells), np.empty((cells, 2))
    staying, entrants, surely = 1.0 - grid.turnover, grid.entrants, search_outcome(grid, 1.0)[0]
    for step in range(len(grid.price)):
        reach, gain, searching = decisions.reach[step], decisions.search_gain[step], 0.0
        for cell in range(reach):
            is_inside = cell + 3 < reach and min(gain[cell], gain[cell + 1]) > 0.0
            is_inside = is_inside and gain[max(cell - 1, 0)] > 0.0
            searchers[cell] = mass[cell] * (1.0 if is_inside else searching_fraction(gain, cell))
            searching += searchers[cell]
        for cell in range(cells):
            arrivals[cell] = 0.0
        orders, limited = 0.0, grid.quota_share[step]
        for share, limit in ((limited, grid.quota), (1.0 - limited, float(cells))):
            if share > 0.0:
                orders += grid.step * _place_orders(
                    decisions, step, searchers, limit, share, temperature, options, arrivals
                )
        shelf += grid.supply * grid.step
        availability = 1.0
        if surely * orders > shelf:
            availability = -math.log1p(-shelf / orders) / (grid.match_rate * grid.step)
        success, duration = search_outcome(grid, availability)
        shelf = max(shelf - success * orders, 0.0)
        flows.availability[step], flows.searching[step] = availability, searching
        flows.visits[step] = grid.match_rate * duration * searching
        flows.sales[step], flows.shelf[step] = success * orders, shelf
        for cell in range(reach):
            mass[cell] -= success * searchers[cell]
        for cell in range(cells):
            traded[cell] = mass[cell] + success * arrivals[cell]
        if len(flows.masses):
            for cell in range(cells):
                flows.masses[step, cell] = traded[cell]
        for cell in range(cells - 1):
            mass[cell] = staying * traded[cell + 1] + grid.turnover * entrants[cell]
        mass[0] += staying * traded[0]
        mass[cells - 1] = grid.turnover * entrants[cells - 1]
