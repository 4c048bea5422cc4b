"""Run the filter at given parameters, in the data's units."""

import math
from collections.abc import Iterator

import numpy as np
from scipy.special import logsumexp

from empirics.msvar.chains import require_filter_memory
from empirics.msvar.extra_steps import less_exogenous
from empirics.msvar.gibbs import Record, run_sweeps
from empirics.msvar.layout import (
    PriorArrays,
    State,
    Workspace,
    make_powers,
    make_sample,
    make_workspace,
    stack_lags,
)
from empirics.msvar.parameters import Draws, Extras, side_by_side, tilted
from empirics.msvar.specification import Specification
from stockout.arrays import Floats, Integers

_UNUSED = np.random.default_rng(0)  # for callers that ignore the paths


class Filter:
    """A model and its series' `values`, laid out once."""

    def __init__(self, model: Specification, values: Floats) -> None:
        require_filter_memory(model, model.states)
        self.model, masked = model, model.masked[:, None]
        self._sample = make_sample(np.where(masked, 0.0, values), model, [None, None])
        self._exogenous = stack_lags(np.where(masked, 0.0, model.exogenous), model.dates - 1)
        self._drivers = model.drivers()
        # The filter is the first part of the compiled sweep, which never reads these.
        row, table, counts = np.zeros(1), np.zeros((1, 1)), np.zeros((1, 1, 1), dtype=np.int64)
        self._prior = PriorArrays(
            table, row, table, table, 0.0, row, table, table, 1, 0, True, True
        )
        self._record = Record(table, counts, counts, counts[0])

    def run(
        self, draws: Draws, extras: Extras, rng: np.random.Generator = _UNUSED
    ) -> Iterator[tuple[Floats, Workspace, Integers]]:
        """By draw: each period's log density given the past, the filter, and a pair of paths."""
        model, sample, series = self.model, self._sample, len(self.model.names)
        work, powers = make_workspace(model, model.states), make_powers(model)
        whiteners = np.linalg.inv(np.linalg.cholesky(draws.covariances))
        blocks = draws.means, side_by_side(draws.lags), whiteners, *draws[3:]
        for n, (means, lags, whitener, p, q) in enumerate(
            zip(*map(np.ascontiguousarray, blocks), strict=True)
        ):
            moves, nu, constant = p[None], 0.0, -series / 2 * math.log(2 * math.pi)
            if "exogenous" in extras:
                effects = extras["exogenous"][n, : model.exogenous_groups]
                stacked = less_exogenous(
                    self._sample.stacked, effects, self._exogenous, model.dates
                )
                sample = sample._replace(stacked=stacked)
            if "transition_slopes" in extras:
                moves = tilted(p, extras["transition_slopes"][n], self._drivers)
            if "shock_degrees" in extras:
                nu = float(extras["shock_degrees"][n])
                constant = math.lgamma((nu + series) / 2) - math.lgamma(nu / 2)
                constant -= series / 2 * math.log((nu - 2) * math.pi)
            paths = np.empty((2, len(model.index)), dtype=np.int64)
            state = State(means.ravel(), means, lags, whitener, p, q, moves, paths)
            run_sweeps(
                rng, sample, self._prior, state, work, powers, self._record, 0, 1, 0, True, nu
            )
            yield (
                np.log(work.totals) + work.peaks[: len(model.index)] + constant * sample.used,
                work,
                paths,
            )

    def average(self, draws: Draws, extras: Extras) -> tuple[Floats, Floats]:
        """Over the draws: each period's log predictive density, and both chains' filtered laws."""
        model, states = self.model, np.arange(self.model.states)
        regimes, volatility = np.divmod(states, model.volatility_regimes)
        sums = np.hstack(
            [
                np.eye(model.regimes)[regimes % model.regimes],
                np.eye(model.volatility_regimes)[volatility],
            ]
        )
        scores, laws = [], np.zeros((len(model.index), sums.shape[1]))
        for logs, work, _ in self.run(draws, extras):
            scores.append(logs)
            laws += work.filtered @ sums / work.totals[:, None]
        mean = logsumexp(scores, axis=0) - math.log(len(scores))
        return np.where(model.used, mean, np.nan), laws / len(scores)
