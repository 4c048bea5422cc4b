"""The time-use regressions' options and columns. `--help` loads this: it imports nothing slow."""

from collections.abc import Sequence
from dataclasses import dataclass
from numbers import Real
from typing import Literal

from empirics.argument_names import argument
from empirics.option_checks import check_choice, check_range, column_option, range_flag
from stockout.errors import InputError
from stockout.options import Flag, documented, option

Span = tuple[int, int] | Literal["all"] | None
FLAGS = ("unemployed", "retired", "male", "black", "single", "partner_not_employed", "child")
_USUAL = {
    "minutes": ("minutes", "shopping_minutes"),
    "weight": ("weight", "wt"),
    "earnings": ("earnings", "income"),
    "household": ("household", "household_id", "hhid", "id"),
}


@dataclass(frozen=True, kw_only=True)
class TimeUseOptions:
    """The sample and the form of the regressions."""

    years: Span = option(  # noqa: RUF009
        None,
        "The first and last year, or all; by default 2003-2015 if the survey has them all.",
        range_flag("years"),
    )
    ages: Span = option(  # noqa: RUF009
        None, "The first and last age, or all; by default 22-74 for the survey.", range_flag("ages")
    )
    trim: bool | None = option(
        None, "Drop the top 1% of minutes and of earnings; by default for the survey only."
    )
    transform: Literal["arsinh", "log"] = option("arsinh", "What is applied to the minutes.")
    retirement_age: int = option(
        62, "Where the survey does not say who is retired, the age that stands in.", Flag("AGE")
    )
    robust: bool = option(False, "Standard errors that are robust to heteroskedasticity (HC1).")

    def __post_init__(self) -> None:
        for name, span in (("years", self.years), ("ages", self.ages)):
            check_range(None if isinstance(span, str) and span == "all" else span, name)
        check_choice(self.transform, "transform", "arsinh", "log")
        if not isinstance(age := self.retirement_age, Real) or not 0 <= age <= 150:
            raise InputError(f"{argument('retirement_age')} must be from 0 to 150, but is {age!r}")


@documented
@dataclass(frozen=True, kw_only=True)
class DiaryColumns:
    """Names of a plain table's columns, where they are not the usual ones."""

    minutes: str | None = column_option("Shopping time, in minutes", "minutes")
    weight: str | None = column_option("Sampling weights", "weight")
    earnings: str | None = column_option("Earnings", "earnings or income")
    household: str | None = column_option("What clusters the errors", "household or id")
    controls: Sequence[str] = option(
        (),
        "More regressors, for every specification. Text and labelled codes become dummies.",
        Flag("COLUMN", "--control", list[str]),
    )

    def __post_init__(self) -> None:
        names = [self.controls] if isinstance(self.controls, str) else self.controls
        object.__setattr__(self, "controls", tuple(dict.fromkeys(names)))

    def candidates(self) -> dict[str, tuple[str, ...]]:
        """The names to look for.

        Returns
        -------
        dict
            For each role, the stated name or the usual ones, the best first.
        """
        usual = _USUAL | {role: (role,) for role in (*FLAGS, "age", "year", "weekday")}
        stated = {role: (name,) for role in _USUAL if (name := getattr(self, role))}
        return usual | stated | {f"control {name}": (name,) for name in self.controls}


USUAL_COLUMNS = DiaryColumns()
