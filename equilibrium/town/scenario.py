"""The keys of a town: the panic model's tables, and its own. `units.py` has the units."""

import contextlib
import copy
from typing import Any, Literal, Self

import pydantic

from equilibrium import panic
from equilibrium.rationing.scenario import Parameters as FirmParameters
from equilibrium.town.normal_times import calibrated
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
    expectations: Literal["panic", "town"] = setting(
        "panic", "whose shortage the rational expect: the panic model's, or this town's"
    )
    storage: float | Literal["target"] | None = setting(
        None, 'the most units that a household can hold; "target" if a normal purchase fills it'
    )

    @pydantic.field_validator("storage", mode="wrap")
    @classmethod
    def _check_storage(cls, value: Any, parse: pydantic.ValidatorFunctionWrapHandler) -> Any:
        with contextlib.suppress(pydantic.ValidationError):
            if (parsed := parse(value)) in (None, "target") or parsed > 0:
                return parsed
        raise ValueError(f'must be a number of units above 0, or "target", but is {value!r}')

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
    waves: int = setting(1, "groups of stores, whose deliveries take turns", ge=1, le=100)

    @pydantic.model_validator(mode="after")
    def _check_waves(self) -> Self:
        if self.waves > self.count:
            raise ValueError(
                f"{self.waves} waves need as many stores, but count is {self.count}; "
                "raise count, or lower waves"
            )
        if self.waves > 1 and self.delivery_interval == 0:
            raise ValueError("waves take turns between deliveries; set delivery_interval above 0")
        return self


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


class Scare(Settings):
    """News that frightens shoppers of every kind, although no cost has changed."""

    share: float = setting(0.5, "the share of shoppers who hear it", ge=0, le=1)
    start: float = setting(1.0, "the week the news breaks", ge=0, le=1000)
    spread: float = setting(0.1, "the mean weeks until a shopper hears it", ge=0, le=1000)
    units: float = setting(2.0, "units added to threshold and target", ge=0, le=100)
    weeks: float = setting(3.0, "the mean weeks that a shopper stays scared", ge=0, le=1e6)


class Calibration(Settings):
    """Normal times as observed. They replace parameters.search_cost and stockout_cost."""

    refill_weeks: float = setting(4.0, "the mean weeks between purchases", gt=0, le=1000)
    reserve_weeks: float = setting(2.2, "weeks of stock left when a search starts", gt=0, le=1000)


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
    scare: Scare | None = None
    calibration: Calibration | None = None

    @property
    def retailer_count(self) -> int:
        """The chains that own at least one store."""
        return min(self.retailers.count, self.store.count)

    @property
    def rational_share(self) -> float:
        """The share of shoppers who are neither habitual nor alarmed."""
        return max(round(1 - self.shoppers.habitual - self.shoppers.alarmed, 12), 0.0)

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
        """The panic model with the same tables and horizon, and the costs that `calibration` sets.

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
        if observed := self.calibration:
            values["parameters"] |= calibrated(
                panic.Parameters(**values["parameters"]),
                observed.refill_weeks,
                observed.reserve_weeks,
            )
        return panic.Scenario(**values)

    def _ends(self) -> dict[str, float]:
        own = {"cost_shock.end": self.cost_shock.end} if self.cost_shock else {}
        return super()._ends() | own | ({"scare.start": self.scare.start} if self.scare else {})

    @pydantic.model_validator(mode="after")
    def _check_supply(self) -> Self:
        if self.cost_shock and not self.has_firms:
            raise ValueError(
                "cost_shock: a steady supply does not come from firms, so their costs change "
                'nothing; set retailers.ordering = "target", or remove the table'
            )
        waves, gift = self.store.waves, self.gift_per_household
        left = self.parameters.store_stock - self.store.delivery_interval * (1 - 1 / waves)
        if waves > 1 and gift > max(left, 0):
            raise ValueError(
                f"gift: units times share is {gift:g} per household, but the stores whose delivery "
                f"is next have {max(left, 0):g}; give less, or raise parameters.store_stock"
            )
        return self
