"""Clustered covariances (Cameron, Gelbach and Miller 2011), with fixest's corrections."""

import itertools
import warnings
from collections import Counter
from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np

from empirics.scanner import kernels
from empirics.scanner.least_squares import Cells, Fit
from empirics.scanner.options import dimensions_of
from stockout import StockoutWarning
from stockout.arrays import Floats

_FEW_CLUSTERS = 30
_BATCH = 256  # clusters whose scores are multiplied at once


class Covariance(NamedTuple):
    """The matrix, indexed by age; the clusters in each dimension; and whether it was repaired."""

    matrix: Floats
    clusters: dict[str, int]
    repaired: bool


def _signs(dimensions: Sequence[str]) -> dict[str, int]:
    """Inclusion and exclusion. A spell meets an age or a week in a single row."""
    signs = dict.fromkeys(dimensions, 1)
    if "age" in signs and "week" in signs:
        signs["age in week"] = -1
    if "spell" in signs and len(dimensions) > 1:
        signs["row"] = -1
    return signs


def _add_products(
    cells: Cells, weights: Floats, errors: Floats, dimension: str, meat: Floats
) -> int:
    """Add the outer products of the scores of clusters that span weeks, and count the clusters."""
    clusters, first_rows = cells.clusters(dimension), cells.starts[cells.block_starts[:-1]]
    lowest = np.append(np.minimum.reduceat(clusters, first_rows), clusters.max() + 1)
    oldest = np.maximum.reduceat(cells.ages, first_rows)
    edges = [0, *(np.flatnonzero(np.diff(lowest[:-1] // _BATCH)) + 1), len(first_rows)]
    for first, end in itertools.pairwise(edges):
        width = int(oldest[first:end].max()) + 1
        scores = np.zeros((lowest[end] - lowest[first], width))
        starts = cells.starts[cells.block_starts[first] : cells.block_starts[end] + 1]
        splits = dimension != "block"
        kernels.cluster_scores(
            starts, cells.ages, weights, errors, clusters, lowest[first], splits, scores
        )
        meat[:width, :width] += scores.T @ scores
    return int(lowest[-1])


def clustered(
    batches: Iterable[tuple[Cells, Floats]], fit: Fit, names: Sequence[str], *, repair: bool
) -> dict[str, Covariance]:
    """Each named covariance, from one pass over the cells."""
    size, counts = len(fit.effects), Counter[str]()
    terms = {term for name in names for term in _signs(dimensions_of(name))}
    meats = {term: np.zeros((size, size)) for term in terms & {"block", "age", "spell"}}
    halves = np.zeros((size, size, 3))
    for cells, weights in batches:
        errors = weights * cells.residuals(weights, fit.effects)
        for dimension, meat in meats.items():
            counts[dimension] += _add_products(cells, weights, errors, dimension, meat)
        if terms - meats.keys():
            kernels.add_cell_products(cells.starts, cells.ages, weights, errors, halves)
        counts.update(week=len(cells.starts) - 1, row=len(errors))
    for place, term in enumerate(("week", "age in week", "row")):
        meats[term] = halves[:, :, place] + halves[:, :, place].T
    return {name: _assemble(name, meats, counts, fit, repair) for name in names}


def _assemble(
    name: str, meats: dict[str, Floats], counts: Counter[str], fit: Fit, repair: bool
) -> Covariance:
    dimensions = dimensions_of(name)
    clusters = {dimension: counts[dimension] for dimension in dimensions}
    fewest, rows = min(clusters.values()), counts["row"]
    is_nested = "block" in dimensions or "week" in dimensions
    fitted = fit.rank + (1 if is_nested else counts["week"])
    if fewest < 2 or rows <= fit.rank + counts["week"]:
        cause = "there is one cluster" if fewest < 2 else "the fit is exact"
        _warn(f"{name} standard errors cannot be estimated: {cause}; use more data")
        return Covariance(np.full_like(fit.bread, np.nan), clusters, False)
    if fewest < _FEW_CLUSTERS:
        _warn(f"{name} standard errors rest on only {fewest} clusters, and may be too small")
    meat = sum(sign * meats[term] for term, sign in _signs(dimensions).items())
    bread = fit.bread * fit.identified
    matrix = bread @ meat @ bread.T * (fewest / (fewest - 1) * (rows - 1) / (rows - fitted))
    matrix = (matrix + matrix.T) / 2
    if len(dimensions) == 1:
        return Covariance(matrix, clusters, False)
    free = np.ix_(*[np.diag(bread) > 0] * 2)
    values, vectors = np.linalg.eigh(matrix[free])
    negative = int((values < -1e-10 * np.abs(values).max()).sum())
    if negative:
        fix = "they were set to zero" if repair else "a negative variance gives no standard error"
        _warn(
            f"the {name} covariance is not positive semi-definite: {negative} of its "
            f"{len(values)} eigenvalues are negative; " + (f"{fix} to repair it" if repair else fix)
        )
        if repair:
            matrix[free] = (vectors * np.maximum(values, 0)) @ vectors.T
    return Covariance(matrix, clusters, bool(negative) and repair)


def _warn(message: str) -> None:
    warnings.warn(message, StockoutWarning, stacklevel=2)
