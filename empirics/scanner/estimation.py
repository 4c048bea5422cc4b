"""The scanner regression, from files or DataFrames to a result."""

import math
import warnings
from collections import Counter
from collections.abc import Iterator, Sequence
from numbers import Integral, Real
from typing import Any, Literal

import numpy as np
import pandas as pd

from empirics.reading import ReadOptions, read_chunks
from empirics.reading.files import Sources, each_source
from empirics.reading.options import AUTOMATIC
from empirics.regression import count_rows, describe_skipped
from empirics.scanner.columns import Catalogue, ScannerColumns
from empirics.scanner.covariance import Covariance, clustered, dimensions_of
from empirics.scanner.intake import DROPS, Intake, Pile
from empirics.scanner.least_squares import Cells, Fit, inverse_variances, solve
from empirics.scanner.result import ScannerResult
from empirics.scanner.shelf import Shelf, Ticket
from empirics.scanner.spells import FILTERS, FIRST_AGE, KEPT, Rows, Rules, regression_rows
from stockout import InputError, StockoutWarning
from stockout.arrays import Floats

USUAL_COLUMNS = ScannerColumns()
_OLDEST = 1000
_ANCHOR = 100


def fit_scanner(
    data: Sources,
    *,
    products: Sources = (),
    match_items: bool = False,
    spell: Literal["level", "run"] = "level",
    growth: Literal["mean", "log"] = "mean",
    max_age: int = 208,
    method: Literal["ols", "fgls"] = "ols",
    shrinkage: float = 20.0,
    cluster: str | Sequence[str] = ("block", "three-way"),
    repair: bool = True,
    anchor: int | None = None,
    columns: ScannerColumns = USUAL_COLUMNS,
    reading: ReadOptions = AUTOMATIC,
) -> ScannerResult:
    """Regress sales growth on the age of the price, with category-store-week effects.

    `data` is a DataFrame or a file, or any iterable of them, with rows in any order; it need not
    fit in memory. `products` gives each product's category and, for `match_items`, its item code.
    A "level" `spell` goes on after a temporary sale, and a "run" starts again. `growth` is the
    change in units over the spell's "mean", or in logs. `shrinkage` is in rows, for "fgls". The
    first name in `cluster` gives the bands. The curve is zero at age 2 and at `anchor`: 100, or
    the oldest age that the data reach if that is less.
    """
    rules = _rules(match_items, spell, growth, max_age)
    names = list(dict.fromkeys([cluster] if isinstance(cluster, str) else cluster))
    _check_method(method, shrinkage, names, anchor, rules.max_age)
    with Shelf() as shelf:
        sample = _Sample(shelf, data, products, rules, columns, reading)
        tickets = sample.shelve_cells()
        fit = solve(_batches(tickets), rules.max_age)
        if method == "fgls":
            variance = fit.squared_residuals / sample.informative
            weights = [
                shelf.put([inverse_variances(cells, fit.effects, variance, shrinkage)])
                for cells, _ in _batches(tickets)
            ]
            fit = solve(_batches(tickets, weights), rules.max_age)
        batches = _batches(tickets, weights if method == "fgls" else None)
        covariances = clustered(batches, fit, names, repair=repair)
    return _result(sample, fit, covariances, method, anchor)


def scanner_rows(
    data: Sources,
    *,
    products: Sources = (),
    match_items: bool = False,
    spell: Literal["level", "run"] = "level",
    growth: Literal["mean", "log"] = "mean",
    max_age: int = 208,
    columns: ScannerColumns = USUAL_COLUMNS,
    reading: ReadOptions = AUTOMATIC,
) -> pd.DataFrame:
    """The rows that `fit_scanner` regresses, for use with other software.

    The columns are category, store, product, week, block, spell, age and growth.
    """
    parts, firsts = [], {"block": 0, "spell": 0}
    with Shelf() as shelf:
        rules = _rules(match_items, spell, growth, max_age)
        for pile, rows in _Sample(shelf, data, products, rules, columns, reading).rows():
            goods = pd.DataFrame(pile.goods)[["category", "store", "product"]]
            part = goods.take(rows.good).assign(week=rows.week)
            for name, first in firsts.items():
                part[name] = getattr(rows, name) + first
                firsts[name] = part[name].max() + 1
            parts.append(part.assign(age=rows.age, growth=rows.growth))
    return pd.concat(parts, ignore_index=True)


def _choice(value: Any, option: str, *choices: str) -> None:
    if value not in choices:
        raise InputError(f"{option} must be {' or '.join(choices)}, but is {value!r}")


def _rules(match_items: bool, spell: Any, growth: Any, max_age: Any) -> Rules:
    _choice(spell, "--spell", "level", "run")
    _choice(growth, "--growth", "mean", "log")
    if not isinstance(max_age, Integral) or not FIRST_AGE < int(max_age) <= _OLDEST:
        raise InputError(f"--max-age must be from 4 to {_OLDEST:,} weeks, but is {max_age!r}")
    return Rules(bool(match_items), spell, growth, int(max_age))


def _check_method(method: str, shrinkage: Any, names: list[str], anchor: Any, oldest: int) -> None:
    _choice(method, "--method", "ols", "fgls")
    if not isinstance(shrinkage, Real) or not 0 <= float(shrinkage) < math.inf:
        raise InputError(f"--shrinkage must be a number of rows, 0 or more, but is {shrinkage!r}")
    for name in names or [""]:
        dimensions_of(name)
    if anchor is not None and not (isinstance(anchor, Integral) and 3 <= int(anchor) <= oldest):
        raise InputError(f"--anchor must be an age from 3 to {oldest}, but is {anchor!r}")


class _Sample:
    """Reads the data, and keeps count of what becomes of every row."""

    def __init__(
        self,
        shelf: Shelf,
        data: Sources,
        products: Sources,
        rules: Rules,
        columns: ScannerColumns,
        reading: ReadOptions,
    ) -> None:
        catalogue = Catalogue(each_source(products), columns, reading)
        self.intake = Intake(shelf, columns, catalogue, rules.match_items)
        self.shelf, self.rules = shelf, rules
        self.fates, self.by_age = np.zeros(KEPT + 1, int), np.zeros(rules.max_age + 1, int)
        self.informative = 0
        for source in each_source(data):
            for chunk in read_chunks(source, reading, columns=columns.wanted()):
                self.intake.add(chunk)

    def rows(self) -> Iterator[tuple[Pile, Rows]]:
        for pile in self.intake.piles():
            rows, fates = regression_rows(pile, self.rules, self.intake.files)
            self.fates += fates
            if len(rows.age):
                yield pile, rows
        if not self.fates[KEPT]:
            steps = self.steps().query("dropped > 0")
            causes = "".join(f"; dropped {s.dropped:,}: {s.drops}" for s in steps.itertuples())
            raise InputError(
                f"no rows are left of the {self.intake.rows:,} read{causes}. The regression needs "
                "goods whose price rises, stays for three weeks or more, and changes again; "
                "and weeks that are dates or go up in ones, not counts of days"
            )

    def shelve_cells(self) -> list[Ticket]:
        tickets = []
        for _, rows in self.rows():
            self.by_age += np.bincount(rows.age, minlength=len(self.by_age))
            cells = Cells.of(rows)
            self.informative += len(cells.growth)
            tickets += [self.shelf.put(cells)] if len(cells.growth) else []
        return tickets

    def steps(self) -> pd.DataFrame:
        intake = self.intake
        steps = [(step, DROPS[step], count) for step, count in intake.dropped.items()]
        if self.rules.match_items:
            merged = intake.rows - sum(intake.dropped.values()) - self.fates.sum()
            steps.append(("matched", "rows merged into their item", merged))
        steps += [(*rule, n) for rule, n in zip(FILTERS.items(), self.fates[:KEPT], strict=True)]
        return count_rows(intake.rows, steps)


def _batches(
    tickets: list[Ticket], weights: list[Ticket] | None = None
) -> Iterator[tuple[Cells, Floats]]:
    for number, ticket in enumerate(tickets):
        cells = Cells(*ticket())
        yield cells, weights[number]()[0] if weights else np.ones(len(cells.growth))


def _anchor(asked: int | None, identified: np.ndarray) -> int:
    reach = FIRST_AGE - 1 + int(np.append(identified[FIRST_AGE:], False).argmin())
    if asked is not None and asked > reach:
        raise InputError(f"--anchor: age {reach + 1} is unidentified; choose {reach} or less")
    if asked is None and reach < min(_ANCHOR, len(identified) - 1):
        warnings.warn(
            f"age {reach + 1} is unidentified, so the curve is set to zero at age {reach}, not "
            f"{_ANCHOR}, and cannot be compared with the paper's; --anchor chooses another age",
            StockoutWarning,
            stacklevel=4,
        )
    return int(asked or min(reach, _ANCHOR))


def _spans(ages: np.ndarray) -> str:
    runs = np.split(ages, np.flatnonzero(np.diff(ages) > 1) + 1)
    return ", ".join(f"{run[0]}-{run[-1]}" if len(run) > 1 else f"{run[0]}" for run in runs)


def _notes(sample: _Sample, fit: Fit, covariances: dict[str, Covariance], method: str) -> list[str]:
    rows, intake = sample.fates[KEPT], sample.intake
    notes = [
        f"{method.upper()} on {rows:,} rows, with category-store-week effects; "
        f"{rows - sample.informative:,} are alone in their cell and carry no information."
    ]
    for name, covariance in covariances.items():
        counts = ", ".join(f"{count:,} by {key}" for key, count in covariance.clusters.items())
        use = "The bands use" if name == next(iter(covariances)) else "Also reported:"
        repaired = "; repaired to be positive semi-definite" if covariance.repaired else ""
        notes.append(f"{use} {name} clusters ({counts}{repaired}).")
    if len(unknown := np.flatnonzero(~fit.identified)[FIRST_AGE:]):
        notes.append(f"Unidentified ages: {_spans(unknown)}.")
    if not intake.has_categories:
        notes.append(
            "No categories were given (--category or --products), so a block is a whole store, "
            "or a store in one of Dominick's movement files."
        )
    if intake.unlisted:
        notes.append(
            f"{len(intake.unlisted):,} product(s) are in no product file; those without a "
            "category form one of their own."
        )
    return notes + describe_skipped(intake.skipped)


def _result(
    sample: _Sample, fit: Fit, covariances: dict[str, Covariance], method: str, anchor: int | None
) -> ScannerResult:
    ages = pd.RangeIndex(FIRST_AGE, len(fit.effects), name="age")
    blank = np.where(fit.identified, 0.0, np.nan)
    matrices = {
        name: pd.DataFrame((item.matrix + blank + blank[:, None])[np.ix_(ages, ages)], ages, ages)
        for name, item in covariances.items()
    }
    first = next(iter(covariances))
    return ScannerResult(
        params=pd.Series((fit.effects + blank)[ages], ages),
        covariance=matrices[first],
        nobs=int(sample.fates[KEPT]),
        df_resid=min(covariances[first].clusters.values()) - 1,
        method=method,
        covariances=matrices,
        clusters={name: item.clusters for name, item in covariances.items()},
        repaired=[name for name, item in covariances.items() if item.repaired],
        anchor=_anchor(anchor, fit.identified),
        singletons=int(sample.fates[KEPT]) - sample.informative,
        rows_by_age=pd.Series(sample.by_age[ages], ages),
        steps=sample.steps(),
        skipped=dict(+Counter(sample.intake.skipped)),
        notes=_notes(sample, fit, covariances, method),
    )
