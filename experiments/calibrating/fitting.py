"""A whole fit: the search, the model beside the data, and the estimates with their intervals."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from experiments.calibrating.intervals import intervals
from experiments.calibrating.least_squares import LeastSquares
from experiments.montecarlo import Execution
from experiments.searching.multistart import Search, ignoring_warnings

_POINTS_PER_KEY = 16
_UNDETERMINED = 0.5  # the share of a key's range from which its interval says little


@dataclass(frozen=True)
class Fit:
    """`rows` have the columns `model` and `residual`; `estimates` has a row for each key."""

    search: Search
    rows: pd.DataFrame
    estimates: pd.DataFrame


def fit(problem: LeastSquares, starts: int, seed: int, execution: Execution | None) -> Fit:
    """Search, and put intervals around the best point. Only that point's warnings are raised."""
    search, free = Search(problem, execution), problem.free

    def beside_model() -> pd.DataFrame:
        model = problem.predict(problem.solve(search.point))
        return problem.rows.assign(model=model, residual=problem.rows["observed"] - model)

    search.run(starts, seed, _POINTS_PER_KEY)
    with ignoring_warnings():
        low, high = intervals(problem, search, beside_model(), seed)
    ends = {"estimate": search.point, "low": low, "high": high}
    table = pd.DataFrame({name: free.values(point) for name, point in ends.items()}, dtype=float)
    spans = np.array([key.high - key.low for key in free.keys])
    table["at_bound"] = table.index.isin(free.at_bounds(search.point))
    table["undetermined"] = (
        np.maximum(high - low, (table["high"] - table["low"]) / spans) >= _UNDETERMINED
    )
    return Fit(search, beside_model(), table)
