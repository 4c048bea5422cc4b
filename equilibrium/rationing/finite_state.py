"""The response with rationing as five differential equations, as in Holden (2025).

It is exact while every firm rations at some demand, for then only the flows' `below` sums apply.
Prices here are relative to the steady threshold. The states are ln X1, ln X2 and ln X3, the means
of three powers of those prices, and ln Z1 and ln Z2, the present values that weigh the first two
powers in a firm's profit.
"""

from typing import Any, NamedTuple

import numpy as np
from scipy.integrate import solve_bvp

from equilibrium.rationing.steady import CrossSection
from equilibrium.rationing.timeline import ResponsePath, Timeline, accumulate
from stockout.arrays import Floats

_TOLERANCE = 1e-6


class _Choices(NamedTuple):
    """What the states imply at each date; the price and the threshold are logs."""

    price: Floats
    threshold: Floats
    reset_rate: Floats
    labor_share: Floats
    clears: bool


class _System:
    def __init__(self, firms: CrossSection, timeline: Timeline) -> None:
        self.firms, self.timeline, self.given = firms, timeline, firms.economy.parameters
        (_, chi2), (_, chi1) = firms.economy.profit.below
        self.powers = np.array([[chi1], [chi2], [firms.economy.aggregator.below[0][1]]])
        outflow = firms.reset_rate + self.powers * timeline.trend
        means = np.log(firms.reset_rate / outflow) + self.powers * firms.gap
        values = np.log(firms.scale / (self.given.discount_rate + outflow[:2]))
        self.steady = np.vstack([means, values])

    def threshold(self, x1: Floats, x3: Floats) -> tuple[Floats, bool]:
        """Clear the goods market, which comes to v - c v^n = 1 in a power v of the threshold."""
        (gain, chi3), (loss, chi1) = self.firms.economy.aggregator.below
        low, high = self.given.elasticity - 1 + chi3, self.given.elasticity - 1 + chi1
        start, n = (np.log(self.firms.scale * gain) + x3) / low, high / low
        c = -loss * self.firms.scale * np.exp(x1 - high * start)
        # Trial paths may stray past the last c that has a root; a solution may not.
        most = (1 - 1 / n) ** (n - 1) / n * (1 - 1e-9)
        clears, c, v = bool((c < most).all()), np.minimum(c, most), np.ones_like(c)
        for _ in range(60):  # concave, so Newton's method climbs to the lower, economic root
            lost = c * v**n
            step = (1 - v + lost) / (1 - n * lost / v)
            v += step
            if not step.max() > 1e-9:
                break
        return start - np.log(v) / low, clears

    def choices(self, states: Floats) -> _Choices:
        economy, given = self.firms.economy, self.given
        x1, x2, x3, z1, z2 = states
        (gain, chi2), (loss, chi1) = economy.profit.below
        threshold, clears = self.threshold(x1, x3)
        price = (z2 - z1 + np.log(-gain * chi2 / (loss * chi1))) / (chi1 - chi2)
        share = self.firms.scale * sum(
            c * np.exp(mean - (given.elasticity - 1 + chi) * threshold)
            for (c, chi), mean in zip(economy.cost.below, (x2, x1), strict=True)
        )
        rate = np.full_like(price, self.firms.reset_rate)
        if given.endogenous:
            reset_gain = sum(
                c * (np.exp(chi * price + value) - np.exp(mean + value))
                for (c, chi), mean, value in zip(
                    economy.profit.below, (x2, x1), (z2, z1), strict=True
                )
            )
            per_worker = reset_gain / (given.adjustment_cost * share)
            rate = per_worker * economy.labor(share, square=economy.adjustment_labor(per_worker))
        return _Choices(price, threshold, rate, np.asarray(share), clears)

    def motion(self, time: Floats, states: Floats) -> Floats:
        now, given = self.choices(states), self.given
        outflow = now.reset_rate + self.powers * self.timeline.inflation(time)
        means = now.reset_rate * np.exp(self.powers * now.price - states[:3]) - outflow
        weights = -(given.elasticity - 1 + self.powers[:2]) * now.threshold
        values = given.discount_rate + outflow[:2] - self.firms.scale * np.exp(weights - states[3:])
        return np.vstack([means, values])

    def boundary(self, first: Floats, last: Floats) -> Any:
        return np.concatenate([first[:3], last[3:]]) - self.steady[:, 0]


def finite_state_response(firms: CrossSection, timeline: Timeline) -> ResponsePath | None:
    """The path on which the five equations hold, exact or not; None if none is found."""
    with np.errstate(all="ignore"):
        system, mesh = _System(firms, timeline), timeline.nodes(160)
        if not np.isfinite(system.steady).all():
            return None
        guess = np.tile(system.steady, len(mesh))
        found = solve_bvp(
            system.motion, system.boundary, mesh, guess, tol=_TOLERANCE, max_nodes=2000
        )
        dates = timeline.dates
        now = system.choices(found.sol(dates))
    residual = float(found.rms_residuals.max())
    if not (residual <= _TOLERANCE and now.clears and (now.reset_rate > 0).all()):
        return None
    steep = firms.economy.rationed.below[1][1]
    served = accumulate(
        dates,
        now.reset_rate * np.exp(steep * now.price),
        now.reset_rate + steep * timeline.inflation(dates),
        np.exp(steep * firms.gap) / (1 + steep * timeline.trend / firms.reset_rate),
    )
    return ResponsePath(
        firms.log_threshold + now.price,
        firms.log_threshold + now.threshold,
        now.reset_rate,
        now.labor_share,
        1 - served * np.exp(-steep * now.threshold),
        residual,
    )
