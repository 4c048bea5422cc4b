"""Warn, in plain words, of whatever makes a fit unsafe to quote."""

import warnings
from collections.abc import Iterator

import numpy as np

from empirics.msvar.posterior import Posterior
from empirics.msvar.prior import own_residuals
from empirics.msvar.specification import Specification, typed
from stockout import StockoutWarning

MAX_RHAT, _MAX_SHARE_GAP, _MIN_ESS, _FEWEST_PERIODS, _MAX_KEPT = 1.05, 0.1, 100, 5, 0.05
_MIN_RESOLVED, _OUTLIER = 0.2, 6.0  # the second in robust standard deviations


def warn_about(posterior: Posterior, model: Specification, *, is_ordered: bool) -> None:
    """Warn of whatever makes the posterior unsafe to quote."""
    messages = list(_about_regimes(posterior, model, is_ordered))
    for about in (_about_separation, _about_outliers, _about_mixing):
        messages += about(posterior, model)
    for message in messages:
        warnings.warn(message, StockoutWarning, stacklevel=3)


def _about_regimes(posterior: Posterior, model: Specification, is_ordered: bool) -> Iterator[str]:
    periods = int((~model.masked).sum())
    shares = posterior.shares.groupby(["process", "regime"], sort=False)["share"].mean()
    for (_, name), share in shares.items():
        if share * periods < _FEWEST_PERIODS and share < 1:
            fewer = typed(volatility_regimes=model.volatility_regimes - 1)
            if name in model.regime_names:
                has_lags = model.lags and model.mean_groups > 1  # they can absorb the recessions
                fewer = typed(lags=0) if has_lags else typed(regimes=model.regimes - 1)
            yield (
                f"the {name} regime is all but empty: it holds {share * periods:.1f} of {periods} "
                f"periods, so its estimates mostly repeat the prior; try {fewer}"
            )
    if is_ordered:
        return
    means = posterior.means()["median"].to_numpy().reshape(model.regimes, -1, len(model.names))
    if means[0, :, model.order_by].mean() > means[-1, :, model.order_by].mean():
        yield (
            f"'{model.names[model.order_by]}' is higher in regime 0, called recession, than in "
            "expansion; if the regime path is a flag that is 1 in recessions, give 1 minus it"
        )


def _about_mixing(posterior: Posterior, model: Specification) -> Iterator[str]:
    table = posterior.summary()
    worst, slowest = table.loc[table["rhat"].idxmax()], table.loc[table["ess"].idxmin()]
    signs = [f"R-hat is {worst.rhat:.2f} for {worst.parameter}"] * int(worst.rhat > MAX_RHAT)
    for (_, name), rows in posterior.shares.groupby(["process", "regime"], sort=False):
        if np.ptp(rows["share"]) > _MAX_SHARE_GAP:
            listed = ", ".join(f"{share:.0%}" for share in rows["share"])
            signs.append(f"they put {listed} of the periods in the {name} regime")
            break
    if signs:
        yield (
            f"the chains disagree: {', and '.join(signs)}. Do not quote these results: take more "
            "draws, and if they still disagree the posterior has several modes, so mask outliers "
            f"or try {simpler_model(model)}"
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


def simpler_model(model: Specification) -> str:
    """The specification to try next, as the reader would type it."""
    if model.regimes == 1:
        other = typed(shocks="student-t") if model.shocks == "normal" else "fewer lags"
        return f"growth rates in place of trending levels, or {other}"
    if model.lags or model.volatility_regimes > 1 or model.shocks == "normal":
        # The third regime takes the booms, which would otherwise split the sample in halves.
        return typed(lags=0, switching=["means"], shocks="student-t", regimes=3)
    return f"more series that fall in recessions, or {typed(regimes=2 + (model.regimes == 2))}"


def _about_separation(posterior: Posterior, model: Specification) -> Iterator[str]:
    laws = posterior.regime_probabilities.to_numpy()[~model.masked]
    shares = laws.mean(axis=0)
    if model.regimes == 1 or shares.min() * len(laws) < _FEWEST_PERIODS:
        return
    # Knowing the date removes this share of the doubt about its regime: 1 if all are certain.
    resolved = laws.var(axis=0).sum() / (shares * (1 - shares)).sum()
    if resolved < _MIN_RESOLVED:
        yield (
            f"the regimes are not told apart: the data remove only {resolved:.0%} of the doubt "
            f"about a period's regime, so do not date anything by them; try {simpler_model(model)}"
        )


def _about_outliers(posterior: Posterior, model: Specification) -> Iterator[str]:
    residuals = own_residuals(posterior.data.to_numpy(), model)
    gaps = np.abs(residuals - np.median(residuals, axis=0))
    sds = np.maximum(1.4826 * np.median(gaps, axis=0), 0.3 * gaps.mean(axis=0))
    squares = (gaps / sds).max(axis=1) ** 2
    is_outlier = np.zeros(len(squares), dtype=bool)
    is_outlier[np.argsort(squares)[-_FEWEST_PERIODS:]] = True
    is_outlier &= squares > _OUTLIER**2
    for table, path in (
        (posterior.regime_probabilities, posterior.regime_path),
        (posterior.volatility_probabilities, posterior.volatility_path),
    ):
        for number, name in enumerate(table.columns if table.shape[1] > 1 else ()):
            is_member, weights = (
                path.to_numpy()[model.used] == number,
                table[name].to_numpy()[model.used] * squares,
            )
            own = is_member & is_outlier
            dominates = model.shocks == "normal" and 2 * weights[own].sum() > weights.sum()
            if own.any() and (dominates or 2 * own.sum() >= is_member.sum()):
                dates = ", ".join(model.index[model.used][own].astype(str))
                yield (
                    f"a few outliers drive the {name} regime ({dates}); mask them, or try "
                    f"{simpler_model(model)}"
                )
