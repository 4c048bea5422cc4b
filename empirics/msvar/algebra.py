"""Linear algebra on matrices so small that a call to LAPACK would cost more than the work."""

import math

from stockout.arrays import Floats
from stockout.subroutine import long_loops, short_loops

_SQUARINGS = 40  # tells a spectral radius from 1 to about 1e-11


@short_loops
def factorise(matrix: Floats, size: int, rows: int) -> bool:
    """Overwrite the leading lower triangle with its Cholesky factor L; False if there is none.

    Each of the `rows` past `size`, if it holds h, is overwritten with L^-1 h.
    """
    for column in range(size):
        own, last, scale = matrix[column], rows - 1, 1.0
        for first in range(column, rows, 3):  # three sums at once, as each waits on itself
            u, v, w = matrix[first], matrix[min(first + 1, last)], matrix[min(first + 2, last)]
            x, y, z = u[column], v[column], w[column]
            for k in range(column):
                x, y, z = x - u[k] * own[k], y - v[k] * own[k], z - w[k] * own[k]
            if first == column:
                if not 0.0 < x < math.inf:
                    return False
                scale = 1.0 / math.sqrt(x)
            u[column], v[column], w[column] = x * scale, y * scale, z * scale
    return True


@short_loops
def solve_upper(factor: Floats, vector: Floats, size: int) -> None:
    """Overwrite the first `size` entries of `vector` with L'^-1 times them."""
    for row in range(size - 1, -1, -1):
        solved = vector[row] / factor[row, row]
        vector[row] = solved
        for k in range(row):
            vector[k] -= factor[row, k] * solved


@long_loops
def multiply_rows(rows: Floats, size: int, length: int, products: Floats) -> None:
    """Put R R' in `products`, where R is the first `size` `rows` up to `length`."""
    for j in range(size):
        for first in range(0, j + 1, 3):  # three products a pass
            second, third = min(first + 1, j), min(first + 2, j)
            x, y, z = 0.0, 0.0, 0.0
            for t in range(length):
                x += rows[j, t] * rows[first, t]
                y += rows[j, t] * rows[second, t]
                z += rows[j, t] * rows[third, t]
            products[j, first], products[j, second], products[j, third] = x, y, z
            products[first, j], products[second, j], products[third, j] = x, y, z


@short_loops
def is_stable(coefficients: Floats, series: int, powers: Floats) -> bool:
    """Whether the companion matrix of the flattened [Phi_1 ... Phi_p] has spectral radius below 1.

    It is squared, in `powers` (2, pN, pN), until a power's norm is below 1, which proves that it
    has, or a power's trace exceeds its size, which proves that it has not.
    """
    size = powers.shape[1]
    for row in range(size):
        for k in range(size):
            powers[0, row, k] = coefficients[row * size + k] if row < series else row - series == k
    for step in range(_SQUARINGS):
        old, norm, trace = step & 1, 0.0, 0.0
        for row in range(size):
            for column in range(size):
                entry = 0.0
                for k in range(size):
                    entry += powers[old, row, k] * powers[old, k, column]
                powers[1 - old, row, column] = entry
                norm += entry * entry
            trace += powers[1 - old, row, row]
        if norm < 1.0:
            return True
        if not abs(trace) <= size:
            return False
    return False


@short_loops
def ergodic(transitions: Floats, size: int, reduced: Floats, law: Floats) -> None:
    """Put the stationary law in `law`, by the elimination of Grassmann, Taksar and Heyman (1985).

    It never subtracts, so it stays accurate when a regime is almost never left.
    """
    for row in range(size):
        for column in range(size):
            reduced[row, column] = transitions[row, column]
    for last in range(size - 1, 0, -1):
        leaving = 0.0
        for column in range(last):
            leaving += reduced[last, column]
        for row in range(last):
            reduced[row, last] /= leaving
            for column in range(last):
                reduced[row, column] += reduced[row, last] * reduced[last, column]
    total = 0.0
    for column in range(size):
        law[column] = column == 0
        for row in range(column):
            law[column] += law[row] * reduced[row, column]
        total += law[column]
    for column in range(size):
        law[column] /= total
