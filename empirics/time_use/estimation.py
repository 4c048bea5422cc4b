"""The shopping-time regressions, from files or DataFrames to a result."""

import warnings

import numpy as np
import pandas as pd

from empirics.argument_names import argument
from empirics.reading import ReadOptions
from empirics.reading.files import Sources, read_tables
from empirics.reading.header import name_key
from empirics.reading.options import AUTOMATIC
from empirics.regression import (
    Regression,
    count_rows,
    describe_skipped,
)
from empirics.time_use import survey
from empirics.time_use.options import USUAL_COLUMNS, DiaryColumns, Span, TimeUseOptions
from empirics.time_use.people import People
from empirics.time_use.plain import PERSON, read_plain
from empirics.time_use.result import TimeUseResult
from empirics.time_use.specifications import regress, specifications
from stockout import InputError, StockoutWarning
from stockout.options import takes

_PAPER_YEARS, _PAPER_AGES = (2003, 2015), (22, 74)


def _read(data: Sources, columns: DiaryColumns, reading: ReadOptions, retirement: int) -> People:
    plain = {name_key(name) for names in columns.candidates().values() for name in names}
    plain |= set(map(name_key, PERSON))
    tables = read_tables(data, reading, lambda key: key in plain or survey.is_wanted(key))
    if not tables:
        raise InputError("no data was given; name at least one file")

    def has(*names: str) -> bool:
        return any(table.find(*names) for table in tables)

    is_survey = has(survey.CASE) and not has(*columns.candidates()["minutes"])
    if (
        has(survey.CASE)
        and has(*survey.STATUS)
        and columns == DiaryColumns(minutes=columns.minutes)
    ):
        is_survey = is_survey or columns.minutes is not None
    elif is_survey and not columns.minutes and columns != USUAL_COLUMNS:
        raise InputError("of the column options only the minutes apply to the survey")
    if not is_survey:
        return read_plain(tables, columns)
    return survey.read_survey(tables, retirement, columns.minutes)


def _restrict(people: People, years: Span, ages: Span, trim: bool | None) -> None:
    people.keep("diaries", "rows with no minutes", people.frame["minutes"].notna())
    if people.is_survey:
        present = set(people.frame["year"])
        if years is None and present > set(range(_PAPER_YEARS[0], _PAPER_YEARS[1] + 1)):
            years = _PAPER_YEARS
            people.notes.append(f"The years are the paper's, 2003-2015; see {argument('years')}.")
        ages = ages or _PAPER_AGES
    for name, span in (("year", years), ("age", ages)):
        people.keep_between(name, None if span == "all" else span)
    if people.is_survey if trim is None else trim:
        people.trim()
    if "earnings" in people.frame:
        is_unknown = (people.frame["working"] == 1) & people.frame["earnings"].isna()
        people.keep("earnings", "workers with no earnings figure", ~is_unknown)
    is_complete = people.frame.drop(columns="earnings", errors="ignore").notna().all(axis=1)
    lacking = people.frame.drop(columns="earnings", errors="ignore").isna().any()
    names = ", ".join(lacking.index[lacking]).replace("control ", "")
    drops = f"rows with a missing {names or 'value'}, or no weight"
    people.keep("complete", drops, is_complete & (people.frame["weight"] > 0))


def _number_households(people: People, robust: bool) -> str:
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
    return "robust errors (HC1)" if robust else "classical errors"


@takes(TimeUseOptions)
def fit_time_use(
    data: Sources,
    *,
    chosen: TimeUseOptions,
    columns: DiaryColumns = USUAL_COLUMNS,
    reading: ReadOptions = AUTOMATIC,
) -> TimeUseResult:
    """Regress shopping minutes on earnings, labour status and demographics.

    Parameters
    ----------
    data : path, DataFrame, or several
        The American Time Use Survey's files in any order, or plain tables with a column `minutes`.
    {options}
    columns : DiaryColumns, default the usual names
        Which column is which.
    reading : ReadOptions, default detected
        What the files do not say of themselves.

    Returns
    -------
    TimeUseResult
        Four weighted regressions, and what became of every row.

    Examples
    --------
    >>> import pandas as pd
    >>> import stockout
    >>> diaries = pd.DataFrame({"minutes": [10, 40, 20, 80], "retired": [0, 0, 1, 1]})
    >>> print(stockout.fit_time_use(diaries, transform="log").params["retired"].round(3))
    0.693
    """
    people, transform = _read(data, columns, reading, chosen.retirement_age), chosen.transform
    total = len(people.frame)
    _restrict(people, chosen.years, chosen.ages, chosen.trim)
    if transform == "log":
        people.keep("positive", "zero minutes, which have no log", people.frame["minutes"] > 0)
    errors = _number_households(people, chosen.robust)
    frame, minutes = people.frame, people.frame["minutes"].to_numpy()
    if minutes.min() == minutes.max():
        raise InputError(f"minutes are {minutes[0]:g} in every row, so there is nothing to explain")
    outcome = np.log(minutes) if transform == "log" else np.arcsinh(minutes)
    fits: dict[str, Regression] = {}
    known: dict[tuple[str, ...], Regression] = {}  # a plain table may make I, II and III the same
    for name, terms, sets in specifications(people):
        key = (*terms, *(term for dummies in sets for term in dummies))
        known[key] = fits[name] = known.get(key) or regress(
            name, outcome, terms, sets, frame, chosen.robust
        )
    kind = "Weighted" if frame["weight"].nunique() > 1 else "Ordinary"
    method = f"{kind} least squares of {transform}(minutes) on {len(frame):,} rows, {errors}."
    return TimeUseResult(
        **vars(fits["III"]),
        regressions=fits,
        mean_minutes=float(np.average(minutes, weights=frame["weight"])),
        steps=count_rows(total, people.drops),
        skipped=dict(+people.skipped),
        notes=[method, *people.notes, *describe_skipped(people.skipped)],
    )
