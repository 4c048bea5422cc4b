"""Least squares between the limit, averaged over the data's periods, and the data."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from experiments.calibrating.observations import BASELINE, FITTED
from experiments.scenario_files.loading import load_scenario
from experiments.searching.multistart import Measure, Problem
from stockout.arrays import Floats
from stockout.errors import InputError, suggest
from stockout.settings import BaseScenario

_MAX_ITERATIONS = 40
# The step of finite differences, in places: long enough to see past a solver's own tolerance.
_STEP = 0.004


def period_means(steps: pd.DataFrame, series: str, begin: Floats, end: Floats) -> Floats:
    """A series' mean over each period, or its value where a period has no length.

    Outside the steps times are normal, and every series is 1.
    """
    edges, values = np.r_[steps["start"], steps["end"].iloc[-1]], steps[series].to_numpy(float)
    excess = np.r_[0, np.cumsum((values - 1) * np.diff(edges))]
    totals = np.interp(end, edges, excess) - np.interp(begin, edges, excess)
    at_end = np.interp(end, np.r_[0, (edges[:-1] + edges[1:]) / 2], np.r_[1, values])
    return np.divide(totals + end - begin, end - begin, out=at_end, where=end > begin)


@dataclass
class LeastSquares(Problem):
    """`rows` are as from `observations.observe`. Every fitted row has the same weight."""

    rows: pd.DataFrame

    def __post_init__(self) -> None:
        self.is_fitted = (self.rows["role"] == FITTED).to_numpy()
        self.observed = self.rows["observed"].to_numpy()[self.is_fitted]
        self.weeks = float(self.rows.loc[self.rows["role"] != BASELINE, "end"].max())

    def changes(self, point: Floats) -> dict[str, float]:
        """The free keys' values, and a longer horizon if the data need one."""
        values = self.free.values(point)
        if getattr(self.free.scenario(point), "horizon", math.inf) < self.weeks:
            values["numerics.horizon"] = math.ceil(self.weeks)
        return values

    def scenario(self, point: Floats) -> BaseScenario:
        return load_scenario(self.free.base, self.changes(point))

    def predict(self, solution: Any) -> Floats:
        """The model's value for every row."""
        steps, model = self.adapter.observed_series(solution), np.empty(len(self.rows))
        if (last := steps["end"].iloc[-1]) < self.weeks - 1e-6:
            raise InputError(
                f"the model ends in week {last:g} and the data in week {self.weeks:g}; "
                "lengthen its horizon, or leave out the later rows with --to"
            )
        begin, end = self.rows["begin"].to_numpy(), self.rows["end"].to_numpy()
        for series, rows in self.rows.groupby("series").indices.items():
            if series not in steps:
                offered = suggest(series, steps.columns.drop(["start", "end"]))
                raise InputError(f"match: this scenario has no normal level of {series}; {offered}")
            model[rows] = period_means(steps, series, begin[rows], end[rows])
        return model

    def measure(self, solution: Any) -> Floats:
        return self.predict(solution)[self.is_fitted] - self.observed

    def cost(self, measured: Floats) -> float:
        return float(measured @ measured)

    def search_near(self, measure: Measure, start: Floats, tolerance: float) -> None:
        from scipy.optimize import least_squares

        def residuals(point: Floats) -> Floats:
            measured = measure(point)  # at NaN the optimiser shortens its step
            return np.full(len(self.observed), np.nan) if measured is None else measured

        def jacobian(point: Floats) -> Floats:
            return differences(measure, point, [_STEP] * len(point), sides=1)

        if measure(inside := np.clip(start, 1e-6, 1 - 1e-6)) is not None:
            stops = {"ftol": tolerance, "xtol": 1e-4, "gtol": 1e-10, "max_nfev": _MAX_ITERATIONS}
            least_squares(residuals, inside, jacobian, bounds=(0, 1), **stops)


def differences(measure: Measure, point: Floats, steps: list[float], sides: int) -> Floats:
    """Finite differences on up to so many `sides`, among those that can be solved."""
    centre: Any = measure(point)
    jacobian = np.zeros((len(centre), len(point)))
    for index, step in enumerate(steps):
        slopes: list[Floats] = []
        for move in (step, -step):
            moved = point + move * (np.arange(len(point)) == index)
            is_wanted = len(slopes) < sides and -1e-9 <= moved[index] <= 1 + 1e-9
            if is_wanted and (measured := measure(moved)) is not None:
                slopes.append((measured - centre) / move)
        jacobian[:, index] = sum(slopes) / max(len(slopes), 1)
    return jacobian
