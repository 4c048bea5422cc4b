"""The keys of a rationing scenario. Time is in years; rates and shares are decimals."""

import math
from typing import Annotated, Literal, Self

import pydantic

from stockout.settings import BaseScenario, Settings, setting

WEEKS_PER_YEAR = 52

_Size = Annotated[float, pydantic.Field(ge=-10, le=10)]
_Decay = Annotated[float, pydantic.Field(ge=0.01, le=100)]


class Parameters(Settings):
    """The economy. The defaults are the calibration of Holden (2025)."""

    fixed_share: float = setting(5 / 9, "alpha: fixed inputs' share in output", ge=0.01, le=0.99)
    elasticity: float = setting(10.0, "eps: of substitution between goods", ge=1.01, le=1000)
    demand_shape: float = setting(31.0, "theta: demand shocks are Beta(theta, 1)", ge=0.01, le=1e5)
    inverse_frisch: float = setting(2.0, "nu: curvature of the cost of working", ge=0, le=100)
    discount_rate: float = setting(0.02, "rho: per year", ge=1e-6, le=1)
    inflation: float = setting(0.02, "pi: trend inflation per year (0.02 is 2%)", ge=-1, le=10)
    reset_rate: float = setting(
        -4 * math.log(1 - 0.297), "lam: price resets per year, if exogenous", ge=1e-3, le=1e3
    )
    labor_disutility: float = setting(1.0, "Psi: weight on the cost of working", ge=1e-9, le=1e9)
    productivity: float = setting(1.0, "A: effective input per unit of labour", ge=1e-9, le=1e9)
    adjustment_cost: float = setting(
        0.0, "kappa: above 0, firms choose lam at kappa lam^2 / 2 in labour", ge=0, le=1e9
    )
    rationing: bool = setting(True, "false makes firms meet all demand, even at a loss")

    @property
    def endogenous(self) -> bool:
        """Whether firms choose their reset rate."""
        return self.adjustment_cost > 0


class Shock(Settings):
    """Inflation is its trend plus size * exp(-decay * t) from date 0, to everyone's surprise."""

    size: _Size = setting(0.07, "the jump in inflation at date 0")
    decay: _Decay = setting(2.0, "d: the rate per year at which it fades")


class Calibration(Settings):
    """Targets for the steady state, which replace the parameters that they determine."""

    stockout_share: float | None = setting(
        None, "the excess demand share to match; sets demand_shape", gt=0, lt=1
    )
    adjustment_probability: float | None = setting(
        None,
        "the share of prices reset in a quarter; sets adjustment_cost and labor_disutility",
        ge=0.001,
        le=0.999999,
    )


class Exercises(Settings):
    """Families of responses that `solve` reports for each variant that has one."""

    sizes: tuple[_Size, ...] = setting((), "shock sizes, as in Figures 10 to 12", max_length=50)
    decays: tuple[_Decay, ...] = setting(
        (), "decay rates of shocks that raise prices by 1%, as in Figure 13", max_length=50
    )


class Numerics(Settings):
    """How a response with rationing is solved."""

    form: Literal["auto", "finite-state", "vintage"] = setting(
        "auto", "auto takes finite-state where that is exact, and vintage elsewhere"
    )


class Agents(Settings):
    """A finite population of firms."""

    years: float = setting(2.0, "the length of a simulation", ge=0.01, le=1000)
    observations_per_year: int = setting(12, "how often the market is cleared", ge=1, le=365)
    resets: Literal["poisson", "regular"] = setting(
        "poisson", "poisson, or regular: evenly spaced resets, which is not the solver's model"
    )


class Panel(Settings):
    """The weekly scanner panel."""

    weeks: int = setting(399, "the length of the panel", ge=1, le=52_000)
    stores: int = setting(93, "stores that carry each category", ge=1, le=10**9)
    products: int = setting(8, "products in each category", ge=1, le=10**9)
    draws: int = setting(1, "demand shocks per week; 0 records expected sales", ge=0, le=1000)
    units: float = setting(20.0, "weekly units of a firm of average size", ge=1e-6, le=1e9)
    counts: Literal["exact", "random", "floor", "poisson"] = setting(
        "exact", "exact (fractions), or whole units: random (rounding), floor or poisson"
    )
    tick: float = setting(0.0, "recorded prices are multiples of this, if above 0", ge=0, le=1)
    sale_share: float = setting(0.0, "the chance of a one-week price cut", ge=0, le=1)
    sale_discount: float = setting(0.15, "the depth of that cut", gt=0, lt=1)
    missing_share: float = setting(0.0, "the chance that a row is left out", ge=0, lt=1)


class Scenario(BaseScenario):
    """Firms with sticky prices that sell only while the price covers marginal cost."""

    model: Literal["rationing"] = "rationing"
    parameters: Parameters = Parameters()
    shock: Shock | None = None
    calibration: Calibration | None = None
    exercises: Exercises = Exercises()
    numerics: Numerics = Numerics()
    agents: Agents = Agents()
    panel: Panel = Panel()

    @pydantic.model_validator(mode="after")
    def _check_targets(self) -> Self:
        if self.calibration and self.calibration.stockout_share and not self.parameters.rationing:
            raise ValueError(
                "calibration.stockout_share: nothing runs out without rationing; "
                "remove the target or set parameters.rationing = true"
            )
        return self
