"""The scanner regression, from files or DataFrames to a result."""

import warnings
from collections import Counter
from collections.abc import Iterator

import numpy as np
import pandas as pd

from empirics.argument_names import argument
from empirics.reading.files import Sources, each_source, read_chunks
from empirics.reading.options import AUTOMATIC, ReadOptions
from empirics.regression import count_rows, describe_skipped
from empirics.scanner.covariance import Covariance, clustered
from empirics.scanner.least_squares import Cells, Fit, inverse_variances, solve
from empirics.scanner.options import (
    FIRST_AGE,
    USUAL_COLUMNS,
    SampleOptions,
    ScannerColumns,
    ScannerOptions,
)
from empirics.scanner.partitions import DROPS, Partition, Partitioner
from empirics.scanner.products import Catalogue
from empirics.scanner.result import ScannerResult
from empirics.scanner.spells import FILTERS, KEPT, Rows, regression_rows
from stockout import InputError, StockoutWarning
from stockout.arrays import Floats
from stockout.options import takes
from stockout.spill import Loader, SpillFile

_ANCHOR = 100


@takes(ScannerOptions)
def fit_scanner(
    data: Sources,
    *,
    products: Sources = (),
    chosen: ScannerOptions,
    columns: ScannerColumns = USUAL_COLUMNS,
    reading: ReadOptions = AUTOMATIC,
) -> ScannerResult:
    """Regress sales growth on the age of the price, with category-store-week effects.

    Parameters
    ----------
    data : path, DataFrame, or an iterable of them
        Prices and units by store, product and week, in any order. They need not fit in memory.
    products : path, DataFrame, or several, default ()
        Each product's category and, for `match_items`, its item code.
    {options}
    columns : ScannerColumns, default the usual names
        Which column is which.
    reading : ReadOptions, default detected
        What the files do not say of themselves.

    Returns
    -------
    ScannerResult
        The age effects, and from them the curve of sales over the life of a price.

    Examples
    --------
    >>> import stockout
    >>> from abm.rationing import scanner_panel
    >>> from equilibrium.rationing import Scenario, solve
    >>> fit = stockout.fit_scanner(scanner_panel(solve(Scenario()), 800), cluster="block")
    >>> list(fit.curve())
    ['age', 'estimate', 'std_error', 'low', 'high']
    """
    with SpillFile() as spill:
        sample = _Sample(spill, data, products, chosen, columns, reading)
        loaders = sample.store_cells()
        fit = solve(_batches(loaders), chosen.max_age)
        if chosen.method == "fgls":
            variance = fit.squared_residuals / sample.informative
            weights = [
                spill.put([inverse_variances(cells, fit.effects, variance, chosen.shrinkage)])
                for cells, _ in _batches(loaders)
            ]
            fit = solve(_batches(loaders, weights), chosen.max_age)
        batches = _batches(loaders, weights if chosen.method == "fgls" else None)
        covariances = clustered(batches, fit, chosen.clusterings, repair=chosen.repair)
    return _result(sample, fit, covariances, chosen.method, chosen.anchor)


@takes(SampleOptions)
def scanner_rows(
    data: Sources,
    *,
    products: Sources = (),
    chosen: SampleOptions,
    columns: ScannerColumns = USUAL_COLUMNS,
    reading: ReadOptions = AUTOMATIC,
) -> pd.DataFrame:
    """The rows that `fit_scanner` regresses, for use with other software.

    Parameters
    ----------
    data : path, DataFrame, or an iterable of them
        Prices and units by store, product and week, in any order. They need not fit in memory.
    products : path, DataFrame, or several, default ()
        Each product's category and, for `match_items`, its item code.
    {options}
    columns : ScannerColumns, default the usual names
        Which column is which.
    reading : ReadOptions, default detected
        What the files do not say of themselves.

    Returns
    -------
    DataFrame
        category, store, product, week, block, spell, age and growth.
    """
    parts, firsts = [], {"block": 0, "spell": 0}
    with SpillFile() as spill:
        for partition, rows in _Sample(spill, data, products, chosen, columns, reading).rows():
            goods = pd.DataFrame(partition.goods)[["category", "store", "product"]]
            part = goods.take(rows.good).assign(week=rows.week)
            for name, first in firsts.items():
                part[name] = getattr(rows, name) + first
                firsts[name] = part[name].max() + 1
            parts.append(part.assign(age=rows.age, growth=rows.growth))
    return pd.concat(parts, ignore_index=True)


class _Sample:
    """Reads the data, and keeps count of what becomes of every row."""

    def __init__(
        self,
        spill: SpillFile,
        data: Sources,
        products: Sources,
        chosen: SampleOptions,
        columns: ScannerColumns,
        reading: ReadOptions,
    ) -> None:
        catalogue = Catalogue(each_source(products), columns, reading)
        self.partitioner = Partitioner(spill, columns, catalogue, chosen.match_items)
        self.spill, self.chosen = spill, chosen
        self.verdicts, self.by_age = np.zeros(KEPT + 1, int), np.zeros(chosen.max_age + 1, int)
        self.informative = 0
        for source in each_source(data):
            for chunk in read_chunks(source, reading, columns=columns.wanted()):
                self.partitioner.add(chunk)

    def rows(self) -> Iterator[tuple[Partition, Rows]]:
        for partition in self.partitioner.partitions():
            rows, verdicts = regression_rows(partition, self.chosen, self.partitioner.files)
            self.verdicts += verdicts
            if len(rows.age):
                yield partition, rows
        if not self.verdicts[KEPT]:
            steps = self.steps().query("dropped > 0")
            causes = "".join(f"; dropped {s.dropped:,}: {s.drops}" for s in steps.itertuples())
            raise InputError(
                f"no rows are left of the {self.partitioner.rows:,} read{causes}. There must be "
                "goods whose price rises, stays for three weeks or more, and changes again; "
                "and weeks that are dates or go up in ones, not counts of days"
            )

    def store_cells(self) -> list[Loader]:
        loaders = []
        for _, rows in self.rows():
            self.by_age += np.bincount(rows.age, minlength=len(self.by_age))
            cells = Cells.of(rows)
            self.informative += len(cells.growth)
            loaders += [self.spill.put(cells)] if len(cells.growth) else []
        return loaders

    def steps(self) -> pd.DataFrame:
        partitioner = self.partitioner
        steps = [(step, DROPS[step], count) for step, count in partitioner.dropped.items()]
        if self.chosen.match_items:
            merged = partitioner.rows - sum(partitioner.dropped.values()) - self.verdicts.sum()
            steps.append(("matched", "rows merged into their item", merged))
        steps += [(*rule, n) for rule, n in zip(FILTERS.items(), self.verdicts[:KEPT], strict=True)]
        return count_rows(partitioner.rows, steps)


def _batches(
    loaders: list[Loader], weights: list[Loader] | None = None
) -> Iterator[tuple[Cells, Floats]]:
    for number, loader in enumerate(loaders):
        cells = Cells(*loader())
        yield cells, weights[number]()[0] if weights else np.ones(len(cells.growth))


def _anchor(asked: int | None, identified: np.ndarray) -> int:
    reach = FIRST_AGE - 1 + int(np.append(identified[FIRST_AGE:], False).argmin())
    if asked is not None and asked > reach:
        raise InputError(
            f"{argument('anchor')}: age {reach + 1} is unidentified; choose {reach} or less"
        )
    if asked is None and reach < min(_ANCHOR, len(identified) - 1):
        warnings.warn(
            f"age {reach + 1} is unidentified, so the curve is set to zero at age {reach}, not "
            f"{_ANCHOR}, and cannot be compared with the paper's; see {argument('anchor')}",
            StockoutWarning,
            stacklevel=4,
        )
    return int(asked or min(reach, _ANCHOR))


def _spans(ages: np.ndarray) -> str:
    runs = np.split(ages, np.flatnonzero(np.diff(ages) > 1) + 1)
    return ", ".join(f"{run[0]}-{run[-1]}" if len(run) > 1 else f"{run[0]}" for run in runs)


def _notes(sample: _Sample, fit: Fit, covariances: dict[str, Covariance], method: str) -> list[str]:
    rows, partitioner = sample.verdicts[KEPT], sample.partitioner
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
    if not partitioner.has_categories:
        notes.append(
            "No categories were given (--category or --products), so a block is a whole store, "
            "or a store in one of Dominick's movement files."
        )
    if partitioner.unlisted:
        notes.append(
            f"{len(partitioner.unlisted):,} product(s) are in no product file; those without a "
            "category form one of their own."
        )
    return notes + describe_skipped(partitioner.skipped)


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
        nobs=int(sample.verdicts[KEPT]),
        df_resid=min(covariances[first].clusters.values()) - 1,
        method=method,
        covariances=matrices,
        clusters={name: item.clusters for name, item in covariances.items()},
        repaired=[name for name, item in covariances.items() if item.repaired],
        anchor=_anchor(anchor, fit.identified),
        singletons=int(sample.verdicts[KEPT]) - sample.informative,
        rows_by_age=pd.Series(sample.by_age[ages], ages),
        steps=sample.steps(),
        skipped=dict(+Counter(sample.partitioner.skipped)),
        notes=_notes(sample, fit, covariances, method),
    )
