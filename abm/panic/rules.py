"""What shoppers and the store do. Both engines call these functions.

A shopper's state is `runout`, the week its stock reaches zero, so nothing changes between events.
"""

import math
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from abm.rule_calls import NO_LEVEL
from abm.streams import log, uniform
from stockout.arrays import Floats, Integers
from stockout.subroutine import inlined

if TYPE_CHECKING:  # or every edit of the solver would recompile the engines
    from equilibrium.panic import Policy, Scenario, Stationary

GRAIN = 2.0**-20
"""Goods move in multiples of this (0.6 seconds' use), so their sums are exact in any order."""

STORE_RULES = ("whole-order", "all-or-nothing", "partial")
WHOLE_ORDER, ALL_OR_NOTHING, PARTIAL = range(3)
PURPOSES = ("wait", "life", "stock", "target", "own")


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
    own_key: int  # for the draws of users' rules and subclasses


def make_policy_table(policy: "Policy") -> PolicyTable:
    """Prepare a policy for simulation."""
    step, threshold = policy.step, np.array(policy.threshold, float)
    ends = step * np.arange(1, len(threshold) + 1)
    reach = np.where(threshold >= 0, ends + threshold, -np.inf)
    dates = step * np.arange(math.ceil(max(reach.max(), 0) / step) + 2)
    first_step = np.searchsorted(np.maximum.accumulate(reach), dates, side="left")
    targets = np.require(policy.targets, float, ("C", "W"))
    return PolicyTable(step, 1 / step, threshold, targets, np.append(reach, np.inf), first_step)


def make_constants(
    scenario: "Scenario", normal: "Stationary", horizon: float, agents: int, keys: list[int]
) -> Constants:
    """Scale a scenario to a population, with a stream's key for each of `PURPOSES`."""
    parameters, gift, quota = scenario.parameters, scenario.gift, scenario.quota
    gifted, units = (round(gift.share * agents), gift.units) if gift else (0, 0.0)
    return Constants(
        horizon,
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
        *keys,
    )


@inlined
def step_at(frequency: float, steps: int, week: float) -> int:
    """The time step that holds `week`; the last one serves for all later weeks."""
    return min(int(week * frequency), steps - 1)


@inlined
def drawn_stock(constants: Constants, shopper: int, draw: int) -> float:
    """A stock from the distribution of normal times."""
    share, searching = uniform(constants.stock_key, shopper, draw), constants.searching_share
    below, above = log(share) - math.log(searching), share / searching - 1.0
    excess = constants.mean_wait * (below if share < searching else above)
    return max(constants.normal_threshold + excess, 0.0)


@inlined
def threshold_at(policy: PolicyTable, week: float) -> float:
    """The stock at or below which the policy's shoppers search."""
    step = step_at(policy.frequency, len(policy.threshold), week)
    return float(policy.threshold[np.uint64(step)])


@inlined
def is_searching(
    policy: PolicyTable, week: float, runout: float, raised: float, level: float
) -> bool:
    """Whether the stock is at most the threshold, which is `raised` or else a fixed `level`."""
    if level != NO_LEVEL:
        return runout - week <= level
    return max(runout - raised - week, 0.0) <= threshold_at(policy, week)


@inlined
def search_start(
    policy: PolicyTable, now: float, runout: float, raised: float, level: float
) -> float:
    """The first week from `now` in which the shopper searches; infinite if none does."""
    if level != NO_LEVEL:
        return max(now, runout - level)
    step, frequency, threshold, _, reach, first_step = policy
    runout -= raised
    ahead = first_step[np.uint64(step_at(frequency, len(first_step), max(runout, 0.0)))]
    number = np.uint64(max(step_at(frequency, len(reach), now), ahead))
    number += np.uint64(reach[number] <= runout)  # as a branch, this step would be a toss-up
    while reach[number] <= runout:
        number += np.uint64(1)
    if np.int64(number) == len(threshold):
        return math.inf
    return float(max(now, np.int64(number) * step, runout - threshold[number]))


@inlined
def choose_target(
    targets: Floats, frequency: float, week: float, stock: float, luck: float
) -> float:
    """The stock to buy up to. `luck`, uniform on (0, 1), picks among mixed targets."""
    steps, columns, parts = targets.shape
    column = min(int(stock * frequency + 0.5), columns - 1)
    return float(targets[step_at(frequency, steps, week), column, int(luck * parts)])


@inlined
def in_grains(units: float) -> float:
    """Round down to a quantity that can be traded."""
    return float(np.floor(max(units, 0.0) * (1 / GRAIN)) * GRAIN)


@inlined
def allowed_order(wanted: float, week: float, quota: float, quota_end: float) -> float:
    """The order that the store takes."""
    return in_grains(min(wanted, quota) if week < quota_end else wanted)


@inlined
def delivered(supply: float, interval: float, week: float) -> float:
    """Units delivered since week 0: a steady flow, or each interval's worth at its end."""
    return float(supply * (np.floor(week / interval) * interval if interval > 0.0 else week))


@inlined
def serve(rule: int, shelf: float, order: float) -> tuple[bool, float]:
    """Whether a buyer gets anything, and how much.

    Only the whole-order rule treats all orders alike, as the paper's limit does; for that it lets
    the shelf go negative by at most one order.
    """
    if rule == PARTIAL:
        return shelf >= GRAIN, min(order, in_grains(shelf))
    is_served = shelf > 0.0 if rule == WHOLE_ORDER else shelf >= order
    return is_served, order if is_served else 0.0
