"""The panic model's normal times, run backwards from what is observed, or with limited storage."""

import math
from dataclasses import dataclass

from numpy.typing import ArrayLike

from equilibrium.panic import Parameters, Stationary, stationary
from stockout import InputError
from stockout.arrays import Floats

_LARGEST_COST = 1e12


def _slope_terms(parameters: Parameters) -> tuple[float, float, float]:
    """mu and B in the slope of V*, B + (a - B) exp(-mu k), and the cost of carrying a unit."""
    rate, holding, price = parameters.effective_rate, parameters.holding_cost, parameters.price
    speed = parameters.match_rate + rate
    return speed, (parameters.match_rate * price - holding) / speed, holding + rate * price


def _purchase_gain(parameters: Parameters, wanted: float, bought: float) -> float:
    """The worth, less the price, of `bought` units to a household that wants `wanted` more."""
    rate, carry = parameters.effective_rate, _slope_terms(parameters)[2]
    growth = math.expm1(rate * wanted) - math.expm1(rate * (wanted - bought))
    return carry * (growth - rate * bought) / rate**2


def calibrated(parameters: Parameters, refill: float, reserve: float) -> dict[str, float]:
    """The two costs at which a household buys every `refill` weeks, searching from `reserve`."""
    speed, floor, carry = _slope_terms(parameters)
    rate, search = parameters.effective_rate, 1 / parameters.match_rate
    if refill <= search:
        raise InputError(
            f"calibration.refill_weeks ({refill:g}) must exceed the {search:.3g} weeks that a "
            "search takes; raise it, or raise parameters.match_rate"
        )
    cycle = refill - search
    slope = parameters.price + carry / rate * math.expm1(min(rate * cycle, 100))
    stockout_cost = floor + (slope - floor) * math.exp(min(speed * reserve, 100))
    if stockout_cost > _LARGEST_COST:
        raise InputError(
            f"calibration.reserve_weeks: keeping {reserve:g} weeks in reserve against a search of "
            f"{search:.3g} weeks implies a stock-out cost above {_LARGEST_COST:g}; lower it, or "
            "lower parameters.match_rate"
        )
    search_cost = _purchase_gain(parameters, cycle, cycle) / search
    return {"search_cost": search_cost, "stockout_cost": stockout_cost}


@dataclass(frozen=True)
class _FullStorage(Stationary):
    """Households would buy up to `wanted`, but have room only for `target`."""

    wanted: float

    def value(self, stock: ArrayLike) -> Floats:
        return Stationary(self.parameters, self.threshold, self.wanted).value(stock)

    def search_value(self, stock: ArrayLike) -> Floats:
        return Stationary(self.parameters, self.threshold, self.wanted).search_value(stock)


def normal_times(parameters: Parameters, storage: float) -> Stationary:
    """The best stationary rule for households that can hold `storage` units."""
    free = stationary(parameters)
    if storage >= free.target * (1 - 1e-9):
        return free
    speed, floor, carry = _slope_terms(parameters)
    rate, trip = parameters.effective_rate, parameters.search_cost / parameters.match_rate

    def wanted(threshold: float) -> float:
        """The units above the threshold at which one more is worth its price."""
        slope = floor + (parameters.stockout_cost - floor) * math.exp(-speed * threshold)
        return math.log1p(rate * max(slope - parameters.price, 0.0) / carry) / rate

    def is_worth_a_trip(threshold: float) -> bool:
        more = wanted(threshold)
        return _purchase_gain(parameters, more, min(more, storage - threshold)) > trip

    if not is_worth_a_trip(0.0):
        raise InputError(
            f"shoppers.storage: {storage:g} units are not worth a search, so nobody shops; raise it"
        )
    low, high = 0.0, storage
    while low < (middle := (low + high) / 2) < high:
        low, high = (middle, high) if is_worth_a_trip(middle) else (low, middle)
    return _FullStorage(parameters, high, storage, high + wanted(high))
