"""The scanner regression's options and columns. `--help` loads this, so it imports nothing slow."""

import dataclasses
import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from numbers import Integral, Real
from typing import TYPE_CHECKING, Literal

from empirics.argument_names import argument
from empirics.option_checks import check_choice, column_option
from stockout.errors import InputError
from stockout.options import Flag, documented, option

if TYPE_CHECKING:
    from empirics.reading.table import Table

FIRST_AGE = 3
_OLDEST = 1000
_WITHIN_BLOCK = ("age", "week", "spell")
USUAL_NAMES = {
    "store": ("store", "store_id", "store_code_uc"),
    "product": ("product", "upc", "product_id", "sku", "item_id"),
    "week": ("week", "week_end", "wm_yr_wk", "date"),
    "price": ("price", "sell_price", "unit_price"),
    "units": ("units", "move", "quantity", "qty"),
    "category": ("category", "com_code"),
    "item": ("item", "nitem"),
    "bundle": ("bundle", "prmult", "qty"),
    "ok": ("ok",),
    "year": ("year",),
    "revenue": ("revenue", "dollars", "turnover"),
}
WEEKDAYS = ("monday", "tuesday", "wednesday", "thursday", "friday", "saturday", "sunday")
_OPTIONAL = ("store", "year", "revenue", "category", "item", "bundle", "ok")


@dataclass(frozen=True, kw_only=True)
class SampleOptions:
    """The choices that decide which rows there are."""

    match_items: bool = option(False, "Join the products that share a category and an item code.")
    spell: Literal["level", "run"] = option(
        "level", "After a temporary sale a price's age goes on (level), or starts again (run)."
    )
    growth: Literal["mean", "log"] = option(
        "mean", "The change in units sold: over the spell's mean units, or in logs."
    )
    max_age: int = option(208, "Drop prices older than this many weeks.", Flag("WEEKS"))
    sum_weeks: bool = option(
        False, "Sum transactions or days to weeks: net units, at the mean price paid."
    )
    week_starts: str | None = option(
        None,
        "The weekday that starts a summed week, such as monday; by default that of the first date.",
        Flag("WEEKDAY"),
    )

    def __post_init__(self) -> None:
        named = [day for day in WEEKDAYS if day[:3] == str(self.week_starts).lower()[:3]]
        object.__setattr__(self, "week_starts", next(iter(named), self.week_starts))
        check_choice(self.week_starts, "week_starts", None, *WEEKDAYS)
        check_choice(self.spell, "spell", "level", "run")
        check_choice(self.growth, "growth", "mean", "log")
        if not isinstance(self.max_age, Integral) or not FIRST_AGE < self.max_age <= _OLDEST:
            raise InputError(
                f"{argument('max_age')} must be from 4 to {_OLDEST:,} weeks, "
                f"but is {self.max_age!r}"
            )


@dataclass(frozen=True, kw_only=True)
class ScannerOptions(SampleOptions):
    """Those, and how the regression is run."""

    method: Literal["ols", "fgls"] = option("ols", "Ordinary or feasible least squares.")
    shrinkage: float = option(
        20.0, "Imaginary rows that pull each variance factor of FGLS to 1.", Flag("ROWS")
    )
    cluster: str | Sequence[str] = option(
        ("block", "three-way"),
        "The clusterings: block, three-way, age, week, spell, or two as in age+week. "
        "The first gives the bands.",
        Flag("NAME,...", kind=str, parse=lambda text: [name.strip() for name in text.split(",")]),
    )
    repair: bool = option(True, "Make covariances positive semi-definite.")
    anchor: int | None = option(
        None,
        "The age in weeks at which, as at age 2, the curve is zero; by default 100, or the oldest "
        "age that the data reach if that is less.",
        Flag("AGE"),
    )

    def __post_init__(self) -> None:
        super().__post_init__()
        check_choice(self.method, "method", "ols", "fgls")
        if not isinstance(self.shrinkage, Real) or not 0 <= self.shrinkage < math.inf:
            raise InputError(
                f"{argument('shrinkage')} must be a number of rows, 0 or more, "
                f"but is {self.shrinkage!r}"
            )
        for name in self.clusterings or [""]:
            dimensions_of(name)
        anchor = FIRST_AGE if self.anchor is None else self.anchor
        if not (isinstance(anchor, Integral) and FIRST_AGE <= anchor <= self.max_age):
            raise InputError(
                f"{argument('anchor')} must be an age from 3 to {self.max_age}, but is {anchor!r}"
            )

    @property
    def clusterings(self) -> list[str]:
        """The distinct names in `cluster`."""
        return [self.cluster] if isinstance(self.cluster, str) else [*dict.fromkeys(self.cluster)]


def dimensions_of(name: str) -> tuple[str, ...]:
    """What 'block', 'three-way' or a name like 'age+week' clusters on."""
    parts = _WITHIN_BLOCK if name == "three-way" else tuple(str(name).split("+"))
    if parts != ("block",) and len(set(parts) & set(_WITHIN_BLOCK)) != len(parts):
        raise InputError(
            f"{argument('cluster')}: '{name}' is unknown; choose block, three-way, age, week, "
            "spell, or two of the last three as in age+week"
        )
    return parts


@documented
@dataclass(frozen=True, kw_only=True)
class ScannerColumns:
    """Names of the columns of scanner data, where they are not the usual ones."""

    store: str | None = column_option("The store", "store")
    product: str | None = column_option("The product", "product or UPC")
    week: str | None = column_option("The week's number or date", "week or date")
    price: str | None = column_option("The price", "price")
    units: str | None = column_option("The units sold", "units or MOVE")
    category: str | None = column_option("The category", "category or COM_CODE")
    item: str | None = column_option("What links a relaunched product", "item or NITEM")
    bundle: str | None = column_option(
        "The units that the price buys", "prmult, or QTY beside MOVE"
    )
    ok: str | None = column_option("1 for a usable row", "OK")
    year: str | None = column_option("The year, beside weeks from 1 to 53", "year")
    revenue: str | None = column_option("Revenue, in place of a price", "revenue if there is none")

    def __post_init__(self) -> None:
        if self.price and self.revenue:
            price, revenue = (argument(f"ScannerColumns.{role}") for role in ("price", "revenue"))
            raise InputError(f"{revenue} replaces {price}; give one of them")

    def candidates(self, role: str) -> tuple[str, ...]:
        """The names to look for.

        Parameters
        ----------
        role : str
            A field's name, such as "store".

        Returns
        -------
        tuple of str
            The stated name, or the usual ones, the best first.
        """
        stated = getattr(self, role)
        return (stated,) if stated else USUAL_NAMES[role]

    def wanted(self) -> list[str]:
        """Every name that may be needed.

        Returns
        -------
        list of str
        """
        return [name for role in USUAL_NAMES for name in self.candidates(role)]

    def locate(self, table: "Table", *, may_lack: Iterable[str] = ()) -> dict[str, str]:
        """Find the columns in a table.

        Parameters
        ----------
        table : Table
            A file, or a chunk of one.
        may_lack : iterable of str, default ()
            Roles whose absence is no error.

        Returns
        -------
        dict
            The table's column for each role that it has.
        """
        found = {}
        has_price = not self.revenue and (self.price or table.find(*USUAL_NAMES["price"]))
        unused = "price" if not has_price and table.find(*self.candidates("revenue")) else "revenue"
        if self.revenue and "revenue" not in may_lack:
            table.column(self.revenue, option=argument("ScannerColumns.revenue"))
        for role, stated in dataclasses.asdict(self).items():
            if role == unused:
                continue
            if role not in may_lack and (stated or role not in _OPTIONAL):
                flag = argument(f"ScannerColumns.{role}")
                found[role] = table.column(*self.candidates(role), option=flag)
            elif name := table.find(*self.candidates(role)):
                found[role] = name
        # QTY is a bundle's size only beside Dominick's MOVE; elsewhere it means the units sold.
        is_qty = not self.bundle and not table.find("bundle", "prmult")
        if is_qty and found.get("units", "").lower() != "move":
            found.pop("bundle", None)
        if "revenue" in found:
            found.pop("bundle", None)
        return found


USUAL_COLUMNS = ScannerColumns()
