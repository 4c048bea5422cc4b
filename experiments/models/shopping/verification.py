"""What `verify` compares in the shopping model."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from abm.shopping.retailers import price_list
from abm.shopping.run import quote_distance
from equilibrium.shopping import Solution
from experiments.models.shopping.report import COMPARED
from experiments.montecarlo import Sample, Samples
from experiments.verifying.convergence import MIN_REPLICATIONS, Check, Plan, Statistic
from stockout.arrays import Floats

_STANDARD_ERRORS = 4.0
_LEARNING_DISTANCE = 0.05
_NOTE = (
    "Each household lived its whole life from entry, purchase by purchase, so its wealth owes "
    "nothing to the solver's distribution."
)
_LEARNING_NOTE = (
    "Learning shops settle near the equilibrium's prices, not on them, so a small gap remains in "
    "every statistic and no rate is judged."
)


def plan(solution: Solution, replicate: Callable[..., Sample]) -> Plan:
    """Cross-sections of 2 to 200 households of each age."""
    limits, fine = solution.statistics, solution.refined()
    prices, shops = solution.prices, solution.scenario.retailers
    search_error = abs(fine.implied_search - solution.aggregate_search)
    # An error in search moves any share of sales, or any relative profit, by less than this.
    sales_error = 2 * search_error / (1 - solution.aggregate_search)
    errors = {name: abs(fine.statistics[name] - limits[name]) for name in COMPARED}
    errors |= {
        "aggregate_search": search_error,
        "mean_paid_price": prices.unit_profit * sales_error,
    }
    statistics = {name: Statistic(name, limits[name], errors[name]) for name in COMPARED}
    statistics["paid_distribution"] = Statistic(
        "paid_distribution", prices.paid_cdf(decile_prices(solution)), sales_error
    )
    statistics["profit_by_price"] = Statistic("profit_by_price", 1.0, sales_error)
    chosen = [statistics[name] for name in statistics if name not in _constant(solution)]
    checks = partial(_equal_profit, sales_error) if chosen[-1].name == "profit_by_price" else None
    notes = [_NOTE]
    if shops.pricing == "logit":
        notes.append(_LEARNING_NOTE)
        chosen = [replace(item, rate=None) for item in chosen]
        checks = partial(_settled, solution)
    ladder = [size * solution.scenario.parameters.lifespan for size in (2, 20, 200)]
    lives = solution.with_population(agents={"start": "birth", "years": 1})
    return Plan(chosen, ladder, 32, checks, partial(replicate, lives), notes)


def _constant(solution: Solution) -> set[str]:
    """The statistics that cannot vary in this economy."""
    names = set()
    if solution.aggregate_search == 0:
        names |= {"aggregate_search", "mean_search", "mean_paid_price", "paid_distribution"}
    if solution.scenario.retailers.count == 1 or solution.scenario.parameters.frictionless:
        names |= {"mean_paid_price", "paid_distribution", "profit_by_price"}
    return names


def _equal_profit(grid_error: float, agents: int, samples: Samples, seed: int) -> Sequence[Check]:
    """Profit must have neither a slope nor a bend in price rank: wrong prices may show only one."""
    from scipy.special import ndtr, stdtrit

    profits = samples["profit_by_price"]
    replications, groups = profits.shape
    if replications < MIN_REPLICATIONS:
        return []
    rank = (np.arange(groups) + 0.5) / groups - 0.5
    terms = np.polynomial.polynomial.polyfit(rank, profits.T, min(2, groups - 1))[1:]
    means, errors = terms.mean(axis=1), terms.std(axis=1, ddof=1) / np.sqrt(replications)
    critical = stdtrit(replications - 1, ndtr(_STANDARD_ERRORS))
    passed = bool(np.all(np.abs(means) <= critical * errors + grid_error))
    shape = " and ".join(
        f"a {name} of {mean:.4f} ± {error:.4f}"
        for name, mean, error in zip(("slope", "bend"), means, errors, strict=False)
    )
    detail = f"relative profit has {shape} in price rank; equal profit means 0."
    return [Check("equal profit", passed, detail)]


def _settled(solution: Solution, agents: int, samples: Samples, seed: int) -> Sequence[Check]:
    listed = price_list(solution.scenario, solution.prices)
    distance = quote_distance(solution, listed, samples["quoted_shares"].mean(axis=0))
    detail = (
        f"averaged over time, the shares of quotes below each price are within {distance:.3f} of "
        f"the equilibrium's; {_LEARNING_DISTANCE} is allowed."
    )
    return [Check("learned prices", distance <= _LEARNING_DISTANCE, detail)]


def decile_prices(solution: Solution) -> Floats:
    """Prices near the deciles of quotes, each halfway in rank between two equilibrium shops."""
    count = solution.scenario.retailers.count
    return solution.prices.quoted_quantile(np.round(np.arange(1, 10) / 10 * count) / count)
