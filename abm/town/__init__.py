"""One town: shoppers, stores, retailers and rationing firms on a single clock."""

from abm.town.agents import Shopper, Store
from abm.town.run import Run
from abm.town.scenario import Scenario
from abm.town.simulation import simulate
from abm.town.solution import Solution, solve
from abm.town.suppliers import Firm, Retailer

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
