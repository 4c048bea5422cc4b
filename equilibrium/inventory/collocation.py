"""The global solution: Chebyshev collocation in (inventories, log productivity).

Inventories enter in levels, not logs, so that the range can reach down to zero, where the mean
stock of a few firms often is.
"""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.polynomial import chebyshev, hermite_e
from scipy.optimize import root

from equilibrium.inventory.markets import Market, Quarter, carrying_gap, goods_gap, utility_value
from equilibrium.inventory.scenario import Numerics
from equilibrium.inventory.steady import LinearRule
from stockout import NoSolutionError
from stockout.arrays import Floats

TOLERANCE = 1e-6
_USABLE = 1e-2
_SHOCKS, _WEIGHTS = hermite_e.hermegauss(7)


@dataclass(frozen=True)
class Policy:
    """The two controls as polynomials, with `coefficients[control, i, j]`."""

    market: Market
    coefficients: Floats
    inventory_range: tuple[float, float]
    productivity_reach: float

    def _scaled(self, inventory: Any) -> Any:
        low, high = self.inventory_range
        return (2 * inventory - low - high) / (high - low)

    def covers(self, inventory: Any, log_productivity: Any) -> Any:
        """Whether states lie in the range of the approximation."""
        inside = abs(self._scaled(inventory)) <= 1 + 1e-12
        return inside & (abs(log_productivity) <= self.productivity_reach)

    def quarter(self, inventory: Any, log_productivity: Any) -> Quarter:
        """The market at states of one shape. A state outside the range moves to its edge."""
        _, rows, columns = self.coefficients.shape
        across = _basis_within(self._scaled(inventory), rows)
        along = _basis_within(log_productivity / self.productivity_reach, columns)
        return self.market.quarter(*((across @ self.coefficients) * along).sum(axis=-1))

    def residuals(self, inventory: Floats, log_productivity: Floats) -> Floats:
        """The relative errors of conditions (E) and (N), one row each, at a list of states."""
        given, (_, rows, columns) = self.market.parameters, self.coefficients.shape
        now = self.quarter(inventory, log_productivity)
        ahead = given.persistence * log_productivity[:, None] + given.volatility * _SHOCKS
        # Next quarter's states may lie just outside, where clipping would put a kink.
        across = chebyshev.chebvander(self._scaled(now["inventory"]), rows - 1)
        along = chebyshev.chebvander(ahead / self.productivity_reach, columns - 1)
        later = self.market.quarter(*np.einsum("cnj,nsj->cns", across @ self.coefficients, along))
        expected = utility_value(later) @ _WEIGHTS / _WEIGHTS.sum()
        gaps = (
            carrying_gap(given, now, expected),
            goods_gap(given, now, inventory, log_productivity),
        )
        return np.array(gaps)

    def states(self, across: Floats, along: Floats) -> tuple[Floats, Floats]:
        """The tensor grid of two lists of points between -1 and 1, as a list of states."""
        low, high = self.inventory_range
        first, second = np.meshgrid(across, along, indexing="ij")
        return low + (high - low) * (
            first.ravel() + 1
        ) / 2, self.productivity_reach * second.ravel()

    def largest_residual(self) -> float:
        """The largest error on an even grid over the whole range, corners included."""
        errors = self.residuals(*self.states(np.linspace(-1, 1, 41), np.linspace(-1, 1, 21)))
        return float(np.nan_to_num(abs(errors), nan=np.inf).max())


def _basis_within(scaled: Any, terms: int) -> Floats:
    angle = np.arccos(np.minimum(np.maximum(scaled, -1.0), 1.0))
    return np.cos(angle[..., None] * np.arange(terms))


def _collocate(start: Policy) -> Policy:
    _, rows, columns = shape = start.coefficients.shape
    nodes = start.states(chebyshev.chebpts1(rows), chebyshev.chebpts1(columns))

    def gaps(step: Floats) -> Floats:
        trial = replace(start, coefficients=start.coefficients + step.reshape(shape))
        return np.nan_to_num(trial.residuals(*nodes), nan=1e3, posinf=1e3, neginf=-1e3).ravel()

    # Solving for the step from zero gives MINPACK one absolute size for all its differences.
    size = start.coefficients.size
    options = {"xtol": 1e-11, "maxfev": 8 * size, "factor": 0.5, "diag": np.ones(size)}
    found = root(gaps, np.zeros(size), options=options)
    return replace(start, coefficients=start.coefficients + found.x.reshape(shape))


def _reach(market: Market) -> float:
    """Five standard deviations of log productivity, and room for an impulse without risk."""
    given = market.parameters
    return max(5 * given.volatility / (1 - given.persistence**2) ** 0.5, 0.03)


def _linear_start(
    market: Market, controls: Floats, rule: LinearRule, numerics: Numerics, width: float
) -> Policy:
    steady, reach = float(market.quarter(*controls)["inventory"]), _reach(market)
    low, high = max(1 - width, 0.0), 1 + width
    coefficients = np.zeros((2, numerics.inventory_terms, numerics.productivity_terms))
    coefficients[:, 0, 0] = controls + rule.controls[:, 0] * ((low + high) / 2 - 1)
    coefficients[:, 1, 0] = rule.controls[:, 0] * (high - low) / 2
    coefficients[:, 0, 1] = rule.controls[:, 1] * reach
    return Policy(market, coefficients, (low * steady, high * steady), reach)


def solve_policy(
    market: Market, controls: Floats, rule: LinearRule, numerics: Numerics
) -> tuple[Policy, float]:
    """The policy and its largest residual, on the widest range that meets the tolerance."""
    # The range must hold next quarter's inventories too, even if productivity stays at its edge.
    own, outside = abs(rule.inventory)
    needed = float(np.clip(np.expm1(1.2 * outside * _reach(market) / (1 - own)), 0.1, 20))
    automatic = list(dict.fromkeys([max(needed, 1.0), max(needed, 0.5), needed, 0.75 * needed]))
    attempts = []
    for width in [numerics.inventory_range] if numerics.inventory_range else automatic:
        policy = _collocate(_linear_start(market, controls, rule, numerics, width))
        attempts.append((policy, policy.largest_residual()))
        if attempts[-1][1] <= TOLERANCE:
            break
    policy, residual = min(attempts, key=lambda attempt: attempt[1])
    if residual > _USABLE:
        raise NoSolutionError(
            f"no global solution found: the conditions for holding inventories and for labour "
            f"keep a relative error of {residual:.2g}; lower parameters.volatility or "
            "parameters.persistence, or set numerics.inventory_range"
        )
    return policy, residual
