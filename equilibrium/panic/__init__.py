"""Rational panic buying (Noda and Teramoto 2021) with a continuum of households."""

from equilibrium.panic.normal_times import Stationary, stationary
from equilibrium.panic.policy import Policy
from equilibrium.panic.scenario import (
    Gift,
    Numerics,
    Parameters,
    Prices,
    Quota,
    Scenario,
    Shock,
    Store,
    Tax,
)
from equilibrium.panic.solution import Solution, Welfare
from equilibrium.panic.solver import solve

__all__ = [
    "Gift",
    "Numerics",
    "Parameters",
    "Policy",
    "Prices",
    "Quota",
    "Scenario",
    "Shock",
    "Solution",
    "Stationary",
    "Store",
    "Tax",
    "Welfare",
    "solve",
    "stationary",
]
