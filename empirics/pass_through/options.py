"""Pass-through's options and columns. `--help` loads this: it imports nothing slow."""

from dataclasses import dataclass
from typing import Literal

from empirics.option_checks import check_choice, check_range, column_option, range_flag
from stockout.options import Flag, documented, option

Form = Literal["levels", "logs", "changes"]
SHOCKS = {"permanent": "permanent_shock", "transitory": "transitory_shock"}
HOUSEHOLD = ("household", "household_id", "hhid", "hid", "id")
PERSON = ("id", "pid", "person", "person_id")
YEAR = ("year", "period", "wave")
# The best first: the replication file's changes reach a year further back than its logs.
USUAL_NAMES: dict[Form, dict[str, tuple[str, ...]]] = {
    "changes": {"income": ("duy",), "spending": ("duc",)},
    "logs": {"income": ("log_income", "uy"), "spending": ("log_spending", "log_consumption", "uc")},
    "levels": {"income": ("income",), "spending": ("spending", "consumption")},
}
OBSERVED = {"duy": "yduy", "duc": "yduc"}


@dataclass(frozen=True, kw_only=True)
class PassThroughOptions:
    """The groups, the sample and the form of the data."""

    by: str | None = option(None, "Also estimate for each value of this column.", Flag("COLUMN"))
    form: Form | None = option(  # noqa: RUF009
        None, "What income and spending are (changes are in logs); by default as their names say."
    )
    net_of: str | None = option(
        None,
        "Take out mean changes by this column, or none; by default by age, if there is one.",
        Flag("COLUMN"),
    )
    ages: tuple[int, int] | None = option(
        None, "The first and last age to keep, in years.", range_flag("ages", (0, 10**9))
    )

    def __post_init__(self) -> None:
        check_choice(self.form, "form", None, "levels", "logs", "changes")
        check_range(self.ages, "ages")


@documented
@dataclass(frozen=True, kw_only=True)
class PanelColumns:
    """Names of a household panel's columns, where they are not the usual ones."""

    household: str | None = column_option("The household", "household, hhid or id")
    year: str | None = column_option("The year", "year")
    income: str | None = column_option("Income", "duy, uy, log_income or income")
    spending: str | None = column_option("Spending", "duc, uc, log_spending or spending")
    weight: str | None = column_option("Sampling weights", "none")

    def wanted(self, *others: str | None) -> list[str]:
        """Every name that may be needed.

        Parameters
        ----------
        *others : str or None
            More names, such as that of the groups.

        Returns
        -------
        list of str
        """
        usual = [name for form in USUAL_NAMES.values() for names in form.values() for name in names]
        fixed = [*HOUSEHOLD, *PERSON, *YEAR, *OBSERVED.values(), *SHOCKS.values(), "age", "retired"]
        return [*usual, *fixed, *filter(None, [*vars(self).values(), *others])]


USUAL_COLUMNS = PanelColumns()
