"""What `verify` compares in the storage model."""

from collections.abc import Callable
from functools import partial

import numpy as np

from abm.storage import holding_gains
from equilibrium.storage import Solution, forecast
from equilibrium.storage.scenario import Regime
from experiments.models.storage.report import OUTLOOK
from experiments.montecarlo import Sample, Samples
from experiments.verifying.convergence import Check, Plan, Statistic

_STORERS = 200_000
_PURCHASES: dict[Regime, float] = {"abundance": 0.25, "crisis": 0.75}  # shares of the top
_STANDARD_ERRORS = 3.5


def plan(solution: Solution, measure: Callable[..., Sample]) -> Plan:
    """One market beside the continuum, economies beside the forecast, and no arbitrage."""
    outlook = forecast(solution)
    scale = solution.summary["mean_stock"] or 1.0
    statistics = [Statistic("market_stock_gap", 0.0, scale=scale)]
    statistics += [
        Statistic(f"economies_{name}", outlook.moments[name], outlook.errors[name])
        for name in OUTLOOK
    ]
    private = solution.scenario.parameters.price_peg is None and solution.max_stock > 0
    # The square-root law needs many lots in store, however the goods are measured.
    smallest = int(np.clip(10 ** np.ceil(np.log10(100 / scale)), 10, 10_000))
    return Plan(
        statistics,
        (smallest, 10 * smallest, 100 * smallest),
        32,
        partial(_no_arbitrage, solution) if private else None,
        measure,
        [] if private else ["No private storer holds stocks, so no arbitrage test applies."],
    )


def _no_arbitrage(solution: Solution, agents: int, samples: Samples, seed: int) -> list[Check]:
    checks = []
    for regime, share in _PURCHASES.items():
        stock = share * solution.max_stock
        gains = holding_gains(solution, _STORERS, seed, regime=regime, stock=stock)
        mean, error = gains.mean(), gains.sem()
        rounding = 1e-8 * solution.scenario.parameters.crisis_price
        detail = (
            f"{_STORERS:,} storers who buy at a stock of {stock:.3g} gain {mean:.2g} a unit on "
            f"average, with a standard error of {error:.2g}; theory says 0."
        )
        passed = bool(abs(mean) <= _STANDARD_ERRORS * error + rounding)
        checks.append(Check(f"no arbitrage in {regime}", passed, detail))
    return checks
