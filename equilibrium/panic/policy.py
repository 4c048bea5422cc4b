"""Households' decisions as a rule that a single shopper can follow, and what the rule is worth."""

from typing import NamedTuple

import numpy as np

from equilibrium.panic.grid import Decisions, Grid
from equilibrium.panic.household import (
    carry_back,
    interpolate,
    last_alike,
    mean_value,
    purchase_options,
    search_outcome,
    searching_fraction,
)
from stockout.arrays import Floats
from stockout.jit import jit
from stockout.subroutine import inlined, subroutine

_MIXED_TARGETS = 16


class Policy(NamedTuple):
    """In step n, search while the stock is at most `threshold[n]`; then buy up to a target.

    Parameters
    ----------
    step : float
        The length of a time step, in weeks.
    threshold : ndarray
        By step, in units; negative when nobody searches.
    targets : ndarray
        `targets[n, j]` lists equally likely targets, in units, for a buyer whose stock is nearest
        j steps (the last j serves all above). Without a quota there is usually one j, and without
        mixing one target. A target beyond the quota's reach means buying the whole quota.
    """

    step: float
    threshold: Floats
    targets: Floats


@subroutine
def _equal_shares(options: Floats, count: int, targets: Floats) -> None:
    """Split a lottery into equally likely parts, and write the mean of each."""
    option, left = 0, options[0, 1] * len(targets)
    for part in range(len(targets)):
        needed, targets[part] = 1.0, 0.0
        while left < needed and option + 1 < count:
            targets[part] += left * options[option, 0]
            needed -= left
            option += 1
            left = options[option, 1] * len(targets)
        targets[part] += needed * options[option, 0]
        left -= needed


@jit
def _tabulate(
    grid: Grid, decisions: Decisions, temperature: float, threshold: Floats, targets: Floats
) -> None:
    cells = len(grid.flow)
    options = np.empty((cells, 2))
    for step in range(len(threshold)):
        reach, searching, stale = decisions.reach[step], 0.0, -1
        for cell in range(reach):
            searching += searching_fraction(decisions.search_gain[step], cell)
        threshold[step] = searching - 0.5
        limit = grid.quota if grid.quota_share[step] == 1.0 else float(cells)
        for cell in range(targets.shape[1]):
            if cell > 0 and (cell <= stale or cell >= reach - 1):
                for part in range(targets.shape[2]):
                    targets[step, cell, part] = targets[step, cell - 1, part]
                continue
            count = purchase_options(decisions, step, cell, limit, temperature, options)
            stale = last_alike(decisions, cell, limit, options)
            _equal_shares(options, count, targets[step, cell])
            for part in range(targets.shape[2]):
                if targets[step, cell, part] > cell + limit - 1e-6:
                    targets[step, cell, part] = cells


def make_policy(grid: Grid, decisions: Decisions, temperature: float) -> Policy:
    """Summarise decisions by a threshold and targets."""
    steps, width = len(grid.price), max(int(decisions.reach.max()), 1)
    threshold = np.empty(steps)
    targets = np.empty((steps, width, _MIXED_TARGETS if temperature > 0 else 1))
    _tabulate(grid, decisions, temperature, threshold, targets)
    if (targets == targets[:, :1]).all():
        targets = targets[:, :1]
    return Policy(grid.step, threshold * grid.step, targets * grid.step)


@jit
def policy_value(grid: Grid, availability: Floats, policy: Policy) -> float:
    """The mean value of keeping to `policy` under `availability`, in the household's problem."""
    cells, columns, parts = len(grid.flow), policy.targets.shape[1], policy.targets.shape[2]
    value, search_value = grid.final_value.copy(), grid.final_search_value.copy()
    waiting, failing = np.empty(cells), np.empty(cells)
    # V* at a stock depends only on V* at lower stocks, so the rest is never needed.
    needed = 0
    for step in range(len(availability)):
        needed = max(needed, min(int(policy.threshold[step] / grid.step) + 2, cells))
    for step in range(len(availability) - 1, -1, -1):
        cell_price, limited = grid.price[step] * grid.step, grid.quota_share[step]
        carry_back(grid, value, waiting)
        carry_back(grid, search_value, failing)
        success, duration = search_outcome(grid, availability[step])
        for cell in range(cells):
            value[cell] = waiting[cell]
        for cell in range(needed):
            buying = 0.0
            for part in range(parts):
                target = policy.targets[step, min(cell, columns - 1), part] / grid.step
                target = min(max(target, cell), cells - 1.0)
                worth = _parabola(waiting, target) - cell_price * (target - cell)
                if limited > 0.0 and target > cell + grid.quota:
                    capped = interpolate(waiting, cell + grid.quota) - cell_price * grid.quota
                    worth += limited * (capped - worth)
                buying += worth / parts
            search_value[cell] = success * buying + (1.0 - success) * failing[cell]
            search_value[cell] -= grid.search_cost[step] * duration
            if cell * grid.step <= policy.threshold[step]:
                value[cell] = search_value[cell]
    return mean_value(grid, value)


@inlined
def _parabola(values: Floats, cell: float) -> float:
    """Interpolate as the household does when it refines a maximum."""
    near = min(max(int(cell + 0.5), 1), len(values) - 2)
    left, right = values[near] - values[near - 1], values[near + 1] - values[near]
    shift = cell - near
    return values[near] + 0.5 * shift * (left + right + shift * (right - left))
