"""The storage model's settings. The paper suggests the year as the unit of time."""

from typing import Literal, Self

import pydantic

from stockout.settings import BaseScenario, Settings, setting

Regime = Literal["abundance", "crisis"]

_RANGE = {"ge": 1e-9, "le": 1e9}
_AMOUNT = {"ge": 0, "le": 1e9}


class Parameters(Settings):
    """Table 1 of the paper, and the extensions of its section 6."""

    interest_rate: float = setting(0.1, "r, per unit of time", **_AMOUNT)
    storage_cost: float = setting(0.1, "c, per unit stored and unit of time", **_AMOUNT)
    crisis_slope: float = setting(1.0, "beta_C: slope of excess supply in a crisis", **_RANGE)
    abundance_slope: float = setting(5.0, "beta_A: slope of excess supply in abundance", **_RANGE)
    crisis_price: float = setting(5.0, "p_C*: the price in a crisis without stocks", **_RANGE)
    abundance_price: float = setting(1.0, "p_A*: the price in abundance without storage", **_RANGE)
    crisis_rate: float = setting(1.0, "lam_C: crises per unit of time in abundance", **_RANGE)
    recovery_rate: float = setting(1.0, "lam_A: recoveries per unit of time in crisis", **_RANGE)
    injection_cost: float = setting(0.0, "i, per unit put into store", **_AMOUNT)
    release_cost: float = setting(0.0, "s, per unit taken out", **_AMOUNT)
    capacity: float | None = setting(
        None, "K: the most that can be stored; default: no limit", **_AMOUNT
    )
    price_peg: float | None = setting(None, "a constant price, held by a public buffer stock")

    @pydantic.model_validator(mode="after")
    def _model_assumptions(self) -> Self:
        if self.abundance_price >= self.crisis_price:
            raise ValueError("a crisis must be dearer: abundance_price must be below crisis_price")
        if self.price_peg is None and self.interest_rate == self.storage_cost == 0:
            raise ValueError(
                "free storage has no maximum stock: interest_rate or storage_cost must be above 0"
            )
        if self.price_peg is not None and not (
            self.abundance_price < self.price_peg < self.crisis_price
        ):
            raise ValueError(
                "a buffer stock must buy in abundance and sell in a crisis: price_peg must lie "
                "strictly between abundance_price and crisis_price"
            )
        return self

    @property
    def floor(self) -> float:
        """The lowest price of a unit in store, p_A* + i."""
        return self.abundance_price + self.injection_cost

    @property
    def ceiling(self) -> float:
        """The highest price of a unit in store, p_C* - s."""
        return self.crisis_price - self.release_cost

    @property
    def break_even(self) -> float:
        """W: the crisis price that just pays for holding a unit bought at the floor."""
        return self.floor + (self.interest_rate * self.floor + self.storage_cost) / self.crisis_rate

    @property
    def abundance_share(self) -> float:
        """Pr[A], the long-run share of time in abundance."""
        return self.recovery_rate / (self.recovery_rate + self.crisis_rate)


class Path(Settings):
    """Where forecasts and simulations start, and how long they run."""

    regime: Regime = setting("abundance", "the regime at time 0: abundance or crisis")
    stock: float = setting(0.0, "the stock at time 0, at most the maximum stock", ge=0)
    horizon: float = setting(20.0, "the time covered", **_RANGE)


class Agents(Settings):
    """Finite populations only."""

    design: Literal["market", "economies"] = setting(
        "market", "market: N traders and N storers; economies: N independent economies"
    )
    storage_charge: float | None = setting(
        None, "what storers pay in the no-arbitrage test; default: storage_cost", **_AMOUNT
    )


class Scenario(BaseScenario):
    """An economy that alternates at random between abundance and crisis."""

    model: Literal["storage"] = "storage"
    parameters: Parameters = Parameters()
    path: Path = Path()
    agents: Agents = Agents()
