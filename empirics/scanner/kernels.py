"""Sums over cells, a cell being one block in one week.

With the cell's effect absorbed, a row's regressors are its age's dummy less the cell's weight
shares by age. No kernel forms them: each works on the few ages that a cell holds. Cell c has the
rows from `starts[c]` up to `starts[c + 1]`.
"""

import numpy as np

from stockout.arrays import Floats, Integers
from stockout.jit import jit


@jit(inline=True, allocates=False)
def _weigh_ages(
    first: int, end: int, ages: np.ndarray, weights: Floats, mass: Floats, held: Integers
) -> tuple[int, float]:
    """Add a cell's weights to `mass`, and list its ages in `held`; give their count and weight."""
    count, total = 0, 0.0
    for row in range(first, end):
        age = ages[row]
        if mass[age] == 0:
            held[count] = age
            count += 1
        mass[age] += weights[row]
        total += weights[row]
    return count, total


@jit
def add_normal_equations(
    starts: Integers,
    ages: np.ndarray,
    growth: Floats,
    weights: Floats,
    links: Floats,
    moment: Floats,
) -> float:
    """Add to X'Wy, and to `links`, whose sum with its transpose is minus X'WX off the diagonal.

    Returns y'Wy. All are within cells.
    """
    mass, held, squares = np.zeros(len(moment)), np.empty(len(moment), np.int64), 0.0
    for cell in range(len(starts) - 1):
        first, end = starts[cell], starts[cell + 1]
        count, total = _weigh_ages(first, end, ages, weights, mass, held)
        mean = 0.0
        for row in range(first, end):
            mean += weights[row] * growth[row]
        mean /= total
        for row in range(first, end):
            moment[ages[row]] += weights[row] * (growth[row] - mean)
            squares += weights[row] * (growth[row] - mean) ** 2
        for one in range(count):
            age = held[one]
            share, mass[age] = mass[age] / total, 0.0
            for other in range(one + 1, count):
                links[age, held[other]] += share * mass[held[other]]
    return squares


@jit
def residuals(
    starts: Integers, ages: np.ndarray, growth: Floats, weights: Floats, effects: Floats
) -> Floats:
    """What the age effects and the cell's effect leave unexplained."""
    left = np.empty(len(growth))
    for cell in range(len(starts) - 1):
        mean, total = 0.0, 0.0
        for row in range(starts[cell], starts[cell + 1]):
            left[row] = growth[row] - effects[ages[row]]
            mean, total = mean + weights[row] * left[row], total + weights[row]
        mean /= total
        for row in range(starts[cell], starts[cell + 1]):
            left[row] -= mean
    return left


@jit
def cluster_scores(
    starts: Integers,
    ages: np.ndarray,
    weights: Floats,
    errors: Floats,
    clusters: Integers,
    lowest: int,
    splits_cells: bool,
    scores: Floats,
) -> None:
    """Add weighted `errors` times regressors to `scores`, whose first row is cluster `lowest`.

    A cell's errors sum to zero, so its shares drop out of any cluster that holds all of it.
    """
    mass, held = np.zeros(scores.shape[1]), np.empty(scores.shape[1], np.int64)
    for cell in range(len(starts) - 1):
        first, end = starts[cell], starts[cell + 1]
        count, total = 0, 1.0
        if splits_cells:
            count, total = _weigh_ages(first, end, ages, weights, mass, held)
        for row in range(first, end):
            cluster, part = clusters[row] - lowest, errors[row] / total
            scores[cluster, ages[row]] += errors[row]
            for one in range(count):
                scores[cluster, held[one]] -= part * mass[held[one]]
        for one in range(count):
            mass[held[one]] = 0.0


@jit
def add_cell_products(
    starts: Integers, ages: np.ndarray, weights: Floats, errors: Floats, halves: Floats
) -> None:
    """Add the scores' outer products for three clusterings inside cells.

    They are the cell, an age in the cell, and the row. Each sum is `halves[:, :, n]` plus its
    transpose.
    """
    size = len(halves)
    mass, held = np.zeros(size), np.empty(size, np.int64)
    sums, squares = np.zeros(size), np.zeros(size)
    for cell in range(len(starts) - 1):
        first, end = starts[cell], starts[cell + 1]
        count, total = _weigh_ages(first, end, ages, weights, mass, held)
        by_age, by_row = 0.0, 0.0
        for row in range(first, end):
            sums[ages[row]] += errors[row]
            squares[ages[row]] += errors[row] ** 2
            by_row += errors[row] ** 2
        for one in range(count):
            mass[held[one]] /= total
            by_age += sums[held[one]] ** 2
        for one in range(count):
            age = held[one]
            half = sums[age] / 2
            age_pull = by_age * mass[age] / 2 - sums[age] ** 2
            row_pull = by_row * mass[age] / 2 - squares[age]
            halves[age, age, 1] += half * sums[age]
            halves[age, age, 2] += squares[age] / 2
            for two in range(count):
                other = held[two]
                halves[age, other, 0] += half * sums[other]
                halves[age, other, 1] += age_pull * mass[other]
                halves[age, other, 2] += row_pull * mass[other]
        for one in range(count):
            mass[held[one]], sums[held[one]], squares[held[one]] = 0.0, 0.0, 0.0
