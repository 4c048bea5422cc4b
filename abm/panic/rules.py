"""What shoppers and the store do. Both engines call these functions.

A shopper's state is `runout`, the week its stock reaches zero, so nothing changes between events.
"""

import math
from typing import NamedTuple

import numpy as np

from abm.streams import log, stream_key, uniform
from equilibrium.panic import Policy, Solution
from stockout.arrays import Floats, Integers
from stockout.jit import jit

GRAIN = 2.0**-20
"""Goods move in multiples of this (0.6 seconds' use), so their sums are exact in any order."""

STORE_RULES = ("whole-order", "all-or-nothing", "partial")
WHOLE_ORDER, ALL_OR_NOTHING, PARTIAL = range(3)


class PolicyTable(NamedTuple):
    """A `Policy`, with the tables that find the start of a search without stepping through time."""

    step: float
    frequency: float  # steps a week
    threshold: Floats
    targets: Floats
    reach: Floats  # by step: shoppers that run out before this week search in some of the step
    first_step: Integers  # by step of the run-out date: no earlier step reaches that date


class Constants(NamedTuple):
    """The numbers that a run's rules need."""

    horizon: float
    mean_wait: float  # weeks of search per visit
    mean_life: float
    searching_share: float  # in normal times, like the next
    normal_threshold: float
    gift: float
    gifted: int  # the first so many shoppers get it; their stocks are independent draws
    quota: float
    quota_end: float
    store_rule: int
    first_shelf: float
    supply: float  # units a week
    delivery_interval: float
    wait_key: int
    life_key: int
    stock_key: int
    target_key: int


def make_policy_table(policy: Policy) -> PolicyTable:
    """Prepare a policy for simulation."""
    step, threshold = policy.step, policy.threshold
    ends = step * np.arange(1, len(threshold) + 1)
    reach = np.where(threshold >= 0, ends + threshold, -np.inf)
    dates = step * np.arange(math.ceil(max(reach.max(), 0) / step) + 2)
    first_step = np.searchsorted(np.maximum.accumulate(reach), dates, side="left")
    targets = np.ascontiguousarray(policy.targets)
    return PolicyTable(step, 1 / step, threshold, targets, np.append(reach, np.inf), first_step)


def make_constants(solution: Solution, agents: int, seed: int, replication: int) -> Constants:
    """Scale a scenario to a population. From the solver come only normal times and the horizon."""
    scenario, normal = solution.scenario, solution.stationary
    parameters, gift, quota = scenario.parameters, scenario.gift, scenario.quota
    gifted, units = (round(gift.share * agents), gift.units) if gift else (0, 0.0)
    purposes = ("wait", "life", "stock", "target")
    return Constants(
        float(solution.edges[-1]),
        1 / parameters.match_rate,
        1 / max(parameters.exit_rate, 1e-100),
        normal.searching_share,
        normal.threshold,
        units,
        gifted,
        quota.units if quota else math.inf,
        quota.end if quota else 0.0,
        STORE_RULES.index(scenario.store.rule),
        agents * parameters.store_stock - gifted * units,
        agents * normal.supply,
        scenario.store.delivery_interval,
        *(stream_key(seed, replication, purpose) for purpose in purposes),
    )


@jit(inline=True, allocates=False)
def step_at(frequency: float, steps: int, week: float) -> int:
    """The time step that holds `week`; the last one serves for all later weeks."""
    return min(int(week * frequency), steps - 1)


@jit(inline=True, allocates=False)
def drawn_stock(constants: Constants, shopper: int, draw: int) -> float:
    """A stock from the distribution of normal times."""
    share, searching = uniform(constants.stock_key, shopper, draw), constants.searching_share
    below, above = log(share) - math.log(searching), share / searching - 1.0
    excess = constants.mean_wait * (below if share < searching else above)
    return max(constants.normal_threshold + excess, 0.0)


@jit(inline=True, allocates=False)
def is_searching(threshold: Floats, frequency: float, week: float, runout: float) -> bool:
    """Whether the shopper's stock is at or below the threshold."""
    level = threshold[np.uint64(step_at(frequency, len(threshold), week))]
    return bool(max(runout - week, 0.0) <= level)


@jit(inline=True, allocates=False)
def search_start(policy: PolicyTable, now: float, runout: float) -> float:
    """The first week from `now` in which the shopper searches; infinite if none does."""
    step, frequency, threshold, _, reach, first_step = policy
    ahead = first_step[np.uint64(step_at(frequency, len(first_step), max(runout, 0.0)))]
    number = np.uint64(max(step_at(frequency, len(reach), now), ahead))
    while reach[number] <= runout:
        number += np.uint64(1)
    if np.int64(number) == len(threshold):
        return math.inf
    return float(max(now, np.int64(number) * step, runout - threshold[number]))


@jit(inline=True, allocates=False)
def choose_target(
    targets: Floats, frequency: float, week: float, stock: float, luck: float
) -> float:
    """The stock to buy up to. `luck`, uniform on (0, 1), picks among mixed targets."""
    steps, columns, parts = targets.shape
    column = min(int(stock * frequency + 0.5), columns - 1)
    return float(targets[step_at(frequency, steps, week), column, int(luck * parts)])


@jit(inline=True, allocates=False)
def in_grains(units: float) -> float:
    """Round down to a quantity that can be traded."""
    return float(np.floor(max(units, 0.0) * (1 / GRAIN)) * GRAIN)


@jit(inline=True, allocates=False)
def allowed_order(wanted: float, week: float, quota: float, quota_end: float) -> float:
    """The order that the store takes."""
    return in_grains(min(wanted, quota) if week < quota_end else wanted)


@jit(inline=True, allocates=False)
def delivered(supply: float, interval: float, week: float) -> float:
    """Units delivered since week 0: a steady flow, or each interval's worth at its end."""
    return supply * (np.floor(week / interval) * interval if interval > 0.0 else week)


@jit(inline=True, allocates=False)
def serve(rule: int, shelf: float, order: float) -> tuple[bool, float]:
    """Whether a buyer gets anything, and how much.

    Only the whole-order rule treats all orders alike, as the paper's limit does; for that it lets
    the shelf go negative by at most one order.
    """
    if rule == PARTIAL:
        return shelf >= GRAIN, min(order, in_grains(shelf))
    is_served = shelf > 0.0 if rule == WHOLE_ORDER else shelf >= order
    return is_served, order if is_served else 0.0
