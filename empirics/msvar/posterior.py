"""A fitted MS-VAR."""

import copy
import itertools
from collections.abc import Iterator, Sequence
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from empirics.msvar.bands import BAND, banded
from empirics.msvar.checks import as_frame, check_values, read_regressors
from empirics.msvar.convergence import convergence
from empirics.msvar.dynamics import responses, stationary_covariances
from empirics.msvar.gibbs import KEPT, LAGS, MEANS, Record
from empirics.msvar.likelihood import Filter
from empirics.msvar.netcdf import parameter_axes, write_netcdf
from empirics.msvar.parameters import Draws, Extras
from empirics.msvar.prior import Prior, spread_of
from empirics.msvar.simulation import continue_path, levels_of, moves_of, propagate, regressors_for
from empirics.msvar.specification import Specification, whole_number
from empirics.series.dates import following
from stockout import InputError
from stockout.arrays import Floats, Integers
from stockout.display import Displayed
from stockout.memory import require_memory

MAX_HORIZON = 400
_DERIVED_DRAWS = 4000  # evenly spaced; enough to place a median within 2% of a posterior sd
_FILTERED_DRAWS = 1000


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
    values : ndarray, optional
        All the rows of the data.
    extra_draws : dict of ndarray, optional
        Those of `exogenous`, `transition_slopes` and `shock_degrees` that the model has.

    Attributes
    ----------
    data : DataFrame
        The series, oldest first.
    masked : Series
        True in the periods that were left out.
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
        *,
        values: Floats | None = None,
        extra_draws: Extras | None = None,
    ) -> None:
        self.method, self.prior, self.draws = method, prior, draws
        self.extra_draws = extra_draws or {}
        outcomes = records.outcomes.sum(axis=0)
        kept = outcomes[:, KEPT] / np.maximum(outcomes.sum(axis=1), 1)
        self.kept_shares = {"means": float(kept[MEANS]), "lags": float(kept[LAGS])}
        self._exogenous_means = spread_of(model.exogenous, model)[0]
        if values is None:
            before = ((len(model.index) - model.lags, 0), (0, 0))
            values = np.pad(last_values, before, constant_values=np.nan)
        endings = records.endings.reshape(-1, *records.endings.shape[2:])[self._spaced()]
        self._take_sample(model, values, records.visits, endings, smoothed)

    def _take_sample(
        self,
        model: Specification,
        values: Floats,
        counts: Integers,
        endings: Integers,
        smoothed: list[Floats] | None,
    ) -> None:
        """Set all that depends on the periods; `endings` are those of the evenly spaced draws."""
        self._model, self._endings = model, endings.astype(np.int8)
        self.data = pd.DataFrame(values, model.index, model.names, copy=True)
        self.masked = pd.Series(model.masked, model.index, name="masked")
        visits = counts / counts.sum(axis=-1, keepdims=True)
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

    @property
    def filtered_probabilities(self) -> pd.DataFrame:
        """Each regime's probability given the periods so far, averaged over the parameters.

        The columns are the regimes of s, and then those of v if it has several.
        """
        model, laws = self._model, self._filtered[1]
        names = model.regime_names + model.volatility_names * (model.volatility_regimes > 1)
        return pd.DataFrame(laws[:, : len(names)], model.index, names)

    @property
    def log_scores(self) -> pd.Series:
        """Each period's log predictive density given the earlier ones; NaN if it is not used."""
        return pd.Series(self._filtered[0], self._model.index, name="log_score")

    def apply(
        self,
        data: Any,
        *,
        exogenous: Any = None,
        covariates: Any = None,
        mask: Sequence[Any] = (),
        seed: int = 0,
    ) -> "Posterior":
        """Run these draws over new or longer data, without sampling the parameters again.

        Parameters
        ----------
        data : DataFrame or array
            The same series. Breaks and masks keep their dates.
        exogenous, covariates : DataFrame or array, optional
            The same regressors over those periods; by default their columns in `data`.
        mask : sequence, default ()
            More dates, years or ranges to leave out.
        seed : int, default 0
            Seeds the paths of regimes, of which each draw gives one.

        Returns
        -------
        Posterior
            With the same draws, and the probabilities, scores and forecasts of `data`.
        """
        (frame, rows), old = as_frame(data), self._model
        regressors = []
        for what, given in (("exogenous", exogenous), ("covariates", covariates)):
            names = list(getattr(old, what))
            is_inside = given is None and bool(names) and set(names) <= set(frame)
            table = frame if is_inside else read_regressors(given, frame.index, rows, what)
            regressors.append(_columns(table, names, what))
        model = old.over(frame.index, regressors[0], regressors[1], mask)
        values = _columns(frame, old.names, "data").to_numpy()
        check_values(values, model)
        if len(values) <= model.lags or not model.used.any():
            raise InputError(f"the data have no usable period after the first {model.lags}")
        (chains, count), periods = self.draws.means.shape[:2], len(values)
        rng, (draws, extras) = np.random.default_rng(whole_number("seed", seed, 0)), self._thinned()
        paths = np.array([drawn for *_, drawn in Filter(model, values).run(draws, extras, rng)])
        visits = np.zeros((chains, 2, periods, max(model.regimes, model.volatility_regimes)), int)
        owners = (self._spaced() // count)[:, None, None]
        np.add.at(visits, (owners, np.arange(2)[:, None], np.arange(periods), paths), 1)
        applied = copy.copy(self)
        vars(applied).pop("_filtered", None)
        applied._take_sample(model, values, visits, paths[..., -max(model.lags, 1) :], None)
        return applied

    def means(self, band: float = 0.68) -> pd.DataFrame:
        """The series' means while a regime lasts, with exogenous series at their sample means.

        Parameters
        ----------
        band : float, default 0.68
            The probability between `low` and `high`.

        Returns
        -------
        DataFrame
            A row for each `regime`, `era` and `series`, in the data's units.
        """
        model, (draws, extras) = self._model, self._thinned()
        means = draws.means
        if "exogenous" in extras:
            means = means + (extras["exogenous"] @ self._exogenous_means)[:, :, None]
        if model.form == "intercept":
            system = np.eye(len(model.names)) - draws.lags.sum(axis=2)
            means = np.linalg.solve(system[:, :, None], means[..., None])
        return banded(means, parameter_axes(model)["means"], band)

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
        table = banded(np.reshape(columns, (len(labels), -1)).T, {"parameter": labels}, band)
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
            banded(matrices, {"process": [process], "from": names, "to": names}, band)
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
            table = banded(-leaving, {"process": [process], "regime": names}, band)
            tables.append(table.assign(**{key: 1 / table[key].abs() for key in BAND}))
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
                tables.append(labels.join(banded(values[:, b], {}, band)))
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
        return self._by_shock(
            whole_number("horizon", horizon, 0, MAX_HORIZON), band, as_shares=False
        )

    def variance_decomposition(self, horizon: int = 20, band: float = 0.68) -> pd.DataFrame:
        """Each Cholesky shock's share of a series' forecast error variance, while the regimes last.

        The shares add up to 1 in every draw, but their medians need not.

        Parameters
        ----------
        horizon : int, default 20
            The most periods ahead, up to 400.
        band : float, default 0.68
            The probability between `low` and `high`.

        Returns
        -------
        DataFrame
            A row for each `regime`, `volatility`, `shock`, `series` and `step`, from 1.
        """
        return self._by_shock(
            whole_number("horizon", horizon, 1, MAX_HORIZON), band, as_shares=True
        )

    def forecast(
        self,
        horizon: int = 8,
        band: float = 0.68,
        seed: int = 0,
        *,
        exogenous: Any = None,
        covariates: Any = None,
    ) -> pd.DataFrame:
        """The predictive law, with future switches and shocks and doubt about the parameters.

        Parameters
        ----------
        horizon : int, default 8
            The periods ahead, up to 400.
        band : float, default 0.68
            The probability between `low` and `high`.
        seed : int, default 0
            Seeds the simulated futures.
        exogenous, covariates : DataFrame or array, optional
            If the model has such series, their values in the periods ahead.

        Returns
        -------
        DataFrame
            A row for each `series` and `date`.
        """
        model, horizon = self._model, whole_number("horizon", horizon, 1, MAX_HORIZON)
        rows = np.arange(_DERIVED_DRAWS) * len(self._endings) // _DERIVED_DRAWS  # few are repeated
        (draws, extras), endings = (
            self._pooled(self._spaced()[rows]),
            self._endings[rows].astype(np.int64),
        )
        last, dates = slice(len(model.index) - model.lags, None), following(model.index, horizon)
        recent = pd.concat([self.data, model.exogenous], axis=1).iloc[last]
        for row, column in np.argwhere(~np.isfinite(recent.to_numpy()))[:1]:
            raise InputError(
                f"a forecast starts from the last {model.lags} periods, but "
                f"'{recent.columns[column]}' is missing at {recent.index[row]}"
            )
        ahead = [
            _columns(table, list(old), "the future") if isinstance(table, pd.DataFrame) else table
            for table, old in ((exogenous, model.exogenous), (covariates, model.covariates))
        ]
        x, w = regressors_for(extras, dates, *ahead)
        now = np.where(model.masked[-1], model.covariate_means, model.covariates.iloc[-1])
        moves = moves_of(draws, extras, np.vstack([now, w[:-1]]) - model.covariate_means)
        before = endings[:, 0, : model.lags], model.eras[last], model.exogenous.to_numpy()[last]
        past = self.data.to_numpy()[last] - levels_of(draws, extras, *before) * (
            model.form == "mean"
        )
        rng = np.random.default_rng(whole_number("seed", seed, 0))
        regimes = continue_path(moves, endings[:, 0, -1], horizon, rng)
        volatility = continue_path(draws.volatility_transitions, endings[:, 1, -1], horizon, rng)
        levels = levels_of(draws, extras, regimes, np.full(horizon, model.eras[-1]), x)
        values = propagate(draws, extras, (regimes, volatility), levels, past, model.form, rng)
        return banded(values.swapaxes(1, 2), {"series": model.names, "date": dates}, band)

    def to_netcdf(self, path: str | Path) -> None:
        """Write the draws as the `posterior` group of a file for `arviz.from_netcdf`.

        Parameters
        ----------
        path : str or Path
            The file; missing folders are made. Writing needs the netcdf extra.
        """
        write_netcdf(Path(path), self.draws._asdict() | self.extra_draws, self._model, self.method)

    def _table(self) -> pd.DataFrame:
        return self.summary().set_index("parameter")

    @cached_property
    def _convergence(self) -> tuple[Floats, Floats]:
        return convergence(np.array([column for _, column in self._free_parameters()]))

    @cached_property
    def _filtered(self) -> tuple[Floats, Floats]:
        run = Filter(self._model, self.data.to_numpy())
        return run.average(*self._thinned(_FILTERED_DRAWS))

    def _spaced(self, most: int = _DERIVED_DRAWS) -> Integers:
        """Evenly spaced rows of the chains' draws, laid end to end."""
        total = self.draws.means.shape[0] * self.draws.means.shape[1]
        return np.arange(min(total, most)) * total // min(total, most)

    def _pooled(self, rows: Integers) -> tuple[Draws, Extras]:
        places = np.divmod(rows, self.draws.means.shape[1])
        extras = {name: array[places] for name, array in self.extra_draws.items()}
        return Draws(*(array[places] for array in self.draws)), extras

    def _thinned(self, most: int = _DERIVED_DRAWS) -> tuple[Draws, Extras]:
        return self._pooled(self._spaced(most))

    def _by_shock(self, horizon: int, band: float, *, as_shares: bool) -> pd.DataFrame:
        model, (draws, _), tables = self._model, self._thinned(), []
        steps = range(as_shares, horizon + 1)
        cells = len(draws.means) * len(model.names) ** 2 * len(steps)
        require_memory(32.0 * cells, f"a horizon of {horizon}", "shorten it")
        for (a, regime), (b, volatility) in itertools.product(
            enumerate(model.regime_names), enumerate(model.volatility_names)
        ):
            values = responses(draws.lags[:, a], draws.covariances[:, b], len(steps) - 1)
            if as_shares:
                values = (values**2).cumsum(axis=-1)
                values /= values.sum(axis=1, keepdims=True)
            axes = {"regime": [regime], "volatility": [volatility], "shock": model.names}
            tables.append(banded(values, axes | {"series": model.names, "step": steps}, band))
        return pd.concat(tables, ignore_index=True)

    def _chains(self) -> Iterator[tuple[str, list[str], Floats]]:
        names = self._model.regime_names, self._model.volatility_names
        for process, labels, array in zip(_PROCESSES, names, self.draws[3:], strict=True):
            yield process, labels, array.reshape(-1, len(labels), len(labels))

    def _free_parameters(self) -> Iterator[tuple[str, Floats]]:
        """Labels and draws, less what sharing, symmetry or summing to 1 makes redundant."""
        model, axes = self._model, parameter_axes(self._model)
        groups = {
            "means": model.mean_groups,
            "lags": model.lag_groups,
            "exogenous": model.exogenous_groups,
        }
        for block, array in (self.draws._asdict() | self.extra_draws).items():
            name = "intercepts" if block == "means" and model.form == "intercept" else block
            for place in np.ndindex(array.shape[2:]):
                words = [str(axis[k]) for axis, k in zip(axes[block].values(), place, strict=True)]
                if groups.get(block) == 1:
                    words[0], is_copy = "all", place[0] > 0
                elif block.endswith("transitions"):
                    is_copy = place[1] == (place[0] + 1) % array.shape[-1]
                elif block == "transition_slopes":
                    is_copy = place[1] == place[0]
                else:
                    is_copy = block == "covariances" and place[1] < place[2]
                if not is_copy:
                    yield name + f"[{', '.join(words)}]" * bool(words), array[(..., *place)]


_PROCESSES = ("regime", "volatility")


def _columns(table: pd.DataFrame, names: list[str], what: str) -> pd.DataFrame:
    """The fit's series: by name, or by position if the table's columns have no names."""
    table = table.rename(columns=str)
    if set(names) <= set(table) and (names or table.empty):
        return table[names]
    numbers = [name.removeprefix(f"{what} ") for name in table]
    if len(numbers) != len(names) or not all(map(str.isdigit, numbers)):
        raise InputError(f"{what} has the series {list(table)}, but the fit has {names}")
    return table.set_axis(names, axis=1)
