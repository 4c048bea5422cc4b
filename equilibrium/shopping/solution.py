"""A solved shopping economy, and the tables that describe it."""

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from equilibrium.shopping import moments
from equilibrium.shopping.accuracy import euler_errors, refined
from equilibrium.shopping.calibration import Fit
from equilibrium.shopping.choice import choose, spending_limits
from equilibrium.shopping.fixed_point import SearchResponse, list_equilibria
from equilibrium.shopping.policy import spending_at
from equilibrium.shopping.population import Economy
from equilibrium.shopping.prices import PriceDistribution
from equilibrium.shopping.scenario import FIRST_AGE, Scenario
from stockout.arrays import Floats
from stockout.display import Displayed
from stockout.errors import InputError
from stockout.lorenz_curve import lorenz_table

_TOLERANCE = 1e-6
_HEADLINE = (
    "aggregate_search", "captive_price", "search_benefit", "mean_search", "searching_share",
    "wealth_to_income", "spending_gini", "wealth_gini",
)  # fmt: skip


@dataclass(frozen=True, repr=False, eq=False)
class Solution(Displayed):
    """Households and prices at one level of aggregate search. Tables are computed on first use.

    Parameters
    ----------
    economy : Economy
        The scenario, prices, spending rules and distribution of households.
    fit : Fit, optional
        After a calibration, its loss, misses and identification.
    """

    economy: Economy
    fit: Fit | None = None
    _known: dict[float, float] = field(default_factory=dict)

    def __repr__(self) -> str:
        return f"<Shopping solution with aggregate search {self.aggregate_search:.4f}>"

    def results(self) -> dict[str, Any]:
        """What `stockout solve` prints.

        Returns
        -------
        dict
            Search, prices, inequality and accuracy; after a calibration, also the fitted parameters
            and the loss.
        """
        found = {name: self.statistics[name] for name in _HEADLINE}
        if fit := self.fit:
            fitted = fit.parameters[fit.parameters.fitted]
            found |= dict(zip(fitted.parameter, fitted.value, strict=True)) | {"loss": fit.loss}
        found |= {f"{name}_euler_error": error for name, error in self.euler_errors.items()}
        return found | {"residual": float(self.residual), "converged": bool(self.converged)}

    @property
    def scenario(self) -> Scenario:
        """The economy, with the parameters after any calibration."""
        return self.economy.scenario

    @property
    def prices(self) -> PriceDistribution:
        """The distributions of quoted and paid prices."""
        return self.economy.prices

    @property
    def aggregate_search(self) -> float:
        """The share of quotes that face a rival, as retailers expect it (q)."""
        return self.prices.aggregate_search

    @property
    def implied_search(self) -> float:
        """The same share as households' choices make it (Q)."""
        return self.economy.implied_search()

    @property
    def residual(self) -> float:
        """|Q - q|."""
        return abs(self.implied_search - self.aggregate_search)

    @property
    def converged(self) -> bool:
        """Whether this is an equilibrium, and any calibration settled."""
        return self.residual <= _TOLERANCE and (self.fit is None or self.fit.converged)

    @cached_property
    def statistics(self) -> dict[str, float]:
        """Prices, search, shopping time and inequality, by name."""
        return moments.statistics(self.economy)

    @cached_property
    def equilibria(self) -> pd.DataFrame:
        """Every equilibrium of the scenario, with the slope of Q there and its stability."""
        return list_equilibria(self._response)

    @property
    def response(self) -> pd.DataFrame:
        """Q at each q that the scan for `equilibria` tried."""
        levels = sorted({*self.equilibria.aggregate_search, *self._response.known})
        implied = [self._response(level) for level in levels]
        return pd.DataFrame({"aggregate_search": levels, "implied_search": implied})

    @cached_property
    def life_cycle(self) -> pd.DataFrame:
        """Mean income, spending, opening wealth, search, price and effort by age."""
        return moments.life_cycle(self.economy).drop(columns="log_effort")

    @cached_property
    def lorenz(self) -> pd.DataFrame:
        """The shares of spending and of wealth that the lowest share `households` accounts for."""
        return lorenz_table(moments.lorenz_curves(self.economy), 201)

    @cached_property
    def shares(self) -> pd.DataFrame:
        """The shares of spending and of wealth by quintile and top percentiles."""
        curves = moments.lorenz_curves(self.economy)
        return pd.DataFrame({k: v.shares() for k, v in curves.items()}).reset_index(names="group")

    @cached_property
    def euler_errors(self) -> dict[str, float]:
        """The mean and the largest relative error in spending, over households of every age."""
        errors = euler_errors(self.economy)
        return {"mean": float(errors.mean()), "max": float(errors.max())}

    def refined(self) -> "Solution":
        """Solve households again at the same prices, on finer grids.

        Returns
        -------
        Solution
            What differs from this one is the grid error.
        """
        return Solution(refined(self.economy))

    def with_population(
        self, *, agents: dict[str, Any] | None = None, retailers: dict[str, Any] | None = None
    ) -> "Solution":
        """Change the two tables that only simulations read, without solving again.

        Parameters
        ----------
        agents, retailers : dict, optional
            New values for keys of `[agents]` and `[retailers]`.

        Returns
        -------
        Solution
            A copy.
        """
        scenario = self.scenario.replace(agents=agents or {}, retailers=retailers or {})
        return replace(self, economy=replace(self.economy, scenario=scenario))

    def spending_limits(self, *, retired: bool = False) -> tuple[float, float]:
        """Where a household stops searching, and where it is satiated.

        Parameters
        ----------
        retired : bool, default False
            For a retiree, whose effort costs less by default.

        Returns
        -------
        (float, float)
            The two levels of yearly spending, in units of marginal cost.
        """
        return spending_limits(self.scenario.parameters, self.prices, retired)

    def choices(self, spending: ArrayLike, *, retired: bool = False) -> pd.DataFrame:
        """What a household does within a year, given what it spends.

        Parameters
        ----------
        spending : array_like
            Yearly spending, in units of marginal cost.
        retired : bool, default False
            For a retiree, whose effort costs less by default.

        Returns
        -------
        DataFrame
            The best search, price, consumption and effort, and the marginal utility of money.
        """
        levels = _finite(spending, "spending", positive=True).ravel()
        used = np.minimum(levels, self.spending_limits(retired=retired)[1])
        best = choose(self.scenario.parameters, self.prices, used, retired)._asdict()
        best["marginal_utility"] = np.exp(best.pop("log_marginal"))
        return pd.DataFrame({"spending": levels} | best)

    def spending(self, age: int, cash: ArrayLike, permanent: ArrayLike = 0.0) -> Floats:
        """The spending rule.

        Parameters
        ----------
        age : int
            In years, from 25.
        cash : array_like
            Assets with interest plus this year's income, in units of marginal cost.
        permanent : array_like, default 0
            Log earnings over the median, leaving out the transitory shock; from the last working
            year on, that year's log earnings over the median.

        Returns
        -------
        ndarray
            This year's spending.
        """
        ages = range(FIRST_AGE, FIRST_AGE + self.scenario.parameters.lifespan)
        if age not in ages:
            raise InputError(f"age must be a whole number from {ages[0]} to {ages[-1]}, not {age}")
        state, means = _finite(permanent, "permanent"), _finite(cash, "cash", positive=True)
        return spending_at(self.economy.policy, ages.index(age), state, means)

    @cached_property
    def _response(self) -> SearchResponse:
        return SearchResponse(self.scenario, self._known)


def _finite(values: ArrayLike, name: str, *, positive: bool = False) -> Floats:
    array = np.asarray(values, dtype=float)
    if not np.isfinite(array).all() or (positive and (array <= 0).any()):
        raise InputError(f"{name} must be finite{' and positive' if positive else ''}")
    return array
