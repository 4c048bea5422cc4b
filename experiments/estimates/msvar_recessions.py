"""The periods that an MS-VAR calls recessions, and how they compare with a reference."""

import warnings

import pandas as pd

from empirics import cycles
from empirics.cycles.chronology import spells
from empirics.msvar import Posterior
from empirics.msvar.fit_warnings import simpler_model
from empirics.msvar.specification import typed
from empirics.series.dates import unit_of
from experiments.output.findings import Findings
from stockout import StockoutWarning

_MOST_SPELLS_PRINTED = 20


def classification(posterior: Posterior, reference: pd.Series | None) -> Findings:
    """The unmasked periods whose likeliest, or fixed, regime is the recession."""
    if "recession" not in posterior.regime_probabilities:
        return Findings()
    called = (posterior.regime_path == 0) & ~posterior.masked
    dates, unit = called.index.astype(str), unit_of(called.index)
    found = [[dates[first], dates[last]] for first, last in spells(called.to_numpy())]
    words = [" to ".join(dict.fromkeys(ends)) for ends in found[:_MOST_SPELLS_PRINTED]]
    sentence = f"Classified as recession: {called.sum():,} of {(~posterior.masked).sum():,} {unit}s"
    sentence += f" ({', '.join(words)}{', ...' * (len(found) > len(words))})." if found else "."
    table = pd.DataFrame(found, columns=["first", "last"])
    findings = Findings([sentence], {"recession_spells": found}, {"recession_spells": table})
    if reference is None:
        return findings
    truth = reference & ~posterior.masked.loc[reference.index]
    called = called.loc[reference.index]
    hits, alarms = int((called & truth).sum()), int((called & ~truth).sum())
    met = [called.iloc[first : last + 1].any() for first, last in spells(truth.to_numpy())]
    auc = cycles.auc(posterior.regime_probabilities["recession"], reference)
    findings.summary.append(
        f"Against {reference.name}: it finds {hits:,} of {truth.sum():,} recession {unit}s, in "
        f"{sum(met)} of {len(met)} recessions; false alarms: {alarms:,}."
    )
    findings.results |= {"recession_auc": auc, "recession_hits": hits}
    findings.results |= {"recession_misses": truth.sum() - hits, "recession_false_alarms": alarms}
    if auc < 0.5:
        _warn_of_reversal(posterior, reference, auc)
    return findings


def _warn_of_reversal(posterior: Posterior, reference: pd.Series, auc: float) -> None:
    data, model = posterior.data.loc[reference.index], posterior._model
    gaps = (data[reference].mean() - data[~reference].mean()) / data.std()
    ranking = model.names[model.order_by]
    if gaps[ranking] <= 0:
        advice = f"try {simpler_model(model)}"
    else:
        advice = f"'{ranking}' ranks the regimes, but is higher in those recessions; try "
        falls = gaps.min() < 0
        advice += (
            typed(order_by=gaps.idxmin())
            if falls
            else f"its negative, or {typed(order_by='NAME')} with a series that falls"
        )
    warnings.warn(
        f"the AUC is {auc:.2f}, under a half, so the recession regime is not the recessions of "
        f"'{reference.name}': {advice}",
        StockoutWarning,
        stacklevel=2,
    )
