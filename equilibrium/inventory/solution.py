"""A solved inventory model, and its continuum along paths of productivity."""

import warnings
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from equilibrium.inventory.collocation import Policy
from equilibrium.inventory.scenario import Scenario
from equilibrium.inventory.steady import LinearRule
from stockout import InputError, StockoutWarning
from stockout.arrays import Floats
from stockout.display import Displayed


@dataclass(frozen=True)
class Solution(Displayed):
    """The steady state and the decision rules, as `solve` returns them.

    Parameters
    ----------
    scenario : Scenario
        The economy.
    steady_state : Series
        Quantities a firm and quarter, prices and probabilities.
    policy : Policy
        The global rule.
    linear : LinearRule
        The log-linear rule.
    residual : float
        The largest relative error of the two equilibrium conditions over the whole range of the
        approximation, between the collocation points.
    converged : bool
        Whether the tolerance was met.
    """

    scenario: Scenario
    steady_state: pd.Series
    policy: Policy
    linear: LinearRule
    residual: float
    converged: bool

    def results(self) -> dict[str, Any]:
        """What `stockout solve` prints.

        Returns
        -------
        dict
            The steady state, the persistence of inventories, and the accuracy.
        """
        steady = self.steady_state.to_dict()
        # A retailer takes all of the unit it finds, so that variant has no stock-outs to count.
        return steady | {
            "stockout_probability": steady.get("stockout_probability", np.nan),
            "inventory_persistence": float(self.linear.inventory[0]),
            "residual": float(self.residual),
            "converged": bool(self.converged),
        }

    def decisions(self, inventory: ArrayLike, log_productivity: ArrayLike = 0.0) -> pd.DataFrame:
        """The quarter that follows from each state.

        Parameters
        ----------
        inventory : array_like
            Opening inventories, in units a firm.
        log_productivity : array_like, default 0
            ln A.

        Returns
        -------
        DataFrame
            A row for each state; its `inventory` is the closing one.
        """
        states = _finite(inventory, "inventory"), _finite(log_productivity, "log_productivity")
        opening, shock = (state.ravel() for state in np.broadcast_arrays(*states))
        self.warn_outside(opening, shock)
        return quarter_table(self.policy.quarter(opening, shock), opening, shock)

    def path(
        self, log_productivity: ArrayLike, start: float | None = None, *, linear: bool = False
    ) -> pd.DataFrame:
        """Follow the continuum along one path of productivity.

        Parameters
        ----------
        log_productivity : array_like
            ln A in each quarter.
        start : float, optional
            Opening inventories, in units a firm; by default the steady state's.
        linear : bool, default False
            Use the log-linearised model, which gives only the accounts.

        Returns
        -------
        DataFrame
            A row for each `quarter`.
        """
        shocks = _finite(log_productivity, "log_productivity").ravel()
        inventory, sales = self.accounts(shocks, start, linear=linear)
        quarter = {"sales": sales, "inventory": inventory[1:]}
        if not linear:
            quarter = self.policy.quarter(inventory[:-1], shocks)
        return quarter_table(quarter, inventory[:-1], shocks).rename_axis("quarter").reset_index()

    def accounts(
        self, log_productivity: Floats, start: float | None = None, *, linear: bool = False
    ) -> tuple[Floats, Floats]:
        """Follow inventories and sales along many paths at once.

        Parameters
        ----------
        log_productivity : ndarray
            ln A, with a row for each quarter and a column for each path.
        start : float, optional
            Opening inventories, in units a firm; by default the steady state's.
        linear : bool, default False
            Use the log-linearised model.

        Returns
        -------
        (ndarray, ndarray)
            Inventories (opening, then each quarter's closing) and sales.
        """
        steady = self.steady_state
        inventory = np.empty((len(log_productivity) + 1, *log_productivity.shape[1:]))
        inventory[0] = steady["inventory"] if start is None else _finite(start, "start")
        if linear:
            gaps, (own, outside) = np.empty_like(inventory), self.linear.inventory
            if not (inventory[0] > 0).all():
                raise InputError("start must be above 0 in the log-linearised model")
            gaps[0] = np.log(inventory[0] / steady["inventory"])
            for now, shock in enumerate(log_productivity):
                gaps[now + 1] = own * gaps[now] + outside * shock
            sold = self.linear.sales[0] * gaps[:-1] + self.linear.sales[1] * log_productivity
            return steady["inventory"] * np.exp(gaps), steady["sales"] * np.exp(sold)
        sales = np.empty_like(inventory[1:])
        for now, shock in enumerate(log_productivity):
            quarter = self.policy.quarter(inventory[now], shock)
            inventory[now + 1], sales[now] = quarter["inventory"], quarter["sales"]
        self.warn_outside(inventory[:-1], log_productivity)
        return inventory, sales

    def impulse_response(
        self, size: float = 0.01, quarters: int = 40, *, linear: bool = False
    ) -> pd.DataFrame:
        """The response to a jump in productivity, from the steady state.

        Parameters
        ----------
        size : float, default 0.01
            The jump in ln A.
        quarters : int, default 40
            The length of the response.
        linear : bool, default False
            Use the log-linearised model, which gives only the accounts.

        Returns
        -------
        DataFrame
            Relative deviations from the path without the jump. Inventory investment is a share of
            GDP.
        """
        if not (isinstance(quarters, int) and 1 <= quarters <= 100_000):
            raise InputError(f"quarters must be a whole number from 1 to 100,000, not {quarters!r}")
        shocks = size * self.scenario.parameters.persistence ** np.arange(quarters)
        moved, calm = self.path(shocks, linear=linear), self.path(0 * shocks, linear=linear)
        response = moved / calm - 1
        investment = moved["inventory_investment"] - calm["inventory_investment"]
        return response.assign(
            quarter=moved["quarter"],
            log_productivity=shocks,
            inventory_investment=investment / calm["gdp"],
        )

    def warn_outside(self, inventory: Floats, log_productivity: Floats) -> None:
        """Warn if any of these states leaves the range of the approximation.

        Parameters
        ----------
        inventory : array_like
            Opening inventories, in units a firm.
        log_productivity : ndarray
            ln A.
        """
        if not self.policy.covers(inventory, log_productivity).all():
            low, high = self.policy.inventory_range
            warnings.warn(
                f"a path left the solved range (inventories {low:.3g} to {high:.3g}, log "
                f"productivity within {self.policy.productivity_reach:.3g}), and there follows the "
                "rule at the range's edge; use more agents or raise numerics.inventory_range",
                StockoutWarning,
                stacklevel=3,
            )


def _finite(values: ArrayLike, name: str) -> Floats:
    array = np.asarray(values, dtype=float)
    if not np.isfinite(array).all():
        raise InputError(f"{name} must hold finite numbers only")
    return array


def quarter_table(
    quarter: dict[str, Any], opening: Floats, log_productivity: Floats
) -> pd.DataFrame:
    """A quarter's values with the national accounts, which are in physical units."""
    columns = {name: value for name, value in quarter.items() if name != "unit_value"}
    investment = quarter["inventory"] - opening
    if "stock" in quarter:
        columns["orders"] = quarter["stock"] - opening
    columns |= {
        "inventory_investment": investment,
        "gdp": quarter["sales"] + investment,
        "inventory_to_sales": quarter["inventory"] / quarter["sales"],
    }
    return pd.DataFrame({"log_productivity": log_productivity, **columns})
