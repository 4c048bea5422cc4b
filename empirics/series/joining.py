"""Transform named series, and join them over the periods that all of them cover."""

import warnings
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from empirics.argument_names import argument
from empirics.reading.files import Source
from empirics.reading.options import ReadOptions
from empirics.series.dates import masked_rows, span_of, unit_of, warn_of_breaks
from empirics.series.sources import Sources, averaged
from stockout import InputError, StockoutWarning

QUARTERLY = "quarterly:"
_CHANGES = ("growth", "diff")


def read_series(
    files: Source | Iterable[Source],
    series: str | Sequence[str],
    *,
    start: Any = None,
    end: Any = None,
    mask: Sequence[Any] = (),
    date_column: str | None = None,
    reading: ReadOptions | None = None,
    frequency: str | None = None,
) -> pd.DataFrame:
    """Read daily to annual series from files, and join them on their dates.

    Parameters
    ----------
    files : path, DataFrame, or several
        Tables with dates down a column or across the header, in any order.
    series : str or sequence of str
        Each is "NAME", "growth:NAME" (100 times the log difference), "diff:NAME", "log:NAME" (the
        natural log) or "ratio:NAME/OTHER" (in percent). They nest, as in "diff:ratio:A/B".
    start, end : date or year, default None
        The ends of the sample. Empty ends are trimmed, with a warning.
    mask : sequence of dates, years or ranges, default ()
        Periods that may be missing. Any other gap is an error.
    date_column : str, default None
        The column of dates, where its contents do not show which it is.
    reading : ReadOptions, default None
        What the files do not say of themselves, and which rows of a long table to take.
    frequency : {"day", "week", "month", "quarter", "year"}, default None
        Average finer series over each whole period of this length.

    Returns
    -------
    DataFrame
        A column for each of `series`, on a PeriodIndex, oldest first.

    Examples
    --------
    >>> import pandas as pd
    >>> import stockout
    >>> table = pd.DataFrame({"date": ["2000 Q2", "2000 Q1"], "gdp": [103, 100]})
    >>> stockout.read_series(table, "diff:gdp").to_dict()
    {'diff:gdp': {Period('2000Q2', 'Q-DEC'): 3.0}}
    """
    return join(Sources(files, date_column, reading, frequency), series, start, end, mask)


@dataclass(frozen=True, eq=False)
class _Formula:
    """A series as it was asked for: `steps`, innermost first, on one operand or a ratio of two."""

    text: str
    steps: list[str]
    operands: list[pd.Series]

    @property
    def lead(self) -> int:
        """The periods that it needs before its own."""
        return sum(step in _CHANGES for step in self.steps)


def split_kind(text: str) -> tuple[str, str]:
    """("growth", "rGDP") for "growth:rGDP", and ("level", "rGDP") for "rGDP"."""
    kind, colon, rest = (part.strip() for part in text.partition(":"))
    is_known = colon and kind.lower() in (*_CHANGES, "log", "ratio")
    return (kind.lower(), rest) if is_known else ("level", text.strip())


def _formula(sources: Sources, text: str) -> _Formula:
    steps: list[str] = []
    kind, rest = "", text
    while kind not in ("level", "ratio"):
        steps = [kind, *steps] if kind else steps
        kind, rest = ("level", rest) if rest in sources else split_kind(rest)
    names = [rest]
    if kind == "ratio":
        cuts = [[rest[:k].strip(), rest[k + 1 :].strip()] for k, c in enumerate(rest) if c == "/"]
        if not cuts:
            raise InputError(f"'{text}' needs two series; write it like ratio:rCIPI/GDPPOT")
        names = max(cuts, key=lambda cut: sum(name in sources for name in cut))
    return _Formula(text, steps, [_operand(sources, name) for name in names])


def _operand(sources: Sources, name: str) -> pd.Series:
    if name in sources or not name.startswith(QUARTERLY):
        return sources.column(name)
    return averaged(sources.column(name.removeprefix(QUARTERLY)), "Q").rename(name)


def require_one_frequency(series: Sequence[pd.Series]) -> None:
    """Refuse series whose periods differ."""
    by_frequency = {one.index.freqstr: one for one in reversed(series)}
    if len(by_frequency) > 1:
        finer, *_, coarser = sorted(
            by_frequency.values(), key=lambda one: "DWMQY".index(one.index.freqstr[0])
        )
        said = [
            f"'{one.name}' is {unit_of(one.index).replace('day', 'dai')}ly (from {one.index[0]})"
            for one in (coarser, finer)
        ]
        unit = unit_of(coarser.index)
        other = f", or write {QUARTERLY}{finer.name}" if unit == "quarter" else ""
        raise InputError(
            f"mixed frequencies: {said[0]}, but {said[1]}; to average it, set "
            f"{argument('frequency')} to {unit}{other}"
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
    shared = _shared_calendar([operand for formula in formulas for operand in formula.operands])
    index, trimmed = _sample(sources, formulas, shared, start, end)
    needed = ~masked_rows(mask, index, sources.reading.date_order)
    table = pd.DataFrame({f.text: _evaluate(f, shared, index, needed) for f in formulas}, index)
    if index.freqstr == "D":
        warn_of_breaks(index, "the series")
    if trimmed:
        warnings.warn(
            f"trimmed empty ends, leaving {index[0]} to {index[-1]}: {' and '.join(trimmed)}",
            StockoutWarning,
            stacklevel=3,
        )
    return table


def _shared_calendar(operands: list[pd.Series]) -> pd.PeriodIndex:
    """Every period of any series; but where days are missing from some, those that all have."""
    first, last = min(one.index[0] for one in operands), max(one.index[-1] for one in operands)
    periods = pd.period_range(first, last, name="date")
    if periods.freqstr != "D":
        return periods
    has = np.array([periods.isin(one.index) for one in operands])
    covers = np.array([(one.index[0] <= periods) & (periods <= one.index[-1]) for one in operands])
    is_lacking = (covers & ~has).any(axis=0)
    if lost := int((is_lacking & has.any(axis=0)).sum()):
        message = f"{lost:,} day(s) on which only some of the series have a value were left out"
        warnings.warn(message, StockoutWarning, stacklevel=4)
    return periods[has.any(axis=0) & ~is_lacking]


def _sample(
    sources: Sources, formulas: list[_Formula], shared: pd.PeriodIndex, start: Any, end: Any
) -> tuple[pd.PeriodIndex, list[str]]:
    """The sample, and why it is shorter than what was asked for or what the files hold."""
    operands = [(operand, formula.lead) for formula in formulas for operand in formula.operands]
    latest, lead = max(operands, key=lambda pair: shared.searchsorted(pair[0].index[0]) + pair[1])
    earliest = min((operand for operand, _ in operands), key=lambda operand: operand.index[-1])
    first, last = latest.index[0] + lead, earliest.index[-1]
    starts = f"'{latest.name}' starts in {latest.index[0]}"
    ends = f"'{earliest.name}' ends in {last}"
    wanted_first, wanted_last = sources.extent(shared.freq)
    order = sources.reading.date_order
    wanted_first = (
        wanted_first + lead if start is None else span_of(start, shared, "from", order)[0]
    )
    wanted_last = wanted_last if end is None else span_of(end, shared, "to", order)[1]
    index = shared[shared.searchsorted(latest.index[0]) + lead :]
    index = index[(wanted_first <= index) & (index <= min(last, wanted_last))]
    if index.empty:
        asked = f", and the sample is to run from {wanted_first} to {wanted_last}"
        raise InputError(
            f"no period is left: {starts}, {ends}{asked if start or end else ''}; "
            "choose other dates or series"
        )
    return index, [starts] * (first > wanted_first) + [ends] * (last < wanted_last)


def _evaluate(
    formula: _Formula, shared: pd.PeriodIndex, index: pd.PeriodIndex, needed: np.ndarray
) -> np.ndarray:
    periods = shared[shared.get_loc(index[0]) - formula.lead : shared.get_loc(index[-1]) + 1]
    needed = np.convolve(needed, np.ones(formula.lead + 1)) > 0
    operands = [operand.reindex(periods) for operand in formula.operands]
    for operand in operands:
        for date, value in operand[~np.isfinite(operand) & needed].head(1).items():
            raise InputError(
                f"'{operand.name}' {'has a gap' if np.isnan(value) else 'is infinite'} at {date}, "
                f"inside the sample {index[0]} to {index[-1]}; fill it, or shorten the sample"
            )
    values = operands[-1]
    if len(operands) == 2:
        for date in periods[(values == 0) & needed][:1]:
            raise InputError(f"'{values.name}' is 0 at {date}, so '{formula.text}' has no value")
        values = (100 * operands[0] / values).rename(f"ratio:{operands[0].name}/{values.name}")
    for step in formula.steps:
        name = values.name
        if step != "diff":
            for date, value in values[(values <= 0) & needed].head(1).items():
                raise InputError(
                    f"'{name}' is {value:g} at {date}, but {step} needs a positive series; use "
                    f"its level, diff:{name}, or its ratio to another, as in ratio:{name}/OTHER"
                )
            values = np.log(values.where(values > 0))
        if step in _CHANGES:
            values = values.diff() * (100 if step == "growth" else 1)
        values = values.rename(f"{step}:{name}")
    return values.to_numpy()[formula.lead :]
