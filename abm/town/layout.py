"""The numbers and timetables that both engines start from."""

from typing import NamedTuple

from abm.panic.rules import Constants
from abm.rule_calls import RuleCalls
from equilibrium.town.units import Industry
from stockout.arrays import Floats, Integers

# Columns of `Layout.stores`. `TARGET` counts the shelf and what is on its way, and `AGE` is the
# weeks from a store's last delivery to week 0.
FIRST_SHELF, SUPPLY, MARKUP, QUOTA, TARGET, NORMAL_DELIVERY = range(6)
AGE, FIRST_ON_ORDER, NORMAL_SALES = range(6, 9)
REVIEW, DELIVERY, INSPECTION = range(3)


class ShopperTraits(NamedTuple):
    """What the town adds to the panic model's shoppers and prices."""

    habitual: float
    alarmed: float
    alarm_units: float
    alarm_weeks: float
    compare: float
    price: float
    tax_rate: float
    tax_start: float
    tax_end: float
    scare_share: float
    scare_start: float
    scare_spread: float
    scare_units: float
    scare_weeks: float
    storage: float
    store_key: int = 0
    compare_key: int = 0
    rival_key: int = 0
    scare_key: int = 0


class Chain(NamedTuple):
    """The supply chain. Retailer r has firms r * `suppliers` and up, and a run of stores."""

    interval: float
    suppliers: int
    waves: int  # store n is in wave n modulo this
    first_review: int  # deliveries before this number were ordered before week 0
    first_full_review: int  # from this number, every wave's review is after week 0
    review_count: int
    in_transit: int  # more than the deliveries that can be on their way to a store
    first_stores: Integers  # by retailer, and one past the last store
    firm_sales: Floats  # by retailer: what each of its firms sells a week in normal times
    reset_key: int = 0
    demand_key: int = 0


class Timetable(NamedTuple):
    """The events whose dates are known, in order, with an infinite week at the end.

    A wave's delivery n is due at n intervals less its age, and its review n orders it. An
    inspection is a look at the shelves that buys nothing: it tells what a shopper would find in a
    step when nobody goes.
    """

    week: Floats
    kind: Integers
    number: Integers
    wave: Integers


class Layout(NamedTuple):
    """One replication's town."""

    constants: Constants
    traits: ShopperTraits
    industry: Industry
    chain: Chain
    timetable: Timetable
    stores: Floats
    price_weeks: Floats
    price_factors: Floats
    rules: RuleCalls
