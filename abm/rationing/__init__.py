"""A finite population of firms that ration under sticky prices, and its scanner panel."""

from abm.rationing.agents import Firm
from abm.rationing.run import Run
from abm.rationing.scanner import scanner_panel
from abm.rationing.simulation import simulate

__all__ = ["Firm", "Run", "scanner_panel", "simulate"]
