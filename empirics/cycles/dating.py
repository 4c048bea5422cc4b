"""Bry and Boschan's (1971) dating, in the form without smoothing of Harding and Pagan (2002)."""

from typing import Any

import numpy as np

from empirics.cycles.chronology import Chronology
from empirics.cycles.inputs import as_series, warn_if_seasonal
from empirics.series.dates import periods_per_year
from stockout import InputError
from stockout.arrays import Floats

_Turn = tuple[int, int]  # the position, and 1 for a peak or -1 for a trough
_RULES = {1: (1, 1, 2), 4: (2, 2, 5), 12: (5, 5, 15)}  # by periods a year: window, phase, cycle
_DEEP = 3  # a deep move is this many times what a shortest phase of ordinary steps would give


def bry_boschan(
    output: Any, *, window: int | None = None, phase: int | None = None, cycle: int | None = None
) -> Chronology:
    """Date the peaks and troughs of a series.

    The defaults follow the index: weeks and days get the months' lengths of time, and a series
    without dates is taken as quarterly.

    Parameters
    ----------
    output : Series or array
        In levels or logs, and seasonally adjusted.
    window : int, optional
        A turn is the extreme within this many periods either side: 1 year, 2 quarters or 5 months.
    phase : int, optional
        The fewest periods in a phase, unless it is very deep: 1 year, 2 quarters or 5 months.
    cycle : int, optional
        The fewest in a whole cycle: 2 years, 5 quarters or 15 months.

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
    per_year = periods_per_year(series.index) or 4
    defaults = _RULES.get(per_year) or [round(months * per_year / 12) for months in _RULES[12]]
    given = window, phase, cycle
    rules = [usual if rule is None else rule for rule, usual in zip(given, defaults, strict=True)]
    if not all(isinstance(rule, int | np.integer) and rule >= 1 for rule in rules):
        raise InputError(f"window, phase and cycle must be whole numbers from 1, but are {rules}")
    if len(series) <= 2 * rules[0]:
        raise InputError(
            f"'{series.name}' has {len(series)} periods, {series.index[0]} to {series.index[-1]}; "
            f"dating needs at least {2 * rules[0] + 1}"
        )
    warn_if_seasonal(series)
    values = series.to_numpy()
    turns = _alternating(_candidates(values, rules[0]), values)
    settled = None
    while turns != settled:  # a turn that one rule drops can expose another
        settled = list(turns)
        _check_ends(turns, values, *rules)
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


def _check_ends(turns: list[_Turn], values: Floats, window: int, phase: int, cycle: int) -> None:
    """Drop a first or last turn if a value nearer that end goes beyond it, or its phase is short.

    A turn that is undone only after a whole cycle's time, by a move too near the end to give a
    candidate, stays; that move's start is the missing turn.
    """
    for end, direction in ((0, -1), (-1, 1)):
        while turns:
            row, sign = turns[end]
            outer = sign * (values[row::direction] - values[row])
            length = len(outer) - 1 - int(outer[::-1].argmin())  # of the unfinished phase
            other = row + direction * length
            if outer.max() <= 0:
                is_short = end and length < phase and len(outer) > window
                if not is_short or _is_deep(values, row, other, phase):
                    break
            elif length >= max(phase, cycle, len(outer) - window) and outer[:length].max() <= 0:
                turns.insert(len(turns) if end else 0, (other, -sign))
                break
            del turns[end]


def _is_deep(values: Floats, start: int, end: int, phase: int) -> bool:
    """Whether a phase is brief and yet far larger than the series' median step around it."""
    if end - start > phase:
        return False
    steps = np.abs(np.diff(values[max(start - 10 * phase, 0) : end + 10 * phase + 1]))
    return bool(abs(values[end] - values[start]) > _DEEP * phase * np.median(steps[steps > 0]))


def _censor(turns: list[_Turn], values: Floats, phase: int, cycle: int) -> None:
    """Drop the end of a short or wrong-way phase, or the lesser end of a short cycle.

    A neighbour of the other kind goes with it, so that no turn is left without its partner.
    """

    def is_deep(k: int) -> bool:
        return _is_deep(values, turns[k - 1][0], turns[k][0], phase)

    k = 1
    while k < len(turns):
        (row, sign), before = turns[k], turns[k - 1][0]
        if sign * (values[row] - values[before]) <= 0 or (row - before < phase and not is_deep(k)):
            dropped = k
        elif k > 1 and row - turns[k - 2][0] < cycle and not (is_deep(k) or is_deep(k - 1)):
            dropped = k - 2 if sign * values[row] >= sign * values[turns[k - 2][0]] else k
        else:
            k += 1
            continue
        around = slice(max(dropped - 1, 0), dropped + 2)
        neighbours = [turn for turn in turns[around] if turn != turns[dropped]]
        turns[around] = _alternating(neighbours, values) if len(neighbours) == 2 else []
        k = max(dropped - 1, 1)
