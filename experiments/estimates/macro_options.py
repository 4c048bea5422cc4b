"""The options of `estimate msvar` and `estimate cycles`. `--help` loads this: keep it light."""

# ruff: noqa: RUF009

import dataclasses
import re
from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any, Literal

from stockout.errors import InputError
from stockout.options import Flag, identity_of, option

_NAME, _DATE = Flag("NAME"), partial(Flag, "DATE", kind=str)
# Stored runs do not hold these, so they join a run's identity only when they are used.
_ADDED: tuple[str, ...] = ("frequency", "form", "shocks", "exogenous", "covariates", "held_out")
_ADDED += ("compare_lags", "compare_regimes")


def _numbers(text: str) -> list[int]:
    """Whole numbers with commas between them; 0..3 is 0,1,2,3."""
    if not re.fullmatch(r"\d{1,3}(\.\.\d{1,3})?(,\d{1,3}(\.\.\d{1,3})?)*", text.replace(" ", "")):
        raise InputError(f"'{text}' is not a list of whole numbers; write it as 0,1,4 or 0..4")
    ends = [item.split("..") for item in text.replace(" ", "").split(",")]
    ranges = (sorted([int(pair[0]), int(pair[-1])]) for pair in ends)
    return [number for low, high in ranges for number in range(low, high + 1)]


def _share_or_date(text: str) -> float | str:
    return float(text) if re.fullmatch(r"0?\.\d+", text) else text


def _blocks(lists: list[str]) -> list[str]:
    blocks = [block.strip() for block in ",".join(lists).split(",")]
    return [block for block in blocks if block not in ("", "none")]


@dataclass(frozen=True, kw_only=True)
class SampleOptions:
    """Which periods both commands read, and what they compare them with."""

    start: Any = option(None, "The first period, such as 1949Q2.", _DATE("--from"))
    end: Any = option(None, "The last period.", _DATE("--to"))
    recessions: str | None = option(None, "A column that is 1 in recessions, or nber.", _NAME)
    date_column: str | None = option(None, "The column of dates, if it is not detected.", _NAME)
    frequency: Literal["day", "week", "month", "quarter", "year"] | None = option(
        None, "Average finer series to this frequency."
    )

    def identity(self, *, omit: tuple[str, ...] = ()) -> dict[str, Any]:
        """The options under the names that stored runs give them."""
        stored = {"start": "from", "end": "to", "inventory_investment": "investment"}
        return {
            stored.get(key, key): item
            for key, item in identity_of(self, omit=omit + _ADDED).items()
        }


@dataclass(frozen=True, kw_only=True)
class CyclesOptions(SampleOptions):
    """The series that `estimate cycles` describes."""

    output: str = option(dataclasses.MISSING, "The column of real output, in levels.", _NAME)
    inventory_investment: str | None = option(None, "A column in the units of output.", _NAME)
    inventories: str | None = option(None, "The column of the inventory stock.", _NAME)
    sales: str | None = option(None, "The column of final sales.", _NAME)
    series: Sequence[str] = option(
        (),
        "Other series to find the lag of; may be repeated.",
        Flag("SERIES", "--series", kind=list[str]),
    )
    flag_starts: Literal["peak", "after-peak"] | None = option(
        None, "Where the flag of recessions turns 1: by default at the peak, but after for FRED's."
    )
    smoothing: float | None = option(
        None,
        "The HP filter's lambda: by default 6.25 for years, 1600 for quarters, 129600 for months.",
        Flag("LAMBDA"),
    )


@dataclass(frozen=True, kw_only=True)
class MsvarOptions(SampleOptions):
    """The model that `estimate msvar` fits, its sampler, and what it reports."""

    example: bool = option(False, "Use the US series that statsmodels ships.")
    lags: int | None = option(None, "From 0; by default 1, or 0 in the example.", Flag("P"))
    regimes: int = option(2, "Regimes of the means and lags.", Flag("M"))
    volatility_regimes: int = option(2, "Regimes of the covariance.", Flag("K"))
    switching: Sequence[str] = option(
        ("means", "lags", "covariance"),
        "What differs between regimes; exogenous may be added.",
        Flag("LIST", kind=list[str], parse=_blocks),
    )
    form: Literal["mean", "intercept"] = option(
        "mean", "Whether the means or the intercepts switch."
    )
    shocks: Literal["normal", "student-t"] = option(
        "normal", "Student's shocks allow for outliers, such as 2020."
    )
    exogenous: Sequence[str] = option(
        (), "A regressor in every equation; may be repeated.", Flag("SERIES", kind=list[str])
    )
    covariates: Sequence[str] = option(
        (),
        "A series that sets the next period's probability of a switch; may be repeated.",
        Flag("SERIES", "--covariate", list[str]),
    )
    order_by: str | None = option(
        None, "The series that is low in recessions; by default the first.", _NAME
    )
    breaks: Sequence[Any] | None = option(
        None, "The first period with new means; may be repeated.", _DATE("--break", kind=list[str])
    )
    mask: Sequence[Any] = option(
        (), "Leave out 2020, or 2020Q2..2021Q1; may be repeated.", Flag("DATES", kind=list[str])
    )
    method: Literal["joint", "staged", "fixed"] = option(
        "joint", "Sample the regimes, classify them first, or take yours."
    )
    prior: Any = option(
        None,
        "informative, flat, a TOML file or a Prior; by default flat if no regime is sampled.",
        Flag("informative|flat|FILE", kind=str),
    )
    regime_path: str | None = option(
        None, "A column of fixed regimes, from 0 (recession); by default the recessions.", _NAME
    )
    volatility_path: str | None = option(
        None, "A column of fixed volatility regimes, from 0 (calm).", _NAME
    )
    draws: int = option(10_000, "Draws kept in each chain.", Flag("N", kind=str))
    burn: int = option(1000, "Sweeps dropped before them.", Flag("N", kind=str))
    chains: int = option(4, "Independent chains.", Flag("N"))
    initial: Literal["data", "random"] = option(
        "data", "The starting paths; random ones look for other modes."
    )
    horizon: int = option(12, "Periods of forecasts, responses and variance shares.", Flag("N"))
    band: float = option(0.68, "The probability inside every band.", Flag("SHARE"))
    compare_lags: Sequence[int] = option(
        (),
        "Also rank these lags, such as 0,1,2, by their forecasts of held-out periods.",
        Flag("LIST", kind=str, parse=_numbers),
    )
    compare_regimes: Sequence[int] = option(
        (), "And these numbers of regimes.", Flag("LIST", kind=str, parse=_numbers)
    )
    held_out: Any = option(
        0.25,
        "For that ranking, the last share of the sample, or the first date held out.",
        Flag("SHARE|DATE", kind=str, parse=_share_or_date),
    )
    apply_to: Any = option(
        (),
        "Files of new or longer data to run the fit over; may be repeated.",
        Flag("FILE", kind=list[Path]),
        identity=False,
    )
    netcdf_file: str | Path | None = option(
        None, "Write the draws for ArviZ.", Flag("FILE", "--netcdf", Path), identity=False
    )
