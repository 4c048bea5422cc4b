"""What a model is, apart from its data and prior."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from empirics.series.dates import masked_rows, positions_of
from stockout import InputError
from stockout.arrays import Integers
from stockout.errors import suggest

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

    @property
    def used(self) -> np.ndarray:
        """The periods whose density counts: all but the first p, the masked, and p after those."""
        touched = np.convolve(self.masked, np.ones(self.lags + 1))[: len(self.index)] > 0
        return ~touched & (np.arange(len(self.index)) >= self.lags)

    @property
    def states(self) -> int:
        """The size of the expanded state. Past regimes matter only through their means."""
        depth = max(self.lags if self.mean_groups > 1 else 0, 1)
        return int(self.regimes ** (depth + 1) * self.volatility_regimes)

    @property
    def regime_names(self) -> list[str]:
        ends = ("recession", "expansion") if self.mean_groups > 1 else ("fleeting", "persistent")
        return _names(self.regimes, *ends)

    @property
    def volatility_names(self) -> list[str]:
        return _names(self.volatility_regimes, "calm", "volatile")

    @property
    def era_names(self) -> list[str]:
        starts = np.flatnonzero(np.diff(self.eras, prepend=-1))
        return [f"from {self.index[row]}" for row in starts]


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


def specify(
    data: pd.DataFrame,
    lags: int,
    counts: tuple[int, int],
    switching: Sequence[str],
    order_by: str | None,
    breaks: Sequence[Any],
    mask: Sequence[Any],
) -> Specification:
    """Check the arguments of `MSVAR`; `counts` are the regimes of its two chains."""
    names, lags = list(data.columns), whole_number("lags", lags, 0)
    if lags >= len(data):
        raise InputError(f"{lags} lags need more than the sample's {len(data)} periods; use fewer")
    regimes = whole_number("regimes", counts[0], 1, MAX_REGIMES)
    volatilities = whole_number("volatility_regimes", counts[1], 1, MAX_REGIMES)
    blocks = [switching] if isinstance(switching, str) else list(switching)
    for block in set(blocks) - set(BLOCKS):
        raise InputError(f"switching: '{block}' cannot switch; {suggest(str(block), BLOCKS)}")
    mean_groups = regimes if "means" in blocks else 1
    lag_groups = regimes if "lags" in blocks and lags else 1
    if regimes > 1 and "lags" in blocks and max(mean_groups, lag_groups) == 1:
        raise InputError("switching: there are no lags to switch; add lags, or switch the means")
    if order_by is not None and str(order_by) not in names:
        raise InputError(f"order_by: no series is named '{order_by}'; choose from {names}")
    model = Specification(
        names,
        data.index,
        lags,
        max(mean_groups, lag_groups),
        volatilities if "covariance" in blocks else 1,
        mean_groups,
        lag_groups,
        0 if order_by is None else names.index(str(order_by)),
        eras_of(breaks, data.index),
        masked_rows(mask, data.index),
    )
    if not model.used.any():
        raise InputError(f"the mask and {lags} lags leave no period to estimate from; mask fewer")
    return model


def eras_of(breaks: Sequence[Any], index: pd.Index) -> Integers:
    """Each period's era. A break is the first period of a new one."""
    eras = np.zeros(len(index), dtype=np.int64)
    for label in [breaks] if isinstance(breaks, str | int | pd.Period) else breaks:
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
