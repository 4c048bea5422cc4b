"""A fitted MS-VAR."""

import itertools
from collections.abc import Iterator, Mapping, Sequence
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from empirics.msvar.conditionals import KEPT
from empirics.msvar.convergence import convergence
from empirics.msvar.dynamics import responses, stationary_covariances
from empirics.msvar.gibbs import LAGS, MEANS, Record
from empirics.msvar.netcdf import parameter_axes, write_netcdf
from empirics.msvar.parameters import Draws
from empirics.msvar.prior import Prior
from empirics.msvar.simulation import continue_path, propagate
from empirics.msvar.specification import Specification, whole_number
from empirics.series.dates import following
from stockout import InputError
from stockout.arrays import Floats
from stockout.display import Displayed
from stockout.memory import require_memory

MAX_HORIZON = 400
_DERIVED_DRAWS = 4000  # evenly spaced; enough to place a median within 2% of a posterior sd


class Posterior(Displayed):
    """Draws from `MSVAR.fit`, which builds this, and tables made of them.

    Every table gives the `median`, and the `low` and `high` ends of an equal-tailed `band`.

    Parameters
    ----------
    model : Specification
        The checked model.
    method : str
        "joint", "staged" or "fixed".
    prior : Prior
        The prior that was used.
    draws : Draws
        `means`, `lags`, `covariances`, `transitions` and `volatility_transitions`: the arrays of
        `Parameters`, in the data's units, each starting with (chain, draw).
    records : Record
        What the chains counted.
    smoothed : list of ndarray or None
        The staged method's probabilities, for both chains.
    last_values : ndarray
        The last p rows of the data, from which forecasts start.

    Attributes
    ----------
    regime_probabilities, volatility_probabilities : DataFrame
        Smoothed probabilities, one column a regime.
    regime_path, volatility_path : Series
        The fixed regimes, or else each period's likeliest; from 0.
    shares : DataFrame
        By chain of draws, the share of the unmasked periods in each regime.
    kept_shares : dict
        How often the means or the lags stayed put, as no draw met the restrictions.
    """

    def __init__(
        self,
        model: Specification,
        method: str,
        prior: Prior,
        draws: Draws,
        records: Record,
        smoothed: list[Floats] | None,
        last_values: Floats,
    ) -> None:
        self.method, self.prior, self.draws = method, prior, draws
        self._model, self._last_values = model, last_values
        self._endings = records.endings.astype(np.int8)
        visits = records.visits / draws.means.shape[1]
        names = model.regime_names, model.volatility_names
        frequencies = [visits[:, k, :, : len(names[k])] for k in range(2)]
        self.regime_probabilities, self.volatility_probabilities = (
            pd.DataFrame(smoothed[k] if smoothed else frequencies[k].mean(0), model.index, names[k])
            for k in range(2)
        )
        self.regime_path, self.volatility_path = (
            pd.Series(chains.mean(axis=0).argmax(axis=1), model.index) for chains in frequencies
        )
        self.shares = pd.DataFrame(
            (process, name, chain, by_chain[~model.masked, k].mean())
            for process, labels, chains in zip(_PROCESSES, names, frequencies, strict=True)
            for k, name in enumerate(labels)
            for chain, by_chain in enumerate(chains)
        ).set_axis(["process", "regime", "chain", "share"], axis=1)
        outcomes = records.outcomes.sum(axis=0)
        kept = outcomes[:, KEPT] / np.maximum(outcomes.sum(axis=1), 1)
        self.kept_shares = {"means": float(kept[MEANS]), "lags": float(kept[LAGS])}

    def __repr__(self) -> str:
        chains, draws = self.draws.means.shape[:2]
        return f"<Posterior by the {self.method} method: {chains} chains of {draws} draws>"

    @property
    def max_rhat(self) -> float:
        """The worst rank-normalised split R-hat of any parameter."""
        return float(self._convergence[0].max())

    @property
    def min_ess(self) -> float:
        """The least bulk effective sample size of any parameter."""
        return float(self._convergence[1].min())

    def summary(self, band: float = 0.68) -> pd.DataFrame:
        """Every free parameter, with its R-hat and effective sample size.

        Parameters
        ----------
        band : float, default 0.68
            The probability between `low` and `high`.

        Returns
        -------
        DataFrame
            A row for each `parameter`, in the data's units, with `rhat` and `ess`.
        """
        labels, columns = zip(*self._free_parameters(), strict=True)
        table = _banded(np.reshape(columns, (len(labels), -1)).T, {"parameter": labels}, band)
        return table.assign(rhat=self._convergence[0], ess=self._convergence[1])

    def transitions(self, band: float = 0.68) -> pd.DataFrame:
        """The probability of each move in one period, for both chains.

        Parameters
        ----------
        band : float, default 0.68
            The probability between `low` and `high`.

        Returns
        -------
        DataFrame
            A row for each `process`, `from` and `to`.
        """
        tables = [
            _banded(matrices, {"process": [process], "from": names, "to": names}, band)
            for process, names, matrices in self._chains()
        ]
        return pd.concat(tables, ignore_index=True)

    def durations(self, band: float = 0.68) -> pd.DataFrame:
        """The expected length of a spell, in periods; infinite for a chain's only regime.

        Parameters
        ----------
        band : float, default 0.68
            The probability between `low` and `high`.

        Returns
        -------
        DataFrame
            A row for each `process` and `regime`.
        """
        tables = []
        for process, names, matrices in self._chains():
            leaving = (matrices * (1 - np.eye(len(names)))).sum(axis=-1)
            table = _banded(-leaving, {"process": [process], "regime": names}, band)
            tables.append(table.assign(**{key: 1 / table[key].abs() for key in _BAND}))
        return pd.concat(tables, ignore_index=True)

    def moments(self, band: float = 0.68) -> pd.DataFrame:
        """Standard deviations and correlations of the series if a pair of regimes lasted for ever.

        These are Tables 3 and 4 of Chen (2017). They are not the shocks' covariances.

        Parameters
        ----------
        band : float, default 0.68
            The probability between `low` and `high`.

        Returns
        -------
        DataFrame
            A row for each `regime`, `volatility`, `statistic`, `series` and `other` series.
        """
        model, (draws, _), tables = self._model, self._thinned(), []
        first, second = np.tril_indices(len(model.names))
        pairs = {
            "statistic": np.where(first == second, "sd", "correlation"),
            "series": np.array(model.names)[first],
            "other": np.where(first == second, "", np.array(model.names)[second]),
        }
        for a, regime in enumerate(model.regime_names):
            variances = stationary_covariances(draws.lags[:, a], draws.covariances)
            sds = np.sqrt(np.diagonal(variances, axis1=-2, axis2=-1))
            correlations = variances[..., first, second] / (sds[..., first] * sds[..., second])
            values = np.where(first == second, sds[..., first], correlations)
            for b, volatility in enumerate(model.volatility_names):
                labels = pd.DataFrame({"regime": regime, "volatility": volatility} | pairs)
                tables.append(labels.join(_banded(values[:, b], {}, band)))
        return pd.concat(tables, ignore_index=True)

    def impulse_responses(self, horizon: int = 20, band: float = 0.68) -> pd.DataFrame:
        """Responses to one-sd shocks, Cholesky-ordered as the series, while the regimes last.

        Parameters
        ----------
        horizon : int, default 20
            The periods after the shock, up to 400.
        band : float, default 0.68
            The probability between `low` and `high`.

        Returns
        -------
        DataFrame
            A row for each `regime`, `volatility`, `shock`, `series` and `step`, in the data's
            units.
        """
        model, (draws, _), tables = self._model, self._thinned(), []
        steps = range(whole_number("horizon", horizon, 0, MAX_HORIZON) + 1)
        cells = len(draws.means) * len(model.names) ** 2 * len(steps)
        require_memory(32.0 * cells, f"a horizon of {horizon}", "shorten it")
        for (a, regime), (b, volatility) in itertools.product(
            enumerate(model.regime_names), enumerate(model.volatility_names)
        ):
            values = responses(draws.lags[:, a], draws.covariances[:, b], horizon)
            axes = {"regime": [regime], "volatility": [volatility], "shock": model.names}
            tables.append(_banded(values, axes | {"series": model.names, "step": steps}, band))
        return pd.concat(tables, ignore_index=True)

    def forecast(self, horizon: int = 8, band: float = 0.68, seed: int = 0) -> pd.DataFrame:
        """The predictive law, with future switches and shocks and doubt about the parameters.

        Parameters
        ----------
        horizon : int, default 8
            The periods ahead, up to 400.
        band : float, default 0.68
            The probability between `low` and `high`.
        seed : int, default 0
            Seeds the simulated futures.

        Returns
        -------
        DataFrame
            A row for each `series` and `date`.
        """
        model, (draws, endings) = self._model, self._thinned(repeat=True)
        horizon = whole_number("horizon", horizon, 1, MAX_HORIZON)
        last = slice(len(model.index) - model.lags, None)
        for row, column in np.argwhere(~np.isfinite(self._last_values))[:1]:
            raise InputError(
                f"a forecast starts from the last {model.lags} periods, but "
                f"'{model.names[column]}' is missing at {model.index[last][row]}"
            )
        rng, rows = (
            np.random.default_rng(whole_number("seed", seed, 0)),
            np.arange(len(endings))[:, None],
        )
        past = self._last_values - draws.means[rows, endings[:, 0, : model.lags], model.eras[last]]
        regimes = continue_path(draws.transitions, endings[:, 0, -1], horizon, rng)
        volatility = continue_path(draws.volatility_transitions, endings[:, 1, -1], horizon, rng)
        values = propagate(draws, regimes, volatility, np.full(horizon, model.eras[-1]), past, rng)
        axes = {"series": model.names, "date": following(model.index, horizon)}
        return _banded(values.swapaxes(1, 2), axes, band)

    def to_netcdf(self, path: str | Path) -> None:
        """Write the draws as the `posterior` group of a file for `arviz.from_netcdf`.

        Parameters
        ----------
        path : str or Path
            The file; missing folders are made. Writing needs the netcdf extra.
        """
        write_netcdf(Path(path), self.draws, self._model, self.method)

    def _table(self) -> pd.DataFrame:
        return self.summary().set_index("parameter")

    @cached_property
    def _convergence(self) -> tuple[Floats, Floats]:
        return convergence(np.array([column for _, column in self._free_parameters()]))

    def _pooled(self) -> Draws:
        count = self._endings.shape[0] * self._endings.shape[1]
        return Draws(*(array.reshape(count, *array.shape[2:]) for array in self.draws))

    def _thinned(self, *, repeat: bool = False) -> tuple[Draws, np.ndarray]:
        """Evenly spaced draws and their paths' endings; with `repeat`, never fewer of them."""
        endings = self._endings.reshape(-1, *self._endings.shape[2:])
        count = _DERIVED_DRAWS if repeat else min(len(endings), _DERIVED_DRAWS)
        rows = np.arange(count) * len(endings) // count
        return self._pooled().thinned(rows), endings[rows]

    def _chains(self) -> Iterator[tuple[str, list[str], Floats]]:
        draws = self._pooled()
        yield _PROCESSES[0], self._model.regime_names, draws.transitions
        yield _PROCESSES[1], self._model.volatility_names, draws.volatility_transitions

    def _free_parameters(self) -> Iterator[tuple[str, Floats]]:
        """Labels and draws, less what sharing, symmetry or summing to 1 makes redundant."""
        model = self._model
        groups = {"means": model.mean_groups, "lags": model.lag_groups}
        for (block, axes), array in zip(parameter_axes(model).items(), self.draws, strict=True):
            for place in np.ndindex(array.shape[2:]):
                words = [str(axis[k]) for axis, k in zip(axes.values(), place, strict=True)]
                if groups.get(block) == 1:
                    words[0], is_copy = "all", place[0] > 0
                elif block.endswith("transitions"):
                    is_copy = place[1] == (place[0] + 1) % array.shape[-1]
                else:
                    is_copy = block == "covariances" and place[1] < place[2]
                if not is_copy:
                    yield f"{block}[{', '.join(words)}]", array[(..., *place)]


_PROCESSES = ("regime", "volatility")
_BAND = ("median", "low", "high")


def check_band(band: float) -> None:
    """Refuse a band that is not a probability."""
    if not isinstance(band, int | float) or not 0 < band < 1:
        raise InputError(f"band must lie between 0 and 1, such as 0.68 or 0.9, but is {band!r}")


def _banded(values: Floats, axes: Mapping[str, Sequence[Any]], band: float) -> pd.DataFrame:
    """Quantiles over the first axis, in a long table with a column for each of the other `axes`."""
    check_band(band)
    levels = [0.5, 0.5 - band / 2, 0.5 + band / 2]
    by_cell = np.ascontiguousarray(values.reshape(len(values), -1).T)
    table = pd.DataFrame(np.quantile(by_cell, levels, axis=1).T, columns=list(_BAND))
    if axes:
        table.index = pd.MultiIndex.from_product(list(axes.values()), names=list(axes))
    return table.reset_index(drop=not axes)
