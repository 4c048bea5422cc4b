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
from stockout.display import Displayed


@dataclass(frozen=True)
class Welfare:
    """Present values, in money per household, relative to normal times.

    Parameters
    ----------
    consumer_surplus : float
        CS: the change in households' expected payoff.
    tax_revenue : float
        GR: what the sales tax raises.
    government_expenditure : float
        GE: what the gift costs.
    direct_loss : float
        LF: the shock's effect if nobody changed their habits.
    realised_surplus : float
        CS added up from the population's flows, instead of from the value function.
    """

    consumer_surplus: float
    tax_revenue: float
    government_expenditure: float
    direct_loss: float
    realised_surplus: float

    @property
    def social_welfare(self) -> float:
        """SW = CS + GR - GE."""
        return self.consumer_surplus + self.tax_revenue - self.government_expenditure


@dataclass(frozen=True, eq=False)
class Solution(Displayed):
    """An equilibrium of the panic model.

    Parameters
    ----------
    scenario : Scenario
        What was solved.
    stationary : Stationary
        Normal times.
    welfare : Welfare
        Present values, relative to normal times.
    residual : float
        The integral, in weeks, of the gap between expected and realised availability.
    converged : bool
        Whether the residual is below 1e-4.
    iterations : int
        Evaluations of households' best response on the final grid.
    temperature : float
        That of the logit by which households mix, in money; 0 unless they had to.
    surplus_spread : float
        Half the range of consumer surplus over the last iterations of a solve that stalled.
        It is no bound on the error.
    policy : Policy
        Households' rule.
    path : DataFrame
        Prices, availability, the rule and stocks, with a row for each time step.
    distribution : DataFrame
        The density of households' stocks, about every quarter week.
    stages : DataFrame
        Each attempt at the fixed point on the final grid.
    surplus_drift : float, default 0
        The error that mixing leaves in consumer surplus: how far it moved between the last two
        temperatures.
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
    surplus_drift: float = field(default=0.0, kw_only=True)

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
        """Find the best rule for a household that expects some other availability.

        Parameters
        ----------
        availability : array_like
            The chance that a visit is served, in each time step.
        policy : Policy, optional
            A rule to compare with, on the same time steps; by default the equilibrium's.

        Returns
        -------
        Policy
            The best rule.
        float
            Its gain over `policy`, in money per household.
        """
        chances = np.array(availability, dtype=float)
        followed = self.policy if policy is None else policy
        if chances.shape != (len(self.path),) or not ((chances >= 0) & (chances <= 1)).all():
            raise InputError(f"availability must be {len(self.path)} values between 0 and 1")
        if followed.step != self.policy.step or len(followed.threshold) != len(chances):
            raise InputError("policy: its time steps differ from this solution's")
        decisions = empty_decisions(self._grid)
        optimise(self._grid, chances, decisions, 0.0)
        best = make_policy(self._grid, decisions, 0.0)
        # Both rules are valued by one method, so that the grid's error cancels.
        values = [policy_value(self._grid, chances, rule) for rule in (best, followed)]
        return best, max(values[0] - values[1], 0.0)

    def results(self) -> dict[str, float | bool]:
        """The headline values.

        Returns
        -------
        dict
            What `stockout solve` prints, by name.
        """
        normal = ("threshold", "target", "searching_share", "stockless_share")
        solver = ("residual", "converged", "best_response_gain", "temperature")
        return {
            **{name: getattr(self.stationary, name) for name in normal},
            **vars(self.welfare),
            "social_welfare": self.welfare.social_welfare,
            "min_availability": float(self.path["availability"].min()),
            "peak_stockless": float(self.path["stockless"].max()),
            "horizon": round(float(self.edges[-1]), 9),
            **{name: getattr(self, name) for name in (*solver, "surplus_spread", "surplus_drift")},
        }
