"""What a town's agents take as given."""

# ruff: noqa: RUF009

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

import equilibrium.panic
from equilibrium.panic import Policy, Stationary
from equilibrium.panic.grid import Grid
from equilibrium.town import expectations, units
from equilibrium.town.limit import Limit, Town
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
    """A solved town.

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
        panic = self.panic
        if panic.policy.targets.max() <= self.storage:
            return panic.policy
        availability = panic.path["availability"].to_numpy()
        return expectations.best_rule(self.grid, availability, panic.temperature)

    @cached_property
    def limit(self) -> Limit:
        """The town with a continuum of shoppers and firms."""
        policy = self.policy if self.scenario.rational_share else None
        return Limit(self._town, policy, self.scenario.numerics.step, len(self.edges) - 1)

    @cached_property
    def _as_panic(self) -> equilibrium.panic.Scenario:
        return self.scenario.as_panic(self.mean_price)

    @cached_property
    def _town(self) -> Town:
        return Town(self.scenario, self._as_panic, self.normal, self.industry, self.storage)

    def _grid(self) -> Grid:
        """With room to hoard more than in the panic model."""
        gift, step = self.scenario.gift, self.scenario.numerics.step
        usual = 2 * self.normal.target + (gift.units if gift else 0.0)
        top = max(usual, self.panic.path["target"].max()) + 4
        return expectations.household_grid(self._town, step, top)

    def results(self) -> dict[str, float | bool]:
        """The headline values.

        Returns
        -------
        dict
            What `stockout solve` prints.
        """
        return self.panic.results() | {"mean_price": self.mean_price}
