"""Simulate the model: from one set of parameters, or onwards from many draws at once."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from empirics.msvar.parameters import Draws, Parameters, companion, side_by_side
from empirics.msvar.specification import eras_of, whole_number
from empirics.series.dates import read_date
from stockout import InputError
from stockout.arrays import Floats, Integers
from stockout.display import Displayed
from stockout.memory import require_memory

_BURN_IN = 200


@dataclass(frozen=True, eq=False)
class Simulation(Displayed):
    """Simulated series, and the true path of each chain, numbered from 0.

    Parameters
    ----------
    data : DataFrame
        One column a series, one row a period.
    regime_path, volatility_path : Series
        The values of s and of v.
    """

    data: pd.DataFrame
    regime_path: pd.Series
    volatility_path: pd.Series

    def _table(self) -> pd.DataFrame:
        return pd.concat([self.data, self.regime_path, self.volatility_path], axis=1)


def simulate(
    parameters: Parameters,
    periods: int,
    seed: int = 0,
    *,
    breaks: Sequence[Any] = (),
    start: str = "1950Q1",
    names: Sequence[str] | None = None,
) -> Simulation:
    """Draw `periods` quarters or months from `start`, after a burn-in of 200 in the first era.

    Parameters
    ----------
    parameters : Parameters
        The truth; each regime's VAR must be stable.
    periods : int
        How many to keep.
    seed : int, default 0
        Fixes every draw.
    breaks : sequence of dates, default ()
        The first period of each era after the first.
    start : str, default "1950Q1"
        The first period, which also sets the frequency.
    names : sequence of str, optional
        The series' names; by default y1, y2, ...

    Returns
    -------
    Simulation
        The series and their true regimes.
    """
    _, era_count, series = parameters.means.shape
    index = _calendar(start, whole_number("periods", periods, 1), series)
    eras = eras_of(breaks, index)
    if eras[-1] + 1 != era_count:
        raise InputError(f"the means have {era_count} eras, so give {era_count - 1} breaks")
    names = [f"y{number + 1}" for number in range(series)] if names is None else list(names)
    if len(names) != series:
        raise InputError(f"give {series} names, one a series")
    for regime in np.flatnonzero(np.abs(np.linalg.eigvals(companion(parameters.lags))).max(1) >= 1):
        raise InputError(f"lags[{regime}] is not stable: its companion has a root of 1 or more")
    rng, draws = np.random.default_rng(whole_number("seed", seed, 0)), parameters.as_draws()
    regimes, volatility = (
        continue_path(matrix, _draw_from(stationary(matrix), rng), _BURN_IN + periods, rng)
        for matrix in (draws.transitions, draws.volatility_transitions)
    )
    past = np.zeros((1, parameters.lags.shape[1], series))
    with np.errstate(over="ignore", invalid="ignore"):
        values = propagate(draws, regimes, volatility, np.pad(eras, (_BURN_IN, 0)), past, rng)
    if not np.isfinite(values).all():
        raise InputError("the series explode: each regime is stable, but their switching is not")
    return Simulation(
        pd.DataFrame(values[0, _BURN_IN:], index, names),
        pd.Series(regimes[0, _BURN_IN:], index, name="regime"),
        pd.Series(volatility[0, _BURN_IN:], index, name="volatility"),
    )


def _calendar(start: str, periods: int, series: int) -> pd.PeriodIndex:
    date = read_date(start)
    if date is None:
        raise InputError(f"start: '{start}' is not a quarter or month, like 1950Q1 or 1950-01")
    require_memory(40.0 * periods * (series + 2), f"simulating {periods:,} periods", "use fewer")
    ordinals = date[0] // date[1] + np.arange(periods)
    return pd.PeriodIndex.from_ordinals(ordinals, freq="Q" if date[1] == 3 else "M", name="date")


def stationary(transitions: Floats) -> Floats:
    """The ergodic law of each transition matrix in a stack."""
    size = transitions.shape[-1]
    system = np.swapaxes(np.eye(size) - transitions + 1, -1, -2)
    return np.asarray(np.linalg.solve(system, np.ones(size)), dtype=float)


def _draw_from(laws: Floats, rng: np.random.Generator) -> Integers:
    return (rng.random((len(laws), 1)) > laws.cumsum(axis=1)[:, :-1]).sum(axis=1)


def continue_path(
    transitions: Floats, last: Integers, periods: int, rng: np.random.Generator
) -> Integers:
    """For each draw, the `periods` regimes that follow `last`."""
    rows, bounds = np.arange(len(last)), transitions.cumsum(axis=-1)[None, ..., :-1]
    successors = (rng.random((periods, len(last), 1, 1)) > bounds).sum(axis=-1)
    path = np.empty((len(last), periods), dtype=np.int64)
    for t in range(periods):
        last = path[:, t] = successors[t, rows, last]
    return path


def propagate(
    draws: Draws,
    regimes: Integers,
    volatility: Integers,
    eras: Integers,
    past: Floats,
    rng: np.random.Generator,
) -> Floats:
    """Series by (draw, period, series), from the `past` p deviations z, oldest first."""
    count, order, series = past.shape
    rows, periods = np.arange(count), len(eras)
    deviations = np.concatenate([past, rng.standard_normal((count, periods, series))], axis=1)
    shocks = deviations[:, order:]
    for b, factors in enumerate(np.linalg.cholesky(draws.covariances).swapaxes(0, 1)):
        shocks[volatility == b] = (shocks @ factors.swapaxes(1, 2))[volatility == b]
    oldest_first = side_by_side(draws.lags[:, :, ::-1])
    for t in range(periods if order else 0):
        window = deviations[:, t : t + order].reshape(count, -1, 1)
        deviations[:, t + order] += (oldest_first[rows, regimes[:, t]] @ window)[..., 0]
    return deviations[:, order:] + draws.means[rows[:, None], regimes, eras]
