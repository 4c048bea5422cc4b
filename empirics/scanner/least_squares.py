"""Age effects with cell effects absorbed: the normal equations, and the weights of feasible GLS."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from empirics.scanner import kernels
from empirics.scanner.options import FIRST_AGE
from empirics.scanner.spells import Rows, run_starts
from stockout import NoSolutionError
from stockout.arrays import Floats, Integers

_SWEEPS = 5
_LEAST_FACTOR = 1e-3  # without shrinkage, a perfect fit would get an infinite weight


def _renumber(keys: Integers) -> Integers:
    """The same groups, counted from 0 with no number left out."""
    is_used = np.zeros(keys.max() + 1, dtype=bool)
    is_used[keys] = True
    return (np.cumsum(is_used) - 1)[keys]


class Cells(NamedTuple):
    """The cells with two rows or more, of whole blocks. Clusters are numbered block by block."""

    starts: Integers  # each cell's first row, and then the number of rows
    block_starts: Integers  # the same for each block's cells
    ages: np.ndarray
    spells: np.ndarray
    growth: Floats

    @classmethod
    def of(cls, rows: Rows) -> "Cells":
        """Leave out rows that are alone in their cell: its effect fits them exactly."""
        starts = run_starts(rows.block, rows.week)
        sizes = np.diff(starts)
        shared = np.repeat(sizes > 1, sizes)
        return cls(
            np.concatenate([[0], np.cumsum(sizes[sizes > 1])]),
            run_starts(rows.block[starts[:-1][sizes > 1]]),
            rows.age.astype(np.int16)[shared],
            rows.spell.astype(np.int32)[shared],
            rows.growth[shared],
        )

    def clusters(self, dimension: str) -> Integers:
        """Each row's block, or its age, week or spell within that block."""
        if dimension == "spell":
            return _renumber(self.spells)
        starts = self.starts if dimension == "week" else self.starts[self.block_starts]
        groups = np.repeat(np.arange(len(starts) - 1), np.diff(starts))
        if dimension == "age":
            return _renumber(groups * (int(self.ages.max()) + 1) + self.ages)
        return groups

    def residuals(self, weights: Floats, effects: Floats) -> Floats:
        """The residuals of a fit with these weights."""
        return kernels.residuals(self.starts, self.ages, self.growth, weights, effects)


class Fit(NamedTuple):
    """Arrays are indexed by age. Ages that no chain of cells links to age 3 have their own base."""

    effects: Floats
    bread: Floats  # the inverse of X'WX, with zeros for the bases
    identified: np.ndarray
    rank: int
    squared_residuals: float


def _bases(linked: np.ndarray) -> Integers:
    """For each age, the youngest that it is linked to through any chain of shared cells."""
    bases = np.full(len(linked), -1)
    for age in range(len(linked)):
        reached = np.array([age] if bases[age] < 0 else [], dtype=int)
        while len(reached):
            bases[reached] = age
            reached = np.flatnonzero(linked[reached].any(axis=0) & (bases < 0))
    return bases


def solve(batches: Iterable[tuple[Cells, Floats]], max_age: int) -> Fit:
    """Weighted least squares over batches of cells and their weights."""
    size = max_age + 1
    links, moment = np.zeros((size, size)), np.zeros(size)
    squares = sum(
        kernels.add_normal_equations(cells.starts, cells.ages, cells.growth, weights, links, moment)
        for cells, weights in batches
    )
    links = links + links.T
    if not links[FIRST_AGE].any():
        raise NoSolutionError(
            "no age effect is identified: a price of age 3 never shares a category, store and "
            "week with a price of another age; use more products or wider categories"
        )
    bases = _bases(links > 0)
    free = np.ix_(*[bases != np.arange(size)] * 2)
    bread = np.zeros((size, size))
    bread[free] = np.linalg.inv((np.diag(links.sum(axis=1)) - links)[free])
    effects = bread @ moment
    unexplained = float(squares - effects @ moment)
    return Fit(effects, bread, bases == FIRST_AGE, free[0].size, unexplained)


def inverse_variances(cells: Cells, effects: Floats, variance: float, shrinkage: float) -> Floats:
    """Weights from a variance that is a product of an age, a spell and a week factor.

    Each factor in turn is set to match the squared OLS residuals over their pooled `variance`,
    counting `shrinkage` more rows that match a factor of 1.
    """
    weights = np.ones(len(cells.growth))
    if not variance > 1e-24:
        return weights
    squares = cells.residuals(weights, effects) ** 2 / variance
    groups = [cells.clusters(dimension) for dimension in ("age", "spell", "week")]
    counts = [np.bincount(group) for group in groups]
    factors = [np.ones(len(count)) for count in counts]
    for _ in range(_SWEEPS):
        for group, count, factor in zip(groups, counts, factors, strict=True):
            matched = np.bincount(group, squares * weights) * factor
            updated = np.maximum((matched + shrinkage) / (count + shrinkage), _LEAST_FACTOR)
            weights *= (factor / updated)[group]
            factor[:] = updated
    return weights
