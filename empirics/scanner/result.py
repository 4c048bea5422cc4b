"""The fitted age effects, and the curve of sales over the life of a price."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from empirics.regression import Regression, Summary, critical_value, summarise
from empirics.scanner.options import FIRST_AGE
from stockout import InputError
from stockout.errors import suggest


@dataclass(frozen=True, repr=False, eq=False)
class ScannerResult(Regression):
    """The scanner regression. Errors use the first clustering; `clustered` gives the others.

    Parameters
    ----------
    params : Series
        The effects of ages 3 and up, in weeks: 0 at age 3, NaN where unidentified.
    covariance : DataFrame
        Their covariance matrix.
    nobs : int
        The rows of the regression, with the `singletons`.
    df_resid : float
        The degrees of freedom of the t distribution that gives the intervals.
    method : str
        "ols" or "fgls".
    covariances : dict
        The covariance matrix under each clustering.
    clusters : dict
        For each clustering, the number of clusters in each dimension.
    repaired : list of str
        The clusterings whose matrix was made positive semi-definite.
    anchor : int
        The age at which, as at age 2, the curve is zero.
    singletons : int
        The rows that are alone in their cell, and so carry no information.
    rows_by_age : Series
        The rows at each age.
    steps : DataFrame
        The rows dropped and left at each step.
    skipped : dict
        The rows of the files that held no data, by cause.
    notes : list of str
        Sentences on the columns taken and the choices made.
    """

    method: str
    covariances: dict[str, pd.DataFrame]
    clusters: dict[str, dict[str, int]]
    repaired: list[str]
    anchor: int
    singletons: int
    rows_by_age: pd.Series
    steps: pd.DataFrame
    skipped: dict[str, int]
    notes: list[str]

    def _table(self) -> pd.DataFrame:
        return self.milestones().set_index("age")

    @property
    def unidentified(self) -> list[int]:
        """The ages that no chain of shared cells links to age 3."""
        return self.params.index[self.params.isna()].tolist()

    def clustered(self, name: str) -> Regression:
        """The same coefficients, with the errors of another clustering that was asked for.

        Parameters
        ----------
        name : str
            A key of `covariances`, such as "three-way".

        Returns
        -------
        Regression
        """
        if name not in self.covariances:
            raise InputError(f"no '{name}' errors were computed; {suggest(name, self.covariances)}")
        freedom = min(self.clusters[name].values()) - 1
        return Regression(self.params, self.covariances[name], self.nobs, freedom)

    def curve(self, alpha: float = 0.01, *, cluster: str | None = None) -> pd.DataFrame:
        """By `age`: 100 times the summed effects, less the line through age 2 and the anchor.

        Parameters
        ----------
        alpha : float, default 0.01
            One minus the coverage of the pointwise bands.
        cluster : str, default None
            The clustering behind the bands; by default the first.

        Returns
        -------
        DataFrame
            age, estimate, std_error, low and high, in percent, up to the first unidentified age.
        """
        errors = self if cluster is None else self.clustered(cluster)
        count = min(self.unidentified, default=self.params.index[-1] + 1) - FIRST_AGE
        ages = np.arange(count + 1) + FIRST_AGE - 1
        sums = 100 * np.tri(count + 1, count, k=-1)
        sums -= np.outer((ages - ages[0]) / (self.anchor - ages[0]), sums[self.anchor - ages[0]])
        estimate = sums @ self.params.to_numpy()[:count]
        variance = ((sums @ errors.covariance.to_numpy()[:count, :count]) * sums).sum(axis=1)
        error = np.sqrt(np.where(variance > -1e-12, np.maximum(variance, 0), np.nan))
        reach = critical_value(alpha, errors.df_resid) * error
        columns = {"estimate": estimate, "std_error": error}
        return pd.DataFrame(
            {"age": ages, **columns, "low": estimate - reach, "high": estimate + reach}
        )

    def milestones(self) -> pd.DataFrame:
        """A few rows of the curve.

        Returns
        -------
        DataFrame
            As `curve` gives it.
        """
        curve = self.curve()
        every = 10 if len(curve) > 40 else 2
        return curve[(curve["age"] % np.where(curve["age"] > 60, 25, every) == 0)]

    def summary(self) -> Summary:
        """The method, the rows left after each filter, and the curve with 99% bands.

        Returns
        -------
        str
            Text that a notebook shows as it is.
        """
        title = "Sales over the life of a price, in percent"
        return summarise(title, self.notes, self.steps, self.milestones())
