"""Find the path of availability that households' best responses reproduce."""

from collections import deque
from typing import NamedTuple

import numpy as np

from equilibrium.panic.grid import Grid, empty_decisions
from equilibrium.panic.household import optimise
from equilibrium.panic.population import advance, empty_flows
from stockout.arrays import Floats

TOLERANCE = 1e-4
"""On the integral of |F(R) - R|, in weeks."""

_TEMPERATURES = (0.05, 0.015, 0.003)  # in units of the holding cost
_LEAST_AVAILABILITY = 1e-4


class Iterate(NamedTuple):
    """A guess at availability, how far its image is from it, and households' mean value."""

    availability: Floats
    temperature: float
    residual: float
    value: float


class Market:
    """The map F from expected to realised availability on one grid, with a record of its use."""

    def __init__(self, grid: Grid) -> None:
        self.grid, self.decisions, self.flows = grid, empty_decisions(grid), empty_flows(grid)
        self.values: list[float] = []
        self.stages: list[Iterate] = []

    def respond(self, availability: Floats, temperature: float) -> tuple[Iterate, Floats]:
        """Evaluate a guess, and return F(R) - R with it."""
        self.values.append(optimise(self.grid, availability, self.decisions))
        advance(self.grid, self.decisions, temperature, self.flows)
        gap = self.flows.availability - availability
        residual = float(np.abs(gap).sum()) * self.grid.step
        return Iterate(availability, temperature, residual, self.values[-1]), gap

    def damp(self, guess: Floats, temperature: float, rounds: int, weight: float) -> Iterate:
        """Average with shrinking weights: slow, but it ends the cycles of a constant weight."""
        for number in range(1, rounds + 1):
            iterate, gap = self.respond(guess, temperature)
            if iterate.residual < TOLERANCE:
                break
            guess = guess + weight * min(1, 20 / number) * gap
        return iterate

    def accelerate(self, guess: Floats, temperature: float, rounds: int) -> Iterate:
        """Anderson (1965) mixing. F has kinks, so keep the best iterate and give up on a stall."""
        weight, best, since_best = 0.1, None, 0
        history: deque[tuple[Floats, Floats]] = deque(maxlen=11)
        for _ in range(rounds):
            iterate, gap = self.respond(guess, temperature)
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
                guess = iterate.availability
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
            iterate = self.settle(iterate.availability, temperature * holding_cost)
            if iterate.residual >= TOLERANCE:
                # A warm solution is a different economy, so a stall is reported at the coldest.
                coldest = _TEMPERATURES[-1] * holding_cost
                self.stages.append(self.damp(iterate.availability, coldest, 240, 0.05))
                break
        return self.stages[-1]


def warm_start(grids: list[Grid], steps: int, step: float) -> Floats:
    """A guess for a grid of `steps` steps, from solutions on coarser `grids`, coarsest first."""
    weeks, guess = np.zeros(1), np.ones(1)
    for number, grid in enumerate(grids):
        market, middles = Market(grid), grid.step * (np.arange(len(grid.price)) + 0.5)
        guess, weeks = np.interp(middles, weeks, guess), middles
        if number == 0:
            guess = market.damp(guess, 0.0, 20, 0.25).availability
        guess = market.settle(guess, 0.0).availability
    return np.interp(step * (np.arange(steps) + 0.5), weeks, guess)
