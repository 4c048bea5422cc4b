"""Simulate the model: from one set of parameters, or onwards from many draws at once."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from empirics.msvar.checks import read_regressors
from empirics.msvar.parameters import (
    Draws,
    Extras,
    Parameters,
    companion,
    extras_of,
    side_by_side,
    tilted,
)
from empirics.msvar.specification import Form, check_choice, eras_of, whole_number
from empirics.series.dates import period_of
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
    form: Form = "mean",
    exogenous: Any = None,
    covariates: Any = None,
) -> Simulation:
    """Draw `periods` periods from `start`, after a burn-in of 200 in the first era.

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
    form : {"mean", "intercept"}, default "mean"
        Whether `parameters.means` are means or intercepts.
    exogenous, covariates : DataFrame or array, optional
        A row for each period, if the parameters hold their effects. The burn-in has their means.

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
    check_choice("form", form, ("mean", "intercept"))
    extras, burn_in = extras_of(parameters), ((_BURN_IN, 0), (0, 0))
    x, w = regressors_for(extras, index, exogenous, covariates)
    x = np.pad(x - x.mean(axis=0), burn_in) + x.mean(axis=0)
    drivers = np.pad(w - w.mean(axis=0), ((_BURN_IN + 1, 0), (0, 0)))[:-1]
    regimes, volatility = (
        continue_path(moves, _draw_from(stationary(matrix), rng), _BURN_IN + periods, rng)
        for matrix, moves in (
            (draws.transitions, moves_of(draws, extras, drivers)),
            (draws.volatility_transitions, draws.volatility_transitions),
        )
    )
    past = np.zeros((1, parameters.lags.shape[1], series))
    with np.errstate(over="ignore", invalid="ignore"):
        levels = levels_of(draws, extras, regimes, np.pad(eras, (_BURN_IN, 0)), x)
        values = propagate(draws, extras, (regimes, volatility), levels, past, form, rng)
    if not np.isfinite(values).all():
        raise InputError("the series explode: each regime is stable, but their switching is not")
    return Simulation(
        pd.DataFrame(values[0, _BURN_IN:], index, names),
        pd.Series(regimes[0, _BURN_IN:], index, name="regime"),
        pd.Series(volatility[0, _BURN_IN:], index, name="volatility"),
    )


def _calendar(start: str, periods: int, series: int) -> pd.PeriodIndex:
    first = period_of(start, "start")
    require_memory(40.0 * periods * (series + 2), f"simulating {periods:,} periods", "use fewer")
    ordinals = first.ordinal + np.arange(periods)
    return pd.PeriodIndex.from_ordinals(ordinals, freq=first.freq, name="date")


def regressors_for(
    extras: Extras, index: pd.Index, exogenous: Any, covariates: Any
) -> tuple[Floats, Floats]:
    """The exogenous series and the covariates over `index`, as many as have effects in `extras`."""
    found = []
    for what, given, key in (
        ("exogenous", exogenous, "exogenous"),
        ("covariates", covariates, "transition_slopes"),
    ):
        values = read_regressors(given, index, np.arange(len(index)), what).to_numpy()
        needed = extras[key].shape[-1] if key in extras else 0
        if values.shape[1] != needed or not np.isfinite(values).all():
            raise InputError(
                f"{what} needs {needed} series, with a value for every period from {index[0]} to "
                f"{index[-1]}"
            )
        found.append(values)
    return found[0], found[1]


def moves_of(draws: Draws, extras: Extras, drivers: Floats) -> Floats:
    """P for each draw; with covariates, for each draw and period."""
    if "transition_slopes" not in extras:
        return draws.transitions
    return tilted(draws.transitions, extras["transition_slopes"], drivers)


def levels_of(
    draws: Draws, extras: Extras, regimes: Integers, eras: Integers, exogenous: Floats
) -> Floats:
    """mu + B x, by (draw, period, series)."""
    rows = np.arange(len(regimes))[:, None]
    levels = draws.means[rows, regimes, eras]
    if "exogenous" in extras:
        levels += (extras["exogenous"][rows, regimes] @ exogenous[..., None])[..., 0]
    return levels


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
    """For each draw, the `periods` regimes that follow `last`, under `moves_of`'s matrices."""
    by_period = transitions[None] if transitions.ndim == 3 else transitions.swapaxes(0, 1)
    rows, bounds = np.arange(len(last)), by_period.cumsum(axis=-1)[..., :-1]
    successors = (rng.random((periods, len(last), 1, 1)) > bounds).sum(axis=-1)
    path = np.empty((len(last), periods), dtype=np.int64)
    for t in range(periods):
        last = path[:, t] = successors[t, rows, last]
    return path


def propagate(
    draws: Draws,
    extras: Extras,
    paths: tuple[Integers, Integers],
    levels: Floats,
    past: Floats,
    form: Form,
    rng: np.random.Generator,
) -> Floats:
    """Series by (draw, period, series), from the `past` p values of z, oldest first.

    z is the deviation from `levels`, or in the intercept form the series itself.
    """
    (count, order, series), (regimes, volatility) = past.shape, paths
    rows, periods = np.arange(count), regimes.shape[1]
    deviations = np.concatenate([past, rng.standard_normal((count, periods, series))], axis=1)
    shocks = deviations[:, order:]
    for b, factors in enumerate(np.linalg.cholesky(draws.covariances).swapaxes(0, 1)):
        shocks[volatility == b] = (shocks @ factors.swapaxes(1, 2))[volatility == b]
    if "shock_degrees" in extras:
        nu = extras["shock_degrees"][:, None, None]
        shocks *= np.sqrt((nu - 2) / rng.chisquare(nu, (count, periods, 1)))
    if form == "intercept":
        shocks += levels
    oldest_first = side_by_side(draws.lags[:, :, ::-1])
    for t in range(periods if order else 0):
        window = deviations[:, t : t + order].reshape(count, -1, 1)
        deviations[:, t + order] += (oldest_first[rows, regimes[:, t]] @ window)[..., 0]
    return shocks + levels * (form == "mean")
