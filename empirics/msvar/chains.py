"""Run Markov chains on threads. Each has its own stream, so the workers never change a draw."""

import threading
from collections.abc import Callable
from concurrent.futures import FIRST_EXCEPTION, ThreadPoolExecutor, wait
from dataclasses import dataclass

import numpy as np

from empirics.msvar.checks import describe_sample
from empirics.msvar.conditionals import SINGULAR
from empirics.msvar.gibbs import Record, run_sweeps
from empirics.msvar.layout import (
    PriorArrays,
    Sample,
    State,
    make_state,
    make_workspace,
    split_parameters,
)
from empirics.msvar.parameters import Draws
from empirics.msvar.specification import Specification
from stockout import InputError
from stockout.arrays import Floats, Integers
from stockout.memory import available_memory, require_memory

Progress = Callable[[int, int], None]
"""Called from the caller's thread with the sweeps done and the sweeps in all."""

_HELD_SWEEPS = 20  # the parameters adapt to the starting paths before those are redrawn
_WORK_BETWEEN_REPORTS = 2e7


@dataclass(frozen=True)
class Sampler:
    """Everything that the chains share."""

    model: Specification
    sample: Sample
    prior: PriorArrays
    paths: Integers

    @property
    def states(self) -> int:
        """The states to filter; the fewest possible when both paths are fixed."""
        filters = self.prior.draws_regimes or self.prior.draws_volatility
        return self.model.states if filters else self.model.regimes * self.model.volatility_regimes

    def first_state(self, paths: Integers) -> State:
        """No lags, unit covariances, and the prior's means, kept strictly in order."""
        model, prior, series = self.model, self.prior, len(self.model.names)
        means = prior.means + 1e-6 * np.arange(model.mean_groups)[:, None]
        weights = prior.transitions, prior.volatility_transitions
        parameters = [
            np.broadcast_to(means[:, None], (model.regimes, model.eras[-1] + 1, series)),
            np.zeros((model.regimes, series, model.lags * series)),
            np.broadcast_to(np.eye(series), (model.volatility_regimes, series, series)),
            *(matrix / matrix.sum(axis=1, keepdims=True) for matrix in weights),
        ]
        return make_state(parameters, paths)

    def records(self, chains: int, draws: int) -> Record:
        """Empty records, with a leading axis for the chains."""
        model, size = self.model, len(self.first_state(self.paths).flat)
        regimes = max(model.regimes, model.volatility_regimes)
        require_memory(
            32.0 * chains * draws * size, f"keeping {chains * draws:,} draws", "ask for fewer"
        )
        return Record(
            np.empty((chains, draws, size)),
            np.empty((chains, draws, 2, max(model.lags, 1)), dtype=np.int64),
            np.zeros((chains, 2, len(model.index), regimes), dtype=np.int64),
            np.zeros((chains, 3, 3), dtype=np.int64),
        )

    def in_data_units(self, flat: Floats, center: Floats, scale: Floats) -> Draws:
        """Turn recorded states into draws for the series as they were given."""
        shapes = [array.shape for array in self.first_state(self.paths)[1:6]]
        means, lags, whiteners, first, second = split_parameters(flat, shapes)
        lags = lags.reshape(*lags.shape[:-1], self.model.lags, len(scale)).swapaxes(-3, -2)
        factors = scale[:, None] * np.linalg.inv(whiteners)
        return Draws(
            center + scale * means,
            np.ascontiguousarray(lags * scale[:, None] / scale),
            factors @ factors.swapaxes(-1, -2),
            first.copy(),
            second.copy(),
        )


def require_filter_memory(model: Specification, states: int) -> float:
    """Refuse a model that one chain could not hold; return the bytes that one needs."""
    series = len(model.names)
    per_state = 16.0 * (len(model.index) + model.volatility_regimes + 2)
    needed = per_state * min(states, 2**60) + 8.0 * (series**2 * model.lags) ** 2
    count = f"{states:,}" if states < 2**60 else "over 10^18"
    require_memory(
        needed,
        f"a model of {describe_sample(model)} with {model.lags} lags and {count} states",
        "use fewer lags, regimes or series, keep the means from switching, or fix the regimes "
        "with the staged method",
    )
    return needed


def run_chains(
    sampler: Sampler,
    seeds: list[np.random.SeedSequence],
    sweeps: range,
    workers: int,
    random_start: bool,
    progress: Progress | None,
) -> Record:
    """Run `sweeps` in each chain; those below 0 are the burn-in."""
    memory = require_filter_memory(sampler.model, sampler.states)
    workers = max(1, min(workers, len(seeds), int(0.8 * available_memory() / memory)))
    records, done = sampler.records(len(seeds), sweeps.stop), [0] * len(seeds)
    stopped = threading.Event()

    def run(chain: int, wanted: range) -> None:
        rng, record = np.random.default_rng(seeds[chain]), Record(*(a[chain] for a in records))
        state = sampler.first_state(_random_paths(sampler, rng) if random_start else sampler.paths)
        work = make_workspace(sampler.sample, len(sampler.model.names), sampler.states)
        arguments = rng, sampler.sample, sampler.prior, state, work, record
        cost = work.densities.size + sampler.sample.stacked.size + state.lags[0].size ** 3 / 50
        step = max(1, int(_WORK_BETWEEN_REPORTS / (cost + 1e4)))
        for start in range(wanted.start, wanted.stop + 1, step):
            stop = min(start + step, wanted.stop)
            run_sweeps(*arguments, start, stop, min(wanted.start + _HELD_SWEEPS, 0))
            done[chain] = stop - wanted.start
            if record.outcomes[:, SINGULAR].any() or not np.isfinite(state.flat).all():
                raise InputError(
                    f"{describe_sample(sampler.model)}: within one regime the series are constant "
                    "or collinear, or the prior is far from them; use fewer regimes, series or "
                    "lags, or the informative prior"
                )
            if stopped.is_set():
                return

    run(0, range(0))  # compile in this thread, where Ctrl-C can interrupt
    with ThreadPoolExecutor(workers) as pool:
        try:
            pending = {pool.submit(run, chain, sweeps) for chain in range(len(seeds))}
            while pending:
                finished, pending = wait(pending, timeout=0.2, return_when=FIRST_EXCEPTION)
                for future in finished:
                    future.result()
                if progress:
                    progress(sum(done), len(seeds) * len(sweeps))
        finally:
            stopped.set()
            pool.shutdown(cancel_futures=True)
    return records


def _random_paths(sampler: Sampler, rng: np.random.Generator) -> Integers:
    model, prior = sampler.model, sampler.prior
    flips = rng.integers([[model.regimes], [model.volatility_regimes]], size=sampler.paths.shape)
    return np.where([[prior.draws_regimes], [prior.draws_volatility]], flips, sampler.paths)
