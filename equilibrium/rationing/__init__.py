"""Rationing under sticky prices (Holden 2025), with a continuum of firms."""

from equilibrium.rationing.calibration import calibrate, variants
from equilibrium.rationing.exercises import (
    best_inflation,
    market_welfare,
    persistence,
    phillips_curve,
    sales_by_age,
    trend_inflation,
)
from equilibrium.rationing.scenario import (
    Agents,
    Calibration,
    Exercises,
    Numerics,
    Panel,
    Parameters,
    Scenario,
    Shock,
)
from equilibrium.rationing.solution import Solution
from equilibrium.rationing.solver import solve

__all__ = [
    "Agents",
    "Calibration",
    "Exercises",
    "Numerics",
    "Panel",
    "Parameters",
    "Scenario",
    "Shock",
    "Solution",
    "best_inflation",
    "calibrate",
    "market_welfare",
    "persistence",
    "phillips_curve",
    "sales_by_age",
    "solve",
    "trend_inflation",
    "variants",
]
