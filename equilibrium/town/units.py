"""The one place where the three models' units meet.

The town keeps the panic model's: time in weeks, goods in one household's weekly use, and money at
week 0's purchasing power.

- The rationing model has rates per year, quantities over aggregate output, and prices over the
  price index. Rates are divided by 52. A retailer's firms are scaled so that their mean sales in
  that model are the retailer's normal sales, and their mean price the wholesale price.
- The shopping model has prices over marginal cost, which here is the mean wholesale price.
"""

import math
from typing import NamedTuple

import numpy as np

from equilibrium.rationing.economy import Flow
from equilibrium.rationing.scenario import WEEKS_PER_YEAR, Parameters
from equilibrium.rationing.steady import cross_section, representable
from equilibrium.shopping.prices import PriceDistribution
from equilibrium.town.scenario import CostShock, Scenario
from stockout import NoSolutionError
from stockout.arrays import Floats


class Industry(NamedTuple):
    """What all firms share, in the town's units. Log prices are over the firms' price index."""

    fixed_share: float
    elasticity: float
    demand_shape: float
    inflation: float  # per week, like the next two
    reset_rate: float
    discount_rate: float
    log_reset_price: float
    log_cost: float
    money: float  # the wholesale price of a firm whose log price is 0
    capacity: float  # turns a supply cap into a multiple of the firm's normal sales
    cost_factor: float
    cost_start: float
    cost_end: float
    rationing_probability: float  # in the rationing model's steady state, like the next
    unfilled_share: float  # of the units ordered


def wholesale_price(scenario: Scenario) -> float:
    """The mean over units shipped in normal times."""
    return scenario.firms.wholesale_share * scenario.parameters.price


def industry(scenario: Scenario) -> Industry:
    """Solve the rationing model's steady state, and convert it."""
    firms, shock = scenario.firms, scenario.cost_shock or CostShock(factor=1)
    given = Parameters(**firms.model_dump(include=set(Parameters.model_fields)))
    if given.inflation >= (most := given.reset_rate / given.elasticity):
        raise NoSolutionError(
            f"no steady state at firms.inflation = {given.inflation:g}: orders at old prices grow "
            "faster than those prices are reset. It must be below firms.reset_rate / "
            f"firms.elasticity, which is {most:.4g} a year"
        )
    section = cross_section(given)
    economy = section.economy
    with representable("the firms' steady state"):
        sold = section.mean(economy.sales)
        wanted = section.mean(Flow(economy.sales.above, economy.sales.above))
        revenue = section.mean(economy.cost) + section.mean(economy.profit)
        threshold = math.exp(section.log_threshold)
        return Industry(
            fixed_share=given.fixed_share,
            elasticity=given.elasticity,
            demand_shape=given.demand_shape,
            inflation=given.inflation / WEEKS_PER_YEAR,
            reset_rate=given.reset_rate / WEEKS_PER_YEAR,
            discount_rate=given.discount_rate / WEEKS_PER_YEAR,
            log_reset_price=float(section.log_price),
            log_cost=float(economy.log_cost(section.log_threshold)),
            money=wholesale_price(scenario) * sold / (revenue * threshold),
            capacity=firms.capacity * threshold / (section.scale * sold),
            cost_factor=shock.factor,
            cost_start=shock.start,
            cost_end=shock.end,
            rationing_probability=section.mean(economy.rationed),
            unfilled_share=max(1 - sold / wanted, 0.0),
        )


def _price_distribution(scenario: Scenario) -> PriceDistribution:
    is_dispersed = scenario.retailers.pricing == "dispersed"
    compare = scenario.shoppers.compare if is_dispersed else 0.0
    return PriceDistribution(2 * compare / (1 + compare), 1 / scenario.firms.wholesale_share)


def mean_price(scenario: Scenario) -> float:
    """The mean over units sold while all stores have stock, for any number of retailers."""
    if scenario.retailers.pricing == "single":
        return scenario.parameters.price
    return wholesale_price(scenario) * _price_distribution(scenario).mean_paid


def posted_prices(scenario: Scenario, stores: Floats) -> tuple[Floats, Floats]:
    """By retailer, given how many `stores` each has: its price, and a store's share of sales.

    Each posts the quantile at the middle of its stores' ranks, which makes expected profit per
    store exactly equal.
    """
    ranks, offers = (np.cumsum(stores) - stores / 2) / stores.sum(), _price_distribution(scenario)
    prices = wholesale_price(scenario) * offers.quoted_quantile(ranks)
    if prices[0] == prices[-1]:
        return np.full(len(stores), mean_price(scenario)), np.full(len(stores), 1 / stores.sum())
    appeal = 1 - offers.aggregate_search * ranks
    return prices, appeal / (appeal @ stores)
