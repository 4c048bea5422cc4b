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
_COOLING = 2 / 3
_LEAST_AVAILABILITY = 1e-4
_LEAST_WEIGHT = 3e-4
_BUDGET = 3000  # evaluations at one temperature


class Iterate(NamedTuple):
    """A guess at availability, how far its image is from it, and households' mean value."""

    belief: Floats
    temperature: float
    residual: float
    value: float

    @property
    def converged(self) -> bool:
        return self.residual < TOLERANCE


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
            if iterate.converged:
                break
            guess = guess + weight * min(1, 20 / number) * gap
        return iterate

    def extrapolate(self, guess: Floats, temperature: float, rounds: int) -> tuple[Iterate, float]:
        """The extragradient method (Korpelevich 1976); returns its last iterate and weight.

        The gap rotates around the solution, which damping follows badly. So look ahead, and move
        by the gap found there.
        """
        weight = 0.1
        iterate, gap = self.evaluate(guess, temperature)
        for _ in range(rounds):
            if iterate.converged:
                break
            while True:
                ahead = self.evaluate(_clipped(iterate.belief + weight * gap), temperature)[1]
                turn = np.linalg.norm(ahead - gap) / np.linalg.norm(gap)
                if turn <= 0.8 or weight <= _LEAST_WEIGHT:
                    break
                weight = max(weight / 2, _LEAST_WEIGHT)
            iterate, gap = self.evaluate(_clipped(iterate.belief + weight * ahead), temperature)
            if turn < 0.5:
                weight = min(1.2 * weight, 0.5)
        return iterate, weight

    def accelerate(
        self,
        guess: Floats,
        temperature: float,
        rounds: int,
        weight: float = 0.1,
        memory: int = 11,
        ridge: float = 0.03,
    ) -> Iterate:
        """Anderson (1965) mixing. F has kinks, so keep the best iterate and give up on a stall."""
        best, since_best = None, 0
        history: deque[tuple[Floats, Floats]] = deque(maxlen=memory)
        for _ in range(rounds):
            iterate, gap = self.evaluate(guess, temperature)
            since_best += 1
            if best is None or iterate.residual < best.residual:
                best, since_best = iterate, 0
            if best.converged or since_best > 25:
                break
            guess = guess + weight * gap
            history.append((guess, gap))
            if len(history) > 1:
                moves, changes = np.diff(np.array(history), axis=0).transpose(1, 0, 2)
                normal = changes @ changes.T
                normal += np.diag(ridge * np.diag(normal) + 1e-30)  # against the kinks
                guess = guess - np.linalg.solve(normal, changes @ gap) @ moves
            guess = _clipped(guess)
        assert best is not None
        return best

    def settle(self, guess: Floats, temperature: float) -> Iterate:
        """Alternate the two methods until one converges."""
        for rounds, weight in ((8, 0.15), (40, 0.1)):
            iterate = self.damp(guess, temperature, rounds, weight)
            if not iterate.converged:
                guess = iterate.belief
                iterate = self.accelerate(guess, temperature, 200)
            if iterate.converged:
                break
        self.stages.append(iterate)
        return iterate

    def pursue(self, guess: Floats, temperature: float, budget: int) -> Iterate:
        """Approach by extragradient steps, and finish by Anderson mixing once F is near linear."""
        last, rounds = len(self.values) + budget, 25
        best = self.evaluate(guess, temperature)[0]
        while not best.converged and len(self.values) < last:
            iterate, weight = self.extrapolate(guess, temperature, rounds)
            mixed = self.accelerate(iterate.belief, temperature, 400, weight, 30, 1e-4)
            # Mixing can return again and again to a low residual that is no solution.
            if mixed.residual < min(0.5 * iterate.residual, 0.8 * best.residual):
                guess, rounds = mixed.belief, 25
            else:
                guess, rounds = iterate.belief, min(2 * rounds, 100)
            best = min(best, mixed, key=lambda item: item.residual)
        return best

    def solve_quickly(self, guess: Floats, holding_cost: float) -> Iterate:
        """Try pure strategies, and then the logit, by the cheap methods that usually suffice."""
        iterate = self.settle(guess, 0.0)
        if iterate.converged:
            return iterate
        for temperature in _TEMPERATURES:
            iterate = self.settle(iterate.belief, temperature * holding_cost)
            if not iterate.converged:
                break
        if not iterate.converged and temperature == _TEMPERATURES[-1]:
            self.stages.append(self.damp(iterate.belief, iterate.temperature, 240, 0.05))
        return self.stages[-1]

    def cool(self, guess: Floats, holding_cost: float, budget: int = _BUDGET) -> Iterate:
        """Pursue each temperature in turn, for about `budget` evaluations at most.

        The colder the logit the steeper F, so small steps between them keep the solution near.
        A warm solution is a different economy, so a stall is reported at the coldest.
        """
        warmer = _TEMPERATURES[0]
        for temperature in _TEMPERATURES:
            while (warmer := warmer * _COOLING) > 1.1 * temperature:
                guess = self.pursue(guess, warmer * holding_cost, budget // 4).belief
            self.stages.append(self.pursue(guess, temperature * holding_cost, budget))
            guess, warmer = self.stages[-1].belief, temperature
        return self.stages[-1]

    def solve(self, guess: Floats, holding_cost: float, budget: int = _BUDGET) -> Iterate:
        """`solve_quickly`, and if that stalls, `cool`."""
        iterate = self.solve_quickly(guess, holding_cost)
        return iterate if iterate.converged else self.cool(iterate.belief, holding_cost, budget)

    @property
    def drift(self) -> float:
        """How far the mean value moved between the last two temperatures; 0 without mixing."""
        last = self.stages[-1]
        warmer = [stage for stage in self.stages if stage.temperature > last.temperature > 0]
        return abs(last.value - warmer[-1].value) if warmer else 0.0


def _clipped(belief: Floats) -> Floats:
    return np.clip(belief, _LEAST_AVAILABILITY, 1.0)
