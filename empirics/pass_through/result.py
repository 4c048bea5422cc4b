"""The estimated pass-through, and inequality."""

from dataclasses import dataclass

import pandas as pd

from empirics.regression import Regression, Summary, summarise


@dataclass(frozen=True, repr=False, eq=False)
class PassThroughResult(Regression):
    """The shares of income shocks that reach spending.

    Parameters
    ----------
    params : Series
        permanent and transitory; where the shocks are known, also true_permanent and so on.
    covariance : DataFrame
        Their covariance matrix.
    nobs : int
        The rows that enter either of the first two.
    df_resid : float
        The degrees of freedom of the t distribution that gives the intervals.
    samples : DataFrame
        The rows, households and first-stage F behind each coefficient.
    groups : DataFrame or None
        A tidy table for each value of `by`.
    inequality : DataFrame
        The Gini and the top shares of income and spending, with all rows pooled.
    lorenz : DataFrame
        Their Lorenz curves.
    steps : DataFrame
        The rows dropped and left at each step.
    skipped : dict
        The rows of the files that held no data, by cause.
    notes : list of str
        Sentences on the columns taken and the choices made.
    """

    samples: pd.DataFrame
    groups: pd.DataFrame | None
    inequality: pd.DataFrame
    lorenz: pd.DataFrame
    steps: pd.DataFrame
    skipped: dict[str, int]
    notes: list[str]

    def tidy(self, alpha: float = 0.05) -> pd.DataFrame:
        """One row a coefficient, with its interval and its sample.

        Parameters
        ----------
        alpha : float, default 0.05
            One minus the coverage of the intervals.

        Returns
        -------
        DataFrame
        """
        return super().tidy(alpha).join(self.samples, on="term")

    def summary(self) -> Summary:
        """The coefficients with 95% intervals, by group if asked, and inequality.

        Returns
        -------
        str
            Text that a notebook shows as it is.
        """
        tables = [self.tidy(), self.groups, self.inequality, self.steps]
        shown = [table for table in tables if table is not None and len(table)]
        return summarise("Pass-through of income shocks to spending", self.notes, *shown)
