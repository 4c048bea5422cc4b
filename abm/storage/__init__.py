"""Finite storage economies: one market of traders and storers, or many independent economies."""

from abm.storage.agents import Storer, Trader
from abm.storage.economies import holding_gains, independent_economies
from abm.storage.run import Run
from abm.storage.simulation import simulate

__all__ = ["Run", "Storer", "Trader", "holding_gains", "independent_economies", "simulate"]
