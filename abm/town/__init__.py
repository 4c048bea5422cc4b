"""One town: shoppers, stores, retailers and rationing firms on a single clock."""

from abm.town.agents import Shopper, Store
from abm.town.run import Run
from abm.town.simulation import simulate
from abm.town.suppliers import Firm, Retailer
from equilibrium.town import Scenario, Solution, solve

__all__ = [
    "Firm",
    "Retailer",
    "Run",
    "Scenario",
    "Shopper",
    "Solution",
    "Store",
    "simulate",
    "solve",
]
