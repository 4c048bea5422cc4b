"""The shopping-time regressions, from files or DataFrames to a result."""

import warnings
from dataclasses import dataclass
from numbers import Real
from typing import Literal

import numpy as np
import pandas as pd

from empirics.reading import ReadOptions, read_table
from empirics.reading.files import Sources, each_source
from empirics.reading.header import name_key
from empirics.reading.options import AUTOMATIC
from empirics.regression import (
    Regression,
    Summary,
    check_range,
    count_rows,
    describe_skipped,
    summarise,
)
from empirics.time_use import survey
from empirics.time_use.people import People
from empirics.time_use.plain import DiaryColumns, read_plain
from empirics.time_use.specifications import regress, specifications
from stockout import InputError, StockoutWarning

USUAL_COLUMNS = DiaryColumns()
Span = tuple[int, int] | Literal["all"] | None
_PAPER_YEARS, _PAPER_AGES = (2003, 2015), (22, 74)


@dataclass(frozen=True, repr=False, eq=False)
class TimeUseResult(Regression):
    """Specification III, with I, II, III and auxiliary in `regressions`."""

    regressions: dict[str, Regression]
    mean_minutes: float  # weighted, over the sample
    steps: pd.DataFrame  # the rows left after each restriction
    skipped: dict[str, int]  # rows of the files that held no diary
    notes: list[str]

    def tidy_all(self, alpha: float = 0.05) -> pd.DataFrame:
        """The tidy tables of all four regressions, with a column `specification`."""
        tables = {name: fitted.tidy(alpha) for name, fitted in self.regressions.items()}
        return pd.concat(tables, names=["specification"]).reset_index(0).reset_index(drop=True)

    def comparison(self) -> pd.DataFrame:
        """The four side by side as text, standard errors in brackets, without calendar dummies."""
        table = self.tidy_all()
        table = table[~table["term"].str.match(r"(year|weekday)_")]
        cells = table["estimate"].map(_digits) + " (" + table["std_error"].map(_digits) + ")"
        wide = table.assign(cell=cells).pivot(index="term", columns="specification", values="cell")
        return wide.loc[table["term"].unique()].fillna("").rename_axis(columns=None).reset_index()

    def summary(self) -> Summary:
        """The choices made, the four regressions and the sample."""
        return summarise("Shopping time", self.notes, self.comparison(), self.steps)


def _digits(value: float) -> str:
    return f"{value:.1e}" if 0 < abs(value) < 5e-4 else f"{value:.4f}"


def _read(data: Sources, columns: DiaryColumns, reading: ReadOptions, retirement: int) -> People:
    plain = {name_key(name) for names in columns.candidates().values() for name in names}
    tables = [
        read_table(source, reading, columns=lambda key: key in plain or survey.is_wanted(key))
        for source in each_source(data)
    ]
    if not tables:
        raise InputError("no data was given; name at least one file")
    has_minutes = columns.minutes or any(t.find(*columns.candidates()["minutes"]) for t in tables)
    if has_minutes or not any(table.find(survey.CASE) for table in tables):
        return read_plain(tables, columns)
    if columns != USUAL_COLUMNS:
        raise InputError("column options and --control apply to a plain table, not to the survey")
    return survey.read_survey(tables, retirement)


def _restrict(people: People, years: Span, ages: Span, trim: bool | None) -> None:
    people.keep("diaries", "rows with no minutes", people.frame["minutes"].notna())
    if people.is_survey:
        present = set(people.frame["year"])
        if years is None and present > set(range(_PAPER_YEARS[0], _PAPER_YEARS[1] + 1)):
            years = _PAPER_YEARS
            people.notes.append("The years are the paper's, 2003-2015; --years chooses others.")
        ages = ages or _PAPER_AGES
    for name, span in (("year", years), ("age", ages)):
        people.keep_between(name, None if span == "all" else span)
    if people.is_survey if trim is None else trim:
        people.trim()
    if "earnings" in people.frame:
        is_unknown = (people.frame["working"] == 1) & people.frame["earnings"].isna()
        people.keep("earnings", "workers with no earnings figure", ~is_unknown)
    is_complete = people.frame.drop(columns="earnings", errors="ignore").notna().all(axis=1)
    drops = "rows with a missing value or no weight"
    people.keep("complete", drops, is_complete & (people.frame["weight"] > 0))


def _number_households(people: People) -> str:
    """Keep the households, counted from 0, only if they are clusters; and say which errors."""
    if "household" in people.frame:
        places, households = pd.factorize(people.frame["household"])
        people.frame = people.frame.drop(columns="household")
        if 1 < len(households) < len(places):
            people.frame["household"] = places
            if len(households) < 30:
                message = f"standard errors rest on only {len(households)} households"
                warnings.warn(message, StockoutWarning, stacklevel=3)
            return f"errors clustered by {len(households):,} households"
    return "classical errors"


def fit_time_use(
    data: Sources,
    *,
    years: Span = None,
    ages: Span = None,
    trim: bool | None = None,
    transform: Literal["arsinh", "log"] = "arsinh",
    retirement_age: int = 62,
    columns: DiaryColumns = USUAL_COLUMNS,
    reading: ReadOptions = AUTOMATIC,
) -> TimeUseResult:
    """Regress shopping minutes on earnings, labour status and demographics.

    `data` is the survey's files in any order, or a plain table with a column `minutes`. `years`
    and `ages` are a first and a last, or "all". The survey by default gets the paper's sample:
    2003-2015 if it has all those years, ages 22-74, and the top percentiles trimmed. A plain table
    is used whole. `retirement_age` serves where the survey does not say who is retired.
    """
    for option, span in (("--years", years), ("--ages", ages)):
        check_range(None if isinstance(span, str) and span == "all" else span, option)
    if transform not in ("arsinh", "log"):
        raise InputError(f"--transform must be arsinh or log, but is {transform!r}")
    if not isinstance(retirement_age, Real) or not 0 <= retirement_age <= 150:
        raise InputError(f"--retirement-age must be from 0 to 150, but is {retirement_age!r}")
    people = _read(data, columns, reading, retirement_age)
    total = len(people.frame)
    _restrict(people, years, ages, trim)
    if transform == "log":
        people.keep("positive", "zero minutes, which have no log", people.frame["minutes"] > 0)
    errors = _number_households(people)
    frame, minutes = people.frame, people.frame["minutes"].to_numpy()
    if minutes.min() == minutes.max():
        raise InputError(f"minutes are {minutes[0]:g} in every row, so there is nothing to explain")
    outcome = np.log(minutes) if transform == "log" else np.arcsinh(minutes)
    fits: dict[str, Regression] = {}
    known: dict[tuple[str, ...], Regression] = {}  # a plain table may make I, II and III the same
    for name, terms, sets in specifications(people):
        key = (*terms, *(term for dummies in sets for term in dummies))
        known[key] = fits[name] = known.get(key) or regress(name, outcome, terms, sets, frame)
    method = f"Weighted least squares of {transform}(minutes) on {len(frame):,} rows, {errors}."
    return TimeUseResult(
        **vars(fits["III"]),
        regressions=fits,
        mean_minutes=float(np.average(minutes, weights=frame["weight"])),
        steps=count_rows(total, people.drops),
        skipped=dict(+people.skipped),
        notes=[method, *people.notes, *describe_skipped(people.skipped)],
    )
