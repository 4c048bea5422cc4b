"""Normal times, in closed form (Noda and Teramoto 2021, Proposition 1)."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from equilibrium.panic.scenario import Parameters
from stockout import InputError
from stockout.arrays import Floats


@dataclass(frozen=True)
class Stationary:
    """Normal times: households search below a threshold, and buy up to a target.

    Parameters
    ----------
    parameters : Parameters
        The economy.
    threshold, target : float
        k* and k bar, in units of the good (weeks of use).
    """

    parameters: Parameters
    threshold: float
    target: float

    @property
    def searching_share(self) -> float:
        """G(k*): the share of households that are searching."""
        return 1 / (1 + self.parameters.match_rate * (self.target - self.threshold))

    @property
    def stockless_share(self) -> float:
        """G(0): the share of households that have run out."""
        return self.searching_share * math.exp(-self.parameters.match_rate * self.threshold)

    @property
    def supply(self) -> float:
        """s: units per household and week, equal to what is consumed."""
        return 1 - self.stockless_share

    def distribution(self, stock: ArrayLike) -> Floats:
        """G(k): the distribution of households' stocks.

        Parameters
        ----------
        stock : array_like
            A household's stock, in units.

        Returns
        -------
        ndarray
            The share of households that hold at most `stock`.
        """
        stock = np.asarray(stock, dtype=float)
        excess = self.parameters.match_rate * (stock - self.threshold)
        shape = np.exp(np.minimum(excess, 0)) + np.maximum(excess, 0)
        return np.where(stock < 0, 0.0, np.minimum(self.searching_share * shape, 1.0))

    def value(self, stock: ArrayLike) -> Floats:
        """V(k): the value of holding a stock.

        Parameters
        ----------
        stock : array_like
            A household's stock, in units.

        Returns
        -------
        ndarray
            The expected discounted payoff, in money.
        """
        stock = np.asarray(stock, dtype=float)
        return np.where(stock < self.threshold, self.search_value(stock), self._waiting(stock))

    def search_value(self, stock: ArrayLike) -> Floats:
        """V*(k): the value to a household that searches until it has found the good.

        Parameters
        ----------
        stock : array_like
            A household's stock, in units.

        Returns
        -------
        ndarray
            The expected discounted payoff, in money.
        """
        stock = np.asarray(stock, dtype=float)
        speed, floor = _slope_constants(self.parameters)
        low = np.minimum(stock, self.target)
        decay = math.exp(-speed * self.threshold) - np.exp(-speed * low)
        value = self._waiting(self.threshold) + floor * (low - self.threshold)
        value += (self.parameters.stockout_cost - floor) * decay / speed
        # Above the target a visit buys nothing, so the search is pure cost.
        wasted = -self.parameters.search_cost / speed
        gap = (value - self._waiting(low) - wasted) * np.exp(-speed * (stock - low))
        return self._waiting(stock) + wasted + gap

    def _waiting(self, stock: Floats | float) -> Floats:
        holding, price = self.parameters.holding_cost, self.parameters.price
        rate = self.parameters.effective_rate
        growth = np.expm1(rate * (self.target - stock))
        return np.asarray(-(holding * stock + price + (price + holding / rate) * growth) / rate)


def _slope_constants(parameters: Parameters) -> tuple[float, float]:
    """mu and B in the slope of V*, m(k) = B + (a - B) exp(-mu k)."""
    speed = parameters.match_rate + parameters.effective_rate
    return speed, (parameters.match_rate * parameters.price - parameters.holding_cost) / speed


def stationary(parameters: Parameters) -> Stationary:
    """Solve for normal times.

    Parameters
    ----------
    parameters : Parameters
        The economy. An `InputError` names any assumption of the paper's that it breaks.

    Returns
    -------
    Stationary
        The threshold and target, with the distribution and values that follow from them.

    Examples
    --------
    >>> from equilibrium.panic import Parameters, stationary
    >>> round(stationary(Parameters()).threshold, 2)
    2.23
    """
    rate, price = parameters.effective_rate, parameters.price
    carry = parameters.holding_cost + rate * price
    speed, floor = _slope_constants(parameters)
    trip = parameters.search_cost / parameters.match_rate

    def growth(threshold: float) -> float:
        """exp(r (k bar - k*)) - 1."""
        slope = floor + (parameters.stockout_cost - floor) * math.exp(-speed * threshold)
        return rate * max(slope - price, 0.0) / carry

    def gain(threshold: float) -> float:
        """What a purchase at the threshold is worth."""
        return carry * (growth(threshold) - math.log1p(growth(threshold))) / rate**2

    if floor <= 0:
        raise InputError(
            "parameters: Assumption 3 (a large matching rate) fails: match_rate times price is "
            f"{parameters.match_rate * price:g} and must exceed holding_cost "
            f"({parameters.holding_cost:g})"
        )
    if gain(0.0) <= trip:
        raise InputError(
            "parameters: Assumption 2 (a large stock-out cost) fails: a household with nothing "
            f"gains {gain(0.0):.4g} from a purchase but spends {trip:.4g} searching, so nobody "
            "shops; raise stockout_cost, or lower search_cost or price"
        )
    highest = math.log((parameters.stockout_cost - floor) * speed / carry) / speed
    # The gain falls with the threshold. Bisecting it saves importing scipy.optimize, which takes
    # longer than solving the whole model.
    low, threshold = 0.0, 2 * highest + 1
    while low < (middle := (low + threshold) / 2) < threshold:
        low, threshold = (middle, threshold) if gain(middle) > trip else (low, middle)
    return Stationary(parameters, threshold, threshold + math.log1p(growth(threshold)) / rate)
