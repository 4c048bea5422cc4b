"""The inventory model's settings. A period is a quarter."""

from typing import Literal, Self

import pydantic

from stockout.settings import BaseScenario, Settings, setting


class Parameters(Settings):
    """Round illustrative values: the paper has no calibration."""

    discount_factor: float = setting(0.99, "beta, per quarter", gt=0, lt=1)
    depreciation: float = setting(0.01, "delta: share of unsold goods lost a quarter", ge=0, lt=1)
    love_of_variety: float = setting(1.2, "rho: the markup without stock-outs", gt=1)
    demand_dispersion: float = setting(
        0.35, "sigma_v: s.d. of a firm's log demand shifter", ge=1e-4, le=5
    )
    match_curvature: float = setting(1.25, "iota: curvature of the matching function", gt=0)
    effort_curvature: float = setting(0.5, "eta: curvature of the cost of search effort", ge=0)
    effort_cost: float = setting(0.01, "xi: level of the cost of search effort", gt=0)
    inverse_frisch: float = setting(0.5, "psi: inverse Frisch elasticity of labour supply", gt=0)
    labor_disutility: float = setting(4.0, "chi: level of the disutility of labour", gt=0)
    persistence: float = setting(0.95, "rho_A: autocorrelation of log productivity", gt=-1, lt=1)
    volatility: float = setting(0.007, "sigma_A: s.d. of its innovation", ge=0, le=1)


class Retailers(Settings):
    """The variant of sections 3.5 and 3.6: one good, free entry and Nash bargaining."""

    bargaining_power: float = setting(0.8, "tau: the retailer's share of the surplus", gt=0, lt=1)
    entry_cost: float = setting(0.02, "kappa_S: sunk cost of looking for one unit", gt=0)
    transaction_cost: float = setting(0.02, "kappa_F: cost of each unit bought", ge=0)

    @pydantic.model_validator(mode="after")
    def _entry_pays(self) -> Self:
        if self.entry_cost + self.transaction_cost >= self.bargaining_power:
            raise ValueError(
                "no retailer would enter: entry_cost + transaction_cost must be below "
                "bargaining_power"
            )
        return self


class Numerics(Settings):
    """The global approximation, and the sample behind the cycle statistics."""

    inventory_terms: int = setting(13, "the most Chebyshev terms in inventories", ge=3, le=25)
    productivity_terms: int = setting(7, "the most in log productivity", ge=3, le=15)
    inventory_range: float | None = setting(
        None, "half-width of the inventory range, in steady states; default: automatic", gt=0
    )
    cycle_paths: int = setting(400, "paths of 300 quarters for cycle statistics", ge=20, le=10_000)


class Agents(Settings):
    """Finite populations only."""

    quarters: int = setting(300, "quarters simulated", ge=1, le=20_000)
    backorders: bool = setting(False, "firms sell beyond their stock: deliberately wrong")


class Panel(Settings):
    """What is laid over the simulated accounts. Neither key alters a decision."""

    trend: float = setting(0.0, "growth per quarter, as in 0.004", ge=-0.015, le=0.015)
    measurement_noise: float = setting(
        0.0, "s.d. of independent errors, as a share of each level, as in 0.002", ge=0, le=0.2
    )


class Scenario(BaseScenario):
    """Variety producers, or with a `retailers` table the retailer variant."""

    model: Literal["inventory"] = "inventory"
    parameters: Parameters = Parameters()
    retailers: Retailers | None = None
    numerics: Numerics = Numerics()
    agents: Agents = Agents()
    panel: Panel = Panel()

    @pydantic.model_validator(mode="after")
    def _search_is_bounded(self) -> Self:
        given = self.parameters
        if self.retailers is None and given.love_of_variety >= 2 + given.effort_curvature:
            raise ValueError(
                "search would cost more than all consumption: parameters.love_of_variety must "
                "be below 2 + parameters.effort_curvature"
            )
        return self
