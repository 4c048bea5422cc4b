"""Transition probabilities that depend on covariates (Filardo 1994).

Each row of P_t is a multinomial logit. The Dirichlet prior of P at the covariates' means acts as
extra moves that were seen there.
"""

import math

from empirics.msvar.algebra import ergodic
from stockout.arrays import Floats, Integers
from stockout.jit import jit
from stockout.subroutine import short_loops

PASSES = 3  # Metropolis steps for each coefficient in one sweep


@short_loops
def _fill_row(coefficients: Floats, design: Floats, t: int, row: Floats) -> None:
    total = 0.0
    for b in range(len(row)):
        logit = 0.0
        for k in range(design.shape[1]):
            logit += coefficients[b, k] * design[t, k]
        row[b] = math.exp(min(max(logit, -300.0), 300.0))
        total += row[b]
    for b in range(len(row)):
        row[b] /= total


@short_loops
def _log_posterior(
    own: Floats, a: int, design: Floats, path: Integers, weights: Floats, precision: float,
    moves: Floats, room: Floats,
) -> float:  # fmt: skip
    """Of row `a`'s coefficients `own`. It leaves that row of the first period's P up to date."""
    regimes, row, total = len(own), room[-1], 0.0
    _fill_row(own, design, len(path), row)
    for b in range(regimes):
        total += weights[a, b] * math.log(row[b])
        for k in range(1, design.shape[1]):
            total -= 0.5 * precision * own[b, k] ** 2
    for t in range(1, len(path)):
        if path[t - 1] == a:
            _fill_row(own, design, t, row)
            total += math.log(row[path[t]])
    _fill_row(own, design, 0, moves[0, a])
    ergodic(moves[0], regimes, room, row)
    return total + math.log(row[path[0]])


@jit(allocates=False)
def draw_moves(
    coefficients: Floats, design: Floats, path: Integers, weights: Floats, precision: float,
    normals: Floats, uniforms: Floats, moves: Floats, room: Floats,
) -> None:  # fmt: skip
    """Update the log odds of each move against staying, and refill `moves`.

    `design` holds 1 and the covariates for each period, and in a last row for their means.
    """
    regimes, size = len(coefficients), design.shape[1]
    for a in range(regimes):
        own = coefficients[a]
        current = _log_posterior(own, a, design, path, weights, precision, moves, room)
        for b in range(regimes):
            leaving, staying = weights[a, b], weights[a, a]
            for t in range(1, len(path)):
                leaving += path[t - 1] == a and path[t] == b
                staying += path[t - 1] == a and path[t] == a
            information = leaving * staying / (leaving + staying)
            for step in range(PASSES * size if b != a else 0):
                k = step % size
                before = own[b, k]
                own[b, k] += (
                    2.4 * normals[a, b, step] / math.sqrt(information + precision * (k > 0))
                )
                proposed = _log_posterior(own, a, design, path, weights, precision, moves, room)
                if math.log(uniforms[a, b, step]) < proposed - current:
                    current = proposed
                else:
                    own[b, k] = before
        for t in range(len(path)):
            _fill_row(own, design, t, moves[t, a])
