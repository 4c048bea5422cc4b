"""The town with a continuum of shoppers."""

from equilibrium.town.scenario import Scenario
from equilibrium.town.solution import Solution, solve

__all__ = ["Scenario", "Solution", "solve"]
