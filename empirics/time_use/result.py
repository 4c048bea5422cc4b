"""The fitted shopping-time regressions."""

from dataclasses import dataclass

import pandas as pd

from empirics.regression import Regression, Summary, summarise


@dataclass(frozen=True, repr=False, eq=False)
class TimeUseResult(Regression):
    """Specification III, with I, II, III and auxiliary in `regressions`.

    Parameters
    ----------
    params : Series
        The coefficients of specification III, in log points of shopping time.
    covariance : DataFrame
        Their covariance matrix.
    nobs : int
        The diaries in the sample.
    df_resid : float
        The degrees of freedom of the t distribution that gives the intervals.
    regressions : dict
        The `Regression` of "I", "II", "III" and "auxiliary".
    mean_minutes : float
        The weighted mean over the sample.
    steps : DataFrame
        The rows dropped and left at each step.
    skipped : dict
        The rows of the files that held no data, by cause.
    notes : list of str
        Sentences on the columns taken and the choices made.
    """

    regressions: dict[str, Regression]
    mean_minutes: float
    steps: pd.DataFrame
    skipped: dict[str, int]
    notes: list[str]

    def tidy_all(self, alpha: float = 0.05) -> pd.DataFrame:
        """The tidy tables of all four regressions, with a column `specification`.

        Parameters
        ----------
        alpha : float, default 0.05
            One minus the coverage of the intervals.

        Returns
        -------
        DataFrame
        """
        tables = {name: fitted.tidy(alpha) for name, fitted in self.regressions.items()}
        return pd.concat(tables, names=["specification"]).reset_index(0).reset_index(drop=True)

    def comparison(self) -> pd.DataFrame:
        """The four side by side as text, standard errors in brackets, without calendar dummies.

        Returns
        -------
        DataFrame
        """
        table = self.tidy_all()
        table = table[~table["term"].str.match(r"(year|weekday)_")]
        cells = table["estimate"].map(_digits) + " (" + table["std_error"].map(_digits) + ")"
        wide = table.assign(cell=cells).pivot(index="term", columns="specification", values="cell")
        return wide.loc[table["term"].unique()].fillna("").rename_axis(columns=None).reset_index()

    def summary(self) -> Summary:
        """The choices made, the four regressions and the sample.

        Returns
        -------
        str
            Text that a notebook shows as it is.
        """
        return summarise("Shopping time", self.notes, self.comparison(), self.steps)


def _digits(value: float) -> str:
    return f"{value:.1e}" if 0 < abs(value) < 5e-4 else f"{value:.4f}"
