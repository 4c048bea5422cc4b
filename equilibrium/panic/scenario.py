"""The settings of the panic model. Time is in weeks, and a household uses one unit a week."""

from itertools import pairwise
from typing import Annotated, Literal, Self

import pydantic

from stockout.settings import BaseScenario, Settings, setting

StoreRule = Literal["whole-order", "all-or-nothing", "partial"]

_LAST_WEEK = 1000.0
_Week = Annotated[float, pydantic.Field(ge=0, le=_LAST_WEEK)]
_Factor = Annotated[float, pydantic.Field(gt=0, le=100)]


class Parameters(Settings):
    """Normal times. The defaults are Table 1 of Noda and Teramoto (2021)."""

    discount_rate: float = setting(0.01 / 52, "rho, per week", ge=0, le=1)
    exit_rate: float = setting(0.04 / 52, "theta: households replaced, per week", ge=0, le=1)
    stockout_cost: float = setting(10_000.0, "a, per week without the good", gt=0, le=1e12)
    holding_cost: float = setting(1.0, "b, per unit and week", ge=1e-9, le=1e12)
    price: float = setting(10.0, "p, per unit", gt=0, le=1e12)
    match_rate: float = setting(3.5, "alpha: store visits per week of search", gt=0, le=1000)
    search_cost: float = setting(25.0, "c, per week of search", ge=1e-9, le=1e12)
    store_stock: float = setting(1.0, "S(0), in units per household", ge=0, le=1e6)

    @property
    def effective_rate(self) -> float:
        """r = rho + theta, per week."""
        return self.discount_rate + self.exit_rate

    @pydantic.model_validator(mode="after")
    def _check_discounting(self) -> Self:
        if self.effective_rate < 1e-7:
            raise ValueError("discount_rate + exit_rate must be at least 1e-7 for finite values")
        return self


class Shock(Settings):
    """A rise in the cost of shopping, announced at week 0."""

    search_cost: float = setting(
        50.0, "the cost per week of search, from start to lifting", gt=0, le=1e12
    )
    start: _Week = setting(1.0, "the week restrictions begin")
    lifting: _Week = setting(5.0, "the week the cost starts to fall back")
    end: _Week = setting(8.0, "the week it is normal again")

    @pydantic.model_validator(mode="after")
    def _check_order(self) -> Self:
        _in_order(start=self.start, lifting=self.lifting, end=self.end)
        return self


class Prices(Settings):
    """A price path before tax: linear between the listed weeks, and normal outside them."""

    weeks: tuple[_Week, ...] = setting((0.0, 4.0, 8.0, 16.0), "rising dates, in weeks")
    factors: tuple[_Factor, ...] = setting((1.0, 1.025, 1.025, 1.0), "price over normal price")

    @pydantic.model_validator(mode="after")
    def _check_path(self) -> Self:
        if len(self.weeks) != len(self.factors) or len(self.weeks) < 2:
            raise ValueError(
                "weeks and factors must be lists of the same length, at least 2, "
                f"but have {len(self.weeks)} and {len(self.factors)} entries"
            )
        for earlier, later in pairwise(self.weeks):
            if later <= earlier:
                raise ValueError(f"weeks are out of order: {later:g} must come after {earlier:g}")
        return self


class Tax(Settings):
    """A temporary sales tax."""

    rate: float = setting(0.05, "a decimal: 0.05 is 5%", ge=0, le=10)
    start: _Week = setting(0.0, "the week it begins")
    end: _Week = setting(1.0, "the week it ends")

    @pydantic.model_validator(mode="after")
    def _check_order(self) -> Self:
        _in_order(start=self.start, end=self.end)
        return self


class Gift(Settings):
    """Goods that the government buys from the store and hands out at week 0."""

    units: float = setting(0.5, "units to each household that gets any", ge=0, le=100)
    share: float = setting(1.0, "the share of households that do", ge=0, le=1)


class Quota(Settings):
    """A limit on each purchase, from week 0."""

    units: float = setting(4.0, "the most units that one visit may buy", gt=0, le=1e6)
    end: _Week = setting(5.0, "the week the limit ends")


class Numerics(Settings):
    """The solver's grid."""

    step: float = setting(0.025, "weeks, and units of stock, per cell", ge=1e-9, le=0.5)
    horizon: float | None = setting(
        None, "weeks; by default 14, or past the last date", ge=1, le=2 * _LAST_WEEK
    )


class Store(Settings):
    """How the store serves its queue. Only finite populations use this table."""

    rule: StoreRule = setting("whole-order", "whole-order, all-or-nothing or partial")
    delivery_interval: _Week = setting(0.0, "weeks between deliveries; 0 is a steady flow")


class Scenario(BaseScenario):
    """A panic-buying economy. Without a `shock` or an instrument it stays in normal times."""

    model: Literal["panic"] = "panic"
    parameters: Parameters = pydantic.Field(default_factory=Parameters)
    shock: Shock | None = None
    prices: Prices | None = None
    tax: Tax | None = None
    gift: Gift | None = None
    quota: Quota | None = None
    numerics: Numerics = pydantic.Field(default_factory=Numerics)
    store: Store = pydantic.Field(default_factory=Store)

    @property
    def gift_per_household(self) -> float:
        """Units handed out, averaged over all households."""
        return self.gift.units * self.gift.share if self.gift else 0.0

    @property
    def horizon(self) -> float:
        """The weeks to solve for; the economy is taken to be stationary afterwards."""
        if self.numerics.horizon is not None:
            return self.numerics.horizon
        margins = (date + (5 if key == "shock.end" else 2) for key, date in self._ends().items())
        return max([14.0, *margins])

    def _ends(self) -> dict[str, float]:
        tables = {"shock": self.shock, "tax": self.tax, "quota": self.quota}
        ends = {f"{name}.end": table.end for name, table in tables.items() if table}
        return ends | ({"prices.weeks": self.prices.weeks[-1]} if self.prices else {})

    @pydantic.model_validator(mode="after")
    def _check_tables_agree(self) -> Self:
        if self.gift_per_household > self.parameters.store_stock * (1 + 1e-12):
            raise ValueError(
                f"gift: units times share is {self.gift_per_household:g} per household, more than "
                f"the store's stock of {self.parameters.store_stock:g}; give less, "
                "or raise parameters.store_stock"
            )
        for key, date in self._ends().items():
            if date > self.horizon:
                raise ValueError(
                    f"{key}: week {date:g} is past numerics.horizon ({self.horizon:g}); "
                    "lengthen the horizon, or leave it out"
                )
        return self


def _in_order(**dates: float) -> None:
    for (first, earlier), (second, later) in pairwise(dates.items()):
        if later < earlier:
            raise ValueError(
                f"dates are out of order: {second} ({later:g}) must not be before "
                f"{first} ({earlier:g})"
            )
