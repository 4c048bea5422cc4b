"""A finite population of panic-buying shoppers and their store."""

from abm.panic.agents import Shopper, Store
from abm.panic.run import Run
from abm.panic.simulation import simulate

__all__ = ["Run", "Shopper", "Store", "simulate"]
