"""Competitive storage through abundance and crisis: Cretì and Villeneuve (2010)."""

from equilibrium.storage.forward import Forecast, forecast
from equilibrium.storage.scenario import Scenario
from equilibrium.storage.solution import Solution, solve
from equilibrium.storage.statics import comparative_statics

__all__ = ["Forecast", "Scenario", "Solution", "comparative_statics", "forecast", "solve"]
