"""Rank specifications by how well they predict periods that they were not fitted to."""

import warnings
from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from empirics.argument_names import argument
from empirics.msvar.chains import Progress
from empirics.msvar.fit_warnings import MAX_RHAT
from empirics.msvar.likelihood import Filter
from empirics.msvar.model import MSVAR
from empirics.msvar.prior import Prior
from empirics.msvar.specification import Specification
from empirics.series.dates import positions_of
from stockout import InputError, StockoutWarning
from stockout.arrays import Floats
from stockout.display import notebook_progress

_FEWEST_SCORED, _SCORED_DRAWS = 8, 1000


def compare(
    models: Iterable[MSVAR] | Mapping[str, MSVAR],
    held_out: Any = 0.25,
    *,
    prior: Prior | None = None,
    draws: int = 2000,
    burn: int = 500,
    chains: int = 2,
    seed: int = 0,
    workers: int | None = None,
    progress: Progress | None = None,
) -> pd.DataFrame:
    """Rank models of the same data by their one-step-ahead predictive log score.

    Each is fitted once, by the joint method, to the periods before those held out. It then
    predicts each later period from all earlier ones, with its parameters' draws unchanged.

    Parameters
    ----------
    models : iterable of MSVAR, or a mapping from names to them
        Without names, they are named by what differs between them.
    held_out : float or date, default 0.25
        The last share of the periods, or the first date, to hold out.
    prior : Prior, optional
        For every model; by default `Prior()`.
    draws, burn, chains : int, default 2000, 500 and 2
        The draws kept in each chain, the sweeps dropped before them, and the chains.
    seed : int, default 0
        Fixes every draw.
    workers : int, optional
        The most threads to use; by default the cores.
    progress : callable, optional
        Called now and then with the sweeps done and the sweeps in all.

    Returns
    -------
    DataFrame
        A row for each `specification`, best first: its mean `log_score` over the `periods` that all
        can predict, the `difference` from the best with its Newey-West `standard_error`, and the
        fit's `max_rhat`.

    Examples
    --------
    >>> from empirics import msvar
    >>> truth = msvar.Parameters(means=[[0]], lags=[[[0.8]]], covariances=[[1]])
    >>> data = msvar.simulate(truth, 200).data
    >>> models = [msvar.MSVAR(data, lags, switching=()) for lags in (0, 1)]
    >>> list(msvar.compare(models, draws=200)["specification"])
    ['lags 1', 'lags 0']
    """
    named = _named(models)
    start = _first_held_out(next(iter(named.values()))._model.index, held_out)
    scored = np.all([model._model.used for model in named.values()], axis=0)
    scored[:start] = False
    if scored.sum() < _FEWEST_SCORED:
        raise InputError(
            f"{argument('held_out')} leaves {scored.sum()} usable periods to predict; "
            f"hold out at least {_FEWEST_SCORED}"
        )
    scores, rhats, report = {}, {}, progress or notebook_progress("Sweeps")
    for number, (name, model) in enumerate(named.items()):

        def advance(done: int, total: int, before: int = number) -> None:
            if report:
                report(before * total + done, len(named) * total)

        with warnings.catch_warnings():  # a poor specification is what the scores are there to show
            warnings.simplefilter("ignore", StockoutWarning)
            fit = model._head(start).fit(
                prior=prior,
                draws=draws,
                burn=burn,
                chains=chains,
                seed=seed,
                workers=workers,
                progress=advance,
            )
        whole = replace(model._model, covariate_means=fit._model.covariate_means)
        scores[name] = Filter(whole, model._values).average(*fit._thinned(_SCORED_DRAWS))[0][scored]
        rhats[name] = fit.max_rhat
    if doubtful := [name for name, rhat in rhats.items() if rhat > MAX_RHAT]:
        names = "; ".join(doubtful)
        message = f"the chains disagree for {names}, so those scores are rough; take more draws"
        warnings.warn(message, StockoutWarning, stacklevel=2)
    order = sorted(scores, key=lambda name: -scores[name].mean())
    gaps = {name: scores[name] - scores[order[0]] for name in order}
    return pd.DataFrame(
        {"specification": name, "log_score": scores[name].mean(), "difference": gap.mean()}
        | {"standard_error": _standard_error(gap), "periods": len(gap), "max_rhat": rhats[name]}
        for name, gap in gaps.items()
    )


def _standard_error(gaps: Floats) -> float:
    """Of the mean, with Bartlett's weights up to Newey and West's (1994) usual lag."""
    count, centred = len(gaps), gaps - gaps.mean()
    width = int(4 * (count / 100) ** (2 / 9)) + 1
    return float(np.linalg.norm(np.convolve(centred, np.ones(width))) / np.sqrt(width) / count)


def _first_held_out(index: pd.Index, held_out: Any) -> int:
    if isinstance(held_out, float):
        start = round(len(index) * (1 - held_out)) if 0 < held_out < 1 else 0
    else:
        start = positions_of(held_out, index, argument("held_out"))[0]
    if not 0 < start < len(index):
        raise InputError(
            f"{argument('held_out')} must be a share between 0 and 1, or a date after {index[0]} "
            f"and up to {index[-1]}, but is {held_out!r}"
        )
    return start


def _traits(model: Specification) -> list[str]:
    groups = {
        "means": model.mean_groups,
        "lags": model.lag_groups,
        "exogenous": model.exogenous_groups,
    }
    switching = " and ".join(block for block, count in groups.items() if count > 1)
    return [
        f"lags {model.lags}",
        f"regimes {model.regimes}",
        f"volatility regimes {model.volatility_regimes}",
        f"{model.form} form",
        f"{model.shocks} shocks",
        f"exogenous {' and '.join(model.exogenous) or 'none'}",
        f"covariates {' and '.join(model.covariates) or 'none'}",
        f"breaks {' and '.join(map(str, model.era_starts[1:])) or 'none'}",
        f"switching {switching or 'none'}",
    ]


def _named(models: Iterable[MSVAR] | Mapping[str, MSVAR]) -> dict[str, MSVAR]:
    given = models.values() if isinstance(models, Mapping) else models
    listed = list(given) if isinstance(given, Iterable) else []
    if len(listed) < 2 or not all(isinstance(model, MSVAR) for model in listed):
        raise InputError(
            "compare needs two or more models, such as [MSVAR(data, 0), MSVAR(data, 1)]"
        )
    first = listed[0]
    for model in listed:
        is_same = np.array_equal(model._values, first._values, equal_nan=True)
        if not (is_same and model._model.index.equals(first._model.index)):
            raise InputError("scores can be compared only on the same series and periods")
    if isinstance(models, Mapping):
        return {str(name): model for name, model in models.items()}
    traits = pd.DataFrame(_traits(model._model) for model in listed)
    if not traits.iloc[:, :-1].duplicated().any():  # what switches follows from the rest
        traits = traits.iloc[:, :-1]
    if traits.duplicated().any():
        return {f"model {number}": model for number, model in enumerate(listed, 1)}
    return dict(
        zip(map(", ".join, traits.loc[:, traits.nunique() > 1].to_numpy()), listed, strict=True)
    )
