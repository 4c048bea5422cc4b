"""A firm's expected flows, and the aggregates that follow from them.

Aggregates reach a firm through one number, the *threshold*: the real price above which it meets
even the highest demand. Its *gap* is ln(real price / threshold). Every expected flow is a scale
common to all firms times a sum of exponentials of the gap, with one sum on each side of zero.
"""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from equilibrium.rationing.scenario import Parameters
from stockout.arrays import Floats

Terms = tuple[tuple[float, float], ...]
"""Pairs (c, chi) that stand for the sum of c * exp(chi * gap)."""


@dataclass(frozen=True)
class Flow:
    """A continuous function of the gap: one sum of exponentials `below` zero and one `above`."""

    below: Terms
    above: Terms

    def __call__(self, gap: Floats) -> Floats:
        def total(terms: Terms, x: Floats) -> Any:
            return sum((c * np.exp(chi * x) for c, chi in terms), 0.0)

        low, high = total(self.below, np.minimum(gap, 0)), total(self.above, np.maximum(gap, 0))
        return np.where(gap <= 0, low, high)

    def slope(self) -> "Flow":
        """The derivative in the gap."""
        below, above = (tuple((c * chi, chi) for c, chi in t) for t in (self.below, self.above))
        return Flow(below, above)

    def lifetime(self, gap: float, rate: float, inflation: float) -> float:
        """The integral over a price's age, discounted at `rate`, as inflation erodes the gap."""
        first, last = (self.above, self.below) if gap > 0 else (self.below, self.above)
        if not (inflation > 0 if gap > 0 else inflation < 0):
            return sum(c * math.exp(chi * gap) / (rate + chi * inflation) for c, chi in first)
        crossing = gap / inflation
        total = math.exp(-rate * crossing) * sum(c / (rate + chi * inflation) for c, chi in last)
        for c, chi in first:
            # Taken from its larger end, so that it neither overflows nor divides by zero.
            speed = abs(rate + chi * inflation)
            span = -math.expm1(-speed * crossing) / speed if speed else crossing
            total += c * math.exp(max(chi * gap, -rate * crossing)) * span
        return total


class Economy:
    """The model's blocks at given parameters.

    `aggregator` (the firm's term in aggregate output), `cost` and `profit` are shares of output
    once multiplied by `scale`; so is `sales`, once also divided by the threshold. `rationed` is
    the probability of turning some demand away.
    """

    def __init__(self, parameters: Parameters) -> None:
        self.parameters = parameters
        alpha, eps, theta = parameters.fixed_share, parameters.elasticity, parameters.demand_shape
        self.supply_elasticity = a = (1 - alpha) / alpha
        self.input_elasticity = eta = eps / (1 - alpha)
        self.cutoff_elasticity = 1 + a / eps  # of the shock above which a firm rations
        self.log_mean_shock = -math.log1p(1 / theta)
        steep, mean_shock = theta * self.cutoff_elasticity, theta / (theta + 1)
        chi1, chi2, chi3 = 1 / alpha + steep, 1 / alpha, a * (eps - 1) / eps
        served, employed = theta / (theta + eps), (1 - alpha) * theta / (theta + eta)
        lost, saved = eps / (theta + eps), eps / (theta + eta)

        def flow(below: Terms, above: Terms) -> Flow:
            return Flow(below if parameters.rationing else above, above)

        self.sales = flow(((1, a), (-lost, a + steep)), ((served, -eps),))
        self.aggregator = flow(
            ((mean_shock, chi3), (served - mean_shock, chi1)), ((served, 1 - eps),)
        )
        self.cost = flow(((1 - alpha, chi2), (-saved, chi1)), ((employed, -eta),))
        self.profit = flow(
            ((alpha, chi2), (saved - lost, chi1)), ((served, 1 - eps), (-employed, -eta))
        )
        self.marginal_profit = self.profit.slope()
        self.rationed = flow(((1, 0), (-1, steep)), ())

    def log_scale(self, log_threshold: Any) -> Any:
        """ln of the revenue, over output, of a firm at the threshold with the highest demand."""
        eps = self.parameters.elasticity
        return -eps * self.log_mean_shock - (eps - 1) * log_threshold

    def log_threshold(self, log_scale: float) -> float:
        """The inverse of `log_scale`."""
        return (self.log_scale(0.0) - log_scale) / (self.parameters.elasticity - 1)

    def log_cost(self, log_threshold: Any) -> Any:
        """ln of (W / A) Y^(alpha / (1 - alpha)), the cost of input per unit of output."""
        power = self.parameters.elasticity / self.supply_elasticity
        base = math.log(1 - self.parameters.fixed_share)
        return base + log_threshold + power * (self.log_mean_shock + log_threshold)

    def adjustment_labor(self, reset_rate: Any) -> Any:
        """Labour spent on resetting prices."""
        return self.parameters.adjustment_cost * reset_rate**2 / 2

    def labor(self, labor_share: Any, overhead: Any = 0.0, square: Any = 0.0) -> Any:
        """Production labour L, from L Psi (L + overhead + square L^2)^nu = labour's share."""
        nu = self.parameters.inverse_frisch
        target = np.log(labor_share / self.parameters.labor_disutility)
        log_labor = target / (1 + nu)
        for _ in range(100):  # convex in ln L, so Newton's method falls straight to the root
            labor = np.exp(log_labor)
            total = labor + overhead + square * labor**2
            slope = 1 + nu * (labor + 2 * square * labor**2) / total
            step = (log_labor + nu * np.log(total) - target) / slope
            log_labor = log_labor - step
            if not np.any(np.abs(step) > 1e-9):
                break
        return np.exp(log_labor)

    def aggregates(self, labor_share: Any, log_cost: Any, reset_rate: Any) -> dict[str, Any]:
        """Output, production labour and the real wage that clear the labour market."""
        labor = self.labor(labor_share, self.adjustment_labor(reset_rate))
        effective = np.log(self.parameters.productivity * labor / labor_share) + log_cost
        output = np.exp((1 - self.parameters.fixed_share) * effective)
        return {"output": output, "labor": labor, "wage": labor_share * output / labor}
