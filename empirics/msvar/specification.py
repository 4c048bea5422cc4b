"""What a model is, apart from its series' values and its prior."""

import datetime
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, Literal

import numpy as np
import pandas as pd

from empirics.argument_names import argument
from empirics.series.dates import calendar_of, masked_rows, positions_of
from stockout import InputError
from stockout.arrays import Floats, Integers
from stockout.errors import suggest

Form = Literal["mean", "intercept"]
Shocks = Literal["normal", "student-t"]
BLOCKS = ("means", "lags", "covariance")
MAX_REGIMES = 10


@dataclass(frozen=True, eq=False)
class Specification:
    """A checked model. A block that does not switch has one group, else one a regime."""

    names: list[str]
    index: pd.Index
    lags: int
    regimes: int
    volatility_regimes: int
    mean_groups: int
    lag_groups: int
    order_by: int
    eras: Integers
    masked: np.ndarray
    era_starts: pd.Index  # in the sample that was fitted, as are the `covariate_means`
    form: Form
    shocks: Shocks
    exogenous: pd.DataFrame
    exogenous_groups: int
    covariates: pd.DataFrame
    covariate_means: Floats

    @property
    def used(self) -> np.ndarray:
        """The periods whose density counts: all but the first p, the masked, and p after those."""
        touched = np.convolve(self.masked, np.ones(self.lags + 1))[: len(self.index)] > 0
        return ~touched & (np.arange(len(self.index)) >= self.lags)

    @property
    def dates(self) -> int:
        """How many periods' means enter one period's shock."""
        return self.lags + 1 if self.form == "mean" else 1

    @property
    def states(self) -> int:
        """The size of the expanded state. Past regimes matter only through their means."""
        depth = max(self.dates if self.mean_groups > 1 else 0, 2)
        return int(self.regimes**depth * self.volatility_regimes)

    @property
    def regime_names(self) -> list[str]:
        ends = ("recession", "expansion") if self.mean_groups > 1 else ("fleeting", "persistent")
        return _names(self.regimes, *ends)

    @property
    def volatility_names(self) -> list[str]:
        return _names(self.volatility_regimes, "calm", "volatile")

    @property
    def era_names(self) -> list[str]:
        return [f"from {start}" for start in self.era_starts]

    @property
    def extra_shapes(self) -> dict[str, tuple[int, ...]]:
        """The shapes of the parameters that only some models have."""
        regimes, series = self.regimes, len(self.names)
        shapes: dict[str, tuple[int, ...]] = {
            "exogenous": (regimes, series, self.exogenous.shape[1]),
            "transition_slopes": (regimes, regimes, self.covariates.shape[1]),
            "shock_degrees": () if self.shocks == "student-t" else (0,),
        }
        return {name: shape for name, shape in shapes.items() if 0 not in shape}

    def drivers(self) -> Floats:
        """For each period, the centred covariates that move the regime into it: the last one's."""
        centred = np.where(self.masked[:, None], 0.0, self.covariates - self.covariate_means)
        return np.vstack([centred[:1], centred[:-1]])

    def head(self, periods: int) -> "Specification":
        """The model for the first `periods` alone."""
        parts = ("index", "eras", "masked")
        tables = {"exogenous": self.exogenous, "covariates": self.covariates}
        shorter: dict[str, Any] = {name: getattr(self, name)[:periods] for name in parts}
        shorter |= {name: table.iloc[:periods] for name, table in tables.items()}
        means = shorter["covariates"][~shorter["masked"]].mean().to_numpy(dtype=float)
        return replace(self, **shorter, covariate_means=means)

    def over(
        self, index: pd.Index, exogenous: pd.DataFrame, covariates: pd.DataFrame, mask: Any
    ) -> "Specification":
        """The fitted model over other periods. Breaks and masks keep their dates."""
        old, new = (labels_of(one) for one in (self.index, index))
        if old.dtype != new.dtype and "period" in f"{old.dtype} {new.dtype}":
            raise InputError(
                f"the data start at {index[0]}, but the fit's at {self.index[0]}; "
                "give the same kind of dates, at the same frequency"
            )
        eras = np.zeros(len(index), dtype=np.int64)
        for start in self.era_starts[1:]:
            eras += new >= start
        masked = new.isin(old[self.masked]) | masked_rows(mask, index)
        moved = {"exogenous": exogenous, "covariates": covariates}
        return replace(self, index=index, eras=eras, masked=masked, **moved)


def labels_of(index: pd.Index) -> pd.Index:
    """Labels under which two indexes can be compared: periods, if they hold dates."""
    periods = calendar_of(index)
    return index if periods is None else periods


def _names(count: int, lowest: str, highest: str) -> list[str]:
    middle = ["middle"] if count == 3 else [f"middle {number}" for number in range(1, count - 1)]
    return ["all"] if count == 1 else [lowest, *middle, highest]


def whole_number(name: str, value: Any, least: int, most: float = float("inf")) -> int:
    """`value`, if it is a whole number in this range."""
    is_whole = isinstance(value, int | np.integer) and not isinstance(value, bool)
    if not is_whole or not least <= value <= most:
        bounds = f"of at least {least}" if most == float("inf") else f"from {least} to {most:,}"
        raise InputError(f"{name} must be a whole number {bounds}, but is {value!r}")
    return int(value)


def check_choice(name: str, value: Any, choices: Sequence[str]) -> None:
    """Refuse a word that is not one of the `choices`."""
    if value not in choices:
        raise InputError(f"unknown {name} '{value}'; {suggest(str(value), choices)}")


def typed(**values: Any) -> str:
    """Options as the reader would type them: `--lags 0` on the command line, else `lags=0`."""
    if argument("lags") == "lags":
        return ", ".join(f"{name}={value!r}" for name, value in values.items())
    words = (",".join(v) if isinstance(v, list) else v for v in values.values())
    return " ".join(f"{argument(name)} {word}" for name, word in zip(values, words, strict=True))


def specify(
    data: pd.DataFrame,
    lags: int,
    *,
    regimes: int,
    volatility_regimes: int,
    switching: Sequence[str],
    order_by: str | None,
    breaks: Sequence[Any],
    mask: Sequence[Any],
    form: Form,
    shocks: Shocks,
    exogenous: pd.DataFrame,
    covariates: pd.DataFrame,
) -> Specification:
    """Check the arguments of `MSVAR`."""
    names, lags = list(data.columns), whole_number("lags", lags, 0)
    if lags >= len(data):
        raise InputError(f"{lags} lags need more than the sample's {len(data)} periods; use fewer")
    regimes = whole_number("regimes", regimes, 1, MAX_REGIMES)
    volatilities = whole_number("volatility_regimes", volatility_regimes, 1, MAX_REGIMES)
    check_choice("form", form, ("mean", "intercept"))
    check_choice("shocks", shocks, ("normal", "student-t"))
    blocks = [switching] if isinstance(switching, str) else list(switching)
    for block in set(blocks) - set(known := (*BLOCKS, "exogenous")):
        raise InputError(f"switching: '{block}' cannot switch; {suggest(str(block), known)}")
    mean_groups = regimes if "means" in blocks else 1
    lag_groups = regimes if "lags" in blocks and lags else 1
    if regimes > 1 and "lags" in blocks and max(mean_groups, lag_groups) == 1:
        raise InputError("switching: there are no lags to switch; add lags, or switch the means")
    if order_by is not None and str(order_by) not in names:
        raise InputError(f"order_by: no series is named '{order_by}'; choose from {names}")
    eras, masked = eras_of(breaks, data.index), masked_rows(mask, data.index)
    model = Specification(
        names,
        data.index,
        lags,
        max(mean_groups, lag_groups),
        volatilities if "covariance" in blocks else 1,
        mean_groups,
        lag_groups,
        0 if order_by is None else names.index(str(order_by)),
        eras,
        masked,
        labels_of(data.index)[np.flatnonzero(np.diff(eras, prepend=-1))],
        form,
        shocks,
        exogenous,
        regimes if "exogenous" in blocks else 1,
        covariates,
        covariates[~masked].mean().to_numpy(dtype=float),
    )
    if not model.used.any():
        raise InputError(f"the mask and {lags} lags leave no period to estimate from; mask fewer")
    _check_combination(model)
    return model


def _check_combination(model: Specification) -> None:
    needs_means = {
        "the intercept form": model.form == "intercept" and model.regimes > 1,
        "a covariate": model.covariates.shape[1] and model.regimes > 1,
        "a switching exogenous effect": model.exogenous_groups > 1,
    }
    for what in (what for what, holds in needs_means.items() if holds and model.mean_groups == 1):
        raise InputError(f"{what} needs regimes that differ in their means; switch the means too")
    if model.covariates.shape[1] and model.regimes == 1:
        raise InputError("covariates move the regimes, so give two or more with switching means")
    if model.exogenous_groups > 1 and not model.exogenous.shape[1]:
        raise InputError(f"switching: there is no {argument('exogenous')} series; give one")
    if model.exogenous_groups > 1 and model.dates > 1:
        raise InputError(
            f"with lags, exogenous effects switch only in the intercept form; "
            f"set {typed(form='intercept')}"
        )


def eras_of(breaks: Sequence[Any], index: pd.Index) -> Integers:
    """Each period's era. A break is the first period of a new one."""
    eras = np.zeros(len(index), dtype=np.int64)
    for label in [breaks] if isinstance(breaks, str | int | pd.Period | datetime.date) else breaks:
        row = positions_of(label, index, "break")[0]
        if not 0 < row < len(index):
            raise InputError(
                f"break: {label} must fall after the first period and within the sample, "
                f"{index[0]} to {index[-1]}"
            )
        if eras[row] > eras[row - 1]:
            raise InputError(f"break: {label} is given twice")
        eras[row:] += 1
    return eras
