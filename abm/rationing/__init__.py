"""A finite population of firms that ration under sticky prices, and its scanner panel."""

from abm.rationing.agents import Firm
from abm.rationing.scanner import scanner_panel
from abm.rationing.simulation import Run, simulate

__all__ = ["Firm", "Run", "scanner_panel", "simulate"]
