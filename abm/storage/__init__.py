"""Finite storage economies: one market of traders and storers, or many independent economies."""

from abm.storage.economies import holding_gains, independent_economies
from abm.storage.market import Run, simulate
from abm.storage.processes import Storer, Trader

__all__ = ["Run", "Storer", "Trader", "holding_gains", "independent_economies", "simulate"]
