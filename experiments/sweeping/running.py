"""Solve and simulate the points of a sweep, leaving out whatever is already stored."""

import json
import pickle
import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import numpy as np

from abm.population import Engine, check_run
from experiments.models.adapter import Adapter
from experiments.montecarlo import Batch, Execution, Sample, Samples, run_batches
from experiments.montecarlo.conditions import Notes, repeat_warnings
from experiments.montecarlo.dispatch import Job, dispatch
from experiments.montecarlo.runner import recheck, recompute
from experiments.montecarlo.store import Store
from experiments.montecarlo.tasks import Result
from experiments.output.values import plain
from experiments.sweeping.grid import Point
from experiments.sweeping.statistic import Statistic, measure
from stockout import InputError, NoSolutionError
from stockout.memory import available_memory
from stockout.settings import BaseScenario

_SOLUTIONS = "solutions"
_MEMORY_SHARE = 0.2  # for the solutions that wait to be simulated


@dataclass(frozen=True)
class Populations:
    """What is simulated at every point. One seed for all gives them the same draws."""

    agents: int
    replications: int
    seed: int
    engine: Engine
    statistic: Statistic | None


@dataclass
class Answer:
    """One point's limit and samples, or the `reason` for lacking them."""

    limit: dict[str, Any] | None = None
    reason: str | None = None
    notes: Notes = field(default_factory=list)
    samples: Samples = field(default_factory=dict)


def _solve(
    adapter: Adapter[Any, Any], scenarios: Sequence[BaseScenario], is_wanted: bool, number: int
) -> tuple[Any, Exception | None, Any]:
    """The results, or the error that says why there are none, and the solution if wanted."""
    try:
        solution = adapter.solve(scenarios[number])
    except (NoSolutionError, InputError) as error:
        return None, error, None
    results = plain(adapter.results(solution))
    limit = {name: value for name, value in results.items() if not isinstance(value, dict | list)}
    return limit, None, solution if is_wanted else None


def _scalars(replicate: Callable[[int], Sample], number: int) -> Sample:
    return {name: value for name, value in replicate(number).items() if np.ndim(value) == 0}


def _stored(number: int) -> Sample:
    raise InputError("stored replications vanished during the run; run the same command again")


class Sweep:
    """Fills in `answers` and `timing`."""

    def __init__(
        self,
        adapter: Adapter[Any, Any],
        points: Sequence[Point],
        populations: Populations | None,
        execution: Execution,
    ) -> None:
        self._adapter, self._points = adapter, points
        self._populations, self._execution = populations, execution
        self._refusals: list[InputError] = []
        self.answers = [Answer() for _ in points]
        self.timing: dict[str, float] = {"solve_seconds": 0.0, "reused": 0}
        self._simulated: set[int] = set()  # points with a stored replication
        self._done = 0  # points that need no more solving

    def run(self) -> None:
        unfinished = self._recall()
        if not self._store_holds():
            self.answers, unfinished = [Answer() for _ in self._points], [*range(len(self._points))]
        self.timing["reused_points"] = self._done = len(self._points) - len(unfinished)
        if self._populations is None:
            self._solve(unfinished)
        else:
            self.timing["simulate_seconds"] = 0.0
            self._solve_and_simulate(unfinished, self._populations)
        if len(self._refusals) == len(self._points):
            raise self._refusals[0]
        repeat_warnings(
            (kind, f"at {point.name}: {text}")
            for point, answer in zip(self._points, self.answers, strict=True)
            for kind, text in answer.notes
        )

    def _recall(self) -> list[int]:
        """Read the stored limits, and list the points that must still be solved."""
        wanted = self._populations.replications if self._populations else 0
        has = np.zeros((len(self._points), wanted), bool)
        names = [*(point.name for point in self._points), _SOLUTIONS]
        for index, (number, value, notes) in Store(self._execution.store).read(names):
            if names[index] == _SOLUTIONS:
                self.answers[number] = Answer(value[0], value[1], notes)
            elif number < wanted:
                has[index, number] = True
                self._simulated.add(index)
        return [
            index
            for index, answer in enumerate(self.answers)
            if answer.reason is None and (answer.limit is None or not has[index].all())
        ]

    def _store_holds(self) -> bool:
        """Redo one stored solve and one of its replications; if either differs, empty the store."""
        stored = [i for i, answer in enumerate(self.answers) if answer.limit or answer.reason]
        if not stored:
            return True
        index = min(stored, key=lambda i: (i not in self._simulated, not self.answers[i].limit))
        point, answer, populations = self._points[index], self.answers[index], self._populations
        work = partial(_solve, self._adapter, [point.scenario], populations is not None)
        limit, error, solution = recompute(Job(work, [range(1)]), self._execution)
        if isinstance(error, InputError):  # for lack of memory, say, which is no reason to forget
            raise InputError(f"at {point.name}: {error}")
        now = [limit, None if error is None else str(error)]
        if json.dumps(now) != json.dumps([answer.limit, answer.reason]):
            Store(self._execution.store).discard(f"the solution at {point.name}")
            return False
        if populations is None or solution is None:
            return True
        return recheck([self._batch(index, solution, populations)], self._execution)

    def _solve(self, indexes: Sequence[int]) -> dict[int, Any]:
        solutions, started = {}, time.perf_counter()
        scenarios = [self._points[index].scenario for index in indexes]
        work = partial(_solve, self._adapter, scenarios, self._populations is not None)
        with Store(self._execution.store) as store:

            def keep(_: int, results: list[Result]) -> None:
                for number, (limit, error, solution), notes in results:
                    index, reason = indexes[number], None if error is None else str(error)
                    self.answers[index], solutions[index] = Answer(limit, reason, notes), solution
                    if isinstance(error, InputError):  # it may depend on the machine's memory
                        self._refusals.append(InputError(f"at {self._points[index].name}: {error}"))
                    else:
                        store.add(_SOLUTIONS, [Result(index, [limit, reason], notes)])

            job = Job(work, [range(len(indexes))])
            dispatch([job], self._execution, keep, label="Solving", done=self._done)
        self._done += len(indexes)
        self.timing["solve_seconds"] += time.perf_counter() - started
        return {index: solution for index, solution in solutions.items() if solution is not None}

    def _solve_and_simulate(self, unfinished: list[int], populations: Populations) -> None:
        """Usually in one round; in more if the solutions would not all fit in memory."""
        finished = sorted(set(range(len(self._points))).difference(unfinished))
        batches = {
            index: Batch(self._points[index].name, _stored, populations.replications)
            for index in finished
            if self.answers[index].reason is None
        }
        # The first solution tells how many fit, and whether the model can run this way at all.
        room, held = 0, 0
        while unfinished:
            count = max(room - held, 1)
            solutions, unfinished = self._solve(unfinished[:count]), unfinished[count:]
            for index, solution in solutions.items():
                batches[index] = self._batch(index, solution, populations)
                room = room or int(_MEMORY_SHARE * available_memory() / _size(solution)) + 1
            held += len(solutions)
            if unfinished and 0 < room <= held:
                self._simulate(batches)
                batches, held = {}, 0
        self._simulate(batches)

    def _batch(self, index: int, solution: Any, populations: Populations) -> Batch:
        point, agents, engine = self._points[index], populations.agents, populations.engine
        try:
            memory = self._adapter.memory(solution, agents, engine)
            check_run(agents, 0, 0, engine, bytes_per_agent=memory / agents)
        except InputError as error:
            raise InputError(f"at {point.name}: {error}") from None
        run = (solution, agents, populations.seed, engine)
        work = partial(_scalars, partial(self._adapter.replicate, *run))
        if populations.statistic:
            work = partial(measure, populations.statistic, point.scenario.model, *run)
        return Batch(point.name, work, populations.replications, memory, may_fail=True)

    def _simulate(self, batches: dict[int, Batch]) -> None:
        indexes = sorted(batches)
        done = run_batches([batches[index] for index in indexes], self._execution, rechecked=True)
        self.timing["reused"] += done.reused
        self.timing["simulate_seconds"] += done.seconds
        for index, samples in zip(indexes, done.samples, strict=True):
            self.answers[index].samples = samples
            self.answers[index].reason = done.failures.get(batches[index].name)


def _size(solution: Any) -> int:
    return len(pickle.dumps(solution))
