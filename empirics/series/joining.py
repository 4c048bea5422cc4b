"""Transform named series, and join them over the periods that all of them cover."""

import warnings
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from empirics.series.dates import masked_rows, months_in, span_of, unit_of
from empirics.series.sources import Sources
from stockout import InputError, StockoutWarning

QUARTERLY = "quarterly:"


@dataclass(frozen=True, eq=False)
class _Formula:
    """A series as it was asked for. Operands run from their first value to their last."""

    text: str
    kind: str
    operands: list[pd.Series]

    @property
    def lead(self) -> int:
        """The periods that it needs before its own."""
        return int(self.kind == "growth")


def split_kind(text: str) -> tuple[str, str]:
    """("growth", "rGDP") for "growth:rGDP", and ("level", "rGDP") for "rGDP"."""
    kind, colon, rest = (part.strip() for part in text.partition(":"))
    is_known = colon and kind.lower() in ("growth", "ratio")
    return (kind.lower(), rest) if is_known else ("level", text.strip())


def _formula(sources: Sources, text: str) -> _Formula:
    kind, rest = ("level", text) if text in sources else split_kind(text)
    names = [rest]
    if kind == "ratio":
        cuts = [[rest[:k].strip(), rest[k + 1 :].strip()] for k, c in enumerate(rest) if c == "/"]
        if not cuts:
            raise InputError(f"'{text}' needs two series; write it like ratio:rCIPI/GDPPOT")
        names = max(cuts, key=lambda cut: sum(name in sources for name in cut))
    return _Formula(text, kind, [_operand(sources, name) for name in names])


def _operand(sources: Sources, name: str) -> pd.Series:
    if name in sources or not name.startswith(QUARTERLY):
        return sources.column(name)
    series = sources.column(name.removeprefix(QUARTERLY))
    if months_in(series.index) == 3:
        return series
    quarters = series.groupby(series.index.asfreq("Q")).sum(min_count=3).rename(name) / 3
    if quarters.isna().all():
        raise InputError(f"'{series.name}' has no quarter with all three months")
    return quarters.loc[quarters.first_valid_index() : quarters.last_valid_index()]


def require_one_frequency(series: Sequence[pd.Series]) -> None:
    """Refuse monthly series among quarterly ones."""
    by_unit = {unit_of(one.index): one for one in reversed(series)}
    if len(by_unit) > 1:
        quarterly, monthly = by_unit["quarter"], by_unit["month"]
        raise InputError(
            f"mixed frequencies: '{quarterly.name}' is quarterly (from {quarterly.index[0]}), but "
            f"'{monthly.name}' is monthly (from {monthly.index[0]}); write "
            f"{QUARTERLY}{monthly.name} to convert it, or use series of one frequency"
        )


def join(
    sources: Sources,
    series: Sequence[str],
    start: Any = None,
    end: Any = None,
    mask: Sequence[Any] = (),
) -> pd.DataFrame:
    """One column for each of `series`. Only the periods in `mask` may be missing."""
    texts = [series] if isinstance(series, str) else list(series)
    if not texts:
        raise InputError(f"name at least one series, such as growth:NAME; {sources.listing()}")
    for text in (text for text in texts if texts.count(text) > 1):
        raise InputError(f"the series '{text}' is given twice, and so is collinear; keep one")
    formulas = [_formula(sources, text) for text in texts]
    require_one_frequency([operand for formula in formulas for operand in formula.operands])
    index, trimmed = _shared_periods(sources, formulas, start, end)
    needed = ~masked_rows(mask, index)
    table = pd.DataFrame({one.text: _evaluate(one, index, needed) for one in formulas}, index)
    if trimmed:
        warnings.warn(
            f"trimmed empty ends, leaving {index[0]} to {index[-1]}: {' and '.join(trimmed)}",
            StockoutWarning,
            stacklevel=3,
        )
    return table


def _shared_periods(
    sources: Sources, formulas: list[_Formula], start: Any, end: Any
) -> tuple[pd.PeriodIndex, list[str]]:
    """The sample, and why it is shorter than what was asked for or what the files hold."""
    operands = [(operand, formula.lead) for formula in formulas for operand in formula.operands]
    latest, lead = max(operands, key=lambda pair: pair[0].index[0] + pair[1])
    earliest = min((operand for operand, _ in operands), key=lambda operand: operand.index[-1])
    first, last = latest.index[0] + lead, earliest.index[-1]
    starts = f"'{latest.name}' starts in {latest.index[0]}"
    ends = f"'{earliest.name}' ends in {last}"
    wanted_first, wanted_last = sources.extent(latest.index.freq)
    wanted_first = wanted_first + lead if start is None else span_of(start, latest.index, "from")[0]
    wanted_last = wanted_last if end is None else span_of(end, latest.index, "to")[1]
    index = pd.period_range(max(first, wanted_first), min(last, wanted_last), name="date")
    if index.empty:
        asked = f", and the sample is to run from {wanted_first} to {wanted_last}"
        raise InputError(
            f"no period is left: {starts}, {ends}{asked if start or end else ''}; "
            "choose other dates or series"
        )
    return index, [starts] * (first > wanted_first) + [ends] * (last < wanted_last)


def _evaluate(formula: _Formula, index: pd.PeriodIndex, needed: np.ndarray) -> np.ndarray:
    periods = pd.period_range(index[0] - formula.lead, index[-1])
    if formula.lead:
        needed = np.append(needed, False) | np.append(False, needed)
    operands = [operand.reindex(periods) for operand in formula.operands]
    for operand in operands:
        for date, value in operand[~np.isfinite(operand) & needed].head(1).items():
            raise InputError(
                f"'{operand.name}' {'has a gap' if np.isnan(value) else 'is infinite'} at {date}, "
                f"inside the sample {index[0]} to {index[-1]}; fill it, or shorten the sample"
            )
    last = operands[-1]
    if formula.kind == "growth":
        for date, value in last[(last <= 0) & needed].head(1).items():
            raise InputError(
                f"'{last.name}' is {value:g} at {date}, but growth needs a positive series; use "
                f"its level, or its ratio to another, as in ratio:{last.name}/OTHER"
            )
        return 100 * np.diff(np.log(last.where(last > 0)))
    if formula.kind == "ratio":
        for date in periods[(last == 0) & needed][:1]:
            raise InputError(f"'{last.name}' is 0 at {date}, so '{formula.text}' has no value")
        return (100 * operands[0] / last).to_numpy()
    return last.to_numpy()
