"""The keys of a town: the panic model's tables, and its own. `units.py` has the units."""

import copy
from typing import Any, Literal, Self

import pydantic

from equilibrium import panic
from equilibrium.rationing.scenario import Parameters as FirmParameters
from stockout.settings import Settings, setting


def _as_in_rationing(key: str) -> Any:
    return copy.copy(FirmParameters.model_fields[key])


class Shoppers(Settings):
    """Who shops, and how. Those who are neither habitual nor alarmed are rational."""

    habitual: float = setting(0.3, "the share who keep to the normal-times rule", ge=0, le=1)
    alarmed: float = setting(0.2, "the share who hoard after meeting an empty shelf", ge=0, le=1)
    alarm_units: float = setting(2.0, "units added to threshold and target", ge=0, le=100)
    alarm_weeks: float = setting(3.0, "weeks that an alarm lasts", ge=0, le=1e6)
    compare: float = setting(0.15, "the chance that a trip compares two stores", ge=0, le=1)

    @pydantic.model_validator(mode="after")
    def _check_shares(self) -> Self:
        if self.habitual + self.alarmed > 1 + 1e-12:
            raise ValueError(
                f"habitual ({self.habitual:g}) and alarmed ({self.alarmed:g}) are shares of all "
                "shoppers and add up to more than 1; lower one of them"
            )
        return self


class Stores(panic.Store):
    """The stores, and how they serve their queues."""

    delivery_interval: float = setting(
        0.5, "weeks between deliveries; 0 is as often as possible", ge=0, le=1000
    )
    count: int = setting(12, "the number of stores", ge=1, le=100_000)


class Retailers(Settings):
    """The chains that own the stores."""

    count: int = setting(3, "the number of chains, if there are that many stores", ge=1, le=100_000)
    pricing: Literal["single", "dispersed"] = setting(
        "single", "single: all post parameters.price; dispersed: it is the ceiling"
    )
    ordering: Literal["target", "steady"] = setting(
        "target", "target: order from firms; steady: the panic model's fixed supply"
    )
    shelf_target: float | None = setting(
        None, "units a household after a delivery; by default store_stock", ge=0, le=1e6
    )
    lead_time: float = setting(0.25, "weeks from an order to its delivery", ge=0, le=1000)
    quota: float | None = setting(None, "the chains' own limit, in units a visit", gt=0, le=1e6)
    quota_share: float = setting(1.0, "the share of chains that set that limit", ge=0, le=1)


class Firms(Settings):
    """Suppliers with sticky prices. The last five keys are the rationing model's, per year."""

    count: int = setting(8, "suppliers to each retailer", ge=1, le=10_000_000)
    capacity: float = setting(1.0, "their size; 1 matches the rationing model", ge=0, le=1e6)
    wholesale_share: float = setting(
        0.7, "the mean wholesale price over parameters.price", ge=1e-3, le=1
    )
    fixed_share: float = _as_in_rationing("fixed_share")
    elasticity: float = _as_in_rationing("elasticity")
    demand_shape: float = _as_in_rationing("demand_shape")
    inflation: float = _as_in_rationing("inflation")
    reset_rate: float = _as_in_rationing("reset_rate")


class CostShock(Settings):
    """A change in what firms pay for their input, announced at week 0."""

    factor: float = setting(1.5, "the cost over its normal level", ge=0.01, le=100)
    start: float = setting(1.0, "the week it begins", ge=0, le=1000)
    end: float = setting(5.0, "the week it ends", ge=0, le=1000)

    @pydantic.model_validator(mode="after")
    def _check_order(self) -> Self:
        if self.end < self.start:
            raise ValueError(f"end ({self.end:g}) must not be before start ({self.start:g})")
        return self


class Learning(Settings):
    """Before each run, iterate the rational rule against rehearsals of the same town."""

    rounds: int = setting(200, "the most revisions of the rule", ge=0, le=10_000)
    runs: int = setting(8, "rehearsals in each test of the remaining gain", ge=2, le=10_000)


class Scenario(panic.Scenario):
    """A town. Without a shock or an instrument it stays in normal times."""

    model: Literal["town"] = "town"  # type: ignore[assignment]
    store: Stores = pydantic.Field(default_factory=Stores)
    shoppers: Shoppers = pydantic.Field(default_factory=Shoppers)
    retailers: Retailers = pydantic.Field(default_factory=Retailers)
    firms: Firms = pydantic.Field(default_factory=Firms)
    cost_shock: CostShock | None = None
    learning: Learning | None = None

    @property
    def retailer_count(self) -> int:
        """The chains that own at least one store."""
        return min(self.retailers.count, self.store.count)

    @property
    def has_firms(self) -> bool:
        """Whether goods come from firms, and not as a steady supply."""
        return self.retailers.ordering == "target"

    @property
    def shelf_target(self) -> float:
        """Units per household on the shelves after a delivery in normal times."""
        target = self.retailers.shelf_target
        return self.parameters.store_stock if target is None else target

    def as_panic(self, price: float) -> panic.Scenario:
        """The panic model with the same tables and horizon.

        Parameters
        ----------
        price : float
            The one price of a unit in normal times.

        Returns
        -------
        equilibrium.panic.Scenario
            An economy with one store, rational shoppers and a steady supply.
        """
        values = self.model_dump(include=set(panic.Scenario.model_fields) - {"model", "store"})
        values["parameters"]["price"], values["numerics"]["horizon"] = price, self.horizon
        return panic.Scenario(**values)

    def _ends(self) -> dict[str, float]:
        own = {"cost_shock.end": self.cost_shock.end} if self.cost_shock else {}
        return super()._ends() | own

    @pydantic.model_validator(mode="after")
    def _check_supply(self) -> Self:
        if self.cost_shock and not self.has_firms:
            raise ValueError(
                "cost_shock: a steady supply does not come from firms, so their costs change "
                'nothing; set retailers.ordering = "target", or remove the table'
            )
        return self
