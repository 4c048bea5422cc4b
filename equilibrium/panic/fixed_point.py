"""Find a belief about availability that households' best responses reproduce.

Nothing here knows the economy: it sees only a map from a belief to what then happens.
"""

from collections import deque
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from stockout.arrays import Floats

TOLERANCE = 1e-4
"""On the integral of |F(R) - R|, in weeks."""

_TEMPERATURES = (0.05, 0.015, 0.003)  # in units of the holding cost
_LEAST_AVAILABILITY = 1e-4


class Iterate(NamedTuple):
    """A guess at availability, how far its image is from it, and households' mean value."""

    belief: Floats
    temperature: float
    residual: float
    value: float


class FixedPoint:
    """The search for R = F(R), with a record of its evaluations and stages.

    `respond(R, temperature)` returns F(R) and households' mean value. Each entry of R is a chance,
    and stands for `step` weeks.
    """

    def __init__(self, respond: Callable[[Floats, float], tuple[Floats, float]], step: float):
        self._respond, self._step = respond, step
        self.values: list[float] = []
        self.stages: list[Iterate] = []

    def evaluate(self, belief: Floats, temperature: float) -> tuple[Iterate, Floats]:
        """Evaluate a belief, and return F(R) - R with it."""
        realised, value = self._respond(belief, temperature)
        self.values.append(value)
        gap = realised - belief
        return Iterate(belief, temperature, float(np.abs(gap).sum()) * self._step, value), gap

    def damp(self, guess: Floats, temperature: float, rounds: int, weight: float) -> Iterate:
        """Average with shrinking weights: slow, but it ends the cycles of a constant weight."""
        for number in range(1, rounds + 1):
            iterate, gap = self.evaluate(guess, temperature)
            if iterate.residual < TOLERANCE:
                break
            guess = guess + weight * min(1, 20 / number) * gap
        return iterate

    def accelerate(self, guess: Floats, temperature: float, rounds: int) -> Iterate:
        """Anderson (1965) mixing. F has kinks, so keep the best iterate and give up on a stall."""
        weight, best, since_best = 0.1, None, 0
        history: deque[tuple[Floats, Floats]] = deque(maxlen=11)
        for _ in range(rounds):
            iterate, gap = self.evaluate(guess, temperature)
            since_best += 1
            if best is None or iterate.residual < best.residual:
                best, since_best = iterate, 0
            if best.residual < TOLERANCE or since_best > 25:
                break
            guess = guess + weight * gap
            history.append((guess, gap))
            if len(history) > 1:
                moves, changes = np.diff(np.array(history), axis=0).transpose(1, 0, 2)
                normal = changes @ changes.T
                normal += np.diag(0.03 * np.diag(normal) + 1e-30)  # a ridge, against the kinks
                guess = guess - np.linalg.solve(normal, changes @ gap) @ moves
            guess = np.clip(guess, _LEAST_AVAILABILITY, 1.0)
        assert best is not None
        return best

    def settle(self, guess: Floats, temperature: float) -> Iterate:
        """Alternate the two methods until one converges."""
        for rounds, weight in ((8, 0.15), (40, 0.1)):
            iterate = self.damp(guess, temperature, rounds, weight)
            if iterate.residual >= TOLERANCE:
                guess = iterate.belief
                iterate = self.accelerate(guess, temperature, 200)
            if iterate.residual < TOLERANCE:
                break
        self.stages.append(iterate)
        return iterate

    def solve(self, guess: Floats, holding_cost: float) -> Iterate:
        """Try pure strategies; if buyers are indifferent, let them mix and cool the logit."""
        iterate = self.settle(guess, 0.0)
        if iterate.residual < TOLERANCE:
            return iterate
        for temperature in _TEMPERATURES:
            iterate = self.settle(iterate.belief, temperature * holding_cost)
            if iterate.residual >= TOLERANCE:
                # A warm solution is a different economy, so a stall is reported at the coldest.
                coldest = _TEMPERATURES[-1] * holding_cost
                self.stages.append(self.damp(iterate.belief, coldest, 240, 0.05))
                break
        return self.stages[-1]
