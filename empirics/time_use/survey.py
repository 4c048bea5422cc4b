"""Join the American Time Use Survey's files, in BLS's layouts or the R package atus's, by case."""

import re
from collections import Counter, defaultdict
from typing import Any

import numpy as np
import pandas as pd

from empirics.argument_names import argument
from empirics.reading import Table
from empirics.reading.header import name_key
from empirics.reading.selecting import NOT_CHOSEN
from empirics.regression import describe_columns
from empirics.time_use.people import People
from stockout import InputError
from stockout.arrays import Floats

CASE = "tucaseid"
# For each variable, the columns that may give it, the best first.
_SOURCES = {
    "weight": ("tufnwgtp", "tu06fwgt", "tufinlwgt", "tu20fwgt", "wt"),
    "status": ("telfs", "labor_status"),
    "earnings": ("trernwa", "weekly_earn"),
    "sex": ("tesex", "pesex", "sex"),
    "age": ("teage", "prtage", "age"),
    "race": ("ptdtrace", "race"),
    "partner": ("trsppres", "partner_hh"),
    "partner_status": ("tespempnot", "partner_works"),
    "children": ("trchildnum", "trhhchild", "hh_child"),
    "year": ("tuyear",),
    "weekday": ("tudiaryday",),
    "month": ("diary_mo",),
    "day": ("diary_day",),
    "earlier_status": ("pemlr",),
}
# The R package's words, as BLS's codes.
_WORDS: dict[str, dict[str, float]] = {
    "status": {
        "employed-at work": 1,
        "employed-absent": 2,
        "unemployed-layoff": 3,
        "unemployed-looking": 4,
        "not_in_labor_force": 5,
    },
    "sex": {"male": 1, "female": 2},
    "race": {"white only": 1, "black only": 2, "asian only": 4, "other": 99},
    "partner": {"spouse": 1, "cohabit": 2, "none": 3},
    "partner_status": {"yes": 1, "no": 2},
    "children": {"yes": 1, "no": 0},
}
_CODES, _DURATIONS = ("trcodep", "trcode", "tiercode"), ("tuactdur24", "dur")
_TIERS = ("tutier1code", "tutier2code", "tutier3code")
_OTHERS = (CASE, "tulineno", "tuactivity_n", "tudiarydate", *_CODES, *_DURATIONS, *_TIERS)
_KNOWN = {name_key(name) for names in (*_SOURCES.values(), _OTHERS) for name in names}
_ACTIVITY = re.compile(r"t(\d{6})")
STATUS = _SOURCES["status"]
_OLD_TRAVEL = 17  # the first tier of travel in 2003 and 2004; since then it is 18
_WHERE = {"minutes": "the activity summary or the activity file", "race": "the ATUS-CPS file"}
_WHERE |= dict.fromkeys(("sex", "age"), "the roster or the ATUS-CPS file")


def is_shopping(code: Floats, year: Any = 2003) -> np.ndarray:
    """Purchases and services (07 to 09) and travel for them (1807 to 1809), less medical care."""
    code = np.where((code // 10_000 == _OLD_TRAVEL) & (year < 2005), code + 10_000, code)
    bought = np.isin(code // 10_000, (7, 8, 9)) & (code // 100 != 804)
    return bought | (np.isin(code // 100, (1807, 1808, 1809)) & (code != 180_804))


def is_wanted(key: str) -> bool:
    """Whether a survey's column is of any use here."""
    found = _ACTIVITY.fullmatch(key)
    return key in _KNOWN or bool(found and is_shopping(np.array(float(found[1]))))


def _minutes(table: Table, name: str) -> Floats:
    return table.amounts(name, 0, 1440)


def _summary_minutes(table: Table, activities: list[str], years: Floats) -> Floats:
    """In stacked years, the columns of the other years' codes for travel are empty."""
    codes = np.array([float(name_key(name)[1:]) for name in activities])
    has_old = (codes // 10_000 == _OLD_TRAVEL).any()
    total = np.zeros(len(table))
    for name, code in zip(activities, codes, strict=True):
        if is_shopping(code):
            minutes = np.where(is_shopping(code, years), _minutes(table, name), 0)
            is_later = has_old and code // 10_000 == _OLD_TRAVEL + 1
            total += np.where(is_later & (years < 2005), np.nan_to_num(minutes), minutes)
    return total


def _episodes(table: Table, cases: Floats) -> pd.DataFrame:
    """Shopping minutes from a file with a row for each activity."""
    if name := table.find(*_CODES):
        code = table.whole_numbers(name)
    else:
        code = np.dot([10_000, 100, 1], [table.whole_numbers(table.column(t)) for t in _TIERS])
    if episode := table.find("tuactivity_n"):
        table.check_unique({table.column(CASE): cases, episode: table.numbers(episode)})
    elif name and name_key(name) == "tiercode":
        table.check_unique({table.column(CASE): cases, name: code})
    minutes = _minutes(table, table.column(*_DURATIONS))
    shopping = np.where(
        is_shopping(code, cases // 10**10), minutes, np.where(np.isnan(code), np.nan, 0)
    )
    places, distinct = pd.factorize(cases)
    return pd.DataFrame({"minutes": np.bincount(places, shopping)}, distinct)


def _respondents(table: Table, cases: Floats, notes: list[str]) -> pd.DataFrame:
    """The known columns of a file with a row for each case, in BLS's codes and in dollars."""
    table.check_unique({table.column(CASE): cases})
    found = {}
    for variable, sources in _SOURCES.items():
        for source in sources:
            if name := table.find(source):
                values = table.codes(name, _WORDS.get(variable, {}))
                # BLS's blanks are negative, but 2020 has 0 for the weight that it lacks.
                is_blank = values <= 0 if variable == "weight" else values < 0
                found[source] = np.where(is_blank, np.nan, values)
    if "trhhchild" in found:
        found["trhhchild"] = 2 - found["trhhchild"]
    if "trernwa" in found:
        paid = found["trernwa"][found["trernwa"] > 0]
        if len(paid) and paid.max() < 20_000 and np.median(paid) < 2_000:
            notes.append(f"TRERNWA in {table.name} is too small to be in cents: taken as dollars.")
        else:
            found["trernwa"] = found["trernwa"] / 100
    if "tudiaryday" not in found and (name := table.find("tudiarydate")):
        found["tudiaryday"] = (table.days(name) + 4) % 7 + 1
    if activities := [name for name in table.frame if _ACTIVITY.fullmatch(name_key(name))]:
        found["minutes"] = _summary_minutes(table, activities, cases // 10**10)
    return pd.DataFrame(found, cases)


def _by_case(
    table: Table, minutes: str | None, notes: list[str], skipped: Counter[str]
) -> pd.DataFrame:
    cases = table.whole_numbers(table.column(CASE))
    skipped.update(table.skipped + Counter({"without a case id": int(np.isnan(cases).sum())}))
    kept = ~np.isnan(cases)
    if line := table.find("tulineno"):
        is_other = kept & (table.numbers(line) != 1)
        skipped["of other household members"] += int(is_other.sum())
        kept &= ~is_other
    table, cases = table.take(kept), cases[kept]
    if table.find(*_DURATIONS, *_CODES, *_TIERS):
        found = _episodes(table, cases)
    else:
        found = _respondents(table, cases, notes)
    if minutes is None:
        return found
    found, name = found.drop(columns="minutes", errors="ignore"), table.find(minutes)
    return (
        found.assign(minutes=pd.Series(_minutes(table, name)).groupby(cases).sum(min_count=1))
        if name
        else found
    )


def _join(parts: list[tuple[str, pd.DataFrame]]) -> pd.DataFrame:
    """Every file's columns over every case. Files that overlap must agree."""
    cases = pd.Index(np.unique(np.concatenate([part.index for _, part in parts])))
    joined: dict[str, Floats] = defaultdict(lambda: np.full(len(cases), np.nan))
    for file, part in parts:
        places = cases.get_indexer(part.index)
        for source, column in part.items():
            old, new = joined[source][places], column.to_numpy()
            for row in np.flatnonzero(np.abs(old - new) > 1e-5 * np.abs(new))[:1]:
                raise InputError(
                    f"{file}: case {part.index[row]:.0f} has {source} {new[row]:g}, but "
                    f"{old[row]:g} in an earlier file; give one release of the survey"
                )
            joined[source][places] = np.fmax(old, new)
    variables = pd.DataFrame(index=cases)
    for variable, sources in (_SOURCES | {"minutes": ("minutes",)}).items():
        for source in filter(joined.__contains__, sources):
            best = variables.get(variable)
            variables[variable] = (
                joined[source] if best is None else best.where(best.notna(), joined[source])
            )
    return variables


def _require(raw: pd.DataFrame, tables: list[Table]) -> None:
    optional = {"month", "day", "earlier_status"}
    for variable in ("minutes", *_SOURCES):
        if variable not in raw and variable not in optional:
            names = _SOURCES.get(variable, ("t070101 and so on", *_DURATIONS))
            held = "; ".join(f"{table.name} has {table.listed()}" for table in tables[:5])
            raise InputError(
                f"no file has a column for {variable.replace('_', ' ')} ({' or '.join(names)}); "
                f"add {_WHERE.get(variable, 'the respondent file')}. {held}"
            )


def _retired(raw: pd.DataFrame, from_age: int) -> tuple[pd.Series, str]:
    """Who is retired, and a sentence on how that is known."""
    earlier = raw.get("earlier_status", raw["age"] * np.nan)
    retired = (raw["status"] == 5) & (earlier == 5).where(earlier.notna(), raw["age"] >= from_age)
    guessed = (earlier.isna() & (raw["status"] == 5)).sum()
    proxy = f"retired is a proxy: not in the labour force and aged {from_age} or over."
    if earlier.isna().all():
        return retired, f"The files do not say who is retired, so {proxy}"
    note = "Retired means retired at the CPS interview (PEMLR) and still out of the labour force."
    return retired, note + (f" For {guessed:,} without PEMLR, {proxy}" if guessed else "")


def read_survey(tables: list[Table], retirement_age: int, minutes: str | None = None) -> People:
    """One row for each case that any file names. `minutes` is a column to take for shopping."""
    if minutes and not any(table.find(minutes) for table in tables):
        tables[0].column(minutes, option=argument("DiaryColumns.minutes"))
    notes: list[str] = []
    skipped: Counter[str] = Counter()
    parts = [(table.name, _by_case(table, minutes, notes, skipped)) for table in tables]
    raw = _join(parts)
    if skipped[NOT_CHOSEN]:  # a case that one file's condition left out is left out of the others
        for column in (pair.partition("=")[0] for pair in tables[0].options.where):
            own = (
                part.index
                for table, (_, part) in zip(tables, parts, strict=True)
                if table.find(column)
            )
            raw = raw[raw.index.isin(np.concatenate(list(own)))]
    taken = ({"minutes": minutes} if minutes else {}) | {
        role: "' or '".join(found)
        for role, sources in _SOURCES.items()
        if (
            found := dict.fromkeys(name for one in sources for t in tables if (name := t.find(one)))
        )
    }
    # A case's id starts with its year, which single-year files do not otherwise give.
    years = pd.Series(raw.index // 10**10, raw.index)
    raw["year"] = raw.get("year", years).fillna(years)
    if {"month", "day"} <= set(raw):
        dates = pd.to_datetime(raw[["year", "month", "day"]], errors="coerce")
        weekdays = (dates.dt.day_of_week + 1) % 7 + 1
        raw["weekday"] = raw.get("weekday", weekdays).fillna(weekdays)
    _require(raw, tables)

    def among(variable: str, *codes: int) -> pd.Series:
        return raw[variable].isin(codes).astype(float).where(raw[variable].notna())

    retired, note = _retired(raw, retirement_age)
    frame = raw[["minutes", "weight", "age", "year", "weekday"]].assign(
        working=among("status", 1, 2),
        earnings=raw["earnings"].round(2).where(among("status", 1, 2) == 1),
        unemployed=among("status", 3, 4),
        retired=retired.astype(float),
        male=among("sex", 1),
        black=among("race", 2),
        single=among("partner", 3),
        partner_not_employed=among("partner_status", 2).fillna(0),
        child=np.sign(raw["children"]),
    )
    return People(
        frame.reset_index(drop=True), True, skipped, [describe_columns(taken), note, *notes]
    )
