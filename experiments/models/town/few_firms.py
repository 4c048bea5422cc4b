"""How much of a small town's spread comes from its having few firms."""

import copy

import numpy as np

from abm.town import simulate
from equilibrium.town import Solution
from experiments.output.findings import Findings

PAIRS = 30
_LEAST_PAIRS, _MOST_SHOPPERS, _MOST_FIRMS, _MORE_FIRMS = 10, 20_000, 20_000, 25


def with_firms(solution: Solution, count: int) -> Solution:
    """The same town with `count` firms a chain. Neither its limit nor its rule depends on that."""
    changed = copy.copy(solution)  # unlike a new Solution, a copy keeps what has been solved
    vars(changed)["scenario"] = solution.scenario.replace(firms={"count": count})
    return changed


def few_firms(solution: Solution, agents: int, replications: int) -> Findings:
    """Rerun the same shoppers with many firms; the change in surplus is the firms' noise."""
    scenario, size = solution.scenario, min(agents, _MOST_SHOPPERS)
    count, pairs = scenario.firms.count, min(replications, PAIRS)
    is_small = scenario.has_firms and _MORE_FIRMS * count * scenario.retailer_count <= _MOST_FIRMS
    if not (is_small and solution.has_limit and pairs >= _LEAST_PAIRS):
        return Findings()
    few, many = (
        np.array(
            [
                simulate(town, size, replication=n).welfare()["consumer_surplus"]
                for n in range(pairs)
            ]
        )
        for town in (solution, with_firms(solution, _MORE_FIRMS * count))
    )
    draws = np.random.default_rng(0).integers(pairs, size=(1000, pairs))
    draws[0] = np.arange(pairs)
    # Only the shoppers' part of the variance falls with their number.
    firms, shoppers = (few - many)[draws].var(axis=1), many[draws].var(axis=1) * size / agents
    shares = firms / np.maximum(firms + shoppers, 1e-300)
    low, high = np.quantile(shares, [0.025, 0.975])
    text = (
        f"With {agents:,} shoppers and {count:,} {'firm' if count == 1 else 'firms'} a chain, "
        f"{shares[0]:.0%} of the variance of consumer surplus between runs comes from having few "
        f"firms (95% interval {low:.0%} to {high:.0%}, from {pairs} pairs of runs). More shoppers "
        "do not remove that part."
    )
    return Findings([text], {"few_firms_share": float(shares[0])})
