"""The four regressions, by weighted least squares in statsmodels."""

import warnings
from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from empirics.regression import Regression
from empirics.time_use.people import People, weighted_quantiles
from stockout import InputError, StockoutWarning
from stockout.arrays import Floats
from stockout.memory import require_memory

# Weekly dollars, from Pytka's (2017) Table 12. A cut-off belongs to the decile below it.
SURVEY_DECILES = (250, 360, 461.53, 570, 675, 807.69, 961.53, 1192.30, 1538.46)
_PERSONAL = ("unemployed", "retired", "male", "age", "age_squared", "black")
_NEEDS = ("single", "partner_not_employed", "child")
_MAX_DUMMIES = 500

Terms = dict[str, Floats]


def _deciles(people: People) -> Terms:
    """Dummies for all but the bottom decile; all are 0 for those without earnings."""
    earnings, cuts = people.frame["earnings"], np.array(SURVEY_DECILES)
    if not people.is_survey:
        cuts = weighted_quantiles(earnings, people.frame["weight"], np.arange(1, 10) / 10)
    decile = np.searchsorted(cuts, earnings.fillna(-np.inf)) + 1
    return {f"decile_{number}": decile == number for number in range(2, 11)}


def _top_third(frame: pd.DataFrame) -> Floats:
    """1 in the top third of earners by weight, and at its edge the share of the tie that is in."""
    earnings, weights = frame["earnings"], frame["weight"]
    edge = weighted_quantiles(earnings, weights, np.array([2 / 3]))[0]
    room = weights[earnings.notna()].sum() / 3 - weights[earnings > edge].sum()
    share = round(room / weights[earnings == edge].sum(), 12)
    return np.where(earnings == edge, share, earnings > edge)


def _dummies(frame: pd.DataFrame, name: str) -> Terms:
    if name not in frame:
        return {}
    places, levels = pd.factorize(frame[name], sort=True)
    if len(levels) > _MAX_DUMMIES:
        raise InputError(f"'{name}' has {len(levels):,} values, too many for dummies; rename it")
    labels = [f"{level:g}" if isinstance(level, float) else level for level in levels]
    return {f"{name}_{label}": places == n for n, label in enumerate(labels) if n}


def specifications(people: People) -> Iterator[tuple[str, Terms, list[Terms]]]:
    """Each regression's name, its regressors, and its sets of calendar dummies."""
    frame = people.frame
    if "age" in frame:
        frame = frame.assign(age_squared=frame["age"] ** 2)

    def present(*names: str) -> Terms:
        return {name: frame[name].to_numpy() for name in names if name in frame}

    controls: Terms = {}
    for name in (name for name in frame if name.startswith("control ")):
        own = frame[[name]].set_axis([name := name.removeprefix("control ")], axis=1)
        controls |= (
            _dummies(own, name) if own[name].dtype.kind == "O" else {name: own[name].to_numpy()}
        )
    has_earnings = "earnings" in frame and frame["earnings"].notna().any()
    personal = {"constant": np.ones(len(frame))} | present(*_PERSONAL)
    first = personal | (_deciles(people) if has_earnings else {}) | controls
    calendar = [terms for name in ("year", "weekday") if (terms := _dummies(frame, name))]
    yield "I", first, []
    yield "II", first | present(*_NEEDS), []
    yield "III", first | present(*_NEEDS), calendar
    if not people.is_survey:  # the model's own auxiliary regression is linear in age
        personal.pop("age_squared", None)
    top = {"top_tertile": _top_third(frame)} if has_earnings else {}
    yield "auxiliary", personal | top | present(*_NEEDS) | controls, calendar * people.is_survey


def _independent(products: Floats, kept: list[int], new: list[int]) -> bool:
    """Whether the `new` columns add their number to the rank; `products` has a unit diagonal."""
    return np.linalg.eigvalsh(products[np.ix_(kept + new, kept + new)])[0] > 1e-11


def _identified(design: Floats, names: list[str], sets: list[Terms]) -> list[int]:
    """The columns that vary apart from those before them. Dummies come as whole sets."""
    products = design.T @ design
    scale = np.sqrt(np.diag(products))
    products = products / np.outer(*[np.where(scale > 0, scale, 1)] * 2)
    grouped = [[names.index(term) for term in terms] for terms in sets]
    single = [[place] for place in range(len(names) - sum(map(len, grouped)))]
    kept: list[int] = []
    for new in single + grouped:
        kept += new if _independent(products, kept, new) else []
    lost = [names[new[0]] for new in single if new[0] not in kept]
    lost += [f"the {names[new[0]].split('_')[0]} dummies" for new in grouped if new[0] not in kept]
    if lost:
        warnings.warn(
            f"left out as constant or collinear in this sample: {', '.join(lost)}",
            StockoutWarning,
            stacklevel=4,
        )
    return kept


def regress(
    name: str, outcome: Floats, terms: Terms, sets: list[Terms], frame: pd.DataFrame, robust: bool
) -> Regression:
    """Errors are clustered where `frame` has a household; else `robust`, or classical."""
    from statsmodels.regression.linear_model import WLS

    for dummies in sets:
        terms = terms | dummies
    names, rows = list(terms), len(outcome)
    require_memory(40.0 * rows * len(names), f"regression {name}", "use a sample of the rows")
    design, source = np.array(list(terms.values()), dtype=float).T, np.arange(rows)
    weights = frame["weight"].to_numpy() / frame["weight"].max()
    kept = _identified(design, names, sets)
    names, design = [names[place] for place in kept], design[:, kept]
    if rows <= len(kept):
        raise InputError(f"{rows:,} rows are too few for regression {name}; give more")
    if "top_tertile" in names:  # a tied row counts on both sides, with its weight shared out
        place = names.index("top_tertile")
        tied = np.flatnonzero(design[:, place] % 1)
        shares, source = design[tied, place], np.append(source, tied)
        design, weights = design[source], weights[source]
        design[tied, place], design[rows:, place] = 0, 1
        weights[tied], weights[rows:] = weights[tied] * (1 - shares), weights[tied] * shares
    scale = np.abs(design).max(axis=0)
    design /= scale
    model = WLS(outcome[source], design, weights, hasconst=True)
    model.df_resid = freedom = rows - len(kept)
    how: dict[str, Any] = {}
    if robust:  # the two sides of a tied row are one observation
        how = (
            {"cov_type": "cluster", "cov_kwds": {"groups": source}}
            if len(source) > rows
            else {"cov_type": "HC1"}
        )
    if "household" in frame:
        groups = frame["household"].to_numpy()[source]
        how, freedom = {"cov_type": "cluster", "cov_kwds": {"groups": groups}}, int(groups.max())
    fitted = model.fit(method="qr", **how)
    covariance = pd.DataFrame(fitted.cov_params() / np.outer(scale, scale), names, names)
    return Regression(pd.Series(fitted.params / scale, names), covariance, rows, freedom)
