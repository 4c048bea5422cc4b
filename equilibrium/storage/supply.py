"""Excess supply, as speeds that are zero at each regime's own price."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from operator import mul
from typing import Any

import numpy as np

from equilibrium.storage.scenario import Parameters
from stockout import InputError

ExcessSupply = Callable[[float], float]


@dataclass(frozen=True)
class Speeds:
    """`inflow(x)` is D_A(p_A* + x), and `outflow(x)` is -D_C(p_C* - x), for numbers or arrays."""

    inflow: Callable[[Any], Any]
    outflow: Callable[[Any], Any]


def speeds_of(
    given: Parameters, crisis: ExcessSupply | None, abundance: ExcessSupply | None
) -> Speeds:
    """The scenario's linear functions, but for those that the user replaces."""
    inflow: Callable[[Any], Any] = partial(mul, given.abundance_slope)
    outflow: Callable[[Any], Any] = partial(mul, given.crisis_slope)
    spread = given.crisis_price - given.abundance_price
    if abundance is not None:
        inflow = _speed(abundance, "abundance", given.abundance_price, spread)
    if crisis is not None:
        outflow = _speed(crisis, "crisis", given.crisis_price, -spread)
    return Speeds(inflow, outflow)


def _speed(supply: ExcessSupply, regime: str, zero: float, spread: float) -> Callable[[Any], Any]:
    """Check a user's function between the two static prices, and call it nowhere else."""
    if not callable(supply):
        raise InputError(f"{regime}_supply must be a function of the price, but is {supply!r}")
    prices = np.sort(zero + spread * np.linspace(0, 1, 201))
    values = np.array([supply(float(price)) for price in prices], dtype=float)
    if len(faults := np.flatnonzero(~(np.isfinite(steps := np.diff(values)) & (steps > 0)))):
        raise InputError(
            f"{regime}_supply must be finite and increasing from abundance_price to crisis_price, "
            f"but is not near a price of {prices[faults[0]]:.6g}"
        )
    if abs(offset := supply(zero)) > 1e-9 * (values[-1] - values[0]):
        raise InputError(
            f"{regime}_supply must be 0 at parameters.{regime}_price ({zero:g}), but is "
            f"{offset:.6g}; set that key to the price at which the function is 0"
        )
    direction = math.copysign(1, spread)

    def speed(distance: Any) -> Any:
        if isinstance(distance, np.ndarray):
            return np.array([speed(item) for item in distance.tolist()])
        # Trial steps of the integrator overshoot, so the speed continues as an odd function.
        price = zero + direction * min(abs(distance), abs(spread))
        return math.copysign(supply(price) - offset, distance)

    return speed
