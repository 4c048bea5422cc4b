"""The covariance-ratio estimator: cov(change in spending, g) / cov(change in income, g).

For transitory shocks g is next year's change in income; for permanent ones, the sum of last
year's, this year's and next year's. It is an instrumental-variable slope, and has that error.
"""

import warnings
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from empirics.argument_names import argument
from empirics.inequality import gini, lorenz
from empirics.pass_through.options import SHOCKS, USUAL_COLUMNS, PanelColumns, PassThroughOptions
from empirics.pass_through.panel import Panel
from empirics.pass_through.result import PassThroughResult
from empirics.reading import ReadOptions, Source, read_table
from empirics.reading.options import AUTOMATIC
from empirics.regression import (
    count_rows,
    critical_value,
    describe_columns,
    describe_skipped,
)
from stockout import InputError, StockoutWarning
from stockout.arrays import Floats, Integers
from stockout.options import takes

_WEAK = 10  # Staiger and Stock's rule for the first stage's F statistic
_MAX_GROUPS = 1000
_RARE_STEPS = ("members", "aged", "classed", "first", "gaps")  # listed only if they drop rows


class _Slope(NamedTuple):
    estimate: float
    influence: Floats  # by household; its squares sum to the variance
    rows: int
    households: int
    first_stage_f: float


def _slope(data: Floats, household: Integers, size: int) -> _Slope:
    """`data` has the outcome, the regressor, the instrument and the weight of complete rows."""
    *variables, weights = data
    households, nothing = (
        int(np.count_nonzero(np.diff(household, prepend=-1))),
        np.full(size, np.nan),
    )
    if len(weights) < 3:
        return _Slope(np.nan, nothing, len(weights), households, np.nan)
    outcome, regressor, instrument = (x - np.average(x, weights=weights) for x in variables)
    weighted = weights * instrument
    moved = weighted @ regressor
    if abs(moved) <= 1e-20 * weights.sum():
        return _Slope(np.nan, nothing, len(weights), households, np.nan)
    estimate = weighted @ outcome / moved
    if households < 2:
        return _Slope(estimate, nothing, len(weights), households, np.nan)
    influence = np.bincount(household, weighted * (outcome - estimate * regressor), size) / moved
    unexplained = regressor - moved / (weighted @ instrument) * instrument
    noise = np.square(np.bincount(household, weighted * unexplained)).sum()
    strength = moved**2 / noise if noise > 1e-20 * moved**2 else np.nan
    return _Slope(estimate, influence, len(weights), households, strength)


class _Equations:
    """Each coefficient's variables and complete rows."""

    def __init__(self, panel: Panel, spending: Floats, income: Floats, allowed: np.ndarray) -> None:
        self.panel, self.spending = panel, spending
        ahead = panel.lead(income)
        self.pairs = {
            "permanent": (income, panel.lag(income) + income + ahead),
            "transitory": (income, ahead),
        }
        self.rows = {
            term: allowed & ~np.isnan(spending + regressor + instrument)
            for term, (regressor, instrument) in self.pairs.items()
        }
        for term, name in SHOCKS.items():
            if (shock := panel.optional(name)) is not None:
                self.pairs[f"true_{term}"] = shock, shock
                self.rows[f"true_{term}"] = self.rows[term] & ~np.isnan(shock)

    def slopes(self, members: Integers) -> dict[str, _Slope]:
        """The coefficients for the rows at these positions, which are in order."""
        household = np.cumsum(np.diff(self.panel.household[members], prepend=-1) != 0) - 1
        found = {}
        for term, pair in self.pairs.items():
            used = self.rows[term][members]
            data = np.array([x[members[used]] for x in (self.spending, *pair, self.panel.weights)])
            found[term] = _slope(data, household[used], household[-1] + 1)
        return found


def _table(slopes: dict[str, _Slope]) -> pd.DataFrame:
    rows = [(s.estimate, np.linalg.norm(s.influence), *s[2:]) for s in slopes.values()]
    columns = ["estimate", "std_error", *_Slope._fields[2:]]
    return pd.DataFrame(rows, pd.Index(slopes, name="term"), columns)


def _by_group(equations: _Equations, by: str, notes: list[str]) -> pd.DataFrame:
    places, labels = equations.panel.groups(by, "by")
    if not 0 < len(labels) <= _MAX_GROUPS:
        raise InputError(
            f"{argument('by')}: '{by}' has {len(labels):,} values; choose a column with 1 to "
            f"{_MAX_GROUPS:,}"
        )
    if outside := int((equations.rows["transitory"] & (places < 0)).sum()):
        notes.append(f"{outside:,} row(s) have no {by}, and count only in the overall estimate.")
    tables = {
        label: _table(equations.slopes(np.flatnonzero(places == place)))
        for place, label in enumerate(labels)
    }
    table = pd.concat(tables, names=["group"]).reset_index()
    if named := equations.panel.table.habits.value_labels.get(equations.panel.table.column(by)):
        table["label"] = table["group"].map(named)
    reach = critical_value(0.05, np.inf) * table["std_error"]
    table.insert(4, "low", table["estimate"] - reach)
    table.insert(5, "high", table["estimate"] + reach)
    return table


def _net_of(changes: Floats, places: Integers, weights: Floats) -> Floats:
    """Changes less their mean in each class; NaN without a class."""
    known = ~np.isnan(changes) & (places >= 0) & (weights > 0)
    size = places.max() + 2
    sums, masses = (
        np.bincount(places[known], x[known], size) for x in (weights * changes, weights)
    )
    means = np.divide(sums, masses, out=np.full(size, np.nan), where=masses > 0)
    return changes - means[places]


def _working_years(panel: Panel, ages: Any, notes: list[str]) -> tuple[np.ndarray, np.ndarray]:
    """Rows that are not retired, nor were the year before; and rows of the ages wanted."""
    working, of_age = np.ones((2, len(panel.table)), dtype=bool)
    if name := panel.table.find("retired"):
        retired = panel.table.flags(name)
        working = (retired != 1) & (panel.lag(retired) != 1)
        notes.append("Changes into, in and out of retirement are left out.")
        if ages is None and (age := panel.age) is not None:
            of_age = ~(age < np.nanmin(age, initial=np.inf) + 2)
            notes.append("Both coefficients start at the third age, the first with two changes.")
    if ages is not None:
        age = panel.table.numbers(panel.table.column("age")) if panel.age is None else panel.age
        of_age = (ages[0] <= age) & (age <= ages[1])
    return working, of_age


def _inequality(panel: Panel) -> tuple[pd.DataFrame, pd.DataFrame]:
    rows, curves = [], []
    for role in ("spending", "income"):
        if (found := panel.levels(role)) is None:
            continue
        known = ~np.isnan(found[1]) & (panel.weights > 0)
        values, weights = found[1][known], panel.weights[known]
        if values @ (weights / len(weights)) > 0:
            curves.append(lorenz(values, weights).assign(variable=role))
            tops = [1 - curves[-1]["share"].iloc[percent] for percent in (90, 99)]
            rows.append((role, found[0], gini(values, weights), *tops, len(values)))
    columns = ["variable", "source", "gini", "top_10_share", "top_1_share", "rows"]
    return pd.DataFrame(rows, columns=columns), pd.concat(curves or [pd.DataFrame()])


def _check_strength(table: pd.DataFrame) -> None:
    for term, row in table.loc[list(SHOCKS)].iterrows():
        if np.isnan(row["estimate"]):
            doubt = "cannot be estimated: it has too few rows, or income does not vary"
        elif row["households"] < 30:
            doubt = f"rests on only {row['households']:.0f} household(s), too few for its error"
        elif row["first_stage_f"] < _WEAK:
            doubt = (
                f"has a weak instrument (first-stage F {row['first_stage_f']:.1f}), "
                "so its interval is unreliable"
            )
        else:
            continue
        warnings.warn(f"the {term} coefficient {doubt}", StockoutWarning, stacklevel=3)


def _prepare(panel: Panel, ages: Any, net_of: str | None) -> tuple[_Equations, list, list[str]]:
    """The equations, what each requirement drops, and sentences on the choices made."""
    kind = {"changes": "changes in logs"}.get(panel.form, panel.form)
    notes = [describe_columns(panel.names), f"Income and spending are in {kind}."]
    working, of_age = _working_years(panel, ages, notes)
    changes = [np.where(working, panel.changes(role), np.nan) for role in ("spending", "income")]
    if net_of is None:
        net_of = panel.table.find("age") or "none"
    is_observed, is_classed = ~np.isnan(sum(changes)), np.ones(len(working), dtype=bool)
    if net_of != "none":
        places, classes = panel.groups(net_of, "net_of")
        changes = [_net_of(change, places, panel.weights) for change in changes]
        is_classed = places >= 0
        notes.append(f"Changes are net of their means by {net_of}.")
        if 5 * len(classes) > is_observed.sum() > 0:
            message = f"'{net_of}' has {len(classes):,} values, so its means remove real changes"
            warnings.warn(f"{message}; see {argument('net_of')}", StockoutWarning, stacklevel=3)
    equations = _Equations(panel, *changes, of_age & (panel.weights > 0))  # type: ignore[call-arg]
    positive = ", or not positive," if panel.form == "levels" else ""
    gaps = np.unique(panel.since[(panel.since > 1) & np.isfinite(panel.since)])
    span = f"{gaps[0]:.0f}" + f" to {gaps[-1]:.0f}" * (len(gaps) > 1) if len(gaps) else ""
    has_age = np.ones_like(working) if panel.age is None else of_age | ~np.isnan(panel.age)
    is_change = panel.form == "changes"
    requirements = {
        ("weighted", "rows with no positive weight"): panel.weights > 0,
        ("working", "retirement"): working,
        ("aged", "a blank age"): has_age,
        ("ages", "other ages"): of_age,
        ("classed", f"a blank {net_of}"): is_classed,
        ("first", "a household's first year"): is_change | np.isfinite(panel.since),
        ("gaps", f"a gap of {span} years since the row before"): is_change | (panel.since == 1),
        ("changes", f"income or spending missing{positive} this year or last"): is_observed,
        ("transitory", "no change in income next year"): equations.rows["transitory"],
        ("permanent", "no change in income last year"): equations.rows["permanent"],
    }
    left = np.logical_and.accumulate(list(requirements.values())).sum(axis=1)
    dropped = -np.diff(left, prepend=len(panel.table))
    return equations, [(*rule, n) for rule, n in zip(requirements, dropped, strict=True)], notes


@takes(PassThroughOptions)
def fit_pass_through(
    data: Source,
    *,
    chosen: PassThroughOptions,
    columns: PanelColumns = USUAL_COLUMNS,
    reading: ReadOptions = AUTOMATIC,
) -> PassThroughResult:
    """Estimate how much of a permanent and of a transitory income shock reaches spending.

    Parameters
    ----------
    data : path or DataFrame
        A row for each household and year, in any order and with any gaps.
    {options}
    columns : PanelColumns, default the usual names
        Which column is which.
    reading : ReadOptions, default detected
        What the file does not say of itself.

    Returns
    -------
    PassThroughResult
        The two shares, with errors clustered by household, and inequality.

    Examples
    --------
    >>> import numpy as np, pandas as pd, stockout
    >>> panel = pd.DataFrame({"household": np.arange(120_000) // 6})
    >>> panel["year"] = panel.index % 6
    >>> lasting, passing = np.random.default_rng(0).normal(0, 0.1, (2, 20_000, 6))
    >>> panel["income"] = np.exp(lasting.cumsum(axis=1) + passing).ravel()
    >>> panel["spending"] = np.exp(0.7 * lasting.cumsum(axis=1)).ravel()
    >>> print(stockout.fit_pass_through(panel).params["permanent"].round(1))
    0.7
    """
    table = read_table(data, reading, columns=columns.wanted(chosen.by, chosen.net_of))
    panel = Panel(table, columns, chosen.form)
    if not len(panel.table):
        raise InputError(f"{table.name} has no row with both a household and a year")
    equations, drops, notes = _prepare(panel, chosen.ages, chosen.net_of)
    unnamed = ("identified", "rows with no household or year", panel.unidentified)
    further = len(table) - len(panel.table) - panel.unidentified
    drops = [unnamed, ("members", "further members of a household", further), *drops]
    steps = count_rows(
        len(table), [drop for drop in drops if drop[2] or drop[0] not in _RARE_STEPS]
    )
    if not equations.rows["transitory"].any():
        causes = "; ".join(f"{s.dropped:,}: {s.drops}" for s in steps.itertuples() if s.dropped)
        raise InputError(
            f"{table.name}: no rows are left (dropped {causes}). A household needs three years in "
            f"a row: number biennial waves 1, 2, 3, and set {argument('form')} for logs"
        )
    slopes = equations.slopes(np.arange(len(panel.table)))
    overall, influence = _table(slopes), np.array([slope.influence for slope in slopes.values()])
    _check_strength(overall)
    inequality, curves = _inequality(panel)
    return PassThroughResult(
        params=overall["estimate"],
        covariance=pd.DataFrame(influence @ influence.T, overall.index, overall.index),
        nobs=slopes["transitory"].rows,
        df_resid=np.inf,
        samples=overall.drop(columns=["estimate", "std_error"]),
        groups=None if chosen.by is None else _by_group(equations, chosen.by, notes),
        inequality=inequality,
        lorenz=curves.reset_index(drop=True),
        steps=steps,
        skipped=dict(+table.skipped),
        notes=notes + describe_skipped(table.skipped),
    )
