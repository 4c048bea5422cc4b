"""Refuse data that the sampler cannot use, naming the series and the dates."""

import warnings
from typing import Any

import numpy as np
import pandas as pd

from empirics.cycles.inputs import warn_if_seasonal
from empirics.msvar.specification import Specification, labels_of
from empirics.series.dates import in_order, periods_per_year
from stockout import InputError, StockoutWarning
from stockout.arrays import Floats, Integers

# The share of a series' standard deviation below which the others explain it exactly. It leaves
# room for an identity among series that were rounded when they were saved.
_COLLINEAR = 2e-5
_NEAR_IDENTITY = 0.01


def as_frame(data: Any, what: str = "the data") -> tuple[pd.DataFrame, Integers]:
    """Numbers in named columns over consecutive periods, and where each row stood in `data`."""
    try:
        frame = pd.DataFrame(data).rename(columns=str)
    except (TypeError, ValueError):
        raise InputError(f"{what} must be a table: one column a series, one row a period") from None
    if frame.empty:
        raise InputError(f"{what} are empty; give one column a series and one row a period")
    for name in frame.columns[frame.columns.duplicated()]:
        raise InputError(f"the series '{name}' is given twice; keep one")
    for name, column in frame.infer_objects().items():
        if column.dtype.kind not in "biuf":
            raise InputError(f"'{name}' does not hold numbers; drop it, or make it the index")
    rows = in_order(pd.Series(np.arange(len(frame)), frame.index), f"{what}'s dates")
    values = frame.to_numpy(dtype=float, na_value=np.nan)[rows]
    return pd.DataFrame(values, rows.index, frame.columns), rows.to_numpy()


def aligned(given: Any, index: pd.Index, rows: Integers, what: str) -> pd.DataFrame:
    """A table over `index`: by its labels if it has some, else in the data's order of `rows`."""
    try:
        table = pd.DataFrame(given)
    except (TypeError, ValueError):
        raise InputError(f"{what} must be a table: one column a series, one row a period") from None
    if not isinstance(table.index, pd.RangeIndex) and table.index.is_unique:
        table = table.set_axis(labels_of(table.index))
        if not labels_of(index).isin(table.index).any():
            raise InputError(
                f"{what} starts at {table.index[0]} and shares no period with the data, "
                f"{index[0]} to {index[-1]}; give the same kind of index"
            )
        return table.reindex(labels_of(index)).set_axis(index)
    if len(table) != len(index):
        raise InputError(f"{what} needs one value for each of the {len(index)} periods")
    return table.iloc[rows].set_axis(index)


def read_regressors(given: Any, index: pd.Index, rows: Integers, what: str) -> pd.DataFrame:
    """Exogenous series or covariates over `index`; without any, a table with no column."""
    if given is None:
        return pd.DataFrame(np.empty((len(index), 0)), index)
    table = aligned(given, index, rows, what).reset_index(drop=True)
    if isinstance(table.columns, pd.RangeIndex):
        table.columns = [f"{what} {number + 1}" for number in table.columns]
    return as_frame(table, f"the {what}")[0].set_axis(index)


def check_values(values: Floats, model: Specification) -> None:
    """Outside the mask, every value must be a number of a size that can be squared."""
    names = [*model.names, *model.exogenous, *model.covariates]
    values = np.hstack([values, model.exogenous, model.covariates])
    for row, column in np.argwhere(~(np.abs(values) < 1e100) & ~model.masked[:, None])[:1]:
        value = values[row, column]
        raise InputError(
            f"'{names[column]}' is {'missing' if np.isnan(value) else value} at "
            f"{model.index[row]}; mend it, mask that period, or shorten the sample"
        )


def describe_sample(model: Specification) -> str:
    """The series and their dates, for a message."""
    return f"{', '.join(model.names)} from {model.index[0]} to {model.index[-1]}"


def check_variation(values: Floats, model: Specification) -> None:
    """Every series needs variation of its own, beyond the others' and beyond the lags."""
    series, rows = len(model.names), np.flatnonzero(model.used)
    if len(rows) < (needed := series * (model.lags + 1) + model.exogenous.shape[1] + 2):
        raise InputError(
            f"{describe_sample(model)}: {len(rows)} usable periods are too few for "
            f"{series} series and {model.lags} lags; give at least {needed}, or use fewer lags"
        )
    for era in set(range(len(model.era_starts))) - set(model.eras[rows]):
        raise InputError(
            f"break: the era {model.era_names[era]} has no usable period once lags and masks "
            "are left out; move or drop the break"
        )
    dates = f"from {model.index[rows[0]]} to {model.index[rows[-1]]}"
    for name, column in zip(model.names, values[rows].T, strict=True):
        if column.std() <= max(1e-11 * abs(column.mean()), 1e-100):
            raise InputError(f"'{name}' is constant at {column[0]:.6g} {dates}; drop it")
    scaled = (values - values[rows].mean(axis=0)) / values[rows].std(axis=0)
    stacked = np.hstack([scaled[rows - lag] for lag in range(model.lags + 1)])
    stacked -= stacked.mean(axis=0)
    _check_rank(stacked[:, :series], stacked[:, :0], model, dates)
    shocks = _check_rank(stacked[:, :series], stacked[:, series:], model, dates)
    _check_regressors(scaled, model, dates)
    if model.exogenous.empty and model.lags < (periods_per_year(model.index) or 0):  # else modelled
        for name, column in zip(model.names, values.T, strict=True):
            warn_if_seasonal(pd.Series(column, model.index, name=name).mask(model.masked))
    roomy = len(rows) > 2 * needed  # in a short sample, chance alone makes an eigenvalue small
    if series > 1 and roomy and np.linalg.eigvalsh(np.corrcoef(shocks.T))[0] < _NEAR_IDENTITY:
        warnings.warn(
            f"the shocks to {', '.join(model.names)} nearly satisfy an identity, as when one "
            "series is the sum of others; the regimes may then follow its small discrepancy",
            StockoutWarning,
            stacklevel=4,
        )


def _check_regressors(scaled: Floats, model: Specification, dates: str) -> None:
    """Refuse a regressor whose effect cannot be told from the others', or that is a series."""
    rows, eras = np.flatnonzero(model.used), np.eye(len(model.era_starts))[model.eras]
    series = np.hstack([eras[rows], *(scaled[rows - lag] for lag in range(model.lags + 1))])
    for table, others, kind in (
        (
            model.exogenous,
            series,
            "the means, the series, their lags or the other exogenous series",
        ),
        (model.covariates, np.ones((len(rows), 1)), "the other covariates"),
    ):
        for name, column in zip(table, table.to_numpy()[rows].T, strict=True):
            if column.std() <= 1e-11 * abs(column.mean()):
                raise InputError(
                    f"'{name}' is constant {dates}; drop it, as a constant is built in"
                )
            column = (column - column.mean()) / column.std()
            if (column - others @ np.linalg.lstsq(others, column)[0]).std() < _COLLINEAR:
                raise InputError(f"'{name}' is collinear with {kind} {dates}; drop it")
            others = np.column_stack([others, column])


def _check_rank(current: Floats, past: Floats, model: Specification, dates: str) -> Floats:
    """Return what `past` leaves unexplained, unless a series has nothing of its own in that."""
    shocks = current - past @ np.linalg.lstsq(past, current, rcond=1e-10)[0]
    own = np.abs(np.linalg.qr(shocks).R.diagonal()) / np.sqrt(len(current))
    for column in np.flatnonzero(own < _COLLINEAR)[:1]:
        others = np.hstack([current[:, :column], past])
        weights = np.abs(np.linalg.lstsq(others, current[:, column], rcond=1e-10)[0])
        labels = [f"'{name}'" for name in model.names[:column]]
        labels += [f"the lags of '{name}'" for name in model.names] * model.lags
        partners = dict.fromkeys(labels[k] for k in np.flatnonzero(weights > 1e-3 * weights.max()))
        raise InputError(
            f"'{model.names[column]}' is collinear with {' and '.join(partners)} {dates}, so it "
            "has no shock of its own; drop a series, or use growth rates of trending ones"
        )
    return shocks


def read_path(
    path: Any, names: list[str], model: Specification, rows: Integers, what: str
) -> Integers:
    """A user's regimes, by name or by number from 0, as numbers."""
    table = aligned(path, model.index, rows, what)
    if table.shape[1] != 1:
        raise InputError(f"{what} needs one value for each of the {len(model.index)} periods")
    labels = table.iloc[:, 0].tolist()
    codes: dict[Any, int] = {name: number for number, name in enumerate(names)}
    codes |= {number: number for number in range(len(names))}
    for date, label in zip(model.index, labels, strict=True):
        if label not in codes:
            raise InputError(
                f"{what} is {'missing' if pd.isna(label) else repr(label)} at {date}; "
                f"use {', '.join(f'{k} or {name!r}' for k, name in enumerate(names))}"
            )
    return np.array([codes[label] for label in labels], dtype=np.int64)
