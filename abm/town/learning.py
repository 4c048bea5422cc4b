"""Iterate the rational rule against the offers that a town makes when shoppers follow it."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from abm.town.best_response import best_rule, rule_value
from equilibrium.panic import Policy
from equilibrium.panic.grid import Grid
from equilibrium.town.scenario import Learning
from stockout.arrays import Floats

_ROUNDS_PER_TEST = 20
_GRID_NOISE = 0.02  # in holding costs: what the grid alone makes of a gain that is zero


class LearnedPolicy(NamedTuple):
    """The rule that learning ended with, after `rounds` revisions, and what it still forgoes."""

    policy: Policy
    rounds: int
    first_gain: float
    gain: float
    noise: float

    @property
    def converged(self) -> bool:
        """Whether the gain is within noise."""
        return self.gain <= self.noise


def learn(
    grid: Grid,
    policy: Policy,
    settings: Learning,
    simulate_offers: Callable[[Policy], Floats],
    unit: float,
) -> LearnedPolicy:
    """Revise beliefs towards each rehearsal, with shrinking weights, and best-respond to them.

    `simulate_offers` runs a rule on fresh draws and returns its chances of each offer. `unit` is
    the holding cost.
    """
    rounds, first_gain, belief = 0, None, None
    while True:
        offers, gain, noise = _test(grid, policy, settings.runs, simulate_offers)
        first_gain = gain if first_gain is None else first_gain
        learned = LearnedPolicy(policy, rounds, first_gain, gain, noise + _GRID_NOISE * unit)
        if learned.converged or rounds == settings.rounds:
            return learned
        rules: list[Policy] = []
        for _ in range(min(_ROUNDS_PER_TEST, settings.rounds - rounds)):
            rounds, seen = rounds + 1, simulate_offers(rules[-1]) if rules else offers
            belief = seen if belief is None else belief + min(0.15, 3 / rounds) * (seen - belief)
            rules.append(best_rule(grid, belief))
        policy = _mixture(rules)


def _mixture(rules: list[Policy]) -> Policy:
    """The mean threshold, and a lottery over the targets.

    Near an equilibrium buyers are almost indifferent, so single best responses jump about.
    """
    width = max(rule.targets.shape[1] for rule in rules)
    columns = [np.minimum(np.arange(width), rule.targets.shape[1] - 1) for rule in rules]
    targets = [rule.targets[:, kept] for rule, kept in zip(rules, columns, strict=True)]
    threshold = np.mean([rule.threshold for rule in rules], axis=0)
    return Policy(rules[0].step, threshold, np.concatenate(targets, axis=2))


def _test(
    grid: Grid, policy: Policy, runs: int, simulate_offers: Callable[[Policy], Floats]
) -> tuple[Floats, float, float]:
    """The mean offers of some rehearsals, the gain under them, and the gain that noise explains.

    A rule fitted to a sample gains from the sample's luck. That gain is quadratic in the error,
    so on all runs it is a quarter of what one half's rule gains over the other's. We allow twice
    that, as the rule on trial was fitted to a sample too.
    """
    halves = [simulate_offers(policy), simulate_offers(policy)]
    for run in range(2, runs):
        halves[run % 2] += (simulate_offers(policy) - halves[run % 2]) / (run // 2 + 1)
    offers = np.mean(halves, axis=0)
    fitted = [best_rule(grid, half) for half in halves]
    values = np.array([[rule_value(grid, half, rule) for rule in fitted] for half in halves])
    luck = (values[0, 0] - values[0, 1] + values[1, 1] - values[1, 0]) / 8
    gain = rule_value(grid, offers, best_rule(grid, offers)) - rule_value(grid, offers, policy)
    return offers, max(gain, 0.0), 2 * max(float(luck), 0.0)
