"""What one simulated population reports, and how replications are set beside the limit."""

import numpy as np
import pandas as pd

from abm.shopping import Run
from abm.shopping.retailers import price_list
from equilibrium.shopping import Solution
from experiments.models.adapter import bands
from experiments.models.shopping.report import portrait
from experiments.montecarlo import Sample, Samples
from experiments.output.findings import Findings
from stockout.arrays import Floats, Integers

COMPARED = (
    "aggregate_search", "mean_paid_price", "mean_search", "wealth_to_income", "spending_gini",
    "wealth_gini",
)  # fmt: skip
_BY_AGE = ("income", "spending", "wealth", "search", "effort")
_MAX_PRICE_GROUPS = 101  # keeps a sample small however many shops there are


def sample(solution: Solution, run: Run) -> Sample:
    """A run's scalars and series."""
    found: dict[str, object] = dict(run.statistics)
    found |= {f"{name}_by_age": run.life_cycle[name].to_numpy() for name in _BY_AGE}
    found |= {f"{name}_lorenz": run.lorenz[name].to_numpy() for name in ("spending", "wealth")}
    if solution.scenario.parameters.frictionless:
        return found
    price, posted, paid, profit = run.prices.to_numpy().T
    starts, profits = _group_starts(len(price)), run.retailers.profit
    grouped = [np.add.reduceat(x, starts) for x in (posted, paid, posted * np.nan_to_num(profit))]
    with np.errstate(invalid="ignore"):  # a price that no learning shop posted
        found["profit_by_price"] = grouped[2] / grouped[0]
    return found | {
        "quoted_shares": np.cumsum(grouped[0]),
        "paid_shares": np.cumsum(grouped[1]),
        "paid_distribution": (price <= cuts(solution)[:, None]) @ paid,
        "profit_spread": profits.std(ddof=0) / profits.mean(),
        "quote_distance": quote_distance(solution, price, np.cumsum(posted)),
    }


def cuts(solution: Solution) -> Floats:
    """Prices near the deciles of quotes, each halfway in rank between two equilibrium shops."""
    count = solution.scenario.retailers.count
    return solution.prices.quoted_quantile(np.round(np.arange(1, 10) / 10 * count) / count)


def quote_distance(solution: Solution, prices: Floats, quoted: Floats) -> float:
    """The largest gap, over the listed prices, between the shares `quoted` and the limit's."""
    last = np.append(np.diff(prices) > 0, True)  # of each run of equal prices
    return float(np.abs(quoted - solution.prices.quoted_cdf(prices))[last].max())


def summarise(solution: Solution, agents: int, samples: Samples) -> Findings:
    """The agents' statistics, profiles and prices beside the limit's."""
    means = {name: samples[name].mean() for name in COMPARED}
    comparison = pd.DataFrame({"agents": means, "limit": solution.statistics}).loc[list(COMPARED)]
    ages = bands({name: samples[f"{name}_by_age"] for name in _BY_AGE}, _BY_AGE)
    held = {name: samples[f"{name}_lorenz"] for name in ("spending", "wealth")}
    people = np.linspace(0, 1, held["wealth"].shape[1])
    tables = {
        "comparison": comparison.reset_index(names="statistic"),
        "agent_life_cycle": pd.DataFrame({"age": solution.life_cycle.age} | ages),
        "agent_lorenz": pd.DataFrame({"households": people} | bands(held, held)),
    }
    summary = [
        f"{agents:,} households held {means['wealth_to_income']:.3f} years of income, against "
        f"{solution.statistics['wealth_to_income']:.3f} in the limit."
    ]
    if not solution.scenario.parameters.frictionless:
        tables["agent_prices"] = _prices(solution, samples)
        summary.append(
            f"At their {solution.scenario.retailers.count:,} shops, "
            f"{means['aggregate_search']:.2%} of quotes faced a rival, against "
            f"{solution.aggregate_search:.2%}; profits differed across shops by "
            f"{samples['profit_spread'].mean():.2%} (one standard deviation)."
        )
    return Findings(summary, tables=tables, shown=["comparison"]) + portrait(solution, agents=True)


def _group_starts(prices: int) -> Integers:
    groups = min(prices, _MAX_PRICE_GROUPS)
    return np.arange(groups) * prices // groups


def _prices(solution: Solution, samples: Samples) -> pd.DataFrame:
    listed = price_list(solution.scenario, solution.prices)
    highest = np.maximum.reduceat(listed, _group_starts(len(listed)))
    series = {
        "quoted": samples["quoted_shares"],
        "paid": samples["paid_shares"],
        "relative_profit": samples["profit_by_price"],
    }
    table = pd.DataFrame({"price": highest} | bands(series, series))
    return table[
        np.diff(table.quoted, prepend=0) > 1e-3
    ]  # learners try some prices only in passing
