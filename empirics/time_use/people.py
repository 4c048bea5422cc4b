"""The sample: one row a diary, and a count of what each restriction drops."""

from collections import Counter
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from empirics.argument_names import argument
from stockout import InputError


@dataclass
class People:
    """`frame` has minutes and weight, and whichever covariates the source has.

    `earnings` is NaN for those who have none. `household`, if there, clusters the errors.
    """

    frame: pd.DataFrame
    is_survey: bool
    skipped: Counter[str]
    notes: list[str] = field(default_factory=list)
    drops: list[tuple[str, str, int]] = field(default_factory=list)

    def keep(self, step: str, drops: str, kept: pd.Series) -> None:
        """Keep the rows where `kept` is true."""
        if self.frame.empty:
            raise InputError("the data have no rows; give a table of diaries")
        dropped = int((~kept).sum())
        if not kept.any():
            raise InputError(f"no rows are left: the last {dropped:,} were dropped as {drops}")
        self.frame = self.frame[kept] if dropped else self.frame
        self.drops.append((step, drops, dropped))

    def keep_between(self, name: str, span: tuple[int, int] | None) -> None:
        """Restrict the year or the age."""
        if span is None:
            return
        if name not in self.frame:
            raise InputError(
                f"{argument(name + 's')} needs a column '{name}', and the data have none"
            )
        if self.frame[name].isna().any():
            self.keep(f"with_{name}", f"rows with no {name}", self.frame[name].notna())
        values = self.frame[name]
        kept = values.between(*span)
        if not kept.any():
            raise InputError(
                f"no {name} lies in {span[0]}-{span[1]}: the data run from {values.min():.0f} to "
                f"{values.max():.0f}; change {argument(name + 's')}"
            )
        self.keep(f"{name}s", f"{name}s outside {span[0]}-{span[1]}", kept)

    def trim(self) -> None:
        """Drop the top percentile of minutes and of earnings, unweighted."""
        minutes = self.frame["minutes"]
        most = minutes.quantile(0.99)
        kept, drops = minutes <= most, f"minutes above {most:.6g}"
        earnings = self.frame.get("earnings", minutes * np.nan)
        # The survey's top code is itself the 99th percentile, so the percentile goes too.
        if earnings.notna().any() and (top := earnings.quantile(0.99)) > earnings.median():
            kept, drops = kept & ~(earnings >= top), f"{drops}, earnings from {top:.6g}"
        self.keep("trimmed", drops, kept)


def weighted_quantiles(values: pd.Series, weights: pd.Series, shares: np.ndarray) -> np.ndarray:
    """The least values with at least these shares of the weight at or below them; NaN left out."""
    known = values.notna()
    return np.quantile(values[known], shares, weights=weights[known], method="inverted_cdf")
