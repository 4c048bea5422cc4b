"""Solve and simulate the points of a sweep, leaving out whatever is already stored."""

import importlib
import json
import pickle
import time
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import numpy as np

from abm.population import Engine, check_run
from experiments.models.adapter import Adapter
from experiments.models.registry import MODELS
from experiments.montecarlo import Batch, Execution, Sample, Samples, run_batches
from experiments.montecarlo.conditions import Notes, repeat_warnings
from experiments.montecarlo.dispatch import Job, dispatch
from experiments.montecarlo.runner import recheck, recompute
from experiments.montecarlo.store import Store
from experiments.montecarlo.tasks import Result
from experiments.output.values import plain
from experiments.sweeping.grid import Point
from experiments.sweeping.paths import Paths, path_length, shortened
from experiments.sweeping.statistic import measure
from stockout import InputError, NoSolutionError
from stockout.memory import available_memory
from stockout.settings import BaseScenario

_SOLUTIONS = "solutions"
_PATH = "path of "  # marks the entries of a sample that are the run's series
_MEMORY_SHARE = 0.2  # for the solutions that wait to be simulated


@dataclass(frozen=True)
class Populations:
    """What is simulated at every point. One seed for all gives them the same draws."""

    agents: int
    replications: int
    seed: int
    engine: Engine
    statistic: Callable[[Any], Any] | None
    events: bool


@dataclass
class Answer:
    """One point's limit and samples, or the `reason` for lacking them."""

    limit: dict[str, Any] | None = None
    reason: str | None = None
    limit_paths: Paths = field(default_factory=dict)
    notes: Notes = field(default_factory=list)
    samples: Samples = field(default_factory=dict)
    run_paths: Paths = field(default_factory=dict)  # of the first replication


def _solve(
    adapter: Adapter[Any, Any],
    scenarios: Sequence[BaseScenario],
    is_wanted: bool,
    length: int,
    number: int,
) -> tuple[Any, Exception | None, Paths, Any]:
    """The results, or the error that says why there are none; paths; the solution if wanted."""
    try:
        solution = adapter.solve(scenarios[number])
    except (NoSolutionError, InputError) as error:
        return None, error, {}, None
    results, paths = plain(adapter.results(solution)), Paths()
    limit = {name: value for name, value in results.items() if not isinstance(value, dict | list)}
    with suppress(InputError, NoSolutionError):  # a solution can be good and yet have no path
        paths = plain(shortened(adapter.time_paths(solution), length)) if length else {}
    return limit, None, paths, solution if is_wanted else None


def _replicate(
    adapter: Adapter[Any, Any],
    solution: Any,
    populations: Populations,
    keep_paths: Callable[[Any], Paths] | None,
    first: int,
    number: int,
) -> Sample:
    options = {"replication": first + number, "engine": populations.engine, **adapter.behaviour}
    options |= {"events": True} if populations.events else {}
    simulate, model = adapter.simulate, adapter.scenario_type.model_fields["model"].default
    if populations.statistic and model in MODELS:  # a `Run`, whatever `agents.design` says
        simulate = importlib.import_module(f"abm.{model}").simulate
    run = simulate(solution, populations.agents, populations.seed, **options)
    if populations.statistic:
        sample = dict(measure(populations.statistic, run))
    else:
        sample = {name: item for name, item in adapter.sample(run).items() if np.ndim(item) == 0}
    paths = keep_paths(getattr(run, "series", None)) if keep_paths else {}
    return sample | {_PATH + name: values for name, values in paths.items()}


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
        self._length = path_length(len(points))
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

    def _parts(self, index: int) -> list[tuple[str, range]]:
        """A point's batches. The first replication is apart, since it alone keeps paths."""
        name = self._points[index].name
        every = range(self._populations.replications if self._populations else 0)
        parts = [(f"{name}, first", every[:1]), (name, every[1:])]
        return [part for part in (parts if self._length else [(name, every)]) if part[1]]

    def _recall(self) -> list[int]:
        """Read the stored limits, and list the points that must still be solved."""
        wanted = self._populations.replications if self._populations else 0
        has = np.zeros((len(self._points), wanted), bool)
        parts = [(index, *part) for index in range(len(has)) for part in self._parts(index)]
        names = [*(name for _, name, _ in parts), _SOLUTIONS]
        for place, (number, value, notes) in Store(self._execution.store).read(names):
            if place == len(parts):
                self.answers[number] = Answer(value[0], value[1], value[2], notes)
            elif number < len(numbers := parts[place][2]):
                has[parts[place][0], numbers[number]] = True
                self._simulated.add(parts[place][0])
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
        work = partial(_solve, self._adapter, [point.scenario], populations is not None, 0)
        limit, error, _, solution = recompute(Job(work, [range(1)]), self._execution)
        if isinstance(error, InputError):  # for lack of memory, say, which is no reason to forget
            raise InputError(f"at {point.name}: {error}")
        now = [limit, None if error is None else str(error)]
        if json.dumps(now) != json.dumps([answer.limit, answer.reason]):
            Store(self._execution.store).discard(f"the solution at {point.name}")
            return False
        if populations is None or solution is None:
            return True
        return recheck(self._batches(index, solution, populations), self._execution)

    def _solve(self, indexes: Sequence[int]) -> dict[int, Any]:
        solutions, started = {}, time.perf_counter()
        scenarios = [self._points[index].scenario for index in indexes]
        is_wanted = self._populations is not None
        work = partial(_solve, self._adapter, scenarios, is_wanted, self._length)
        with Store(self._execution.store) as store:

            def keep(_: int, results: list[Result]) -> None:
                for number, (limit, error, paths, solution), notes in results:
                    index, reason = indexes[number], None if error is None else str(error)
                    self.answers[index] = Answer(limit, reason, paths, notes)
                    solutions[index] = solution
                    if isinstance(error, InputError):  # it may depend on the machine's memory
                        self._refusals.append(InputError(f"at {self._points[index].name}: {error}"))
                    else:
                        store.add(_SOLUTIONS, [Result(index, [limit, reason, paths], notes)])

            job = Job(work, [range(len(indexes))])
            dispatch([job], self._execution, keep, label="Solving", done=self._done)
        self._done += len(indexes)
        self.timing["solve_seconds"] += time.perf_counter() - started
        return {index: solution for index, solution in solutions.items() if solution is not None}

    def _solve_and_simulate(self, unfinished: list[int], populations: Populations) -> None:
        """Usually in one round; in more if the solutions would not all fit in memory."""
        finished = sorted(set(range(len(self._points))).difference(unfinished))
        batches = {
            index: [Batch(name, _stored, len(numbers)) for name, numbers in self._parts(index)]
            for index in finished
            if self.answers[index].reason is None
        }
        # The first solution tells how many fit, and whether the model can run this way at all.
        room, held = 0, 0
        while unfinished:
            count = max(room - held, 1)
            solutions, unfinished = self._solve(unfinished[:count]), unfinished[count:]
            for index, solution in solutions.items():
                batches[index] = self._batches(index, solution, populations)
                room = room or int(_MEMORY_SHARE * available_memory() / _size(solution)) + 1
            held += len(solutions)
            if unfinished and 0 < room <= held:
                self._simulate(batches)
                batches, held = {}, 0
        self._simulate(batches)

    def _batches(self, index: int, solution: Any, populations: Populations) -> list[Batch]:
        point, agents, engine = self._points[index], populations.agents, populations.engine
        try:
            memory = self._adapter.memory(solution, agents, engine)
            check_run(agents, 0, 0, engine, bytes_per_agent=memory / agents)
        except InputError as error:
            raise InputError(f"at {point.name}: {error}") from None
        adapter = self._adapter
        if point.rules is not None:
            adapter = adapter.with_behaviour(rules=point.rules)
        preferred = list(self.answers[index].limit_paths)
        keep = partial(shortened, length=self._length, preferred=preferred)
        batches = []
        for name, numbers in self._parts(index):
            keep_paths = keep if self._length and numbers[0] == 0 else None
            work = partial(_replicate, adapter, solution, populations, keep_paths, numbers[0])
            batches.append(Batch(name, work, len(numbers), memory, may_fail=True))
        return batches

    def _simulate(self, batches: dict[int, list[Batch]]) -> None:
        indexes = sorted(batches)
        every = [batch for index in indexes for batch in batches[index]]
        done = run_batches(every, self._execution, rechecked=True)
        self.timing["reused"] += done.reused
        self.timing["simulate_seconds"] += done.seconds
        samples = iter(done.samples)
        for index in indexes:
            answer, parts = self.answers[index], [next(samples) for _ in batches[index]]
            reasons = (done.failures.get(batch.name) for batch in batches[index])
            answer.reason = next(filter(None, reasons), None)
            if answer.reason is None:
                answer.samples, answer.run_paths = _joined(parts)


def _joined(parts: list[Samples]) -> tuple[Samples, Paths]:
    """A point's samples in the order of replication, and the first one's paths."""
    first = parts[0]
    paths = {name.removeprefix(_PATH): first[name][0] for name in first if name.startswith(_PATH)}
    shapes = [{n: p[n].shape[1:] for n in p if not n.startswith(_PATH)} for p in parts]
    if shapes[0] != shapes[-1]:
        raise InputError(
            "every replication must give the same names and shapes, "
            f"but the first gave {shapes[0]} and the second {shapes[-1]}"
        )
    return {name: np.concatenate([part[name] for part in parts]) for name in shapes[0]}, paths


def _size(solution: Any) -> int:
    return len(pickle.dumps(solution))
