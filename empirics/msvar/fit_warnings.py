"""Warn, in plain words, of whatever makes a fit unsafe to quote."""

import warnings
from collections.abc import Iterator

import numpy as np

from empirics.msvar.posterior import Posterior
from empirics.msvar.specification import Specification
from stockout import StockoutWarning

_MAX_RHAT, _MAX_SHARE_GAP, _MIN_ESS, _FEWEST_PERIODS, _MAX_KEPT = 1.05, 0.1, 100, 5, 0.05


def warn_about(posterior: Posterior, model: Specification, *, is_ordered: bool) -> None:
    """Warn of whatever makes the posterior unsafe to quote."""
    messages = [*_about_regimes(posterior, model, is_ordered), *_about_mixing(posterior, model)]
    for message in messages:
        warnings.warn(message, StockoutWarning, stacklevel=3)


def _about_regimes(posterior: Posterior, model: Specification, is_ordered: bool) -> Iterator[str]:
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


def _about_mixing(posterior: Posterior, model: Specification) -> Iterator[str]:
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
