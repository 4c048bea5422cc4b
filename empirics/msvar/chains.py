"""Run Markov chains on threads. Each has its own stream, so the workers never change a draw."""

import threading
from collections.abc import Callable
from concurrent.futures import FIRST_EXCEPTION, ThreadPoolExecutor, wait
from dataclasses import dataclass

import numpy as np

from empirics.msvar.checks import describe_sample
from empirics.msvar.extra_steps import ExtraSteps
from empirics.msvar.gibbs import SINGULAR, Record, run_sweeps
from empirics.msvar.layout import (
    PriorArrays,
    Sample,
    make_powers,
    make_state,
    make_workspace,
    split_parameters,
)
from empirics.msvar.parameters import Draws, Extras
from empirics.msvar.prior import Prior, spread_of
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
    """Everything that the chains share. The series are standardised by `center` and `scale`."""

    model: Specification
    sample: Sample
    prior: Prior
    arrays: PriorArrays
    paths: Integers
    center: Floats
    scale: Floats

    @property
    def states(self) -> int:
        """The states to filter; the fewest possible when both paths are fixed."""
        filters = self.arrays.draws_regimes or self.arrays.draws_volatility
        return self.model.states if filters else self.model.regimes * self.model.volatility_regimes

    def first_parameters(self) -> list[Floats]:
        """No lags or other effects, unit covariances, and the prior's means, strictly in order."""
        model, arrays, series = self.model, self.arrays, len(self.model.names)
        means = arrays.means + 1e-6 * np.arange(model.mean_groups)[:, None]
        weights = arrays.transitions, arrays.volatility_transitions
        return [
            np.broadcast_to(means[:, None], (model.regimes, len(model.era_starts), series)),
            np.zeros((model.regimes, series, model.lags * series)),
            np.broadcast_to(np.eye(series), (model.volatility_regimes, series, series)),
            *(matrix / matrix.sum(axis=1, keepdims=True) for matrix in weights),
            *(
                np.full(shape, self.prior.shock_degrees_mean * (name == "shock_degrees"))
                for name, shape in model.extra_shapes.items()
            ),
        ]

    def records(self, chains: int, draws: int) -> Record:
        """Empty records, with a leading axis for the chains."""
        model, size = self.model, sum(array.size for array in self.first_parameters())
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

    def in_data_units(self, flat: Floats) -> tuple[Draws, Extras]:
        """Turn recorded states into draws for the series as they were given."""
        model, scale = self.model, self.scale
        shapes = [array.shape for array in self.first_parameters()]
        means, lags, whiteners, first, second, *rest = split_parameters(flat, shapes)
        extras = {name: array.copy() for name, array in zip(model.extra_shapes, rest, strict=True)}
        lags = lags.reshape(*lags.shape[:-1], model.lags, len(scale)).swapaxes(-3, -2)
        lags, means = (
            np.ascontiguousarray(lags * scale[:, None] / scale),
            self.center + scale * means,
        )
        factors = scale[:, None] * np.linalg.inv(whiteners)
        covariances = factors @ factors.swapaxes(-1, -2)
        if model.form == "intercept":
            means -= (lags.sum(axis=-3) @ self.center)[..., None, :]
        if "exogenous" in extras:
            center, spread = spread_of(model.exogenous, model)
            extras["exogenous"] *= scale[:, None] / spread
            means -= (extras["exogenous"] @ center)[..., None, :]
        if "transition_slopes" in extras:
            extras["transition_slopes"] /= spread_of(model.covariates, model)[1]
        if (nu := extras.get("shock_degrees")) is not None:  # the sweep draws their scale matrix
            covariances *= (nu / (nu - 2))[..., None, None, None]
        return Draws(means, lags, covariances, first.copy(), second.copy()), extras


class Chain:
    """One Markov chain, from these `parameters` and `paths`."""

    def __init__(
        self, sampler: Sampler, parameters: list[Floats], paths: Integers, record: Record
    ) -> None:
        model, (state, rest) = sampler.model, make_state(parameters, paths)
        extras = dict(zip(model.extra_shapes, rest, strict=True))
        self.steps = ExtraSteps(model, sampler.prior, sampler.arrays, sampler.sample, state, extras)
        self._arrays, self._record, self._has_extras = sampler.arrays, record, bool(extras)
        self._work, self._powers = make_workspace(model, sampler.states), make_powers(model)

    def run(self, rng: np.random.Generator, start: int, stop: int, held_until: int) -> None:
        """Do sweeps `start` to `stop`; the paths stay as they are before `held_until`."""

        def sweep(first: int, last: int) -> None:
            run_sweeps(
                rng, self.steps.sample, self._arrays, self.steps.state, self._work, self._powers,
                self._record, first, last, held_until, False, 0.0,
            )  # fmt: skip

        sweep(start, start if self._has_extras else stop)
        for number in range(start, stop) if self._has_extras else ():
            self.steps.draw(rng, self._work.weights)
            sweep(number, number + 1)


def require_filter_memory(model: Specification, states: int) -> float:
    """Refuse a model that one chain could not hold; return the bytes that one needs."""
    series = len(model.names)
    per_state = 16.0 * (len(model.index) + model.volatility_regimes + 2)
    needed = per_state * min(states, 2**60) + 8.0 * (series**2 * model.lags) ** 2
    count = f"{states:,}" if states < 2**60 else "over 10^18"
    require_memory(
        needed,
        f"a model of {describe_sample(model)} with {model.lags} lags and {count} states",
        "use fewer lags, regimes or series, the intercept form, or fix the regimes with the "
        "staged method",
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
    if has_extras := bool(sampler.model.extra_shapes):
        workers = 1  # their steps hold the interpreter's lock, so threads would only wait
    records, done = sampler.records(len(seeds), sweeps.stop), [0] * len(seeds)
    stopped = threading.Event()

    def run(chain: int, wanted: range) -> None:
        rng, record = np.random.default_rng(seeds[chain]), Record(*(a[chain] for a in records))
        paths = _random_paths(sampler, rng) if random_start else sampler.paths
        own = Chain(sampler, sampler.first_parameters(), paths, record)
        state, periods = own.steps.state, len(sampler.model.index)
        cost = sampler.states * periods + sampler.sample.stacked.size + state.lags[0].size ** 3 / 50
        step = max(1, int(_WORK_BETWEEN_REPORTS / (cost + (5e4 if has_extras else 1e4))))
        for start in range(wanted.start, wanted.stop + 1, step):
            stop = min(start + step, wanted.stop)
            own.run(rng, start, stop, min(wanted.start + _HELD_SWEEPS, 0))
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
    model, arrays = sampler.model, sampler.arrays
    flips = rng.integers([[model.regimes], [model.volatility_regimes]], size=sampler.paths.shape)
    return np.where([[arrays.draws_regimes], [arrays.draws_volatility]], flips, sampler.paths)
