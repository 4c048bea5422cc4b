"""How often `msvar.compare` picks the true model: `python -m benchmarks.msvar_choice`."""

import itertools
import warnings

import numpy as np

from empirics.msvar import MSVAR, Parameters, compare, simulate
from stockout import StockoutWarning

_LAGS = np.array([[[0.4, 0.1], [0.0, 0.4]], [[0.3, 0.0], [0.1, -0.3]]])
_CANDIDATES = list(itertools.product((0, 1, 2), (1, 2)))


def _truth(lags: int, regimes: int) -> Parameters:
    """Two series with unit shocks, whose means lie three shocks apart."""
    return Parameters(
        means=[[-2.0, -2.0], [1.0, 1.0]][-regimes:],
        lags=_LAGS[:lags],
        covariances=[[1.0, 0.3], [0.3, 1.0]],
        transitions=[[0.8, 0.2], [0.05, 0.95]] if regimes == 2 else [[1.0]],
    )


def main(samples: int = 40, periods: int = 400) -> None:
    """Print, for each truth, the samples in which it comes first, or near enough."""
    warnings.simplefilter("ignore", StockoutWarning)
    for lags, regimes in ((0, 2), (1, 2), (2, 2), (2, 1)):
        first, close = 0, 0
        for seed in range(samples):
            data = simulate(_truth(lags, regimes), periods, seed).data
            models = [MSVAR(data, p, regimes=m, switching=["means"]) for p, m in _CANDIDATES]
            table = compare(models, draws=400, burn=100, chains=1, seed=seed, workers=1)
            name = f"lags {lags}, regimes {regimes}"
            row = table.set_index("specification").loc[name]
            first += row["difference"] == 0
            close += -row["difference"] <= 2 * row["standard_error"]
        print(f"{name}: first in {first} of {samples}; within two standard errors in {close}")


if __name__ == "__main__":
    main()
