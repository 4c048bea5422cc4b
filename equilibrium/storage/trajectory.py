"""Integrate the no-arbitrage conditions from the top of the stock down to zero.

In the stock S they are singular at both ends. In a parameter u with dS/du = D_A D_C they are not.
The state is (p_C - W, p_A - floor, depth below the top), for prices inside the store: deviations,
because the start lies within a millionth of the saddle point (W, floor).
"""

import itertools
import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy.integrate import solve_ivp
from scipy.optimize import brentq

from equilibrium.storage.scenario import Parameters
from equilibrium.storage.supply import Speeds
from stockout import NoSolutionError
from stockout.arrays import Floats

_MAX_EVALUATIONS = 200_000
_STIFF_EXPONENT = 30


@dataclass(frozen=True)
class Saddle:
    """The slopes -p_C' (M) and -p_A' (K_A) at the maximum stock, and the tail exponent K_S."""

    crisis_slope: float
    abundance_slope: float
    tail_exponent: float


@dataclass(frozen=True)
class Arbitrage:
    """The two conditions, for an economy in which storing pays."""

    given: Parameters
    speeds: Speeds

    @cached_property
    def room(self) -> float:
        """How far the crisis price rises from W as the store empties."""
        return self.given.ceiling - self.given.break_even

    @cached_property
    def carry(self) -> float:
        """g_C at the saddle point."""
        given = self.given
        cost = given.interest_rate * given.floor + given.storage_cost
        return cost * (1 + (given.interest_rate + given.recovery_rate) / given.crisis_rate)

    @cached_property
    def saddle(self) -> Saddle:
        given, step = self.given, 1e-7 * (self.given.crisis_price - self.given.abundance_price)
        slope = self.speeds.inflow(step) / step
        crisis = self.carry / self.speeds.outflow(self.room)
        rate, pull = given.interest_rate + given.crisis_rate, given.crisis_rate * crisis
        abundance = 2 * pull / (math.sqrt(rate**2 + 4 * slope * pull) + rate)
        exponent = given.crisis_rate / (slope * abundance) if slope else math.inf
        return Saddle(crisis, abundance, exponent)

    def descend(self, start: Floats) -> Any:
        """SciPy's dense solution from `start` to the stock-out."""
        given, room, carry, calls = self.given, self.room, self.carry, itertools.count()
        r, crises, recoveries = given.interest_rate, given.crisis_rate, given.recovery_rate

        def field(_: float, state: Floats) -> tuple[float, float, float]:
            if next(calls) > _MAX_EVALUATIONS:
                raise _failure(f"no stock-out after {_MAX_EVALUATIONS:,} evaluations")
            crisis, abundance, _ = state.tolist()
            inflow, outflow = self.speeds.inflow(abundance), self.speeds.outflow(room - crisis)
            return (
                inflow * (carry + (r + recoveries) * crisis - recoveries * abundance),
                outflow * (crises * crisis - (r + crises) * abundance),
                inflow * outflow,
            )

        def stockout(_: float, state: Floats) -> float:
            return state[0] - room

        stockout.terminal = True  # type: ignore[attr-defined]
        # Scales of the three variables that hold however short the trajectory is.
        rise = room - start[0]
        depth = rise * self.speeds.outflow(rise) / (carry + (r + recoveries) * room)
        scales = np.array([rise, min(rise, self.saddle.abundance_slope * depth), depth])
        with np.errstate(all="ignore"):
            found = solve_ivp(
                field,
                (0, 1e200),
                start,
                "LSODA" if self.saddle.tail_exponent > _STIFF_EXPONENT else "DOP853",
                dense_output=True,
                events=stockout,
                rtol=1e-11,
                atol=1e-14 * scales,
                first_step=1e-3 / self._pace(rise),
            )
        if found.status != 1 or not np.isfinite(found.y[:, -1]).all():
            raise _failure(found.message)
        return found

    def _pace(self, rise: float) -> float:
        """A bound on the rates of change in u, for the first step."""
        given = self.given
        rates = given.interest_rate + given.crisis_rate + given.recovery_rate
        return rates * (self.speeds.outflow(rise) + self.speeds.inflow(self.room))

    def from_saddle(self) -> Any:
        """The trajectory without a capacity, started just below the maximum stock."""
        saddle = self.saddle
        # A thin tail draws nearby trajectories in fast, and a closer start would only stretch u.
        offset = 1e-6 if saddle.tail_exponent < 1e4 else 1e-4
        depth = offset * self.room / saddle.crisis_slope
        return self.descend(depth * np.array([saddle.crisis_slope, saddle.abundance_slope, 1]))

    def from_capacity(self, capacity: float, unconstrained: float) -> Any:
        """The trajectory that starts on the floor price and is exactly `capacity` deep."""

        def excess(crisis: float) -> float:
            if not 0 < crisis < self.room:
                depth = unconstrained if crisis <= 0 else 0.0
            else:
                depth = self.descend(np.array([crisis, 0, 0])).y[2, -1]
            return math.sqrt(depth) - math.sqrt(capacity)  # near linear for a small store

        crisis = brentq(excess, 0, self.room, xtol=1e-13 * self.room, rtol=1e-12)
        if not 0 < crisis < self.room:
            raise _failure("the capacity is lost in rounding")
        return self.descend(np.array([crisis, 0, 0]))


def _failure(cause: str) -> NoSolutionError:
    return NoSolutionError(
        f"the no-arbitrage conditions could not be integrated ({cause}); "
        "bring the rates, slopes and prices closer in scale"
    )
