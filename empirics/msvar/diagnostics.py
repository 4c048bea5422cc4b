"""Convergence statistics, and warnings in plain words."""

import warnings
from collections.abc import Iterator
from typing import TYPE_CHECKING

import numpy as np

from empirics.msvar.specification import Specification
from stockout import StockoutWarning
from stockout.arrays import Floats

if TYPE_CHECKING:
    from empirics.msvar.posterior import Posterior

_MAX_RHAT, _MAX_SHARE_GAP, _MIN_ESS, _FEWEST_PERIODS, _MAX_KEPT = 1.05, 0.1, 100, 5, 0.05


def convergence(draws: Floats) -> tuple[Floats, Floats]:
    """Rank-normalised split R-hat and bulk ESS (Vehtari et al. 2021) of (parameter, chain, draw).

    A parameter that never moved has an infinite R-hat and an ESS of 0.
    """
    from arviz_stats.base import array_stats

    if draws.shape[1] == 1:  # R-hat needs two chains, so compare the halves of a single one
        draws = draws[..., : draws.shape[2] // 2 * 2].reshape(len(draws), 2, -1)
    rhat, ess = np.full(len(draws), np.inf), np.zeros(len(draws))
    with np.errstate(divide="ignore", invalid="ignore"):
        for row in np.flatnonzero(np.ptp(draws, axis=2).any(axis=1)):
            scaled = draws[row] / np.ptp(draws[row])  # ArviZ takes a tiny range for a constant
            rhat[row], ess[row] = array_stats.rhat(scaled), array_stats.ess(scaled)
    return np.where(np.isnan(rhat), np.inf, rhat), np.nan_to_num(ess)


def warn_about(posterior: "Posterior", model: Specification, *, is_ordered: bool) -> None:
    """Warn of whatever makes the posterior unsafe to quote."""
    messages = [*_about_regimes(posterior, model, is_ordered), *_about_mixing(posterior, model)]
    for message in messages:
        warnings.warn(message, StockoutWarning, stacklevel=3)


def _about_regimes(posterior: "Posterior", model: Specification, is_ordered: bool) -> Iterator[str]:
    periods = int((~model.masked).sum())
    shares = posterior.shares.groupby(["process", "regime"], sort=False)["share"].mean()
    for (_, name), share in shares.items():
        if share * periods < _FEWEST_PERIODS and share < 1:
            yield (
                f"the {name} regime is all but empty: it holds {share * periods:.1f} of {periods} "
                "periods, so its estimates mostly repeat the prior; try fewer lags or regimes"
            )
    means = np.median(posterior.draws.means[..., model.order_by], axis=(0, 1)).mean(axis=1)
    if not is_ordered and means[0] > means[-1]:
        yield (
            f"'{model.names[model.order_by]}' is higher in regime 0, called recession, than in "
            "expansion; if the regime path is a flag that is 1 in recessions, give 1 minus it"
        )


def _about_mixing(posterior: "Posterior", model: Specification) -> Iterator[str]:
    table = posterior.summary()
    worst, slowest = table.loc[table["rhat"].idxmax()], table.loc[table["ess"].idxmin()]
    signs = [f"R-hat is {worst.rhat:.2f} for {worst.parameter}"] * int(worst.rhat > _MAX_RHAT)
    for (_, name), rows in posterior.shares.groupby(["process", "regime"], sort=False):
        if np.ptp(rows["share"]) > _MAX_SHARE_GAP:
            listed = ", ".join(f"{share:.0%}" for share in rows["share"])
            signs.append(f"they put {listed} of the periods in the {name} regime")
            break
    if signs:
        yield (
            f"the chains disagree: {', and '.join(signs)}. Do not quote these results: take more "
            "draws, and if they still disagree the posterior has several modes, so simplify the "
            "model or mask outliers"
        )
    elif slowest.ess < _MIN_ESS:
        yield (
            f"the draws of {slowest.parameter} are worth only {slowest.ess:.0f} independent "
            "ones, so its band is imprecise; take more draws"
        )
    advice = {
        "means": f"in order; '{model.names[model.order_by]}' may not tell the regimes apart",
        "lags": "stable; a series may have a trend or unit root, so try its growth rate",
    }
    for block, share in posterior.kept_shares.items():
        if share > _MAX_KEPT:
            yield f"in {share:.0%} of the steps no draw of the {block} was {advice[block]}"
