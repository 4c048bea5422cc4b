"""Gather batches of samples: from the store where they are found there, else from workers."""

import base64
import dataclasses
import io
import math
from collections.abc import Callable, Sequence
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from experiments.montecarlo.batches import Batch, BatchResults, Execution, Sample, Samples
from experiments.montecarlo.conditions import Notes, repeat_warnings
from experiments.montecarlo.dispatch import Job, dispatch
from experiments.montecarlo.samples import MAX_RESIDENT_BYTES, MappedSamples, empty_samples
from experiments.montecarlo.store import Store
from experiments.montecarlo.tasks import Result
from stockout import InputError

_FLOAT = np.dtype("<f8")


def _encoded(work: Callable[[int], Sample], number: int) -> list[Any]:
    """A sample's shapes by name, and its exact bits as text."""
    shapes, parts = {}, []
    for name, value in work(number).items():
        try:
            array = np.asarray(value, _FLOAT)
        except (TypeError, ValueError):
            raise InputError(
                f"'{name}' must be a number or an array of numbers, "
                f"but replication {number} gave {value!r:.80}"
            ) from None
        shapes[str(name)] = list(array.shape)
        parts.append(array.tobytes())
    return [shapes, base64.b64encode(b"".join(parts)).decode()]


def _bits(encoded: list[Any]) -> dict[str, tuple[list[int], bytes]]:
    """Each name's shape and bits, for comparing samples whose names came in another order."""
    stream = io.BytesIO(base64.b64decode(encoded[1]))
    return {name: (shape, stream.read(8 * math.prod(shape))) for name, shape in encoded[0].items()}


def _job(batch: Batch, spans: list[range]) -> Job:
    work = partial(_encoded, batch.work)
    return Job(work, spans, batch.memory, max(batch.cost, 1e-9), batch.may_fail)


class _Collector:
    """One batch's samples, as they arrive in any order."""

    def __init__(self, batch: Batch, store: Path | None) -> None:
        self.batch, self.has = batch, np.zeros(batch.replications, bool)
        self.notes: dict[int, Notes] = {}
        self._shapes: dict[str, list[int]] | None = None
        self._store, self._samples, self._resident = store, MappedSamples(), 0
        self._arrays: Samples = {}  # the samples', with one flat row a replication
        self._first_names: list[str] = []

    def add(self, result: Result) -> None:
        number, (shapes, text), notes = result
        if self._shapes is None:
            self._allocate(shapes)
        elif shapes != self._shapes:
            raise InputError(
                f"{self.batch.name}: every replication must give the same names and shapes, "
                f"but one gave {self._shapes} and replication {number} gave {shapes}"
            )
        values, start = np.frombuffer(base64.b64decode(text), _FLOAT), 0
        for name in shapes:
            rows = self._arrays[name]
            rows[number] = values[start : start + rows.shape[1]]
            start += rows.shape[1]
        self._resident += values.nbytes
        if self._resident > MAX_RESIDENT_BYTES:
            self._resident = 0
            self._samples.release()
        self.has[number] = True
        if number == 0:
            self._first_names = list(shapes)
        if notes:
            self.notes[number] = notes

    def _allocate(self, shapes: dict[str, list[int]]) -> None:
        count = self.batch.replications
        self._shapes, self._samples = shapes, empty_samples(count, shapes, self._store)
        self._arrays = {
            n: item.reshape(count, item.size // count) for n, item in self._samples.items()
        }

    def missing(self) -> list[range]:
        edges = np.flatnonzero(np.diff(~self.has, prepend=False, append=False))
        return [range(start, stop) for start, stop in edges.reshape(-1, 2).tolist()]

    def samples(self) -> Samples:
        for name in self._first_names:  # in replication 0's order, whichever arrived first
            self._samples[name] = self._samples.pop(name)
        return self._samples


def recheck(batches: Sequence[Batch], execution: Execution) -> bool:
    """Run one cheap stored replication again; if it differs, empty the store and return False."""
    store, found = Store(execution.store), dict[int, Result]()
    cheapest = min((batch.cost for batch in batches), default=0)
    for index, result in store.read([batch.name for batch in batches]):
        if result.number < batches[index].replications:
            found.setdefault(index, result)
            if batches[index].cost == cheapest:
                break
    if not found:
        return True
    index = min(found, key=lambda index: batches[index].cost)
    batch, (number, stored, _) = batches[index], found[index]
    again = recompute(_job(batch, [range(number, number + 1)]), execution)
    if not (is_same := again is not None and _bits(again) == _bits(stored)):
        store.discard(f"replication {number} of {batch.name}")
    return is_same


def recompute(job: Job, execution: Execution) -> Any:
    """The value of a job's only call, which is not stored; None if it failed, as it may."""
    results: list[Result] = []
    unstored = dataclasses.replace(execution, store=None)
    dispatch([job], unstored, lambda _, new: results.extend(new), label="Checking stored work")
    return results[0].value if results else None


def run_batches(
    batches: Sequence[Batch],
    execution: Execution,
    *,
    label: str = "Replications",
    rechecked: bool = False,
) -> BatchResults:
    """Run what is missing. The samples, errors and warnings do not depend on `execution`.

    `label` names the progress bar, and `rechecked` says that the caller has called `recheck`.
    """
    names = [batch.name for batch in batches]
    if len(set(names)) < len(names):
        raise ValueError("batches that share a name would share their stored samples")
    if not rechecked:
        recheck(batches, execution)
    collectors = [_Collector(batch, execution.store) for batch in batches]
    with Store(execution.store) as store:
        for index, result in store.read(names):
            if result.number < batches[index].replications:
                collectors[index].add(result)
        reused = sum(int(collector.has.sum()) for collector in collectors)

        def keep(index: int, results: list[Result]) -> None:
            for result in results:
                collectors[index].add(result)
            store.add(names[index], results)

        jobs = [_job(collector.batch, collector.missing()) for collector in collectors]
        seconds, failures = dispatch(jobs, execution, keep, label=label, done=reused)
    whole = [collector for index, collector in enumerate(collectors) if index not in failures]
    repeat_warnings(note for one in whole for n in sorted(one.notes) for note in one.notes[n])
    samples = [{} if index in failures else one.samples() for index, one in enumerate(collectors)]
    return BatchResults(samples, reused, seconds, {names[i]: failures[i] for i in sorted(failures)})
