"""What the town adds to the panic and rationing models' rules. Both engines call these."""

import math

from abm.panic.rules import GRAIN, PolicyTable, search_start
from abm.rationing.rules import log_demand, log_demand_shock, log_supply_cap, next_reset, read_off
from abm.rule_calls import FINITE, NO_LEVEL, PRICE_RULE, RuleCalls, ask
from abm.streams import log, uniform
from abm.town.layout import ShopperTraits
from equilibrium.town.units import Industry
from stockout.arrays import Floats
from stockout.subroutine import inlined, subroutine

KINDS = ("rational", "habitual", "alarmed")
RATIONAL, HABITUAL, ALARMED = range(3)
INSPECTOR = 2**32 - 1
"""The agent number under which inspections draw their stores."""

Scare = tuple[float, float, float]
"""A shopper's `scare_dates`, and the units."""

_GOLDEN_RATIO = (math.sqrt(5) - 1) / 2
_WIDEST_LOG_PRICE = 30.0  # a price from centuries ago must not overflow


@inlined
def kind_of(traits: ShopperTraits, shopper: int) -> int:
    """A shopper's kind. Any run of numbers has the scenario's shares, to within a few shoppers."""
    place = (shopper + 0.5) * _GOLDEN_RATIO
    place -= int(place)
    kind = HABITUAL if place < traits.habitual else RATIONAL
    return ALARMED if place >= 1.0 - traits.alarmed else kind


@inlined
def caution(alarm_units: float, alarm_end: float, week: float) -> float:
    """What an alarm adds to the threshold and the target."""
    return alarm_units if week < alarm_end else 0.0


@inlined
def planned_caution(
    alarm_units: float, alarm_end: float, threshold: float, week: float, runout: float
) -> float:
    """The caution with which the next search will start: none if the alarm is over by then."""
    return caution(alarm_units, alarm_end, max(week, runout - alarm_units - threshold))


@inlined
def _scare_luck(traits: ShopperTraits, shopper: int, draw: int) -> float:
    """Called directly, `uniform` would be compiled again for each constant `draw`."""
    return uniform(traits.scare_key, shopper, draw)


@inlined
def scare_dates(traits: ShopperTraits, shopper: int) -> tuple[float, float]:
    """The weeks from which and until which a shopper is scared; 0 and 0 if it never hears."""
    hears = 1.0 if _scare_luck(traits, shopper, 0) < traits.scare_share else 0.0
    start = traits.scare_start - traits.scare_spread * log(_scare_luck(traits, shopper, 1))
    end = start - traits.scare_weeks * log(_scare_luck(traits, shopper, 2))
    return hears * start, hears * end


@inlined
def fright(scare: Scare, week: float) -> float:
    """What a scare adds to the threshold and the target."""
    return scare[2] if scare[0] <= week < scare[1] else 0.0


@inlined
def alarm_reach(threshold: float, shift: float, scare: Scare, week: float) -> float:
    """The threshold for `planned_caution`. With a scare to come, a search may start at any time."""
    return math.inf if week < scare[1] else threshold + shift


@inlined
def first_search(
    policy: PolicyTable, now: float, runout: float, raised: float, level: float, scare: Scare
) -> float:
    """As `search_start`, for a shopper whom a scare may send out sooner."""
    start = search_start(policy, now, runout, raised, level)
    if now < scare[1] and scare[0] < start and level == NO_LEVEL:
        sooner = search_start(policy, max(now, scare[0]), runout, raised + scare[2], level)
        return min(start, sooner) if sooner < scare[1] else start
    return start


@subroutine
def ask_retailer(
    rules: RuleCalls,
    rule: int,
    store: int,
    draw: tuple[int, int],
    counter: tuple[float, float, float],
    usual: float,
    is_sale: bool,
) -> float:
    """A store's price or quota; `counter` is the week, its shelf and its normal sales.

    Only a sale changes the rule's memory: shoppers who compare, and inspections, just look.
    """
    facts = (counter[0], counter[1], usual, rules.refused[store] > 0.0)
    most = FINITE if rule == PRICE_RULE else math.inf
    return ask(rules, rule, store, draw, facts, (counter[2],), most, is_sale)


@inlined
def wave_stores(first: int, last: int, waves: int, wave: int) -> range:
    """Those of the stores `first` to `last` - 1 that are in a wave."""
    return range(first + (wave - first) % waves, last, waves)


@inlined
def stores_met(traits: ShopperTraits, stores: int, shopper: int, draw: int) -> tuple[int, int]:
    """The two stores of a trip, drawn with replacement; the same one twice without comparing."""
    first = int(stores * uniform(traits.store_key, shopper, draw))
    rival = int(stores * uniform(traits.rival_key, shopper, draw))
    return first, rival if uniform(traits.compare_key, shopper, draw) < traits.compare else first


@inlined
def prefers_rival(shelf: float, price: float, rival_shelf: float, rival_price: float) -> bool:
    """Whether the second store is the cheaper of those that have stock. The first wins a tie."""
    return bool(rival_shelf >= GRAIN and (shelf < GRAIN or rival_price < price))


@inlined
def price_level(traits: ShopperTraits, weeks: Floats, factors: Floats, week: float) -> float:
    """The town's mean price before tax."""
    if week < weeks[0] or week > weeks[-1]:
        return traits.price
    return traits.price * read_off(week, weeks, factors)


@inlined
def unit_tax(traits: ShopperTraits, week: float, price: float) -> float:
    """The tax on one unit."""
    return traits.tax_rate * price if traits.tax_start <= week < traits.tax_end else 0.0


@inlined
def order_up_to(target: float, shelf: float, on_order: float) -> float:
    """A retailer's order for one store. What firms fail to ship is not owed."""
    return max(target - shelf - on_order, 0.0)


@inlined
def reset_week(industry: Industry, key: int, firm: int, resets: int, latest: float) -> float:
    """The week of a firm's next reset, after `resets` of them of which the `latest` is given."""
    clock = next_reset(latest * industry.reset_rate, key, firm, resets + 1, False)
    return clock / industry.reset_rate


@inlined
def reset_price(industry: Industry, week: float) -> float:
    """ln of the nominal price that a firm posts.

    It is the steady state's, raised by the mean of ln cost over the price's discounted life.
    """
    rate = industry.reset_rate + industry.discount_rate
    weight = math.exp(-rate * max(industry.cost_start - week, 0.0))
    weight -= math.exp(-rate * max(industry.cost_end - week, 0.0))
    markup = weight * math.log(industry.cost_factor) if week >= 0.0 else 0.0
    return industry.log_reset_price + industry.inflation * week + markup


@inlined
def real_price(industry: Industry, log_nominal: float, week: float) -> float:
    """ln of a price over the firms' price index, which inflation raises."""
    return max(min(log_nominal - industry.inflation * week, _WIDEST_LOG_PRICE), -_WIDEST_LOG_PRICE)


@inlined
def appeal(industry: Industry, key: int, firm: int, review: int, log_price: float) -> float:
    """ln of the rationing model's demand for a firm's brand, with a new shock at each review."""
    shock = log_demand_shock(key, firm, review, industry.demand_shape)
    return log_demand(log_price, shock, industry.elasticity, industry.demand_shape)


@subroutine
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


@inlined
def supply_cap(
    industry: Industry, normal_sales: float, log_price: float, week: float, interval: float
) -> float:
    """Output over the `interval` up to `week`, at the rate where marginal cost meets the price."""
    shocked = max(min(week, industry.cost_end) - max(week - interval, industry.cost_start), 0.0)
    cap = log_supply_cap(log_price, industry.log_cost, industry.fixed_share)
    loss = (1.0 - 1.0 / industry.fixed_share) * math.log(industry.cost_factor)
    weeks = max(interval - shocked, 0.0) + shocked * math.exp(min(loss, 300.0))
    return industry.capacity * normal_sales * weeks * math.exp(min(cap, 100.0))
