"""Competitive storage through abundance and crisis: Cretì and Villeneuve (2010)."""

from equilibrium.storage.forward import Forecast, forecast
from equilibrium.storage.scenario import Agents, Parameters, Path, Scenario
from equilibrium.storage.solution import Solution
from equilibrium.storage.solver import solve
from equilibrium.storage.statics import comparative_statics

__all__ = [
    "Agents",
    "Forecast",
    "Parameters",
    "Path",
    "Scenario",
    "Solution",
    "comparative_statics",
    "forecast",
    "solve",
]
