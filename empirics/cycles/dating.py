"""Bry and Boschan's (1971) dating, in the form without smoothing of Harding and Pagan (2002)."""

from typing import Any

import numpy as np

from empirics.cycles.chronology import Chronology
from empirics.cycles.inputs import as_series
from empirics.series.dates import unit_of
from stockout import InputError
from stockout.arrays import Floats

_Turn = tuple[int, int]  # the position, and 1 for a peak or -1 for a trough


def bry_boschan(
    output: Any, *, window: int | None = None, phase: int | None = None, cycle: int | None = None
) -> Chronology:
    """Date the peaks and troughs of a series.

    Parameters
    ----------
    output : Series or array
        In levels or logs.
    window : int, optional
        A turn is the extreme within this many periods either side: 5 for months, else 2.
    phase, cycle : int, optional
        The fewest periods in a phase and in a whole cycle: 5 and 15 for months, else 2 and 5.

    Returns
    -------
    Chronology
        The turns, as labels of the series' index.

    Examples
    --------
    >>> from empirics import cycles
    >>> cycles.bry_boschan([1, 2, 3, 4, 3, 2, 3, 4, 5]).turns()
    [(3, 'peak'), (5, 'trough')]
    """
    series = as_series(output, "output")
    defaults = (5, 5, 15) if unit_of(series.index) == "month" else (2, 2, 5)
    given = window, phase, cycle
    rules = [usual if rule is None else rule for rule, usual in zip(given, defaults, strict=True)]
    if not all(isinstance(rule, int | np.integer) and rule >= 1 for rule in rules):
        raise InputError(f"window, phase and cycle must be whole numbers from 1, but are {rules}")
    if len(series) <= 2 * rules[0]:
        raise InputError(
            f"'{series.name}' has {len(series)} periods, {series.index[0]} to {series.index[-1]}; "
            f"dating needs at least {2 * rules[0] + 1}"
        )
    values = series.to_numpy()
    turns = _alternating(_candidates(values, rules[0]), values)
    _censor(turns, values, rules[1], rules[2])
    peaks, troughs = ([row for row, kind in turns if kind == sign] for sign in (1, -1))
    return Chronology(list(series.index[peaks]), list(series.index[troughs]))


def _candidates(values: Floats, window: int) -> list[_Turn]:
    """Local extremes. On a plateau that is the last period, and a mere pause is none."""
    around = np.lib.stride_tricks.sliding_window_view(values, 2 * window + 1)
    arrivals = np.sign(np.diff(values, prepend=values[0]))
    arrivals = arrivals[np.maximum.accumulate(np.where(arrivals, np.arange(len(values)), 0))]
    turns = []
    for sign in (1, -1):
        gaps = sign * (around[:, [window]] - around)
        is_turn = (gaps >= 0).all(axis=1) & (gaps[:, window + 1] > 0)
        is_turn &= arrivals[window:-window] == sign
        turns += [(int(row) + window, sign) for row in np.flatnonzero(is_turn)]
    return sorted(turns)


def _alternating(turns: list[_Turn], values: Floats) -> list[_Turn]:
    """Of like turns in a row, keep the most extreme."""
    kept: list[_Turn] = []
    for row, sign in turns:
        if not kept or kept[-1][1] != sign:
            kept.append((row, sign))
        elif sign * values[row] >= sign * values[kept[-1][0]]:
            kept[-1] = row, sign
    return kept


def _censor(turns: list[_Turn], values: Floats, phase: int, cycle: int) -> None:
    """Drop the end of a short or wrong-way phase, and the lesser end of a short cycle."""
    k = 1
    while k < len(turns):
        (row, sign), before = turns[k], turns[k - 1][0]
        if row - before < phase or sign * (values[row] - values[before]) <= 0:
            dropped = k
        elif k > 1 and row - turns[k - 2][0] < cycle:
            dropped = k - 2 if sign * values[row] >= sign * values[turns[k - 2][0]] else k
        else:
            k += 1
            continue
        del turns[dropped]
        if dropped:
            turns[dropped - 1 : dropped + 1] = _alternating(
                turns[dropped - 1 : dropped + 1], values
            )
        k = max(dropped - 1, 1)
