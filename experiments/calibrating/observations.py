"""A user's table as rows to fit: each with its weeks, its role, and its value over normal."""

import warnings
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from empirics.series.dates import period_of, unit_of
from empirics.series.sources import Sources
from experiments.calibrating.options import DataOptions
from stockout.errors import InputError, StockoutWarning, suggest

SERIES = ("sales", "store_stock", "deliveries", "availability")
BASELINE, FITTED, HELD_OUT = "baseline", "fitted", "held out"
MAX_WEEKS = 156
_DAY, _WEEK = pd.Timedelta(days=1), pd.Timedelta(days=7)


def check_options(chosen: DataOptions) -> None:
    """Refuse what is wrong whatever the file holds."""
    if not (isinstance(chosen.match, Mapping) and chosen.match):
        raise InputError('match must give each series its column, as in {"sales": "units"}')
    for series, column in chosen.match.items():
        if series not in SERIES:
            fix = f"write {column}={series}" if column in SERIES else suggest(str(series), SERIES)
            raise InputError(f"match: unknown series '{series}'; {fix}")
    for name, words in (("dates", (None, "start", "end")), ("stock_at", ("mean", "end"))):
        if (word := getattr(chosen, name)) not in words:
            raise InputError(f"{name} must be '{words[-2]}' or '{words[-1]}', but is {word!r}")
    is_pair = isinstance(chosen.baseline, tuple | list) and len(chosen.baseline) == 2
    if not (chosen.baseline is None or is_pair):
        raise InputError(f"baseline must be a first and a last date, but is {chosen.baseline!r}")


def observe(sources: Sources, chosen: DataOptions) -> tuple[pd.DataFrame, list[str]]:
    """A row for each series and date that has a value, and sentences on how they were read.

    `begin` and `end` are weeks from the start, and `period` counts the data's own periods.
    `weekday` groups the rows that share a `normal` level, and `observed` is over that level.
    """
    parts, notes, units = [], list[str](), set()
    for series, column in chosen.match.items():
        values, what = sources.column(str(column)).dropna(), f"'{column}'"
        rows = _with_roles(_dated(values, chosen, notes), what, chosen, sources.reading.date_order)
        units.add(unit := unit_of(values.index))
        if unit == "month" and not chosen.frequency and series in ("sales", "deliveries"):
            _warn(f"{what} is taken to be a daily rate; divide monthly totals by the months' days")
        is_share = series == "availability"
        for row in rows[~rows["value"].between(0, 100 if is_share else np.inf)][:1].itertuples():
            kind = "a share or a percentage" if is_share else "a level, not a change"
            raise InputError(
                f"{what} is {row.value:g} on {row.date:%Y-%m-%d}, but {series} must be {kind}; "
                "leave the cell empty if it is missing"
            )
        if is_share:
            is_percent = bool(rows["value"].max() > 1.5)
            rows = rows.assign(normal=100.0 if is_percent else 1.0)
            notes += [f"{what} is read as a percentage."] * is_percent
        else:
            rows = _with_normal_level(rows, what, chosen)
        if series == "store_stock" and chosen.stock_at == "end":
            rows = rows.assign(begin=rows["end"])
        parts.append(rows.assign(series=series, observed=rows["value"] / rows["normal"]))
    if len(units) > 1:
        raise InputError(
            "match: the columns have different frequencies; average them to one with --frequency"
        )
    return pd.concat(parts, ignore_index=True), list(dict.fromkeys(notes))


def _dated(values: pd.Series, chosen: DataOptions, notes: list[str]) -> pd.DataFrame:
    """Each value with its `date` as written, and the `first` and `last` day that it covers."""
    index, unit = values.index, unit_of(values.index)
    if unit not in ("day", "week", "month"):
        raise InputError(
            f"'{values.name}' has one value a {unit}, too few to show a panic; give daily, weekly "
            "or monthly data"
        )
    if chosen.weekdays and unit != "day":
        raise InputError(f"weekdays: '{values.name}' is not daily; leave out --weekdays")
    first, last = index.start_time, index.end_time.normalize()
    date = first if unit == "month" else last
    if unit == "week":
        side = chosen.dates or ("start" if date[0].day_of_week == 0 else "end")
        first, last = (date, date + 6 * _DAY) if side == "start" else (first, last)
        if chosen.dates is None:
            other = "start" if side == "end" else "end"
            notes.append(
                f"Each week is taken to {side} on its date, a {date[0].day_name()}; if that is "
                f"wrong, the fitted dates are six days out: give --dates {other}."
            )
    columns = {"date": date, "first": first, "last": last, "period": index.asi8}
    return pd.DataFrame(columns | {"value": values.to_numpy()})


def _days(label: Any, name: str, order: str | None) -> tuple[pd.Timestamp, pd.Timestamp]:
    """The first and last day of a user's date, which may also name a week or a month."""
    period = period_of(label, name, order or "dmy")
    if not order and period != period_of(label, name, "mdy"):
        raise InputError(
            f"{name}: '{label}' may have the day or the month first; write it like 2021-09-20"
        )
    return period.start_time, period.end_time.normalize()


def _with_roles(
    rows: pd.DataFrame, what: str, chosen: DataOptions, order: str | None
) -> pd.DataFrame:
    """Keep the baseline, and the rows from the start on."""
    dates, first, last = rows["date"], rows["first"].min(), rows["last"].max()
    start = _days(chosen.start, "start", order)[0]
    end = last if chosen.end is None else _days(chosen.end, "to", order)[1]
    until = end if chosen.until is None else _days(chosen.until, "until", order)[1]
    if not first <= start <= last:
        raise InputError(
            f"start: {start:%Y-%m-%d} is outside the data, where {what} runs from {first:%Y-%m-%d} "
            f"to {last:%Y-%m-%d}; give a date within them, a little before the panic"
        )
    is_baseline = rows["last"] < start
    is_outside = is_baseline | (dates > end)
    if chosen.baseline is not None:
        (since, _), (_, to) = (_days(label, "baseline", order) for label in chosen.baseline)
        if to < since:
            raise InputError(
                f"baseline: the dates are reversed; write {to:%Y-%m-%d}..{since:%Y-%m-%d}"
            )
        is_baseline = dates.between(since, to)
    rows = rows.assign(
        begin=(rows["first"] - start) / _WEEK,
        end=(rows["last"] + _DAY - start) / _WEEK,
        role=np.select([is_outside, dates <= until], [BASELINE, FITTED], HELD_OUT),
        is_baseline=is_baseline,
        weekday=dates.dt.day_name() if chosen.weekdays else "",
    )[is_baseline | ~is_outside]
    if not (rows["role"] == FITTED).any():
        name, date = ("until", until) if until < end else ("to", end)
        raise InputError(
            f"{name}: {what} has no values from the start, {start:%Y-%m-%d}, to {date:%Y-%m-%d}; "
            f"give a later --{name}"
        )
    if (weeks := rows.loc[rows["role"] != BASELINE, "end"].max()) > MAX_WEEKS:
        raise InputError(
            f"the data run for {weeks:.0f} weeks after the start, over the limit of {MAX_WEEKS}; "
            "leave out the rows long after the panic with --to DATE"
        )
    if chosen.until is not None and not (rows["role"] == HELD_OUT).any():
        _warn(f"no row is after {until:%Y-%m-%d}, so none is held out; give an earlier --until")
    return rows


def _with_normal_level(rows: pd.DataFrame, what: str, chosen: DataOptions) -> pd.DataFrame:
    baseline = rows[rows["is_baseline"]]
    if baseline.empty:
        where = "before the start" if chosen.baseline is None else "on the baseline's dates"
        raise InputError(
            f"{what} has no baseline rows {where}, so its normal level is unknown; move --start "
            "later, or name some normal dates with --baseline FROM..TO"
        )
    rows = rows.assign(normal=rows["weekday"].map(baseline.groupby("weekday")["value"].mean()))
    for weekday in rows.loc[rows["normal"].isna(), "weekday"][:1]:
        raise InputError(
            f"{what} has no {weekday} among its baseline rows; widen --baseline, or leave out "
            "--weekdays"
        )
    is_closed = rows["normal"] == 0
    if is_closed[rows["role"] == FITTED].all():
        raise InputError(f"{what} is 0 in normal times; choose another column or --baseline")
    if is_closed.any():
        days = ", ".join(rows.loc[is_closed, "weekday"].unique())
        _warn(f"{what} is 0 on every {days} of the baseline, so those days are left out")
    if not chosen.weekdays and _has_weekday_pattern(baseline):
        _warn(f"{what} has a weekday pattern, which the model lacks; take it out with --weekdays")
    return rows[~is_closed]


def _has_weekday_pattern(baseline: pd.DataFrame) -> bool:
    """By an F test at 0.1%, or in a single week by a weekend that is a tenth apart."""
    from scipy.special import fdtrc

    values, weekdays = baseline["value"], baseline["date"].dt.day_of_week
    days, count = weekdays.nunique(), len(values)
    if days < 5:
        return False
    if count < 2 * days:
        return bool(abs(values[weekdays >= 5].mean() / values[weekdays < 5].mean() - 1) > 0.1)
    means = values.groupby(weekdays).transform("mean")
    between, within = ((means - values.mean()) ** 2).sum(), ((values - means) ** 2).sum()
    ratio = between / (days - 1) / (within / (count - days) + 1e-12 * values.mean() ** 2)
    return bool(fdtrc(days - 1, count - days, ratio) < 0.001)


def _warn(message: str) -> None:
    warnings.warn(message, StockoutWarning, stacklevel=3)
