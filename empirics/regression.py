"""What the micro estimators' results share: coefficients, their errors, and the rows used."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from numbers import Real

import numpy as np
import pandas as pd

from stockout import InputError
from stockout.display import Displayed


class Summary(str):
    """Text that a notebook shows as it is."""

    def __repr__(self) -> str:
        return str(self)


def summarise(title: str, notes: Iterable[str], *tables: pd.DataFrame) -> Summary:
    """A title, a few sentences and tables, as plain text."""
    shown = [table.to_string(index=False, float_format="{:.4f}".format) for table in tables]
    return Summary("\n\n".join(["\n".join([title, *notes]), *shown]))


def critical_value(alpha: float, freedom: float) -> float:
    """The half-width, in standard errors, of a 1 - `alpha` interval."""
    from scipy.special import stdtrit

    if not isinstance(alpha, Real) or not 0 < alpha < 1:
        raise InputError(f"alpha must lie between 0 and 1, as 0.05 does, but is {alpha!r}")
    return float(-stdtrit(freedom, alpha / 2))


def count_rows(total: int, steps: Iterable[tuple[str, str, int]]) -> pd.DataFrame:
    """The `rows` left after each `step`, from (step, what it drops, how many) in order."""
    table = pd.DataFrame([("read", "", 0), *steps], columns=["step", "drops", "dropped"])
    return table.assign(rows=total - table["dropped"].cumsum())


def describe_columns(taken: Mapping[str, str]) -> str:
    """A sentence on which column was taken for each role."""
    parts = (f"{role.replace('_', ' ')} '{name}'" for role, name in taken.items())
    return f"Columns taken: {', '.join(parts)}."


def describe_skipped(skipped: Mapping[str, int]) -> list[str]:
    """A sentence on the rows of the files that held no data, if there were any."""
    parts = [f"{count:,} {reason}" for reason, count in skipped.items() if count]
    return [f"Rows skipped: {', '.join(parts)}."] if parts else []


@dataclass(frozen=True, repr=False, eq=False)
class Regression(Displayed):
    """Coefficients under statsmodels' names.

    Parameters
    ----------
    params : Series
        The coefficients.
    covariance : DataFrame
        Their covariance matrix.
    nobs : int
        The rows of the regression.
    df_resid : float
        The degrees of freedom of the t distribution that gives the intervals.
    """

    params: pd.Series
    covariance: pd.DataFrame
    nobs: int
    df_resid: float

    def __repr__(self) -> str:
        return f"<{type(self).__name__}: {len(self.params)} coefficients, {self.nobs:,} rows>"

    def _table(self) -> pd.DataFrame:
        table = self.tidy()
        return table.set_index(table.columns[0])

    @property
    def bse(self) -> pd.Series:
        """Standard errors."""
        variances = pd.Series(np.diag(self.covariance), self.params.index)
        return np.sqrt(variances.where(variances >= 0))

    def cov_params(self) -> pd.DataFrame:
        """The covariance matrix of the coefficients.

        Returns
        -------
        DataFrame
        """
        return self.covariance

    def conf_int(self, alpha: float = 0.05) -> pd.DataFrame:
        """The `low` and `high` ends of 1 - `alpha` confidence intervals.

        Parameters
        ----------
        alpha : float, default 0.05
            One minus the coverage of the intervals.

        Returns
        -------
        DataFrame
            A row for each coefficient.
        """
        reach = critical_value(alpha, self.df_resid) * self.bse
        return pd.DataFrame({"low": self.params - reach, "high": self.params + reach})

    @property
    def pvalues(self) -> pd.Series:
        """Two-sided p-values against zero."""
        from scipy.special import stdtr

        return 2 * stdtr(self.df_resid, -(self.params / self.bse).abs())

    def tidy(self, alpha: float = 0.05) -> pd.DataFrame:
        """One row a coefficient: estimate, std_error, p_value, low and high.

        Parameters
        ----------
        alpha : float, default 0.05
            One minus the coverage of the intervals.

        Returns
        -------
        DataFrame
        """
        columns = {"estimate": self.params, "std_error": self.bse, "p_value": self.pvalues}
        table = pd.DataFrame(columns).join(self.conf_int(alpha))
        return table.reset_index(names=self.params.index.name or "term")
