"""The recessions that estimates are compared with: a column of flags, or the NBER's dates."""

import warnings

import pandas as pd

from empirics.cycles.chronology import NBER_YEARS, Chronology, nber
from empirics.cycles.inputs import as_flag
from empirics.series.dates import periods_per_year, unit_of
from empirics.series.joining import QUARTERLY, require_one_frequency
from empirics.series.sources import Sources
from stockout import InputError, StockoutWarning

# FRED's flags start in the period after each peak.
_AFTER_PEAK = ("USREC", "USRECQ")


def read_reference(
    sources: Sources,
    name: str,
    sample: pd.Series,
    includes_peak: bool | None = None,
    *,
    coarsens: bool = False,
) -> tuple[pd.Series, Chronology]:
    """The flag over the part of `sample` that it covers, and its peaks and troughs.

    With `coarsens`, a period is in recession if any part of it is, by a finer flag.
    """
    first, last = sample.index[0], sample.index[-1]
    if name.lower() == "nber" and name not in sources:
        chronology = nber("quarter" if unit_of(sample.index) == "quarter" else "month")
        known = (NBER_YEARS[0] <= sample.index.year) & (sample.index.year <= NBER_YEARS[1])
        flag = chronology.flag(sample.index).rename("NBER")
        extent = f"{NBER_YEARS[0]} to {NBER_YEARS[1]}"
        flag = flag[known]
        if unit_of(sample.index) not in ("quarter", "month") and len(flag):
            chronology = Chronology.from_flag(flag)
    else:
        column = sources.column(name if name in sources else name.removeprefix(QUARTERLY))
        is_finer = (periods_per_year(column.index) or 0) > (periods_per_year(sample.index) or 0)
        converts = (coarsens or name not in sources) and is_finer
        if includes_peak is None:
            includes_peak = str(column.name).rpartition(".")[2].upper() not in _AFTER_PEAK
        extent = f"{column.index[0]} to {column.index[-1]}"
        flag, chronology = _from_column(column, sample, includes_peak, converts)
    if flag.empty:
        raise InputError(f"the recessions '{name}' cover {extent}, outside {first} to {last}")
    if len(flag) < len(sample):
        warnings.warn(
            f"the recessions '{name}' cover {extent}, so comparisons with them use only "
            f"{flag.index[0]} to {flag.index[-1]}",
            StockoutWarning,
            stacklevel=2,
        )
    return flag, chronology


def _from_column(
    column: pd.Series, sample: pd.Series, includes_peak: bool, converts: bool
) -> tuple[pd.Series, Chronology]:
    if converts:
        finer = as_flag(column)
        if not includes_peak:
            finer |= finer.shift(-1, fill_value=False)
        column = finer.groupby(finer.index.asfreq(sample.index.freq)).any().astype(float)
        includes_peak = True
    require_one_frequency([sample, column])
    first, last = sample.index[0], sample.index[-1]
    if column.loc[first:last].isna().all():
        return column[:0], Chronology([], [])
    # One more period at each end tells whether the sample starts at a peak or ends in a trough.
    flag = as_flag(column.loc[first - 1 : last + 1])
    return flag.loc[first:last], Chronology.from_flag(flag, includes_peak=includes_peak)
