"""Shoppers who buy more after meeting an empty shelf.

stockout simulate panic --agents 1e6 --rules anxious.py
stockout sweep panic --agents 1e5 --rules anxious.py --vary rules.extra=0,1,2
"""

from abm.panic import Rules


def order(visit):
    return visit.usual + (visit.parameters.extra if visit.refused else 0.0)


rules = Rules(order=order, parameters={"extra": 2.0})
