"""The MS-VAR's sampler and filter beside their peers: `python -m benchmarks.msvar`.

The data are simulated in the paper's shape: 270 quarters, 3 series, 3 lags, a break, 32 states.
"""

import warnings
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from benchmarks import hamilton, harness, msvar_numpy
from empirics.msvar import MSVAR, Parameters, Prior, simulate
from empirics.msvar.chains import run_chains
from stockout import StockoutWarning

PERIODS, BURN = 270, 200
_SHOCKS = np.array([[0.8, 0.35, -0.05], [0.35, 0.3, 0.04], [-0.05, 0.04, 0.07]])
_TRUTH = Parameters(
    means=[[[-1.2, -1.2, -0.3]] * 2, [[1.1, 1.1, 0.5], [0.8, 0.8, 0.4]]],
    lags=[np.diag([0.1, 0.2, 0.4]) / lag**2 for lag in (1, 2, 3)],
    covariances=[0.6 * _SHOCKS, 3 * _SHOCKS],
    transitions=[[0.8, 0.2], [0.05, 0.95]],
    volatility_transitions=[[0.97, 0.03], [0.03, 0.97]],
)


def economy(periods: int) -> tuple[pd.DataFrame, pd.Period]:
    """The series, and the date of their break."""
    middle = pd.Period("1950Q1") + periods // 2
    return simulate(_TRUTH, periods, breaks=[middle]).data, middle


def _model(periods: int) -> MSVAR:
    data, middle = economy(periods)
    return MSVAR(data, 3, order_by="y2", breaks=[middle])


def compiled(periods: int, draws: int) -> Callable[[], np.ndarray]:
    """One chain on one core, without the diagnostics; it returns what the peer returns."""
    sampler = _model(periods)._sampler(Prior(), [None, None])

    def run(sweeps: range) -> np.ndarray:
        record = run_chains(sampler, [np.random.SeedSequence(0)], sweeps, 1, False, None)
        found = sampler.in_data_units(record.parameters[0])[0]
        variances, *stays = (np.diagonal(block, 0, -2, -1) for block in found[2:])
        blocks = found.means, np.log(variances), *stays
        return np.hstack([block.reshape(sweeps.stop, -1) for block in blocks])

    run(range(1))
    return partial(run, range(-BURN, draws))


def plain_numpy(periods: int, draws: int) -> Callable[[], np.ndarray]:
    data, middle = economy(periods)
    eras = (data.index >= middle).astype(int)
    return lambda: msvar_numpy.Sampler(data.to_numpy(), eras, 3, seed=0).run(BURN, draws)


def largest_gap(first: np.ndarray, second: np.ndarray) -> float:
    """The largest gap between two chains' means, in standard errors from 20 batches of each."""
    batches = [np.array([part.mean(0) for part in np.array_split(x, 20)]) for x in (first, second)]
    errors = np.sqrt(sum(means.var(axis=0, ddof=1) / 20 for means in batches))
    return float(np.abs((first.mean(axis=0) - second.mean(axis=0)) / errors).max())


def _whole_fit(periods: int, draws: int) -> Callable[[], Any]:
    warnings.simplefilter("ignore", StockoutWarning)
    model = _model(periods)
    model.fit(draws=8, burn=0)
    return lambda: len(model.fit(draws=draws, burn=draws // 5, workers=1).moments())


def _likelihood(is_ours: bool, calls: int) -> Callable[[], float]:
    from statsmodels.tsa.regime_switching.markov_autoregression import MarkovAutoregression

    growth, (parameters, vector) = hamilton.growth(), hamilton.estimates()
    call = partial(MSVAR(growth, 4, volatility_regimes=1).log_likelihood, parameters)
    call = call if is_ours else partial(MarkovAutoregression(growth, 2, 4).loglike, vector)
    call()
    return lambda: [call() for _ in range(calls)][-1]


def main(draws: int = 5000, rounds: int = 3) -> None:
    """Print every figure; the arguments shrink the run."""
    few = draws // 5
    runs = harness.measure(
        {
            "ours": partial(compiled, PERIODS, draws),
            "numpy": partial(plain_numpy, PERIODS, few),
            "long": partial(compiled, 10 * PERIODS, few),
            "filter": partial(_likelihood, True, few // 2),
            "statsmodels": partial(_likelihood, False, few // 2),
        },
        rounds,
    )
    harness.require(largest_gap(runs["ours"].value, runs["numpy"].value) < 5, "posterior means")
    harness.require(abs(runs["filter"].value - runs["statsmodels"].value) < 1e-8, "likelihood")
    rate = (BURN + draws) / runs["ours"].seconds
    harness.show("joint sampler, the paper's specification", rate, "sweeps/s")
    gain = harness.ratio(runs["numpy"], runs["ours"]) * (BURN + draws) / (BURN + few)
    harness.show("  against the same sampler in plain NumPy", gain, "times")
    harness.show("  at ten times the periods", (BURN + few) / runs["long"].seconds, "sweeps/s")
    gain = harness.ratio(runs["statsmodels"], runs["filter"])
    harness.show("likelihood of Hamilton's model, against statsmodels", gain, "times")
    for periods in (PERIODS, 10 * PERIODS):
        fit = harness.measure({"fit": partial(_whole_fit, periods, draws)}, 1)["fit"]
        harness.show(f"fit and moments, {periods} periods, 4 chains on one core", fit.seconds, "s")
        harness.show("  peak memory", fit.gigabytes, "GB")


if __name__ == "__main__":
    main()
