"""Search for the best value of one result, and trace it around the best point."""

import math
from dataclasses import dataclass
from itertools import product
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from experiments.searching.multistart import Measure, Problem, Search
from stockout.arrays import Floats
from stockout.errors import InputError, suggest

_POINTS_PER_KEY = 32
_MAX_CORNER_KEYS = 4
_ACROSS, _NEARBY = np.linspace(0, 1, 21), np.array([-0.025, -0.01, 0.01, 0.025])
_ROUNDS, _REFINEMENTS = 3, 2


@dataclass
class Objective(Problem):
    """The cost is `sign` times the result `name`, so a sign of -1 maximises it."""

    name: str
    sign: int

    def measure(self, solution: Any) -> Floats:
        results = self.adapter.quick_results(solution)
        if self.name not in results or not isinstance(results[self.name], Real | None):
            numbers = (name for name, value in results.items() if isinstance(value, float))
            flag = "maximise" if self.sign < 0 else "minimise"
            raise InputError(
                f"{flag}: the limit has no number '{self.name}'; {suggest(self.name, numbers)}"
            )
        return np.array([results[self.name]], dtype=float)

    def cost(self, measured: Floats) -> float:
        return self.sign * float(f"{measured[0]:.11g}")  # rounding errors must not break ties

    def search_near(self, measure: Measure, start: Floats, tolerance: float) -> None:
        """By Nelder and Mead's simplex, since policies' effects have kinks and flat parts."""
        from scipy.optimize import minimize

        def cost(point: Floats) -> float:
            # Folding at the bounds, unlike clipping, cannot flatten the simplex against them.
            measured = measure(np.abs((point + 1) % 2 - 1).round(12))
            return math.inf if measured is None else self.cost(measured)

        simplex = np.vstack([start, start + np.diag(np.where(start > 0.5, -0.08, 0.08))])
        stops = {"xatol": 10 * tolerance, "fatol": math.inf, "maxfev": 50 * len(start)}
        with np.errstate(invalid="ignore"):
            minimize(
                cost, start, method="Nelder-Mead", options={"initial_simplex": simplex} | stops
            )


def find_best(search: Search, starts: int, seed: int) -> pd.DataFrame:
    """Run the search. Return the `cost` at `place`s along each `key`, the others at their best.

    Where such a slice holds a better point, the search goes on from there.
    """
    free = search.problem.free
    also = list(product((0.0, 1.0), repeat=len(free))) if len(free) <= _MAX_CORNER_KEYS else []
    given = list(zip(free.keys, free.given(), strict=True))
    if all(isinstance(value, int | float) and key.low <= value <= key.high for key, value in given):
        also.insert(0, tuple(key.place(value) for key, value in given))  # it wins a tie
    search.run(starts, seed, _POINTS_PER_KEY, np.array(also) if also else None)
    for number in range(_ROUNDS):
        if number:
            search.search_from(f"search {number}", search.point[None])
        cost, places = search.cost, [np.r_[_ACROSS, x + _NEARBY] for x in search.point]
        slices = _trace(search, f"slices {number}", places)
        if search.cost == cost:
            break
    return slices


def nearly_as_good(
    search: Search, slices: pd.DataFrame, slack: float
) -> tuple[pd.DataFrame, list[Floats]]:
    """Finer slices, and on each the ends of the stretch that costs at most `slack` extra."""
    for number in range(_REFINEMENTS):
        edges = _edges(search, slices, slack)
        places = [np.linspace(edge[[0, 2]], edge[[1, 3]], 7)[1:-1].ravel() for edge in edges]
        slices = pd.concat([slices, _trace(search, f"edges {number}", places)])
    slices = slices.drop_duplicates(["key", "place"], keep="last").sort_values(["key", "place"])
    return slices, [edge[1:3] for edge in _edges(search, slices, slack)]


def _edges(search: Search, slices: pd.DataFrame, slack: float) -> list[Floats]:
    """For each key: the last bad place below the best, the good ends, and the first bad above."""
    edges = []
    for (_, rows), best in zip(slices.groupby("key"), search.point, strict=True):
        places = np.r_[rows["place"], best]
        bad = places[:-1][rows["cost"] > search.cost + slack]
        below, above = bad[bad < best].max(initial=-1), bad[bad > best].min(initial=2)
        good = places[(places > below) & (places < above)]
        edges.append(np.clip([below, good.min(), good.max(), above], 0, 1))
    return edges


def _trace(search: Search, name: str, places: list[Floats]) -> pd.DataFrame:
    free, centre = search.problem.free, search.point
    moves = [(n, free.moved(centre, n, x)) for n, xs in enumerate(places) for x in (*xs, centre[n])]
    points = {(n, float(point[n])): point for n, point in moves}
    costs = search.try_points(name, np.array(list(points.values())))
    return pd.DataFrame(list(points), columns=["key", "place"]).assign(cost=costs)
