"""Equilibria: levels of aggregate search q that households' response Q(q) reproduces.

Nobody searches when all prices are equal, so Q(0) = Q(1) = 0, and q = 0 is always an equilibrium
(Diamond 1971). An equilibrium is stable if q returns to it when it moves gradually towards Q(q).
"""

from collections.abc import Iterator
from functools import partial

import pandas as pd

from equilibrium.shopping.income import build_grids
from equilibrium.shopping.population import respond
from equilibrium.shopping.scenario import Scenario

_SCAN = (1.0, 0.99, *(step / 20 for step in range(19, 0, -1)), 0.02, 5e-3, 1e-3, 1e-5, 1e-8)


class SearchResponse:
    """Q(q), remembering every value in `known`."""

    def __init__(self, scenario: Scenario, known: dict[float, float] | None = None) -> None:
        self.scenario, self.grids = scenario, build_grids(scenario)
        self.known = {0.0: 0.0, 1.0: 0.0} | (known or {})

    def __call__(self, q: float) -> float:
        q = float(q)
        if q not in self.known:
            self.known[q] = respond(self.scenario, q, self.grids).implied_search()
        return self.known[q]

    def excess(self, q: float, sign: float = 1.0) -> float:
        """Q(q) / q - 1, which unlike Q(q) - q has no root at 0 to draw a solver in."""
        return sign * (self(q) / q - 1)

    def slope(self, q: float) -> float:
        """Q'(q), by a central difference; at 0, the secant to the lowest point scanned."""
        if q == 0:
            return self(_SCAN[-1]) / _SCAN[-1]
        step = max(0.01 * min(q, 1 - q), 1e-16)
        return (self(min(q + step, 1.0)) - self(q - step)) / (2 * step)


def crossings(response: SearchResponse, below: float = 1.0) -> Iterator[tuple[float, bool]]:
    """Each equilibrium and whether it is stable, from the largest down, computed on demand.

    The scan skips its points above `below`, though it still finds a single crossing there.
    """
    if response.scenario.parameters.frictionless:
        yield 0.0, True
        return
    points = [q for q in _SCAN if q == 1 or q <= below]
    for place in range(1, len(points)):
        low, high = points[place], points[place - 1]
        if (response.excess(low) > 0) != (response.excess(high) > 0):
            yield _crossing(response, low, high)
        elif place > 1:
            yield from _hidden_pair(response, low, high, points[place - 2])
    yield 0.0, response.excess(points[-1]) <= 0


def _crossing(response: SearchResponse, low: float, high: float) -> tuple[float, bool]:
    from scipy.optimize import brentq

    tolerance = 1e-9 * min(low, max(1 - high, 1e-6))
    root = brentq(response.excess, low, high, xtol=tolerance, maxiter=200, disp=False)
    return float(root), response.excess(low) > 0


def _hidden_pair(
    response: SearchResponse, low: float, middle: float, high: float
) -> Iterator[tuple[float, bool]]:
    """Two equilibria that are about to merge can both lie between the scan's points."""
    from scipy.optimize import minimize_scalar

    distance = partial(response.excess, sign=1.0 if response.excess(middle) > 0 else -1.0)
    if distance(middle) < min(distance(low), distance(high)):
        options = {"xatol": 0.005 * (high - low)}
        turn = minimize_scalar(distance, bounds=(low, high), method="bounded", options=options)
        if turn.fun < 0:
            yield _crossing(response, turn.x, high)
            yield _crossing(response, low, turn.x)


def select(response: SearchResponse, below: float = 1.0) -> float:
    """The largest stable equilibrium."""
    return next(q for q, stable in crossings(response, below) if stable)


def list_equilibria(response: SearchResponse) -> pd.DataFrame:
    """Every equilibrium, smallest first."""
    rows = [(q, response.slope(q), stable) for q, stable in crossings(response)]
    return pd.DataFrame(rows[::-1], columns=["aggregate_search", "slope", "stable"])
