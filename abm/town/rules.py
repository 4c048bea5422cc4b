"""What the town adds to the panic and rationing models' rules. Both engines call these."""

import math

from abm.panic.rules import GRAIN
from abm.rationing.rules import log_demand, log_demand_shock, log_supply_cap, next_reset, read_off
from abm.streams import uniform
from abm.town.layout import ShopperTraits
from equilibrium.town.units import Industry
from stockout.arrays import Floats
from stockout.jit import jit

KINDS = ("rational", "habitual", "alarmed")
RATIONAL, HABITUAL, ALARMED = range(3)
INSPECTOR = 2**32 - 1
"""The agent number under which inspections draw their stores."""

_GOLDEN_RATIO = (math.sqrt(5) - 1) / 2
_WIDEST_LOG_PRICE = 30.0  # a price from centuries ago must not overflow


@jit(inline=True, allocates=False)
def kind_of(traits: ShopperTraits, shopper: int) -> int:
    """A shopper's kind. Any run of numbers has the scenario's shares, to within a few shoppers."""
    place = (shopper + 0.5) * _GOLDEN_RATIO
    place -= int(place)
    if place >= 1.0 - traits.alarmed:
        return ALARMED
    return HABITUAL if place < traits.habitual else RATIONAL


@jit(inline=True, allocates=False)
def caution(alarm_units: float, alarm_end: float, week: float) -> float:
    """What an alarm adds to the threshold and the target."""
    return alarm_units if week < alarm_end else 0.0


@jit(inline=True, allocates=False)
def planned_caution(
    alarm_units: float, alarm_end: float, threshold: float, week: float, runout: float
) -> float:
    """The caution with which the next search will start: none if the alarm is over by then."""
    return caution(alarm_units, alarm_end, max(week, runout - alarm_units - threshold))


@jit(inline=True, allocates=False)
def stores_met(traits: ShopperTraits, stores: int, shopper: int, draw: int) -> tuple[int, int]:
    """The two stores of a trip, drawn with replacement; the same one twice without comparing."""
    first = int(stores * uniform(traits.store_key, shopper, draw))
    if uniform(traits.compare_key, shopper, draw) < traits.compare:
        return first, int(stores * uniform(traits.rival_key, shopper, draw))
    return first, first


@jit(inline=True, allocates=False)
def prefers_rival(shelf: float, price: float, rival_shelf: float, rival_price: float) -> bool:
    """Whether the second store is the cheaper of those that have stock. The first wins a tie."""
    return bool(rival_shelf >= GRAIN and (shelf < GRAIN or rival_price < price))


@jit(inline=True, allocates=False)
def price_level(traits: ShopperTraits, weeks: Floats, factors: Floats, week: float) -> float:
    """The town's mean price before tax."""
    if week < weeks[0] or week > weeks[-1]:
        return traits.price
    return traits.price * read_off(week, weeks, factors)


@jit(inline=True, allocates=False)
def unit_tax(traits: ShopperTraits, week: float, price: float) -> float:
    """The tax on one unit."""
    return traits.tax_rate * price if traits.tax_start <= week < traits.tax_end else 0.0


@jit(inline=True, allocates=False)
def order_up_to(target: float, shelf: float, on_order: float) -> float:
    """A retailer's order for one store. What firms fail to ship is not owed."""
    return max(target - shelf - on_order, 0.0)


@jit(inline=True, allocates=False)
def reset_week(industry: Industry, key: int, firm: int, resets: int, latest: float) -> float:
    """The week of a firm's next reset, after `resets` of them of which the `latest` is given."""
    clock = next_reset(latest * industry.reset_rate, key, firm, resets + 1, False)
    return clock / industry.reset_rate


@jit(inline=True, allocates=False)
def reset_price(industry: Industry, week: float) -> float:
    """ln of the nominal price that a firm posts.

    It is the steady state's, raised by the mean of ln cost over the price's discounted life.
    """
    rate = industry.reset_rate + industry.discount_rate
    weight = math.exp(-rate * max(industry.cost_start - week, 0.0))
    weight -= math.exp(-rate * max(industry.cost_end - week, 0.0))
    markup = weight * math.log(industry.cost_factor) if week >= 0.0 else 0.0
    return industry.log_reset_price + industry.inflation * week + markup


@jit(inline=True, allocates=False)
def real_price(industry: Industry, log_nominal: float, week: float) -> float:
    """ln of a price over the firms' price index, which inflation raises."""
    return max(min(log_nominal - industry.inflation * week, _WIDEST_LOG_PRICE), -_WIDEST_LOG_PRICE)


@jit(inline=True, allocates=False)
def appeal(industry: Industry, key: int, firm: int, review: int, log_price: float) -> float:
    """ln of the rationing model's demand for a firm's brand, with a new shock at each review."""
    shock = log_demand_shock(key, firm, review, industry.demand_shape)
    return log_demand(log_price, shock, industry.elasticity, industry.demand_shape)


@jit(allocates=False)
def split_order(total: float, appeals: Floats) -> None:
    """Turn each firm's `appeal` into its part of a retailer's order."""
    highest, weights = -math.inf, 0.0
    for firm in range(len(appeals)):
        highest = max(highest, appeals[firm])
    for firm in range(len(appeals)):
        appeals[firm] = math.exp(appeals[firm] - highest)
        weights += appeals[firm]
    for firm in range(len(appeals)):
        appeals[firm] *= total / weights


@jit(inline=True, allocates=False)
def supply_cap(
    industry: Industry, normal_sales: float, log_price: float, week: float, interval: float
) -> float:
    """Output over the `interval` up to `week`, at the rate where marginal cost meets the price."""
    shocked = max(min(week, industry.cost_end) - max(week - interval, industry.cost_start), 0.0)
    cap = log_supply_cap(log_price, industry.log_cost, industry.fixed_share)
    loss = (1.0 - 1.0 / industry.fixed_share) * math.log(industry.cost_factor)
    weeks = max(interval - shocked, 0.0) + shocked * math.exp(loss)
    return industry.capacity * normal_sales * weeks * math.exp(min(cap, 100.0))
