"""Lorenz curves of a histogram or of a list of households."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from stockout.arrays import Floats

GROUPS = {
    "first_quintile": (0.0, 0.2),
    "second_quintile": (0.2, 0.4),
    "third_quintile": (0.4, 0.6),
    "fourth_quintile": (0.6, 0.8),
    "fifth_quintile": (0.8, 1.0),
    "percentiles_90_95": (0.9, 0.95),
    "percentiles_95_99": (0.95, 0.99),
    "top_percent": (0.99, 1.0),
}


class Lorenz(NamedTuple):
    """The `held` share of a `total` that the poorest share `people` holds, at each corner."""

    people: Floats
    held: Floats
    total: float

    def gini(self) -> float:
        return float(1 - 2 * np.trapezoid(self.held, self.people))

    def at(self, people: Floats | float) -> Floats:
        return np.asarray(np.interp(people, self.people, self.held))

    def shares(self) -> dict[str, float]:
        """What each of `GROUPS` holds."""
        return {name: np.ptp(self.at(np.array(span))) for name, span in GROUPS.items()}


def lorenz_curve(values: Floats, mass: Floats | None = None) -> Lorenz:
    """The curve of `values`. A total that is not positive counts as equally shared."""
    if mass is None:
        people, held = np.arange(1.0, len(values) + 1), np.cumsum(np.sort(values))
    else:
        order = np.argsort(values, kind="stable")
        people, held = np.cumsum(mass[order]), np.cumsum((mass * values)[order])
    total = float(held[-1])
    held = held if total > 0 else people
    return Lorenz(np.append(0, people / people[-1]), np.append(0, held / held[-1]), total)


def lorenz_table(curves: dict[str, Lorenz], points: int) -> pd.DataFrame:
    """Named curves at even shares of households."""
    people = np.linspace(0, 1, points)
    held = {name: curve.at(people) for name, curve in curves.items()}
    return pd.DataFrame({"households": people} | held)
