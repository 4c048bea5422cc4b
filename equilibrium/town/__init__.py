"""The town with a continuum of shoppers."""

from equilibrium.panic import Gift, Numerics, Parameters, Prices, Quota, Shock, Tax
from equilibrium.town.scenario import (
    Calibration,
    CostShock,
    Firms,
    Learning,
    Retailers,
    Scare,
    Scenario,
    Shoppers,
    Stores,
)
from equilibrium.town.solution import Solution
from equilibrium.town.solver import solve

__all__ = [
    "Calibration",
    "CostShock",
    "Firms",
    "Gift",
    "Learning",
    "Numerics",
    "Parameters",
    "Prices",
    "Quota",
    "Retailers",
    "Scare",
    "Scenario",
    "Shock",
    "Shoppers",
    "Solution",
    "Stores",
    "Tax",
    "solve",
]
