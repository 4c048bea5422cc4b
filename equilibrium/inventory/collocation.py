"""The global solution: Chebyshev collocation in (inventories, log productivity).

Inventories enter in levels, not logs, so that the range can reach down to zero, where the mean
stock of a few firms often is.
"""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.polynomial import chebyshev, hermite_e
from scipy.optimize import least_squares

from equilibrium.inventory.markets import Market, Quarter, carrying_gap, goods_gap, utility_value
from equilibrium.inventory.scenario import Numerics
from equilibrium.inventory.steady import LinearRule
from stockout import NoSolutionError
from stockout.arrays import Floats

TOLERANCE = 1e-6
_USABLE = 1e-2
_STEP = 1e-8
_STAGES = (5, 5), (9, 7)
_SHOCKS, _WEIGHTS = hermite_e.hermegauss(7)


@dataclass(frozen=True)
class Policy:
    """The two controls as polynomials, with `coefficients[control, i, j]`.

    The solver tries many at once, on a further axis after the first.
    """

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
        rows, columns = self.coefficients.shape[-2:]
        across = _basis_within(self._scaled(inventory), rows)
        along = _basis_within(log_productivity / self.productivity_reach, columns)
        return self.market.quarter(*((across @ self.coefficients) * along).sum(axis=-1))

    def residuals(self, inventory: Floats, log_productivity: Floats) -> Floats:
        """The relative errors of the carrying and labour conditions at a list of states."""
        given, (rows, columns) = self.market.parameters, self.coefficients.shape[-2:]
        now = self.quarter(inventory, log_productivity)
        ahead = given.persistence * log_productivity[:, None] + given.volatility * _SHOCKS
        # Next quarter's states may lie just outside, where clipping would put a kink.
        across = chebyshev.chebvander(self._scaled(now["inventory"]), rows - 1)
        along = chebyshev.chebvander(ahead / self.productivity_reach, columns - 1)
        controls = np.einsum("...nj,nsj->...ns", across @ self.coefficients, along)
        expected = utility_value(self.market.quarter(*controls)) @ _WEIGHTS / _WEIGHTS.sum()
        labour = goods_gap(given, now, inventory, log_productivity)
        return np.array([carrying_gap(given, now, expected), labour])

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
    """Least squares on a few more nodes than terms: an exact fit can swing between its nodes."""
    _, rows, columns = shape = start.coefficients.shape
    nodes = start.states(chebyshev.chebpts2(rows + 3), chebyshev.chebpts2(columns + 2))

    def gaps(flat: Floats) -> Floats:
        """One row of errors for each row of coefficients."""
        trials = replace(start, coefficients=flat.reshape(-1, *shape).swapaxes(0, 1))
        errors = trials.residuals(*nodes).swapaxes(0, 1).reshape(*flat.shape[:-1], -1)
        return np.nan_to_num(errors, nan=1e3, posinf=1e3, neginf=-1e3)

    def jacobian(flat: Floats) -> Floats:
        return (gaps(flat + _STEP * np.eye(len(flat))) - gaps(flat)).T / _STEP

    found = least_squares(
        gaps, start.coefficients.ravel(), jacobian, method="lm", ftol=0.01, max_nfev=20
    )
    return replace(start, coefficients=found.x.reshape(shape))


def _reach(market: Market) -> float:
    """Five standard deviations of log productivity, and room for an impulse without risk."""
    given = market.parameters
    return max(5 * given.volatility / (1 - given.persistence**2) ** 0.5, 0.03)


def _linear_start(market: Market, controls: Floats, rule: LinearRule, width: float) -> Policy:
    steady, reach = float(market.quarter(*controls)["inventory"]), _reach(market)
    low, high = max(1 - width, 0.0), 1 + width
    coefficients = np.zeros((2, 2, 2))
    coefficients[:, 0, 0] = controls + rule.controls[:, 0] * ((low + high) / 2 - 1)
    coefficients[:, 1, 0] = rule.controls[:, 0] * (high - low) / 2
    coefficients[:, 0, 1] = rule.controls[:, 1] * reach
    return Policy(market, coefficients, (low * steady, high * steady), reach)


def _refine(policy: Policy, numerics: Numerics) -> tuple[Policy, float]:
    """Add terms in stages while that helps: from a crude start, many terms find false roots."""
    most, residual = (numerics.inventory_terms, numerics.productivity_terms), np.inf
    for shape in dict.fromkeys(tuple(np.minimum(stage, most)) for stage in (*_STAGES, most)):
        extra = np.subtract((2, *shape), policy.coefficients.shape)
        padded = np.pad(policy.coefficients, [(0, count) for count in extra])
        trial = _collocate(replace(policy, coefficients=padded))
        if not (error := trial.largest_residual()) < residual:
            break
        policy, residual = trial, error
    return policy, residual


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
        attempts.append(_refine(_linear_start(market, controls, rule, width), numerics))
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
