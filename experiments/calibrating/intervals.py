"""Profile intervals: how far a key can move, with the others refitted, before the fit is worse.

Storage limits and empty shelves put kinks and flat stretches in the sum of squares, so its
curvature at the best point would mislead. The bootstrap says only how much worse is too much.
"""

import math
from functools import partial

import numpy as np
import pandas as pd

from experiments.calibrating.bootstrap import sampling_errors
from experiments.calibrating.least_squares import LeastSquares, differences
from experiments.montecarlo import Sample
from experiments.searching.multistart import Search, Trials
from stockout.arrays import Floats

LEVEL = 0.95
_STEP = 0.01  # of finite differences, in places
_ROUNDS, _CLOSE = 8, 0.05


def intervals(
    problem: LeastSquares, search: Search, rows: pd.DataFrame, seed: int
) -> tuple[Floats, Floats]:
    """The places of the low and the high ends. The search keeps any better point that turns up."""
    point, cost, keys = search.point, search.cost, problem.free.keys
    jacobian = differences(Trials(problem), point, [key.step(_STEP) for key in keys], sides=2)
    errors, inverse = sampling_errors(rows, jacobian, seed)
    reach = np.quantile(np.abs(errors), LEVEL, axis=0)
    # In a linear model, these rises in the sum of squares would give the bootstrap's intervals.
    rises = reach**2 / np.diag(inverse)
    rises[~(np.abs(jacobian) > 1e-6).any(axis=0)] = rises.max()  # a key that does nothing just here
    guesses = inverse / np.diag(inverse)[:, None] * reach[:, None]
    work = partial(_find_end, problem, point, cost, rises, guesses)
    ends = search.each("intervals", work, 2 * len(keys))["end"].reshape(-1, 2).T
    # Another start may have found a separate valley that is as low.
    rivals = [np.where(own <= cost + rises, end, point) for end, own in search.ends]
    places = np.vstack([ends, *rivals, search.point])
    return places.min(axis=0), places.max(axis=0)


def _find_end(
    problem: LeastSquares, best: Floats, cost: float, rises: Floats, guesses: Floats, number: int
) -> Sample:
    """One end of one key's interval, by the secant method on the root of the rise in cost."""
    free, trials = problem.free, Trials(problem)
    index, side = number // 2, (-1, 1)[number % 2]
    room, reach = (1 - best[index] if side > 0 else best[index]), guesses[index, index]

    def refit(distance: float, near: Floats) -> tuple[float, Floats]:
        """The root of the rise over the allowed rise, and the point that has it."""
        own, place = Trials(problem, sharing=trials), best[index] + side * distance
        for start in (near, best + side * distance / reach * guesses[index]):
            own(free.moved(start, index, place))
        is_settled = distance >= room and own.cost <= cost + rises[index]
        if math.isfinite(own.cost) and not is_settled:
            tolerance = min(0.02 * rises[index] / own.cost, 0.05) if own.cost else 0.05
            own.descend(own.point, fixed=index, tolerance=tolerance)
        return math.sqrt(max(own.cost - cost, 0) / rises[index]), own.point

    inside, inside_root, near = 0.0, 0.0, best
    outside, outside_root, distance = room, math.nan, min(reach, room)
    for _ in range(_ROUNDS if room > 0 else 0):
        root, found = refit(distance, near)
        if abs(root - 1) < _CLOSE or (root < 1 and distance >= room):
            outside = distance
            break
        if root < 1:
            inside, inside_root, near = distance, root, found
        else:
            outside, outside_root = distance, root
        if math.isnan(outside_root):
            distance = min(distance / max(root, 0.25), room)
        else:
            share = (1 - inside_root) / (outside_root - inside_root)
            distance = inside + (outside - inside) * min(max(share, 0.25), 0.9)
    return {**trials.sample(), "end": best[index] + side * outside}
