"""Finitely many firms, each with its own stock, match and demand."""

from abm.inventory.accounts import productivity_paths, quarterly_panel
from abm.inventory.lone_firm import deviation_losses
from abm.inventory.run import Run
from abm.inventory.simulation import simulate

__all__ = ["Run", "deviation_losses", "productivity_paths", "quarterly_panel", "simulate"]
