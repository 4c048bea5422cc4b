"""The scanner regression, from files or DataFrames to a result."""

import warnings
from collections import Counter
from collections.abc import Iterator

import numpy as np
import pandas as pd

from empirics.argument_names import argument
from empirics.reading.files import Sources
from empirics.reading.options import AUTOMATIC, ReadOptions
from empirics.scanner.covariance import Covariance, clustered
from empirics.scanner.least_squares import Cells, Fit, inverse_variances, solve
from empirics.scanner.options import (
    FIRST_AGE,
    USUAL_COLUMNS,
    SampleOptions,
    ScannerColumns,
    ScannerOptions,
)
from empirics.scanner.result import ScannerResult
from empirics.scanner.sample import Sample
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
        sample = Sample(spill, data, products, chosen, columns, reading)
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
    parts, blocks, spells = [], 0, 0
    with SpillFile() as spill:
        sample = Sample(spill, data, products, chosen, columns, reading)
        for rows in sample.rows():
            goods = sample.source.goods
            beside = np.unique(goods.block[goods.partition == goods.partition[rows.good[0]]])
            block, spell = np.searchsorted(beside, rows.block) + blocks, rows.spell + spells
            part = goods.names.take(rows.good).assign(week=rows.week, block=block, spell=spell)
            parts.append(part.assign(age=rows.age, growth=rows.growth))
            blocks, spells = block.max() + 1, spell.max() + 1
    return pd.concat(parts, ignore_index=True)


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


def _notes(sample: Sample, fit: Fit, covariances: dict[str, Covariance], method: str) -> list[str]:
    rows = sample.counts["kept"]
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
    return notes + sample.notes()


def _result(
    sample: Sample, fit: Fit, covariances: dict[str, Covariance], method: str, anchor: int | None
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
        nobs=int(sample.counts["kept"]),
        df_resid=min(covariances[first].clusters.values()) - 1,
        method=method,
        covariances=matrices,
        clusters={name: item.clusters for name, item in covariances.items()},
        repaired=[name for name, item in covariances.items() if item.repaired],
        anchor=_anchor(anchor, fit.identified),
        singletons=int(sample.counts["kept"]) - sample.informative,
        rows_by_age=pd.Series(sample.by_age[ages], ages),
        steps=sample.steps(),
        skipped=dict(+Counter(sample.source.skipped)),
        notes=_notes(sample, fit, covariances, method),
    )
