"""A solved rationing economy: its steady state, and its path after a shock."""

from dataclasses import asdict, dataclass, field
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from equilibrium.rationing.response import Response
from equilibrium.rationing.scenario import Scenario
from equilibrium.rationing.steady import (
    CrossSection,
    SteadyState,
)
from stockout import InputError
from stockout.display import Displayed

_CALIBRATED = {"demand_shape", "adjustment_cost", "labor_disutility"}
_LEVELS = (
    "output", "labor", "wage", "reset_price", "reset_rate", "adjustment_probability",
    "excess_demand_share", "rationing_probability",
)  # fmt: skip


@dataclass(frozen=True)
class Solution(Displayed):
    """The mean-field equilibrium, as `solve` returns it.

    Parameters
    ----------
    scenario : Scenario
        With the parameters after any calibration.
    steady : SteadyState
        Real prices, quantities and shares in the steady state.
    response : Response or None
        The path after the shock, in its `table`, and how it was solved.
    residual : float
        The largest relative error in the equilibrium conditions.
    converged : bool
        Whether the tolerance was met.
    """

    scenario: Scenario
    steady: SteadyState
    response: Response | None
    residual: float
    converged: bool
    _firms: CrossSection = field(repr=False, compare=False)

    def results(self) -> dict[str, Any]:
        """What `stockout solve` prints.

        Returns
        -------
        dict
            The steady state, the response's impact and peak, the parameters that a calibration can
            set, and the accuracy.
        """
        return (
            {name: float(value) for name, value in asdict(self.steady).items()}
            | (self.response.results() if self.response else {"impact_output": 0.0})
            | self.scenario.parameters.model_dump(include=_CALIBRATED)
            | {"residual": float(self.residual), "converged": bool(self.converged)}
        )

    def at(self, times: ArrayLike) -> pd.DataFrame:
        """The economy at given dates.

        Parameters
        ----------
        times : array_like
            Years since the shock, from 0.

        Returns
        -------
        DataFrame
            A row for each date, with the columns of a response's table.
        """
        dates = np.atleast_1d(np.asarray(times, dtype=float))
        if dates.ndim > 1 or not (np.isfinite(dates) & (dates >= 0)).all():
            raise InputError("times must be a list of finite dates from 0, in years")
        trend = self.scenario.parameters.inflation
        if self.response is None:
            start = {"time": 0.0, "inflation": trend, "cpi_inflation": trend, "output_deviation": 0}
            start |= {name: getattr(self.steady, name) for name in _LEVELS}
            start |= {"log_price_level": 0.0, "reset_clock": 0.0}
            columns = {name: np.full_like(dates, value) for name, value in start.items()}
        else:
            from scipy.interpolate import CubicSpline

            table = self.response.table
            known = table["time"].to_numpy()
            values = CubicSpline(known, table.to_numpy())(np.minimum(dates, known[-1]))
            columns = dict(zip(table.columns, values.T, strict=True))
        beyond = dates - columns["time"]
        columns["log_price_level"] += trend * beyond
        columns["reset_clock"] += self.steady.reset_rate * beyond
        return pd.DataFrame(columns | {"time": dates})
