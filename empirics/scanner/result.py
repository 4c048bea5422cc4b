"""The fitted age effects, and the curve of sales over the life of a price."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from empirics.regression import Regression, Summary, critical_value, summarise
from empirics.scanner.spells import FIRST_AGE
from stockout import InputError
from stockout.errors import suggest


@dataclass(frozen=True, repr=False, eq=False)
class ScannerResult(Regression):
    """`params` holds the effects of ages 3 and up: 0 at age 3, NaN where unidentified.

    Errors and intervals use the first clustering that was asked for; `clustered` gives the others.
    `nobs` includes the `singletons`, which are alone in their cell and carry no information.
    """

    method: str
    covariances: dict[str, pd.DataFrame]
    clusters: dict[str, dict[str, int]]  # for each clustering, the count in each dimension
    repaired: list[str]  # the clusterings whose matrix was made positive semi-definite
    anchor: int  # the age at which, as at age 2, the curve is zero
    singletons: int
    rows_by_age: pd.Series
    steps: pd.DataFrame  # the rows left after each filter
    skipped: dict[str, int]  # rows of the files that held no data
    notes: list[str]

    @property
    def unidentified(self) -> list[int]:
        """The ages that no chain of shared cells links to age 3."""
        return self.params.index[self.params.isna()].tolist()

    def clustered(self, name: str) -> Regression:
        """The same coefficients, with the errors of another clustering that was asked for."""
        if name not in self.covariances:
            raise InputError(f"no '{name}' errors were computed; {suggest(name, self.covariances)}")
        freedom = min(self.clusters[name].values()) - 1
        return Regression(self.params, self.covariances[name], self.nobs, freedom)

    def curve(self, alpha: float = 0.01, *, cluster: str | None = None) -> pd.DataFrame:
        """By `age`: 100 times the summed effects, less the line through age 2 and the anchor.

        The columns are estimate, std_error, low and high, with pointwise 1 - `alpha` bands. The
        curve ends before the first unidentified age.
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
        """A few rows of the curve."""
        curve = self.curve()
        every = 10 if len(curve) > 40 else 2
        return curve[(curve["age"] % np.where(curve["age"] > 60, 25, every) == 0)]

    def summary(self) -> Summary:
        """The method, the rows left after each filter, and the curve with 99% bands."""
        title = "Sales over the life of a price, in percent"
        return summarise(title, self.notes, self.steps, self.milestones())
