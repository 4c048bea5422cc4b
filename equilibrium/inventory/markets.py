"""One quarter of the goods market, explicit in two controls.

The second control is log consumption. Every market reports `consumption`, `stock` (z),
`sales`, `inventory` (e', carried into the next quarter), `match_probability`, `price`,
`resale_value` (R, of an unsold unit) and `unit_value` (of a unit before trade).
"""

from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
from scipy.special import ndtr

from equilibrium.inventory.scenario import Parameters, Retailers

Quarter = dict[str, Any]
"""Names to numbers, or to arrays of one shape."""


def matched_share(log_searchers: Any, curvature: float) -> Any:
    """d / (1 + d^iota)^(1/iota), for d searchers to each seller."""
    return np.exp(-np.logaddexp(0.0, -curvature * log_searchers) / curvature)


@dataclass(frozen=True)
class VarietyMarket:
    """Sections 3.1 to 3.4. The first control is the stock-out threshold as a normal score, u."""

    parameters: Parameters
    frozen_effort: float | None = None

    def quarter(self, score: Any, log_consumption: Any) -> Quarter:
        given = self.parameters
        rho, sigma = given.love_of_variety, given.demand_dispersion
        power = 1 + given.effort_curvature
        theta, consumption = rho / (rho - 1), np.exp(log_consumption)
        effort = self.frozen_effort or ((rho - 1) * consumption / given.effort_cost) ** (1 / power)
        matched = matched_share(np.log(effort), given.match_curvature)

        threshold = np.exp(sigma * score - sigma**2 / 2)
        stockout, met = ndtr(-score), ndtr(score - sigma)  # O and G
        served = met + threshold * stockout  # L
        rationed = np.exp(-(sigma**2) / (2 * theta * rho)) * ndtr(sigma / theta - score)
        variety = matched * (met + threshold ** (1 / rho) * rationed)  # x H

        price, demand = variety ** (rho - 1), consumption / variety**rho
        elasticity = theta * met / served
        resale = price * (1 - 1 / elasticity)
        stock, sales = demand * threshold, matched * demand * served
        wholesale = resale + matched * stockout * (price - resale)
        return {
            "consumption": consumption,
            "match_probability": matched,
            "price": price,
            "stockout_probability": stockout,
            "sales": sales,
            "inventory": (1 - given.depreciation) * (stock - sales),
            "stock": stock,
            "demand": demand,
            "stockout_threshold": threshold,
            "search_effort": effort,
            "elasticity": elasticity,
            "wholesale_price": wholesale,
            "resale_value": resale,
            "unit_value": wholesale,
        }

    def frozen(self, score: float, log_consumption: float) -> tuple[Self, float]:
        """This market with search held at its level there, and its first control."""
        effort = self.quarter(score, log_consumption)["search_effort"]
        return replace(self, frozen_effort=float(effort)), score


@dataclass(frozen=True)
class RetailMarket:
    """Sections 3.5 and 3.6. The first control is the log of retailers per unit on offer, t.

    With t frozen, free entry no longer pins the resale value, which becomes the first control.
    """

    parameters: Parameters
    retailers: Retailers
    frozen_log_tightness: float | None = None

    def quarter(self, control: Any, log_consumption: Any) -> Quarter:
        trade, free_entry = self.retailers, self.frozen_log_tightness is None
        log_tightness: Any = control if free_entry else self.frozen_log_tightness
        tightness, consumption = np.exp(log_tightness), np.exp(log_consumption)
        sold = matched_share(log_tightness, self.parameters.match_curvature)  # f = t Q
        margin = trade.transaction_cost + trade.entry_cost * tightness / sold
        resale = 1 - margin / trade.bargaining_power if free_entry else control
        wholesale = 1 - trade.bargaining_power * (1 - resale)
        stock = consumption / (sold * (1 - trade.transaction_cost) - trade.entry_cost * tightness)
        return {
            "consumption": consumption,
            "match_probability": sold,
            "price": wholesale,
            "sales": sold * stock,
            "inventory": (1 - self.parameters.depreciation) * (1 - sold) * stock,
            "stock": stock,
            "tightness": tightness,
            "wholesale_price": wholesale,
            "resale_value": resale,
            "unit_value": sold * wholesale + (1 - sold) * resale,
        }

    def frozen(self, log_tightness: float, log_consumption: float) -> tuple[Self, float]:
        """This market with entry held at its level there, and its first control."""
        resale = self.quarter(log_tightness, log_consumption)["resale_value"]
        return replace(self, frozen_log_tightness=log_tightness), float(resale)


Market = VarietyMarket | RetailMarket


def production(given: Parameters, quarter: Quarter, log_productivity: Any) -> Any:
    """Output A n at the hours that the household chooses, from the labour condition."""
    productivity = np.exp(log_productivity)
    reward = productivity * utility_value(quarter)
    return productivity * (reward / given.labor_disutility) ** (1 / given.inverse_frisch)


def goods_gap(given: Parameters, quarter: Quarter, inventory: Any, log_productivity: Any) -> Any:
    """The labour condition as the log of firms' stock over opening inventories plus output."""
    return np.log(quarter["stock"] / (inventory + production(given, quarter, log_productivity)))


def carrying_gap(given: Parameters, quarter: Quarter, next_value: Any) -> Any:
    """The carrying condition's relative error, given next quarter's expected `utility_value`."""
    carried = given.discount_factor * (1 - given.depreciation) * next_value
    return quarter["resale_value"] / quarter["consumption"] / carried - 1


def utility_value(quarter: Quarter) -> Any:
    """What one more unit on offer is worth, in utility."""
    return quarter["unit_value"] / quarter["consumption"]
