"""Inventories under product-market search: Chen (2017, section 3), with our own closure."""

from equilibrium.inventory.scenario import Agents, Numerics, Panel, Parameters, Retailers, Scenario
from equilibrium.inventory.solution import Solution
from equilibrium.inventory.solver import solve

__all__ = [
    "Agents",
    "Numerics",
    "Panel",
    "Parameters",
    "Retailers",
    "Scenario",
    "Solution",
    "solve",
]
