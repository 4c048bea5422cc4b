"""What every form of the impulse response shares: dates, inflation and linear equations."""

from dataclasses import dataclass, replace

import numpy as np

from equilibrium.rationing.scenario import Shock
from equilibrium.rationing.steady import CrossSection, demand_growth
from stockout.arrays import Floats

_STEPS = 400
_LIFETIMES = 16  # of the slowest motion: what is left at the horizon is exp(-16) of it


@dataclass(frozen=True)
class ResponsePath:
    """A response on the timeline's dates. Prices are real, and in logs."""

    log_price: Floats
    log_threshold: Floats
    reset_rate: Floats
    labor_share: Floats
    rationing_probability: Floats
    residual: float


@dataclass(frozen=True)
class Timeline:
    """Inflation after a shock, up to a `horizon`. The fastest motion takes `moment` years."""

    trend: float
    size: float
    decay: float
    horizon: float
    moment: float

    @classmethod
    def after(cls, shock: Shock, firms: CrossSection) -> "Timeline":
        given, rate = firms.economy.parameters, firms.reset_rate
        settling = rate - demand_growth(firms.economy) * max(given.inflation, 0)
        slowest = min(shock.decay, max(settling, rate / 20))
        erosion = min(given.demand_shape, 200) * (abs(given.inflation) + abs(shock.size))
        fastest = max(shock.decay, rate + erosion)
        return cls(given.inflation, shock.size, shock.decay, _LIFETIMES / slowest, 1 / fastest)

    def scaled(self, factor: float) -> "Timeline":
        """The same dates under a multiple of the shock."""
        return replace(self, size=factor * self.size)

    def inflation(self, time: Floats) -> Floats:
        return self.trend + self.size * np.exp(-self.decay * time)

    def log_price_level(self, time: Floats) -> Floats:
        return self.trend * time - self.size * np.expm1(-self.decay * time) / self.decay

    def nodes(self, steps: int) -> Floats:
        """Dates from 0 to the horizon, dense at first."""
        stretch = np.log1p(self.horizon / self.moment)
        return self.moment * np.expm1(np.linspace(0, stretch, steps + 1))

    @property
    def dates(self) -> Floats:
        """The dates of a reported response: nodes, and the midpoints between them."""
        return np.interp(np.arange(2 * _STEPS + 1) / 2, np.arange(_STEPS + 1), self.nodes(_STEPS))


def accumulate(dates: Floats, inflow: Floats, outflow_rate: Floats, start: float) -> Floats:
    """Solve y' = inflow - outflow_rate * y along a timeline's dates, in either direction.

    Hermite-Simpson collocation: of fourth order, and stable however fast the outflow.
    """
    step = np.diff(dates[::2])
    (a0, a, a1), (b0, b, b1) = ((v[:-1:2], v[1::2], v[2::2]) for v in (outflow_rate, inflow))
    left, right, bend = 0.5 - step * a0 / 8, 0.5 + step * a1 / 8, step * (b0 - b1) / 8
    divisor = 1 + step / 6 * (a1 + 4 * a * right)
    kept = (1 - step / 6 * (a0 + 4 * a * left)) / divisor
    added = step / 6 * (b0 + 4 * (b - a * bend) + b1) / divisor
    values = np.empty(len(dates))
    values[0] = start
    for number in range(len(step)):
        values[2 * number + 2] = kept[number] * values[2 * number] + added[number]
    values[1::2] = left * values[:-1:2] + right * values[2::2] + bend
    return values
