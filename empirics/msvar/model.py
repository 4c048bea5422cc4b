"""The model and its three estimators."""

import os
import warnings
from collections.abc import Sequence
from functools import cached_property
from typing import Any, Literal

import numpy as np

from empirics.msvar.chains import Progress, Sampler, run_chains
from empirics.msvar.checks import (
    as_frame,
    check_values,
    check_variation,
    describe_sample,
    read_path,
    read_regressors,
)
from empirics.msvar.fit_warnings import warn_about
from empirics.msvar.layout import make_sample
from empirics.msvar.likelihood import Filter
from empirics.msvar.parameters import Parameters, extras_of
from empirics.msvar.posterior import Posterior
from empirics.msvar.prior import Prior, prior_arrays, scaling, standardised
from empirics.msvar.specification import BLOCKS, Form, Shocks, check_choice, specify, whole_number
from empirics.msvar.staged import classify, starting_paths
from stockout import InputError, StockoutWarning
from stockout.arrays import Floats, Integers
from stockout.display import notebook_progress

Method = Literal["joint", "staged", "fixed"]
_Paths = list[Integers | None]  # for each chain its path, or None where that is to be sampled


class MSVAR:
    """A VAR whose means and lags follow one Markov chain, and whose covariance follows another.

        z_t = y_t - mu[s_t, era_t]
        z_t = Phi_1[s_t] z_{t-1} + ... + Phi_p[s_t] z_{t-p} + e_t,   e_t ~ N(0, Sigma[v_t])

    Parameters
    ----------
    data : DataFrame or array
        One column a series, one row a period. Rows are sorted by an index of dates.
    lags : int, default 1
        p, from 0.
    regimes, volatility_regimes : int, default 2
        How many values s and v take, from 1 to 10.
    switching : sequence of str, default ("means", "lags", "covariance")
        What differs between regimes. "exogenous" may be added, for those series' effects.
    order_by : str, optional
        The series whose mean rises from regime 0 up; by default the first.
    breaks : sequence of dates, default ()
        The first periods of new eras, each with means of its own.
    mask : sequence, default ()
        Dates, years or ranges that are left out, together with the p periods after them.
    form : {"mean", "intercept"}, default "mean"
        "intercept" is y_t = mu[s_t, era_t] + Phi_1[s_t] y_{t-1} + ... + e_t, whose filter does not
        grow with the lags.
    shocks : {"normal", "student-t"}, default "normal"
        Student's shocks have fat tails, whose degrees of freedom are estimated.
    exogenous : DataFrame or array, optional
        Series x_t, whose effect B x_t is added to mu. They are aligned on the data's index.
    covariates : DataFrame or array, optional
        Series whose value in one period sets the probabilities of s in the next.

    Examples
    --------
    >>> from empirics import msvar
    >>> moves = [[0.8, 0.2], [0.1, 0.9]]
    >>> truth = msvar.Parameters(means=[[-2], [1]], covariances=[[0.3]], transitions=moves)
    >>> economy = msvar.simulate(truth, 200, seed=1)
    >>> fit = msvar.MSVAR(economy.data, lags=0, volatility_regimes=1).fit(draws=300, chains=2)
    >>> bool((fit.regime_path == economy.regime_path).mean() > 0.95)
    True
    """

    def __init__(
        self,
        data: Any,
        lags: int = 1,
        *,
        regimes: int = 2,
        volatility_regimes: int = 2,
        switching: Sequence[str] = BLOCKS,
        order_by: str | None = None,
        breaks: Sequence[Any] = (),
        mask: Sequence[Any] = (),
        form: Form = "mean",
        shocks: Shocks = "normal",
        exogenous: Any = None,
        covariates: Any = None,
    ) -> None:
        frame, self._rows = as_frame(data)
        self._model = specify(
            frame,
            lags,
            regimes=regimes,
            volatility_regimes=volatility_regimes,
            switching=switching,
            order_by=order_by,
            breaks=breaks,
            mask=mask,
            form=form,
            shocks=shocks,
            exogenous=read_regressors(exogenous, frame.index, self._rows, "exogenous"),
            covariates=read_regressors(covariates, frame.index, self._rows, "covariates"),
        )
        self._values: Floats = frame.to_numpy()
        check_values(self._values, self._model)

    def __repr__(self) -> str:
        return f"<MSVAR of {describe_sample(self._model)}, {self._model.lags} lags>"

    def fit(
        self,
        method: Method = "joint",
        *,
        prior: Prior | None = None,
        regime_path: Any = None,
        volatility_path: Any = None,
        draws: int = 10_000,
        burn: int = 1000,
        chains: int = 4,
        initial: Literal["data", "random"] = "data",
        seed: int = 0,
        workers: int | None = None,
        progress: Progress | None = None,
    ) -> Posterior:
        """Draw from the posterior by Gibbs sampling.

        Parameters
        ----------
        method : {"joint", "staged", "fixed"}, default "joint"
            "joint" samples the regimes with the parameters. "staged" classifies periods by maximum
            likelihood first, and "fixed" takes yours; their bands ignore doubt about those
            regimes.
        prior : Prior, optional
            By default `Prior()`, or `Prior.flat()` if no path is sampled.
        regime_path, volatility_path : sequence, optional
            For "fixed": each period's regime, by name or by number from 0. One left out is
            sampled.
        draws : int, default 10000
            The draws kept in each chain.
        burn : int, default 1000
            The sweeps dropped before them.
        chains : int, default 4
            Independent chains.
        initial : {"data", "random"}, default "data"
            "random" starts each chain from coin-flip paths, to look for other modes.
        seed : int, default 0
            Fixes every draw.
        workers : int, optional
            The most threads to use; by default the cores. The draws do not depend on it.
        progress : callable, optional
            Called now and then with the sweeps done and the sweeps in all. Without it, a
            notebook shows a bar.

        Returns
        -------
        Posterior
            The draws, the regimes' probabilities, and tables made of them.
        """
        model = self._model
        sweeps = range(
            -whole_number("burn", burn, 0, 10**9), whole_number("draws", draws, 8, 10**9)
        )
        root = np.random.SeedSequence(whole_number("seed", seed, 0))
        seeds = root.spawn(whole_number("chains", chains, 1, 1000))
        workers = whole_number("workers", (os.cpu_count() or 1) if workers is None else workers, 1)
        check_choice("initial", initial, ("data", "random"))
        if not isinstance(prior, Prior | None):
            raise InputError("prior must be a Prior, such as Prior(lag_sd=0.5) or Prior.flat()")
        check_variation(self._values, model)
        known, smoothed = self._known_paths(method, regime_path, volatility_path)
        prior = self._checked_prior(prior, known, method)
        sampler = self._sampler(prior, known, is_ordered=regime_path is None)
        progress = progress or notebook_progress("Sweeps")
        records = run_chains(sampler, seeds, sweeps, workers, initial == "random", progress)
        found, extras = sampler.in_data_units(records.parameters)
        last = self._values[len(self._values) - model.lags :]
        posterior = Posterior(
            model,
            method,
            prior,
            found,
            records,
            smoothed,
            last,
            values=self._values,
            extra_draws=extras,
        )
        warn_about(posterior, model, is_ordered=regime_path is None)
        return posterior

    def log_likelihood(self, parameters: Parameters) -> float:
        """Summed over all paths of regimes, and conditional on the first p periods.

        Parameters
        ----------
        parameters : Parameters
            In the data's units, with this model's shapes.

        Returns
        -------
        float
            The log density of the periods that are used.
        """
        model, series = self._model, len(self._model.names)
        wanted = model.extra_shapes | {
            "means": (model.regimes, len(model.era_starts), series),
            "lags": (model.regimes, model.lags, series, series),
            "covariances": (model.volatility_regimes, series, series),
        }
        extras = extras_of(parameters)
        for name in extras.keys() ^ model.extra_shapes.keys():
            raise InputError(f"this model {'has no' if name in extras else 'needs'} {name}")
        for name, shape in wanted.items():
            if (given := np.shape(getattr(parameters, name))) != shape:
                raise InputError(f"{name} has the shape {given}, but this model needs {shape}")
        for name, groups in (("means", model.mean_groups), ("exogenous", model.exogenous_groups)):
            if groups == 1 and name in wanted and np.ptp(getattr(parameters, name), axis=0).any():
                raise InputError(
                    f"the {name} differ between regimes, but this model's do not switch"
                )
        return float(next(self._filter.run(parameters.as_draws(), extras))[0].sum())

    @cached_property
    def _filter(self) -> Filter:
        return Filter(self._model, self._values)

    def _head(self, periods: int) -> "MSVAR":
        """The same model on the first `periods` alone."""
        shorter = object.__new__(MSVAR)
        shorter._model, shorter._values = self._model.head(periods), self._values[:periods]
        shorter._rows = np.arange(periods)
        return shorter

    def _standardised(self, prior: Prior) -> Floats:
        center, scale = scaling(prior, self._values[~self._model.masked])
        return np.where(self._model.masked[:, None], 0.0, (self._values - center) / scale)

    def _to_classify(self) -> Floats:
        """The standardised series, less their projection on the exogenous ones."""
        values, others = (
            self._standardised(Prior()),
            standardised(self._model.exogenous, self._model),
        )
        return values - others @ np.linalg.lstsq(others, values)[0]

    def _sampler(self, prior: Prior, known: _Paths, *, is_ordered: bool = True) -> Sampler:
        model, values = self._model, self._standardised(prior)
        sampled = known[0] is None, known[1] is None
        arrays = prior_arrays(prior, model, values, is_ordered=is_ordered, sampled=sampled)
        starts = starting_paths(self._to_classify(), model)
        paths = [start if path is None else path for start, path in zip(starts, known, strict=True)]
        units = scaling(prior, self._values[~model.masked])
        return Sampler(
            model, make_sample(values, model, known), prior, arrays, np.array(paths), *units
        )

    def _known_paths(
        self, method: str, regime_path: Any, volatility_path: Any
    ) -> tuple[_Paths, list[Floats] | None]:
        """The paths that are not sampled, and the staged method's smoothed probabilities."""
        model = self._model
        check_choice("method", method, ("joint", "staged", "fixed"))
        if (method == "fixed") == (regime_path is None and volatility_path is None):
            raise InputError(
                "the method 'fixed', and no other, takes a regime path, a volatility path or both"
            )
        if method == "staged":
            if model.regimes > model.mean_groups:
                raise InputError("the staged method classifies periods by their means; switch them")
            paths, smoothed = classify(self._to_classify(), model)
            return list(paths), smoothed
        known: _Paths = []
        for path, names, what in (
            (regime_path, model.regime_names, "the regime path"),
            (volatility_path, model.volatility_names, "the volatility path"),
        ):
            if path is None and len(names) == 1:
                path = np.zeros(len(model.index), dtype=np.int64)
            known.append(None if path is None else read_path(path, names, model, self._rows, what))
        return known, None

    def _checked_prior(self, prior: Prior | None, known: _Paths, method: str) -> Prior:
        """The prior to use. An improper one needs fixed regimes, each with enough periods."""
        model, series = self._model, len(self._model.names)
        if known[0] is None or known[1] is None:
            obstacle = "it is improper, and a sampled regime can be empty"
        else:
            obstacle = ""
            for path, names, needed in (
                (known[0], model.regime_names, series * model.lags * (model.lag_groups > 1) + 2),
                (known[1], model.volatility_names, series * (model.lags + 1) + 2),
            ):
                counts = np.bincount(path[model.used], minlength=len(names))
                if counts.min() < needed:
                    name = names[counts.argmin()]
                    obstacle = f"the {name} regime has {counts.min()} periods, and needs {needed}"
        if prior is not None:
            if obstacle and not prior.is_proper(series):
                raise InputError(
                    f"a flat prior will not do here: {obstacle}; use the informative prior, or "
                    f"one with covariance_degrees of {series} or more and covariance_scale above 0"
                )
            return prior
        if method == "joint" or any(path is None for path in known):
            return Prior()
        if obstacle:
            message = f"the informative prior is used in place of the flat one, as {obstacle}"
            warnings.warn(message, StockoutWarning, stacklevel=3)
        return Prior() if obstacle else Prior.flat()
