"""Retailers who raise prices as shelves empty, and shoppers who then buy less.

stockout sweep town --agents 20000 --rules surge_pricing.py --vary rules.markup=0,0.25,0.5
"""

from abm.town import surge_pricing

rules = surge_pricing(markup=0.5, low_weeks=0.4, elasticity=1.0)
