"""Shopping effort in a life-cycle economy (Pytka 2017), with a continuum of households."""

from equilibrium.shopping.prices import PriceDistribution
from equilibrium.shopping.scenario import (
    Agents,
    Calibration,
    Moments,
    Numerics,
    Parameters,
    Retailers,
    Scenario,
)
from equilibrium.shopping.solution import Solution
from equilibrium.shopping.solver import calibrate, frictionless, solve

__all__ = [
    "Agents",
    "Calibration",
    "Moments",
    "Numerics",
    "Parameters",
    "PriceDistribution",
    "Retailers",
    "Scenario",
    "Solution",
    "calibrate",
    "frictionless",
    "solve",
]
