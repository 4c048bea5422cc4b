"""A town's scenario as the numbers and timetables that the limit's kernels need."""

import math

import numpy as np

from equilibrium.panic import Policy, Stationary
from equilibrium.town import units
from equilibrium.town.firms import Supply
from equilibrium.town.population import ALARMED, IN_ALARM, Households
from equilibrium.town.scenario import Scare, Scenario
from equilibrium.town.stores import (
    CHAIN_QUOTA,
    DELIVERY,
    QUOTA_END,
    REVIEW,
    Market,
    Shelves,
    Timetable,
    Trade,
)
from stockout.arrays import Floats, Integers
from stockout.memory import require_memory

_MOST_PRICES, _MOST_SHELVES = 200, 2000  # beyond these, chains with neighbouring prices are pooled
_DELIVERIES_A_STEP = 4  # stand in for a steady flow
_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(5)
_AGE_PANELS = 32


def delivery_interval(scenario: Scenario) -> float:
    """Weeks between a store's deliveries; 0 for a steady flow. From firms, at least a step."""
    return max(scenario.store.delivery_interval, scenario.numerics.step * scenario.has_firms)


def first_reviews(scenario: Scenario) -> Integers:
    """By wave, the number of the first delivery that is ordered from week 0 on."""
    lead = scenario.retailers.lead_time / delivery_interval(scenario)
    ages = np.arange(scenario.store.waves) / scenario.store.waves
    return np.maximum(np.ceil(lead + ages - 1e-9), 1).astype(np.int64)


def limiting_chains(scenario: Scenario) -> int:
    """The number of chains, from the first, that set a quota of their own."""
    share = scenario.retailers.quota_share if scenario.retailers.quota else 0.0
    return math.floor(share * scenario.retailer_count + 0.5)


def _store_keys(scenario: Scenario) -> tuple[Integers, Floats, Floats, Integers, Integers]:
    """By store: its retailer, price, share of normal sales, quota and wave."""
    count, chains = scenario.store.count, scenario.retailer_count
    owned = np.diff(np.arange(chains + 1) * count // chains)
    prices, sales = units.posted_prices(scenario, owned.astype(float))
    owner = np.repeat(np.arange(chains), owned)
    limiting, waves = limiting_chains(scenario), np.arange(count) % scenario.store.waves
    return owner, prices[owner], sales[owner], CHAIN_QUOTA * (owner < limiting), waves


def shelf_of_store(scenario: Scenario) -> Integers:
    """The group of each store: those alike in price, quota and wave, cheapest first."""
    owner, prices, _, quota, wave = _store_keys(scenario)
    waves = scenario.store.waves
    levels = min(_MOST_PRICES, _MOST_SHELVES // waves) if prices[0] < prices[-1] else 1
    rank = owner * levels // scenario.retailer_count
    return np.unique((2 * rank + 1 - quota) * waves + wave, return_inverse=True)[1]


def _shelves(scenario: Scenario, supply: float, unfilled: float, interval: float) -> Shelves:
    owner, prices, sales, quota, wave = _store_keys(scenario)
    group = shelf_of_store(scenario)
    first, stores = np.unique(group, return_index=True)[1], np.bincount(group)
    share: Floats = np.bincount(group, sales).astype(float)
    wave, waves = wave[first], scenario.store.waves
    # Rounding keeps equal prices equal, which decides who wins a comparison.
    markup = (np.bincount(group, sales * prices) / share / units.mean_price(scenario)).round(10)
    chains = np.bincount(np.unique(group * len(group) + owner) // len(group)).astype(float)
    cover = scenario.retailers.lead_time + interval * unfilled / (1 - unfilled)
    stock = scenario.parameters.store_stock - scenario.gift_per_household
    left = stock - supply * delivery_interval(scenario) * wave / waves
    delivery = share * supply * interval
    on_order = delivery * (first_reviews(scenario)[wave] - 1 if scenario.has_firms else 0)
    return Shelves(
        stores / len(group), markup, quota[first], wave, chains, delivery,
        share * (scenario.shelf_target + supply * cover), share * np.maximum(left, 0), on_order,
    )  # fmt: skip


def _timetable(scenario: Scenario, interval: float, early: float, horizon: float) -> Timetable:
    """Deliveries come `early` weeks before their dates."""
    lead, waves = scenario.retailers.lead_time * scenario.has_firms, scenario.store.waves
    wave, number = np.indices((waves, int((horizon + lead) / interval) + 2)).reshape(2, -1)
    number = number + 1
    due = (number - wave / waves) * interval - early
    reviewed = number >= (first_reviews(scenario)[wave] if scenario.has_firms else math.inf)
    ends = [scenario.quota.end] if scenario.quota else []
    week = np.r_[np.maximum(due[reviewed] - lead, 0), due, ends]
    kind = np.repeat([REVIEW, DELIVERY, QUOTA_END], [reviewed.sum(), len(due), len(ends)])
    wave, number = (np.r_[each[reviewed], each, [0] * len(ends)] for each in (wave, number))
    order = np.lexsort((kind, week))
    order = order[week[order] < horizon - 1e-9]
    kind, wave, number = (each[order].astype(np.int64) for each in (kind, wave, number))
    is_review = kind == REVIEW
    return Timetable(np.r_[week[order], np.inf], kind, wave, number, is_review.cumsum() - is_review)


def supply_curves(industry: units.Industry, weeks: Floats, interval: float) -> Supply:
    """Firms at the reviews of these `weeks`, by Gauss-Legendre panels over the age of a price."""
    rate, inflation, elasticity = industry.reset_rate, industry.inflation, industry.elasticity
    start, end, log_factor = industry.cost_start, industry.cost_end, math.log(industry.cost_factor)
    week, rates = weeks[:, None], (rate, rate - elasticity * inflation)
    edges = np.r_[0, np.geomspace(0.01 / max(rates), 25 / min(rates), _AGE_PANELS)]
    # Prices set since the announcement allow for the cost shock, so its dates are edges too.
    dates = np.clip(week - [0, start, end], 0, edges[-1])
    edges = np.sort(np.hstack([np.tile(edges, (len(weeks), 1)), dates]))
    widths = np.diff(edges)[..., None] / 2
    age = (edges[:, :-1, None] + widths * (1 + _NODES)).reshape(len(weeks), -1)
    weight, reset = (widths * _WEIGHTS).reshape(len(weeks), -1), week - age
    before_start, before_end = (
        np.exp(-(rate + industry.discount_rate) * np.maximum(date - reset, 0))
        for date in (start, end)
    )
    markup = (before_start - before_end) * log_factor * (reset >= 0)
    log_price = markup - inflation * age  # over a new price in normal times
    firms = weight * np.exp(-rate * age)
    orders = weight * np.exp(-rate * age - elasticity * log_price)
    power, shocked = industry.demand_shape / elasticity, np.minimum(week, end)
    shocked = np.maximum(shocked - np.maximum(week - interval, start), 0) / interval
    slope = 1 / industry.fixed_share - 1
    with np.errstate(divide="ignore"):
        size = np.log(industry.capacity * (1 - shocked + shocked * math.exp(-slope * log_factor)))
    margin = math.log(1 - industry.fixed_share) + industry.log_reset_price - industry.log_cost
    total_firms, total_orders = (each.sum(axis=1, keepdims=True) for each in (firms, orders))
    largest = -elasticity * log_price + math.log1p(1 / power) - np.log(total_orders / total_firms)
    slack = size + slope * (margin + log_price) - largest
    return Supply(slack, firms / total_firms, orders / total_orders, power)


def make_market(
    scenario: Scenario, normal: Stationary, industry: units.Industry, step: float, steps: int
) -> Market:
    """Stores start as in normal times, with normal orders on their way."""
    given = delivery_interval(scenario)
    interval = max(given, step / _DELIVERIES_A_STEP)
    timetable = _timetable(scenario, interval, (interval - given) / 2, step * steps)
    weeks = timetable.week[:-1][timetable.kind == REVIEW]
    is_changing = scenario.cost_shock is not None and len(weeks) > 0
    return Market(
        _shelves(scenario, normal.supply, industry.unfilled_share, interval),
        timetable,
        supply_curves(industry, weeks if is_changing else np.zeros(1), interval),
        scenario.parameters.match_rate,
        scenario.shoppers.compare,
        scenario.quota.end if scenario.quota else 0.0,
    )


def first_trade(scenario: Scenario, market: Market, steps: int) -> Trade:
    """The shelves at week 0, and an empty record."""
    shelves = market.shelves
    width = first_reviews(scenario).max() + 2 if scenario.has_firms else 1
    chance, served, refused = np.zeros((3, len(shelves.stores)))
    return Trade(
        shelves.first_stock.copy(), shelves.first_on_order.copy(), chance, served, refused,
        np.repeat(shelves.normal_delivery[:, None], width, axis=1),
        np.zeros((market.timetable.number.max(initial=0) + 1, 4)), *np.zeros((3, steps)),
    )  # fmt: skip


def _scare_transitions(scare: Scare, edges: Floats) -> Floats:
    """The shares that hear and that calm down, such that each step's mean share is exact."""
    since = np.maximum(edges - scare.start, 0)
    wait, spell = max(scare.spread, 1e-9), max(scare.weeks, 1e-9)
    heard, apart = -np.expm1(-since / wait), np.maximum(since * abs(1 / wait - 1 / spell), 1e-300)
    scared = since / wait * np.exp(-since / max(wait, spell)) * -np.expm1(-apart) / apart
    # The integrals of the shares that have heard, and that are scared.
    heard, scared = np.diff([since - wait * heard, spell * (heard - scared)]) / np.diff(edges)
    before, over = np.r_[0, heard[:-1]], np.r_[0, (heard - scared)[:-1]]
    hearing = (heard - before) / np.maximum(1 - before, 1e-12)
    calming = (heard - scared - over) / np.maximum(heard - over, 1e-12)
    return np.clip([hearing, calming], 0, 1)


def _first_masses(
    scenario: Scenario, normal: Stationary, storage: float, step: float, cells: int
) -> tuple[Floats, Floats]:
    """By cell: the households of week 0, after any gift, and entrants."""

    def masses(gift: float) -> Floats:
        mass = np.diff(normal.distribution(step * np.arange(1, cells + 1) - gift), prepend=0.0)
        if storage / step < cells - 1:  # a full store of goods is half a step lower at mid-step
            below, part = divmod(max(storage / step - 0.5, 0), 1)
            top = int(below) + 1
            excess = mass[top:].sum() + 1 - mass.sum()
            mass[top:] = 0
            mass[top - 1 : top + 1] += excess * np.array([1 - part, part])
        return mass

    entrants, gift = masses(0.0), scenario.gift
    return entrants + gift.share * (masses(gift.units) - entrants) if gift else entrants, entrants


def make_households(
    scenario: Scenario,
    normal: Stationary,
    storage: float,
    policy: Policy | None,
    step: float,
    steps: int,
) -> Households:
    """`policy` is the rational rule; without one, the rational keep to the normal-times rule."""
    shoppers, scare = scenario.shoppers, scenario.scare or Scare(share=0, units=0)
    usual = np.full((steps, 1, 1), normal.target)
    policy = policy or Policy(step, np.full(steps, normal.threshold), usual)
    shares = np.array([scenario.rational_share, shoppers.habitual, shoppers.alarmed])
    alarm = shoppers.alarm_units if shoppers.alarm_weeks > 0 else 0.0
    tops = np.array([policy.targets.max(), normal.target, normal.target + alarm]) + scare.units
    tops = np.maximum(tops, normal.target + (scenario.gift.units if scenario.gift else 0))
    cells = (np.minimum(tops, storage) / step).astype(np.int64) + 3
    ring = int(min(shoppers.alarm_weeks / step, steps)) + 3 if shares[ALARMED] else 1
    layers = np.array([1 - scare.share, 0, scare.share] if scare.share else [1.0])
    require_memory(
        8.0 * (len(layers) * (IN_ALARM + ring) * cells.max() + 100 * steps),
        f"numerics.step: the town's limit at a step of {step:g}",
        "use a larger step, a shorter horizon or a shorter shoppers.alarm_weeks",
    )
    own = scenario.retailers.quota or math.inf
    public = scenario.quota.units if scenario.quota else math.inf
    hearing, calming = _scare_transitions(scare, step * np.arange(steps + 1.0)) * (scare.share > 0)
    return Households(
        step, shares, cells, *_first_masses(scenario, normal, storage, step, cells.max()),
        -math.expm1(-scenario.parameters.exit_rate * step),
        round(policy.step / step), policy.threshold / step,
        np.ascontiguousarray(policy.targets / step), normal.threshold / step, usual[0] / step,
        storage / step, np.minimum(np.array([math.inf, own, public, min(own, public)]) / step, 1e9),
        alarm / step, shoppers.alarm_weeks / step, ring,
        scare.units / step, layers, hearing, calming,
    )  # fmt: skip
