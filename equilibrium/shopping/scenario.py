"""The keys of a shopping scenario."""

import math
from typing import Literal, Self

import pydantic

from stockout.errors import suggest
from stockout.settings import BaseScenario, Settings, setting

FIRST_AGE = 25
"""The age at which households start work, in years; the paper's t = 1."""

SEARCH_RANGES = {
    "effort_curvature": (0.001, 10.0),
    "match_efficiency": (1e-6, 1e6),
    "wage": (1e-6, 1e9),
    "max_price": (1.001, 1e6),
    "retiree_effort_cost": (0.001, 100.0),
    "discount_factor": (0.5, 1.2),
    "risk_aversion": (0.2, 10.0),
    "replacement_rate": (0.01, 2.0),
    "transitory_variance": (1e-4, 1.0),
    "permanent_variance": (1e-4, 0.1),
}
"""The parameters that a calibration can fit, and how far it may move each."""

SAVING_MOMENTS = ("wealth_to_income", "spending_gini", "wealth_gini")
"""The moments that can be matched even if nobody searches."""

_MAX_PROFILE_RANGE = 5.0


class Parameters(Settings):
    """A period is a year, and money is counted in the marginal cost of one unit of the good."""

    effort_curvature: float = setting(0.104, "phi: curvature of the cost of effort", ge=0, le=20)
    match_efficiency: float = setting(0.113, "A: units bought per unit of effort", ge=1e-6, le=1e6)
    wage: float = setting(2.474, "w: scale of yearly earnings (fitted)", ge=1e-6, le=1e9)
    max_price: float = setting(84.605, "zeta: the price ceiling; unit cost is 1", gt=1, le=1e6)
    retiree_effort_cost: float = setting(0.588, "chi_ret: a worker's is 1", ge=0.001, le=100)
    discount_factor: float = setting(0.9262, "beta: a year (fitted)", ge=0.5, le=1.2)
    risk_aversion: float = setting(2.0, "sigma: relative risk aversion", ge=0.2, le=10)
    interest_rate: float = setting(0.04, "r, a year", ge=-0.2, le=0.2)
    replacement_rate: float = setting(0.45, "the pension over the last earnings", ge=0.01, le=2)
    transitory_variance: float = setting(0.05, "of the passing shock to log earnings", ge=0, le=1)
    permanent_variance: float = setting(0.01, "of each year's lasting shock", ge=0, le=0.1)
    initial_variance: float = setting(0.0, "of entrants' permanent log earnings", ge=0, le=2)
    sales_tax: float = setting(0.0, "tau: a rate on spending, not rebated", ge=0, le=10)
    lifespan: int = setting(65, "T: years from starting work to death", ge=3, le=100)
    working_years: int = setting(35, "years before retirement", ge=2)
    age_profile: tuple[float, ...] = setting(
        (0.0, 2 * math.log(2) / 21, -math.log(2) / 441),
        "log earnings are k0 + k1 x + k2 x^2 after x years",
    )
    frictionless: bool = setting(False, "true: every price is 1 and shopping takes no effort")

    def log_profile(self) -> list[float]:
        """The common part of log earnings (kappa).

        Returns
        -------
        list of float
            One value for each working year.
        """
        k0, k1, k2 = self.age_profile
        return [k0 + k1 * years + k2 * years**2 for years in range(self.working_years)]

    @pydantic.model_validator(mode="after")
    def _check(self) -> Self:
        if self.working_years >= self.lifespan:
            raise ValueError(
                f"working_years ({self.working_years}) must be less than lifespan "
                f"({self.lifespan}), so that some households are retired"
            )
        if len(self.age_profile) != 3:
            raise ValueError("age_profile must be three numbers, [k0, k1, k2]")
        if not all(abs(level) <= _MAX_PROFILE_RANGE for level in self.log_profile()):
            raise ValueError(
                f"age_profile must keep log earnings within ±{_MAX_PROFILE_RANGE:g} in every "
                "working year; set the level of earnings with wage"
            )
        return self


class Numerics(Settings):
    """The solver's grids."""

    asset_nodes: int = setting(200, "points of the asset grid", ge=20, le=5000)
    income_refinement: int = setting(1, "divides the step between income nodes", ge=1, le=6)


class Agents(Settings):
    """Finite populations of households."""

    years: int = setting(10, "years to simulate, and the length of the panel", ge=1, le=10_000)
    purchases: int = setting(50, "n: purchases a household makes in a year", ge=1, le=100_000)
    start: Literal["stationary", "birth"] = setting(
        "stationary", '"stationary": drawn from the limit; "birth": each lives its own past'
    )


class Retailers(Settings):
    """The shops that finite populations buy from."""

    count: int = setting(50, "M: the number of shops", ge=1, le=100_000)
    pricing: Literal["equilibrium", "logit", "uniform"] = setting(
        "equilibrium", '"equilibrium", "logit" (learning) or "uniform" (deliberately wrong)'
    )
    temperature: float = setting(0.01, "logit noise, as a share of profit", ge=1e-6, le=1e6)
    revisions: int = setting(50, "logit revisions per shop and year", ge=1, le=1000)


class Moments(Settings):
    """One optional number for each moment that a calibration can aim at."""

    retired_time: float | None = setting(None, "1 + retirees' coefficient in log shopping time")
    top_third_time: float | None = setting(None, "1 + that of the top third of earners")
    age_trend: float | None = setting(None, "that of age")
    price_ratio: float | None = setting(None, "95th over 5th percentile of paid prices")
    earner_price_gap: float | None = setting(None, "top third's price over the bottom's, less 1")
    retired_price_gap: float | None = setting(None, "retirees' price over workers', less 1")
    wealth_to_income: float | None = setting(None, "mean assets over mean income")
    aggregate_search: float | None = setting(None, "q: the share of quotes that face a rival")
    mean_search: float | None = setting(None, "households' mean search intensity")
    spending_gini: float | None = setting(None, "the Gini index of spending")
    wealth_gini: float | None = setting(None, "the Gini index of assets")

    def given(self) -> dict[str, float]:
        """The moments that have a number.

        Returns
        -------
        dict
            Their values by name.
        """
        return self.model_dump(exclude_none=True)


class Calibration(Settings):
    """Fit parameters to moments before solving; `[parameters]` gives the starting values."""

    free: tuple[str, ...] | None = setting(
        None, 'what to fit; default ["wage", "retiree_effort_cost", "discount_factor"]'
    )
    targets: Moments | None = setting(None, "default: the data column of the paper's Table 4")
    scales: Moments | None = setting(None, "the miss in each moment that adds 1 to the loss")

    @pydantic.model_validator(mode="after")
    def _check(self) -> Self:
        for name in self.free or ():
            if name not in SEARCH_RANGES:
                raise ValueError(f"free: '{name}' cannot be fitted; {suggest(name, SEARCH_RANGES)}")
        if self.free is not None and not 0 < len(self.free) == len(set(self.free)):
            raise ValueError("free must name at least one parameter, and none twice")
        if self.targets and not self.targets.given():
            raise ValueError("targets is empty; give a moment, or drop the table for the paper's")
        for name, target in (self.targets.given() if self.targets else {}).items():
            if abs(target) > 1e6:
                raise ValueError(f"targets.{name} must be within ±1e6, but is {target}")
        for name, scale in (self.scales.given() if self.scales else {}).items():
            if not 1e-9 <= scale <= 1e9:
                raise ValueError(f"scales.{name} must be between 1e-9 and 1e9, but is {scale}")
        return self


class Scenario(BaseScenario):
    """The defaults are Pytka's (2017) Tables 2 and 5, but for the wage and the discount factor."""

    model: Literal["shopping"] = "shopping"
    parameters: Parameters = Parameters()
    numerics: Numerics = Numerics()
    agents: Agents = Agents()
    retailers: Retailers = Retailers()
    calibration: Calibration | None = None

    @pydantic.model_validator(mode="after")
    def _check(self) -> Self:
        if not self.parameters.frictionless:
            return self
        if self.retailers.pricing != "equilibrium":
            raise ValueError('retailers.pricing must be "equilibrium" in a frictionless economy')
        targets = self.calibration and self.calibration.targets
        for name in targets.given() if targets else ():
            if name not in SAVING_MOMENTS:
                raise ValueError(
                    f"calibration.targets.{name}: a frictionless economy has no shopping to "
                    "match; aim at wealth_to_income, spending_gini or wealth_gini"
                )
        return self
