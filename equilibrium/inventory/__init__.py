"""Inventories under product-market search: Chen (2017, section 3), with our own closure."""

from equilibrium.inventory.scenario import Scenario
from equilibrium.inventory.solution import Solution, solve

__all__ = ["Scenario", "Solution", "solve"]
