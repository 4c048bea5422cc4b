"""Linear algebra on matrices so small that a call to LAPACK would cost more than the work."""

import math

import numpy as np

from stockout.arrays import Floats
from stockout.jit import jit

_SQUARINGS = 40  # tells a spectral radius from 1 to about 1e-11


@jit(allocates=False, fastmath={"contract"})
def factorise(matrix: Floats) -> bool:
    """Overwrite the lower triangle with its Cholesky factor; False if there is none."""
    for row in range(len(matrix)):
        for column in range(row + 1):
            rest = matrix[row, column]
            for k in range(column):
                rest -= matrix[row, k] * matrix[column, k]
            if column < row:
                matrix[row, column] = rest / matrix[column, column]
            elif 0.0 < rest < math.inf:
                matrix[row, row] = math.sqrt(rest)
            else:
                return False
    return True


@jit(allocates=False, fastmath={"contract"})
def solve_lower(factor: Floats, vector: Floats) -> None:
    """Overwrite `vector` with L^-1 `vector`."""
    for row in range(len(vector)):
        rest = vector[row]
        for k in range(row):
            rest -= factor[row, k] * vector[k]
        vector[row] = rest / factor[row, row]


@jit(allocates=False, fastmath={"contract"})
def solve_upper(factor: Floats, vector: Floats) -> None:
    """Overwrite `vector` with L'^-1 `vector`."""
    for row in range(len(vector) - 1, -1, -1):
        solved = vector[row] / factor[row, row]
        vector[row] = solved
        for k in range(row):
            vector[k] -= factor[row, k] * solved


@jit(allocates=False)
def log_determinant(triangle: Floats) -> float:
    """Of a triangular matrix with a positive diagonal."""
    total = 0.0
    for row in range(len(triangle)):
        total += math.log(triangle[row, row])
    return total


@jit(fastmath={"contract"})
def is_stable(coefficients: Floats, series: int) -> bool:
    """Whether the companion matrix of the flattened [Phi_1 ... Phi_p] has spectral radius below 1.

    It is squared until a power's norm is below 1, which proves that it has, or a power's trace
    exceeds its size, which proves that it has not.
    """
    size = len(coefficients) // series
    power, square = np.empty((size, size)), np.empty((size, size))
    for row in range(size):
        for k in range(size):
            power[row, k] = coefficients[row * size + k] if row < series else row - series == k
    for _ in range(_SQUARINGS):
        norm, trace = 0.0, 0.0
        for row in range(size):
            for column in range(size):
                entry = 0.0
                for k in range(size):
                    entry += power[row, k] * power[k, column]
                square[row, column] = entry
                norm += entry * entry
            trace += square[row, row]
        if norm < 1.0:
            return True
        if not abs(trace) <= size:
            return False
        power, square = square, power
    return False


@jit
def ergodic(transitions: Floats) -> Floats:
    """The stationary law, by the elimination of Grassmann, Taksar and Heyman (1985).

    It never subtracts, so it stays accurate when a regime is almost never left.
    """
    size = len(transitions)
    reduced, law = np.empty((size, size)), np.empty(size)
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
    return law
