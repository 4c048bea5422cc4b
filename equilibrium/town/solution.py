"""A solved town: its limit, and what its agents take as given."""

# ruff: noqa: RUF009

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

import equilibrium.panic
from equilibrium.panic import Policy, Stationary
from equilibrium.panic.fixed_point import TOLERANCE
from equilibrium.panic.grid import Grid
from equilibrium.panic.instruments import shelf_price, step_terms
from equilibrium.panic.welfare import discounted_weeks
from equilibrium.town import expectations, units
from equilibrium.town.limit import Limit, Town, why_no_limit
from equilibrium.town.normal_times import normal_times
from equilibrium.town.scenario import Scenario
from stockout.arrays import Floats
from stockout.display import Displayed


class _OnFirstUse:
    """A field that the constructor may leave out, to be computed if it is ever read."""

    def __init__(self, compute: Callable[[Any], Any]) -> None:
        self.compute = compute

    def __set_name__(self, _: type, name: str) -> None:
        self.name = name

    def __get__(self, owner: Any, _: type) -> Any:
        if owner is None:
            return None  # the field's default
        if vars(owner)[self.name] is None:
            vars(owner)[self.name] = self.compute(owner)
        return vars(owner)[self.name]

    def __set__(self, owner: Any, value: Any) -> None:
        vars(owner)[self.name] = value


def _on_first_use(compute: Callable[["Solution"], Any]) -> Any:
    return _OnFirstUse(compute)


@dataclass(frozen=True, eq=False, repr=False)
class Solution(Displayed):
    """A town with a continuum of shoppers and of firms.

    Parameters
    ----------
    scenario : Scenario
        The town.
    mean_price : float
        The mean price of a unit sold while all stores have stock.
    panic : equilibrium.panic.Solution, optional
        The panic model's equilibrium at that price. Like the next two, it is by default solved
        for when it is first read.
    industry : Industry, optional
        The firms' steady state, in the town's units.
    grid : Grid, optional
        The time steps and stocks on which best responses are found.
    """

    scenario: Scenario
    mean_price: float
    panic: equilibrium.panic.Solution = _on_first_use(
        lambda self: expectations.solve_panic(self._as_panic)
    )
    industry: units.Industry = _on_first_use(lambda self: units.industry(self.scenario))
    grid: Grid = _on_first_use(lambda self: self._grid())

    def __repr__(self) -> str:
        return f"Solution(scenario={self.scenario!r}, mean_price={self.mean_price!r})"

    @property
    def review_interval(self) -> float:
        """Weeks between a retailer's orders: at least one time step."""
        return max(self.scenario.store.delivery_interval, self.scenario.numerics.step)

    @property
    def edges(self) -> Floats:
        """The weeks at which the time steps begin and end."""
        step = self.scenario.numerics.step
        return step * np.arange(math.ceil(self.scenario.horizon / step - 1e-9) + 1.0)

    @cached_property
    def normal(self) -> Stationary:
        """Normal times: the panic model's at the mean price, unless storage is too small."""
        storage = self.scenario.shoppers.storage
        limit = storage if isinstance(storage, float) else math.inf
        return normal_times(self._as_panic.parameters, limit)

    @property
    def storage(self) -> float:
        """The most units that a household can hold; infinite without `shoppers.storage`."""
        storage = self.scenario.shoppers.storage
        return self.normal.target if isinstance(storage, str) else storage or math.inf

    @cached_property
    def policy(self) -> Policy:
        """The rule that rational shoppers follow, in the limit and in both engines."""
        if self._equilibria:
            return self._equilibria[0].policy
        if self.panic.policy.targets.max() <= self.storage:
            return self.panic.policy
        availability = self.panic.path["availability"].to_numpy()
        return expectations.best_rule(self.grid, availability, self.panic.temperature)

    @property
    def has_limit(self) -> bool:
        """Whether large towns tend to this solution. If not, `solve` has said what it is."""
        return not why_no_limit(self.scenario)

    @property
    def converged(self) -> bool:
        """Whether the search for the rational rule met its tolerance, or none was needed."""
        return self.residual < TOLERANCE

    @property
    def residual(self) -> float:
        """The integral over weeks of the gap left by that search, in expected availability."""
        return float(self._search.residual) if self._search else 0.0

    @cached_property
    def path(self) -> pd.DataFrame:
        """The limit by time step: the series of a run, and `deliveries`, per household and week.

        `expected_availability` is the chance of finding goods, over a delivery interval.
        """
        expected = {"expected_availability": self.limit.expected_availability}
        return pd.DataFrame(self.limit.columns() | expected)

    @property
    def shoppers(self) -> pd.DataFrame:
        """A row for each kind that is present: its `share`, and its results per household."""
        return self.limit.shoppers

    @property
    def reviews(self) -> pd.DataFrame:
        """A row for each review: the flows since the one before, per household and week."""
        return self.limit.reviews

    def town_results(self) -> dict[str, Any]:
        """The headline values that need no best response, and no panic model that nobody follows.

        Returns
        -------
        dict
            `results`, but for `panic` and the two gains.
        """
        normal, edges, limit, search = self.normal, self.edges, self.limit, self._search
        results, as_panic = limit.results(), self._town.as_panic
        spent = self.scenario.gift_per_household * float(shelf_price(as_panic, edges)[0])
        rise = step_terms(as_panic, edges).search_cost - normal.parameters.search_cost
        weeks = discounted_weeks(normal.parameters.effective_rate, edges)
        usual = ("threshold", "target", "searching_share", "stockless_share")
        mixing = ("temperature", "surplus_spread", "surplus_drift")
        costs = ("search_cost", "stockout_cost") if self.scenario.calibration else ()
        results |= {
            "government_expenditure": spent,
            "social_welfare": results["consumer_surplus"] + results["tax_revenue"] - spent,
            "direct_loss": 0.0 - normal.searching_share * float(weeks @ rise.round(9)),
            "realised_surplus": results["consumer_surplus"],
            "min_availability": float(limit.expected_availability.min()),
            **{name: getattr(normal, name) for name in usual},
            **{name: getattr(normal.parameters, name) for name in costs},
            "mean_price": self.mean_price,
            "horizon": round(float(edges[-1]), 9),
            "has_limit": self.has_limit,
            "converged": self.converged,
            "residual": self.residual,
            **{name: getattr(search, name, 0.0) for name in mixing},
        }
        if isinstance(search, expectations.Equilibrium):
            fearful = self._equilibria[-1].limit.welfare()["consumer_surplus"]
            results |= {"grid_drift": search.grid_drift, "fearful_start_surplus": fearful}
        return results

    def results(self) -> dict[str, Any]:
        """The headline values, by the names that the command line uses.

        Returns
        -------
        dict
            The town's limit, per household, and under `panic` the panic model's results.
        """
        limit = self.limit
        known = {
            "best_response_gain": limit.expected_availability,
            "timing_gain": np.clip(limit.trade.availability, 0, 1),
        }
        gains = {name: expectations.gain(self.grid, known[name], self.policy) for name in known}
        return self.town_results() | gains | {"panic": self.panic.results()}

    @cached_property
    def _town(self) -> Town:
        return Town(self.scenario, self._as_panic, self.normal, self.industry, self.storage)

    @cached_property
    def _as_panic(self) -> equilibrium.panic.Scenario:
        return self.scenario.as_panic(self.mean_price)

    @cached_property
    def limit(self) -> Limit:
        """The arrays behind the tables, for the commands. Their form may change."""
        policy = self.policy if self.scenario.rational_share else None
        return Limit(self._town, policy, self.scenario.numerics.step, len(self.edges) - 1)

    @cached_property
    def _equilibria(self) -> list[expectations.Equilibrium]:
        expects_town = self.scenario.shoppers.expectations == "town"
        return expectations.town_equilibria(self._town) if expects_town else []

    @property
    def _search(self) -> expectations.Equilibrium | equilibrium.panic.Solution | None:
        """The fixed point that the limit rests on, if any shopper is rational."""
        if not self.scenario.rational_share:
            return None
        return self._equilibria[0] if self._equilibria else self.panic

    def _grid(self) -> Grid:
        if self._equilibria:
            return self._equilibria[0].grid
        gift, step = self.scenario.gift, self.scenario.numerics.step
        usual = 2 * self.normal.target + (gift.units if gift else 0.0)
        top = max(usual, self.panic.path["target"].max()) + 4  # room to hoard more than there
        return expectations.household_grid(self._town, step, top)
