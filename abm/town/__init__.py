"""One town: shoppers, stores, retailers and rationing firms on a single clock."""

from abm.town.agents import Shopper, Store
from abm.town.run import Run
from abm.town.simulation import simulate
from abm.town.suppliers import Firm, Retailer
from abm.town.user_rules import Rules, surge_pricing
from equilibrium.town import Scenario, Solution, solve

__all__ = [
    "Firm",
    "Retailer",
    "Rules",
    "Run",
    "Scenario",
    "Shopper",
    "Solution",
    "Store",
    "simulate",
    "solve",
    "surge_pricing",
]
