"""A finite population of panic-buying shoppers and their store."""

from abm.panic.agents import Shopper, Store
from abm.panic.run import Run
from abm.panic.simulation import simulate
from abm.panic.user_rules import Rules

__all__ = ["Rules", "Run", "Shopper", "Store", "simulate"]
