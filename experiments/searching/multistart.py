"""Minimise a cost: try space-filling points, then search locally from the best of them."""

import math
import warnings
from abc import ABC, abstractmethod
from collections.abc import Callable
from contextlib import AbstractContextManager
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from abm.streams import generator
from experiments.models.adapter import Adapter
from experiments.montecarlo import Batch, Execution, Sample, Samples, run_batches
from experiments.searching.free_keys import AT_BOUND, FreeKeys
from stockout.arrays import Floats
from stockout.errors import InputError, NoSolutionError, StockoutWarning
from stockout.settings import BaseScenario

Measure = Callable[[Floats], Floats | None]

MAX_STARTS = 1000
_APART = 0.1  # starts differ by this many places in some key


def ignoring_warnings() -> AbstractContextManager[Any]:
    """Only the best point's warnings concern the user."""
    return warnings.catch_warnings(action="ignore", category=StockoutWarning)


@dataclass
class Problem(ABC):
    """What is measured at a point, its cost, and how to search near a point."""

    adapter: Adapter[Any, Any]
    free: FreeKeys

    @abstractmethod
    def measure(self, solution: Any) -> Floats:
        """The numbers that the cost depends on."""

    @abstractmethod
    def cost(self, measured: Floats) -> float:
        """What is minimised."""

    @abstractmethod
    def search_near(self, measure: Measure, start: Floats, tolerance: float) -> None:
        """Run an optimiser in the unit cube, to a relative `tolerance`; `measure` notes it all."""

    def scenario(self, point: Floats) -> BaseScenario:
        return self.free.scenario(point)

    def solve(self, point: Floats) -> Any:
        solution = self.adapter.solve(self.scenario(point))
        if not self.is_converged(solution):
            raise NoSolutionError("the equilibrium did not converge")
        return solution

    def is_converged(self, solution: Any) -> bool:
        if hasattr(solution, "converged"):  # which spares working out the other results
            return bool(solution.converged)
        return bool(self.adapter.quick_results(solution).get("converged", True))


class Trials:
    """Measures each point once, and keeps the best. A point that cannot be solved gives None."""

    def __init__(self, problem: Problem, sharing: "Trials | None" = None) -> None:
        self._problem, self._known = problem, dict[bytes, Floats | None]()
        self._measure = sharing or self._solve  # a part of a search also counts towards the whole
        self.point, self.cost = np.full(len(problem.free), np.nan), math.inf
        self.invalid = self.unsolved = 0

    def __call__(self, point: Floats) -> Floats | None:
        if (name := point.tobytes()) not in self._known:
            measured = self._known[name] = self._measure(point)
            if measured is not None and (cost := self._problem.cost(measured)) < self.cost:
                self.point, self.cost = point.copy(), cost
        return self._known[name]

    def _solve(self, point: Floats) -> Floats | None:
        try:
            solution = self._problem.solve(point)
        except InputError:
            self.invalid += 1
            return None
        except NoSolutionError:
            self.unsolved += 1
            return None
        measured = self._problem.measure(solution)
        if np.isfinite(measured).all():
            return measured
        self.unsolved += 1
        return None

    def descend(self, start: Floats, *, fixed: int | None = None, tolerance: float = 1e-4) -> None:
        """Search near `start` over all keys but the `fixed` one.

        The optimiser moves the real keys. Counts take ever smaller whole steps around it.
        """
        free = self._problem.free
        moving = [n for n in range(len(free)) if n != fixed]
        real = [n for n in moving if not free.keys[n].is_whole]

        def search(centre: Floats) -> None:
            def measure(places: Floats) -> Floats | None:
                point = centre.copy()
                point[real] = places
                return self(point)

            if self(centre) is not None and real:
                self._problem.search_near(measure, centre[real], tolerance)

        search(start)
        for size in (1 / 4, 1 / 16, 1 / 64, 0.0):
            before = math.inf
            while self.cost < before - 1e-6 * abs(self.cost):
                before = self.cost
                for n in (n for n in moving if n not in real):
                    centre, step = self.point, free.keys[n].step(size)
                    for place in (centre[n] - step, centre[n] + step):
                        if (moved := free.moved(centre, n, place)).tobytes() not in self._known:
                            search(moved)

    def sample(self) -> Sample:
        counts = [len(self._known), self.invalid, self.unsolved]
        return {"point": self.point, "cost": self.cost, "counts": counts}


def _try_point(problem: Problem, points: Floats, number: int) -> Sample:
    trials = Trials(problem)
    trials(points[number])
    return trials.sample()


def _search_from(problem: Problem, starts: Floats, number: int) -> Sample:
    trials, free = Trials(problem), problem.free
    trials.descend(starts[number])
    # Optimisers creep towards a bound, so try the bound itself.
    for index in np.flatnonzero(np.abs(trials.point - 0.5) >= 0.5 - 4 * AT_BOUND).tolist():
        trials(free.moved(trials.point, index, round(trials.point[index])))
    return trials.sample()


class Search:
    """Runs a problem's trials on the Monte Carlo runner, or here if there is no `execution`."""

    def __init__(self, problem: Problem, execution: Execution | None) -> None:
        self.problem, self._execution = problem, execution
        self.point, self.cost = np.full(len(problem.free), np.nan), math.inf
        self.ends: list[tuple[Floats, float]] = []  # of the local searches, with their costs
        self._counts, self.reused = np.zeros(3, int), 0

    def run(self, starts: int, seed: int, points_per_key: int, also: Floats | None = None) -> None:
        """Search from the best `starts` of a scrambled Sobol sequence and the points `also`."""
        from scipy.stats import qmc

        free = self.problem.free
        power = math.ceil(math.log2(max(points_per_key * len(free), 2 * starts)))
        points = qmc.Sobol(len(free), seed=generator(seed, 0, "starts")).random_base2(power)
        points = points if also is None else np.vstack([also, points])
        points = np.array(list(dict.fromkeys(tuple(free.rounded(x)) for x in points)))
        costs = self.try_points("trial points", points)
        if math.isinf(self.cost):
            raise self._failure(points)
        chosen: list[int] = []
        for n in np.argsort(costs, kind="stable")[: np.isfinite(costs).sum()]:
            # Equal costs mark a plateau, such as quotas that never bind, which needs one start.
            is_near = np.abs(points[chosen] - points[n]).max(axis=1) < _APART
            if len(chosen) < starts and not any(
                is_near | np.isclose(costs[chosen], costs[n], 1e-9, 0)
            ):
                chosen.append(n)
        self.search_from("searches", points[chosen])

    def try_points(self, name: str, points: Floats) -> Floats:
        """Each point's cost, which is infinite if it cannot be solved."""
        return self.each(name, partial(_try_point, self.problem, points), len(points))["cost"]

    def search_from(self, name: str, starts: Floats) -> None:
        found = self.each(name, partial(_search_from, self.problem, starts), len(starts))
        self.ends += zip(found["point"], found["cost"], strict=True)

    def each(self, name: str, work: Callable[[int], Sample], count: int) -> Samples:
        """Run tasks that each return at least a `Trials.sample`, and note the best of them."""
        with ignoring_warnings():
            if self._execution is None:
                done = [work(number) for number in range(count)]
                found = {key: np.array([one[key] for one in done]) for key in done[0]}
            else:
                finished = run_batches(
                    [Batch(name, work, count)],
                    self._execution,
                    label=name.rstrip(" 0123456789").capitalize(),
                    rechecked=bool(self._counts.any()),
                )
                found, self.reused = finished.samples[0], self.reused + finished.reused
        self._counts += found["counts"].sum(axis=0).astype(int)
        if found["cost"][best := found["cost"].argmin()] < self.cost:
            self.point, self.cost = np.array(found["point"][best]), float(found["cost"][best])
        return found

    def _failure(self, points: Floats) -> Exception:
        """Bad input if every point was refused; else the answer is no."""
        kind = InputError if self._counts[1] == len(points) else NoSolutionError
        cause = "what is asked for has no finite value"
        try:
            self.problem.solve(points[-1])
        except (InputError, NoSolutionError) as error:
            cause = str(error)
        at = ", ".join(f"{k}={v:.4g}" for k, v in self.problem.free.values(points[-1]).items())
        return kind(
            f"none of {len(points)} points within the bounds can be solved; change the bounds of "
            f"--free. At {at}: {cause}"
        )

    def counts(self) -> dict[str, int]:
        """The points tried, those that the scenario refused, and those with no equilibrium."""
        names = ("trials", "invalid_trials", "unsolved_trials")
        return dict(zip(names, self._counts.tolist(), strict=True))

    def describe(self) -> str:
        trials, invalid, unsolved = self._counts
        causes = {"broke a rule of the scenario": invalid, "had no converged equilibrium": unsolved}
        skipped = " and ".join(f"{count:,} {cause}" for cause, count in causes.items() if count)
        return f"The search tried {trials:,} points" + (f"; {skipped}." if skipped else ".")

    def table(self) -> pd.DataFrame:
        """Where each local search ended, the best first."""
        rows = [self.problem.free.values(point) | {"cost": cost} for point, cost in self.ends]
        return pd.DataFrame(rows).sort_values("cost", kind="stable", ignore_index=True)
