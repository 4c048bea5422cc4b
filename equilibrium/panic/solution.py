"""The solved transition, and the tables that describe it."""

from dataclasses import dataclass, field

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from equilibrium.panic.grid import Grid, empty_decisions
from equilibrium.panic.household import optimise
from equilibrium.panic.normal_times import Stationary
from equilibrium.panic.policy import Policy, make_policy, policy_value
from equilibrium.panic.scenario import Scenario
from stockout import InputError
from stockout.arrays import Floats


@dataclass(frozen=True)
class Welfare:
    """Present values per household, relative to normal times."""

    consumer_surplus: float  # CS
    tax_revenue: float  # GR
    government_expenditure: float  # GE
    direct_loss: float  # LF: the shock's cost if nobody changed their habits
    realised_surplus: float  # CS added up from the population's flows instead of from V

    @property
    def social_welfare(self) -> float:
        """SW = CS + GR - GE."""
        return self.consumer_surplus + self.tax_revenue - self.government_expenditure


@dataclass(frozen=True, eq=False)
class Solution:
    """An equilibrium of the panic model.

    `path` has a row for each time step, and `distribution` the density of households' stocks
    every quarter week. `stages` lists each attempt at the fixed point on the final grid.
    `residual` is the integral of the gap between expected and realised availability.
    `temperature` is that of the logit over purchases, and 0 unless buyers had to mix.
    `surplus_spread` is half the range of CS over the last iterations of a solve that stalled.
    """

    scenario: Scenario
    stationary: Stationary
    welfare: Welfare
    residual: float
    converged: bool
    iterations: int
    temperature: float
    surplus_spread: float
    policy: Policy = field(repr=False)
    path: pd.DataFrame = field(repr=False)
    distribution: pd.DataFrame = field(repr=False)
    stages: pd.DataFrame = field(repr=False)
    _grid: Grid = field(repr=False)

    @property
    def edges(self) -> Floats:
        """The weeks at which the time steps begin and end."""
        return self.policy.step * np.arange(len(self.path) + 1.0)

    @property
    def best_response_gain(self) -> float:
        """What a household would gain by best-responding to the realised availability."""
        return self.best_response(self.path["availability"])[1]

    def best_response(
        self, availability: ArrayLike, policy: Policy | None = None
    ) -> tuple[Policy, float]:
        """The best rule under `availability` (one value a step), and its gain over `policy`.

        `policy` defaults to the equilibrium's, and must be on this solution's time steps.
        """
        chances = np.array(availability, dtype=float)
        followed = self.policy if policy is None else policy
        if chances.shape != (len(self.path),) or not ((chances >= 0) & (chances <= 1)).all():
            raise InputError(f"availability must be {len(self.path)} values between 0 and 1")
        if followed.step != self.policy.step or len(followed.threshold) != len(chances):
            raise InputError("policy: its time steps differ from this solution's")
        decisions = empty_decisions(self._grid)
        optimise(self._grid, chances, decisions)
        best = make_policy(self._grid, decisions, 0.0)
        # Both rules are valued by one method, so that the grid's error cancels.
        values = [policy_value(self._grid, chances, rule) for rule in (best, followed)]
        return best, max(values[0] - values[1], 0.0)

    def results(self) -> dict[str, float | bool]:
        """The headline values, by the names that the command line uses."""
        normal = ("threshold", "target", "searching_share", "stockless_share")
        solver = ("residual", "converged", "best_response_gain", "temperature", "surplus_spread")
        return {
            **{name: getattr(self.stationary, name) for name in normal},
            **vars(self.welfare),
            "social_welfare": self.welfare.social_welfare,
            "min_availability": float(self.path["availability"].min()),
            "peak_stockless": float(self.path["stockless"].max()),
            "horizon": round(float(self.edges[-1]), 9),
            **{name: getattr(self, name) for name in solver},
        }
